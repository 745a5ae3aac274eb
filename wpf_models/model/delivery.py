"""Forecasts with `fallback`: each lead comes from the best model that the inputs allow."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wpf_models.dataset.lenient import LenientLoader
from wpf_models.dataset.series import Series
from wpf_models.errors import DataError
from wpf_models.serving import checks
from wpf_models.serving.coverage import newest_trusted
from wpf_models.serving.ensemble import Ensemble
from wpf_models.serving.frames import EARLIER, FULL, SOURCES, Forecasts
from wpf_models.serving.issuing import warn_of_model
from wpf_models.serving.origins import choose_origin, origin_by_weather, overdue, row_of
from wpf_models.serving.sources import serve


def series_around(ensemble: Ensemble, data: LenientLoader, origin: pd.Timestamp | None) -> Series | None:
    return data.series_around(ensemble.task, origin, float(ensemble.self_check.series.stated_capacity()[-1]))


def due_origin(sites: Mapping[str, Ensemble], data: LenientLoader, origin: object) -> pd.Timestamp:
    """Return the user's origin, or else the newest that any site's measurements allow, or else its weather."""
    sample = next(iter(sites.values())).self_check.series
    if origin is not None:
        return sample.time(row_of(sample, origin) + sample.task.latency)
    every = [series for site in sites.values() if (series := series_around(site, data, None)) is not None]
    measured = [series for series in every if series.end]
    unmeasured = [
        replace(series, task=replace(series.task, weather_only=True))
        for series in every
        if series.weather is not None or (series.task.known and series.known_end)
    ]
    origins, problems = [], [problem for site in sites.values() for problem in data.problems(site.task.reading.select)]
    for series in measured or unmeasured:
        try:
            origins.append(series.time(origin_by_weather(series, choose_origin(series, None)) + series.task.latency))
        except DataError as error:
            problems.append(str(error))
    if not measured and (newest := data.newest_measurement()) is not None:  # of a site that is new to the model
        return newest + sample.task.latency * sample.task.step
    if not origins:
        raise DataError(f"The data does not tell when the forecast is due. Give --origin. {' '.join(problems[:1])}")
    return max(origins)


def deliver(
    ensemble: Ensemble,
    series: Series,
    origin: pd.Timestamp,
    quantiles: Sequence[float],
    problems: list[str],
    default_origin: bool,
) -> Forecasts:
    """Return one site's forecast. `problems` come from reading its data; `default_origin` says that none was given."""
    row = choose_origin(series, origin)
    delivered = checks.check_leads(series, row)
    forecasts = serve(ensemble, series, np.array([row]), ensemble.levels(quantiles))
    used = list(dict.fromkeys(forecasts.source_names()[0, delivered]))
    messages = checks.doubts_at(series, row, ensemble.history)
    if FULL in used:
        messages += checks.weaknesses(series, row, ensemble.history)
        warn_of_model(ensemble, series, row)
    if fallbacks := [name for name in used if name != FULL]:
        leads = "" if FULL not in used else f" at {forecasts.fell_back().sum()} of its {delivered.sum()} leads"
        reasons = problems or [reason for reason in _reasons(ensemble, series, row) if reason not in messages]
        messages.append(f"The forecast falls back on {' and '.join(fallbacks)}{leads}. {' '.join(reasons)}".rstrip())
    else:
        messages += problems
    if default_origin and (late := overdue(series, row)) and series.task.issue_at:
        messages.append(late)
        sources = np.zeros(forecasts.point.shape, np.int8) if forecasts.sources is None else forecasts.sources
        forecasts = replace(forecasts, sources=np.where(sources == 0, SOURCES.index(EARLIER), sources).astype(np.int8))
    elif default_origin and not series.task.weather_only and not fallbacks:
        messages += checks.staleness(series, row)
    checks.warn_at(series.task, messages)
    return forecasts


def _reasons(ensemble: Ensemble, series: Series, row: int) -> list[str]:
    task, reasons = series.task, []
    newest = int(newest_trusted(series, np.array([row]))[0])
    if not task.weather_only and newest < row:
        last = f"the newest is of {series.time(newest).isoformat()}" if newest >= 0 else "there is none before it"
        reasons.append(f"{task.target!r} has no usable measurement at {series.time(row).isoformat()}: {last}.")
    history = series.from_first_measured() if newest >= 0 and not task.weather_only else series
    own_row = row + series.first_step - history.first_step
    return [
        *reasons,
        *checks.shortcomings(history, own_row, ensemble.shortest, ensemble.history),
        *checks.silent_sensor_warnings(series, row),
        *checks.known_hole_warnings(series, row),
    ]
