"""One pipeline from series to point forecast: what a trial scores and an ensemble is made of."""

from dataclasses import replace
from typing import Self

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.bounds import Bounds
from wpf_models.cache import ComponentCache, trailing_windows
from wpf_models.combination import Stacked, Weighted
from wpf_models.errors import DataError
from wpf_models.features import Inputs
from wpf_models.recipe import Recipe
from wpf_models.series import Series, take
from wpf_models.stage import FirstStage, recency_weights
from wpf_models.strategies import FEWEST_ROWS, Goal, Strategy, make_strategy

REHEARSAL_SHARE = 0.6  # of the training origins train a first stage that forecasts the rest
PAIRS_AT_ONCE = 100_000


class Member:
    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe

    def fit(self, series: Series, end: int, cache: ComponentCache) -> Self:
        """Learn from the rows before `end`."""
        recipe = self.recipe
        self.bounds_ = Bounds.learn(series, end)
        self.stage_ = FirstStage(recipe, series, end, cache)
        self.combine_: Weighted | Stacked | None = None
        self.corrector_: Strategy | None = None
        if not recipe.recombines and recipe.corrector is None:
            return self

        origins, stage = self.stage_.training_origins(series, end), self.stage_
        if recipe.rehearses:
            origins = origins[int(REHEARSAL_SHARE * len(origins)) :]
            if len(origins) < FEWEST_ROWS:
                raise DataError("Too little training data to hold some back for a second stage.")
            # The same fitted decomposer, or the rehearsal could have other components than the real stage.
            stage = FirstStage(recipe, series, int(origins[0]), cache, like=self.stage_)
        parts = np.concatenate([stage.predict(series, some, cache) for some in _batches(series, origins)])
        if recipe.recombines:
            actual = take(series.values[:end], origins[:, None] + series.task.steps)
            self.combine_ = Stacked(parts, actual, recipe.stacker) if recipe.stacker else Weighted(parts, actual)
        if recipe.corrector is not None:
            first = self._total(parts, series, origins)
            goal = Goal(series.values[:end], first, recency_weights(origins, recipe.recency))
            strategy = make_strategy(recipe.corrector_strategy, recipe.corrector, recipe.features.pca)
            self.corrector_ = strategy.fit(self._second_inputs(series, origins, first), goal)
        return self

    def _total(self, parts: Floats, series: Series, origins: Ints) -> Floats:
        total = parts.sum(axis=1) if self.combine_ is None else self.combine_(parts)
        return self.bounds_.clip(total, series.filled[origins])

    def _second_inputs(self, series: Series, origins: Ints, first: Floats) -> Inputs:
        own = trailing_windows(series.filled, origins, self.recipe.features.lags)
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
    return np.array_split(origins, min(len(origins), 1 + len(origins) * series.task.reach // PAIRS_AT_ONCE))
