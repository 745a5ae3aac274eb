"""What runs on the workers: a trial's folds."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from search.problem.splits import Splits
from spaces.build import Description, build_config
from wpf_models.arrays import Floats
from wpf_models.dataset.series import Series
from wpf_models.forecaster.cache import ComponentCache, Remote
from wpf_models.forecaster.model import Forecaster


@dataclass(frozen=True)
class Shared:
    """What all of a search's trials need. It travels to each node once."""

    token: str
    series: Series
    splits: Splits
    seed: int
    remote: Remote | None = None
    time_forecasts: bool = False


@dataclass(frozen=True)
class FoldResult:
    forecast: Floats
    fit_seconds: float
    predict_seconds: float
    windows: dict[str, int]  # by where their components came from
    forecast_seconds: float | None = None  # of one forecast with nothing cached


_caches: dict[str, ComponentCache] = {}


def cache_for(shared: Shared) -> ComponentCache:
    """This process's components of the search's series; an earlier search's are dropped."""
    if shared.token not in _caches:
        _caches.clear()
        _caches[shared.token] = ComponentCache(shared.series.filled, shared.remote)
    return _caches[shared.token]


def evaluate(shared: Shared, description: Description) -> Iterator[FoldResult]:
    """Walk forward: for each fold, fit on what was measured by its first origin, then forecast from every origin."""
    series, cache, config = shared.series, cache_for(shared), build_config(description, shared.seed)
    for origins in shared.splits.folds:
        before, started = Counter(cache.counts), time.perf_counter()
        member = Forecaster(config).fit(series, int(origins[0]) + 1, cache)
        fitted = time.perf_counter()
        forecast = member.predict(series, origins, cache).astype(np.float32)
        predicted, single = time.perf_counter(), None
        if shared.time_forecasts and origins is shared.splits.folds[-1]:
            member.predict(series, origins[-1:], ComponentCache(series.filled))
            single = time.perf_counter() - predicted
        yield FoldResult(forecast, fitted - started, predicted - fitted, dict(cache.counts - before), single)
