"""From cells to numbers: decimal marks, thousands, words for missing, and flags."""

import re
import unicodedata
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wpf_models.data.tables.table import Table, as_text, counted, listing, matches, spread
from wpf_models.data.tables.vocabulary import FLAGS, MISSING_WORDS
from wpf_models.data.values.compass import compass_readings
from wpf_models.data.values.roles import named_direction
from wpf_models.errors import DataError

_OTHER = {".": ",", ",": "."}
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_UNIT_AFTER = re.compile(r"([-+]?[\d.,]*\d) ?(%|°[CF]?|[kMG]?Wh?|m/s|km/h|mph|kts?|hPa|deg)")
_MOST_UNREADABLE = 0.05
_FEWEST_POINTS, _MOST_POINTS = 5, 100


def _written_with(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(\{_OTHER[mark]}\d{{2,3}})*\{_OTHER[mark]}\d{{3}}"
    return rf"^[-+]?((\d+|{grouped})(\{mark}\d*)?|\{mark}\d+)([eE][-+]?\d+)?$"


@dataclass(frozen=True)
class Numbers:
    """A column's values. `kind` is "number", "flag", "compass", "empty" or "text"; `unread` rows held other text."""

    values: np.ndarray
    kind: str
    unread: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    garbled: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.intp))


class NumberReader:
    """Reads the columns of one table, which share a decimal mark unless a column's own cells say otherwise.

    `decimal` is obeyed; `usual` only settles what the table leaves open. `missing` are further words for missing.
    """

    def __init__(
        self, table: Table, skip: list[str], decimal: str | None, usual: str | None, missing: list[str]
    ) -> None:
        self.table = table
        self.skip = skip
        self.decimal = decimal
        self.usual = usual
        self.missing = MISSING_WORDS | {word.casefold() for word in missing}
        self.marks: dict[str, str] = {}
        self.letters: dict[str, str] = {}  # of the compass points in each column that has them
        self.notes: list[str] = []
        self._read: dict[str, Numbers] = {}

    def __call__(self, name: str) -> Numbers:
        if name not in self._read:
            self._read[name] = self._column(name)
        return self._read[name]

    def is_garbled(self, name: str) -> bool:
        return len(self(name).garbled) > max(2, _MOST_UNREADABLE * len(self.table.lines))

    def values(self, name: str, rows: np.ndarray, notes: list[str]) -> np.ndarray:
        """The column at `rows`, with NaN for whatever is not a finite number, which is reported."""
        numbers, table = self(name), self.table
        values = numbers.values[rows]
        unread, garbled = (
            some[np.isin(some, rows)] if len(some) else some for some in (numbers.unread, numbers.garbled)
        )
        if len(garbled) > max(2, _MOST_UNREADABLE * len(rows)) or (numbers.kind == "text" and len(unread)):
            row = (garbled if len(garbled) else unread)[0]
            raise DataError(
                f"The column {name!r} of {table.name} does not hold numbers: {table.where([row])} has "
                f"{table.cell(name, row)!r}. Choose another column, or give --decimal, or list such cells in --missing."
            )
        if len(unread):
            examples = list(dict.fromkeys(table.cell(name, row) for row in unread[:200]))
            notes.append(
                f"Took {counted(len(unread), 'cell')} of {name!r} as missing: "
                f"{listing(examples, most=3)} ({table.where(unread)})."
            )
        infinite = np.isinf(values)
        if infinite.any():
            values[infinite] = np.nan
            where = table.where(rows[infinite])
            notes.append(f"Took {counted(infinite.sum(), 'infinite value')} of {name!r} as missing ({where}).")
        return values

    def _column(self, name: str) -> Numbers:
        column = self.table.columns[name]
        if column.dtype.kind in "biuf":
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
            return Numbers(values, "flag" if column.dtype.kind == "b" else _kind_of(values))
        if isinstance(column.dtype, pd.StringDtype):
            return self._text(name, as_text(column))
        # In a mixed column a real number needs no decimal mark.
        cells = column.astype(object).to_numpy()
        real = np.array([pd.api.types.is_number(cell) and not isinstance(cell, complex) for cell in cells])
        rest = self._text(name, as_text(pd.Series(np.where(real, None, cells), dtype=object)))
        values = rest.values.copy()
        values[real] = cells[real].astype(np.float64)
        numeric = np.isfinite(values[real]).sum() > len(rest.garbled)
        return Numbers(values, "number" if numeric else rest.kind, rest.unread, rest.garbled)

    def _text(self, name: str, cells: pa.Array) -> Numbers:
        if self.decimal != "," and _votes(cells[:300])["."]:
            try:
                values = pc.if_else(pc.equal(cells, ""), None, cells).cast(pa.float64()).to_numpy(zero_copy_only=False)
            except pa.ArrowInvalid:
                pass  # Some cell needs a closer look.
            else:
                self.marks[name] = "."
                return Numbers(values, _kind_of(values))
        encoded = cells.dictionary_encode()
        codes, texts = encoded.indices.to_numpy(), _tidy(encoded.dictionary)
        mark = self._mark(name, texts)
        values = _parse(texts, mark)
        other = _parse(texts, _OTHER[mark]) if np.isnan(values).any() else values
        if self.decimal is None and (foreign := np.isnan(values) & ~np.isnan(other)).any():
            # Both marks are in use, as in joined files, so 1,234 could be either.
            values = np.where(foreign, other, np.where(matches(texts, rf"^[^{mark}]*\{_OTHER[mark]}"), np.nan, values))
        failed = np.flatnonzero(np.isnan(values))
        leftover = {at: text.casefold() for at, text in zip(failed, texts.take(failed).to_pylist(), strict=True)}
        strange = {at: text for at, text in leftover.items() if text not in self.missing}
        if strange and (degrees := self._compass(name, list(strange.values()))):
            values[list(strange)] = degrees
            calm = np.flatnonzero(np.isin(codes, [at for at in strange if np.isnan(values[at])]))
            return Numbers(values[codes], "compass", calm)
        if strange and all(text in FLAGS for text in strange.values()) and _mostly_flags(values, codes, list(strange)):
            values[list(strange)] = [FLAGS[text] for text in strange.values()]
            return Numbers(values[codes], "flag")
        unread = np.flatnonzero(np.isin(codes, [at for at, text in leftover.items() if text]))
        garbled = np.flatnonzero(np.isin(codes, [at for at, text in strange.items() if re.search(r"\d", text)]))
        values = values[codes]
        is_text = strange and np.isfinite(values).sum() <= len(garbled)
        return Numbers(values, "text" if is_text else _kind_of(values), unread, garbled)

    def _compass(self, name: str, texts: list[str]) -> list[float] | None:
        """A few words such as "North" and "South" are directions only under a name that says so."""
        is_expected = name in self.letters or named_direction(name)
        if len(texts) > _MOST_POINTS or not (is_expected or len(texts) >= _FEWEST_POINTS):
            return None
        readings = compass_readings(texts, self.letters.get(name), 0.5 if is_expected else 0.7)
        if len(readings) > 1:
            self.notes.append(f"Could not tell whether O in {name!r} is east or west. Write it as E or W.")
        if len(readings) != 1:
            return None
        ((letters, degrees),) = readings.items()
        if np.isnan(degrees).all() and name not in self.letters:
            return None
        self.letters[name] = letters
        self.notes.append(f"Read the compass points in {name!r} as degrees.")
        return degrees

    def _mark(self, name: str, texts: pa.Array) -> str:
        """The column's decimal mark. Only cells such as 1.234 and 1,234 can be read with either."""
        votes = _votes(texts)
        open_cells = texts.filter(matches(texts, r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"))
        if self.decimal or any(votes.values()):
            self.marks[name] = self.decimal or max(votes, key=lambda mark: votes[mark])
        elif len(open_cells):
            self.marks[name] = self._table_mark() or self.usual or self._likely_mark(name, texts, open_cells[0].as_py())
        return self.marks.get(name, ".")

    def _table_mark(self) -> str | None:
        columns = [column for name, column in self.table.columns.items() if name not in self.skip]
        votes = [_votes(_tidy(as_text(spread(one)))) for one in columns if isinstance(one.dtype, pd.StringDtype)]
        marks = [mark for mark in _OTHER if any(vote[mark] for vote in votes)]
        return marks[0] if len(marks) == 1 else None

    def _likely_mark(self, name: str, texts: pa.Array, example: str) -> str:
        written = "." if "." in example else ","
        # 987 beside 1.234 is how thousands look.
        hundreds = bool((matches(texts, r"^[1-9]\d\d$") & ~matches(texts, "^999$")).any())
        delimiter = self.table.delimiter
        if written == "." and not hundreds and delimiter != ";":
            return "."
        if written == "," and (delimiter, hundreds) in ((",", True), (";", False)):
            mark = "." if hundreds else ","
            self.notes.append(f"Read {example} in {name!r} with {mark!r} as the decimal mark. If not, give --decimal.")
            return mark
        raise DataError(
            f"In the column {name!r} of {self.table.name}, {example} could be {example.replace(',', '.')} or "
            f"{example.replace(written, '')}. Give the decimal mark: --decimal . or --decimal ,"
        )


def _mostly_flags(values: np.ndarray, codes: np.ndarray, flags: list[np.intp]) -> bool:
    """One stray number must not turn every yes and no before it into a gap."""
    counts = np.bincount(codes, minlength=len(values))
    return bool(
        counts[flags].sum() > counts[~np.isnan(values)].sum() or np.isin(values[~np.isnan(values)], (0, 1)).all()
    )


def _kind_of(values: np.ndarray) -> str:
    return "number" if np.isfinite(values).any() else "empty"


def _votes(texts: pa.Array) -> dict[str, int]:
    """For each decimal mark, how many cells can be read with it alone."""
    point, comma = matches(texts, _written_with(".")), matches(texts, _written_with(","))
    return {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}


def _parse(texts: pa.Array, mark: str) -> np.ndarray:
    plain = pc.replace_substring(pc.replace_substring(texts, _OTHER[mark], ""), mark, ".")
    readable = (matches(texts, _written_with(mark)) & matches(plain, _PLAIN)) | matches(
        texts, r"(?i)^[-+]?inf(inity)?$"
    )
    return np.array(pc.if_else(readable, plain, None).cast(pa.float64()).to_numpy(zero_copy_only=False))


def _tidy(texts: pa.Array) -> pa.Array:
    """Rewrite the ways in which spreadsheets and people dress up a number."""
    odd = matches(texts, r"[^-+.,\deE]|\d-$") & matches(texts, r"\pN")
    if not odd.any():
        return texts
    cells = [_undress(cell) for cell in texts.filter(odd).to_pylist()]
    # A unit may go only if it is the same throughout: kW beside MW must not be read as one scale.
    found = [_UNIT_AFTER.fullmatch(cell) for cell in cells]
    if len({match[2] for match in found if match}) == 1 and 2 * sum(map(bool, found)) > matches(texts, r"\d").sum():
        cells = [match[1] if match else cell for match, cell in zip(found, cells, strict=True)]
    return pc.replace_with_mask(texts, pa.array(odd), pa.array(cells, texts.type))


def _undress(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-").lstrip("'=").strip("\"'")
    if re.fullmatch(r"[-+(]?\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?[-)]?", text):
        text = re.sub(r"[ '’]", "", text)
    negative = re.fullmatch(r"\(([\d.,]+)\)|([\d.,]+)-|- ([\d.,]+)", text)
    return f"-{negative[1] or negative[2] or negative[3]}" if negative else text
