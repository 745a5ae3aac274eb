"""Members that fit quantiles read more inputs than the intervals do, and lend them their shape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.levels import GRID

SHARE_FOR_WEIGHT, LARGEST_SHARE = 2.0, 0.5
RECENTRING = 0.5  # a member's centre is worse than the ensemble's, but its skew near the bounds belongs to that centre
LOW, HIGH = np.searchsorted(GRID, [0.05, 0.95])


@dataclass(frozen=True)
class Lent:
    quantiles: Floats  # (origins, leads, grid)
    share: Floats  # (leads,)

    @classmethod
    def of(cls, members: Sequence[Floats], weights: Floats, forecast: Floats) -> "Lent":
        """From each member's (origins, leads, point and grid), its weight by lead, and the ensemble's forecast."""
        weights = np.maximum(weights, 0)
        total = weights.sum(axis=0)
        parts = weights / np.where(total > 0, total, 1)
        mean = np.sum([member * part[:, None] for member, part in zip(members, parts, strict=True)], axis=0)
        moved = mean[..., 1:] + RECENTRING * (forecast - mean[..., 0])[..., None]
        return cls(moved, np.minimum(SHARE_FOR_WEIGHT * total, LARGEST_SHARE))

    def mixed(self, calibrated: Floats, origins: slice) -> Floats:
        """The 90% interval and the tails stay as they were calibrated: the folds have not checked the members' own."""
        low, high = calibrated[..., LOW, None], calibrated[..., HIGH, None]
        inner = calibrated + self.share[:, None] * (self.quantiles[origins] - calibrated)
        inner = np.clip(inner[..., LOW + 1 : HIGH], low, high)
        return np.concatenate([calibrated[..., : LOW + 1], inner, calibrated[..., HIGH:]], axis=-1)
