"""From the settings to the weather runs that a search reads."""

from dataclasses import replace
from itertools import cycle

import pandas as pd

from search.problem.options import Settings
from search.problem.settings import read_options, seconds
from wpf_models.data import Reading, WeatherRuns, format_duration
from wpf_models.data.weather.gridded.files import is_gridded
from wpf_models.data.weather.gridded.grids import MOST_POINTS
from wpf_models.data.weather.open_meteo.folder import model_folders, read_manifest
from wpf_models.dataset.task import WeatherOptions
from wpf_models.dataset.weather import (
    Runs,
    WeatherSource,
    by_source,
    each_source,
    name_of,
    offered_columns,
    weather_runs,
)
from wpf_models.errors import SettingError

_LATE_START_DAYS = 7
AT_ONCE = (
    "Weather runs are taken to arrive at their issue time. Real ones come hours later, so give --weather-delay, or the "
    "scores will be too good."
)


def weather_options(settings: Settings, weather: WeatherSource | None, guarded: bool = True) -> WeatherOptions | None:
    """Choose the weather files' columns: the known ones that they have, or all if they have none of those."""
    issue, valid, lead, zone = (
        settings.weather_issue,
        settings.weather_valid,
        settings.weather_lead,
        settings.weather_timezone,
    )
    details = (issue, valid, lead, zone, settings.weather_delay)
    files = [file for file in by_source(weather) if file is not None]
    if settings.grid_points and not any(map(is_gridded, files)):
        raise SettingError("--grid-points reads a grid. Give GRIB, NetCDF or Zarr with --weather, or leave it out.")
    if not 1 < (settings.grid_points or 2) <= MOST_POINTS:
        raise SettingError(f"--grid-points takes 2 to {MOST_POINTS}, such as 4, 9 or 16; not {settings.grid_points}.")
    if not files:
        if any(detail is not None for detail in details):
            raise SettingError("The --weather-… options describe a file of weather runs. Name it with --weather.")
        return None
    delays = (settings.weather_delay or "0").split(",")
    if len(delays) not in (1, len(files)):
        raise SettingError(f"--weather-delay takes one delay, or one for each of the {len(files)} weather sources.")
    sources = []
    for file, text in zip(files, cycle(delays)):
        if (delay := seconds("weather_delay", text, may_be_zero=True)) and text.replace(".", "").isdecimal():
            raise SettingError(f"--weather-delay needs a unit, such as {text}h.")
        options = WeatherOptions(
            issue=issue, valid=valid, lead=lead, timezone=zone, delay_seconds=delay, name=name_of(file)
        )
        options = replace(options, grid_points=settings.grid_points or 0, member_quantiles=guarded)
        for folder in model_folders(file):
            stored = read_manifest(folder).delay_seconds
            options = replace(options, delay_seconds=stored if settings.weather_delay is None else delay)
            options = replace(options, dialect={"model": folder.name})
        offered = offered_columns(file, options) if settings.known else ()
        sources.append(replace(options, columns=tuple(name for name in settings.known if name in offered) or None))
    if len(sources) == 1:
        return sources[0]
    named = tuple(name for source in sources for name in source.columns or ())
    return replace(sources[0], columns=named or None, sources=tuple(sources))


def known_in_table(settings: Settings, weather: WeatherOptions | None) -> list[str]:
    """Return the names in --known that the data must hold, since the weather runs do not."""
    return [name for name in settings.known if weather is None or name not in (weather.columns or ())]


def read_runs(
    settings: Settings, reading: Reading, weather: WeatherSource | None, options: WeatherOptions | None
) -> Runs | None:
    if weather is None or options is None:
        return None
    runs = weather_runs(weather, options, read_options(settings), reading.frame.index.tz is not None)
    for source in each_source(runs):
        source.check_overlap(reading.frame.index[0], reading.frame.index[-1])
    return runs


def notes_on_runs(settings: Settings, runs: Runs | None) -> list[str]:
    notes = list(dict.fromkeys(note for each in each_source(runs) for note in each.notes))
    notes += _notes_on_late_starts([each for each in each_source(runs) if not each.hindsight])
    if settings.weather_delay is not None:
        return notes
    for each in each_source(runs):
        if "delay_seconds" in each.dialect:
            delay = format_duration(round(each.dialect["delay_seconds"] * 1e9))
            notes.append(f"Runs of {each.name} are taken to arrive {delay} after their issue, as its folder says.")
        elif not each.hindsight and AT_ONCE not in notes:
            notes.append(AT_ONCE)
    return notes


def _notes_on_late_starts(sources: list[WeatherRuns]) -> list[str]:
    """Archives of different weather models reach back different lengths."""
    first = min(sources, key=lambda each: each.issue[0], default=None)
    return [
        f"The runs of {each.name} begin {days} days after those of {first.name}. Until then the other sources stand "
        "in, and only the later rows show what it adds."
        for each in sources
        if first is not None and (days := pd.Timedelta(each.issue[0] - first.issue[0]).days) >= _LATE_START_DAYS
    ]
