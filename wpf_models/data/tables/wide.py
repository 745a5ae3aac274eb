"""Tables with a row for each day and a column for each hour, as markets and grid operators publish them."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from wpf_models.data.tables.table import Table, as_text, fold, matches

_CLOCK = re.compile(r"\d\d?:\d\d(?::00)?(?: ?- ?\d\d?:\d\d)?")
_HOUR = re.compile(r"(?:h|he|hr|hour|hora|stunde)[ _]?(\d\d?)")


def stack_hours(table: Table) -> Table:
    """The table with a row for each time, and its values in "value". Any other table comes back as it is."""
    clocks = {name: name for name in table.columns if _CLOCK.fullmatch(name)}
    hours = {name: found[1] for name in table.columns if (found := _HOUR.fullmatch(fold(name)))}
    times = clocks or hours
    if len(times) < 24 or any(fold(name) in ("value", "hour") for name in table.columns):
        return table
    days = len(table.lines)
    by_day = np.arange(days * len(times)).reshape(len(times), days).T.ravel()
    values = pd.concat([table.columns[name] for name in times], ignore_index=True).iloc[by_day]
    # An empty cell may be an hour that its day does not have, such as the 25th.
    filled = np.flatnonzero(~matches(as_text(values), "^$"))
    if not len(filled):
        return table
    rows, time = np.divmod(filled, len(times))
    columns = {name: column.iloc[rows] for name, column in table.columns.items() if name not in times}
    columns |= {"hour": pd.Series(list(times.values())).iloc[time], "value": values.iloc[filled]}
    first, *_, last = times
    note = f"Stacked the columns {first!r} to {last!r} into 'value', with their time of day in 'hour'."
    return replace(table, columns=columns, lines=table.lines[rows], notes=[*table.notes, note])
