"""Forecasting a site that a joint model was not trained on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wpf_models.dataset.load import Loader
from wpf_models.dataset.series import Series
from wpf_models.dataset.task import NOBODY
from wpf_models.errors import DataError, SettingError
from wpf_models.features.covariates import correlation
from wpf_models.forecaster.cache import ComponentCache
from wpf_models.forecaster.training import Training
from wpf_models.forecaster.weather import WeatherForecaster
from wpf_models.model.base import Request
from wpf_models.serving.checks import choose_origin, warn
from wpf_models.serving.ensemble import Ensemble, size_of

FEWEST_DAYS = 3  # of measurements, to tell a site's size
LEARNING_DAYS = 14  # a backtest without a start learns about the site from so many
FEWEST_TO_COMPARE = 72  # steps of weather, to find a site's neighbours


def _capacity(site: str, given: float | Mapping[str, float] | None) -> float | None:
    capacity = {str(name): value for name, value in given.items()}.get(site) if isinstance(given, Mapping) else given
    if capacity is not None and not (isinstance(capacity, int | float | np.number) and 0 < capacity < math.inf):
        raise SettingError(f"The capacity of site {site!r} must be a positive number, not {capacity!r}.")
    return None if capacity is None else float(capacity)


def _learns_until(series: Series, request: Request) -> pd.Timestamp:
    """Nothing from after the first origin may reach its forecast."""
    if request.backtest and request.moment is None:
        first = int(np.argmax(np.isfinite(series.values)))
        return series.time(first) + pd.Timedelta(days=LEARNING_DAYS)
    if request.backtest:
        return series.time(math.ceil(series.position(request.moment, "The start")) - series.task.latency)
    return series.time(choose_origin(series, request.moment))


def _neighbours(
    template: Ensemble | None, series: Series, end: int, data: Loader, sites: Sequence[str]
) -> tuple[str, ...]:
    count = len(template.task.weather_neighbours) if template else 0
    member = template and template.members[0]
    if not count or not isinstance(member, WeatherForecaster):
        return ()
    origins, features = np.arange(max(end - 2_000, 0), max(end, 1)), member.inputs_.features
    own, alike = features.signal(series, origins), {}
    for site in sites if np.isfinite(own).sum() >= FEWEST_TO_COMPARE else ():
        if (known := data.known(site)) is not None:
            alike[site] = correlation(own, features.signal(series, origins, known))
    return tuple(site for site in sorted(alike, key=lambda site: -alike[site])[:count] if alike[site] > 0)


def newcomer(
    site: str,
    templates: dict[str, Ensemble],
    sites: Sequence[str],
    data: Loader,
    request: Request,
    until: pd.Timestamp | None,
) -> tuple[Ensemble, Series]:
    if not templates:
        raise DataError("It is new, and the search found no pooled forecaster that could serve it.")
    like = next(iter(templates.values())).task
    capacity = like.capacity if isinstance(like.capacity, str) else _capacity(site, request.capacity) or like.capacity
    task = replace(
        like,
        reading=replace(like.reading, select=site),
        capacity=capacity,
        size=1.0,
        neighbours=(),
        neighbour_sizes=(),
        weather_neighbours=(),
    )
    probe = data.series(replace(task, weather_only="weather" in templates), until)
    learnt_until = _learns_until(probe, request)
    end = max(round(probe.position(learnt_until, "The origin")) + 1, 0)
    measured = int(np.isfinite(probe.values[:end]).sum())
    sized = measured * task.step >= pd.Timedelta(days=FEWEST_DAYS)
    recent = (
        "history" in templates and np.isfinite(probe.values[max(end - templates["history"].history, 0) : end]).any()
    )
    name = "history" if recent and sized and measured >= templates["history"].shortest else "weather"
    if name not in templates or not (sized or capacity):
        cure = ", or its capacity with --capacity" if "weather" in templates else ""
        raise DataError(f"It is new, and has {measured} measurements. Give {LEARNING_DAYS} days of them{cure}.")
    template = templates[name]
    found = _neighbours(templates.get("weather"), probe, end, data, sites)
    task = replace(
        task,
        weather_only=name == "weather",
        size=1.0
        if isinstance(capacity, str)
        else capacity
        if capacity and not (sized and size_of(probe, end) < 0.3 * capacity)
        else size_of(probe, end),
        neighbours=(NOBODY,) * len(like.neighbours),
        neighbour_sizes=(1.0,) * len(like.neighbours),
        weather_neighbours=(*found, *[NOBODY] * (len(like.weather_neighbours) - len(found))),
    )
    series = data.series(task, until)
    own = Training(
        series, max(round(series.position(learnt_until, "The origin")) + 1, 0), ComponentCache(series.filled)
    )
    members = [member.for_new_site(own) for member in template.members]
    ensemble = replace(template, dependence=None).take(members, task, members[0].bounds_, 1.0, template.history)
    ensemble.history, ensemble.trained = (
        min(ensemble.history, max(measured, ensemble.shortest)),
        (template.trained[0], learnt_until.isoformat()),
    )
    basis = "its weather" if name == "weather" else f"its {measured} measurements"
    warn(f"Site {site!r} is new. Pooled members forecast it from {basis}; how well was not measured.")
    return ensemble, series
