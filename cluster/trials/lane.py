"""One worker, as the driver sees it."""

from typing import TYPE_CHECKING, Any

import ray

if TYPE_CHECKING:
    from cluster.trials.tuning import Controller, Judge

_TRIALS_PER_CONTROLLER = 64  # Tune keeps every trial that it has run


class Lane:
    """`answer` is the reference to what the worker is working on: its start at first, then a trial's step."""

    def __init__(self, actor: Any, gpu: bool, needs: dict[str, Any]) -> None:
        self.gpu, self._actor = gpu, actor
        self._granted = self._accepted = actor.reset.remote(())
        self.answer = actor.prepare.remote(needs)
        self._tune: Controller | None = None

    def begin(self, order: tuple[Any, ...], judge: "Judge") -> None:
        from cluster.trials.tuning import Controller

        if self._tune is None or len(self._tune.get_trials()) >= _TRIALS_PER_CONTROLLER:
            self._tune = Controller(self._train, self._granted)
        self._accepted = self._actor.reset.remote(order)
        self._tune.begin(judge)

    def _train(self) -> Any:
        self.answer = self._actor.train.remote()
        return self.answer

    def death(self) -> Exception | None:
        """Once `answer` is ready: why the worker gave none."""
        return _error_of(self.answer)

    def take_answer(self) -> None:
        assert self._tune is not None
        self._tune.take_answer()

    @property
    def took_order(self) -> bool:
        """False for a worker that was dead before its trial began."""
        return _error_of(self._accepted) is None

    @property
    def has_answered(self) -> bool:
        return bool(ray.wait([self.answer], timeout=0, fetch_local=False)[0])

    def drop_trial(self) -> None:
        self._tune = None

    def kill(self) -> None:
        self._tune = None
        ray.kill(self._actor)


def _error_of(reference: Any) -> Exception | None:
    try:
        ray.get(reference, timeout=10)
    except ray.exceptions.RayError as error:
        return error
    return None
