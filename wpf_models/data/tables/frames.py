"""Tables that have typed columns already: Parquet, and those of pandas, Polars and Arrow."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from wpf_models.data.tables.layout import make_distinct
from wpf_models.data.tables.limits import check_packing, check_size, check_table
from wpf_models.data.tables.table import NoRows, Table
from wpf_models.errors import DataError

_BATCH_ROWS = 1024
_EXACT_FLOATS = 2.0**53  # a float rounds larger integers, such as the 18 digits of a meter's EAN


def in_pandas(data: Any) -> Any:
    """Return a table of Polars, of Arrow or of any library that offers Arrow's interface as a DataFrame.

    Anything else comes back as it is.
    """
    if type(data).__name__ == "LazyFrame":
        data = data.collect()
    if isinstance(data, pd.DataFrame | pd.Series) or not hasattr(data, "__arrow_c_stream__"):
        return data
    try:
        return _from_arrow(pa.table(data.to_arrow() if hasattr(data, "to_arrow") else data))
    except pa.ArrowException as error:
        raise DataError(f"Cannot read the {type(data).__name__} ({error}). Give a pandas DataFrame.") from None


def column_of(cells: Sequence[Any]) -> pd.Series:
    """Return Python values as a column, with all the digits of its integers."""
    are_decimal = all(cell is None or isinstance(cell, Decimal) for cell in cells)
    column = pd.Series(cells, dtype=float if are_decimal and any(cell is not None for cell in cells) else None)
    if _may_be_rounded(column) and not any(isinstance(cell, float) for cell in cells):
        return pd.Series(cells, dtype=object)
    return column


def _may_be_rounded(column: pd.Series) -> bool:
    return column.dtype.kind == "f" and bool(column.abs().max() >= _EXACT_FLOATS)


def _from_arrow(table: pa.Table) -> pd.DataFrame:
    frame: pd.DataFrame = table.to_pandas()
    for at, (name, column) in enumerate(frame.items()):
        field = table.schema.get_field_index(str(name))
        if field >= 0 and pa.types.is_integer(table.schema[field].type) and _may_be_rounded(column):
            frame.isetitem(at, np.array(table[field].to_pylist(), dtype=object))
    return frame


def read_parquet(content: bytes, name: str) -> pd.DataFrame:
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(content))
        _check_parquet(file, len(content), name)
        return _from_arrow(file.read())
    except (pa.ArrowException, OSError) as error:
        raise DataError(f"{name} cannot be opened as Parquet ({error}). Export it again.") from None


def as_parquet(frame: pd.DataFrame, name: str) -> bytes:
    columns = table_of_frame(frame, name).columns
    texts = {own: column.map(str, na_action="ignore") for own, column in columns.items() if column.dtype == object}
    return bytes(pd.DataFrame(columns | texts).to_parquet(index=False))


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


def table_of_frame(frame: pd.DataFrame, name: str) -> Table:
    if not len(frame):
        raise NoRows(f"{name} has no data rows. It needs a row for each time, with the time and a number.")
    names = [" ".join(map(str, own)).strip() if isinstance(own, tuple) else str(own) for own in frame.columns]
    columns = [column for _, column in frame.items()]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        unnamed = index.name is None
        own = ("index" if "time" in names else "time") if unnamed else str(index.name)
        if own not in names and not (unnamed and pd.api.types.is_numeric_dtype(index)):
            names.insert(0, own)
            columns.insert(0, pd.Series(index))
    columns = list(map(_plain, columns))
    return Table(
        name=name, columns=dict(zip(make_distinct(names), columns, strict=True)), lines=np.arange(len(frame)) + 1
    )


def _plain(column: pd.Series) -> pd.Series:
    """Return periods as their starts, and cells that hold lists or objects as text."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if column.dtype == object and not all(kind.__hash__ for kind in set(map(type, column))):
        return column.map(str, na_action="ignore")
    return column
