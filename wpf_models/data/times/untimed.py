"""Rows that have no times, and get them from --start and --step."""

from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from wpf_models.data.durations import parse_duration
from wpf_models.data.tables.table import Table, as_text, counted, distinct_texts, labels, matches
from wpf_models.data.tables.vocabulary import MISSING_WORDS
from wpf_models.data.times.dates import NAT, Stamps, parse_times
from wpf_models.data.times.grid import check_size, say
from wpf_models.errors import SettingError

_FIGURE = r"^[-+−(]?[.,]?\d"


def parse_start(text: str) -> pd.Timestamp:
    try:
        # Timestamp.fromisoformat drops the offset in pandas 3.0.
        return pd.Timestamp(datetime.fromisoformat(text.strip())).as_unit("us")
    except ValueError:
        raise SettingError(f"--start {text!r} is not one clear time. Write it as 2024-05-01T00:00.") from None


def number_rows(table: Table, start: str, step: str, zone: str | None, ids: list[str]) -> Stamps:
    """Each site's rows follow one another from `start`. Time runs evenly, whatever the clocks do."""
    first, length = parse_start(start), parse_duration(step).value // 1000
    if length < 1000:
        raise SettingError(f"--step {step} is too short. Give the time between rows, such as 10min or 1h.")
    if first.tz is None and zone is not None:
        first = first.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
        if pd.isna(first):
            raise SettingError(f"The clocks of {zone} skip or repeat --start {start}. Add its offset, such as +01:00.")
    stamps = parse_times(pd.Series([first]), "--start", None, None)
    rows, empty = _steps(table)
    sites = distinct_texts(labels(table, ids).take(rows))[0] if ids else np.zeros(len(rows), dtype=np.int64)
    places = pd.Series(sites).groupby(sites).cumcount().to_numpy()
    origin = int(stamps.wall[0])
    if origin + int(places.max(initial=0)) * length > 2**62:
        raise SettingError(f"--step {step} is too long for {counted(len(rows), 'row')}. Give the time between rows.")
    check_size(table.name, origin, origin + int(places.max(initial=0)) * length, length, 1)
    wall = np.full(len(table.lines), NAT)
    wall[rows] = origin + places * length
    notes = [f"Gave the rows times from {start.strip()} on, {say(length)} apart."]
    if len(empty):
        notes.append(f"Counted {counted(len(empty), 'empty row')} as missing steps ({table.where(empty)}).")
    offset = None if stamps.offset is None else np.zeros(len(wall), dtype=np.int64)
    return Stamps(wall=wall, offset=offset, zone=stamps.zone, notes=tuple(notes))


def _steps(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """The rows that stand for a step, and the empty ones among them. Remarks and totals stand for none."""
    texts = [as_text(column) for column in table.columns.values()]
    is_empty = np.all([matches(cells, "^$") for cells in texts], axis=0)
    is_remark = matches(texts[0], "^#(?:[^A-Z]|$)")
    is_header = [np.asarray(pc.equal(cells, name)) for name, cells in zip(table.columns, texts, strict=True)]
    is_remark = is_remark | np.all(is_header, axis=0)
    is_figure = matches(texts[0], _FIGURE)
    if 2 * is_figure.sum() > np.count_nonzero(~is_empty & ~is_remark):
        # Among the numbers, a word such as "Bad" is a measurement that failed. Below them it begins a footer.
        below = np.flatnonzero(is_figure)[-1] + 1
        is_remark[below:] |= np.array(
            [cell.casefold() not in MISSING_WORDS for cell in texts[0][below:].to_pylist()], bool
        )
    rows = np.flatnonzero(~is_remark)
    rows = rows[rows <= np.flatnonzero(~is_empty & ~is_remark).max(initial=-1)]
    if len(rows) > 2 and is_empty[rows[1::2]].all():  # double spacing
        rows = rows[::2]
    return rows, rows[is_empty[rows]]
