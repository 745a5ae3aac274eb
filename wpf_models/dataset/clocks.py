"""Finding clocks that disagree, from the lag at which two series' changes correlate best.

Lags are positive where the first series is stamped later than the second for the same event.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from wpf_models.arrays import Floats, Ints

HOUR = 3600 * 10**9
DAY = 24 * HOUR
LONGEST_SHIFT_HOURS = 26  # the widest gap between two zones
CHANGE_HOURS = 3  # weather models know little of faster changes, and slower ones blur the peak
LEAST_CORRELATION = 0.5  # of the series themselves, once they are lined up
BLOCK_DAYS, FEWEST_BLOCKS = 3, 8
RESAMPLES, DOUBT = 200, 0.01
LEAST_SHIFT_HOURS = 0.65  # weather models are often half an hour early or late at a site
LEAST_PASSING_SHIFT_HOURS = 2.5  # of a part of the series, where there are more chances for a false alarm
PART_BLOCKS = 20
# Days of the year on which every zone that changes its clocks is on the same side of the change.
_JULY, _JANUARY = range(100, 268), (*range(313, 367), *range(1, 66))

SECTORS, LEAST_SECTOR_SHARE = 4, 0.05
LEAST_LAG_STEPS = 0.3
LEAST_CHANGE_CORRELATION = 0.15
FEWEST_DAYS, LEAST_SHARE_OF_DAYS = 20, 0.9


@dataclass(frozen=True)
class Shift:
    """The target is stamped `hours` later than the weather, beyond what the labelling of intervals explains.

    `seasons` has the hours in January and in July if they differ by one, as under summer time. `span` has the first and
    the last nanosecond if the shift holds for only a part of the series.
    """

    hours: float
    seasons: tuple[float, float] | None = None
    span: tuple[int, int] | None = None


def weather_shift(
    target: Floats, winds: Sequence[Floats], start: int, step: int, innocent: tuple[float, float] = (0, 0)
) -> Shift | None:
    """Return the shift against the wind that follows the target best, Shift(0) if they agree, or None if unknown.

    The series begin at the nanosecond `start` and have a step of `step`. `innocent` is the range of lags in hours that
    need no wrong clock, since a mean over an interval may be stamped at either end of it.
    """
    group = max(round(HOUR / step), 1)
    step, target = step * group, _means(target, group)
    if step > CHANGE_HOURS * HOUR or np.isfinite(target).sum() * step < FEWEST_BLOCKS * BLOCK_DAYS * DAY:
        return None
    times, reach = start + step * np.arange(len(target)), LONGEST_SHIFT_HOURS * HOUR // step
    hour, ranks = times // HOUR % 24, _ranks(target)
    own = _anomalies(target, hour)
    candidates = [_ranks(_means(wind, group)) for wind in winds]
    strengths = [_cross_correlation(ranks, wind, reach).max() for wind in candidates]
    if max(strengths, default=0) < LEAST_CORRELATION:
        return None
    # The wind takes the target's distribution, which stands in for a power curve.
    measured = np.sort(target[np.isfinite(target)])
    expected = np.interp(candidates[int(np.argmax(strengths))], np.linspace(0, 1, len(measured)), measured)
    over, size = round(CHANGE_HOURS * HOUR / step), BLOCK_DAYS * DAY // step
    products = _products_by_block(_changes(own, over), _changes(_anomalies(expected, hour), over), reach, size)
    used = products.any(axis=1)
    blocks = _Blocks(products[used], times[::size][used], step / HOUR, sum(innocent) / 2)
    # Halfway between the largest innocent lag and a whole hour.
    return blocks.verdict(max(LEAST_SHIFT_HOURS, 0.5 + (innocent[1] - innocent[0]) / 4))


@dataclass(frozen=True)
class _Blocks:
    """The sums of products at each lag (blocks, lags), for blocks of time that begin at `starts`."""

    products: Floats
    starts: Ints
    step_hours: float
    innocent_hours: float

    def verdict(self, least: float) -> Shift | None:
        if len(self.starts) < FEWEST_BLOCKS:
            return None
        every, days = np.arange(len(self.starts)), pd.DatetimeIndex(self.starts).day_of_year
        whole = self._estimate(every)
        if abs(whole[0]) > LONGEST_SHIFT_HOURS - 1:  # the peak lies beyond the lags that were tried
            return None
        if part := self._odd_part():
            return part
        seasons = [np.flatnonzero(days.isin(season)) for season in (_JANUARY, _JULY)]
        if min(map(len, seasons)) >= FEWEST_BLOCKS:
            january, july = map(self._estimate, seasons)
            is_summer_time = _is_beyond(july - january, 0.75) and abs(july[0] - january[0]) < 1.5
            if is_summer_time and (_is_beyond(january, least) or _is_beyond(july, least)):
                return Shift(whole[0], seasons=(january[0], july[0]))
        return Shift(whole[0] if _is_beyond(whole, least) else 0.0)

    def _odd_part(self) -> Shift | None:
        """Return the shift of some months, if other months have none."""
        parts = np.array_split(np.arange(len(self.starts)), max(len(self.starts) // PART_BLOCKS, 1))
        estimates = list(map(self._estimate, parts))
        right = [hours for hours in estimates if (np.abs(hours) < 1.5).mean() > 1 - 5 * DOUBT]
        if not right:
            return None
        usual = np.median([hours[0] for hours in right])
        odd = [k for k, hours in enumerate(estimates) if _is_beyond(hours - usual, LEAST_PASSING_SHIFT_HOURS, 1.5)]
        if not odd:
            return None
        alike = np.concatenate([parts[k] for k in odd if abs(estimates[k][0] - estimates[odd[-1]][0]) < 1.5])
        span = int(self.starts[alike[0]]), int(self.starts[alike[-1]]) + BLOCK_DAYS * DAY
        return Shift(self._estimate(alike)[0], span=span)

    def _estimate(self, blocks: Ints) -> Floats:
        """Return the best lag in hours: first of these blocks, and then of each bootstrap sample of them."""
        rng = np.random.default_rng([len(blocks), int(blocks[0])])
        counts = rng.multinomial(len(blocks), np.full(len(blocks), 1 / len(blocks)), RESAMPLES)
        sums = np.vstack([np.ones(len(blocks)), counts]) @ self.products[blocks]
        return _peaks(sums) * self.step_hours - self.innocent_hours


def _is_beyond(estimates: Floats, least: float, surely: float = 0.5) -> bool:
    """Return whether the first estimate is `least` from zero, and nearly all others are `surely` on the same side."""
    return bool(abs(estimates[0]) >= least and (np.sign(estimates[0]) * estimates[1:] <= surely).mean() <= DOUBT)


def neighbour_lag(own: Floats, others: Floats, start: int, step: int, direction: Floats | None = None) -> float | None:
    """Return the steps by which a site lags its neighbours (neighbours, rows), if it does whatever the wind.

    Weather that travels reaches a site first in some winds and last in others. So the lag must have one sign against
    every neighbour in every sector of the `direction` in degrees, or, without one, on nearly every day.
    """
    reach, mine = min(LONGEST_SHIFT_HOURS * HOUR // step, len(own) // 4), _changes(own, 1)
    if reach < 2 or len(others) < 2:
        return None
    theirs = [_changes(other, 1) for other in others]
    curves = np.array([_cross_correlation(mine, other, reach) for other in theirs])
    close = np.flatnonzero(curves.max(axis=1) >= max(LEAST_CHANGE_CORRELATION, 6 / np.sqrt(len(own))))
    lags = _peaks(curves[close])
    if len(close) < 2 or (np.sign(lags[0]) * lags < LEAST_LAG_STEPS).any():
        return None
    lag = float(np.median(lags))
    nearby = _mean_of([theirs[k] / np.nanstd(theirs[k]) for k in close])
    if direction is None or (sectors := _sectors(direction)) is None:
        return (
            lag if _holds_daily(mine, nearby, lag, (start + step * np.arange(len(own))) // DAY - start // DAY) else None
        )
    by_sector = np.array([_cross_correlation(np.where(rows, mine, np.nan), nearby, reach) for rows in sectors])
    return lag if (np.sign(lag) * _peaks(by_sector) >= LEAST_LAG_STEPS).all() else None


def _mean_of(series: Sequence[Floats]) -> Floats:
    return _means(np.column_stack(series).ravel(), len(series))


def _sectors(direction: Floats) -> list[np.ndarray] | None:
    """Return the rows of each quadrant that the wind often comes from, or None if no two of them are opposite."""
    east, north = (np.nansum(part(np.radians(direction))) for part in (np.sin, np.cos))
    quadrant = (direction - np.degrees(np.arctan2(east, north)) + 180 / SECTORS) % 360 // (360 / SECTORS)
    common = [k for k in range(SECTORS) if (quadrant == k).mean() >= LEAST_SECTOR_SHARE]
    return [quadrant == k for k in common] if any(k + SECTORS // 2 in common for k in common) else None


def _holds_daily(mine: Floats, other: Floats, lag: float, day: Ints) -> bool:
    """Return whether on nearly every day the changes agree better at this lag than at the opposite one."""
    steps = int(np.sign(lag)) * max(round(abs(lag)), 1)
    gains = mine * (np.roll(other, steps) - np.roll(other, -steps))
    daily = np.bincount(day, np.nan_to_num(gains))
    return bool((days := np.count_nonzero(daily)) >= FEWEST_DAYS and (daily > 0).sum() >= LEAST_SHARE_OF_DAYS * days)


def _means(values: Floats, group: int) -> Floats:
    """Return the mean of each `group` rows, over those that have a value."""
    rows = values[: len(values) // group * group].reshape(-1, group)
    counts = np.isfinite(rows).sum(axis=1)
    return np.asarray(np.where(np.isfinite(rows), rows, 0).sum(axis=1) / np.where(counts, counts, np.nan))


def _ranks(values: Floats) -> Floats:
    return np.asarray(pd.Series(values).rank(pct=True))


def _anomalies(values: Floats, hour: Ints) -> Floats:
    """Remove the daily cycle. Its phase differs between a model's wind and the wind at the hub."""
    return np.asarray(values - pd.Series(values).groupby(hour).transform("mean"))


def _changes(values: Floats, over: int) -> Floats:
    """Return the changes over so many rows, clipped so that a few spikes cannot decide the lag."""
    changes = np.r_[np.full(over, np.nan), values[over:] - values[:-over]]
    sizes = np.abs(changes[np.isfinite(changes)])
    limit = np.quantile(sizes, 0.99) if len(sizes) else 0.0
    return np.asarray(np.clip(changes, -limit, limit))


def _centred(values: Floats) -> Floats:
    known = np.isfinite(values)
    return np.where(known, values - (values[known].mean() if known.any() else 0), 0)


def _cross_correlation(first: Floats, second: Floats, reach: int) -> Floats:
    """Return the correlation of first[t] and second[t - lag] for the lags from -reach to reach."""
    both = np.isfinite(first) & np.isfinite(second)
    left, right = _centred(first), _centred(second)
    norm = np.sqrt((left[both] @ left[both]) * (right[both] @ right[both]))
    # scipy.signal.correlate does the same, but importing it would slow `wpf inspect`.
    size = 1 << (len(left) + reach).bit_length()  # padded, so that no lag wraps round
    sums = np.fft.irfft(np.fft.rfft(left, size) * np.fft.rfft(right, size).conj(), size)
    return sums[np.arange(-reach, reach + 1)] / norm if norm > 0 else np.zeros(2 * reach + 1)


def _products_by_block(first: Floats, second: Floats, reach: int, size: int) -> Floats:
    """Return the sums of first[t] * second[t - lag] over each block of `size` rows, as (blocks, lags)."""
    spare = -len(first) % size
    left = np.pad(_centred(first), (0, spare)).reshape(-1, size)
    right = sliding_window_view(np.pad(_centred(second), (reach, reach + spare)), 2 * reach + 1)[:, ::-1]
    return np.asarray(np.einsum("br,brl->bl", left, right.reshape(*left.shape, -1)))


def _peaks(curves: Floats) -> Floats:
    """Return the lag of each curve's maximum, between the steps by a parabola. The middle column is lag zero."""
    best = curves.argmax(axis=1).clip(1, curves.shape[1] - 2)
    before, at, after = (curves[np.arange(len(curves)), best + side] for side in (-1, 0, 1))
    bend = before - 2 * at + after
    between = 0.5 * (before - after) / np.where(bend < 0, bend, -np.inf)
    return np.asarray(best + between.clip(-1, 1) - curves.shape[1] // 2)
