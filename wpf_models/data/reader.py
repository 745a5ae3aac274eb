"""From a source to a regular series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from wpf_models.data.options import ReadOptions
from wpf_models.data.reading import Reading
from wpf_models.errors import DataError, unknown


def read(
    source: str | Path | pd.DataFrame,
    options: ReadOptions = ReadOptions(),  # noqa: B008
    columns: Sequence[str] | None = None,
    *,
    like: Mapping[str, Any] | None = None,
) -> Reading:
    """Read a clean table with ISO 8601 times."""
    table = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    if not isinstance(table.index, pd.DatetimeIndex):
        table = table.set_index(options.time or table.columns[0])
    index = pd.DatetimeIndex(pd.to_datetime(table.index)).as_unit("ns")
    zone = options.timezone or (str(index.tz) if index.tz else None)
    if zone:
        index = (index if index.tz else index.tz_localize(zone)).tz_convert("UTC")
    numeric = list(table.select_dtypes(["number", "bool"]))
    target = options.target or numeric[0]
    names = list(dict.fromkeys([target, *(numeric if columns is None else columns)]))
    for name in names:
        if name not in table:
            raise DataError(unknown("column", name, table.columns))
    step = index.to_series().diff().mode()[0]
    frame = table[names].astype("float64").set_axis(index).sort_index().asfreq(step).rename_axis("time")
    return Reading(
        frame=frame,
        target=target,
        step=step,
        timezone=zone,
        directions=tuple(name for name in names if "direction" in name),
        vectors=(),
        label=options.label,
        notes=(),
        options=replace(options, target=target),
        dialect={},
    )
