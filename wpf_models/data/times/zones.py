"""From local clock times to UTC, across both clock changes."""

import datetime
import re
import zoneinfo

import numpy as np
import pandas as pd

from wpf_models.data.tables.table import Table, counted
from wpf_models.data.times.dates import DAY, HOUR, MINUTE, NAT, Stamps, show
from wpf_models.errors import DataError, SettingError, unknown

_MICROSECOND = datetime.timedelta(microseconds=1)
_YEARS = np.array(["1800", "2200"], dtype="M8[us]").view(np.int64)


def zone_name(text: str) -> str:
    """The zone's name as pandas takes it: "Europe/Paris", "UTC" or "UTC+01:00"."""
    text = text.strip()
    fixed = re.fullmatch(r"(?i)(?:utc|gmt)? ?([+-])(\d|[01]\d)(?::?([0-5]\d))?", text)
    if fixed:
        return offset_name(int(f"{fixed[1]}1") * (int(fixed[2]) * HOUR + int(fixed[3] or 0) * MINUTE))
    try:
        return "UTC" if text.upper() in ("UTC", "Z") else zoneinfo.ZoneInfo(text).key
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        zones = sorted(zoneinfo.available_timezones())
    for zone in zones:
        if zone.casefold() == text.casefold():
            return zone
    hint = unknown("--timezone", text, [zone for zone in zones if text.casefold() in zone.casefold()] or zones)
    raise SettingError(f"{hint.partition(' Choose from')[0]} Give a name such as Europe/Paris, or UTC+01:00.")


def offset_name(offset: int) -> str:
    return str(datetime.timezone(int(offset) * _MICROSECOND))


def standard_offset(zone: str | None) -> int:
    """The zone's distance from UTC outside summer time, in a fixed year so that every file gets the same."""
    offsets = [pd.Timestamp(2024, month, 15, tz=zone or "UTC").utcoffset() for month in (1, 7)]
    return int(min(offsets) // _MICROSECOND)


def own_zone(stamps: Stamps, rows: np.ndarray) -> str | None:
    """The zone that the times themselves state. Several offsets name no zone."""
    if stamps.zone or stamps.offset is None:
        return stamps.zone
    offsets = stamps.offset[rows]
    return offset_name(offsets[0]) if (offsets == offsets[0]).all() and abs(int(offsets[0])) < DAY else None


def check_years(table: Table, stamps: Stamps, rows: np.ndarray) -> None:
    if _YEARS[0] <= stamps.wall.min() and stamps.wall.max() < _YEARS[1]:
        return
    wall = stamps.wall[rows]
    wrong = rows[(wall < _YEARS[0]) | (wall >= _YEARS[1])]
    if len(wrong):
        raise DataError(
            f"The time {show(stamps.wall[wrong[0]])} on {table.where(wrong)} of {table.name} looks like a mistyped "
            "year. Mend or delete it."
        )


def to_utc(
    table: Table,
    stamps: Stamps,
    rows: np.ndarray,
    zone: str | None,
    label: str | None,
    notes: list[str],
    *,
    even: bool = True,
) -> np.ndarray:
    """The instants of `rows`, NAT for those that have none. Without offsets or `zone`, the times as they stand.

    `even` says that the rows are one series, which should come out evenly spaced.
    """
    wall = stamps.wall[rows]
    local = np.ones(len(rows), dtype=bool) if stamps.offset is None else stamps.offset[rows] == NAT
    times = wall if stamps.offset is None else wall - np.where(local, 0, stamps.offset[rows])
    if not local.any():
        return times
    if zone is None:
        if not local.all():
            raise DataError(
                f"Some times in {table.name} state their offset from UTC, but those on {table.where(rows[local])} do "
                "not. Give their zone with --timezone."
            )
        late = rows[:0] if stamps.midnight is None else rows[wall - stamps.midnight[rows] > DAY]
        if len(late):
            raise DataError(f"The day on {table.where(late)} of {table.name} has 25 hours. Give --timezone.")
        return times
    times = times.copy()
    times[local] = _localise(table, stamps, rows[local], zone, label, notes, even)
    return times


def _localise(
    table: Table, stamps: Stamps, rows: np.ndarray, zone: str, label: str | None, notes: list[str], even: bool
) -> np.ndarray:
    wall = stamps.wall[rows]
    season = np.zeros(len(rows), dtype=np.int64) if stamps.season is None else stamps.season[rows]
    best = _resolve(wall, zone, season)
    if even and np.ptp(wall - best[0]) != 0:
        # Around a clock change, files differ: the end of an interval may be on the clock of its start, and hours may
        # be counted from midnight. The right reading is the one that leaves the series even.
        readings = [best]
        if label == "end":
            times, skipped = _resolve(wall - 1, zone, season)
            readings.append((np.where(times == NAT, NAT, times + 1), skipped))
        if stamps.midnight is not None:
            starts = _instants(stamps.midnight[rows], zone, summer=True, nonexistent="shift_forward")
            readings.append((starts + wall - stamps.midnight[rows], np.zeros(len(rows), dtype=bool)))
        best = min(readings, key=lambda reading: _unevenness(reading[0]))
    times, skipped = best
    untold = (times == NAT) & ~skipped
    if skipped.any():
        notes.append(
            f"Dropped {counted(skipped.sum(), 'row')} at times that the clocks of {zone} skip "
            f"({table.where(rows[skipped])}). If the data keeps no summer time, give "
            f"--timezone {offset_name(standard_offset(zone))}."
        )
    if untold.any():
        notes.append(
            f"Dropped {counted(untold.sum(), 'row')} in the repeated autumn hour, whose order cannot be told "
            f"({table.where(rows[untold])})."
        )
    return times


def _instants(wall: np.ndarray, zone: str, *, summer: bool, nonexistent: str = "NaT") -> np.ndarray:
    index = pd.DatetimeIndex(wall.view("M8[us]"))
    return np.asarray(index.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent=nonexistent).asi8)


def _resolve(wall: np.ndarray, zone: str, season: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The instants, and which times do not exist. In the repeated hour, the order of the rows tells the two passes."""
    one, other = _instants(wall, zone, summer=True), _instants(wall, zone, summer=False)
    early, late = np.minimum(one, other), np.maximum(one, other)
    times = np.where((early == late) | (season > 0), early, np.where(season < 0, late, NAT))
    twice = np.flatnonzero((early != late) & (season == 0))
    moves = np.sign(np.diff(wall)) if len(twice) else wall[:0]
    forward, backward = np.count_nonzero(moves > 0), np.count_nonzero(moves < 0)
    if len(twice) and min(forward, backward) <= 0.25 * max(forward, backward):
        for spell in np.split(twice, np.flatnonzero(np.diff(twice) > 1) + 1):
            spell = spell if forward >= backward else spell[::-1]
            turns = np.flatnonzero(np.diff(wall[spell]) <= 0) + 1
            ends_here = not len(turns) and wall[spell[-1]] == wall.max() and wall[spell[0]] > wall.min()
            if (len(turns) == 1 and np.ptp(wall[spell]) < DAY) or (ends_here and np.ptp(wall[spell]) < DAY):
                turn = turns[0] if len(turns) else len(spell)
                times[spell] = np.r_[early[spell[:turn]], late[spell[turn:]]]
    return times, early == NAT


def shows_summer_time(wall: np.ndarray, zone: str) -> bool:
    """Whether the times skip or repeat an hour just where the clocks of `zone` do."""
    wall = wall[(wall >= _YEARS[0]) & (wall < _YEARS[1])]
    season = np.zeros(len(wall), dtype=np.int64)
    return min(_unevenness(_resolve(wall - end, zone, season)[0]) for end in (0, 1)) < _unevenness(wall)


def _unevenness(times: np.ndarray) -> int:
    steps = np.diff(np.sort(times[times != NAT]))
    usual = np.median(steps) if len(steps) else 0
    return int(np.count_nonzero(times == NAT) + np.count_nonzero(np.abs(steps - usual) > usual / 4))
