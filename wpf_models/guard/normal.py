"""What one input normally looks like, learnt so that faults in the training data do not count as normal."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from wpf_models.arrays import Floats, Ints, Mask
from wpf_models.data.quality import runs_of

NEVER = 0  # as a number of steps: no spell of this kind is doubted
IDLE, FULL = 0.02, 0.95  # shares of the usual maximum; below and above, a value may rest for long
FAINT = (1 / 500, 1 / 50)  # shares of the usual maximum that data in a unit 1,000 or 100 times as large stays under
FEWEST_VALUES = 50
_DAY = 86_400
_LONGEST_SPELL = 7 * _DAY  # an update remembers no more, so a spell that takes longer to show is never doubted
_SHOWS_THE_RANGE = 180 * _DAY  # less data than this may hold no storm, so its limits are set wider


class Role(Enum):
    TARGET = auto()
    MEASURED_WIND = auto()  # a covariate that is never negative and follows the target, such as a speed
    FORECAST_WIND = auto()
    DIRECTION = auto()
    OTHER = auto()


@dataclass(frozen=True, kw_only=True)
class Normal:
    """The limits of one column, or of the speed of a wind vector. Spells are counted in values."""

    columns: tuple[str, ...]
    least: float  # lower and higher values are impossible
    most: float
    low: float  # the usual extremes
    high: float
    ordinary: float  # a change of unit has ended once the values stay under this
    most_daily: float | None = None  # of the mean over a day
    frozen: int = NEVER  # so many equal values in a row are doubted
    resting: int = NEVER  # the same, where the value is near zero or near an extreme
    zeros: int = NEVER  # the same, where it is exactly zero
    standstill: int = NEVER  # so many zeros in a row are believed, but reported
    faint: tuple[int, ...] = ()  # for each share in `FAINT`, so many positive values in a spell under it are doubted
    gap: int = 0  # steps that are routinely missing between two values; in weather runs, 1 if whole runs lack it
    count: int = 0  # of the values that it was learnt from
    in_runs: bool = False  # it is a column of the weather runs, and not of the table
    main: bool = False  # of its source's columns, this one follows the target best

    @classmethod
    def unknown(cls, column: str) -> "Normal":
        """Return a normal without limits, for a doubt that needs none."""
        return cls(columns=(column,), least=-math.inf, most=math.inf, low=0.0, high=0.0, ordinary=math.inf)

    def rests_at(self, values: Floats) -> Mask:
        width = self.high - self.low
        return (values <= self.low + IDLE * width) | (values >= self.low + FULL * width)

    def scaled(self, factor: float) -> "Normal":
        limits = ("least", "most", "low", "high", "ordinary", "most_daily")
        changed: dict[str, Any] = {name: getattr(self, name) and getattr(self, name) * factor for name in limits}
        return replace(self, **changed)

    @property
    def longest_spell(self) -> int:
        """The most steps that can pass before a doubt shows."""
        return max(self.frozen, self.resting, self.zeros, self.standstill, *self.faint) * (self.gap + 1)


def steps_in(hours: float, step_seconds: float, fewest: int = 6) -> int:
    return max(math.ceil(hours * 3600 / step_seconds), fewest)


def repeats(values: Floats, shortest: int = 2) -> Ints:
    """Return (spells, 2): the first position of each spell of equal values, and the position after its last."""
    return runs_of(values[1:] == values[:-1], shortest - 1) + np.array([0, 1])


def faint_spells(values: Floats, ceiling: float) -> tuple[Ints, Ints]:
    """The spells in which no value's size exceeds the ceiling, and the running count of positive values that change."""
    lively = (values > 0) & (np.diff(values, prepend=np.nan) != 0)
    return runs_of(np.abs(values) <= ceiling), np.r_[0, np.cumsum(lively)]


def daily_means(values: Floats, per_day: int) -> Floats:
    """Return the mean of the day that ends at each value, and NaN before a whole day has passed."""
    sums = np.r_[0, np.cumsum(values)]
    return np.r_[np.full(min(per_day - 1, len(values)), np.nan), (sums[per_day:] - sums[:-per_day]) / per_day]


def _usual(lengths: Ints) -> int:
    """Return the fifth longest spell, so that up to four faults do not count."""
    return int(np.sort(lengths)[-5]) if len(lengths) >= 5 else 0


def _bulk(values: Floats, role: Role) -> Floats:
    """Return the values without those that are far from all the rest. Rain and prices have longer tails than wind."""
    centre = np.median(values)
    distances = np.abs(values - centre)
    spread = np.quantile(distances[distances > 0], 0.9) if distances.any() else 0.0
    return values[distances <= (50 if role is Role.OTHER else 8) * spread]


def learn_normal(columns: tuple[str, ...], values: Floats, role: Role, step_seconds: float) -> Normal | None:
    """Learn from a value for each step, with NaN where it is missing. Return None if they are too few or equal."""
    rows = np.flatnonzero(np.isfinite(values))
    if len(rows) < FEWEST_VALUES:
        return None
    step_seconds *= float(np.median(np.diff(rows)))
    given, bulk = values[rows], _bulk(values[rows], role)
    normal = _limits(columns, bulk, role, step_seconds)
    if normal is None:
        return None
    normal = replace(normal, count=len(rows), gap=routine_gap(rows))
    if len(np.unique(bulk)) < 10:  # a flag or a setting, which may stay as it is for any time
        return normal
    return _with_spells(normal, given, role, step_seconds)


def routine_gap(rows: Ints) -> int:
    """The longest of the gaps that together hold a tenth of the steps, as in a three-hourly column of hourly data."""
    lengths, counts = np.unique(np.diff(rows), return_counts=True)
    routine = (counts >= 10) & (lengths * counts >= 0.1 * (rows[-1] - rows[0]))
    return int(lengths[routine].max(initial=1)) - 1


def _limits(columns: tuple[str, ...], bulk: Floats, role: Role, step_seconds: float) -> Normal | None:
    ordered, ignored = np.sort(bulk), max(2, len(bulk) // 1000)
    low, high = float(ordered[ignored]), float(ordered[-1 - ignored])
    if low == high:
        return None
    if role is Role.DIRECTION:
        return Normal(columns=columns, least=-361.0, most=721.0, low=low, high=high, ordinary=721.0)
    width, (lower, upper) = high - low, np.quantile(bulk, [0.01, 0.99])
    slack = math.sqrt(float(np.clip(_SHOWS_THE_RANGE / (len(bulk) * step_seconds), 1, 36)))
    # Power ends at the plant's capacity, and speed has a long tail: the margin follows the distance between the top
    # percentile and the usual maximum.
    tail = max(high - float(upper), 0)
    if role is Role.OTHER:
        least = low - slack * max(2 * width, 10 * (float(lower) - low))
        most = high + slack * max(2 * width, 10 * tail)
        return Normal(columns=columns, least=least, most=most, low=low, high=high, ordinary=most)
    above, below = (0.3, 0.1) if role is Role.TARGET else (0.75, 0.3)
    margin = max(above * width, 4 * tail)
    least = min(low, 0) - (below * width if low > -0.1 * width else slack * margin)
    ordinary = max(high - 2 * tail, float(np.quantile(bulk, 0.9)))
    normal = Normal(columns=columns, least=least, most=high + slack * margin, low=low, high=high, ordinary=ordinary)
    if role is Role.TARGET:  # a day of power in winter may be twice any in summer
        return normal
    windiest_day = float(np.nanmax(daily_means(bulk, steps_in(24, step_seconds)), initial=ordinary))
    return replace(normal, most_daily=windiest_day + slack * 0.5 * (windiest_day - low))


def _with_spells(normal: Normal, values: Floats, role: Role, step_seconds: float) -> Normal:
    def limit(usual: int, hours: float, fewest: int = 6) -> int:
        steps = max(3 * usual, steps_in(hours, step_seconds, fewest))
        return steps if steps * step_seconds <= max(_LONGEST_SPELL, fewest * step_seconds) else NEVER

    spells = repeats(values)
    lengths, held = spells[:, 1] - spells[:, 0], values[spells[:, 0]]
    rests = normal.rests_at(held)
    frozen, rest, zeros = (_usual(lengths[which]) for which in (~rests, rests, held == 0))
    normal = replace(normal, frozen=limit(frozen, 3), resting=limit(rest, 72))
    if role in (Role.OTHER, Role.DIRECTION):
        resting = NEVER if rest > 2 and role is Role.OTHER else limit(rest, 48)  # as rain does, at zero
        return replace(normal, resting=resting, zeros=resting if normal.rests_at(np.zeros(1))[0] else normal.frozen)
    faint = []
    for share, hours in zip(FAINT, (3, 48), strict=True):
        spells, lively = faint_spells(values, share * normal.high)
        faint.append(limit(_usual(lively[spells[:, 1]] - lively[spells[:, 0]]), hours, 12))
    normal = replace(normal, faint=tuple(faint))
    stands_at_zero = bool((lengths[held == 0] > 2).any())
    if role is Role.TARGET and stands_at_zero:  # then nothing tells an outage from a dead meter
        return replace(normal, standstill=max(3 * zeros, steps_in(48, step_seconds)))
    if role is Role.FORECAST_WIND and not stands_at_zero:
        return replace(normal, zeros=3)
    return replace(normal, zeros=limit(zeros, 24))
