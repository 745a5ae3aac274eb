"""Arrays that one worker computes and the others reuse."""

import time
import uuid
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

_TIMEOUT_SECONDS = 20.0
_REST_SECONDS = 60.0


def _store_class() -> type:
    """Defined in a function so that it travels by value: the store's process need not import our packages."""

    class Store:
        """Owns the arrays in the object store, so that they outlive the workers that made them."""

        def __init__(self, max_bytes: int) -> None:
            self._max_bytes, self._bytes = max_bytes, 0
            self._entries: dict[str, tuple[Any, int]] = {}  # the least recently used comes first

        def get(self, keys: list[str]) -> dict[str, Any]:
            for key in keys:
                if key in self._entries:
                    self._entries[key] = self._entries.pop(key)
            return {key: self._entries[key][0] for key in keys if key in self._entries}

        def put(self, arrays: dict[str, Any]) -> None:
            import ray

            for key, array in arrays.items():
                self._bytes -= self._entries.pop(key, (None, 0))[1]
                if array.nbytes <= self._max_bytes:
                    while self._bytes + array.nbytes > self._max_bytes:
                        self._bytes -= self._entries.pop(next(iter(self._entries)))[1]
                    self._entries[key] = (ray.put(array), array.nbytes)
                    self._bytes += array.nbytes

    return Store


class SharedCache:
    """Bounded, dropping the least recently used. It can be pickled to workers, and any loss shows only as misses.

    It keeps nothing until the driver calls `open`, which costs a process.
    """

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes, self._name = max_bytes, f"wpf-cache-{uuid.uuid4().hex}"
        self._store: Any = None
        self.closed, self._resting_until = False, 0.0

    def open(self) -> None:
        import ray
        from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

        if self._store is None and not self.closed:
            # The driver's node is the one that an autoscaler will not take away.
            here: Any = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=True)
            actor: Any = ray.remote(num_cpus=0, max_restarts=-1, scheduling_strategy=here)(_store_class())
            self._store = actor.options(name=self._name).remote(self._max_bytes)

    def get_many(self, keys: list[str]) -> "list[np.ndarray | None]":
        references = self._ask("get", keys) or {}
        arrays = dict(zip(references, self._fetch(list(references.values())) or (), strict=False))
        # Copies: a view would pin its entry in the object store, beyond the bound, for as long as the caller kept it.
        return [arrays[key].copy() if key in arrays else None for key in keys]

    def put_many(self, arrays: "dict[str, np.ndarray]") -> None:
        self._ask("put", arrays)

    def close(self) -> None:
        import ray

        if self._store is not None and ray.is_initialized():
            ray.kill(self._store)
        self._store, self.closed = None, True

    def _ask(self, method: str, argument: Any) -> Any:
        import ray

        if self.closed or not argument or time.time() < self._resting_until:
            return None
        try:
            self._store = self._store or ray.get_actor(self._name)
        except (ValueError, ray.exceptions.RayError):  # not yet open
            return None
        return self._fetch(getattr(self._store, method).remote(argument))

    def _fetch(self, references: Any) -> Any:
        import ray

        try:
            return ray.get(references, timeout=_TIMEOUT_SECONDS)
        except ray.exceptions.GetTimeoutError:
            self._resting_until = time.time() + _REST_SECONDS  # or every call would wait as long
        except ray.exceptions.RayError:
            pass
        return None
