"""The part of `decompose` that is the same for every method: checking, and working in blocks."""

from abc import abstractmethod
from dataclasses import dataclass, fields

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.decompose import checks
from wpf_models.decompose.base import Decomposer
from wpf_models.errors import SettingError

_BLOCK_VALUES = 2**14  # a block's intermediate arrays stay in the processor's cache


@dataclass(frozen=True)
class Batched(Decomposer):
    """A decomposer that is handed clean blocks of windows and writes their components in place."""

    def __post_init__(self) -> None:
        for field in fields(self):
            if check := field.metadata.get("check"):
                check(self, field.name)

    def decompose(self, windows: Floats) -> Floats:
        if not self.fitted:
            raise SettingError(
                f"{self!r} makes choices from data. Call fit(training, length) and use the decomposer that it returns."
            )
        windows = checks.real_array(windows, 2)
        count, length = windows.shape
        self.check(length)
        out = np.zeros((count, self.components, length))
        rows = max(1, _BLOCK_VALUES // length)
        for start in range(0, count, rows):
            self._fill(checks.finite_copy(windows[start : start + rows]), out[start : start + rows])
        return out

    @abstractmethod
    def _fill(self, windows: Floats, out: Floats) -> None:
        """Write the components of `windows` into `out`, which holds zeros."""


@dataclass(frozen=True)
class Chooser(Batched):
    """A decomposer that only chooses: its `fit` returns another kind, which does the work."""

    @property
    def fitted(self) -> bool:
        return False

    def _fill(self, windows: Floats, out: Floats) -> None:
        raise AssertionError("decompose refuses an unfitted decomposer")


@dataclass(frozen=True)
class Wrapper(Batched):
    """A decomposer that is like its field `inner`, except where it says otherwise."""

    inner: Decomposer

    @property
    def components(self) -> int:
        return self.inner.components

    @property
    def fitted(self) -> bool:
        return self.inner.fitted

    def check(self, length: int) -> None:
        self.inner.check(length)

    def cost(self, length: int) -> float:
        return self.inner.cost(length)


def fill_remainder(windows: Floats, out: Floats) -> None:
    """Make the last component whatever the others leave."""
    left = windows.copy()
    for mode in range(out.shape[1] - 1):
        left -= out[:, mode]
    out[:, -1] = left
