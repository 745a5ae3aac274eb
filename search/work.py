"""What runs on the workers: a trial's folds, and the final fits."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from search.plan import Plan
from spaces.build import Description, build_recipe
from wpf_models.arrays import Floats
from wpf_models.cache import ComponentCache, Remote
from wpf_models.member import Member
from wpf_models.series import Series


@dataclass(frozen=True)
class Shared:
    """What all of a search's trials need. It travels to each node once."""

    token: str
    series: Series
    plan: Plan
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
    series, cache, recipe = shared.series, cache_for(shared), build_recipe(description, shared.seed)
    for origins in shared.plan.folds:
        before, started = Counter(cache.counts), time.perf_counter()
        member = Member(recipe).fit(series, int(origins[0]) + 1, cache)
        fitted = time.perf_counter()
        forecast = member.predict(series, origins, cache).astype(np.float32)
        predicted, single = time.perf_counter(), None
        if shared.time_forecasts and origins is shared.plan.folds[-1]:
            member.predict(series, origins[-1:], ComponentCache(series.filled))
            single = time.perf_counter() - predicted
        yield FoldResult(forecast, fitted - started, predicted - fitted, dict(cache.counts - before), single)


def fit_for_holdout(shared: Shared, description: Description) -> tuple[Member, Floats]:
    member = Member(build_recipe(description, shared.seed)).fit(shared.series, shared.plan.end, cache_for(shared))
    return member, member.predict(shared.series, shared.plan.holdout, cache_for(shared))


def fit_on_all(shared: Shared, description: Description) -> Member:
    return Member(build_recipe(description, shared.seed)).fit(shared.series, shared.series.end, cache_for(shared))
