"""Dates whose day and month a spreadsheet has swapped wherever it could: on days 1 to 12."""

from dataclasses import replace

import numpy as np

from wpf_models.data.tables.table import counted
from wpf_models.data.times.dates import DAY, NAT, Stamps, show
from wpf_models.errors import DataError

_LEAP = 20  # days; a swap moves a date by 27 or more
_CLEAR = 3  # leaps that cannot be chance


def mend_swaps(stamps: Stamps, name: str, *, has_format: bool, was_swapped: bool) -> Stamps:
    """Swap the dates back where the order of the rows proves it, and refuse where it only hints at it."""
    expected = stamps.mixed or (was_swapped and stamps.order)
    if stamps.offset is not None or (not expected and stamps.within(_LEAP * DAY, _LEAP * DAY)):
        return stamps
    timed = np.flatnonzero(stamps.wall != NAT)
    dates = (stamps.wall if stamps.day is None else stamps.day)[timed] // DAY
    is_new = np.diff(dates, prepend=NAT // 2) != 0
    written = dates[is_new]
    mended, is_late = _swapped(written)
    if (mended == written).all():
        return stamps
    healed, broken, is_ordered = _evidence(written, mended)
    if is_ordered and healed and not broken and (is_late.any() or was_swapped):
        shift = np.zeros(len(stamps.wall), dtype=np.int64)
        shift[timed] = (mended - written)[np.cumsum(is_new) - 1] * DAY
        first = int(np.argmax(mended != written))
        note = (
            f"The order of the rows shows that day and month are swapped on days 1 to 12 in {name!r}, as a spreadsheet "
            f"does. Swapped them back in {counted(np.count_nonzero(shift), 'row')}, first from "
            f"{_date(written[first])} to {_date(mended[first])}."
        )
        return replace(stamps, wall=stamps.wall + shift, day=None, swapped=True, notes=(*stamps.notes, note))
    is_right_as_written = is_ordered and broken and not healed
    cause = None
    if stamps.mixed:
        cause = f"it mixes dates such as {stamps.mixed}"
    elif expected:
        cause = "the first data had them so"
    elif is_late.any() and is_ordered and healed >= _CLEAR:
        cause = "some dates follow on only when swapped, and others only as written"
    elif is_late.any() and not has_format and _scattered(written, mended):
        cause = "its dates lie scattered over the year, and close up when swapped"
    if cause is not None and not is_right_as_written:
        raise DataError(
            f"A spreadsheet has probably swapped day and month in some dates of {name!r}: {cause}. The order of the "
            "rows cannot settle it. Use the file as it was first exported, or write the dates as 2024-01-31."
            + (" If they are right as they stand, give --date-format." if "scattered" in cause else "")
        )
    if stamps.order and not has_format:
        _refuse_lone_swap(name, written, mended)
    return stamps


def _date(day: int) -> str:
    return show(day * DAY)[:10]


def _swapped(dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The dates with day and month exchanged where that is possible, and where it is not."""
    months = dates.view("M8[D]").astype("M8[M]")
    day, month = dates - months.astype("M8[D]").view(np.int64), months.view(np.int64) % 12
    other = (months + (day - month)).astype("M8[D]").view(np.int64) + month
    return np.where(day < 12, other, dates), day >= 12


def _evidence(written: np.ndarray, mended: np.ndarray) -> tuple[int, int, bool]:
    """How many leaps between neighbouring dates the swap closes and opens, and whether the rows have an order."""
    before, after = np.abs(np.diff(written)), np.abs(np.diff(mended))
    near = np.minimum(before, after)
    usual = np.median(near[near <= _LEAP]) if (near <= _LEAP).any() else 0
    healed = np.count_nonzero((before > _LEAP) & (after <= usual))
    broken = np.count_nonzero((after > _LEAP) & (before <= usual))
    return int(healed), int(broken), bool(2 * np.count_nonzero(near <= min(usual, 7)) >= len(near))


def _refuse_lone_swap(name: str, written: np.ndarray, mended: np.ndarray) -> None:
    """Refuse a date far from all others that would adjoin them if swapped, as when one daily file has another order."""
    dates = np.unique(written)
    gaps = np.diff(dates, prepend=NAT // 2, append=-(NAT // 2))
    nearest = np.minimum(gaps[:-1], gaps[1:])
    adjoining = np.setdiff1d(np.r_[dates[nearest == 1] - 1, dates[nearest == 1] + 1], dates)
    if not (stray := np.isin(written, dates[nearest > _LEAP]) & np.isin(mended, adjoining)).any():
        return
    raise DataError(
        f"Day and month seem to be swapped in {name!r}: {_date(written[stray][0])} lies far from all others, and "
        f"{_date(mended[stray][0])} would follow on. Write the dates in one order, or as 2024-01-31. If they are right "
        "as they stand, give --date-format."
    )


def _scattered(written: np.ndarray, mended: np.ndarray) -> bool:
    """For rows that were shuffled, or sorted after the swap."""
    before, after = (np.count_nonzero(np.diff(np.unique(dates)) > _LEAP) for dates in (written, mended))
    return bool(before >= after + _CLEAR and before > 2 * after)
