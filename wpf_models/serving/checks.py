"""Settling the origin of a forecast in service, and whether the data can serve it."""

import warnings

import numpy as np

from wpf_models.data import format_duration
from wpf_models.dataset.series import Series
from wpf_models.errors import DataError, DataWarning, SettingError


def warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=5)


def choose_origin(series: Series, origin: object) -> int:
    """By default the last measured target, or under a schedule the last issue time that it can serve."""
    task = series.task
    if origin is None:
        rows = np.arange(max(0, series.end - 2 - int(2 * 86_400 / task.step_seconds)), series.end)
        due = rows[series.scheduled(rows)]
        if not len(due):
            raise DataError("The data holds none of the model's issue times. Give more of it, or --origin.")
        return int(due[-1])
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
    horizon_end = series.time(row + task.last_step).isoformat()
    if row + task.last_step >= series.known_end:
        raise DataError(
            f"The known covariates ({', '.join(task.known)}) must reach {horizon_end}, the end of the horizon from "
            f"{origin}, but stop {row + task.last_step + 1 - series.known_end} steps short. Add rows for those times "
            "with the target left empty, or give an earlier --origin."
        )
    if task.weather is not None:
        table, _ = series.known_at(np.array([row]), task.steps)
        if (uncovered := np.isnan(table[:, len(task.known) : -1]).all(axis=1)).any():
            first = series.time(row + int(task.steps[uncovered][0])).isoformat()
            raise DataError(f"No weather run available at {origin} covers {first}. Give newer runs with --weather.")
    measured = np.flatnonzero(np.isfinite(series.values[: row + 1]))
    if row + 1 < history:
        warn(f"The model reads {span(history)} of history and has {row + 1}, so it may be less accurate.")
    elif (share := float((measured > row - history).sum()) / history) < 0.25:
        warn(f"Only {share:.0%} of the last {span(history)} was measured; the rest is filled from the past.")
    if measured[-1] < row:
        warn(f"The last usable measurement is {span(row - int(measured[-1]))} older than expected at {origin}.")
    for name in np.array(task.past_names)[np.isnan(series.past[row])]:
        warn(f"The covariate {str(name)!r} has no recent value, so its training mean stands in.")
    if not series.scheduled(np.array([row]))[0]:
        warn(f"{origin} is not one of the issue times on which the model was validated.")


def warn_if_stale(series: Series) -> None:
    task, beyond = series.task, len(series) - series.end
    if beyond > 2 * task.last_step + 1:
        last = series.time(series.end - 1).isoformat()
        warn(f"The data runs {format_duration(beyond * task.step)} past the last measured {task.target!r}, at {last}.")
