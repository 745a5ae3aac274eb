"""The warm workers of one connection to Ray: starting, checking and replacing them."""

import logging
import time
from collections.abc import Iterator
from typing import Any

import ray

from cluster.errors import ClusterError, ClusterFailure, last_line
from cluster.node import ONE_THREAD
from cluster.tuning import Controller, WorkerTrial
from cluster.worker import Order

_log = logging.getLogger("cluster")
_FAILED_STARTS = 5
_GRACE_SECONDS = 2.0
CURE = "Install the same packages and modules on every node."


class Pool:
    def __init__(self, private: bool) -> None:
        self.private = private
        # A private Ray's workers inherit these; without a runtime environment its prestarted processes can be used.
        self.options: dict[str, Any] = {} if private else {"runtime_env": {"env_vars": ONE_THREAD}}
        self._cpus, self._cpus_read = 0, -float("inf")
        self._reset()

    def _reset(self) -> None:
        self.tune = Controller(self.options)
        self._starting: list[WorkerTrial] = []
        self._busy: set[WorkerTrial] = set()
        self._abandoned: dict[WorkerTrial, float] = {}
        self._unfit: dict[WorkerTrial, str] = {}
        self._failed_starts = 0

    @property
    def cpus(self) -> int:
        if time.monotonic() - self._cpus_read > 0.5:
            self._cpus, self._cpus_read = int(ray.cluster_resources().get("CPU", 0)), time.monotonic()
        return self._cpus

    @property
    def started(self) -> int:
        return self.tune.idle + len(self._busy) + len(self._abandoned)

    def resize(self, size: int, needs: dict[str, Any]) -> None:
        """Ask for workers up to `size`, or withdraw requests beyond it. Workers that have started stay."""
        missing = size - self.started - len(self._starting)
        self._starting += [self.tune.launch(Order(needs)) for _ in range(missing)]
        for _ in range(min(-missing, len(self._starting))):
            self.tune.kill(self._starting.pop())

    def launch(self, order: Order) -> WorkerTrial:
        trial = self.tune.launch(order)
        self._busy.add(trial)
        return trial

    def release(self, trial: WorkerTrial) -> None:
        self._busy.remove(trial)
        self.tune.release(trial)

    def kill(self, trial: WorkerTrial) -> None:
        self._busy.remove(trial)
        self.tune.kill(trial)

    def abandon(self, trial: WorkerTrial) -> None:
        """Drop a trial in the middle of a step. If the step ends soon its worker, which is warm, is kept."""
        self._busy.remove(trial)
        self._abandoned[trial] = time.monotonic() + _GRACE_SECONDS

    def poll(self) -> Iterator[tuple[WorkerTrial, str, Any, float]]:
        """Let Tune work for up to 0.1 s, and yield the events of the launched trials."""
        try:
            self.tune.step()
        except BaseException:  # a KeyboardInterrupt, say, leaves Tune's books half written
            self.close()
            self._reset()
            raise
        while self.tune.events:
            trial, kind, value, seconds = self.tune.events.popleft()
            if trial in self._abandoned:
                del self._abandoned[trial]
                if kind != "died":
                    self.tune.release(trial)
            elif trial in self._busy:
                if kind == "died":
                    self._busy.remove(trial)
                elif kind == "unfit":
                    self._busy.remove(trial)
                    self._set_aside(trial, value)
                yield trial, kind, value, seconds
            elif trial in self._starting:
                self._starting.remove(trial)
                self._on_start(trial, kind, value)
        for trial, deadline in list(self._abandoned.items()):
            if time.monotonic() > deadline and not self.tune.has_answered(trial):
                del self._abandoned[trial]
                self.tune.kill(trial)

    def check_usable(self) -> None:
        if self._unfit and not self.started and len(self._unfit) >= self.cpus:
            fault = next(iter(self._unfit.values()))
            self.close()
            self._reset()
            raise ClusterError(f"No worker can run trials: {fault}. {CURE}")

    def holds(self, trial: WorkerTrial) -> bool:
        return trial in self._busy

    def close(self) -> None:
        self.tune.close()

    def _on_start(self, trial: WorkerTrial, kind: str, value: Any) -> None:
        if kind == "died":
            self._failed_starts += 1
            if self._failed_starts >= _FAILED_STARTS + len(self._starting) and not self.started:
                self._failed_starts = 0
                raise ClusterFailure(f"Ray's workers die as they start ({last_line(value)}). {CURE}")
        elif kind == "complete":
            self._failed_starts = 0
            self.tune.release(trial)
        else:
            self._set_aside(trial, value)

    def _set_aside(self, trial: WorkerTrial, fault: str) -> None:
        """The worker keeps its CPU, so that its replacement starts elsewhere."""
        if fault not in self._unfit.values():
            _log.warning("No trials will run on %s. %s", fault, CURE)
        self._unfit[trial] = fault
