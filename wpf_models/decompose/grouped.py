"""Adding up components of similar entropy, so that fewer need a forecast."""

from dataclasses import dataclass, field

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.decompose import checks
from wpf_models.decompose.base import Decomposer
from wpf_models.decompose.batched import Batched, Chooser
from wpf_models.decompose.emd import EMD
from wpf_models.decompose.entropy import ENTROPIES, mean_entropies
from wpf_models.decompose.training import sample_windows


@dataclass(frozen=True)
class Grouped(Chooser):
    """Ranks the components of `inner` by entropy and cuts the ranking at its widest gaps. Fits to a `Summed`."""

    inner: Decomposer = field(default_factory=EMD)
    groups: int = 3
    entropy: str = "sample_entropy"

    def __post_init__(self) -> None:
        checks.additive(self, "inner")
        checks.whole(self, "groups", 1)
        checks.one_of(self, "entropy", ENTROPIES)

    @property
    def components(self) -> int:
        may_discard = bool(self.inner.discarded) or not self.inner.fitted
        return min(self.groups + may_discard, self.inner.components)

    @property
    def discarded(self) -> tuple[int, ...]:
        return (0,) if self.inner.discarded else ()

    def check(self, length: int) -> None:
        self.inner.check(length)

    def cost(self, length: int) -> float:
        return self.inner.cost(length)

    def fit(self, training: Floats, length: int) -> Decomposer:
        inner = self.inner.fit(training, length)
        entropies = mean_entropies(inner.decompose(sample_windows(inner, training, length)), self.entropy)
        ranking = np.array([k for k in np.argsort(entropies, kind="stable") if k not in inner.discarded])
        widest = np.argsort(-np.diff(entropies[ranking]), kind="stable")[: self.groups - 1]
        groups = [tuple(sorted(map(int, group))) for group in np.split(ranking, np.sort(widest) + 1)]
        noise = [inner.discarded] if inner.discarded else []
        return Summed(inner, (*noise, *sorted(groups, key=max)))


@dataclass(frozen=True)
class Summed(Batched):
    """One component for each tuple of `members`: the sum of those components of `inner`."""

    inner: Decomposer
    members: tuple[tuple[int, ...], ...]

    @property
    def components(self) -> int:
        return len(self.members)

    @property
    def discarded(self) -> tuple[int, ...]:
        return tuple(k for k, group in enumerate(self.members) if set(group) <= set(self.inner.discarded))

    def check(self, length: int) -> None:
        self.inner.check(length)

    def cost(self, length: int) -> float:
        return self.inner.cost(length)

    def _fill(self, windows: Floats, out: Floats) -> None:
        parts = self.inner.decompose(windows)
        for k, group in enumerate(self.members):
            for member in group:
                out[:, k] += parts[:, member]
