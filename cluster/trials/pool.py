"""The warm workers of one connection to Ray: starting, checking, lending and replacing them."""

import logging
import math
import threading
import time
from collections.abc import Iterable
from itertools import chain
from typing import Any

import ray

from cluster.errors import ClusterError, ClusterFailure, last_line
from cluster.local.node import ONE_THREAD
from cluster.trials.lane import Lane
from cluster.trials.worker import Worker, folders_from_ray

_log = logging.getLogger("cluster")
_FAILED_STARTS = 5
_GRACE_SECONDS = 2.0
_PATIENCE_SECONDS = 30.0
_WAIT_SECONDS = 0.1
CURE = "Install the same packages and modules on every node."


class Pool:
    """Several threads may borrow from it. A worker with a GPU holds no CPU, as the other workers hold them all."""

    def __init__(self, private: bool) -> None:
        self.private, self.from_ray = private, folders_from_ray()
        # A private Ray's workers inherit these; without a runtime environment its prestarted processes can be used.
        self.options: dict[str, Any] = {} if private else {"runtime_env": {"env_vars": ONE_THREAD}}
        actor: Any = ray.remote(num_cpus=1, **self.options)(Worker)
        self._classes = {False: actor, True: actor.options(num_cpus=0, num_gpus=1)}
        self._lock = threading.RLock()
        self._resources: dict[str, float] = {}
        self._resources_read = self._watched = self._node_due = -math.inf
        self._warned: set[str] = set()
        self.waited = 0.0  # with jobs to run on a cluster that gave no worker
        self._empty()

    def _empty(self) -> None:
        self._starting: dict[bool, dict[Lane, float]] = {False: {}, True: {}}  # by `gpu`, with when they were asked for
        self._started: dict[bool, set[Lane]] = {False: set(), True: set()}
        self._idle: dict[bool, list[Lane]] = {False: [], True: []}
        self._abandoned: dict[Lane, float] = {}
        self._unfit: dict[Lane, str] = {}
        self._failed_starts = 0

    def _count(self, resource: str) -> int:
        if time.monotonic() - self._resources_read > 0.5:
            self._resources, self._resources_read = ray.cluster_resources(), time.monotonic()
        return int(self._resources.get(resource, 0))

    @property
    def cpus(self) -> int:
        return self._count("CPU")

    @property
    def gpus(self) -> int:
        """Those that jobs can hope for: none if others have held them all for long."""
        with self._lock:
            asked = min(self._starting[True].values(), default=math.inf)
            if not self._started[True] and time.monotonic() - asked > 2 * _PATIENCE_SECONDS:
                self._warn("The cluster's GPUs are taken. Until one is free, trials run on CPUs.")
                return 0
            return max(self._count("GPU") - sum(lane.gpu for lane in self._unfit), 0)

    @property
    def idle(self) -> int:
        return len(self._idle[False])

    def resize(self, size: int, needs: dict[str, Any], gpu: bool = False) -> None:
        """Ask for workers up to `size`, or withdraw requests beyond it. Workers that have started stay."""
        with self._lock:
            starting = self._starting[gpu]
            missing = size - len(self._started[gpu]) - len(starting)
            for _ in range(missing):
                starting[Lane(self._classes[gpu].remote(gpu), gpu, needs)] = time.monotonic()
            for _ in range(min(-missing, len(starting))):
                starting.popitem()[0].kill()

    def ask_for_gpus(self, waiting: int, needs: dict[str, Any]) -> None:
        with self._lock:
            if waiting > len(self._starting[True]):
                self.resize(min(len(self._started[True]) + waiting, self.gpus), needs, gpu=True)

    def borrow(self, gpu: bool) -> Lane | None:
        with self._lock:
            # The one that came back last, which most likely holds this borrower's data.
            return self._idle[gpu].pop() if self._idle[gpu] else None

    def give_back(self, lane: Lane) -> None:
        with self._lock:
            self._idle[lane.gpu].append(lane)

    def kill(self, lane: Lane) -> None:
        """Also for a worker that seems dead: it may be only out of reach."""
        with self._lock:
            self._started[lane.gpu].discard(lane)
        lane.kill()

    def abandon(self, lane: Lane) -> None:
        """Drop a trial in the middle of a step. If the step ends soon its worker, which is warm, is kept."""
        with self._lock:
            self._abandoned[lane] = time.monotonic() + _GRACE_SECONDS

    def set_aside(self, lane: Lane, fault: str) -> None:
        """The worker keeps its CPU, so that its replacement starts elsewhere."""
        with self._lock:
            self._warn(f"No trials will run on {fault}. {CURE}")
            self._started[lane.gpu].discard(lane)
            self._unfit[lane] = fault

    def wait(self, borrowed: Iterable[Lane]) -> list[Lane]:
        """Those of `borrowed` that have answered, within a moment. The pool's own answers are dealt with."""
        with self._lock:
            own = {*self._starting[False], *self._starting[True], *self._abandoned}
            lanes = {lane.answer: lane for lane in (*own, *borrowed)}
        if not lanes:
            time.sleep(_WAIT_SECONDS)
            return []
        ready, rest = ray.wait(list(lanes), timeout=_WAIT_SECONDS)
        if ready and rest:  # all at once, as each look costs by the number of workers
            ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        answered = [lanes[answer] for answer in ready]
        with self._lock:
            for answer in ready:
                if (lane := lanes[answer]) in own and lane.answer == answer:
                    self._take_in(lane)
        return [lane for lane in answered if lane not in own]

    def watch(self, first: bool) -> None:
        """Called several times a second while there are jobs to run. Before the `first` call there were none."""
        with self._lock:
            now = time.monotonic()
            for lane, deadline in list(self._abandoned.items()):
                if now > deadline and not lane.has_answered:
                    del self._abandoned[lane]
                    self.kill(lane)
            last, self._watched = self._watched, now
            if self._started[False]:
                return
            if not self.private:
                self.waited += 0 if first else now - last
                self._check_own_node()
            faults = [fault for lane, fault in self._unfit.items() if not lane.gpu]
            if faults and len(faults) >= self.cpus:
                self.close()
                raise ClusterError(f"No worker can run trials: {faults[0]}. {CURE}")
            if now - min(self._starting[False].values(), default=now) > _PATIENCE_SECONDS:
                self._warn(f"Still waiting for Ray to start a worker: the cluster has {self.cpus} CPUs in all.")

    def close(self) -> None:
        with self._lock:
            for lane in chain(*self._starting.values(), *self._started.values(), self._unfit):
                lane.kill()
            self._empty()

    def _check_own_node(self) -> None:
        """Ray gives no worker to a driver whose node it has given up, and older versions do not say so."""
        if time.monotonic() > self._node_due:
            self._node_due, here = time.monotonic() + 5, ray.get_runtime_context().get_node_id()
            if not any(node["Alive"] and node["NodeID"] == here for node in ray.nodes()):
                raise ClusterFailure("The cluster has lost this machine's node. Join it again, then give --resume.")

    def _take_in(self, lane: Lane) -> None:
        """Another thread may have done so already."""
        if self._abandoned.pop(lane, None) is not None:
            (self.kill if lane.death() else self.give_back)(lane)
        elif self._starting[lane.gpu].pop(lane, None) is not None:
            self._on_start(lane)

    def _on_start(self, lane: Lane) -> None:
        if error := lane.death():
            lane.kill()
            self._failed_starts += 1
            if self._failed_starts >= _FAILED_STARTS + len(self._starting[False]) and not self._started[False]:
                self._failed_starts = 0
                raise ClusterFailure(f"Ray's workers die as they start ({last_line(error)}). {CURE}")
        elif fault := ray.get(lane.answer):
            self.set_aside(lane, fault)
        else:
            self._failed_starts = 0
            self._started[lane.gpu].add(lane)
            self.give_back(lane)

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            _log.warning("%s", message)
