"""From a user's file or table to the series of a task that is already settled."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import pandas as pd

from wpf_models.data import Reading, ReadOptions, WeatherRuns, format_duration, read, read_sites, read_weather
from wpf_models.dataset.series import Series
from wpf_models.dataset.task import Task, WeatherOptions, neighbour_column
from wpf_models.errors import DataError, SettingError, unknown

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Sites = Mapping[str, Reading | DataError]


def site_reading(sites: Sites, site: str | None) -> Reading:
    if site not in sites:
        raise DataError(unknown("site", site, sites))
    reading = sites[str(site)]
    if isinstance(reading, DataError):
        raise DataError(f"Site {site!r}: {reading}")
    return reading


def with_neighbours(reading: Reading, sites: Sites, neighbours: tuple[str, ...]) -> pd.DataFrame:
    """The site's table, with each neighbour's target as a column."""
    frame = reading.frame.copy()
    for site in neighbours:
        other = site_reading(sites, site)
        frame[neighbour_column(site)] = other.frame[other.target].reindex(frame.index)
    return frame


def weather_runs(
    source: Source, options: WeatherOptions, reading: ReadOptions, aware: bool | None = None
) -> WeatherRuns:
    runs = read_weather(
        source,
        issue=options.issue,
        valid=options.valid,
        lead=options.lead,
        columns=options.columns,
        timezone=reading.timezone,
        like=options.dialect or None,
        site=(reading.id, reading.select) if reading.id and reading.select else None,
    )
    if aware is not None and runs.aware != aware:
        zoned, naive = ("weather", "measurements") if runs.aware else ("measurements", "weather")
        raise DataError(f"The times of the {zoned} have a zone, but those of the {naive} have none. Give --timezone.")
    return runs


def series_of(task: Task, source: Source | Sites, weather: Source | None, baseline: str | None = None) -> Series:
    """Read new data as the task's own was read. A baseline is read only if it is named here."""
    task, columns = replace(task, baseline=baseline), (*task.inputs, *([baseline] if baseline else []))
    if task.neighbours and not isinstance(source, Mapping):
        source = read_sites(source, replace(task.reading, select=None), columns, like=task.dialect)
    if isinstance(source, Mapping):
        reading = site_reading(source, task.reading.select)
        frame = with_neighbours(reading, source, task.neighbours)
    else:
        reading = read(source, task.reading, columns, like=task.dialect)
        frame = reading.frame
    if reading.step != task.step:
        ours, theirs = format_duration(task.step), format_duration(reading.step)
        cure = f"Give --resample {ours}." if reading.step < task.step else f"Give data with a step of {ours}."
        raise DataError(f"The model was trained on a step of {ours}, but the data has a step of {theirs}. {cure}")
    if (frame.index.tz is not None) != task.aware:
        cure = "Give them a zone, or --timezone." if task.aware else "Give them as the training data had them."
        raise DataError(f"The model was trained on times {'with' if task.aware else 'without'} a zone. {cure}")
    if (weather is None) != (task.weather is None):
        wanted = "reads weather runs: give them with" if task.weather else "reads no weather runs: leave out"
        raise SettingError(f"This model {wanted} --weather.")
    runs = (
        weather_runs(weather, task.weather, task.reading, task.aware) if task.weather and weather is not None else None
    )
    return Series.from_frame(frame.rename(columns={reading.target: task.target}), task, runs)


def recent_part(source: Any, task: Task, origin: object, steps: int) -> pd.DataFrame | None:
    """About `steps` steps up to the origin, and the horizon, of a long table in time order; None for other sources."""
    if not isinstance(source, pd.DataFrame) or len(source) < 4 * steps or task.target not in source:
        return None
    stamps = source.select_dtypes(["datetime", "datetimetz"])
    if isinstance(source.index, pd.DatetimeIndex) + stamps.shape[1] != 1 or task.reading.id in source:
        return None
    times = pd.DatetimeIndex(stamps.iloc[:, 0]) if stamps.shape[1] else source.index
    if not times.is_monotonic_increasing:
        return None
    try:
        measured = source[task.target].notna().to_numpy()
        moment = times[len(times) - 1 - measured[::-1].argmax()] if origin is None else pd.Timestamp(origin)
        margin = (task.last_step + 2) * task.step + pd.Timedelta(days=1)
        first, stop = times.searchsorted([moment - steps * task.step - margin, moment + margin])
    except (TypeError, ValueError):
        return None  # the full reading explains what is wrong
    return source.iloc[first:] if origin is None else source.iloc[first:stop]
