"""From a path or a DataFrame to a table. A file's first bytes say what it is, whatever its name."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from wpf_models.data.tables.layout import make_distinct
from wpf_models.data.tables.limits import check_packing, check_table
from wpf_models.data.tables.names import table_of_names, text_rows
from wpf_models.data.tables.table import Table, listing
from wpf_models.data.tables.text import read_text
from wpf_models.data.tables.workbooks import read_workbook
from wpf_models.errors import DataError

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

UNNAMED_SERIES = "value"  # the column of a Series that has no name
MAX_BYTES = 2 << 30
_CHUNK = 16 << 20
PACKERS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_PACKING_DEPTH = 3
_BATCH_ROWS = 1024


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
    if isinstance(source, pd.Series):
        source = source.to_frame(UNNAMED_SERIES if source.name is None else str(source.name))
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "The DataFrame")
    if not isinstance(source, str | os.PathLike):
        raise DataError(f"Cannot read a {type(source).__name__}. Give the path of a file, or a pandas DataFrame.")
    path = Path(source).expanduser()
    name, names = path.name, [own for own in wanted if own]
    notes: list[str] = []
    try:
        check_size(size := path.stat().st_size, name)
        check_table(name, text=size)
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}. Give the path of a data file.") from None
    try:
        content = _unpack(content, name, notes)
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError) as error:
        raise DataError(f"{name} cannot be unpacked ({error}). Fetch it again, or unpack it yourself.") from None
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        table = read_workbook(content, name, names, legacy=not content.startswith(b"PK"), of_names=of_names)
    elif content.startswith(b"PAR1"):
        table = _from_frame(_parquet(content, name), name)
    elif found := gridded_format(content[:1024]):
        raise DataError(
            f"{name} is gridded weather ({found}), not a table of measurements. Give it with --weather and --location, "
            "or make a table of it with wpf inspect --location LAT,LON --tidy."
        )
    elif of_names:
        table = table_of_names(text_rows(content, name), name, "line")
    else:
        table = read_text(content, name, names, encoding, insist=insist)
    table.notes[:0] = notes
    return table


def gridded_format(head: bytes) -> str | None:
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n")):
        return "NetCDF"
    # A bulletin's heading may come first.
    return "GRIB" if re.search(rb"(?s)GRIB...[\x01\x02]", head) else None


def check_size(size: int, name: str, verb: str = "holds") -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"{name} {verb} more than the limit of {MAX_BYTES / 2**30:g} GiB. Export fewer columns or a shorter span."
        )


def check_unpacked(size: int, packed: int, name: str) -> None:
    """Refuse content that is too large to unpack into memory."""
    check_size(size, name, "unpacks to")
    check_packing(name, packed, size)
    check_table(name, text=size)


def _unpack(content: bytes, name: str, notes: list[str]) -> bytes:
    packed = len(content)
    for _ in range(_PACKING_DEPTH):
        opener = next((opener for magic, opener in PACKERS.items() if content.startswith(magic)), None)
        if opener is not None:
            content = _inflate(opener, content, packed, name)
        elif content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                check_unpacked(sum(member.file_size for member in archive.infolist()), packed, name)
                if "[Content_Types].xml" in archive.namelist():
                    break
                member = _data_member(archive, name, notes)
                with archive.open(member) as stream:
                    content = stream.read(member.file_size + 1)
        else:
            break
    return content


def _inflate(opener: Callable[[io.BytesIO], Any], content: bytes, packed: int, name: str) -> bytes:
    """Measure before keeping anything: these formats do not state their size reliably."""
    size = 0
    with opener(io.BytesIO(content)) as stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            check_unpacked(size, packed, name)
        stream.seek(0)
        return bytes(stream.read())


def _data_member(archive: zipfile.ZipFile, name: str, notes: list[str]) -> zipfile.ZipInfo:
    """Return the one file of data. Archives often hold a small description beside it."""
    if "mimetype" in archive.namelist():
        raise DataError(f"{name} is an OpenDocument file. Save it as .xlsx or CSV.")
    members = [one for one in archive.infolist() if not one.is_dir() and not Path(one.filename).name.startswith(".")]
    if not members:
        raise DataError(f"{name} is an empty archive. Export it again.")
    largest = max(members, key=lambda member: member.file_size)
    others = [member for member in members if member is not largest]
    about = ("readme", "meta", "licen", "descri", "info", "terms", ".pdf", ".htm", ".md", ".json", ".xml")
    if any(not any(word in member.filename.lower() for word in about) for member in others):
        files = listing([member.filename for member in members])
        raise DataError(f"{name} holds several files: {files}. Unpack it and give one, or join them into one.")
    if others:
        notes.append(
            f"Read {largest.filename!r} from the archive, and not {listing([o.filename for o in others], 'or')}."
        )
    return largest


def _parquet(content: bytes, name: str) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        _check_parquet(file, len(content), name)
        return file.read().to_pandas()
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{name} cannot be opened as Parquet ({error}). Export it again.") from None


def _check_parquet(file: Any, packed: int, name: str) -> None:
    """Refuse a Parquet file whose text is too large. Only decoding shows that, as repeats are stored once."""
    about = file.metadata
    groups = [about.row_group(group) for group in range(about.num_row_groups)]
    values = sum(group.column(at).num_values for group in groups for at in range(group.num_columns))
    size = max(sum(group.total_byte_size for group in groups), 8 * values)
    check_size(size, name, "unpacks to")
    check_packing(name, packed, size)
    check_table(name, about.num_rows, about.num_columns)
    text, texts = 0, [field.name for field in file.schema_arrow if not pa.types.is_primitive(field.type)]
    if texts:
        for batch in file.iter_batches(_BATCH_ROWS, columns=texts, use_threads=False):
            decoded = (one.dictionary_decode() if pa.types.is_dictionary(one.type) else one for one in batch.columns)
            text += sum(column.nbytes for column in decoded)
            check_size(text, name, "unpacks to")
            check_packing(name, packed, text)
    check_table(name, about.num_rows, about.num_columns, text)


def _from_frame(frame: pd.DataFrame, name: str) -> Table:
    if not len(frame):
        raise DataError(f"{name} has no data rows. It needs a row for each time, with the time and a number.")
    names = [" ".join(map(str, own)).strip() if isinstance(own, tuple) else str(own) for own in frame.columns]
    columns = [column for _, column in frame.items()]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        unnamed = index.name is None
        own = ("index" if "time" in names else "time") if unnamed else str(index.name)
        if own not in names and not (unnamed and pd.api.types.is_numeric_dtype(index)):
            names.insert(0, own)
            columns.insert(0, pd.Series(index))
    columns = [column.dt.to_timestamp() if isinstance(column.dtype, pd.PeriodDtype) else column for column in columns]
    return Table(
        name=name, columns=dict(zip(make_distinct(names), columns, strict=True)), lines=np.arange(len(frame)) + 1
    )
