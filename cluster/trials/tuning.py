"""Tune's controller, stepped by us, through its public and developer APIs.

`Tuner.fit` ends its workers when it returns, keeps every trial in memory and on disk, and cannot end a step that hangs.
One controller for all workers would look at each of them for every result, and give up all trials over one lost
result. So each worker has a controller of its own, which borrows the worker and can be dropped at any moment.
"""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

from ray.air import AcquiredResources
from ray.air.execution import FixedResourceManager
from ray.tune import PlacementGroupFactory
from ray.tune.execution.tune_controller import TuneController
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler, TrialScheduler
from ray.tune.search import SearchAlgorithm

Judge = Callable[[str, Any, float], bool]
_ONE_WORKER = PlacementGroupFactory([{"CPU": 1}])


class _Nowhere:
    """A trial's storage, of which Tune reads only the names of folders, and different ones in each version."""

    def __getattr__(self, name: str) -> str:
        if name.startswith("_"):
            raise AttributeError(name)
        return "nowhere"


class _Trial(Trial):
    """A trial with no folder, and no memory of its results."""

    def get_trainable_cls(self) -> type:
        return _Borrowed

    def create_placement_group_factory(self) -> None:
        self.placement_group_factory = _ONE_WORKER  # type: ignore[assignment]

    def set_ray_actor(self, ray_actor: Any) -> None:
        pass

    def init_local_path(self) -> None:
        pass

    def update_last_result(self, result: dict[str, Any]) -> None:
        pass


class _Borrowed:
    """The class that Tune is told of. No actor is made from it."""


class _Handle:
    """Stands for the worker's actor, which has its order already. Only `train` has to travel."""

    def __init__(self, train: Callable[[], Any], granted: Any) -> None:
        self.train, self._granted = SimpleNamespace(remote=train), granted

    def __getattr__(self, name: str) -> Any:
        return SimpleNamespace(remote=lambda *args, **kwargs: self._granted)


@dataclass
class _Loan(AcquiredResources):
    handle: _Handle

    def annotate_remote_entities(self, entities: list[Any]) -> list[Any]:
        return [SimpleNamespace(remote=lambda **arguments: self.handle)]


class _Lender(FixedResourceManager):
    def __init__(self, handle: _Handle) -> None:
        super().__init__({"CPU": 1})
        self.handle = handle

    def acquire_resources(self, resource_request: Any) -> AcquiredResources:
        return _Loan(resource_request, self.handle)


class _Next(SearchAlgorithm):
    trial: Trial | None = None

    def next_trial(self) -> Trial | None:
        trial, self.trial = self.trial, None
        return trial


class _Judged(FIFOScheduler):
    judge: Judge
    error: Exception | None = None

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        try:
            return TrialScheduler.CONTINUE if self.judge(*result["report"]) else TrialScheduler.STOP
        except Exception as error:  # Tune would turn it into text
            self.error = error
            return TrialScheduler.STOP

    def choose_trial_to_run(self, tune_controller: Any) -> None:
        return None


class Controller(TuneController):
    """`train` asks the worker for a step and returns the answer's reference; `granted` is a reference to True."""

    def __init__(self, train: Callable[[], Any], granted: Any) -> None:
        self.source, self.verdicts = _Next(), _Judged()
        super().__init__(
            search_alg=self.source,
            scheduler=self.verdicts,
            reuse_actors=True,
            resource_manager_factory=lambda: _Lender(_Handle(train, granted)),
        )

    def begin(self, judge: Judge) -> None:
        """Start a trial. `judge` gets each of the worker's reports, and says whether the trial goes on."""
        for ended in self.get_trials()[-1:]:  # Tune keeps them all, and looks only at their status
            ended.__dict__ = {"status": ended.status}
        self.verdicts.judge = judge
        storage: Any = _Nowhere()
        trial = self.source.trial = _Trial("wpf", trial_id="trial", storage=storage, stub=True)
        while trial.status == Trial.PENDING:
            self.step()

    def take_answer(self) -> None:
        self.step()
        if error := self.verdicts.error:
            self.verdicts.error = None
            raise error

    def on_step_begin(self) -> None:
        pass  # it would ask the head for the cluster's resources

    def checkpoint(self, force: bool = False, wait: bool = False) -> None:
        pass
