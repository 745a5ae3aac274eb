"""Covariates in the form that learners can use, and the power curve learnt from them."""

from dataclasses import dataclass

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.dataset.task import Task

KNOTS = 12


@dataclass(frozen=True)
class Channels:
    """Columns sorted by kind: amounts (with a speed for each u/v pair), and headings as sine and cosine."""

    amounts: list[Floats]
    headings: list[tuple[Floats, Floats]]
    names: tuple[str, ...] = ()  # of the amounts; the speeds come first, in the order of their headings, and have none

    @classmethod
    def split(cls, table: Floats, names: tuple[str, ...], task: Task) -> "Channels":
        columns = dict(zip(names, table.T, strict=False))
        amounts, headings = [], []
        for u, v in task.vectors:
            if u in columns and v in columns:
                east, north = columns.pop(u), columns.pop(v)
                speed = np.hypot(east, north)
                amounts.append(speed)
                headings.append((east / np.maximum(speed, 1e-9), north / np.maximum(speed, 1e-9)))
        for name, column in columns.items():
            if name in task.directions:
                headings.append((np.sin(np.radians(column)), np.cos(np.radians(column))))
            else:
                amounts.append(column)
        plain = [name for name in columns if name not in task.directions]
        return cls(amounts, headings, ("",) * (len(amounts) - len(plain)) + tuple(plain))


def correlation(first: Floats, second: Floats) -> float:
    """Pearson's r over the rows that have both; 0 where it is undefined."""
    both = np.isfinite(first) & np.isfinite(second)
    if both.sum() < 3:
        return 0.0
    left, right = first[both] - first[both].mean(), second[both] - second[both].mean()
    norm = np.sqrt((left @ left) * (right @ right))
    return float(left @ right / norm) if norm > 0 else 0.0


@dataclass(frozen=True, eq=False)
class PowerCurve:
    """The target as a piecewise linear function of the amounts that follow it best, bent by direction."""

    ranking: tuple[int, ...]  # the amounts in use, the closest to the target first
    knots: list[Floats]
    heights: list[Floats]  # one per amount in use, then one per direction harmonic on the first amount's knots
    slope: float  # of the first amount, so that the curve goes on beyond its knots
    mean: float

    @classmethod
    def learn(cls, channels: Channels, target: Floats) -> "PowerCurve | None":
        """None if no covariate follows the target."""
        closeness = np.array([abs(correlation(amount, target)) for amount in channels.amounts])
        ranking = tuple(int(k) for k in np.argsort(-closeness, kind="stable")[:3] if closeness[k] > 0.35)
        if not ranking:
            return None
        lead = channels.amounts[ranking[0]]
        rows = np.isfinite(target) & np.isfinite(lead)
        shares = np.linspace(0.002, 0.998, int(np.clip(rows.sum() // 40, 2, KNOTS)))
        knots = [np.unique(np.nanquantile(channels.amounts[k], shares)) for k in ranking]
        blocks = [_hats(channels.amounts[k][rows], at) for k, at in zip(ranking, knots, strict=True)]
        blocks += [blocks[0] * harmonic[rows, None] for harmonic in _harmonics(channels)]
        mean = float(target[rows].mean())
        slope = float(np.polyfit(lead[rows], target[rows], 1)[0]) if in_target_units(lead, target) else 0.0
        rest = target[rows] - mean - slope * (lead[rows] - lead[rows].mean())
        basis = np.hstack(blocks)
        penalty = np.full(basis.shape[1], 10.0)
        penalty[: len(knots[0])] = 0.01
        solved = np.linalg.solve(basis.T @ basis + np.diag(penalty), basis.T @ rest)
        heights = np.split(solved, np.cumsum([block.shape[1] for block in blocks])[:-1])
        return cls(ranking, knots, heights, slope, mean - slope * float(lead[rows].mean()))

    @property
    def _identity(self) -> tuple[object, ...]:
        return self.ranking, self.slope, self.mean, *(part.tobytes() for part in (*self.knots, *self.heights))

    def __eq__(self, other: object) -> bool:
        """By value: an ensemble's members often learn the same curve, and then share what it gives."""
        return isinstance(other, PowerCurve) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash((self.slope, self.mean))

    def __call__(self, channels: Channels) -> Floats:
        """NaN where the first amount is unknown."""
        lead = channels.amounts[self.ranking[0]]
        curve = self.mean + self.slope * lead
        for k, knots, heights in zip(self.ranking, self.knots, self.heights, strict=False):
            part = np.interp(channels.amounts[k], knots, heights)
            curve = curve + np.where(np.isnan(part), 0, part)
        for harmonic, heights in zip(_harmonics(channels), self.heights[len(self.ranking) :], strict=True):
            curve = curve + harmonic * np.interp(lead, self.knots[0], heights)
        return curve


def _hats(values: Floats, knots: Floats) -> Floats:
    return np.nan_to_num(np.column_stack([np.interp(values, knots, unit) for unit in np.eye(len(knots))]))


def _harmonics(channels: Channels) -> list[Floats]:
    if not channels.headings:
        return []
    sine, cosine = channels.headings[-1]
    return [np.nan_to_num(wave) for wave in (sine, cosine, 2 * sine * cosine, cosine**2 - sine**2)]


def in_target_units(column: Floats, target: Floats) -> bool:
    """Whether the column looks like an estimate of the target itself."""
    if correlation(column, target) < 0.5:
        return False
    return bool(0.5 < np.nanstd(column) / np.nanstd(target) < 2)


def estimates_of(target: Floats, table: Floats) -> tuple[int, ...]:
    """The table's columns that are in the target's units, and so are divided by a capacity column as it is."""
    return tuple(k for k, column in enumerate(table.T) if in_target_units(column, target))
