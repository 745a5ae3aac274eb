"""One call of `run_trials`: a director's jobs, each run as a Tune trial on the pool's workers."""

import logging
import pickle
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ray import cloudpickle

from cluster.errors import ClusterFailure
from cluster.pool import Pool
from cluster.protocol import Director, Outcome, Status, Wait
from cluster.tuning import WorkerTrial
from cluster.worker import Order, describe

TRIES = 3
_POLL_SECONDS = 0.1
_PATIENCE_SECONDS = 30.0
_log = logging.getLogger("cluster")


@dataclass
class _Attempt:
    key: int
    order: Order
    deaths: int = 0
    index: int = 0
    seconds: float = 0.0
    step_began: float | None = None

    def elapsed(self) -> float:
        return self.seconds + (0.0 if self.step_began is None else time.monotonic() - self.step_began)


@dataclass
class Run:
    pool: Pool
    needs: dict[str, Any]
    size: Callable[[], int]
    work: Callable[..., Any]
    shared: Any
    director: Director
    time_limit: float | None
    on_poll: Callable[[], None] | None

    def __post_init__(self) -> None:
        self._running: dict[WorkerTrial, _Attempt] = {}
        self._again: deque[_Attempt] = deque()
        self._waiting = self._exhausted = self._warned = False
        self._began = time.monotonic()

    def run(self) -> None:
        try:
            self._loop()
        finally:
            for trial in self._running:
                if self.pool.holds(trial):
                    self.pool.abandon(trial)

    def _loop(self) -> None:
        polled = -float("inf")
        while not self._exhausted or self._running or self._again:
            if time.monotonic() - polled >= _POLL_SECONDS:
                polled = time.monotonic()
                if self.on_poll is not None:
                    self.on_poll()
                if self.director.should_stop():
                    for attempt in [*self._running.values(), *self._again]:
                        self._end(attempt, "stopped", "the search was stopped")
                    return
                self._enforce_limit()
                self._watch_pool()
            self._fill()
            if self._exhausted and not self._running and not self._again:
                return
            for event in self.pool.poll():
                self._on_event(*event)
            self._start_clocks()

    def _watch_pool(self) -> None:
        self.pool.check_usable()
        if not self._exhausted or self._again:
            self.pool.resize(self.size(), self.needs)
        if self.pool.started:
            self._began = time.monotonic()
        elif not self._warned and time.monotonic() - self._began > _PATIENCE_SECONDS:
            self._warned = True
            _log.warning("Still waiting for Ray to start a worker: the cluster has %d CPUs in all.", self.pool.cpus)

    def _fill(self) -> None:
        if not self._running:
            self._waiting = False  # nothing will end, so keep asking
        while self.pool.tune.idle and len(self._running) < self.size():
            attempt = self._again.popleft() if self._again else self._ask()
            if attempt is None:
                return
            self._running[self.pool.launch(attempt.order)] = attempt

    def _ask(self) -> _Attempt | None:
        if self._exhausted or self._waiting:
            return None
        job = self.director.next_job()
        if job is None or isinstance(job, Wait):
            self._exhausted, self._waiting = job is None, job is not None
            return None
        try:
            call = cloudpickle.dumps((self.work, job.payload))
        except Exception as error:
            raise ClusterFailure(f"Job {job.key} cannot be sent to a worker: {describe(error)}.") from error
        return _Attempt(job.key, Order(self.needs, self.shared, call))

    def _start_clocks(self) -> None:
        for trial, attempt in self._running.items():
            if attempt.step_began is None and self.pool.tune.has_begun(trial):
                attempt.step_began = time.monotonic()

    def _on_event(self, trial: WorkerTrial, kind: str, value: Any, seconds: float) -> None:
        attempt = self._running.pop(trial)
        if kind in ("died", "unfit"):
            # A worker that had died while idle, or that is unfit, is no fault of the job's.
            deaths = attempt.deaths + (kind == "died" and attempt.step_began is not None)
            if deaths < TRIES:
                self._again.append(_Attempt(attempt.key, attempt.order, deaths))
            else:
                cause = "ran out of memory" if "OutOfMemoryError" in str(value) else "died"
                self._end(attempt, "failed", f"its worker {cause} in each of {TRIES} tries")
            return
        attempt.seconds, attempt.step_began = seconds, None
        ending: tuple[Any, str] | None = (kind, value)
        try:
            if kind == "step":
                ending = self._on_step(attempt, value)
        finally:
            if ending is not None:
                self.pool.release(trial)
        if ending is not None:
            self._end(attempt, *ending)
        else:
            self._running[trial] = attempt
            self.pool.tune.proceed(trial)

    def _on_step(self, attempt: _Attempt, pickled: bytes) -> tuple[Status, str] | None:
        if self.time_limit is not None and attempt.seconds > self.time_limit:
            return "failed", self._too_long()
        try:
            step = pickle.loads(pickled)
        except Exception as error:
            return "failed", describe(error)
        attempt.index += 1
        return None if self.director.on_step(attempt.key, attempt.index - 1, step) else ("pruned", "")

    def _enforce_limit(self) -> None:
        if self.time_limit is None:
            return
        for trial, attempt in list(self._running.items()):
            if attempt.elapsed() > self.time_limit and not self.pool.tune.has_answered(trial):
                self.pool.kill(trial)
                del self._running[trial]
                self._end(attempt, "failed", self._too_long())

    def _too_long(self) -> str:
        return f"ran past the time limit of {self.time_limit:g} s"

    def _end(self, attempt: _Attempt, status: Status, reason: str) -> None:
        self._waiting = False
        self.director.on_end(attempt.key, Outcome(status, reason, attempt.elapsed()))
