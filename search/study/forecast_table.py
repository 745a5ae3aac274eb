"""Every contender's forecasts of the holdouts, side by side."""

import numpy as np
import pandas as pd

from search.study.cases import Case
from search.study.entries import LEAKS, Entry

KEYS = ("data", "horizon", "seed", "origin", "lead", "time", "actual")


def column_of(entry: Entry) -> str:
    return entry.name + (" (LEAKS)" if entry.leak == LEAKS else " (contender)" if entry.name in KEYS else "")


def forecast_table(cases: list[Case], entries: list[Entry], seeds: tuple[int, ...]) -> pd.DataFrame:
    """Return a row for each case, seed, origin and lead, and a column for each contender but the ablations."""
    tables = []
    for number, case in enumerate(cases):
        series, task = case.series, case.series.task
        shape = len(seeds), len(case.holdout), len(task.leads)
        seed, origin, lead = (index.ravel() for index in np.indices(shape))
        rows = case.holdout[origin]
        values = [case.data, case.horizon, np.array(seeds)[seed], series.times(rows + task.latency)]
        values += [np.array(task.leads)[lead], series.times(rows + task.steps[lead])]
        columns = dict(zip(KEYS, [*values, series.outcomes(case.holdout)[origin, lead]], strict=True))
        for entry in entries:
            if entry.contender.ablates is None and number in entry.forecasts:
                columns[column_of(entry)] = np.broadcast_to(entry.forecasts[number], shape).ravel()
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
