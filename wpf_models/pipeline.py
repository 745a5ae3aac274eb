"""The forecaster that a search exports."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from wpf_models import storage
from wpf_models.arrays import Floats, Ints
from wpf_models.bounds import Bounds
from wpf_models.cache import ComponentCache
from wpf_models.errors import DataError, WpfError
from wpf_models.intervals import Intervals
from wpf_models.intervals.levels import checked_levels
from wpf_models.member import Member
from wpf_models.origins import check_inputs, choose_origin, warn_if_stale
from wpf_models.replay import Replay
from wpf_models.series import COVARIATE_FILL, Series
from wpf_models.situation import SPAN, combine, situation_at
from wpf_models.sources import Sites, Source, recent_part, series_of
from wpf_models.tables import backtest_table, forecast_columns


def _size(series: Series, end: int) -> float:
    return float(np.nanquantile(np.abs(series.values[:end]), 0.99)) or 1.0


class Pipeline:
    """Weighted members and their intervals. Made by a search; open one with `wpf_models.load`.

    `info` holds the columns and step that it needs, its members, the span it was trained on and its holdout scores.
    """

    def __init__(self, members: Sequence[Member], weights: Floats, intervals: Intervals, series: Series, end: int):
        self._weights, self._intervals = weights, intervals
        self._first_size = _size(series, end)
        self.info: dict[str, Any] = {}
        self._adopt(members, series, end)

    def _adopt(self, members: Sequence[Member], series: Series, end: int) -> None:
        """Take members that were fitted on the rows before `end`."""
        self._members, self._task, self._bounds = list(members), series.task, Bounds.learn(series, end)
        # The intervals keep the units they were learnt in, so a refit on a plant that has grown scales them.
        self._growth = _size(series, end) / self._first_size
        self._shortest = max(member.stage_.shortest for member in members)
        self._history = max(min(SPAN, end // 2), *(member.stage_.history for member in members))
        self.info = self.info | {
            "target": self._task.target,
            "columns": list(self._task.inputs),
            "weather_columns": list(self._task.known_names[len(self._task.known) :]),
            "step_seconds": self._task.step_seconds,
            "leads": list(self._task.leads),
            "history": self._history,
            "trained_from": series.time(0).isoformat(),
            "trained_until": series.time(end - 1).isoformat(),
        }
        self._replay = Replay.record(series, end - 1, self._span, self._forecast)

    @property
    def _span(self) -> int:
        """Rows up to an origin that can affect its forecast."""
        return max(self._history, SPAN) + COVARIATE_FILL

    def predict(
        self,
        frame: Source | Sites,
        origin: object = None,
        *,
        weather: Source | None = None,
        quantiles: Sequence[float] = (),
    ) -> pd.DataFrame:
        """Forecast from `origin`, by default the last measured target. `attrs["origin"]` tells which was used.

        `frame` is a table or a file. Known covariates sit in the rows after the origin. `quantiles` adds levels.
        """
        series, row = self._locate(frame, origin, weather)
        check_inputs(series, row, self._shortest, self._history)
        if origin is None:
            warn_if_stale(series)
        levels = self._levels(quantiles)
        columns = forecast_columns(*self._forecast(series, np.array([row]), levels), levels)
        table = pd.DataFrame(columns, index=series.times(row + self._task.steps))
        table.attrs["origin"] = series.time(row + self._task.latency)
        return table

    def backtest(self, frame: Source | Sites, start: object = None, *, weather: Source | None = None) -> pd.DataFrame:
        """Forecast from every measured origin from `start` on that has enough history, in the form of holdout.csv."""
        series = series_of(self._task, frame, weather)
        origins, levels = self._origins(series, start), self._levels(())
        return backtest_table(series, origins, forecast_columns(*self._forecast(series, origins, levels), levels))

    def fit(self, frame: Source | Sites, *, weather: Source | None = None) -> Self:
        """Retrain the members on `frame`. The choices of the search, the weights and the intervals stay."""
        series = series_of(self._task, frame, weather)
        if series.end < (needed := 2 * (self._shortest + self._task.reach) + 60):
            raise DataError(f"Too little data to refit: {series.end} steps, where at least {needed} are needed.")
        cache = ComponentCache(series.filled)
        members = [Member(old.recipe).fit(series, series.end, cache) for old in self._members]
        self._adopt(members, replace(series, task=self._task), series.end)
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        storage.save(self, Path(path))

    def __reduce__(self) -> tuple[Any, ...]:
        return storage.envelope(self)

    def __repr__(self) -> str:
        leads = self._task.leads
        return f"<Pipeline for {self._task.target!r}, leads {leads[0]}-{leads[-1]}, {len(self._members)} members>"

    def _levels(self, more: Sequence[float]) -> tuple[float, ...]:
        return tuple(sorted({*self._intervals.levels, *(checked_levels(more) if len(more) else ())}))

    def _locate(self, frame: Source | Sites, origin: object, weather: Source | None) -> tuple[Series, int]:
        if (recent := recent_part(frame, self._task, origin, self._span)) is not None:
            with suppress(WpfError):  # the whole table either serves, or gives the right message
                series = series_of(self._task, recent, weather)
                row = choose_origin(series, origin)
                if row >= self._span and row + self._task.reach < series.known_end:
                    return series, row
        series = series_of(self._task, frame, weather)
        return series, choose_origin(series, origin)

    def _origins(self, series: Series, start: object) -> Ints:
        first = self._history - 1
        if start is not None:
            first = max(self._shortest - 1, int(np.ceil(series.position(start, "The start"))) - self._task.latency)
        origins = series.origins(first, series.known_end - self._task.reach)
        if not np.isfinite(series.outcomes(origins)).any():
            raise DataError(f"The data holds no origin with {self._history} steps of history and a measured outcome.")
        return origins

    def _forecast(self, series: Series, origins: Ints, levels: Sequence[float] | None = None) -> tuple[Floats, Floats]:
        cache = ComponentCache(series.filled)
        members = np.stack([member.predict(series, origins, cache) for member in self._members])
        return self._blend(series, origins, members, levels)

    def _blend(
        self, series: Series, origins: Ints, members: Floats, levels: Sequence[float] | None = None
    ) -> tuple[Floats, Floats]:
        """From the members' forecasts to the forecast (origins, leads) and its quantiles (origins, leads, levels)."""
        capacity, last = series.capacity[origins, None], series.filled[origins]
        members = members / capacity
        forecast = self._bounds.clip(combine(members, self._weights), last)
        # The intervals know the range of their own training; beyond it they move with the forecast.
        familiar = np.clip(forecast / self._growth, *self._intervals.bounds)
        situation = situation_at(series, origins, familiar, members / self._growth, self._growth)
        beyond = (forecast / self._growth - familiar)[..., None]
        quantiles = self._bounds.clip(self._growth * (self._intervals.predict(situation, levels) + beyond), last)
        return forecast * capacity, quantiles * capacity[..., None]

    def _verify(self) -> None:
        self._replay.verify(self._forecast)

    def _read_with(self, **options: str) -> None:
        """Override how new files are read."""
        self._task = replace(self._task, reading=replace(self._task.reading, **options))
