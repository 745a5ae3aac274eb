"""Forecasts as the tables that users see."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series
from wpf_models.serving.checks import check_inputs, choose_origin, warn_if_stale
from wpf_models.serving.ensemble import Ensemble


def quantile_name(level: float) -> str:
    """q05 for 0.05, q97.5 for 0.975."""
    whole, _, fraction = f"{100 * level:.6f}".rstrip("0").partition(".")
    return f"q{whole:0>2}" + (f".{fraction}" if fraction else "")


def forecast_columns(forecast: Floats, quantiles: Floats, levels: Sequence[float]) -> dict[str, Floats]:
    named = {quantile_name(level): quantiles[..., position].ravel() for position, level in enumerate(levels)}
    return {"forecast": forecast.ravel(), **named}


def backtest_table(series: Series, origins: Ints, columns: dict[str, Floats]) -> pd.DataFrame:
    """A row for each origin and lead, as in holdout.csv."""
    task = series.task
    keys = {
        "origin": series.times(np.repeat(origins + task.latency, len(task.leads))),
        "lead": np.tile(task.leads, len(origins)),
        "time": series.times((origins[:, None] + task.steps).ravel()),
        "actual": series.outcomes(origins).ravel(),
    }
    return pd.DataFrame(keys | columns)


def forecast_frame(ensemble: Ensemble, series: Series, origin: object, quantiles: Sequence[float]) -> pd.DataFrame:
    row, levels = choose_origin(series, origin), ensemble.levels(quantiles)
    check_inputs(series, row, ensemble.shortest, ensemble.history)
    if origin is None:
        warn_if_stale(series)
    columns = forecast_columns(*ensemble.forecast(series, np.array([row]), levels), levels)
    table = pd.DataFrame(columns, index=series.times(row + series.task.steps))
    table.attrs["origin"] = series.time(row + series.task.latency)
    return table


def backtest_frame(ensemble: Ensemble, series: Series, start: object) -> pd.DataFrame:
    origins, levels = ensemble.origins(series, start), ensemble.levels()
    return backtest_table(series, origins, forecast_columns(*ensemble.forecast(series, origins, levels), levels))


def by_site(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    for site, table in tables.items():
        table.insert(0, "site", site)
    return pd.concat(tables.values())
