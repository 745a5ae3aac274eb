"""What every decomposer offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from wpf_models.arrays import Floats


@dataclass(frozen=True)
class Decomposer(ABC):
    """Splits windows into components. Frozen, so that its `repr` names its results in a cache."""

    additive: ClassVar[bool] = True  # the components sum to the input

    @property
    @abstractmethod
    def components(self) -> int:
        """How many components a window gives, the remainder included."""

    @property
    def discarded(self) -> tuple[int, ...]:
        """The components that are noise: a forecaster neither reads nor forecasts them."""
        return ()

    @property
    def fitted(self) -> bool:
        """False while a choice that depends on data is still open: `fit` must come before `decompose`."""
        return True

    def fit(self, training: Floats, length: int) -> "Decomposer":
        """Make every choice that depends on data, from `training` alone, for windows of `length`."""
        return self

    @abstractmethod
    def check(self, length: int) -> None:
        """Raise SettingError if windows of this length cannot be decomposed."""

    @abstractmethod
    def cost(self, length: int) -> float:
        """Rough seconds per window on one core, from a formula: a search's choices may not rest on a clock."""

    @abstractmethod
    def decompose(self, windows: Floats) -> Floats:
        """Map (n, length) to (n, components, length): fastest first, the remainder last."""


@dataclass(frozen=True)
class CausalFilter(Decomposer):
    """A decomposer whose value at each time reads only earlier values, so one pass serves every origin."""

    @property
    @abstractmethod
    def warmup(self) -> int:
        """How many earlier values an output reads. The first `warmup` outputs rest on padding."""

    @abstractmethod
    def filter(self, series: Floats) -> Floats:
        """Map (length,) to (components, length)."""
