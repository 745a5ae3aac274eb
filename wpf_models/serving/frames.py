"""Forecasts as the tables that users see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import psutil
from numpy.typing import NDArray

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series
from wpf_models.errors import DataError
from wpf_models.levels import at_levels
from wpf_models.serving.checks import check_inputs, choose_origin, warn, warn_if_stale
from wpf_models.serving.ensemble import Ensemble

FULL = "full"  # as a source: no fallback was needed
BYTES_PER_VALUE = 32  # eight in each of the arrays, the site's table, the fleet's, and the scores' copy


def quantile_name(level: float) -> str:
    """q05 for 0.05, q97.5 for 0.975."""
    whole, _, fraction = f"{100 * level:.6f}".rstrip("0").partition(".")
    return f"q{whole:0>2}" + (f".{fraction}" if fraction else "")


@lru_cache(maxsize=16)
def _header(names: tuple[str, ...]) -> pd.Index:
    """Making one takes pandas longer than a member takes to forecast."""
    return pd.Index(names)


@dataclass(frozen=True)
class Forecasts:
    """One site's, in the user's units."""

    series: Series
    origins: Ints
    point: Floats  # (origins, leads)
    quantiles: Floats  # (origins, leads, levels)
    levels: tuple[float, ...]
    sources: NDArray[np.str_] | None = None  # (origins, leads): the level of fallback that gave each

    def bid(self, costs: Sequence[float]) -> Floats:
        """What minimises the expected cost: the quantile at the surplus's share of both costs."""
        level = costs[0] / (costs[0] + costs[1])
        found = at_levels(self.quantiles, [np.clip(level, self.levels[0], self.levels[-1])], np.array(self.levels))
        return found[..., 0]

    def at(self, kept: Any) -> "Forecasts":
        return replace(self, origins=self.origins[kept], point=self.point[kept], quantiles=self.quantiles[kept])

    def _columns(self) -> dict[str, Any]:
        named = {quantile_name(level): self.quantiles[..., k].ravel() for k, level in enumerate(self.levels)}
        more: dict[str, Any] = {"bid": self.bid(costs).ravel()} if (costs := self.series.task.costs) else {}
        return {"forecast": self.point.ravel(), **named, **more} | (
            {} if self.sources is None else {"source": self.sources.ravel()}
        )

    def _delivered(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[self.series.delivered(self.origins).ravel()] if self.series.task.deliver else table

    def by_time(self) -> pd.DataFrame:
        """Those from the one origin, which is in `attrs`."""
        (row,), series = self.origins, self.series
        columns, times = self._columns(), series.times(row + series.task.steps)
        sources = columns.pop("source", None)
        table = pd.DataFrame(np.array(list(columns.values())).T, times, _header(tuple(columns)).copy(), copy=False)
        table = self._delivered(table if sources is None else table.assign(source=sources))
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
        return self._delivered(pd.DataFrame(keys | self._columns())).reset_index(drop=True)


def forecast_once(ensemble: Ensemble, series: Series, origin: object, quantiles: Sequence[float]) -> Forecasts:
    rows, levels = np.array([choose_origin(series, origin)]), ensemble.levels(quantiles)
    check_inputs(series, int(rows[0]), ensemble.shortest, ensemble.history)
    if origin is None:
        warn_if_stale(series)
    if ensemble.service is not None and ensemble.service.adaptation.at(series.first_step + int(rows[0])) is None:
        warn("The model was updated with data from after this origin, so it forecasts as it did before any update.")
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
