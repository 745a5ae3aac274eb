"""One call of `run_trials`: a scheduler's jobs, run on the pool's workers."""

import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ray import cloudpickle

from cluster.errors import ClusterFailure
from cluster.protocol import JobScheduler, Outcome, Status, Wait
from cluster.trials.lane import Lane
from cluster.trials.pool import Pool
from cluster.trials.worker import describe

TRIES = 3
_POLL_SECONDS = 0.1


@dataclass(eq=False)
class _Attempt:
    key: int
    call: tuple[bytes, bytes]  # the work and the payload
    gpu: bool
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
    pool_size: Callable[[], int]
    at_once: Callable[[], int]
    work: Callable[..., Any]
    shared: Any
    scheduler: JobScheduler
    time_limit: float | None
    on_poll: Callable[[], None] | None

    def __post_init__(self) -> None:
        self._running: dict[Lane, _Attempt] = {}
        self._queued: list[_Attempt] = []  # to be tried again, or waiting for a GPU
        self._waiting = self._exhausted = False

    def run(self) -> None:
        try:
            self._loop()
        finally:
            for lane in self._running:
                self.pool.abandon(lane)

    def _loop(self) -> None:
        polled = -float("inf")
        while not self._exhausted or self._running or self._queued:
            if time.monotonic() - polled >= _POLL_SECONDS:
                self.pool.watch(first=polled < 0)
                polled = time.monotonic()
                if self.on_poll is not None:
                    self.on_poll()
                if self.scheduler.should_stop():
                    for attempt in [*self._running.values(), *self._queued]:
                        self._end(attempt, "stopped", "the search was stopped")
                    return
                self._enforce_limit()
                if not self._exhausted or self._queued:
                    self.pool.resize(self.pool_size(), self.needs)
            self._fill()
            if self._exhausted and not self._running and not self._queued:
                return
            for lane in self.pool.wait(self._running):
                self._on_answer(lane)
                if lane not in self._running:
                    self._fill()  # now, so that its worker does not wait for the others' answers to be read

    def _fill(self) -> None:
        if not self._running and not self._queued:
            self._waiting = False  # nothing will end, so keep asking
        self._queued = [attempt for attempt in self._queued if not self._begin(attempt)]
        while self.pool.idle and len(self._running) + len(self._queued) < self.at_once() and (attempt := self._ask()):
            if not self._begin(attempt):
                self._queued.append(attempt)
        if self._queued:
            self.pool.ask_for_gpus(self._gpu_queue(), self.needs)

    @cached_property
    def _pickled_work(self) -> bytes:
        return bytes(cloudpickle.dumps(self.work))

    def _gpu_queue(self) -> int:
        return sum(attempt.gpu for attempt in self._queued)

    def _ask(self) -> _Attempt | None:
        if self._exhausted or self._waiting:
            return None
        job = self.scheduler.next_job()
        if job is None or isinstance(job, Wait):
            self._exhausted, self._waiting = job is None, job is not None
            return None
        try:
            call = self._pickled_work, cloudpickle.dumps(job.payload)
        except Exception as error:
            raise ClusterFailure(f"Job {job.key} cannot be sent to a worker: {describe(error)}.") from error
        # One job waits for each GPU. A longer queue would leave CPUs idle.
        return _Attempt(job.key, call, job.gpu and self._gpu_queue() < self.pool.gpus)

    def _begin(self, attempt: _Attempt) -> bool:
        if (lane := self.pool.borrow(attempt.gpu and self.pool.gpus > 0)) is None:
            return False
        self._running[lane] = attempt
        lane.begin((self.needs, self.shared, attempt.call))
        attempt.step_began = time.monotonic()
        return True

    def _on_answer(self, lane: Lane) -> None:
        attempt = self._running[lane]
        if error := lane.death():
            blamed = lane.took_order  # a worker that had died while idle is no fault of the job's
            del self._running[lane]
            self.pool.kill(lane)
            self._try_again(attempt, error if blamed else None)
            return
        (kind, value, attempt.seconds), attempt.step_began = lane.report(), None
        if kind == "unfit":
            del self._running[lane]
            self.pool.set_aside(lane, value)
            self._try_again(attempt, None)
            return
        ending: Any = self._on_step(attempt, value) if kind == "step" else (kind, *value)
        if ending:
            del self._running[lane]
            self.pool.give_back(lane)
            self._end(attempt, *ending)
        else:
            lane.advance()
            attempt.step_began = time.monotonic()

    def _try_again(self, attempt: _Attempt, death: Exception | None) -> None:
        if (deaths := attempt.deaths + (death is not None)) < TRIES:
            self._queued.append(_Attempt(attempt.key, attempt.call, attempt.gpu, deaths))
        else:
            cause = "ran out of memory" if "OutOfMemoryError" in f"{type(death)} {death}" else "died"
            self._end(attempt, "failed", f"its worker {cause} in each of {TRIES} tries")

    def _on_step(self, attempt: _Attempt, pickled: bytes) -> tuple[Status, str] | None:
        if self.time_limit is not None and attempt.seconds > self.time_limit:
            return "failed", self._too_long()
        try:
            step = pickle.loads(pickled)
        except Exception as error:
            return "failed", describe(error)
        attempt.index += 1
        return None if self.scheduler.on_step(attempt.key, attempt.index - 1, step) else ("pruned", "")

    def _enforce_limit(self) -> None:
        if self.time_limit is None:
            return
        for lane, attempt in list(self._running.items()):
            if attempt.elapsed() > self.time_limit and not lane.has_answered:
                del self._running[lane]
                self.pool.kill(lane)
                self._end(attempt, "failed", self._too_long())

    def _too_long(self) -> str:
        return f"ran past the time limit of {self.time_limit:g} s"

    def _end(self, attempt: _Attempt, status: Status, reason: str, traceback: str = "") -> None:
        self._waiting = False
        self.scheduler.on_end(attempt.key, Outcome(status, reason, attempt.elapsed(), traceback))
