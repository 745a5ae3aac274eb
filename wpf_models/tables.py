"""Forecasts as the tables that users see."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from wpf_models.arrays import Floats, Ints
from wpf_models.series import Series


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
