"""Finding the header and the first data row among titles, comments and units."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from wpf_models.data.tables.table import fold, words
from wpf_models.data.tables.vocabulary import TIME_NAME, UNIT, looks_like_date, looks_like_number
from wpf_models.errors import DataError

HEAD_ROWS = 2000
_LONGEST_METADATA_RUN = 20


@dataclass(frozen=True)
class Layout:
    """`start` and `header` index the rows; `used` is the width of the data without its empty last columns."""

    start: int
    header: int | None
    used: int


def find_layout(rows: Sequence[Sequence[str]], wanted: Sequence[str], name: str) -> Layout:
    """Learn from the last of `rows` what a data row looks like, and find the first. `wanted` names known columns."""
    shapes = _Shapes(rows)
    body = _typical_shapes(shapes)
    if not body:
        raise DataError(f"{name} has no data rows. It needs a row for each time, with the time and a number.")
    width = max(map(len, body))
    body = [shape.ljust(width) for shape in body]
    dated = [at for at in range(width) if 2 * sum(shape[at] == "d" for shape in body) > len(body)]
    numeric = [at for at in range(width) if 2 * sum(shape[at] == "n" for shape in body) > len(body)]
    used = Counter(len(shape.rstrip()) for shape in body).most_common(1)[0][0]

    def is_data(row: int) -> bool:
        shape = shapes[row].ljust(width)
        if dated:
            return shape[dated[0]] == "d"
        filled = [shape[at] for at in numeric if shape[at] != " "]
        return bool(filled) and shape[numeric[0]] == "n" and 2 * filled.count("n") > len(filled)

    def is_header(row: int) -> bool:
        shape = shapes[row].ljust(width)
        named = [shape[at] != " " for at in dated + numeric]
        wide = 2 * sum(named) > len(named) or (bool(numeric) and all(shape[at] == "w" for at in numeric))
        # One name may stand over both a date and its clock.
        wide = wide or (1 < shape.count("w") == used - 1 and _names_time(rows[row]))
        return wide and "w" in shape and not is_data(row)

    filled = [row for row in range(len(rows)) if any(rows[row])]
    data_rows = (row for row in filled if is_data(row))
    start = next(data_rows, None)
    if start is None:
        raise DataError(f"{name} has no data rows. It needs a row for each time, with the time and a number.")
    # A line such as "Exported,2024-05-01" passes for data, until a header that has not been seen yet follows it.
    seen = 0
    for row in filled[filled.index(start) :]:
        seen += is_data(row)
        if seen > _LONGEST_METADATA_RUN:
            break
        if is_header(row) and rows[row] not in rows[:start] and _names_time(rows[row]):
            following = next((later for later in filled if later > row and is_data(later)), None)
            if following is not None and row > start:
                start, seen = following, 0
    candidates = [row for row in filled if row < start and is_header(row)][-12:]
    header = max(candidates, key=lambda row: (_header_score(rows[row], wanted), row), default=None)
    return Layout(start, header, used)


def name_columns(rows: Sequence[Sequence[str]], layout: Layout, width: int) -> tuple[list[str], list[str]]:
    """A distinct name and a unit for each column."""

    def cells(row: int) -> list[str]:
        return [*rows[row], *[""] * width][:width]

    if layout.header is None:
        return [f"column {at + 1}" for at in range(width)], [""] * width
    names = cells(layout.header)
    names[0] = names[0].lstrip("#%/! ") if re.match(r"#|% |//|!", names[0]) else names[0]
    below = [cells(row) for row in range(layout.header + 1, layout.start) if any(rows[row])]
    above = cells(layout.header - 1) if layout.header else [""] * width
    units = next((row for row in below if any(UNIT.fullmatch(fold(cell)) for cell in row)), [""] * width)
    if _repeats(names):
        groups = list(above)
        for at in range(1, width):
            groups[at] = groups[at] or groups[at - 1]
        repeated = _repeats(names)
        for first, second in [(groups, names), *((names, row) for row in below)]:
            joined = [
                f"{one} {other}".strip() if own in repeated else own
                for one, other, own in zip(first, second, names, strict=True)
            ]
            if not _repeats(joined):
                names = joined
                break
    for row in [*below, above] if sum(map(bool, above)) > 1 else below:
        names = [own or other for own, other in zip(names, row, strict=True)]
    return make_distinct(names), units


def make_distinct(names: Sequence[str]) -> list[str]:
    """Number the unnamed columns, and those that share a name: neither of those is *the* column of that name."""
    names = [name or f"column {at + 1}" for at, name in enumerate(names)]
    repeated = _repeats(names)
    return [f"{name} (column {at + 1})" if name in repeated else name for at, name in enumerate(names)]


def describe_layout(rows: Sequence[Sequence[str]], layout: Layout, place: str) -> list[str]:
    if layout.header is None:
        skipped = f" above {place} {layout.start + 1}" if any(map(any, rows[: layout.start])) else ""
        return [f"Found no header{skipped}, so the columns are called 'column 1', 'column 2' and so on."]
    if sum(map(any, rows[: layout.start])) > 1:
        return [f"Took the names from {place} {layout.header + 1} and the data from {place} {layout.start + 1} on."]
    return []


class _Shapes:
    """A letter for each cell of a row (date, number, word, or a blank), worked out when first needed."""

    def __init__(self, rows: Sequence[Sequence[str]]) -> None:
        self.rows = rows
        self.known: dict[int, str] = {}

    def __getitem__(self, row: int) -> str:
        if row not in self.known:
            self.known[row] = "".join(map(_kind, self.rows[row]))
        return self.known[row]


def _kind(cell: str) -> str:
    return " " if not cell else "n" if looks_like_number(cell) else "d" if looks_like_date(cell) else "w"


def _typical_shapes(shapes: _Shapes) -> list[str]:
    """The shapes of those among the last rows that are most likely data."""
    last = [shapes[row] for row in [row for row, cells in enumerate(shapes.rows) if any(cells)][-60:]]
    last = [shape for shape in last if "d" in shape or "n" in shape]
    dated = [shape for shape in last if "d" in shape]
    plain = [shape for shape in last if "d" not in shape and shape.count("n") > 1]
    if len(dated) >= len(plain) or (any(shape.count("n") for shape in dated[-1:]) and 4 * len(dated) >= len(plain)):
        measured = [shape for shape in dated if "n" in shape]
        return measured if 4 * len(measured) >= len(dated) and measured else dated or last
    return plain


def _names_time(row: Sequence[str]) -> bool:
    return any(len(cell) < 50 and TIME_NAME.search(words(cell)) for cell in row)


def _header_score(row: Sequence[str], wanted: Sequence[str]) -> float:
    folded = {fold(cell.lstrip("#")) for cell in row if cell}
    plain = [cell for cell in folded if not UNIT.fullmatch(cell) and not looks_like_date(cell)]
    names = sum(0.5 if looks_like_number(cell) else 1 for cell in plain) / max(len(row), 1)
    return 4 * any(fold(name) in folded for name in wanted) + 0.6 * _names_time(row) + names


def _repeats(names: Sequence[str]) -> set[str]:
    return {name for name, count in Counter(names).items() if name and count > 1}
