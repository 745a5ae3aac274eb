"""One site's members, weights and intervals, on arrays. `Pipeline` is its face for tables and files."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import COVARIATE_FILL, Series
from wpf_models.errors import DataError
from wpf_models.features.history import clock
from wpf_models.features.trailing import Trailing
from wpf_models.forecaster.bounds import Bounds
from wpf_models.forecaster.cache import ComponentCache
from wpf_models.forecaster.model import Forecaster
from wpf_models.intervals import Conditions, Intervals
from wpf_models.intervals.levels import checked_levels
from wpf_models.serving.self_check import SelfCheck

SPAN = 129  # steps that the intervals look back


def weighted_sum(forecasts: Floats, weights: Floats) -> Floats:
    """From members' forecasts (members, origins, leads) and weights (members, leads)."""
    total = np.zeros(forecasts.shape[1:])
    for member in np.flatnonzero(weights.any(axis=1)):
        total += forecasts[member] * weights[member]
    return total


def combine(series: Series, origins: Ints, forecasts: Floats, weights: Floats, bounds: Bounds) -> tuple[Floats, Floats]:
    """The ensemble's point forecast and its members', as modelled: in shares of a capacity column."""
    members = forecasts / series.capacity[origins, None]
    return bounds.clip(weighted_sum(members, weights), series.filled[origins]), members


def conditions_at(series: Series, origins: Ints, forecast: Floats, members: Floats, unit: float = 1.0) -> Conditions:
    """What the intervals read at each origin. Forecasts are in modelled units divided by `unit`."""
    trailing = Trailing(series.filled, origins, SPAN)
    trailing.values /= unit
    last = trailing.lag(0)
    context = trailing.volatility((1, 2, 8, 32, 128)) + [mean - last for mean in trailing.over((2, 8, 64))]
    context += [extreme - last for bound in (np.maximum, np.minimum) for extreme in trailing.over((8,), bound)]
    context += clock(series, origins)
    spread = members.std(axis=0) if len(members) > 1 else None
    return Conditions(forecast, last, np.nan_to_num(np.column_stack(context)), spread)


def size_of(series: Series, end: int) -> float:
    return float(np.nanquantile(np.abs(series.values[:end]), 0.99)) or 1.0


@dataclass(eq=False)
class Ensemble:
    weights: Floats  # (members, leads)
    intervals: Intervals
    first_size: float  # of the target, when the intervals were learnt

    def adopt(self, members: Sequence[Forecaster], series: Series, end: int) -> Self:
        """Take members that were fitted on the rows before `end`."""
        self.members, self.task, self.bounds = list(members), series.task, Bounds.learn(series, end)
        # The intervals keep the units they were learnt in, so a refit on a plant that has grown scales them.
        self.growth = size_of(series, end) / self.first_size
        self.shortest = max(member.stage_.shortest for member in members)
        self.history = max(min(SPAN, end // 2), *(member.stage_.history for member in members))
        self.trained = series.time(0).isoformat(), series.time(end - 1).isoformat()
        self.self_check = SelfCheck.record(series, end - 1, self.span, self.forecast)
        return self

    def refitted(self, series: Series) -> "Ensemble":
        if series.end < (needed := 2 * (self.shortest + self.task.last_step) + 60):
            raise DataError(f"Too little data to refit: {series.end} steps, where at least {needed} are needed.")
        cache = ComponentCache(series.filled)
        members = [Forecaster(old.config).fit(series, series.end, cache) for old in self.members]
        return replace(self).adopt(members, replace(series, task=self.task), series.end)

    def describe(self) -> dict[str, Any]:
        return {
            "target": self.task.target,
            "columns": list(self.task.inputs),
            "weather_columns": list(self.task.known_names[len(self.task.known) :]),
            "step_seconds": self.task.step_seconds,
            "leads": list(self.task.leads),
            "history": self.history,
            "trained_from": self.trained[0],
            "trained_until": self.trained[1],
        }

    @property
    def span(self) -> int:
        """Rows up to an origin that can affect its forecast."""
        return max(self.history, SPAN) + COVARIATE_FILL

    def levels(self, more: Sequence[float] = ()) -> tuple[float, ...]:
        return tuple(sorted({*self.intervals.levels, *(checked_levels(more) if len(more) else ())}))

    def origins(self, series: Series, start: object) -> Ints:
        """Those of a backtest from the user's time `start`."""
        first = self.history - 1
        if start is not None:
            first = max(self.shortest - 1, int(np.ceil(series.position(start, "The start"))) - self.task.latency)
        origins = series.origins(first, series.known_end - self.task.last_step)
        if not np.isfinite(series.outcomes(origins)).any():
            raise DataError(f"The data holds no origin with {self.history} steps of history and a measured outcome.")
        return origins

    def forecast(self, series: Series, origins: Ints, levels: Sequence[float] | None = None) -> tuple[Floats, Floats]:
        """The forecast (origins, leads) and its quantiles (origins, leads, levels)."""
        cache = ComponentCache(series.filled)
        forecasts = np.stack([member.predict(series, origins, cache) for member in self.members])
        return self.blend(series, origins, forecasts, levels)

    def blend(
        self, series: Series, origins: Ints, forecasts: Floats, levels: Sequence[float] | None = None
    ) -> tuple[Floats, Floats]:
        """As `forecast`, from the members' forecasts."""
        capacity, last = series.capacity[origins, None], series.filled[origins]
        forecast, members = combine(series, origins, forecasts, self.weights, self.bounds)
        # The intervals know the range of their own training; beyond it they move with the forecast.
        familiar = np.clip(forecast / self.growth, *self.intervals.bounds)
        conditions = conditions_at(series, origins, familiar, members / self.growth, self.growth)
        beyond = (forecast / self.growth - familiar)[..., None]
        quantiles = self.bounds.clip(self.growth * (self.intervals.predict(conditions, levels) + beyond), last)
        return forecast * capacity, quantiles * capacity[..., None]
