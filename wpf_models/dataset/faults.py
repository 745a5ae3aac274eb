"""Spells in which the target says little of the wind: frozen values, outages and curtailment."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from wpf_models.arrays import Floats, Ints, Mask
from wpf_models.data.quality import runs_of

FAULTS = ("frozen", "outages", "curtailment")
IDLE = 0.01  # share of the size below which a plant stands still
LEAST_CLOSENESS = 0.7  # the rank correlation of a wind speed with the target
BINS, PASSES = 20, 3
STILL_LOW = 0.7  # share of the curve
FAR = 3.0  # robust standard deviations under the curve


def _marked(found: Ints, length: int) -> Mask:
    change = np.zeros(length + 1, int)
    change[found[:, 0]] += 1
    change[found[:, 1]] -= 1
    return np.cumsum(change[:-1]) > 0


def _curve(power: Floats, winds: Sequence[Floats]) -> tuple[Floats, Floats] | None:
    """What the closest wind speed leads one to expect, and the usual distance from that. Medians ignore the faults."""

    def closeness(wind: Floats) -> float:
        both = np.flatnonzero(np.isfinite(wind + power))[:: 1 + len(power) // 20_000]
        usable = len(both) >= 10 * BINS and np.ptp(wind[both]) > 0 and np.ptp(power[both]) > 0
        # Spearman's, without the second that importing scipy.stats would add to every search.
        return float(np.corrcoef([pd.Series(each[both]).rank() for each in (wind, power)])[0, 1]) if usable else 0.0

    wind = max(winds, key=closeness, default=None)
    if wind is None or closeness(wind) < LEAST_CLOSENESS:
        return None
    sound = np.isfinite(wind + power)
    for _ in range(PASSES):  # each without what lay far under the last one's curve
        rows = np.flatnonzero(sound)
        bins = np.array_split(rows[np.argsort(wind[rows], kind="stable")], BINS)
        knots, heights = (np.array([np.median(values[each]) for each in bins]) for values in (wind, power))
        expected = np.interp(wind, knots, heights)
        usual = np.interp(wind, knots, [1.48 * np.median(np.abs(power - expected)[each]) for each in bins])
        sound &= expected - power <= FAR * usual
    return expected, usual


def find_faults(power: Floats, winds: Sequence[Floats], step_seconds: float) -> dict[str, Mask]:
    """`winds` are columns among which one may be the wind speed. Without one, only a long standstill is an outage."""
    size, length = float(np.nanquantile(power, 0.99)), len(power)

    def steps(hours: float, fewest: int) -> int:
        return max(math.ceil(hours * 3600 / step_seconds), fewest)

    idle = power <= IDLE * size
    # A calm, and full output, are level by nature.
    same = (power[1:] == power[:-1]) & ~idle[1:] & (power[1:] < 0.97 * size)
    frozen = _marked(runs_of(same, steps(3, 6) - 1) + np.array([0, 1]), length)
    outages, curtailed = _marked(runs_of(idle, steps(72, 6)), length), np.zeros(length, bool)
    if (curve := _curve(power, winds)) is not None:
        expected, usual = curve
        short = expected - power > np.maximum(FAR * usual, 0.1 * size)
        outages |= _marked(runs_of(short & idle, steps(1, 2)), length)
        # In light wind a curtailment does not stand out, so a spell goes on while the power stays low.
        clear = np.r_[0, np.cumsum(_marked(runs_of(short & ~idle, steps(1, 3)), length))]
        low = runs_of(short | (power < STILL_LOW * expected))
        curtailed = _marked(low[clear[low[:, 1]] > clear[low[:, 0]]], length) & ~frozen & ~outages
    return dict(zip(FAULTS, (frozen, outages & (size > 0), curtailed), strict=True))
