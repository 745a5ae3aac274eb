"""Writing files so that a reader sees the old content or the new, never a part."""

import os
import re
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pyarrow.csv

from wpf_models.errors import RunError

_FORMULA = re.compile(r"[=+\-@\t\r]")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` once the block ends well."""
    draft = path.parent / f"{_draft_prefix(path)}{uuid.uuid4().hex[:8]}{path.suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        draft.replace(path)
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        if os.path.lexists(draft):
            draft.unlink()


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Wait until no other process reads `path` to replace it, and clear away what a killed one left."""
    from filelock import FileLock

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path.with_name(f".{path.name}.lock")).acquire()
    except OSError as error:
        raise RunError(f"Cannot write {path}: {error.strerror or error}.") from error
    with lock:
        for draft in path.parent.glob(f"{_draft_prefix(path)}*"):
            draft.unlink()
        yield


def _draft_prefix(path: Path) -> str:
    return f".draft-{zlib.crc32(os.fsencode(path.name)):08x}-"


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode("utf-8"))


def as_cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    cells = table.copy()
    for name, column in table.items():
        if pd.api.types.is_datetime64_any_dtype(column):
            codes, times = pd.factorize(column, use_na_sentinel=False)
            cells[name] = pd.Index(["" if pd.isna(time) else time.isoformat() for time in times], dtype=object).take(
                codes
            )
        elif not pd.api.types.is_numeric_dtype(column):
            cells[name] = column.map(as_cell)
    return cells


def csv_text(table: pd.DataFrame) -> str:
    """The table without its index, times in ISO 8601, and text kept as text."""
    return str(_cells(table).rename(columns=as_cell).to_csv(index=False, lineterminator="\n"))


def write_csv(path: Path, table: pd.DataFrame) -> None:
    write_text(path, csv_text(table))


def write_long_csv(path: Path, tables: Iterable[pd.DataFrame]) -> None:
    """As `write_csv`, for tables with the same columns that are too many to hold, or to write at pandas' pace."""
    with replacing(path) as draft, draft.open("wb") as file:
        for number, table in enumerate(tables):
            file.write(b"" if number else csv_text(table[:0]).encode())
            cells = _cells(table)
            texts = (text for name in cells.select_dtypes(exclude="number") for text in cells[name].unique())
            quoting = "needed" if any(re.search('[,"\r\n]', text) for text in texts) else "none"
            options = pyarrow.csv.WriteOptions(include_header=False, quoting_style=quoting)
            pyarrow.csv.write_csv(pyarrow.Table.from_pandas(cells, preserve_index=False), file, options)
