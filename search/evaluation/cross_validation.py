"""What runs on the workers: a trial's folds."""

import time
import uuid
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from search.problem.sites import Site, Validation
from search.problem.splits import Splits
from spaces.build import Description, build_config
from wpf_models.arrays import Floats, Ints
from wpf_models.forecaster.cache import CACHE_BYTES, ComponentCache, Remote
from wpf_models.forecaster.model import Member, fit_sites
from wpf_models.forecaster.training import Training
from wpf_models.levels import GRID

if TYPE_CHECKING:  # it brings in the shipped models' code, which no trial needs
    from search.problem.build import Problem

WORTH_SHARING = 0.025  # seconds of decomposing in one block; its trips to the object store take a fifth of that


@dataclass(frozen=True)
class Shared:
    """What all of a search's trials need. It travels to each node once."""

    token: str
    sites: tuple[Site, ...]
    splits: Splits
    validation: Validation
    seed: int
    remote: Remote | None = None
    time_forecasts: bool = False

    @classmethod
    def of(cls, problem: "Problem", seed: int, remote: Remote | None = None, time_forecasts: bool = False) -> "Shared":
        return cls(uuid.uuid4().hex, problem.sites, problem.splits, problem.validation, seed, remote, time_forecasts)

    def with_folds(self, splits: Splits | None) -> "Shared":
        """For a lone site, other folds."""
        if splits is None:
            return self
        sites = (replace(self.sites[0], folds=splits.folds),)
        return replace(self, sites=sites, splits=splits, validation=Validation.of(sites))


@dataclass(frozen=True)
class FoldResult:
    forecast: Floats  # (origins, leads) in each site's unit; if members are stacked, by point and level too
    fit_seconds: float
    predict_seconds: float
    windows: dict[str, int]  # by where their components came from
    forecast_seconds: float | None = None  # of one forecast with nothing cached


_caches: dict[str, list[ComponentCache]] = {}


def caches_for(shared: Shared) -> list[ComponentCache]:
    """This process's components of each site's series; an earlier search's are dropped."""
    if (caches := _caches.get(shared.token)) is None:  # read once: a fleet's sites have a thread each in the driver
        _caches.clear()
        size = CACHE_BYTES // len(shared.sites)
        caches = _caches[shared.token] = [
            ComponentCache(site.series.filled, shared.remote, size, f"{k} ", WORTH_SHARING)
            for k, site in enumerate(shared.sites)
        ]
    return caches


def forecast_at(member: Member, site: Site, origins: Ints, cache: ComponentCache, leads: Ints, stacked: bool) -> Floats:
    if not len(origins):
        return np.empty((0, len(leads), *([1 + len(GRID)] if stacked else [])))
    return (member.distribution if stacked else member.predict)(site.series, origins, cache, leads)


def evaluate(shared: Shared, description: Description, folds: int | None = None) -> Iterator[FoldResult]:
    """Walk forward: for each fold, fit on what was measured by its first origin, then forecast from every origin."""
    splits, caches, config = shared.splits, caches_for(shared), build_config(description, shared.seed)
    stacked, members = shared.sites[0].series.task.stacked, list[Member]()
    for fold in range(folds or len(splits.folds)):
        before, started = sum((cache.counts for cache in caches), Counter[str]()), time.perf_counter()
        sites = [(site, cache) for site, cache in zip(shared.sites, caches, strict=True) if site.first_fold <= fold]
        members = fit_sites(
            config, [Training(site.series, site.training_end(splits, fold), cache) for site, cache in sites], members
        )
        fitted = time.perf_counter()
        parts = [
            (forecast_at(member, site, site.folds[fold], cache, splits.leads, stacked) / site.unit).astype(np.float32)
            for member, (site, cache) in zip(members, sites, strict=True)
        ]
        predicted, single = time.perf_counter(), None
        if shared.time_forecasts and fold == len(splits.folds) - 1:
            for member, (site, _) in zip(members, sites, strict=True):
                forecast_at(
                    member, site, site.folds[fold][-1:], ComponentCache(site.series.filled), splits.leads, stacked
                )
            single = time.perf_counter() - predicted
        windows = dict(sum((cache.counts for cache in caches), Counter[str]()) - before)
        yield FoldResult(shared.validation.merged(parts, fold), fitted - started, predicted - fitted, windows, single)
