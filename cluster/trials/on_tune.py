"""A `JobScheduler`'s jobs as the trials of one `Tuner.fit`.

Tune asks it for jobs through a searcher, and passes it results through a stopper. A search resumes from the
`JobScheduler`'s own record, so each call starts a new experiment and none is restored.
"""

import logging
import math
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ray import cloudpickle, tune
from ray.tune.search import Searcher

from cluster.errors import ClusterFailure, last_line
from cluster.patching import diverted, environment
from cluster.protocol import JobScheduler, Outcome, TuneOptions, Wait
from cluster.trials.trainable import PAYLOAD, REPORT, JobTrainable, Sealed

_POLL_SECONDS = 0.1
_ENVIRONMENT = {"TUNE_DISABLE_SIGINT_HANDLER": "1"}  # the caller's handler stops the search through the scheduler


@dataclass
class _Trial:
    key: int
    began: float = field(default_factory=time.monotonic)
    steps: int = 0
    seconds: float = 0.0
    outcome: Outcome | None = None


@dataclass
class _Driver:
    scheduler: JobScheduler
    time_limit: float
    on_poll: Callable[[], None] | None
    trials: dict[str, _Trial] = field(default_factory=dict)  # the running ones, by Tune's id
    error: BaseException | None = None
    stopping: bool = False
    polled: float = -math.inf

    def __reduce__(self) -> Any:
        return type(None), ()  # Tune pickles its searcher and its stopper, to restore an experiment

    def guarded(self, call: Callable[..., Any], *arguments: Any) -> Any:
        """Keep an error for the caller and stop the experiment, as Tune would turn it into text."""
        try:
            return None if self.error else call(*arguments)
        except BaseException as error:
            self.error = error
            return None

    def begin(self, trial_id: str) -> dict[str, Any] | str | None:
        job = None if self.stopping else self.scheduler.next_job()
        if job is None or isinstance(job, Wait):
            return Searcher.FINISHED if job is None else None
        self.trials[trial_id] = _Trial(job.key)
        return {"trial": job.key, **job.parameters, PAYLOAD: Sealed(cloudpickle.dumps(job.payload))}

    def ends_with(self, trial_id: str, result: dict[str, Any]) -> bool:
        """Pass a result on to the scheduler, and return whether the trial should end."""
        trial, sealed = self.trials[trial_id], result[REPORT]
        (kind, value, trial.seconds), sealed.value = sealed.value, None
        if kind == "step":
            trial.steps += 1
            goes_on = self.scheduler.on_step(trial.key, trial.steps - 1, pickle.loads(value))
            if result.get("done"):
                trial.outcome = Outcome("complete", seconds=trial.seconds)
            elif not goes_on:
                trial.outcome = Outcome("pruned", seconds=trial.seconds)
        elif kind == "unfit":
            trial.outcome = Outcome("failed", value, trial.seconds)
        else:
            reason, traceback = value
            trial.outcome = Outcome(kind, reason, trial.seconds, traceback)
        return trial.outcome is not None

    def end(self, trial_id: str, died: bool) -> None:
        if (trial := self.trials.pop(trial_id, None)) is None:
            return
        elapsed = time.monotonic() - trial.began
        if died:
            late = f"ran past the time limit of {self.time_limit:g} s"
            outcome = Outcome("failed", late if elapsed > self.time_limit else "its worker died", elapsed)
        elif self.stopping:
            outcome = Outcome("stopped", "the search was stopped", trial.seconds)
        else:
            outcome = Outcome("pruned", f"Tune's scheduler stopped it after step {trial.steps}", trial.seconds)
        self.scheduler.on_end(trial.key, trial.outcome or outcome)

    def poll(self) -> None:
        if time.monotonic() - self.polled >= _POLL_SECONDS:
            self.polled = time.monotonic()
            if self.on_poll is not None:
                self.on_poll()
            self.stopping = self.stopping or self.scheduler.should_stop()


class _JobSearcher(Searcher):
    def __init__(self, driver: _Driver) -> None:
        super().__init__("score", "min")
        self.driver = driver

    def suggest(self, trial_id: str) -> Any:
        return self.driver.guarded(self.driver.begin, trial_id)

    def on_trial_complete(self, trial_id: str, result: Any = None, error: bool = False) -> None:
        self.driver.guarded(self.driver.end, trial_id, error)

    def save(self, checkpoint_path: str) -> None:
        Path(checkpoint_path).touch()  # it has no state of its own


class _JobStopper(tune.Stopper):
    def __init__(self, driver: _Driver) -> None:
        self.driver = driver

    def __call__(self, trial_id: str, result: dict[str, Any]) -> bool:
        return bool(self.driver.guarded(self.driver.ends_with, trial_id, result))

    def stop_all(self) -> bool:
        self.driver.guarded(self.driver.poll)
        return self.driver.stopping or self.driver.error is not None


def _trial_name(trial: Any) -> str:
    return f"trial_{trial.config['trial']}"


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("ray.tune")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # the scheduler reports each failure
    try:
        with diverted([threading.current_thread()], None), warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"ray\.")
            yield
    finally:
        logger.setLevel(level)


def run_on_tune(
    work: Callable[..., Any],
    shared: Any,
    scheduler: JobScheduler,
    options: TuneOptions,
    needs: dict[str, Any],
    workers: int,
    time_limit: float | None,
    on_poll: Callable[[], None] | None,
) -> None:
    """Each step must have `metrics`: a dict with `score`, which is minimised, and `done`, which marks the last."""
    driver, names = _Driver(scheduler, time_limit or math.inf, on_poll), []
    if options.scheduler is not None:
        options.scheduler.set_search_properties("score", "min")  # it keeps a metric that it was given
        names = list(filter(None, [options.scheduler.metric]))
    job = needs, shared, cloudpickle.dumps(work), driver.time_limit, names
    config = tune.TuneConfig(
        search_alg=_JobSearcher(driver),
        scheduler=options.scheduler,
        num_samples=-1,
        max_concurrent_trials=workers,
        reuse_actors=True,
        trial_name_creator=_trial_name,
        trial_dirname_creator=_trial_name,
    )
    run_config = tune.RunConfig(
        name=f"experiment_{len(list(options.folder.glob('experiment_*'))) + 1}",
        storage_path=str(options.folder.resolve()),
        stop=_JobStopper(driver),
        callbacks=list(options.callbacks),
        checkpoint_config=tune.CheckpointConfig(checkpoint_at_end=False),
        verbose=0,
    )
    with environment(_ENVIRONMENT), _quiet():
        try:
            tune.Tuner(tune.with_parameters(JobTrainable, job=job), tune_config=config, run_config=run_config).fit()
        except tune.TuneError as error:
            raise driver.error or ClusterFailure(f"Ray Tune failed: {last_line(error.__cause__ or error)}.") from error
    if driver.error is not None:
        raise driver.error
    driver.stopping = True
    for trial_id in list(driver.trials):
        driver.end(trial_id, died=False)
