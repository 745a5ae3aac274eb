"""The model of one site."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self

import pandas as pd

from wpf_models.dataset.load import Source, recent_part, series_of
from wpf_models.dataset.series import Series
from wpf_models.errors import WpfError
from wpf_models.model.base import Model, Result, Work
from wpf_models.serving.checks import choose_origin
from wpf_models.serving.ensemble import Ensemble
from wpf_models.serving.frames import backtest_frame, forecast_frame


class Pipeline(Model):
    """Weighted members and their intervals. Made by a search; open one with `wpf_models.load`.

    `info` holds the columns and step that it needs, its members, the span it was trained on and its holdout scores.
    """

    def __init__(self, ensemble: Ensemble, info: dict[str, Any]) -> None:
        self.ensemble, self.info = ensemble, info | ensemble.describe()

    def predict(
        self, frame: Source, origin: object = None, *, weather: Source | None = None, quantiles: Sequence[float] = ()
    ) -> pd.DataFrame:
        """Forecast from `origin`, by default the last measured target. `attrs["origin"]` tells which was used.

        `frame` is a table or a file. Known covariates sit in the rows after the origin. `quantiles` adds levels.
        """
        return forecast_frame(self.ensemble, self._series_around(frame, origin, weather), origin, quantiles)

    def backtest(self, frame: Source, start: object = None, *, weather: Source | None = None) -> pd.DataFrame:
        """Forecast from every measured origin from `start` on that has enough history, in the form of holdout.csv."""
        return backtest_frame(self.ensemble, series_of(self.ensemble.task, frame, weather), start)

    def fit(self, frame: Source, *, weather: Source | None = None) -> Self:
        """Retrain the members on `frame`. The choices of the search, the weights and the intervals stay."""
        self.ensemble = self.ensemble.refitted(series_of(self.ensemble.task, frame, weather))
        self.info = self.info | self.ensemble.describe()
        return self

    def ensembles(self) -> Sequence[Ensemble]:
        return [self.ensemble]

    def each_site(
        self, frame: Source, weather: Source | None, work: Work[Result], baseline: str | None = None
    ) -> dict[str, Result]:
        return {"": work(self.ensemble, series_of(self.ensemble.task, frame, weather, baseline))}

    def __repr__(self) -> str:
        task, members = self.ensemble.task, len(self.ensemble.members)
        return f"<Pipeline for {task.target!r}, leads {task.leads[0]}-{task.leads[-1]}, {members} members>"

    def _series_around(self, frame: Source, origin: object, weather: Source | None) -> Series:
        task, span = self.ensemble.task, self.ensemble.span
        if (recent := recent_part(frame, task, origin, span)) is not None:
            with suppress(WpfError):  # the whole table either serves, or gives the right message
                series = series_of(task, recent, weather)
                if span <= choose_origin(series, origin) < series.known_end - task.last_step:
                    return series
        return series_of(task, frame, weather)
