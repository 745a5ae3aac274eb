"""Making one table of a workbook's sheets."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wpf_models.data.tables.joining import stack_columns
from wpf_models.data.tables.table import Table, as_text, counted, fold, listing, sample, words
from wpf_models.data.tables.vocabulary import SITE_NAME, looks_like_date, looks_like_number

_SHARED_COLUMNS = 0.5
_SHARED_DATES = 0.5


def join_sheets(tables: dict[str, Table], sizes: dict[str, int], wanted: Sequence[str]) -> Table:
    """The largest table with the `wanted` columns, and all that continue it. `sizes` counts every sheet's rows."""
    best = max(tables.values(), key=lambda one: (sum(one.find(own) is not None for own in wanted), len(one.lines)))
    parts = {title: table for title, table in tables.items() if table is best or _belongs(table, best, wanted)}
    if len(parts) > 1:
        _join(best, parts)
    if others := [title for title, size in sizes.items() if size and title not in parts]:
        rows = counted(sum(sizes[title] for title in others), "row")
        best.notes.append(
            f"Read the sheet {listing(list(parts))} and not {listing(others, 'or', len(others))} ({rows}), which "
            "cannot be joined to it. To read another sheet, name its column with --target, or save it on its own."
        )
    return best


def _belongs(table: Table, best: Table, wanted: Sequence[str]) -> bool:
    """Sheets with other columns belong if they bring other dates or sites. One that does not is a summary or a copy."""
    ours, theirs = ({fold(name): column for name, column in one.columns.items()} for one in (best, table))
    if ours.keys() == theirs.keys():
        return True
    shared = [name for name in ours if name in theirs]
    if len(shared) < max(2, _SHARED_COLUMNS * min(len(ours), len(theirs))):
        return False
    if any(best.find(name) and not table.find(name) for name in wanted):
        return False
    dated = next((name for name in shared if any(map(looks_like_date, sample(ours[name])[:5]))), None)
    if dated is None or "sheet" in map(fold, wanted):
        return len(shared) > _SHARED_COLUMNS * max(len(ours), len(theirs))
    asked = [name for name in shared if name in map(fold, wanted) and _holds_words(ours[name])]
    keys = [dated, *asked, *(name for name in shared if SITE_NAME.search(words(name)))]
    one, other = (
        set(zip(*(as_text(columns[key]).to_pylist() for key in keys), strict=True)) for columns in (ours, theirs)
    )
    return len(one & other) <= _SHARED_DATES * min(len(one), len(other))


def _holds_words(column: pd.Series) -> bool:
    return not any(map(looks_like_number, sample(column)))


def _join(best: Table, parts: dict[str, Table]) -> None:
    columns, partial = stack_columns(best.name, list(parts.values()))
    spelt = {fold(name): name for name in best.columns}
    columns = {
        name if name in best.columns else spelt.get(fold(name), name): column for name, column in columns.items()
    }
    best.notes.append(f"Joined the sheets {listing(list(parts))}, which the column 'sheet' tells apart.")
    if partial:
        best.notes.append(f"Only some of the sheets have {listing(list(partial))}.")
    best.columns = {name: columns[name] for name in [*best.columns, *columns]}
    best.columns.setdefault("sheet", pd.Series(np.repeat(list(parts), [len(part.lines) for part in parts.values()])))
    best.lines = np.concatenate([part.lines for part in parts.values()])
