"""What runs in Ray's worker processes.

This module travels by value and imports nothing of ours: a node may lack wpf, or have a user's `cluster.py` on its
path, and must still be able to say so or to put it right.
"""

import contextlib
import gc
import importlib
import importlib.metadata
import os
import pickle
import socket
import sys
import time
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ray
from ray import cloudpickle

Report = tuple[str, Any, float]
"""A kind, its value and the order's seconds so far. The kinds: "step", with the pickled step; "unfit", with what the
node lacks; "complete" and "failed", with a reason and a traceback."""
_TRACEBACK_CHARACTERS = 4_000


def describe(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return f"{type(error).__name__}: {text}"[:500] if text else type(error).__name__


def versions(packages: list[str]) -> dict[str, str | None]:
    found: dict[str, str | None] = {"Python": f"{sys.version_info.major}.{sys.version_info.minor}"}
    for name in packages:
        found[name] = None
        for build in reversed(name.split("|")):
            with contextlib.suppress(importlib.metadata.PackageNotFoundError):
                found[name] = importlib.metadata.version(build).partition("+")[0]  # torch 2.6+cpu is torch 2.6
    return found


def folders_from_ray() -> list[str]:
    """The driver's folders that Ray, on connecting, puts at the front of every worker's path."""
    script = os.path.dirname(os.path.realpath(sys.argv[0]))
    return [*([script] if script in sys.path else []), os.getcwd()]


def needs_of_driver(packages: list[str], modules: list[str], preload: list[str], from_ray: list[str]) -> dict[str, Any]:
    return {
        "versions": {name: version for name, version in versions(packages).items() if version is not None},
        "modules": modules,
        "preload": preload,
        "host": socket.gethostname(),
        "home": str(Path(__file__).absolute().parents[2]),
        "path": [os.path.abspath(entry) for entry in sys.path],
        "from_ray": from_ray,
    }


def arrange_path(needs: dict[str, Any]) -> None:
    """At the front, the driver's folders shadow our packages with their files. Put them last."""
    from_ray = needs["from_ray"]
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
        f"{name.partition('|')[0]} is {found[name] or 'missing'} there and {version} here"
        for name, version in needs["versions"].items()
        if found[name] != version
    ]
    for module in needs["modules"]:
        try:
            importlib.import_module(module)
        except (Exception, SystemExit) as error:
            faults.append(f"{module} cannot be imported there ({describe(error)})")
    if not faults:
        return ""
    here = ray.get_runtime_context().get_node_id()
    address = next(node["NodeManagerAddress"] for node in ray.nodes() if node["NodeID"] == here)
    return f"node {socket.gethostname()} ({address}): {'; '.join(faults)}"


class Worker:
    """Runs one order after another, a step at a time."""

    def __init__(self, gpu: bool) -> None:
        if not gpu:
            os.environ["CUDA_VISIBLE_DEVICES"] = ""  # Ray has not given it one
        self._needs: dict[str, Any] | None = None
        self._shared: tuple[Any, Any] = (None, None)
        self.metrics: dict[str, Any] = {}  # of the latest step, if it has any

    def prepare(self, needs: dict[str, Any]) -> str:
        """What this node lacks, or an empty text."""
        if needs != self._needs:
            gc.disable()  # imports make many objects and no garbage
            try:
                if fault := check(needs):
                    return fault
                for module in needs["preload"]:
                    with contextlib.suppress(Exception):  # the trial that needs it will say what is wrong
                        importlib.import_module(module)
            finally:
                gc.freeze()
                gc.enable()
            self._needs = needs
        return ""

    def begin(self, order: tuple[Any, ...]) -> None:
        """Take the driver's needs, a reference to the shared value, and the pickled work and payload."""
        self._order, self._seconds = order, 0.0
        self._steps: Iterator[Any] | None = None

    def advance(self) -> Report:
        start = time.perf_counter()
        kind, value = self._advance(*self._order)
        self._seconds += time.perf_counter() - start
        return kind, value, self._seconds

    def _advance(self, needs: dict[str, Any], shared: Any, call: tuple[bytes, bytes]) -> tuple[str, Any]:
        try:
            if self._steps is None:
                if fault := self.prepare(needs):
                    return "unfit", fault
                if self._shared[0] != shared:
                    self._shared = (shared, ray.get(shared))
                work, payload = map(pickle.loads, call)
                self._steps = iter(work(self._shared[1], payload))
            for step in self._steps:
                self.metrics = getattr(step, "metrics", {})
                return "step", cloudpickle.dumps(step)
            return "complete", ("", "")
        except (Exception, SystemExit) as error:
            return "failed", (describe(error), traceback.format_exc()[-_TRACEBACK_CHARACTERS:])


cloudpickle.register_pickle_by_value(sys.modules[__name__])
