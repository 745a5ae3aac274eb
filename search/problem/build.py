"""From settings and a reading to all that a search works on. Every mistake of the user's shows here, before Ray."""

import hashlib
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from search.problem import covariates
from search.problem import horizon as schedule
from search.problem.options import Settings
from search.problem.settings import read_options, seconds
from search.problem.splits import Splits, make_splits
from wpf_models.data import Reading, WeatherRuns
from wpf_models.dataset.load import Sites, Source, weather_runs, with_neighbours
from wpf_models.dataset.series import Series
from wpf_models.dataset.task import Task, WeatherOptions
from wpf_models.errors import DataError, SettingError


@dataclass(frozen=True)
class Problem:
    frame: pd.DataFrame
    weather: WeatherRuns | None
    series: Series
    splits: Splits
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def task(self) -> Task:
        return self.series.task

    def fingerprint(self) -> str:
        digest = hashlib.sha256(self.frame.index.as_unit("ns").asi8.tobytes())
        for name in sorted(self.frame.columns):
            digest.update(name.encode() + np.nan_to_num(self.frame[name].to_numpy(float), nan=np.inf).tobytes())
        digest.update(self.weather.fingerprint().encode() if self.weather else b"")
        return digest.hexdigest()

    def describe(self) -> dict[str, Any]:
        series, task = self.series, self.task
        return {
            "fingerprint": self.fingerprint(),
            "target": task.target,
            "site": task.reading.select,
            "step_seconds": task.step_seconds,
            "timezone": task.timezone,
            "start": series.time(0).isoformat(),
            "end": series.time(series.end - 1).isoformat(),
            "steps": series.end,
            "measured": int(self.frame[task.target].count()),
            "excluded": _excluded(self.frame, series),
            "leads": list(task.leads),
            "past": list(task.past_names),
            "known": list(task.known_names),
            "capacity": task.capacity,
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }


def capacity_of(settings: Settings) -> float | str | None:
    try:
        capacity = float(settings.capacity or "")
    except ValueError:
        return settings.capacity
    if not 0 < capacity < math.inf:
        raise SettingError(f"--capacity takes a positive number or a column, not {settings.capacity}.")
    return capacity


def weather_options(settings: Settings, weather: Source | None) -> WeatherOptions | None:
    """Known columns that the weather file has are read from it; if it has none of them, all its columns are used."""
    details = (settings.weather_issue, settings.weather_valid, settings.weather_lead, settings.weather_delay)
    if weather is None:
        if any(detail is not None for detail in details):
            raise SettingError("The --weather-… options describe a file of weather runs. Name it with --weather.")
        return None
    delay = seconds("weather_delay", settings.weather_delay or "0", may_be_zero=True)
    if delay and str(settings.weather_delay).replace(".", "").isdecimal():
        raise SettingError(f"--weather-delay needs a unit, such as {settings.weather_delay}h.")
    options = WeatherOptions(issue=details[0], valid=details[1], lead=details[2], delay_seconds=delay)
    offered = weather_runs(weather, options, replace(read_options(settings), id=None)).columns if settings.known else ()
    return replace(options, columns=tuple(name for name in settings.known if name in offered) or None)


def wanted_columns(settings: Settings, weather: WeatherOptions | None) -> list[str]:
    known = [name for name in settings.known if weather is None or name not in (weather.columns or ())]
    named = [name for name in (capacity_of(settings), settings.exclude, settings.baseline) if isinstance(name, str)]
    return list(dict.fromkeys([*settings.past, *known, *named]))


def build_problem(
    settings: Settings,
    reading: Reading,
    weather: Source | None = None,
    options: WeatherOptions | None = None,
    sites: Sites | None = None,
) -> Problem:
    runs = None
    if weather is not None and options is not None:
        runs = weather_runs(weather, options, read_options(settings), reading.frame.index.tz is not None)
        runs.check_overlap(reading.frame.index[0], reading.frame.index[-1])
        options = replace(options, columns=tuple(runs.columns), dialect=runs.dialect)
    latency, timing = schedule.latency_of(settings, reading.step, reading.label)
    task = _task(settings, reading, latency, options)
    notes = [*reading.notes, *(runs.notes if runs else ()), *timing]

    # The folds do not depend on covariates, and say which rows may choose among them.
    bare = Series.from_frame(reading.frame, replace(task, past=(), known=()))
    bare_splits = make_splits(bare, settings)
    training_ends = bare.time(bare_splits.end - 1)
    empty = [name for name in (*task.past, *task.known) if reading.frame[name].loc[:training_ends].isna().all()]
    notes += [f"The covariate {name!r} is empty before the holdout, and is left out." for name in empty]
    task = replace(
        task,
        past=tuple(name for name in task.past if name not in empty),
        known=tuple(name for name in task.known if name not in empty),
    )
    if settings.neighbours and sites is not None:
        until = bare.time(bare_splits.first_training - 1)
        closest = covariates.closest_sites(reading, sites, until, settings.neighbours, task.last_step)
        notes += [f"Site {site!r} is a past covariate (lagged correlation {r:.2f})." for site, r in closest.items()]
        task = replace(task, neighbours=tuple(closest))
    names = task.past + task.known_names
    directions = (*reading.directions, *(runs.directions if runs else ()))
    task = replace(
        task,
        directions=tuple(name for name in names if name in directions),
        vectors=covariates.vector_pairs(settings.vectors, (*reading.vectors, *(runs.vectors if runs else ())), names),
    )
    frame = with_neighbours(reading, sites or {}, task.neighbours)
    series = Series.from_frame(frame, task, runs)
    splits = make_splits(series, settings)
    notes += covariates.vector_notes(task) + _notes_on_target(frame, series, splits)
    warnings = covariates.suspect_known(series, splits.end) + _warnings(series, splits)
    return Problem(frame, runs, series, splits, tuple(notes), tuple(warnings))


def _task(settings: Settings, reading: Reading, latency: int, weather: WeatherOptions | None) -> Task:
    roles = {"--known": settings.known, "--past": settings.past, "--baseline": (settings.baseline,)}
    roles |= {"--exclude": (settings.exclude,), "--capacity": (settings.capacity,)}
    for option, names in roles.items():
        if reading.target.casefold() in [name.strip().casefold() for name in names if name]:
            raise SettingError(f"{reading.target!r} is the target, so it cannot also be given to {option}.")
    if both := set(settings.past) & set(settings.known):
        raise SettingError(
            f"{min(both)!r} is in both --past and --known. A column is measured or known ahead: keep one."
        )
    return Task(
        target=reading.target,
        step_seconds=reading.step.total_seconds(),
        leads=schedule.leads_of(settings, reading.step),
        latency=latency,
        issue_at=schedule.issue_minutes(settings),
        aware=reading.frame.index.tz is not None,
        timezone=reading.timezone,
        past=tuple(dict.fromkeys(settings.past)),
        known=tuple(
            name for name in dict.fromkeys(settings.known) if name not in ((weather and weather.columns) or ())
        ),
        capacity=capacity_of(settings),
        exclude=settings.exclude,
        baseline=settings.baseline,
        weather=weather,
        reading=replace(reading.options, select=settings.select),
        dialect=reading.dialect,
    )


def _excluded(frame: pd.DataFrame, series: Series) -> int:
    return int(frame[series.task.target].count() - np.isfinite(series.actual).sum())


def _notes_on_target(frame: pd.DataFrame, series: Series, splits: Splits) -> list[str]:
    notes = []
    if (excluded := _excluded(frame, series)) or series.task.exclude:
        in_holdout = (series.recorded & np.isnan(series.actual))[splits.end :].sum()
        notes.append(
            f"{excluded} measured rows ({in_holdout} in the holdout) are flagged or have no capacity, and are "
            "neither trained on nor scored."
        )
    if np.nanmin(series.actual[: splits.end]) == np.nanmax(series.actual[: splits.end]):
        notes.append("The target is constant before the holdout, so there is nothing to learn beyond that value.")
    return notes


def _warnings(series: Series, splits: Splits) -> list[str]:
    task, warnings = series.task, []
    if series.baseline is not None and not np.isfinite(series.baseline[splits.end + 1 :]).any():
        raise DataError(f"The --baseline column {task.baseline!r} is empty in the holdout, where it is scored.")
    limit = 1.0 if isinstance(task.capacity, str) else task.capacity
    if limit is not None and (share := float(np.mean(series.values[np.isfinite(series.values)] > 1.05 * limit))) > 0.01:
        warnings.append(f"{share:.0%} of the measurements exceed --capacity, which no forecast will. Check its unit.")
    if task.capacity is None and np.nanmax(series.values) > 1.5 * np.nanmax(series.values[: splits.end]) > 0:
        warnings.append("The holdout goes far above the training data. If the plant has grown, give --capacity COLUMN.")
    if task.weather is not None:
        for name, origins in (("validation", splits.origins), ("holdout", splits.holdout)):
            table, _ = series.known_at(origins[:: max(1, len(origins) // 500)], task.steps)
            if (share := float(np.isnan(table[:, len(task.known) : -1]).all(axis=1).mean())) > 0.02:
                warnings.append(f"No weather run that had arrived covers {share:.0%} of the {name}'s forecasts.")
    return warnings
