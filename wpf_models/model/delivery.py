"""A forecast whatever is missing: each of its times from the best level of fallback that the inputs allow."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wpf_models.dataset.load import Loader
from wpf_models.dataset.series import Series
from wpf_models.dataset.task import Task
from wpf_models.errors import DataError, WpfError
from wpf_models.forecaster.cache import ComponentCache
from wpf_models.forecaster.climatology import ClimatologyConfig
from wpf_models.forecaster.training import Training
from wpf_models.model.base import Request
from wpf_models.serving.checks import choose_origin, now, warn
from wpf_models.serving.ensemble import Ensemble
from wpf_models.serving.fallback import fit_fallbacks
from wpf_models.serving.frames import FULL, Forecasts, forecast_once

EARLIER = "earlier_origin"


def _levels(ensemble: Ensemble) -> dict[str, Ensemble]:
    """Best first. A model of format 1 has only a climatology of its stored sample, until it is refitted."""
    if ensemble.fallbacks is not None:
        return {FULL: ensemble} | ensemble.fallbacks
    sample = ensemble.self_check.series
    site = Training(sample, len(sample), ComponentCache(sample.filled))
    return {FULL: ensemble} | fit_fallbacks({"climatology": ClimatologyConfig()}, [site], ensemble.levels())[0]


class _Inputs:
    """The request's data, read once for each level, since each reads other columns."""

    def __init__(self, sites: Mapping[str, dict[str, Ensemble]], request: Request) -> None:
        self._sites, self._request = sites, request
        self._read: dict[str, Loader | WpfError] = {}

    def series(self, site: str, level: str, until: pd.Timestamp | None) -> Series:
        if level not in self._read:
            tasks = [self._task(name, level) for name, own in self._sites.items() if level in own]
            weather = self._request.weather if tasks[0].weather else None
            try:
                self._read[level] = Loader(tasks, self._request.frame, weather, several=bool(site))
            except WpfError as error:
                self._read[level] = error
        if isinstance(found := self._read[level], WpfError):
            raise found
        return found.series(self._task(site, level), until)

    def _task(self, site: str, level: str) -> Task:
        own = self._sites[site]
        return replace(own[level].task, reading=own[FULL].task.reading, costs=own[FULL].task.costs)

    def default_origin(self) -> pd.Timestamp:
        """The newest that any level of any site can tell."""
        found, problems = [], []
        for site, levels in self._sites.items():
            for level in levels:
                try:
                    series = self.series(site, level, None)
                    if series.end or series.task.known_names:
                        found.append(series.time(choose_origin(series, None) + series.task.latency))
                except WpfError as error:
                    problems.append(error)
        if not found:
            raise DataError(
                f"The data does not tell when the forecast is due. Give --origin. {problems[0] if problems else ''}"
            )
        return max(found)


def _blank(ensemble: Ensemble, origin: object) -> Series:
    """A series of no data that holds the origin, with the capacity that the model last saw."""
    task, sample = ensemble.task, ensemble.self_check.series
    origin = now(sample) if isinstance(origin, str) and origin == "now" else origin
    row = round(sample.position(origin, "The origin")) - task.latency
    frame = pd.DataFrame(
        dict.fromkeys([task.target, *task.inputs], np.nan), sample.times(np.arange(row - 1, row + task.last_step + 1))
    )
    if isinstance(task.capacity, str):
        frame[task.capacity] = sample.capacity[-1]
    series = Series.from_frame(frame, replace(task, baseline=None), whole=True)
    choose_origin(series, origin)
    return series


def _attempts(
    site: str,
    levels: dict[str, Ensemble],
    inputs: _Inputs,
    origin: pd.Timestamp,
    quantiles: Sequence[float],
    reasons: list[str],
) -> Iterator[tuple[str, Forecasts]]:
    stale: Forecasts | None = None
    for name, level in levels.items():
        if stale is not None and level.task.weather_only:
            yield EARLIER, stale
            stale = None
        try:
            series = inputs.series(site, name, origin + level.task.last_step * level.task.step)
            row = newest = choose_origin(series, origin)
            if not level.task.weather_only:
                newest = int(np.flatnonzero(np.isfinite(series.values[: row + 1])).max(initial=-1))
                if newest < row - level.task.last_step or newest < 0:
                    raise DataError(f"There is no recent measurement of {level.task.target!r}.")
                if series.past_fresh is not None and not series.past_fresh[newest]:
                    raise DataError("A past covariate has no recent value.")
            if newest == row:
                yield name, forecast_once(level, series, origin, quantiles)
            elif stale is None:
                reasons.append(f"The newest measurement is {row - newest} steps old.")
                with warnings.catch_warnings(action="ignore"):
                    stale = forecast_once(level, series, series.time(newest + level.task.latency), quantiles)
        except WpfError as error:
            reasons.append(str(error))


def _deliver(
    site: str, levels: dict[str, Ensemble], inputs: _Inputs, origin: object, quantiles: Sequence[float]
) -> Forecasts:
    last_resort = levels["climatology"]
    blank = _blank(last_resort, origin)
    moment, reasons = blank.time(1 + blank.task.latency), list[str]()
    with warnings.catch_warnings(action="ignore"):
        base = forecast_once(
            last_resort, replace(blank, task=replace(blank.task, costs=levels[FULL].task.costs)), moment, quantiles
        )
    sources, times = np.full(base.point.shape, "", "U20"), blank.first_step + 1 + blank.task.steps
    for name, found in _attempts(site, levels, inputs, moment, quantiles, reasons):
        given = found.series.first_step + found.origins[0] + blank.task.steps
        _, ours, theirs = np.intersect1d(times, given, return_indices=True)
        ours, theirs = ours[sources[0, ours] == ""], theirs[sources[0, ours] == ""]
        base.point[0, ours], base.quantiles[0, ours], sources[0, ours] = (
            found.point[0, theirs],
            found.quantiles[0, theirs],
            name,
        )
        if (sources != "").all():
            base = replace(base, series=found.series, origins=found.origins) if name != EARLIER else base
            break
    sources[sources == ""] = "climatology"
    if (sources != FULL).any():
        used = " and ".join(dict.fromkeys(sources[0]))
        warn(f"{f'Site {site!r}: ' * bool(site)}The forecast falls back on {used}. {reasons[0]}")
    return replace(base, sources=sources)


def deliver(sites: Mapping[str, Ensemble], request: Request, quantiles: Sequence[float]) -> dict[str, Forecasts]:
    levels = {site: _levels(ensemble) for site, ensemble in sites.items()}
    inputs = _Inputs(levels, request)
    origin = inputs.default_origin() if request.moment is None else request.moment
    return {site: _deliver(site, own, inputs, origin, quantiles) for site, own in levels.items()}
