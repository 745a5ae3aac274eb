"""Monthly and yearly data, which has no step of a fixed length."""

import re

import numpy as np

from wpf_models.data.tables.table import Table, sample, words
from wpf_models.data.tables.vocabulary import TIME_PARTS, month_number
from wpf_models.data.times.dates import DAY
from wpf_models.errors import DataError

_YEAR, _MONTH = r"(?:19|20)\d\d", r"(?:0?[1-9]|1[0-2])"
_IN_FIGURES = re.compile(
    rf"{_YEAR} ?[-/M年년] ?{_MONTH}[月월]?|{_MONTH}[-/]{_YEAR}|\d\d\.{_YEAR}|{_YEAR}[- ]?Q[1-4]|Q[1-4][- /]{_YEAR}"
)
_IN_WORDS = re.compile(rf"([^\W\d_]{{3,}})[-/. ]*(?:{_YEAR}|\d\d)|{_YEAR}[-/. ]*([^\W\d_]{{3,}})")
_COMPACT = re.compile(rf"{_YEAR}(?:0[1-9]|1[0-2])")


def _unsupported(table: Table) -> DataError:
    return DataError(
        f"{table.name} has a value for each month, quarter or year. Monthly and coarser data is not supported, because "
        "its steps differ in length. Export the data by the week, the day or finer."
    )


def refuse_monthly_times(table: Table, times: np.ndarray) -> None:
    """`times` are sorted."""
    if len(times) > 2 and times[-1] - times[0] > 56 * DAY and not 0 < times[2] - times[1] < DAY:
        gaps = np.diff(times)
        gaps = gaps[gaps > 0]
        if np.mean(gaps >= 27 * DAY) > 0.9 and (np.round(gaps / DAY) % max(round(gaps.min() / DAY), 2)).any():
            raise _unsupported(table)


def refuse_monthly_column(table: Table, name: str) -> None:
    """Refuse cells such as 2024-01, Jan 2024 or 202401."""
    column = table.columns[name]
    cells = [] if column.dtype.kind == "M" else sample(column)
    # 200501 is also 1 May 2020, but days would not stop at 12.
    is_compact = all(map(_COMPACT.fullmatch, cells)) and len(set(cells)) > 12
    if is_compact or 2 * sum(map(_is_month, cells)) > len(cells) > 0:
        raise _unsupported(table)


def refuse_monthly_table(table: Table, names: list[str]) -> None:
    """For columns in which no date was found: months in one of them, a year and a month, or a column for each month."""
    for name in names:
        refuse_monthly_column(table, name)
    years = [name for name in names if TIME_PARTS["year"].fullmatch(words(name))]
    when = [table.columns[name] for name in names if name in years or TIME_PARTS["month"].fullmatch(words(name))]
    if years and 2 * len(set(zip(*when, strict=True))) > len(table.lines):
        raise _unsupported(table)


def _is_month(cell: str) -> bool:
    worded = _IN_WORDS.fullmatch(cell)
    return bool(_IN_FIGURES.fullmatch(cell) or (worded and month_number(worded[1] or worded[2])))
