"""Costly decompositions, shared by the forecasters of one job. Each is still charged what they cost."""

import hashlib
import time
from dataclasses import dataclass, field, replace

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.decompose import BranchVMD, CausalFilter, Decomposer, Secondary

MEMORY_BYTES = 400 * 2**20
_COSTLY_SECONDS = 2e-4  # for a window of 256 values


class Memory:
    """`saved` adds up the CPU seconds that its answers took when they were first computed."""

    def __init__(self) -> None:
        self.saved, self._bytes = 0.0, 0
        self._entries: dict[tuple[str, tuple[int, ...], bytes], tuple[Floats, float]] = {}

    def clock(self) -> float:
        """CPU time, as it would have passed with nothing shared."""
        return time.process_time() + self.saved

    def decompose(self, decomposer: Decomposer, windows: Floats) -> Floats:
        key = repr(decomposer), windows.shape, hashlib.sha256(np.asarray(windows, float).tobytes()).digest()
        if key in self._entries:
            components, seconds = self._entries[key]
            self.saved += seconds
            return components.copy()
        started = time.process_time()
        components = decomposer.decompose(windows)
        # Forecasters ask in the same order, so dropping the oldest would drop each just before it is needed.
        if self._bytes + components.nbytes <= MEMORY_BYTES:
            self._entries[key] = components.copy(), time.process_time() - started
            self._bytes += components.nbytes
        return components


@dataclass(frozen=True)
class _Shared(Decomposer):
    inner: Decomposer
    memory: Memory = field(repr=False, compare=False)

    @property
    def components(self) -> int:
        return self.inner.components

    @property
    def discarded(self) -> tuple[int, ...]:
        return self.inner.discarded

    @property
    def fitted(self) -> bool:
        return self.inner.fitted

    def fit(self, training: Floats, length: int) -> Decomposer:
        return replace(self, inner=self.inner.fit(training, length))

    def check(self, length: int) -> None:
        self.inner.check(length)

    def cost(self, length: int) -> float:
        return self.inner.cost(length)

    def decompose(self, windows: Floats) -> Floats:
        return self.memory.decompose(self.inner, windows)


def costly_stage(decomposer: Decomposer | None) -> Decomposer | None:
    """The first stage, if other forecasters could use its components and that is worth the memory."""
    while isinstance(decomposer, Secondary):
        decomposer = decomposer.first
    if decomposer is None or isinstance(decomposer, CausalFilter | BranchVMD) or not decomposer.additive:
        return None
    return decomposer if decomposer.cost(256) >= _COSTLY_SECONDS else None


def sharing(decomposer: Decomposer, memory: Memory) -> Decomposer:
    if isinstance(decomposer, Secondary):
        return replace(decomposer, first=sharing(decomposer.first, memory))
    return _Shared(decomposer, memory) if costly_stage(decomposer) else decomposer
