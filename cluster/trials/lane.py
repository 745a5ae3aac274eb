"""One worker, as the driver sees it."""

from typing import Any

import ray

from cluster.trials.worker import Report


class Lane:
    """`answer` is the reference to what the worker is working on: its start at first, then a trial's step."""

    def __init__(self, actor: Any, gpu: bool, needs: dict[str, Any]) -> None:
        self.gpu, self._actor = gpu, actor
        self.answer = self._accepted = actor.prepare.remote(needs)

    def begin(self, order: tuple[Any, ...]) -> None:
        self._accepted = self._actor.begin.remote(order)
        self.advance()

    def advance(self) -> None:
        self.answer = self._actor.advance.remote()

    def death(self) -> Exception | None:
        """Once `answer` is ready: why the worker gave none."""
        return _error_of(self.answer)

    def report(self) -> Report:
        return ray.get(self.answer)  # type: ignore[no-any-return]

    @property
    def took_order(self) -> bool:
        """False for a worker that was dead before its trial began."""
        return _error_of(self._accepted) is None

    @property
    def has_answered(self) -> bool:
        return bool(ray.wait([self.answer], timeout=0, fetch_local=False)[0])

    def kill(self) -> None:
        ray.kill(self._actor)


def _error_of(reference: Any) -> Exception | None:
    try:
        ray.get(reference, timeout=10)
    except ray.exceptions.RayError as error:
        return error
    return None
