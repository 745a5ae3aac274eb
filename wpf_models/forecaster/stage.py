"""A forecaster's first stage: decompose, then forecast the total or each component."""

import warnings
from dataclasses import replace
from typing import Self

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series, thinned
from wpf_models.errors import DataError
from wpf_models.features import FeatureBuilder, Inputs
from wpf_models.forecaster.cache import ComponentCache, trailing_windows
from wpf_models.forecaster.config import ForecasterConfig
from wpf_models.forecaster.sampling import Iterative, Sliding
from wpf_models.forecaster.strategies import FEWEST_ROWS, Target, make_strategy
from wpf_models.learners import Learner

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
    """A config's decomposition and learners, fitted on the rows before `end`."""

    def __init__(self, config: ForecasterConfig) -> None:
        self.config = config

    def fit(self, series: Series, end: int, cache: ComponentCache, like: "FirstStage | None" = None) -> Self:
        config = self.config
        self.sampling_: Sliding | None = like.sampling_ if like else None
        self.parts_: tuple[int, ...] = like.parts_ if like else ()
        if config.decomposer is not None and like is None:
            decomposer = cache.fitted(config.decomposer, end, config.window)
            self.sampling_ = config.sampling(decomposer, config.window)
            self.parts_ = tuple(k for k in range(decomposer.components) if k not in decomposer.discarded)
        origins = self.training_origins(series, end)
        self.features_ = FeatureBuilder(config.features).fit(series, origins, end)
        inputs = self.inputs(series, origins, cache, end)
        paths = self._paths(series, origins, end, cache)
        weights = recency_weights(origins, config.recency)
        self.strategies_ = [
            make_strategy(config.strategy, self._learner(part, path), config.features.pca).fit(
                given, Target(path, given.own[:, -1:], weights)
            )
            for part, (given, path) in enumerate(zip(inputs, paths, strict=True))
        ]
        return self

    @property
    def _followed(self) -> int:
        return max(learner.history for learner in self.config.learners)

    @property
    def _own_length(self) -> int:
        return max(self.config.features.lags, self._followed)

    @property
    def shortest(self) -> int:
        """The history without which there is no forecast."""
        if self.sampling_ is None:
            return self._own_length
        return self.sampling_.shortest + max(self._own_length, self.config.tail) - 1

    @property
    def history(self) -> int:
        """The history beyond which nothing is read."""
        growth = 0 if self.sampling_ is None else self.sampling_.longest - self.sampling_.shortest
        return max(self.shortest + growth, self.features_.history_)

    def training_origins(self, series: Series, end: int) -> Ints:
        first, task = self.shortest - 1, series.task
        measured = first + np.flatnonzero(np.isfinite(series.values[first : max(end - int(task.steps[0]), 0)]))
        origins = thinned(measured, min(MOST_ORIGINS, MOST_PAIRS // task.last_step))
        if self.sampling_ is not None and len(origins):
            origins = self.sampling_.training_origins(origins, end, task.last_step)
        if len(origins) < FEWEST_ROWS:
            raise DataError(f"Too little training data for a forecaster that reads {self.shortest} steps of history.")
        return origins

    def inputs(
        self, series: Series, origins: Ints, cache: ComponentCache, end: int | None = None, ahead: Floats | None = None
    ) -> list[Inputs]:
        """What each learner reads: in training up to `end`, or else as a forecast does."""
        config, sampling = self.config, self.sampling_
        own = trailing_windows(series.filled, origins, self._own_length)
        inputs = self.features_.inputs(series, origins, own, raw=config.raw or sampling is None)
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
            newest = values[..., -config.tail :]
            return np.concatenate([newest[..., -1:], np.diff(newest)], axis=-1).reshape(len(origins), -1)

        if not config.per_component:
            components = tails(config.tail)
            if not config.raw and sampling.decomposer.additive:
                inputs = replace(inputs, own=np.column_stack([own[:, :-1], components[:, :, -1].sum(axis=1)]))
            return [inputs.joined(columns(components))]
        if config.sampling is Sliding and (self._followed or config.strategy == "recursive"):
            components = tails(config.tail)
            followed = sampling.followed(cache, origins, max(self._followed, config.tail))[:, self.parts_].astype(float)
        else:
            components = followed = tails(max(self._followed, config.tail))
        return [
            replace(inputs, own=followed[:, part]).joined(columns(components[:, part]))
            for part in range(len(self.parts_))
        ]

    def _paths(self, series: Series, origins: Ints, end: int, cache: ComponentCache) -> Floats:
        if self.sampling_ is None or not self.config.per_component:
            return series.values[None, :end]
        needed = np.zeros(end + series.task.last_step, bool)
        for step in range(series.task.last_step + 1):
            needed[origins + step] = True
        paths = self.sampling_.paths(cache, np.flatnonzero(needed[:end]), end)[self.parts_, :]
        return np.where(np.isfinite(series.values[:end]), paths, np.nan)

    def _learner(self, part: int, path: Floats) -> Learner:
        learners = self.config.learners
        if self.config.per_component and self.config.routing == "kpss":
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
        every_step, steps = np.arange(1, series.task.last_step + 1), np.concatenate([[0], series.task.steps])
        spread = np.array([np.interp(every_step, steps, unit) for unit in np.eye(len(steps))])
        last = series.filled[origins, None]
        ahead = np.repeat(last, len(every_step), axis=1)
        for _ in range(self.sampling_.passes):
            parts = self._forecast(self.inputs(series, origins, cache, ahead=ahead))
            ahead = np.hstack([last, parts.sum(axis=1)]) @ spread
        return parts
