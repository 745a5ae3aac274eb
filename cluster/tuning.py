"""Tune's controller, kept alive for a whole session and stepped by us.

`Tuner.fit` ends its actors when it returns or runs short of trials, keeps every trial in memory and on disk, and
cannot end a step that hangs. The subclasses here change just that. They touch Tune's internals, which is why Ray is
pinned to one minor version.
"""

import sys
from collections import deque
from types import SimpleNamespace
from typing import Any

import ray
from ray.air.execution import FixedResourceManager
from ray.air.execution._internal import RayActorManager
from ray.exceptions import RayActorError, RayTaskError
from ray.tune import PlacementGroupFactory
from ray.tune.execution.tune_controller import TuneController
from ray.tune.experiment import Trial
from ray.tune.schedulers import FIFOScheduler, TrialScheduler
from ray.tune.search import SearchAlgorithm

from cluster.worker import ORDER, REPORT, Order, Worker

_ONE_CPU = PlacementGroupFactory([{"CPU": 1}])


class WorkerTrial(Trial):
    """A trial with no folder. One whose order has no call only starts and checks a new worker."""

    def __init__(self, order: Order) -> None:
        nowhere: Any = SimpleNamespace(trial_dir_name="wpf", trial_fs_path="wpf", experiment_dir_name="wpf")
        super().__init__("wpf-worker", config={ORDER: order}, storage=nowhere, stub=True)
        self.starts_worker = order.call is None

    def get_trainable_cls(self) -> type[Worker]:
        return Worker

    def create_placement_group_factory(self) -> None:
        self.placement_group_factory = _ONE_CPU  # type: ignore[assignment]

    def set_ray_actor(self, ray_actor: Any) -> None:
        self.temporary_state.ray_actor = ray_actor

    def init_local_path(self) -> None:
        pass

    def handle_error(self, exc: Any = None) -> None:
        self.run_metadata.num_failures += 1


class _Endless(SearchAlgorithm):
    """Trials come through `Controller.launch`."""

    def next_trial(self) -> None:
        return None


class _Mailbox(FIFOScheduler):
    """Holds each trial after a result, so that the director decides outside Tune, which would wrap its errors."""

    def __init__(self, events: deque[tuple[WorkerTrial, str, Any, float]]) -> None:
        super().__init__()
        self._events = events

    def on_trial_result(self, tune_controller: Any, trial: Any, result: dict[str, Any]) -> str:
        self._events.append((trial, *result[REPORT]))
        return TrialScheduler.NOOP

    def choose_trial_to_run(self, tune_controller: Any) -> None:
        return None


class _Actors(RayActorManager):
    def _actor_task_failed(self, tracked_actor_task: Any, exception: Exception) -> None:
        # Tune gives up the whole experiment on a result lost with its node, or a worker killed for its memory.
        if not isinstance(exception, RayActorError) or isinstance(exception, RayTaskError):
            exception = RayActorError(error_msg=f"{type(exception).__name__}: {exception}")
        super()._actor_task_failed(tracked_actor_task, exception)

    def _cleanup_actor(self, tracked_actor: Any) -> None:
        ray.kill(self._live_actors_to_ray_actors_resources[tracked_actor][0])  # it may be only out of reach
        super()._cleanup_actor(tracked_actor)

    def _actor_task_resolved(self, tracked_actor_task: Any, result: Any) -> None:
        self.clear_actor_task_futures(tracked_actor_task._tracked_actor)  # each reference pins a step's result
        super()._actor_task_resolved(tracked_actor_task, result)


class Controller(TuneController):
    """After `step`, `events` holds (trial, kind, value, seconds): a worker's report, or "died" with the error."""

    def __init__(self, actor_options: dict[str, Any]) -> None:
        self.events: deque[tuple[WorkerTrial, str, Any, float]] = deque()
        super().__init__(search_alg=_Endless(), scheduler=_Mailbox(self.events), reuse_actors=True)
        # No limit here: Ray holds an actor back until a CPU is free, and an autoscaler sees it waiting.
        self._actor_manager = _Actors(FixedResourceManager({"CPU": 1e9}))
        self._class_cache._cache[Worker] = ray.remote(num_cpus=1, **actor_options)(Worker)
        self._actor_cache.increase_max(_ONE_CPU, by=sys.maxsize)
        self._max_pending_trials = sys.maxsize
        self._buffer_length = 1
        self._print_trial_errors = False
        self._insufficient_resources_manager.on_no_available_trials = lambda trials: None  # type: ignore

    @property
    def idle(self) -> int:
        return int(self._actor_cache.num_cached_objects)

    def launch(self, order: Order) -> WorkerTrial:
        """Give a call to an idle worker, or ask Ray for a new worker if the order has none."""
        trial = WorkerTrial(order)
        self.add_trial(trial)
        self._maybe_add_actors()
        if trial.starts_worker:
            self._actor_manager._try_start_actors()
        return trial

    def proceed(self, trial: WorkerTrial) -> None:
        self._execute_action(trial, TrialScheduler.CONTINUE)

    def release(self, trial: WorkerTrial) -> None:
        """End a trial that is between steps. Its worker becomes idle."""
        self._execute_action(trial, TrialScheduler.STOP)
        self._forget(trial)

    def kill(self, trial: WorkerTrial) -> None:
        """End a trial and its worker, whatever that is doing."""
        if trial in self._staged_trials:
            self._unstage_trial_with_resources(trial)
        self._schedule_trial_stop(trial, exception=RayActorError())
        self._forget(trial)

    def has_begun(self, trial: WorkerTrial) -> bool:
        return bool(trial.status == Trial.RUNNING)

    def has_answered(self, trial: WorkerTrial) -> bool:
        """Whether the trial's step is over, though we have yet to read its result."""
        futures = list(self._actor_manager._tracked_actors_to_task_futures.get(self._trial_to_actor[trial], ()))
        return bool(futures and ray.wait(futures, timeout=0, fetch_local=False)[0])

    def close(self) -> None:
        self._actor_manager.cleanup()

    def checkpoint(self, force: bool = False, wait: bool = False) -> None:
        pass

    def _maybe_update_trial_queue(self) -> None:
        pass

    def _maybe_reuse_cached_actor(self, trial: Any) -> bool:
        return not trial.starts_worker and super()._maybe_reuse_cached_actor(trial)

    def _remove_actor(self, tracked_actor: Any) -> None:
        if self._actor_manager.remove_actor(tracked_actor, kill=True):
            self._actor_manager._try_kill_actor()
        self._started_actors.discard(tracked_actor)

    def _process_trial_failure(self, trial: Any, exception: Any) -> None:
        if trial in self._live_trials:  # Tune can report one death twice
            super()._process_trial_failure(trial, exception)
            self._forget(trial)
            self.events.append((trial, "died", exception, 0.0))

    def _forget(self, trial: WorkerTrial) -> None:
        self._trials.remove(trial)
        for trials in (
            self._live_trials,
            self._stopped_trials,
            self._failed_trials,
            self._resetting_trials,
            self._trials_to_cache,
        ):
            trials.discard(trial)
