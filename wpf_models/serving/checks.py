"""Settling the origin of a forecast in service, and whether the data can serve it."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from wpf_models.arrays import Ints
from wpf_models.data import format_duration
from wpf_models.dataset.series import Series
from wpf_models.dataset.task import NOBODY
from wpf_models.errors import DataError, DataWarning, SettingError


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=5)


def _weather_origin(series: Series) -> int:
    """The first row that has the newest weather run, or the last whose horizon the known covariates reach."""
    task, row = series.task, len(series) - 1
    if series.weather is not None:
        arrived = np.searchsorted(series.issued_by(np.arange(len(series))), series.weather.issue[-1])
        row = min(row, int(arrived) + (int(86_400 / task.step_seconds) - 1 if task.issue_at else 0))
    return min(row, series.known_end - 1 - task.last_step)


def _is_stale(series: Series) -> bool:
    if series.task.weather_only:
        return not series.end or _weather_origin(series) - series.end > series.task.last_step
    return len(series) - series.end > 2 * series.task.last_step + 1


def now(series: Series) -> pd.Timestamp:
    """The newest step, or under a schedule the newest issue time, that is not in the future."""
    task = series.task
    if not task.aware:
        raise SettingError("The model's times have no zone, so it cannot tell which of them is now. Give the time.")
    latest = math.floor(series.position(pd.Timestamp.now("UTC"), "The origin")) - task.latency
    rows = np.arange(latest - int(2 * 86_400 / task.step_seconds), latest + 1)
    return series.time(int(rows[series.scheduled(rows)][-1]) + task.latency)


def choose_origin(series: Series, origin: object) -> int:
    """By default the last measured target, or under a schedule the last issue time that it can serve.

    From the weather alone and with no recent measurement, it is the newest origin that the weather serves.
    """
    task = series.task
    if origin is None:
        stop = _weather_origin(series) + 1 if task.weather_only and _is_stale(series) else series.end
        rows = np.arange(max(0, stop - 2 - int(2 * 86_400 / task.step_seconds)), stop)
        due = rows[series.scheduled(rows)]
        if not len(due):
            raise DataError("The data holds none of the model's issue times. Give more of it, or --origin.")
        return int(due[-1])
    if isinstance(origin, str) and origin == "now":
        origin = now(series)
    position = series.position(origin, "The origin")
    if position != round(position):
        nearest = series.time(round(position)).isoformat()
        raise SettingError(f"The origin {origin} lies between two steps of the data. The nearest is {nearest}.")
    row = round(position) - task.latency
    if not 0 <= row < len(series):
        first, last = (series.time(edge + task.latency).isoformat() for edge in (0, len(series) - 1))
        raise DataError(f"The origin {origin} is outside the data, which serves origins from {first} to {last}.")
    return row


def check_inputs(series: Series, row: int, shortest: int, history: int) -> None:
    """Refuse what cannot be forecast from, and warn of what will be forecast less well than was measured."""
    task = series.task
    origin = series.time(row + task.latency).isoformat()

    def span(steps: int) -> str:
        return f"{steps} steps ({format_duration(steps * task.step)})"

    if row + 1 < shortest:
        raise DataError(
            f"Too little history before {origin}: the model needs {span(shortest)} and reads {span(history)}, "
            f"but the data has {row + 1}."
        )
    steps = task.steps[series.delivered(np.array([row]))[0]]
    if not len(steps):
        raise SettingError(
            f"From {origin}, none of the model's leads lies in the next day. Give one of its issue times."
        )
    horizon_end = series.time(row + int(steps[-1])).isoformat()
    if row + steps[-1] >= series.known_end:
        raise DataError(
            f"The known covariates ({', '.join(task.known)}) must reach {horizon_end}, the end of the horizon from "
            f"{origin}, but stop {row + steps[-1] + 1 - series.known_end} steps short. Add rows for those times "
            "with the target left empty, or give an earlier --origin."
        )
    _check_weather(series, row, steps, origin)
    if not series.scheduled(np.array([row]))[0]:
        warn(f"{origin} is not one of the issue times on which the model was validated.")
    if task.weather_only:
        return
    if task.dialect.get("label") == "start" and not task.latency:  # a model of format 1
        complete = series.time(row + 1).isoformat()
        warn(f"The row named {origin} is complete at {complete}, so this forecast cannot be issued before then.")
    measured = np.flatnonzero(np.isfinite(series.values[: row + 1]))
    if row + 1 < history:
        warn(f"The model reads {span(history)} of history and has {row + 1}, so it may be less accurate.")
    elif (share := float((measured > row - history).sum()) / history) < 0.25:
        warn(f"Only {share:.0%} of the last {span(history)} was measured; the rest is filled from the past.")
    if measured[-1] < row:
        warn(f"The last usable measurement is {span(row - int(measured[-1]))} older than expected at {origin}.")
    for position in np.flatnonzero(np.isnan(series.past[row])):
        if position < len(task.past) or not task.neighbour_sizes:
            warn(f"The covariate {task.past_names[position]!r} has no recent value, so its training mean stands in.")
        elif (site := task.neighbours[position - len(task.past)]) != NOBODY:
            warn(f"The neighbour {site!r} has no recent measurement, so this site's own stands in.")


def _check_weather(series: Series, row: int, steps: Ints, origin: str) -> None:
    task, rows = series.task, np.array([row])

    def first(which: Any) -> str:
        return series.time(row + int(steps[which][0])).isoformat()

    if series.holes is not None and (holes := series.holes[np.minimum(row + steps, len(series) - 1)]).any():
        warn(
            f"The known covariates have no value at {holes.sum()} of the horizon's times, first at {first(holes)}. "
            "The values before them stand in."
        )
    if task.weather is not None:
        absent = np.isnan(series.known_at(rows, steps)[0][:, len(task.known) : -1])
        if (uncovered := absent.all(axis=1)).any():
            raise DataError(
                f"No weather run available at {origin} covers {first(uncovered)}. Give newer runs with --weather."
            )
        for number, (source, span) in enumerate(zip(task.weather.sources, task.weather.spans, strict=False), 1):
            if (late := absent[:, span].all(axis=1)).any():
                warn(f"The weather source {source.name or number!r} has no run for {first(late)}. The others stand in.")
    for site, known in zip(task.weather_neighbours, series.nearby, strict=True):
        if site != NOBODY and (known is None or np.isnan(series.known_at(rows, steps, known)[0]).all(axis=1).any()):
            warn(f"The weather of the neighbour {site!r} is missing, so it is estimated from the other sites'.")


def warn_if_stale(series: Series) -> None:
    task, beyond = series.task, len(series) - series.end
    if _is_stale(series) and not task.weather_only:
        last = series.time(series.end - 1).isoformat()
        warn(f"The data runs {format_duration(beyond * task.step)} past the last measured {task.target!r}, at {last}.")
