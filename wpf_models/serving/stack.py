"""Quantiles from members that forecast quantiles themselves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.intervals.model import stretched
from wpf_models.levels import at_levels


def weighted_sum(forecasts: Floats, weights: Floats) -> Floats:
    """From members' forecasts (members, origins, leads), perhaps by level too, and weights (members, leads)."""
    total = np.zeros(forecasts.shape[1:])
    for member in np.flatnonzero(weights.any(axis=1)):
        total += forecasts[member] * weights[member].reshape(-1, *[1] * (forecasts.ndim - 3))
    return total


@dataclass(frozen=True, eq=False)
class QuantileStack:
    """A weighted mean of the members' quantiles, level by level, stretched about its median."""

    weights: Floats  # (members, leads)
    stretch: Floats  # for each level of the grid
    levels: tuple[float, ...]
    compared: dict[str, float]  # the pinball loss on the folds, with and without the stretch
    method: str = "stacked"

    def predict(self, quantiles: Floats, levels: Sequence[float] | None = None) -> Floats:
        """From (members, origins, leads, grid), not clipped, so that a level beyond a bound stays beyond it."""
        return at_levels(stretched(weighted_sum(quantiles, self.weights), self.stretch), levels or self.levels)
