"""A pipeline's first stage: decompose, then forecast the total or each component."""

import warnings
from dataclasses import replace

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.cache import ComponentCache, trailing_windows
from wpf_models.errors import DataError
from wpf_models.features import FeatureBuilder, Inputs
from wpf_models.learners import Learner
from wpf_models.recipe import Recipe
from wpf_models.sampling import Iterative, Sliding
from wpf_models.series import Series, thinned
from wpf_models.strategies import FEWEST_ROWS, Goal, make_strategy

MOST_ORIGINS = 60_000
MOST_PAIRS = 2_000_000  # origins times steps ahead


def recency_weights(origins: Ints, recency: float) -> Floats | None:
    return np.exp(recency * (origins - origins[-1]) / max(np.ptp(origins), 1)) if recency else None


def is_stationary(path: Floats) -> bool:
    """The KPSS test of level stationarity at 5%, as Bokde 2020 routes components."""
    from statsmodels.tsa.stattools import kpss

    values = path[np.isfinite(path)][-5_000:]
    if np.ptp(values) == 0:
        return True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns whenever the statistic is outside its table
        result = kpss(values, nlags=int(4 * (len(values) / 100) ** 0.25))
    return bool(result[0] < result[3]["5%"])


class FirstStage:
    """A recipe's decomposition and learners, fitted on the rows before `end`."""

    def __init__(
        self, recipe: Recipe, series: Series, end: int, cache: ComponentCache, like: "FirstStage | None" = None
    ) -> None:
        self.recipe = recipe
        self.sampling_: Sliding | None = like.sampling_ if like else None
        self.parts_: tuple[int, ...] = like.parts_ if like else ()
        if recipe.decomposer is not None and like is None:
            decomposer = cache.fitted(recipe.decomposer, end, recipe.window)
            self.sampling_ = recipe.sampling(decomposer, recipe.window)
            self.parts_ = tuple(k for k in range(decomposer.components) if k not in decomposer.discarded)
        origins = self.training_origins(series, end)
        self.features_ = FeatureBuilder(recipe.features, series, origins, end)
        inputs = self.inputs(series, origins, cache, end)
        paths = self._paths(series, origins, end, cache)
        weights = recency_weights(origins, recipe.recency)
        self.strategies_ = [
            make_strategy(recipe.strategy, self._learner(part, path), recipe.features.pca).fit(
                given, Goal(path, given.own[:, -1:], weights)
            )
            for part, (given, path) in enumerate(zip(inputs, paths, strict=True))
        ]

    @property
    def _followed(self) -> int:
        return max(learner.history for learner in self.recipe.learners)

    @property
    def _own_length(self) -> int:
        return max(self.recipe.features.lags, self._followed)

    @property
    def shortest(self) -> int:
        """The history without which there is no forecast."""
        if self.sampling_ is None:
            return self._own_length
        return self.sampling_.shortest + max(self._own_length, self.recipe.tail) - 1

    @property
    def history(self) -> int:
        """The history beyond which nothing is read."""
        growth = 0 if self.sampling_ is None else self.sampling_.longest - self.sampling_.shortest
        return max(self.shortest + growth, self.features_.history_)

    def training_origins(self, series: Series, end: int) -> Ints:
        first, task = self.shortest - 1, series.task
        measured = first + np.flatnonzero(np.isfinite(series.values[first : max(end - int(task.steps[0]), 0)]))
        origins = thinned(measured, min(MOST_ORIGINS, MOST_PAIRS // task.reach))
        if self.sampling_ is not None and len(origins):
            origins = self.sampling_.training_origins(origins, end, task.reach)
        if len(origins) < FEWEST_ROWS:
            raise DataError(f"Too little training data for a pipeline that reads {self.shortest} steps of history.")
        return origins

    def inputs(
        self, series: Series, origins: Ints, cache: ComponentCache, end: int | None = None, ahead: Floats | None = None
    ) -> list[Inputs]:
        """What each learner reads: in training up to `end`, or else as a forecast does."""
        recipe, sampling = self.recipe, self.sampling_
        own = trailing_windows(series.filled, origins, self._own_length)
        inputs = self.features_.inputs(series, origins, own, raw=recipe.raw or sampling is None)
        if sampling is None:
            return [inputs]

        def tails(length: int) -> Floats:
            if isinstance(sampling, Iterative) and ahead is not None:
                found = sampling.extended_tails(cache, origins, ahead, length)
            elif end is None:
                found = sampling.tails(cache, origins, length)
            else:
                found = sampling.training_tails(cache, origins, length, end)
            return found[:, self.parts_].astype(float)

        def columns(values: Floats) -> Floats:
            newest = values[..., -recipe.tail :]
            return np.concatenate([newest[..., -1:], np.diff(newest)], axis=-1).reshape(len(origins), -1)

        if not recipe.per_component:
            components = tails(recipe.tail)
            if not recipe.raw and sampling.decomposer.additive:
                inputs = replace(inputs, own=np.column_stack([own[:, :-1], components[:, :, -1].sum(axis=1)]))
            return [inputs.joined(columns(components))]
        if recipe.sampling is Sliding and (self._followed or recipe.strategy == "recursive"):
            components = tails(recipe.tail)
            followed = sampling.followed(cache, origins, max(self._followed, recipe.tail))[:, self.parts_].astype(float)
        else:
            components = followed = tails(max(self._followed, recipe.tail))
        return [
            replace(inputs, own=followed[:, part]).joined(columns(components[:, part]))
            for part in range(len(self.parts_))
        ]

    def _paths(self, series: Series, origins: Ints, end: int, cache: ComponentCache) -> Floats:
        if self.sampling_ is None or not self.recipe.per_component:
            return series.values[None, :end]
        needed = np.zeros(end + series.task.reach, bool)
        for step in range(series.task.reach + 1):
            needed[origins + step] = True
        paths = self.sampling_.paths(cache, np.flatnonzero(needed[:end]), end)[self.parts_, :]
        return np.where(np.isfinite(series.values[:end]), paths, np.nan)

    def _learner(self, part: int, path: Floats) -> Learner:
        learners = self.recipe.learners
        if self.recipe.per_component and self.recipe.routing == "kpss":
            return learners[0 if is_stationary(path) else -1]
        return learners[min(part, len(learners) - 1)]

    def _forecast(self, inputs: list[Inputs]) -> Floats:
        pairs = zip(self.strategies_, inputs, strict=True)
        return np.stack([given.own[:, -1:] + strategy.predict(given) for strategy, given in pairs], axis=1)

    def predict(self, series: Series, origins: Ints, cache: ComponentCache) -> Floats:
        """(origins, parts, leads): a part is a component, or the total."""
        if self.sampling_ is None or not self.sampling_.passes:
            return self._forecast(self.inputs(series, origins, cache))
        # The first extension is persistence; steps that are not among the leads are interpolated.
        every_step, steps = np.arange(1, series.task.reach + 1), np.concatenate([[0], series.task.steps])
        spread = np.array([np.interp(every_step, steps, unit) for unit in np.eye(len(steps))])
        last = series.filled[origins, None]
        ahead = np.repeat(last, len(every_step), axis=1)
        for _ in range(self.sampling_.passes):
            parts = self._forecast(self.inputs(series, origins, cache, ahead=ahead))
            ahead = np.hstack([last, parts.sum(axis=1)]) @ spread
        return parts
