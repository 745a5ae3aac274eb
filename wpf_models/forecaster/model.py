"""One forecaster from series to point forecast: what a trial scores and an ensemble is made of."""

from dataclasses import replace
from typing import Self

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series, take
from wpf_models.errors import DataError
from wpf_models.features import Inputs
from wpf_models.forecaster.bounds import Bounds
from wpf_models.forecaster.cache import ComponentCache, trailing_windows
from wpf_models.forecaster.config import ForecasterConfig
from wpf_models.forecaster.recombination import Stacked, Weighted
from wpf_models.forecaster.stage import FirstStage, recency_weights
from wpf_models.forecaster.strategies import FEWEST_ROWS, Strategy, Target, make_strategy

INNER_SHARE = 0.6  # of the training origins train a first stage that forecasts the rest
PAIRS_AT_ONCE = 100_000


class Forecaster:
    def __init__(self, config: ForecasterConfig) -> None:
        self.config = config

    def fit(self, series: Series, end: int, cache: ComponentCache) -> Self:
        """Learn from the rows before `end`."""
        config = self.config
        self.bounds_ = Bounds.learn(series, end)
        self.stage_ = FirstStage(config).fit(series, end, cache)
        self.combine_: Weighted | Stacked | None = None
        self.corrector_: Strategy | None = None
        if not config.recombines and config.corrector is None:
            return self

        origins, stage = self.stage_.training_origins(series, end), self.stage_
        if config.needs_inner_split:
            origins = origins[int(INNER_SHARE * len(origins)) :]
            if len(origins) < FEWEST_ROWS:
                raise DataError("Too little training data to hold some back for a second stage.")
            # The same fitted decomposer, or the inner stage could have other components than the real one.
            stage = FirstStage(config).fit(series, int(origins[0]), cache, like=self.stage_)
        parts = np.concatenate([stage.predict(series, some, cache) for some in _batches(series, origins)])
        if config.recombines:
            actual = take(series.values[:end], origins[:, None] + series.task.steps)
            self.combine_ = (Stacked(config.stacker) if config.stacker else Weighted()).fit(parts, actual)
        if config.corrector is not None:
            first = self._total(parts, series, origins)
            target = Target(series.values[:end], first, recency_weights(origins, config.recency))
            strategy = make_strategy(config.corrector_strategy, config.corrector, config.features.pca)
            self.corrector_ = strategy.fit(self._second_inputs(series, origins, first), target)
        return self

    def _total(self, parts: Floats, series: Series, origins: Ints) -> Floats:
        total = parts.sum(axis=1) if self.combine_ is None else self.combine_.predict(parts)
        return self.bounds_.clip(total, series.filled[origins])

    def _second_inputs(self, series: Series, origins: Ints, first: Floats) -> Inputs:
        own = trailing_windows(series.filled, origins, self.config.features.lags)
        return replace(self.stage_.features_.inputs(series, origins, own), first_stage=first)

    def predict(self, series: Series, origins: Ints, cache: ComponentCache) -> Floats:
        """(origins, leads) in the user's units. The origins are sorted."""
        forecasts = []
        for some in _batches(series, origins):
            forecast = self._total(self.stage_.predict(series, some, cache), series, some)
            if self.corrector_ is not None:
                correction = self.corrector_.predict(self._second_inputs(series, some, forecast))
                forecast = self.bounds_.clip(forecast + correction, series.filled[some])
            forecasts.append(forecast * series.capacity[some, None])
        result = np.concatenate(forecasts)
        if not np.isfinite(result).all():
            raise FloatingPointError("The forecast holds NaN.")
        return result


def _batches(series: Series, origins: Ints) -> list[Ints]:
    return np.array_split(origins, min(len(origins), 1 + len(origins) * series.task.last_step // PAIRS_AT_ONCE))
