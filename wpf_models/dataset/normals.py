"""Learning what each of a task's inputs normally looks like."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from wpf_models.arrays import Floats
from wpf_models.data import WeatherRuns
from wpf_models.data.values.wind_names import WindName
from wpf_models.dataset.rows import take
from wpf_models.dataset.screening import by_source, magnitude
from wpf_models.dataset.series import Series
from wpf_models.dataset.task import Task
from wpf_models.dataset.weather import WeatherSources, runs_between
from wpf_models.guard.normal import NEVER, Normal, Role, learn_normal

FOLLOWS = 0.4  # the rank correlation with the target from which a column counts as wind
NEARLY_AS_WELL = 0.8  # of the best correlation: with less, a table of known covariates is not needed for a forecast
GROWTH = 10  # a capacity, and what is in its units, may change by this factor without being doubted
STRONGEST_STORM = 1.6  # of the cut-out speed
COMPARED_ROWS = 5_000
Learnt = list[tuple[Normal, float]]  # with how well each follows the target


def with_normals(series: Series, end: int) -> Task:
    """Return the series' task, with normals learnt from the rows before `end` that its present ones have let pass."""
    task, rows = series.task, slice(end)
    target = np.where(np.isfinite(series.actual[rows]), series.values[rows] * task.size, np.nan)
    past = dict(zip(task.past_names, series.given_past()[rows].T, strict=True))
    own = {name: past.pop(name) for name in task.past}
    known = _learn(dict(zip(task.known, series.given_known()[rows].T, strict=True)), target, Role.FORECAST_WIND, task)
    sources = list(_of_runs(series, target))
    best = max((follows for learnt in (known, *sources) for _, follows in learnt), default=0.0)
    neighbours = (learn_normal((name,), values, Role.TARGET, task.step_seconds) for name, values in past.items())
    covariates = [
        *(normal for normal, _ in _learn(own, target, Role.MEASURED_WIND, task)),
        *(_of_neighbour(normal, task) for normal in neighbours if normal is not None),
        *_with_main(known, NEARLY_AS_WELL * best),
        *(replace(normal, in_runs=True) for learnt in sources for normal in _with_main(learnt, 0.0)),
    ]
    plant = list(_of_plant(series, end))
    planned = task.capacity, task.available, task.limit
    covariates = [each for each in covariates if each.in_runs or each.columns[0] not in planned]
    if isinstance(task.capacity, str):
        covariates = [_room_to_grow(normal, series, end) for normal in covariates]
    normals = (*filter(None, [target_normal(task, target)]), *covariates, *plant)
    return with_room_for_storms(replace(task, normals=normals))


def _of_neighbour(normal: Normal, task: Task) -> Normal:
    """Believe a neighbour's standstills and, with --limit, its constant values, which would otherwise look frozen."""
    normal = replace(normal, standstill=NEVER)
    return normal if task.limit is None else replace(normal, frozen=NEVER, resting=NEVER)


def with_room_for_storms(task: Task) -> Task:
    """With a cut-out speed, widen the normals of all winds, since the training data may hold no storm."""

    def widened(normal: Normal) -> Normal:
        name = normal.columns[0]
        is_named = WindName.of(name).is_speed or "gust" in name.casefold()
        if task.cut_out is None or not (is_named or any(name in wind for wind in (*task.hub_winds, *task.vectors))):
            return normal
        most = STRONGEST_STORM * task.cut_out
        least, daily = min(normal.least, -most) if normal.low < 0 else normal.least, normal.most_daily
        return replace(normal, least=least, most=max(normal.most, most), most_daily=daily and max(daily, most))

    return replace(task, normals=tuple(map(widened, task.normals)))


def relearnt_normals(series: Series, end: int) -> Task:
    """As `with_normals`. What was confirmed as it stands now counts as normal, so later values are judged again."""
    task, last = with_normals(series, end), int(series.nanoseconds(np.array(end - 1)))
    ended = (
        replace(each, until=last) if each.factor is None and each.since <= last < each.until else each
        for each in task.confirmed
    )
    return replace(task, confirmed=tuple(ended))


def target_normal(task: Task, values: Floats) -> Normal | None:
    """Learn the target's normal. A stated capacity counts as possible, even if the training data stays below it."""
    normal = learn_normal((task.target,), values, Role.TARGET, task.step_seconds)
    capacity = 1.0 if isinstance(task.capacity, str) else task.capacity
    if normal is None or capacity is None:
        return normal
    most = 1.3 * max(capacity, normal.high)
    return replace(normal, most=most, ordinary=min(max(normal.ordinary, capacity), most))


def full_availability(planned: pd.Series) -> float:
    """Return the value of full availability: 1 for shares, or else the greatest value that is not a spike."""
    usual = planned[planned > 0].quantile(0.9)
    return max(float(np.nan_to_num(planned[planned <= GROWTH * usual].max())), 1.0)


def closeness(values: Floats, target: Floats) -> float:
    both = np.flatnonzero(np.isfinite(values + target))
    both = both[:: 1 + len(both) // COMPARED_ROWS]
    if len(both) < 3 or not np.ptp(values[both]) or not np.ptp(target[both]):
        return 0.0
    return float(np.corrcoef([pd.Series(each[both]).rank() for each in (values, target)])[0, 1])


def column_groups(names: Sequence[str], task: Task) -> list[tuple[str, ...]]:
    vectors: list[tuple[str, ...]] = [pair for pair in task.vectors if set(pair) <= set(names)]
    return vectors + [(name,) for name in names if not any(name in pair for pair in vectors)]


def _learn(columns: Mapping[str, Floats], target: Floats, wind: Role, task: Task, step: float | None = None) -> Learnt:
    found = []
    for names in column_groups(list(columns), task):
        values = magnitude([columns[name] for name in names])
        follows, role = closeness(values, target), Role.OTHER
        if names[0] in task.directions:
            follows, role = 0.0, Role.DIRECTION
        elif len(names) == 2 or (follows >= FOLLOWS and _starts_near_zero(values)):
            role = wind
        if normal := learn_normal(names, values, role, step or task.step_seconds):
            found.append((normal, abs(follows)))
        for name in names if len(names) == 2 else ():  # one part of a vector may freeze while the speed still varies
            if normal := learn_normal((name,), columns[name], Role.OTHER, step or task.step_seconds):
                found.append((normal, 0.0))
    return found


def _starts_near_zero(values: Floats) -> bool:
    low, high = np.nanquantile(values, [0.01, 0.9])
    return bool(-0.05 * high <= low <= 0.5 * high)


def _with_main(learnt: Learnt, least: float) -> list[Normal]:
    best = max(learnt, key=lambda pair: pair[1], default=None)
    return [replace(pair[0], main=pair is best and pair[1] >= least) for pair in learnt]


def _of_runs(series: Series, target: Floats) -> Iterator[Learnt]:
    """Learn each source's normals from the newest forecast of each time that was issued by the training's end."""
    task, found = series.task, list[Learnt]()
    last = int(series.nanoseconds(np.array(len(target) - 1)))

    def learn(source: WeatherRuns, names: tuple[str, ...]) -> WeatherRuns:
        table = pd.DataFrame(source.values, source.valid, list(names))[source.valid <= last]
        blank = table.groupby(source.issue[source.valid <= last]).count().eq(0).mean() > 0.01
        table = table.groupby(level=0).last()
        times = table.index.to_numpy()
        if len(times) > 1:
            aligned = take(target, np.rint((times - series.start) / task.step.value).astype(int))
            columns, step = {name: table[name].to_numpy() for name in names}, float(np.median(np.diff(times))) / 1e9
            learnt = _learn(columns, aligned, Role.FORECAST_WIND, task, step)
            found.append([(replace(one, gap=int(blank[list(one.columns)].any())), r) for one, r in learnt])
        return source

    if isinstance(series.weather, WeatherRuns | WeatherSources) and (
        runs := runs_between(series.weather, series.start, last)
    ):
        by_source(runs, task, learn)
    yield from found


def _of_plant(series: Series, end: int) -> Iterator[Normal]:
    """Yield the normals of capacity and availability, which doubt only a value of another order of magnitude."""
    task = series.task
    if isinstance(task.capacity, str):
        stated = series.stated_capacity()[:end]
        low, high = (float(each) for each in np.quantile(stated, [0.1, 0.9]))
        most = GROWTH * high
        yield Normal(
            columns=(task.capacity,), least=-most, most=most, low=low, high=high, ordinary=most, faint=(NEVER, 1)
        )
    if task.available is not None:
        full = task.available_full
        # A column of percent that turns into shares would pass for a plant that is almost wholly shut down.
        faint = (NEVER, 1) if full >= 50 else ()
        most = 2 * full
        yield Normal(
            columns=(task.available,), least=0.0, most=most, low=0.0, high=full / 2, ordinary=most, faint=faint
        )


def _room_to_grow(normal: Normal, series: Series, end: int) -> Normal:
    """Widen a normal, since under a capacity column a neighbour's power or a power forecast may grow."""
    size = float(np.nanquantile(np.abs(series.actual[:end]), 0.999))
    is_neighbour = normal.columns[0] in series.task.past_names[len(series.task.past) :]
    if not is_neighbour and (normal.columns[1:] or not 0.5 * size < normal.high < 2 * size):
        return normal
    return replace(normal, most=GROWTH * normal.high, ordinary=GROWTH * normal.high, most_daily=None)
