"""Forecasts as the tables that users see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import psutil

from wpf_models.arrays import Floats, Ints, Mask
from wpf_models.dataset.series import Series
from wpf_models.errors import DataError
from wpf_models.serving.checks import check_inputs, choose_origin, warn_if_stale
from wpf_models.serving.ensemble import Ensemble

BYTES_PER_VALUE = 32  # eight in each of the arrays, the site's table, the fleet's, and the scores' copy


def quantile_name(level: float) -> str:
    """q05 for 0.05, q97.5 for 0.975."""
    whole, _, fraction = f"{100 * level:.6f}".rstrip("0").partition(".")
    return f"q{whole:0>2}" + (f".{fraction}" if fraction else "")


@dataclass(frozen=True)
class Forecasts:
    """One site's, in the user's units."""

    series: Series
    origins: Ints
    point: Floats  # (origins, leads)
    quantiles: Floats  # (origins, leads, levels)
    levels: tuple[float, ...]

    def at(self, kept: slice | Mask) -> "Forecasts":
        return replace(self, origins=self.origins[kept], point=self.point[kept], quantiles=self.quantiles[kept])

    def _columns(self) -> dict[str, Floats]:
        named = {quantile_name(level): self.quantiles[..., k].ravel() for k, level in enumerate(self.levels)}
        return {"forecast": self.point.ravel(), **named}

    def by_time(self) -> pd.DataFrame:
        """Those from the one origin, which is in `attrs`."""
        (row,), series = self.origins, self.series
        table = pd.DataFrame(self._columns(), index=series.times(row + series.task.steps))
        table.attrs["origin"] = series.time(row + series.task.latency)
        return table

    def by_origin(self) -> pd.DataFrame:
        """A row for each origin and lead, as in holdout.csv."""
        series, origins, task = self.series, self.origins, self.series.task
        keys = {
            "origin": series.times(np.repeat(origins + task.latency, len(task.leads))),
            "lead": np.tile(task.leads, len(origins)),
            "time": series.times((origins[:, None] + task.steps).ravel()),
            "actual": series.outcomes(origins).ravel(),
        }
        return pd.DataFrame(keys | self._columns())


def forecast_once(ensemble: Ensemble, series: Series, origin: object, quantiles: Sequence[float]) -> Forecasts:
    rows, levels = np.array([choose_origin(series, origin)]), ensemble.levels(quantiles)
    check_inputs(series, int(rows[0]), ensemble.shortest, ensemble.history)
    if origin is None:
        warn_if_stale(series)
    return Forecasts(series, rows, *ensemble.forecast(series, rows, levels), levels)


def forecast_all(ensemble: Ensemble, series: Series, start: object, sites: int = 1) -> Forecasts:
    """A backtest of one of so many sites."""
    origins, levels = ensemble.origins(series, start), ensemble.levels()
    count = len(origins) * len(series.task.leads) * sites
    if (needed := BYTES_PER_VALUE * count * (len(levels) + 5)) > (free := psutil.virtual_memory().available):
        raise DataError(
            f"A backtest of {count:,} forecasts needs about {needed / 2**30:.0f} GiB, and {free / 2**30:.0f} are free. "
            "Give a later --start, or a shorter file."
        )
    return Forecasts(series, origins, *ensemble.forecast(series, origins, levels), levels)


def by_site(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    for site, table in tables.items():
        table.insert(0, "site", site)
    return pd.concat(tables.values())


def forecast_table(found: dict[str, Forecasts]) -> pd.DataFrame:
    """A lone site's forecast by time, or a fleet's with the columns `site` and `origin` in front."""
    tables = {site: each.by_time() for site, each in found.items()}
    if "" in tables:
        return tables[""]
    for table in tables.values():
        table.insert(0, "origin", table.attrs.pop("origin"))
    return by_site(tables)
