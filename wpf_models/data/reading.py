"""What comes of reading a source."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from wpf_models.data.options import ReadOptions


@dataclass(frozen=True, kw_only=True, eq=False)
class Reading:
    """One site's series on a regular grid, and how it was understood.

    `frame` holds float64 columns on a complete index named "time" (nanoseconds; UTC where the zone is known), with NaN
    for what is missing. `timezone` is the zone of the data's local clock. `label` says which end of its interval a time
    names, where that is known. `notes` lists all that was assumed, dropped or merged. To read more data the same way,
    pass `options` and `like=dialect` to `read`.
    """

    frame: pd.DataFrame
    target: str
    step: pd.Timedelta
    timezone: str | None
    directions: tuple[str, ...]
    vectors: tuple[tuple[str, str], ...]
    label: str | None
    notes: tuple[str, ...]
    options: ReadOptions
    dialect: dict[str, Any]
