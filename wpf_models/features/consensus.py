"""The consensus of several forecasts of the wind."""

from dataclasses import dataclass, replace

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.dataset.providers import Wind
from wpf_models.dataset.task import Task
from wpf_models.features.channels import Channels, correlation
from wpf_models.features.imputer import Imputer

USEFUL = 0.5  # of the best wind's correlation with the target; a wind with less is left out
PENALTY = 0.1  # on the correlations' diagonal, which evens out the weights of winds that agree
LEAST_WEIGHT = 1e-3  # so that a wind without any weight still serves if it is the only one left
FEWEST_ROWS = 50


def speed_of(wind: Wind, table: Floats, task: Task) -> Floats:
    columns = [table[:, task.known_names.index(name)] for name in wind.speed]
    return np.hypot(*columns) if len(columns) == 2 else columns[0]


def heading_of(wind: Wind, table: Floats, task: Task) -> Floats | None:
    """Return the east and north parts (2, rows) of the unit vector along which the wind blows, if that is known."""
    if len(wind.speed) == 2:
        vector = table[:, [task.known_names.index(name) for name in wind.speed]].T
        return vector / np.maximum(np.hypot(*vector), 1e-9)
    if wind.direction is None:
        return None
    angle = np.radians(table[:, task.known_names.index(wind.direction)])
    return -np.array([np.sin(angle), np.cos(angle)])


@dataclass(frozen=True, eq=False)
class Consensus:
    """A weighted mean of the winds' speeds, each scaled to the mean speed of the best one."""

    winds: tuple[Wind, ...]  # the closest to the target first
    means: Floats
    spreads: Floats
    weights: Floats  # they add up to 1

    @classmethod
    def learn(cls, table: Floats, target: Floats, task: Task) -> "Consensus | None":
        """Return None if the task has no providers, or none of their winds follows the target."""
        winds = [wind for provider in task.providers for wind in provider.winds]
        closeness = np.array([correlation(speed_of(wind, table, task), target) for wind in winds])
        if not winds or closeness.max() <= 0:
            return None
        order = [k for k in np.argsort(-closeness, kind="stable") if closeness[k] >= USEFUL * closeness.max()]
        return cls._fitted(tuple(winds[k] for k in order), table, target, task)

    def for_site(self, table: Floats, target: Floats, task: Task) -> "Consensus":
        """Return the consensus of the same winds, with another site's weights if its data allows."""
        return self._fitted(self.winds, table, target, task) or self

    @classmethod
    def _fitted(cls, winds: tuple[Wind, ...], table: Floats, target: Floats, task: Task) -> "Consensus | None":
        from scipy.optimize import nnls

        speeds = np.column_stack([speed_of(wind, table, task) for wind in winds])
        rows = np.isfinite(target) & np.isfinite(speeds).any(axis=1)
        if rows.sum() < FEWEST_ROWS:
            return None
        imputer = Imputer().fit(speeds[rows])
        speeds, target, means, spreads = imputer.transform(speeds[rows]), target[rows], imputer.mean_, imputer.spread_
        if not ((means > 0) & (spreads > 0)).all():
            return None
        standard = (speeds - means) / spreads
        root = np.linalg.cholesky(standard.T @ standard / len(target) + PENALTY * np.eye(len(winds)))
        slopes = nnls(root.T, np.linalg.solve(root, standard.T @ (target - target.mean()) / len(target)))[0]
        weights = slopes / spreads * means
        return cls(winds, means, spreads, weights / weights.sum()) if weights.any() else None

    def speeds(self, table: Floats, task: Task) -> Floats:
        """Return the scaled speeds (rows, winds). A missing one lies as far from its mean as the others do.

        A regression on the others would pull it toward its mean, and so would flatten every smoothing of it.
        """
        speeds = np.column_stack([speed_of(wind, table, task) for wind in self.winds])
        if (missing := np.isnan(speeds)).any():
            weights = np.where(missing, 0, self.weights + LEAST_WEIGHT)
            total = weights.sum(axis=1, keepdims=True)
            standard = np.nansum(weights * (speeds - self.means) / self.spreads, axis=1, keepdims=True)
            stand_ins = np.maximum(self.means + self.spreads * standard / np.where(total > 0, total, np.nan), 0)
            speeds = np.where(missing, stand_ins, speeds)
        return speeds * (self.means[0] / self.means)

    def added_to(self, channels: Channels, table: Floats, task: Task, speeds: Floats | None = None) -> Channels:
        """Return the channels with the consensus as their last scalar, and as their last direction if it has one."""
        speeds = self.speeds(table, task) if speeds is None else speeds
        channels = replace(
            channels,
            scalars=[*channels.scalars, speeds @ self.weights],
            scalar_names=(*channels.scalar_names, "consensus"),
        )
        vectors = [
            np.nan_to_num((weight + LEAST_WEIGHT) * speed * heading)
            for wind, weight, speed in zip(self.winds, self.weights, speeds.T, strict=True)
            if (heading := heading_of(wind, table, task)) is not None
        ]
        if not vectors:
            return channels
        length = np.hypot(*(vector := sum(vectors[1:], vectors[0])))
        east, north = vector / np.where(length > 0, length, np.nan)
        return replace(
            channels,
            directions=[*channels.directions, (east, north)],
            direction_names=(*channels.direction_names, "consensus"),
        )
