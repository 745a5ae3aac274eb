"""Finding the columns that hold the time, and putting them together."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wpf_models.data.tables import vocabulary
from wpf_models.data.tables.table import Table, as_text, counted, fold, listing, matches, spread, words
from wpf_models.data.times.dates import DAY, HOUR, MINUTE, NAT, SECOND, Stamps, add_clocks, interval_starts, parse_times
from wpf_models.errors import DataError

_CLOCK = r"^\d{1,2}[:h]\d\d"
_PERIODS_A_DAY = {25: HOUR, 50: 30 * MINUTE, 100: 15 * MINUTE, 150: 10 * MINUTE, 300: 5 * MINUTE}
_LONGEST_FOOTER = 50


def find_time(table: Table, skip: list[str], notes: list[str]) -> list[str]:
    """The column or columns that hold the time. None of `skip` does."""
    names = [name for name in table.columns if name not in skip]
    typed = [name for name in names if table.columns[name].dtype.kind == "M"]
    untyped = [name for name in names if name not in typed and (not typed or table.columns[name].dtype.kind == "O")]
    samples = {name: _sample(table.columns[name]) for name in untyped}
    dated = typed + [name for name in untyped if _mostly(samples[name], vocabulary.looks_like_date)]
    parts = [] if typed else _part_columns(samples)
    if not dated or (not typed and all(len(set(samples[name])) == 1 for name in dated)):
        numbered = [name for name in untyped if name not in dated and _counts_time(name, samples[name], bool(parts))]
        dated += [name for name in numbered if vocabulary.TIME_NAME.search(words(name))] or (
            [] if dated else numbered[:1]
        )
    if not dated or (parts and all(table.columns[name].nunique() == 1 for name in dated) and len(table.lines) > 300):
        if parts:
            return parts
        raise DataError(
            f"Found no time in {table.name}, whose columns are {listing(list(table.columns))}. "
            "Name the column with --time (several with commas), and if need be give --date-format."
        )
    chosen = dated[0] if len(dated) == 1 else _best_time(table, dated)
    if len(dated) > 1:
        others = listing([name for name in dated if name != chosen], "or")
        notes.append(f"Took the time from {chosen!r}, not from {others}. To change that, give --time.")
    column = table.columns[chosen]
    if not _dates_only(column):
        return [chosen]
    after = names[names.index(chosen) + 1 :] + names[: names.index(chosen)][::-1]
    return [chosen, *_clock_columns(table, [name for name in after if name not in dated], column.duplicated().any())]


def read_time(table: Table, names: list[str], date_format: str | None, like: Mapping[str, Any]) -> Stamps:
    """The times in the columns `names`: one column, a date and a clock, or the year, month, day and so on."""
    columns = [table.columns[name] for name in names]
    if len(names) > 1 and date_format and re.search("%[HI]", date_format) and columns[0].dtype.kind != "M":
        joined = pc.binary_join_element_wise(*(as_text(column).cast(pa.string()) for column in columns), " ")
        stamps = parse_times(joined.to_pandas(), names[0], date_format, None)
        if np.mean(stamps.wall != NAT) > 0.99:
            return _with_named_zone(table, names, stamps)
    if len(names) > 2 and _mostly(_sample(columns[0]), re.compile(r"\d\d|\d{4}").fullmatch):
        dated = 2 if vocabulary.TIME_PARTS["yearday"].fullmatch(words(names[1])) else 3
        stamps = Stamps(wall=_days_from_parts(columns[:dated]))
    else:
        dated = 1
        stamps = parse_times(columns[0], names[0], date_format, like.get("date_order"))
    if len(names) > dated:
        timed = _add_clock(stamps.wall, names[dated:], columns[dated:], like.get("period"))
        stamps = replace(timed, order=stamps.order, reading=stamps.reading)
        if timed.offset is None and dated == 1 and getattr(columns[0].dtype, "tz", None):
            raise DataError(f"{names[0]!r} holds whole times with a zone. Give it alone with --time.")
    return _with_named_zone(table, names, stamps)


def timed_rows(table: Table, names: list[str], stamps: Stamps, notes: list[str]) -> np.ndarray:
    """The rows that have a time. A few others are dropped and reported; many mean that the times were misread."""
    rows = np.flatnonzero(stamps.wall != NAT)
    if len(rows) == len(stamps.wall):
        return rows
    others = np.flatnonzero(stamps.wall == NAT)
    filled = np.sum([~matches(as_text(column.iloc[others]), "^$") for column in table.columns.values()], axis=0)
    others = others[filled > 0]
    cells = as_text(table.columns[names[0]].iloc[others])
    faulty = matches(cells, r"^\W?\d") | np.array(list(map(vocabulary.looks_like_date, cells.to_pylist())), dtype=bool)
    # Values with no time beside them, as under merged cells, are no footer.
    faulty |= matches(cells, "^$") & (filled[filled > 0] > 1) & (others < rows.max(initial=0))
    if not len(rows) or faulty.sum() > max(2, 0.01 * len(rows)) or len(others) > len(rows) + _LONGEST_FOOTER:
        row = others[faulty.argmax()] if len(others) else 0
        written = " ".join(table.cell(name, row) for name in names)
        raise DataError(
            f"Cannot read the time {written!r} in {listing(names)} on {table.where([row])} of {table.name}, nor "
            f"{counted(max(len(others) - 1, 0), 'other')}. Mend the times, or give --time or --date-format."
        )
    if len(others):
        first = next(filter(None, (table.cell(name, others[0]) for name in [*names, *table.columns])), "")
        notes.append(
            f"Dropped {counted(len(others), 'row')} without a time, such as {first!r} ({table.where(others)})."
        )
    return rows


def stated_label(table: Table, names: list[str], stamps: Stamps) -> str | None:
    """Which end of its interval a time names, if the file says."""
    said = " ".join(words(name) for name in names)
    remark = re.search(r"(?i)time ?stamps?\b[^\n.]{0,40}?\b(begin|start|end)", table.preamble)
    if stamps.label:
        return stamps.label
    if bool(vocabulary.END_NAME.search(said)) != bool(vocabulary.START_NAME.search(said)):
        return "end" if vocabulary.END_NAME.search(said) else "start"
    return None if remark is None else "end" if remark[1].lower() == "end" else "start"


def _sample(column: pd.Series) -> list[str]:
    return [cell for cell in as_text(spread(column, 30)).to_pylist() if cell]


def _mostly(cells: list[str], holds: Any) -> bool:
    return 2 * sum(bool(holds(cell)) for cell in cells) > len(cells)


def _numbers(column: pd.Series) -> np.ndarray:
    cells = as_text(column)
    plain = pc.if_else(matches(cells, r"^\d+(\.\d*)?$"), cells, None)
    return np.asarray(plain.cast(pa.float64()).to_numpy(zero_copy_only=False))


def _counts_time(name: str, cells: list[str], has_parts: bool) -> bool:
    """Whether numbers are times. Without a name that says so, they must advance evenly."""
    if not _mostly(cells, re.compile(r"\d{5,19}(?:[.,]\d+)?|\d\.\d+[eE]\+?\d+").fullmatch):
        return False
    try:
        wall = parse_times(pd.Series(cells, dtype="str"), name, None, "ymd").wall
    except DataError:
        return False
    if np.mean(wall != NAT) < 0.8:
        return False
    if vocabulary.TIME_NAME.search(words(name)):
        return True
    steps = np.diff(np.unique(wall[:30])) // MINUTE
    is_site = vocabulary.COUNTER_NAME.fullmatch(words(name))
    return not has_parts and not is_site and len(steps) > 0 and np.mean(np.abs(steps - np.median(steps)) <= 1) > 0.6


def _part_columns(samples: dict[str, list[str]]) -> list[str]:
    """Year, month, day and clock columns: by name, or in a file without names by their values."""
    found: dict[str, str] = {}
    for part, pattern in vocabulary.TIME_PARTS.items():
        named = (name for name in samples if pattern.fullmatch(words(re.sub(r" \(column \d+\)", "", name))))
        if name := next((name for name in named if name not in found.values()), None):
            found[part] = name
    clock = [part for part in ("hour", "minute", "second") if part in found and "hour" in found]
    for date in (["year", "month", "day"], ["year", "yearday"]):
        if all(part in found for part in date):
            periods = [name for name in samples if vocabulary.PERIOD_NAME.fullmatch(words(name)) and not clock]
            return [found[part] for part in date + clock] + periods[:1]
    names = [name for name in samples if re.fullmatch(r"column \d+", name)]
    shapes = (r"(19|20)\d\d", r"0?\d|1[0-2]", r"[0-2]?\d|3[01]", r"[01]?\d|2[0-4]", r"0?[05]|[1-5][05]")
    for first in range(len(names)):
        fits = [
            bool(samples[name]) and all(re.fullmatch(shape, cell) for cell in samples[name][:-1] or samples[name])
            for shape, name in zip(shapes, names[first:-1], strict=False)
        ]
        if (count := [*fits, False].index(False)) >= 3:
            return names[first : first + count]
    return []


def _best_time(table: Table, dated: list[str]) -> str:
    """Of several time columns: one that moves with the rows, starts the interval and states its zone."""
    distinct = {name: table.columns[name].iloc[:5000].nunique() for name in dated}

    def rank(name: str) -> tuple[bool, ...]:
        column, said = table.columns[name], words(name)
        zoned = getattr(column.dtype, "tz", None) or re.search(r"(?:Z|:\d\d[+-]\d\d:?\d\d)$", table.cell(name, 0))
        return (
            bool(vocabulary.SIDE_TIME_NAME.search(said)),
            distinct[name] < 0.9 * max(distinct.values()),
            bool(vocabulary.END_NAME.search(said)),
            not (zoned or vocabulary.UTC_NAME.search(said)),
        )

    return min(dated, key=rank)


def _dates_only(column: pd.Series) -> bool:
    if column.dtype.kind == "M":
        index = pd.DatetimeIndex(column)
        return index.tz is None and not (index.as_unit("us").asi8[index.notna()] % DAY).any()
    midnight = re.compile(r"[ T]0?0:00(?::00(?:\.0+)?)?$")
    has_clock = re.compile(r"\d:\d\d|\d{9}|^\d{5,6}[.,]\d*[1-9]|[-./]\d+[-./]\d+[ T_]+\d|\d{8}[ T_]\d")
    return not any(has_clock.search(midnight.sub("", cell)) for cell in _sample(column))


def _clock_columns(table: Table, names: list[str], dates_repeat: bool) -> list[str]:
    """The columns beside a date that give the time of day."""
    samples = {name: _sample(table.columns[name]) for name in names}
    clocks = [name for name in names if _mostly(samples[name], re.compile(_CLOCK + r"|0 days \d").match)]
    if clocks:
        return [min(clocks, key=lambda name: bool(vocabulary.END_NAME.search(words(name))))]
    whole = [
        name
        for name in names
        if _mostly(samples[name], re.compile(r"\d{1,6}|0?[.,]\d+|\d\d?\.\d+|\d+ ?- ?\d+").fullmatch)
    ]
    hours = [name for name in whole if vocabulary.CLOCK_NAME.search(words(name)) or words(name) == "h"]
    periods = [name for name in whole if vocabulary.PERIOD_NAME.search(words(name))]
    unnamed = [name for name in whole[:1] if name == names[0] and name.startswith("column ") and len(names) > 1]
    if not dates_repeat and len(table.lines) > 2:
        return []
    minutes = [name for name in whole if vocabulary.TIME_PARTS["minute"].fullmatch(words(name))]
    return hours[:1] + minutes[:1] if hours else (periods or unnamed)[:1]


def _days_from_parts(columns: list[pd.Series]) -> np.ndarray:
    year, *rest = map(_numbers, columns)
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    if len(rest) == 2 and np.isnan(rest[0]).all():
        rest[0] = columns[1].map(lambda cell: vocabulary.month_number(str(cell).strip())).to_numpy(dtype=np.float64)
    month, day = rest if len(rest) == 2 else (np.ones(len(year)), rest[0])
    good = (year < 10000) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 366)
    months = np.where(good, (year - 1970) * 12 + month - 1, 0).astype(np.int64).view("M8[M]")
    days = months.astype("M8[D]") + np.where(good, day - 1, 0).astype(np.int64)
    unit = "M8[M]" if len(rest) == 2 else "M8[Y]"
    return np.where(good & (days.astype(unit) == months.astype(unit)), days.view(np.int64) * DAY, NAT)


def _add_clock(days: np.ndarray, names: list[str], columns: list[pd.Series], period: int | None) -> Stamps:
    cells, is_interval = interval_starts(pc.replace_substring(as_text(columns[0]), "0 days ", ""))
    if matches(cells[:200], _CLOCK).any():
        stamps = add_clocks(days, cells)
        return replace(stamps, label="start" if is_interval else stamps.label, midnight=days)
    is_interval = bool(matches(cells[:200], r"^\d+ ?- ?\d+$").any())
    count = _numbers(pc.replace_substring(pc.replace_substring_regex(cells, " ?-.*", ""), ",", ".").to_pandas())
    low, high = (np.nanmin(count), np.nanmax(count)) if np.isfinite(count).any() else (0, 0)
    known = count[np.isfinite(count)]
    is_period = bool(vocabulary.PERIOD_NAME.search(words(names[0]))) and not vocabulary.CLOCK_NAME.search(
        words(names[0])
    )
    if is_period:
        period = period or next((length for most, length in _PERIODS_A_DAY.items() if 0.9 * most <= high <= most), None)
        if period is None:
            raise DataError(f"Cannot tell how long the periods in {names[0]!r} are. Give at least one whole day.")
        since = count * period
    elif high > 25 and (known % 100 < 60).all():
        digits = count if high > 2400 else count * 100
        since = digits // 10000 * HOUR + digits // 100 % 100 * MINUTE + digits % 100 * SECOND
    else:
        since = count * (DAY if high <= 1 and (known % 1).any() else HOUR)
    for column, unit in zip(columns[1:], (MINUTE, SECOND), strict=False):
        since = since + _numbers(column) * unit
    counts_from_one = low >= 1 and (is_period or np.nanmax(since, initial=0) >= DAY)
    if counts_from_one and len(columns) > 1 and not (_numbers(columns[1]) == 60).any() and np.nanmax(since) > DAY:
        since, counts_from_one = since - HOUR, False  # Hour 1, minute 10 is ten past midnight.
    good = (days != NAT) & (since <= DAY + HOUR)
    return Stamps(
        wall=np.where(good, days + np.round(np.where(good, since, 0) / SECOND).astype(np.int64) * SECOND, NAT),
        midnight=days,
        label="start" if is_interval else "end" if counts_from_one else None,
        period=period if is_period else None,
    )


def _with_named_zone(table: Table, names: list[str], stamps: Stamps) -> Stamps:
    """Heed a name or unit such as "Time (UTC+1)"."""
    said = " ".join(f"{re.sub(r'(?<=[a-z])(?=UTC|Utc|GMT)', ' ', name)} {table.units.get(name, '')}" for name in names)
    found = vocabulary.UTC_NAME.search(fold(said))
    if found is None or stamps.offset is not None:
        return stamps
    offset = int(f"{found[1] or ''}1") * (int(found[2] or 0) * HOUR + int(found[3] or 0) * MINUTE)
    return replace(stamps, offset=np.full(len(stamps.wall), offset))
