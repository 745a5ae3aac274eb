"""Decomposing one component again."""

from dataclasses import dataclass, replace

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.decompose import checks
from wpf_models.decompose.base import Decomposer
from wpf_models.decompose.batched import Batched
from wpf_models.decompose.emd import CEEMDAN
from wpf_models.decompose.entropy import ENTROPIES, mean_entropies
from wpf_models.decompose.training import newest_components, sample_windows
from wpf_models.decompose.wavelets import DWT
from wpf_models.errors import SettingError


@dataclass(frozen=True)
class Secondary(Batched):
    """The components of `first`, with one of them replaced by its components under `second`.

    Args:
        first: Decomposes the window. Default: `CEEMDAN()`.
        second: Decomposes one of its components. Default: `DWT(3, "db5")`.
        component: A position, or with `by` an entropy a rank: 0 is the most irregular. -1 is the last.
        by: "position", "sample_entropy" or "permutation_entropy". An entropy needs `fit`.

    Returns:
        A decomposer that gives the components of `first` and of `second`, less the one replaced.

    Raises:
        SettingError: `component` is out of range or discarded, or an inner decomposer's components do not sum to its
            input.

    Examples:
        >>> import numpy as np
        >>> from wpf_models.decompose import VMD, Secondary
        >>> series = np.random.default_rng(0).normal(size=512).cumsum()
        >>> Secondary(first=VMD(modes=3), second=VMD(modes=2)).decompose(series.reshape(4, 128)).shape
        (4, 6, 128)
    """

    first: Decomposer = checks.part(CEEMDAN)
    second: Decomposer = checks.part(lambda: DWT(3, "db5"))
    component: int = 0
    by: str = checks.choice("position", ("position", *ENTROPIES))

    def __post_init__(self) -> None:
        super().__post_init__()
        choices = self.first.components - (0 if self.by == "position" else len(self.first.discarded))
        checks.whole(self, "component", -choices, choices - 1)
        if self.by == "position" and self.first.fitted and self._position in self.first.discarded:
            raise SettingError(f"{self.first!r} discards component {self.component}. Decompose another one again.")

    @property
    def _position(self) -> int:
        return self.component % self.first.components

    @property
    def components(self) -> int:
        return self.first.components - 1 + self.second.components

    @property
    def discarded(self) -> tuple[int, ...]:
        at, added = self._position, self.second.components - 1
        of_first = [k + added if k > at else k for k in self.first.discarded]
        return tuple(sorted({*of_first, *(at + k for k in self.second.discarded)}))

    @property
    def fitted(self) -> bool:
        return self.by == "position" and self.first.fitted and self.second.fitted

    def fit(self, training: Floats, length: int) -> Decomposer:
        chosen = replace(self, first=self.first.fit(training, length))
        first = chosen.first
        if self.by != "position":
            entropies = mean_entropies(first.decompose(sample_windows(first, training, length)), self.by)
            ranking = [k for k in np.argsort(-entropies, kind="stable") if k not in first.discarded]
            chosen = replace(chosen, component=ranking[self.component], by="position")
        second = self.second
        if not second.fitted:
            second = second.fit(newest_components(first, training, length)[chosen._position], length)
        return replace(chosen, second=second, component=chosen._position)

    def check(self, length: int) -> None:
        self.first.check(length)
        self.second.check(length)

    def cost(self, length: int) -> float:
        return self.first.cost(length) + self.second.cost(length)

    def _fill(self, windows: Floats, out: Floats) -> None:
        parts, at = self.first.decompose(windows), self._position
        np.concatenate([parts[:, :at], self.second.decompose(parts[:, at]), parts[:, at + 1 :]], axis=1, out=out)
