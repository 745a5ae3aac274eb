"""From a path, a URL or a table in memory to a table. A file's first bytes say what it is, whatever its name."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import pandas as pd

from wpf_models.data.tables.databases import read_database
from wpf_models.data.tables.encodings import to_utf8
from wpf_models.data.tables.files import (
    File,
    data_files,
    is_pattern,
    local_files,
    passed_over,
    pipe_file,
    standard_input,
)
from wpf_models.data.tables.frames import in_pandas, read_parquet, table_of_frame
from wpf_models.data.tables.joining import ABOUT, add_file_columns, description_files, join_files
from wpf_models.data.tables.json_tables import is_json, read_json
from wpf_models.data.tables.limits import check_size, check_table, check_unpacked
from wpf_models.data.tables.names import table_of_names, text_rows
from wpf_models.data.tables.packing import PACKERS, Unpacker
from wpf_models.data.tables.remote import fetch
from wpf_models.data.tables.table import NoRows, Table, counted, listing
from wpf_models.data.tables.text import read_text
from wpf_models.data.tables.workbooks import read_workbook
from wpf_models.errors import DataError
from wpf_models.paths import STANDARD_INPUT, Address, InMemory, is_database, is_url, place_of

__all__ = [
    "PACKERS",
    "UNNAMED_SERIES",
    "Source",
    "check_size",
    "check_unpacked",
    "files_at",
    "gridded_format",
    "load",
    "opened",
]


class ArrowTable(Protocol):
    """A table of Polars or Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame | ArrowTable

UNNAMED_SERIES = "value"  # the column of a Series that has no name
_MOST_NOTES = 8  # on what was passed over


def opened(source: Any) -> Any:
    """Return the source in a form that can be loaded many times, though it is fetched or converted only once."""
    if isinstance(source, str | os.PathLike) and isinstance(place := place_of(source), Address):
        return place
    return in_pandas(source)


def load(
    source: Source,
    wanted: Sequence[str | None],
    encoding: str | None = None,
    *,
    insist: bool = True,
    of_names: bool = False,
) -> Table:
    """`wanted` are names that the user typed: they help to tell the header, the sheet and the code page.

    A table `of_names` need hold no time or number, and its first row is its header.
    """
    source = in_pandas(source.fetched if isinstance(source, InMemory) else source)
    if isinstance(source, pd.Series):
        source = source.to_frame(UNNAMED_SERIES if source.name is None else str(source.name))
    if isinstance(source, pd.DataFrame):
        return table_of_frame(source, "The DataFrame")
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"Cannot read a {type(source).__name__}. Give a path, a URL, or a table of pandas, Polars or Arrow."
        )
    place = place_of(source)
    if isinstance(place, Address) and is_database(place):
        if place.fetched is None:
            place.fetched = read_database(place)
        table = table_of_frame(place.fetched, place.name)
        table.is_ordered = False
        return table
    try:
        return _of_files(place, [own for own in wanted if own], encoding, insist, of_names)
    except OSError as error:
        path = error.filename or place
        raise DataError(f"Cannot read {path}: {error.strerror or error}. Give the path of a data file.") from None


def files_at(place: Path | Address, notes: list[str]) -> list[File]:
    """Return the files of data at a place, which is not a database. Their size is within the limits."""
    if isinstance(place, Path):
        files = data_files(local_files(Path(os.path.expanduser(place))), notes)
        check_size(size := sum(file.size for file in files), place.name)
        check_table(place.name, text=size)
        return files
    if place.fetched is None:
        said: list[str] = []
        if place == STANDARD_INPUT:
            place.fetched = [File.holding(place.name, standard_input())], said
        else:
            place.fetched = fetch(place, said) if is_url(place) else [pipe_file(place)], said
    notes += place.fetched[1]
    return list(place.fetched[0])


def _of_files(place: Path | Address, wanted: list[str], encoding: str | None, insist: bool, of_names: bool) -> Table:
    name, notes, sizes = place.name or str(place), list[str](), dict[str, int]()
    tables, unread = dict[str, Table](), dict[str, DataError]()
    files = files_at(place, notes)
    unpacker, rows = Unpacker(name, sum(file.size for file in files), notes), 0
    for file in files:
        for path, content in unpacker.contents("" if file.name == name and len(files) == 1 else file.name, file.read()):
            sizes[path := path or name] = len(content)
            try:
                tables[path] = table = _of_content(content, path, wanted, encoding, insist, of_names)
            except DataError as error:
                if not isinstance(error, NoRows) and not ABOUT.search(path.lower()):
                    raise
                unread[path] = error.with_traceback(None)  # which would keep the content in memory
            else:
                check_table(name, rows := rows + len(table.lines), len(table.columns))
    notes += passed_over(about := description_files(sizes, tables))
    for path in about:
        tables.pop(path, None)
        unread.pop(path, None)
    if faults := [error for error in unread.values() if not isinstance(error, NoRows)]:
        raise faults[0]
    if not tables:
        raise next(iter(unread.values()))
    if unread:
        notes.append(f"Passed over {counted(len(unread), 'file')} without data rows: {listing(list(unread), most=4)}.")
    table = join_files(name, tables)
    is_file = name in tables or is_pattern(name)
    folder = os.path.basename(os.path.dirname(os.path.abspath(place))) if is_file else name
    add_file_columns(table, folder, next(iter(tables)), wanted)
    table.notes[:0] = list(dict.fromkeys(notes))[:_MOST_NOTES]
    return table


def _of_content(
    content: bytes, name: str, wanted: list[str], encoding: str | None, insist: bool, of_names: bool
) -> Table:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(content, name, wanted, legacy=not content.startswith(b"PK"), of_names=of_names)
    if content.startswith(b"PAR1"):
        return table_of_frame(read_parquet(content, name), name)
    if content.startswith(b"SQLite format 3"):
        raise DataError(f"{name} is a database. Name it and its table by a URL: 'sqlite:///PATH?table=NAME'.")
    if found := gridded_format(content[:1024]):
        raise DataError(
            f"{name} is gridded weather ({found}), not a table of measurements. Give it with --weather "
            "and --location, or make a table of it with wpf inspect --location LAT,LON --tidy."
        )
    content, used_encoding, notes = to_utf8(content, name, wanted, encoding, insist)
    if is_json(content):
        table = read_json(content, name, wanted)
    elif of_names:
        table = table_of_names(text_rows(content.decode(), name), name, "line")
    else:
        table = read_text(content, name, wanted)
    table.encoding = used_encoding
    table.notes += notes
    return table


def gridded_format(head: bytes) -> str | None:
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n")):
        return "NetCDF"
    # A bulletin's heading may come first.
    return "GRIB" if re.search(rb"(?s)GRIB...[\x01\x02]", head) else None
