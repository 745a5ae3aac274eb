"""A source's cells by column, before they mean anything."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from wpf_models.errors import DataError, unknown

_GARBLED = re.compile("\ufffd|[ÃÂ][\x80-\xbf]|[à-ï][\x80-\xbf\u0152-\u2122]{2}")


class NoRows(DataError):
    """A file holds no data, which among several files does no harm."""


@dataclass(kw_only=True)
class Table:
    """`lines` numbers the rows as the user would: lines of a file, or rows of a sheet or frame (see `place`).

    `files` names each row's file, if there are several, and `preambles` has the preamble of each. For each column
    that some files lack, `partial` has the positions of the files that have it. Unless `is_ordered`, the order of the
    rows means nothing.
    """

    name: str
    columns: dict[str, pd.Series]
    lines: np.ndarray
    files: pd.Categorical | None = None
    is_ordered: bool = True
    place: str = "row"
    delimiter: str | None = None
    encoding: str | None = None
    preamble: str = ""
    preambles: Sequence[str] = ()
    partial: dict[str, set[int]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def find(self, name: str) -> str | None:
        """The column called `name`: exactly, else whatever its padding and case, else whatever its punctuation."""
        if name in self.columns:
            return name
        for simplify in (fold, _bare):
            matches = [own for own in self.columns if simplify(own) == simplify(name) != ""]
            if len(matches) > 1:
                raise DataError(f"{name!r} could be {listing(matches, 'or')}. Give the column's exact name.")
            if matches:
                return matches[0]
        return None

    def require(self, name: str) -> str:
        found = self.find(name)
        if found is None:
            raise DataError(f"{self.name}: {unknown('column', name, self.columns)}{self.encoding_hint(name)}")
        return found

    def encoding_hint(self, typed: str = "") -> str:
        """A sentence for any message that shows names, if they may have come out garbled."""
        names = "".join([typed, *self.columns])
        if self.encoding is not None and not self.encoding.startswith("utf") and not names.isascii():
            return f" The text was read as {self.encoding}: if names look wrong, give --encoding."
        if self.encoding is not None and _GARBLED.search(names):
            return " Some names look garbled, as if saved in the wrong encoding: give --encoding, or export them again."
        return ""

    def split(self, names: str) -> list[str]:
        """The names in "A,B", unless one column is called just that."""
        whole = any(fold(own) == fold(names) for own in self.columns)
        return [names] if whole else [name.strip() for name in names.split(",") if name.strip()]

    def where(self, rows: np.ndarray | Sequence[int]) -> str:
        rows = np.asarray(rows, dtype=np.intp)
        if self.files is None:
            return name_lines(self.lines[rows], self.place)
        own = rows[self.files.codes[rows] == self.files.codes[rows[0]]]
        others = f" and {len(rows) - len(own):,} more in other files" * (len(own) < len(rows))
        return f"{name_lines(self.lines[own], self.place)} in {self.files[rows[0]]!r}{others}"

    def with_rows(self, rows: np.ndarray, columns: dict[str, pd.Series], notes: list[str]) -> "Table":
        """Return a table of other `columns`, whose cells come from these `rows`."""
        files = None if self.files is None else self.files[rows]
        return replace(self, columns=columns, lines=self.lines[rows], files=files, notes=[*self.notes, *notes])

    def cell(self, column: str, row: int) -> str:
        return str(self.columns[column].iloc[row]).strip()[:60]


def name_lines(lines: np.ndarray | Sequence[int], place: str = "line") -> str:
    """Such as "line 7" or "lines 7, 9, 12, 13 and 20 more"."""
    shown = [str(line) for line in lines[:4]] + ([f"{len(lines) - 4:,} more"] if len(lines) > 4 else [])
    return f"{place} {shown[0]}" if len(shown) == 1 else f"{place}s {', '.join(shown[:-1])} and {shown[-1]}"


def listing(names: Sequence[str], last: str = "and", most: int = 12) -> str:
    shown = [repr(name) for name in names[:most]] + ([f"{len(names) - most} more"] if len(names) > most else [])
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} {last} {shown[-1]}"


def counted(count: int | np.integer, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _bare(name: str) -> str:
    return re.sub(r"[\s_'\"()\[\]]+", "", fold(name))


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """A name as lower-case words and numbers without accents: "WindDir_80m" gives "wind dir 80 m"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    plain = "".join(char for char in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(char))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFC", plain).casefold()))


def as_text(column: pd.Series) -> pa.Array:
    """The cells as trimmed text, with "" for an empty one. Whole numbers have no decimal point."""
    if not isinstance(column.dtype, pd.StringDtype):
        codes, distinct = pd.factorize(column)
        texts = pa.array([*map(cell_text, distinct), ""], pa.string())
        return texts.take(np.where(codes < 0, len(distinct), codes))
    cells = pa.array(column)
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    cells = cells.fill_null("")
    content = np.frombuffer(cells.buffers()[2] or b"", np.uint8)
    if len(content) and content.min() > ord('"') and content.max() < 128:
        return cells  # no byte in it could be trimmed
    return pc.utf8_trim(cells, ' \t\r\n\xa0\u202f\ufeff"')


def cell_text(cell: object) -> str:
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell).strip()


def distinct_texts(cells: pa.Array) -> tuple[np.ndarray, list[str]]:
    """Each cell's position among the distinct texts, and those texts."""
    encoded = cells.dictionary_encode()
    return encoded.indices.to_numpy(), encoded.dictionary.to_pylist()


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return np.asarray(pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False))


def spread(column: pd.Series, count: int = 200) -> pd.Series:
    """Cells from the head and from all along a column: enough to tell what it holds."""
    if len(column) <= 2 * count:
        return column
    return column.take(_spread_rows(len(column), count))


@lru_cache(maxsize=16)
def _spread_rows(length: int, count: int) -> np.ndarray:
    return np.r_[:count, np.linspace(count, length - 1, count).astype(int)]


def sample(column: pd.Series) -> list[str]:
    return [cell for cell in as_text(spread(column, 30)).to_pylist() if cell]


def labels(table: Table, names: Sequence[str]) -> pa.Array:
    """Each row's text in the columns `names`, joined by commas; "" where it has none."""
    if len(names) == 1:
        return as_text(table.columns[names[0]])
    joined = pc.binary_join_element_wise(*(as_text(table.columns[name]).cast(pa.string()) for name in names), ",")
    return pc.if_else(pc.equal(joined, "," * (len(names) - 1)), "", joined)
