"""From a user's files or tables to the series of tasks that are already settled."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from wpf_models.data import LONE_SITE, Reading, format_duration, read, read_sites
from wpf_models.data.tables.sources import opened
from wpf_models.dataset.known import Known
from wpf_models.dataset.screening import without_rows_ahead
from wpf_models.dataset.series import Series, with_fleet
from wpf_models.dataset.task import NOBODY, Task, neighbour_column
from wpf_models.dataset.weather import Runs, Source, WeatherSource, listed, weather_runs, weather_warnings
from wpf_models.errors import DataError, SettingError, WpfError, unknown
from wpf_models.guard.doubts import CODE, Doubt
from wpf_models.guard.normal import Normal

Sites = Mapping[str, Reading | DataError]


def site_reading(sites: Sites, site: str | None) -> Reading:
    if site not in sites:
        raise DataError(unknown("site", site, sites))
    reading = sites[str(site)]
    if isinstance(reading, DataError):
        raise DataError(f"Site {site!r}: {reading}")
    return reading


def with_neighbours(frame: pd.DataFrame, sites: Sites, neighbours: tuple[str, ...]) -> pd.DataFrame:
    """Return the site's table, with each neighbour's target as a column: an empty one if the neighbour is missing."""
    others = {neighbour_column(site, k): sites.get(site) for k, site in enumerate(neighbours)}
    columns = {name: column.to_numpy() for name, column in frame.items()}
    for name, other in others.items():
        target = other.frame[other.target] if isinstance(other, Reading) else pd.Series(np.nan, frame.index)
        columns[name] = (target if target.index.equals(frame.index) else target.reindex(frame.index)).to_numpy()
    return pd.DataFrame(columns, frame.index)  # much faster than inserting each column


class Loader:
    """Reads one call's data once, as the tasks' own was read.

    With `several`, the data is a long table of sites. With `unmeasured`, sites need hold no measurement, and the
    source may be None where weather runs hold all that is needed. `continued` rows may finish a step that the tasks'
    earlier data began.
    """

    def __init__(
        self,
        tasks: Sequence[Task],
        source: Source | None,
        weather: WeatherSource | None,
        *,
        several: bool = False,
        unmeasured: bool = False,
        weather_optional: bool = False,
        continued: bool = False,
    ) -> None:
        task = self._task = tasks[0]
        # Each site's task keeps its own unfinished step as "rest". The reader continues only those given as "rests".
        rests = {site: rest for each in tasks for site, rest in each.dialect.get("rest", {}).items()}
        self._like = task.dialect | ({"rests": rests} if continued else {})
        self._tasks = {each.reading.select: each for each in tasks}
        self._notices: dict[str, str] = {}
        self._weather = listed(weather) or None
        self._runs: dict[str | None, Runs | None] = {}
        self._known: dict[str, Known | None] = {NOBODY: None}
        self._several = several or bool(task.neighbours or task.weather_neighbours or task.reads_fleet)
        columns = list(dict.fromkeys(name for each in tasks for name in each.inputs))
        self.sites: dict[str, Reading | DataError] = {}
        self._failure: WpfError | None = None
        self._check_given(source, columns, unmeasured or task.weather_only, weather_optional)
        if source is not None:
            self._read_all(opened(source), columns, unmeasured or task.weather_only)

    def _check_given(self, source: Source | None, columns: list[str], unmeasured: bool, weather_optional: bool) -> None:
        task = self._task
        if bool(self._weather) != (task.weather is not None) and not (weather_optional and task.weather):
            wanted = "reads weather runs: give them with" if task.weather else "reads no weather runs: leave out"
            raise SettingError(f"This model {wanted} --weather.")
        if source is None and (task.inputs or not unmeasured):
            raise SettingError(f"Give the file with the columns {', '.join([task.target, *columns])}.")

    def drop_rows_ahead(self, origin: int | None = None) -> Self:
        """Leave out rows that are dated ahead of the others, and of the user's origin in nanoseconds."""
        self.sites, self._notices = without_rows_ahead(self.sites, origin)
        return self

    def reading(self, site: str | None) -> Reading | DataError | None:
        """Return the site's rows, or why they could not be read, or None if the data lacks the site."""
        return self.sites.get(site or LONE_SITE)

    def newest_measurement(self) -> pd.Timestamp | None:
        times = (
            each.frame[each.target].last_valid_index() for each in self.sites.values() if isinstance(each, Reading)
        )
        return max((time for time in times if time is not None), default=None)

    def _read(self, source: Source, target: str | None, columns: list[str]) -> dict[str, Reading | DataError]:
        options, like = replace(self._task.reading, target=target), self._like
        if self._several:
            return read_sites(source, replace(options, select=None), columns, like=like)
        return {options.select or LONE_SITE: read(source, options, columns, like=like)}

    def _read_all(self, source: Source, columns: list[str], unmeasured: bool) -> None:
        task, failure = self._task, None
        try:
            self.sites = self._read(source, task.reading.target, columns)
        except WpfError as error:
            if not (unmeasured and _lacks_target(error, task)):
                raise
            failure = error
        if unmeasured and (failure or any(_lacks_target(each, task) for each in self.sites.values())):
            # The reader needs a target. Where there is no measurement, a column that is known ahead stands in.
            for stand_in in [name for name in columns if name not in (*task.past, task.exclude)][:1]:
                with suppress(WpfError):
                    others = [name for name in columns if name not in (stand_in, *task.past)]
                    for site, reading in self._read(source, stand_in, others).items():
                        if isinstance(reading, Reading) and _lacks_target(self.sites.get(site, failure), task):
                            frame = reading.frame.assign(**dict.fromkeys([task.target, *task.past], np.nan))
                            self.sites[site] = replace(reading, frame=frame, target=task.target)
                        self.sites.setdefault(site, reading)
        self._failure = failure
        if failure and not self.sites and task.known:
            raise failure

    def runs(self, site: str | None, optional: bool = False) -> Runs | None:
        """Return the site's weather runs. If they are `optional`, a weather file need not hold this site."""
        task = self._task
        if optional and self._several:
            try:
                return self.runs(site)
            except DataError as error:
                if f"site {site!r}" not in str(error):
                    raise
                return None
        if site not in self._runs and task.weather is not None and self._weather is not None:
            self._runs[site] = self._read_runs(site)
        return self._runs.get(site)

    def _read_runs(self, site: str | None) -> Runs | None:
        task = self._task
        assert task.weather is not None
        return weather_runs(listed(self._weather), task.weather, replace(task.reading, select=site), task.aware)

    def check_measured(self) -> None:
        """Raise the error of a site that cannot be read, so that it is not taken for one with empty rows."""
        for found in (self._failure, *self.sites.values()):
            if isinstance(found, WpfError) and "no measured value" not in str(found):
                raise found

    def known(self, site: str) -> Known | None:
        """Return the site's known covariates, or None if the data cannot serve it."""
        if site not in self._known:
            self._known[site] = None
            with suppress(WpfError):
                task = self._tasks.get(site) or replace(self._task, normals=self._task.weather_normals)
                if task.weather is None or self.runs(site) is not None:
                    self._known[site] = Known.from_frame(self.frame(site, True), task, self.runs(site))
        return self._known[site]

    def _rows_of_runs(self, site: str | None) -> pd.DataFrame | None:
        """Return empty rows over the span of the site's weather runs."""
        task, runs = self._task, self.runs(site)
        if runs is None:
            return None
        first, last = (pd.Timestamp(int(time)).floor(task.step) for time in (runs.valid.min(), runs.valid.max()))
        times = pd.date_range(first, last, freq=task.step, tz="UTC" if task.aware else None, unit="ns")
        return pd.DataFrame({task.target: np.nan}, index=times)

    def frame(self, site: str | None, unmeasured: bool) -> pd.DataFrame:
        task, found = self._task, self.reading(site)
        is_absent = unmeasured and not task.known and (found is None or _lacks_target(found, task))
        if is_absent and not isinstance(task.capacity, str) and (empty := self._rows_of_runs(site)) is not None:
            return empty.assign(**dict.fromkeys(task.inputs, np.nan))
        reading = site_reading(self.sites, site or LONE_SITE)
        if reading.step != task.step:
            ours, theirs = format_duration(task.step), format_duration(reading.step)
            cure = f"Give --resample {ours}." if reading.step < task.step else f"Give data with a step of {ours}."
            raise DataError(f"The model was trained on a step of {ours}, but the data has a step of {theirs}. {cure}")
        if (reading.frame.index.tz is not None) != task.aware:
            cure = "Give them a zone, or --timezone." if task.aware else "Give them as the training data had them."
            raise DataError(f"The model was trained on times {'with' if task.aware else 'without'} a zone. {cure}")
        frame = reading.frame
        return frame if reading.target == task.target else frame.rename(columns={reading.target: task.target})

    def series(self, task: Task, until: pd.Timestamp | None = None) -> Series:
        """Return the site's series, with empty rows added up to `until` and wherever the weather alone may serve."""
        site = task.reading.select
        frame, runs = self.frame(site, task.weather_only), self.runs(site)
        first, last = given = frame.index[0], frame.index[-1]
        last = max(last, until or last)
        if task.weather_only:
            first -= task.last_step * task.step
            last = last if runs is None else max(last, pd.Timestamp(int(runs.valid.max()), tz=last.tz))
        if (first, last) != given:
            frame = frame.reindex(pd.date_range(first, last, freq=task.step, unit="ns"))
        frame = with_neighbours(frame, self.sites, task.neighbours) if task.neighbours else frame
        return self._series(frame, task, runs, task.weather_only)

    def with_fleet(self, series: Mapping[str, Series], tasks: Sequence[Task]) -> dict[str, Series]:
        """Give the series the targets of the fleet with these tasks, including sites that are not among them."""
        others, given = [], {own.task.reading.select for own in series.values()}
        for task in tasks if any(own.task.reads_fleet for own in series.values()) else ():
            if (site := task.reading.select) not in given and isinstance(self.reading(site), Reading):
                with suppress(WpfError):
                    bare = task.without(past=True, known=True)
                    others.append(Series.from_frame(self.frame(site, False), bare))
        return with_fleet(series, tasks, others)

    def _series(self, frame: pd.DataFrame, task: Task, runs: Runs | None, whole: bool) -> Series:
        series = Series.from_frame(frame, task, runs, tuple(map(self.known, task.weather_neighbours)), whole)
        notices = (*filter(None, [self._notices.get(task.reading.select or LONE_SITE)]), *weather_warnings(runs))
        notices, codes = (*notices, *self.reading_warnings(task)), self.new_codes(task)
        return replace(series, notices=notices, doubts=series.doubts + codes) if notices or codes else series

    def reading_warnings(self, task: Task) -> tuple[str, ...]:
        return reading.warnings if isinstance(reading := self.reading(task.reading.select), Reading) else ()

    def new_codes(self, task: Task) -> tuple[Doubt, ...]:
        """Return the values that the reader took for codes, though the training data had no such code."""
        reading = self.reading(task.reading.select)
        return tuple(
            Doubt(Normal.unknown(name), CODE, time, time, time, 1, value)
            for name, time, value in (reading.new_codes if isinstance(reading, Reading) else ())
        )


def read_columns(task: Task, source: Source | None, names: Sequence[str], several: bool) -> dict[str, pd.DataFrame]:
    """Return further columns of the task's data by site, such as prices. The target need not be measured."""
    if source is None:
        raise SettingError(f"Give the file with the columns {', '.join(names)}.")
    bare = replace(task.without(past=True, known=True).unrestricted(), capacity=None, exclude=None, available=None)
    data = Loader([replace(bare, known=tuple(names))], source, None, several=several, unmeasured=True)
    data.check_measured()
    sites = [site for site, reading in data.sites.items() if isinstance(reading, Reading)]
    if not several:
        return {LONE_SITE: data.frame(task.reading.select, False)}
    return {site: data.frame(site, False) for site in sites}


def _lacks_target(found: object, task: Task) -> bool:
    """Return whether a reading failed only because the target's column is absent or empty."""
    said = str(found) if isinstance(found, WpfError) else ""
    return repr(task.target) in said and any(words in said for words in ("no measured value", "Unknown column"))


def _last_given(values: NDArray[Any]) -> int:
    """Return the last row with a value. It searches from the end, since a whole long column would be slow."""
    for part in (values[-1_000:], values):
        if (given := pd.notna(part)).any():
            break
    return len(values) - 1 - int(given[::-1].argmax())


def recent_part(source: Any, task: Task, origin: object, steps: int) -> pd.DataFrame | None:
    """About `steps` steps up to the origin, and the horizon, of a long table in time order; None for other sources."""
    if not isinstance(source, pd.DataFrame) or len(source) < 2 * steps or task.target not in source:
        return None
    stamps = [k for k, kind in enumerate(source.dtypes) if kind.kind == "M"]
    if isinstance(source.index, pd.DatetimeIndex) + len(stamps) != 1:
        return None
    if task.reading.id in source or "," in (task.reading.id or ""):
        return None
    times = pd.DatetimeIndex(source.iloc[:, stamps[0]], copy=False) if stamps else source.index
    if (times.asi8[1:] < times.asi8[:-1]).any():
        return None
    try:
        moment = times[_last_given(source[task.target].to_numpy())] if origin is None else pd.Timestamp(origin)
        margin = (task.last_step + 2) * task.step + pd.Timedelta(days=1)
        first, stop = map(times.searchsorted, (moment - steps * task.step - margin, moment + margin))
    except (TypeError, ValueError, OverflowError):
        return None  # the full reading explains what is wrong
    return source.iloc[first:] if origin is None else source.iloc[first:stop]
