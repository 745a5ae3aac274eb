"""What runs in Ray's worker processes.

This module travels by value and imports nothing of ours: a node may lack wpf, or have a user's `cluster.py` on its
path, and must still be able to say so or to put it right.
"""

import importlib
import importlib.metadata
import os
import pickle
import socket
import sys
import time
from collections.abc import Iterator
from typing import Any

import ray
from ray import cloudpickle
from ray.tune import Trainable

ORDER = "order"
REPORT = "report"


def describe(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return f"{type(error).__name__}: {text}"[:500] if text else type(error).__name__


def versions(packages: list[str]) -> dict[str, str | None]:
    found: dict[str, str | None] = {"Python": f"{sys.version_info.major}.{sys.version_info.minor}"}
    for name in packages:
        try:
            found[name] = importlib.metadata.version(name).partition("+")[0]  # torch 2.6+cpu is torch 2.6
        except importlib.metadata.PackageNotFoundError:
            found[name] = None
    return found


def needs_of_driver(packages: list[str], modules: list[str]) -> dict[str, Any]:
    return {
        "versions": {name: version for name, version in versions(packages).items() if version is not None},
        "modules": modules,
        "host": socket.gethostname(),
        "home": os.path.dirname(os.path.dirname(os.path.abspath(__file__))),
        "path": [os.path.abspath(entry) for entry in sys.path],
    }


def arrange_path(needs: dict[str, Any]) -> None:
    """Ray puts the driver's folders first, where their files shadow our packages. Put them last."""
    this_worker: Any = ray._private.worker.global_worker
    from_ray = list(this_worker.core_worker.get_job_config().py_driver_sys_path)
    path = [entry for entry in sys.path if entry not in from_ray]
    if needs["host"] == socket.gethostname():
        path = ([] if needs["home"] in path else [needs["home"]]) + path + needs["path"]
    sys.path[:] = dict.fromkeys(path + from_ray)
    importlib.invalidate_caches()


def check(needs: dict[str, Any]) -> str:
    """What this node lacks, or an empty text."""
    arrange_path(needs)
    found = versions([name for name in needs["versions"] if name != "Python"])
    faults = [
        f"{name} is {found[name] or 'missing'} there and {version} here"
        for name, version in needs["versions"].items()
        if found[name] != version
    ]
    for module in needs["modules"]:
        try:
            importlib.import_module(module)
        except (Exception, SystemExit) as error:
            faults.append(f"{module} cannot be imported there ({describe(error)})")
    return f"node {socket.gethostname()} ({ray.util.get_node_ip_address()}): {'; '.join(faults)}" if faults else ""


class Order:
    """A trial's work. Tune copies a config deeply, which would cut the shared value's reference from its owner."""

    def __init__(self, needs: dict[str, Any], shared: Any = None, call: bytes | None = None) -> None:
        self.needs, self.shared, self.call = needs, shared, call

    def __deepcopy__(self, memo: object) -> "Order":
        return self


class Worker(Trainable):
    """Runs one order after another, a step for each of Tune's iterations. It keeps no files."""

    def setup(self, config: dict[str, Any]) -> None:
        self._needs: dict[str, Any] | None = None
        self._shared: tuple[Any, Any] = (None, None)
        self.reset_config(self.config)

    def reset_config(self, new_config: dict[str, Any]) -> bool:
        self._order = new_config.pop(ORDER)  # or Tune would send it back with every result
        self._steps: Iterator[Any] | None = None
        self._seconds = 0.0
        return True

    def step(self) -> dict[str, Any]:
        start = time.perf_counter()
        kind, value = self._advance()
        self._seconds += time.perf_counter() - start
        return {REPORT: (kind, value, self._seconds)}

    def _advance(self) -> tuple[str, Any]:
        order = self._order
        try:
            if order.needs != self._needs:
                if fault := check(order.needs):
                    return "unfit", fault
                self._needs = order.needs
            if order.call is None:
                return "complete", ""
            if self._steps is None:
                if self._shared[0] != order.shared:
                    self._shared = (order.shared, ray.get(order.shared))
                work, payload = pickle.loads(order.call)
                self._steps = iter(work(self._shared[1], payload))
            for step in self._steps:
                return "step", cloudpickle.dumps(step)
            return "complete", ""
        except (Exception, SystemExit) as error:
            return "failed", describe(error)

    def _setup_logdir(self) -> None:
        self._storage = None


cloudpickle.register_pickle_by_value(sys.modules[__name__])
