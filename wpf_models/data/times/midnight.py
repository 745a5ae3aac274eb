"""A 0:00 that closes its date. Taken at its word, it would put a value 24 hours early."""

from dataclasses import replace

import numpy as np

from wpf_models.data.tables.table import counted
from wpf_models.data.times.dates import DAY, NAT, Stamps

_HALF_DAY = DAY // 2
_ORDERED = 0.75


def close_days(stamps: Stamps) -> Stamps:
    """Move each midnight that the order of the rows puts at the end of its date."""
    if stamps.within(0, DAY):
        return stamps
    timed = np.flatnonzero(stamps.wall != NAT)
    # Sites that share a time count once.
    is_new = np.diff(stamps.wall[timed], prepend=NAT // 2) != 0
    times = stamps.wall[timed][is_new]
    is_midnight = times % DAY == 0
    if is_midnight.all() or not is_midnight.any():
        return stamps
    moves = np.diff(times[~is_midnight])
    if _is_last_of_the_clocks(times):
        closes = is_midnight
    elif np.count_nonzero(moves > 0) >= _ORDERED * len(moves):
        closes = _closing(times)
    elif np.count_nonzero(moves < 0) >= _ORDERED * len(moves):
        closes = _closing(times[::-1])[::-1]
    else:
        return stamps
    rows = timed[closes[np.cumsum(is_new) - 1]]
    if not len(rows):
        return stamps
    wall = stamps.wall.copy()
    wall[rows] += DAY
    note = f"Took 0:00 as the end of its date in {counted(len(rows), 'row')}, since it follows that date's other times."
    label = stamps.label or ("end" if (closes == is_midnight).all() else None)
    return replace(stamps, wall=wall, label=label, notes=(*stamps.notes, note))


def _is_last_of_the_clocks(times: np.ndarray) -> bool:
    """A wide table that was stacked column by column gives all the dates for each time of day in turn."""
    clocks = (times - 1) % DAY
    first = int(np.argmax(times % DAY == 0))
    return bool((np.diff(clocks) >= 0).all() and (np.diff(clocks) == 0).any() and times[first] < times[first - 1])


def _closing(times: np.ndarray) -> np.ndarray:
    """Which of `times`, oldest first, are closing midnights. The clear cases vote on the unclear ones."""
    is_midnight = times % DAY == 0
    gaps = np.diff(times)
    step = np.median(gaps[gaps > 0]) if (gaps > 0).any() else 0
    before, after = np.r_[0, -gaps], np.r_[gaps, 0]
    follows_evening = is_midnight & (before >= _HALF_DAY) & (before < DAY)
    closes = follows_evening | (is_midnight & (after == DAY + step) & (0 < step <= _HALF_DAY))
    opens = is_midnight & (((before < 0) & (before >= -_HALF_DAY)) | ((after > 0) & (after <= _HALF_DAY)))
    if np.count_nonzero(closes & ~opens) > np.count_nonzero(opens & ~closes):
        return np.asarray(is_midnight & (closes | ~opens))
    return np.asarray(follows_evening & ~opens)
