"""What runs on the workers: a trial's folds."""

import time
import uuid
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from search.problem.sites import Site, Validation
from search.problem.splits import Splits
from spaces.build import Description, build_config
from wpf_models.arrays import Floats, Ints
from wpf_models.forecaster.cache import CACHE_BYTES, ComponentCache, Remote
from wpf_models.forecaster.member import Member
from wpf_models.forecaster.training import Training
from wpf_models.forecaster.walk_forward import Split, walk_forward
from wpf_models.objects import Bundle

if TYPE_CHECKING:  # it brings in the shipped models' code, which no trial needs
    from search.problem.build import Problem

WORTH_SHARING = 0.025  # seconds of decomposing in one block; its trips to the object store take a fifth of that


@dataclass(frozen=True)
class WorkerData:
    """What all of a search's trials need. It travels to each node once."""

    token: str
    sites: tuple[Site, ...]
    splits: Splits
    validation: Validation
    seed: int
    remote: Remote | None = None
    time_forecasts: bool = False
    all_sites: tuple[Site, ...] = ()  # if `sites` are a sample
    objects: Bundle | None = None  # those that the space names

    @classmethod
    def of(
        cls, problem: "Problem", seed: int, remote: Remote | None = None, time_forecasts: bool = False
    ) -> "WorkerData":
        tried, all_sites = problem.tried, problem.sites if problem.sample else ()
        return cls(
            uuid.uuid4().hex, tried.sites, tried.splits, tried.validation, seed, remote, time_forecasts, all_sites
        )

    def whole(self) -> "WorkerData":
        """Return the data with all sites in place of their sample."""
        if not self.all_sites:
            return self
        return replace(self, sites=self.all_sites, validation=Validation.of(self.all_sites), all_sites=())

    def with_folds(self, splits: Splits | None) -> "WorkerData":
        """Return the data on which finalists are scored again: all of a fleet, or a lone site with these folds."""
        if splits is None or self.all_sites:
            return self if splits is None else self.whole()
        sites = (replace(self.sites[0], folds=splits.folds),)
        return replace(self, sites=sites, splits=splits, validation=Validation.of(sites))


@dataclass(frozen=True)
class FoldResult:
    forecast: Floats  # (origins, leads) in each site's unit, as `Forecast.packed` gives it
    fit_seconds: float
    predict_seconds: float
    windows: dict[str, int]  # by where their components came from
    forecast_seconds: float | None = None  # of one forecast with nothing cached
    metrics: dict[str, Any] = field(default_factory=dict)  # what Ray Tune is told


_caches: dict[str, dict[str, ComponentCache]] = {}


def caches_for(shared: WorkerData) -> list[ComponentCache]:
    """Return this process's cache for each site, and drop those of an earlier search."""
    if (caches := _caches.get(shared.token)) is None:  # read once: a fleet's sites have a thread each in the driver
        _caches.clear()
        sites = shared.all_sites or shared.sites
        caches = _caches[shared.token] = {
            site.name: ComponentCache(
                site.series.filled, shared.remote, CACHE_BYTES // len(sites), f"{k} ", WORTH_SHARING
            )
            for k, site in enumerate(sites)
        }
    return [caches[site.name] for site in shared.sites]


def evaluate(shared: WorkerData, description: Description, folds: int | None = None) -> Iterator[FoldResult]:
    """Walk forward: for each fold, fit on what was measured by its first origin, then forecast from every origin."""
    splits, caches, config = shared.splits, caches_for(shared), build_config(description, shared.seed)
    stacked, numbers = shared.sites[0].series.task.stacked, range(folds or len(splits.folds))
    # A site takes part from its first fold on.
    taking_part = [[k for k, site in enumerate(shared.sites) if site.first_fold <= fold] for fold in numbers]

    def split(fold: int) -> Split:
        sites = ((shared.sites[k], caches[k]) for k in taking_part[fold])
        return [
            (Training(site.series, site.training_end(splits, fold), cache), site.folds[fold]) for site, cache in sites
        ]

    counted = _windows(caches)
    for fold, step in enumerate(
        walk_forward(config, map(split, numbers), splits.leads, quantiles=stacked, resume=True)
    ):
        units = (shared.sites[k].unit for k in taking_part[fold])
        parts = [
            (forecast.packed() / unit).astype(np.float32) for forecast, unit in zip(step.forecasts, units, strict=True)
        ]
        single = None
        if shared.time_forecasts and fold == len(splits.folds) - 1:
            single = _time_one_forecast(step.members, split(fold), splits.leads)
        windows, counted = dict(_windows(caches) - counted), _windows(caches)
        yield FoldResult(shared.validation.merged(parts, fold), step.fit_seconds, step.predict_seconds, windows, single)


def _windows(caches: list[ComponentCache]) -> Counter[str]:
    return sum((cache.counts for cache in caches), Counter[str]())


def _time_one_forecast(members: list[Member], split: Split, leads: Ints) -> float:
    """Return the seconds that one forecast of all sites takes with nothing cached."""
    started = time.perf_counter()
    for member, (site, origins) in zip(members, split, strict=True):
        if len(origins):
            member.forecast(
                site.series, origins[-1:], ComponentCache(site.series.filled), leads, site.series.task.stacked
            )
    return time.perf_counter() - started
