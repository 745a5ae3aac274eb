"""What every decomposer offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from wpf_models.arrays import Floats


@dataclass(frozen=True)
class Decomposer(ABC):
    """Splits windows into components. Frozen, so that its `repr` names its results in a cache.

    Every decomposer has these members. Its components sum to the input unless `additive` is false.

    Examples:
        >>> import numpy as np
        >>> from wpf_models.decompose import VMD
        >>> windows = np.random.default_rng(0).normal(size=(2, 64))
        >>> np.allclose(VMD(modes=3).decompose(windows).sum(axis=1), windows)
        True
    """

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
        """Make every choice that depends on data, from `training` alone, for windows of `length`.

        Args:
            training: The training series, of shape (values,), without gaps.
            length: The length of the windows that will be decomposed.

        Returns:
            A decomposer whose `repr` holds the choices, and which may be of another class.

        Raises:
            DataError: A choice is open, and `training` is too short or not finite.

        Examples:
            >>> import numpy as np
            >>> from wpf_models.decompose import Grouped
            >>> series = np.random.default_rng(0).normal(size=512).cumsum()
            >>> fitted = Grouped().fit(series, length=128)
            >>> Grouped().fitted, fitted.fitted
            (False, True)
        """
        return self

    @abstractmethod
    def check(self, length: int) -> None:
        """Raise SettingError if windows of this length cannot be decomposed."""

    @abstractmethod
    def cost(self, length: int) -> float:
        """Rough seconds per window on one core, from a formula: a search's choices may not rest on a clock."""

    @abstractmethod
    def decompose(self, windows: Floats) -> Floats:
        """Map (n, length) to (n, components, length): fastest first, the remainder last.

        Args:
            windows: Shape (n, length). For one series pass `series[None]`.

        Returns:
            The components. A window gives the same bits whatever else is in the batch.

        Raises:
            DataError: The shape is wrong, or a value is NaN or infinite.
            SettingError: The windows are too short for the parameters, or `fit` must come first.

        Examples:
            >>> import numpy as np
            >>> from wpf_models.decompose import DWT
            >>> series = np.random.default_rng(0).normal(size=512).cumsum()
            >>> DWT(level=2).decompose(series.reshape(4, 128)).shape
            (4, 3, 128)
        """


@dataclass(frozen=True)
class CausalFilter(Decomposer):
    """A decomposer whose value at each time reads only earlier values, so one pass serves every origin.

    Examples:
        >>> import numpy as np
        >>> from wpf_models.decompose import ATrous
        >>> series, causal = np.arange(100.0), ATrous(level=3)
        >>> np.array_equal(causal.filter(series)[:, :50], causal.filter(series[:50]))
        True
    """

    @property
    @abstractmethod
    def warmup(self) -> int:
        """How many earlier values an output reads. The first `warmup` outputs rest on padding."""

    @abstractmethod
    def filter(self, series: Floats) -> Floats:
        """Map (length,) to (components, length)."""
