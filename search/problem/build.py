"""From settings and a reading to all that a search works on. Every mistake of the user's shows here, before Ray."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from search.problem import covariates, guarding
from search.problem import horizon as schedule
from search.problem.options import Settings
from search.problem.plant import check_plant_options, limit_warnings, task_with_plant
from search.problem.providers import with_providers
from search.problem.sites import Site, Validation
from search.problem.splits import Splits, make_splits
from search.problem.sums import Levels, Sums
from search.problem.vendors import Vendor, baseline_columns, check_vendors, is_file, read_vendors
from search.problem.weather import known_in_table, notes_on_runs, read_runs
from wpf_models.data import LONE_SITE, Reading
from wpf_models.data.quality import runs_of
from wpf_models.dataset.faults import FAULTS
from wpf_models.dataset.load import Sites, site_reading, with_neighbours
from wpf_models.dataset.normals import full_availability
from wpf_models.dataset.screening import without_rows_ahead
from wpf_models.dataset.series import Series
from wpf_models.dataset.task import Task, WeatherOptions
from wpf_models.dataset.weather import (
    Runs,
    WeatherSource,
    each_source,
    settled,
)
from wpf_models.errors import DataError, SettingError, check_known
from wpf_models.forecaster.training import faults_of
from wpf_models.guard.spells import TOO_LARGE
from wpf_models.metrics import PINBALL
from wpf_models.notes import merged_by_kind
from wpf_models.serving.prices import checked_costs, mean_costs, price_columns

LISTED_FAULTS = 20


@dataclass(frozen=True)
class Problem:
    """In a joint search, `frame` and `series` hold the sites' mean share of their size, on the timeline of `splits`."""

    frame: pd.DataFrame
    series: Series
    splits: Splits
    sites: tuple[Site, ...]
    tables: dict[str, pd.DataFrame]  # by site
    weather: dict[str, Runs]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # those of the warnings that the guard gave
    left_out: dict[str, str] = field(default_factory=dict)  # sites, with the reason
    groups: Levels = field(default_factory=dict)  # as --groups gives them
    levels: Levels = field(default_factory=dict)  # of all sums, with the sites that reach the holdout
    sample: tuple[int, ...] = ()  # in a large fleet, the positions of the sites on which trials run
    sample_of: "Problem | None" = None
    vendors: tuple[Vendor, ...] = ()

    @classmethod
    def of_one_site(cls, frame: pd.DataFrame, task: Task, runs: Runs | None, settings: Settings) -> "Problem":
        series = Series.from_frame(frame, task, runs)
        splits, weather = make_splits(series, settings), {LONE_SITE: runs} if runs else {}
        return cls(frame, series, splits, (Site.alone(series, splits),), {LONE_SITE: frame}, weather)

    @property
    def task(self) -> Task:
        return self.sites[0].series.task

    @property
    def joint(self) -> bool:
        return bool(self.sites[0].name)

    @property
    def sums(self) -> Sums:
        return {name: sites for sums in self.levels.values() for name, sites in sums.items()}

    @cached_property
    def tried(self) -> "Problem":
        """The problem on which trials run."""
        sites = tuple(self.sites[k] for k in self.sample)
        return replace(self, sites=sites, sample=(), sample_of=self) if sites else self

    @property
    def whole(self) -> "Problem":
        return self.sample_of or self

    @cached_property
    def validation(self) -> Validation:
        return Validation.of(self.sites)

    @property
    def first_training(self) -> int:
        """The fewest rows that any site is fitted on."""
        return min(site.training_end(self.splits, site.first_fold) for site in self.sites)

    @property
    def holdout_origins(self) -> int:
        return sum(len(site.holdout) for site in self.sites)

    def fingerprint(self) -> str:
        digest = hashlib.sha256()
        for site, frame in self.tables.items():
            digest.update(site.encode() + frame.index.as_unit("ns").asi8.tobytes())
            for name in sorted(frame.columns):
                digest.update(name.encode() + np.nan_to_num(frame[name].to_numpy(float), nan=np.inf).tobytes())
            digest.update(self.weather[site].fingerprint().encode() if site in self.weather else b"")
        return digest.hexdigest()

    def faults(self) -> list[dict[str, Any]]:
        """Return the longest spells before the holdout."""
        found = [
            {
                "site": site.name or None,
                "kind": kind,
                "start": site.series.time(int(first)).isoformat(),
                "steps": int(stop - first),
            }
            for site in self.sites
            for kind, rows in faults_of(site.series, site.end).items()
            for first, stop in sorted(runs_of(rows), key=lambda spell: spell[0] - spell[1])[:LISTED_FAULTS]
        ]
        return sorted(found, key=lambda spell: -spell["steps"])[:LISTED_FAULTS]  # type: ignore[operator]

    def describe(self) -> dict[str, Any]:
        series, task = self.series, self.task
        return {
            "fingerprint": self.fingerprint(),
            "target": task.target,
            "site": None if self.joint else task.reading.select,
            "step_seconds": task.step_seconds,
            "timezone": task.timezone,
            "start": series.time(0).isoformat(),
            "end": series.time(series.end - 1).isoformat(),
            "steps": series.end,
            "measured": sum(int(frame[task.target].count()) for frame in self.tables.values()),
            "excluded": sum(_excluded(self.tables[site.name], site.series) for site in self.sites),
            "leads": list(task.leads),
            "past": list(task.past if self.joint else task.past_names),
            "known": list(task.known_names),
            "capacity": task.capacity,
            "sources": {provider.name: provider.columns for provider in task.providers},
            "notes": merged_by_kind(self.notes),
            "warnings": merged_by_kind(self.warnings),
            "doubts": merged_by_kind(self.doubts),
            "all_notes": [*self.warnings, *self.notes],
        }


def capacity_of(settings: Settings) -> float | str | None:
    try:
        capacity = float(settings.capacity or "")
    except ValueError:
        return settings.capacity
    if not 0 < capacity < math.inf:
        raise SettingError(f"--capacity takes a positive number or a column, not {settings.capacity}.")
    return capacity


def wanted_columns(settings: Settings, weather: WeatherOptions | None) -> list[str]:
    planned = capacity_of(settings), settings.exclude, settings.available, settings.limit
    costs = checked_costs(settings.costs) if settings.costs else ()
    named = [name for name in (*planned, *baseline_columns(settings.baseline), *costs) if isinstance(name, str)]
    return list(dict.fromkeys([*settings.past, *known_in_table(settings, weather), *named]))


def settle_task(
    settings: Settings, reading: Reading, runs: Runs | None, options: WeatherOptions | None, latency: int | None = None
) -> tuple[Task, list[str]]:
    """Return the task before its covariates are chosen, and what to tell the user.

    A `latency` overrides the settings'.
    """
    stated, timing = schedule.latency_of(settings, reading)
    task = _task(settings, reading, stated if latency is None else latency, options)
    if options is not None and runs is not None:
        task = replace(task, weather=settled(options, runs))
    if task.limit is not None and (reading.frame[task.limit] < 0).any():
        raise DataError(f"The --limit column {task.limit!r} holds negative values. Leave it blank where none applies.")
    if task.available is not None:
        if (reading.frame[task.available] < 0).any():
            raise DataError(
                f"The --available column {task.available!r} holds negative values. Give shares from 0 to 1."
            )
        bare = Series.from_frame(reading.frame, replace(task, past=(), known=(), available=None))
        # A joint search sets it again, once it knows where the sites' common holdout begins.
        until = bare.time(bare.end - 1 if settings.joint else make_splits(bare, settings).end - 1)
        task = replace(task, available_full=full_availability(reading.frame[task.available].loc[:until]))
    if task.weather_only and (task.past or not task.known_names):
        cure = "leave out --past" if task.past else "name it with --known or --weather"
        raise SettingError(f"--weather-only forecasts from the weather alone: {cure}.")
    return task, [
        *reading.notes,
        *notes_on_runs(settings, runs),
        *(timing if latency is None else ()),
    ]


def with_covariates(
    task: Task, settings: Settings, reading: Reading, runs: Runs | None, empty: list[str]
) -> tuple[Task, list[str]]:
    """Return the task without the `empty` covariates and with directions and wind vectors marked, and notes."""
    task = replace(
        task,
        past=tuple(name for name in task.past if name not in empty),
        known=tuple(name for name in task.known if name not in empty),
    )
    if task.weather_only and not task.known_names:
        raise DataError("The known covariates are empty before the holdout, so there is no weather to forecast from.")
    names = task.past + task.known_names
    directions = (*reading.directions, *(runs.directions if runs else ()))
    task = replace(
        task,
        directions=tuple(name for name in names if name in directions),
        vectors=covariates.vector_pairs(settings.vectors, (*reading.vectors, *(runs.vectors if runs else ())), names),
    )
    notes = [f"The covariate {name!r} is empty before the holdout, and is left out." for name in empty]
    return task, notes + covariates.vector_notes(task)


def reading_ahead(task: Task) -> Task:
    """Return the task with the ways of reading ahead that runs before format 3 did not have."""
    return replace(task, reads_to_delivery=task.deliver is not None, capacity_ahead=isinstance(task.capacity, str))


def build_problem(
    settings: Settings,
    reading: Reading,
    weather: WeatherSource | None = None,
    options: WeatherOptions | None = None,
    sites: Sites | None = None,
    latency: int | None = None,
    guarded: bool = True,
) -> Problem:
    """Build one site's problem. `guarded` is False to resume a run that began before the guard existed."""
    site_id = settings.select or LONE_SITE
    sites, ahead = dict(sites or {}) | {site_id: reading}, dict[str, str]()
    check_plant_options(settings, guarded)
    if guarded:
        sites, ahead = without_rows_ahead(sites)
        reading = site_reading(sites, site_id)
    runs = read_runs(settings, reading, weather, options)
    task, notes = settle_task(settings, reading, runs, options, latency)
    task = reading_ahead(task) if guarded else task
    # The folds do not depend on covariates, and say which rows may choose among them.
    bare = Series.from_frame(reading.frame, replace(task, past=(), known=()))
    bare_splits = make_splits(bare, settings)
    training_ends = bare.time(bare_splits.end - 1)
    empty = [name for name in (*task.past, *task.known) if reading.frame[name].loc[:training_ends].isna().all()]
    # A category that first appears in the holdout must not shape the model.
    empty += [name for name in reading.expand(reading.categories) if not reading.frame[name].loc[:training_ends].any()]
    task, more = with_covariates(task, settings, reading, runs, empty)
    if guarded:
        task, on_sources = with_providers(task, settings, reading.frame.loc[:training_ends])
        more += on_sources
    if settings.neighbours and not task.weather_only:
        until = bare.time(bare_splits.first_training - 1)
        trusted = guarding.trusted_targets(sites, training_ends) if guarded else sites
        own = site_reading(trusted, site_id)
        closest = covariates.closest_sites(own, trusted, until, settings.neighbours, task.last_step)
        closest = {site: r for site, r in closest.items() if r > 0}
        notes += [f"Site {site!r} is a past covariate (lagged correlation {r:.2f})." for site, r in closest.items()]
        sizes = covariates.neighbour_sizes(
            Series.from_frame(own.frame, bare.task),
            bare_splits.first_training,
            [site_reading(trusted, site) for site in closest],
        )
        task = replace(task, neighbours=tuple(closest), neighbour_sizes=sizes)
    frame = with_neighbours(reading.frame, sites, task.neighbours)
    if guarded:
        task = guarding.guarded_task(frame, task, runs, training_ends, settings)
        task = task_with_plant(frame, task, runs, (bare.time(bare_splits.first_training - 1), training_ends), settings)
    problem = Problem.of_one_site(frame, with_mean_prices(task, frame, training_ends), runs, settings)
    notes += more + notes_on_site(frame, problem.sites[0]) + notes_on_splits(problem.splits)
    warnings = [*(text for each in each_source(runs) for text in each.warnings), *reading.warnings]
    notes = [note for note in notes if note not in warnings]
    doubts = guarding.doubts_of(problem.series, ahead.get(site_id))
    warnings += warnings_on_site(problem.sites[0]) + doubts
    if reading.label == "start" and not task.latency:
        warnings.append(
            "This run names each origin one step before its forecast could be issued. Search anew to mend that."
        )
    return with_vendors(replace(problem, notes=tuple(notes), warnings=tuple(warnings), doubts=tuple(doubts)), settings)


def with_mean_prices(task: Task, frame: pd.DataFrame, until: pd.Timestamp) -> Task:
    return replace(task, costs=mean_costs(task.prices, frame, until)) if task.prices else task


def with_vendors(problem: Problem, settings: Settings) -> Problem:
    vendors = read_vendors(settings.baseline, problem.tables, problem.task, problem.sums)
    holdouts = {site.name: (site.series, site.holdout) for site in problem.sites if len(site.holdout)}
    warnings = check_vendors(vendors, holdouts, problem.sums) if holdouts else []
    return replace(problem, vendors=vendors, warnings=(*problem.warnings, *warnings))


def _task(settings: Settings, reading: Reading, latency: int, weather: WeatherOptions | None) -> Task:
    costs = checked_costs(settings.costs) if settings.costs else ()
    baselines = tuple(baseline for baseline in settings.baseline if not is_file(baseline))
    roles: dict[str, Sequence[str | None]] = {
        "--known": settings.known,
        "--past": settings.past,
        "--baseline": baseline_columns(baselines),
        "--costs": price_columns(costs),
        "--exclude": (settings.exclude,),
        "--capacity": (settings.capacity,),
        "--available": (settings.available,),
        "--limit": (settings.limit,),
    }
    check_known("fault", (*FAULTS, "all"), *settings.drop)
    for option, names in roles.items():
        if reading.target.casefold() in [name.strip().casefold() for name in names if name]:
            raise SettingError(f"{reading.target!r} is the target, so it cannot also be given to {option}.")
        if option not in ("--known", "--past") and (words := [name for name in names if name in reading.categories]):
            raise DataError(f"The column {words[0]!r} does not hold numbers, which {option} needs. Choose another.")
    if both := set(settings.past) & set(settings.known):
        raise SettingError(
            f"{min(both)!r} is in both --past and --known. A column is measured or known ahead: keep one."
        )
    return Task(
        target=reading.target,
        step_seconds=reading.step.total_seconds(),
        leads=schedule.leads_of(settings, reading.step, latency, reading.label),
        available=settings.available,
        limit=settings.limit,
        deliver=settings.deliver,
        drop=FAULTS if "all" in settings.drop else settings.drop,
        costs=() if price_columns(costs) else tuple(map(float, costs)),
        prices=costs if price_columns(costs) else (),
        weather_only=settings.weather_only,
        stacked=settings.weather_only or settings.metric == PINBALL,
        latency=latency,
        issue_at=schedule.issue_minutes(settings),
        aware=reading.frame.index.tz is not None,
        timezone=reading.timezone,
        past=reading.expand(settings.past),
        known=reading.expand(name for name in settings.known if name not in ((weather and weather.columns) or ())),
        capacity=capacity_of(settings),
        exclude=settings.exclude,
        baseline=next(iter(baselines), None),
        baselines=baselines,
        weather=weather,
        reading=replace(reading.options, select=settings.select),
        dialect=reading.dialect,
    )


def _excluded(frame: pd.DataFrame, series: Series) -> int:
    return int(frame[series.task.target].count() - series.reported.sum())


def notes_on_splits(splits: Splits) -> list[str]:
    if splits.holdout_share == 1:
        return []
    return [f"The holdout is too large to hold, so a scatter of {splits.holdout_share:.0%} of its origins is scored."]


def notes_on_site(frame: pd.DataFrame, site: Site) -> list[str]:
    series, notes = site.series, []
    if (excluded := _excluded(frame, series)) or series.task.exclude:
        in_holdout = (series.recorded & ~series.reported)[site.end :].sum()
        notes.append(
            f"{excluded} measured rows ({in_holdout} in the holdout) are flagged or have no capacity, and are "
            "neither trained on nor scored."
        )
    if found := {kind: int(rows.sum()) for kind, rows in faults_of(series, site.end).items() if rows.any()}:
        counts = ", ".join(
            f"{kind} {count:,}" + " (not trained on)" * (kind in series.task.drop) for kind, count in found.items()
        )
        notes.append(
            f"Steps before the holdout that look like faults: {counts}."
            + " --drop leaves them out of training." * (not series.task.drop)
        )
    if np.nanmin(series.actual[: site.end]) == np.nanmax(series.actual[: site.end]):
        notes.append("The target is constant before the holdout, so there is nothing to learn beyond that value.")
    return notes


def warnings_on_site(site: Site) -> list[str]:
    series, task = site.series, site.series.task
    warnings = covariates.suspect_known(series, site.end) + limit_warnings(series)
    limit = 1.0 if isinstance(task.capacity, str) else task.capacity and task.capacity / task.size
    if limit is not None and (share := float(np.mean(series.values[np.isfinite(series.values)] > 1.05 * limit))) > 0.01:
        warnings.append(f"{share:.0%} of the measurements exceed --capacity, which no forecast will. Check its unit.")
    doubted = [
        each.value / task.size
        for each in series.doubts
        if each.normal.columns == (task.target,)
        and each.kind == TOO_LARGE
        and each.last >= series.nanoseconds(np.array(site.end))
    ]
    if (
        task.capacity is None
        and max([float(np.nanmax(series.values)), *doubted]) > 1.5 * np.nanmax(series.values[: site.end]) > 0
    ):
        warnings.append("The holdout goes far above the training data. If the plant has grown, give --capacity COLUMN.")
    if task.weather is not None:
        for name, origins in (("validation", np.concatenate(site.folds)), ("holdout", site.holdout)):
            if not len(origins):
                continue
            table, _ = series.known_at(origins[:: max(1, len(origins) // 500)], task.steps)
            if (share := float(np.isnan(table[:, len(task.known) : -1]).all(axis=1).mean())) > 0.02:
                warnings.append(f"No weather run that had arrived covers {share:.0%} of the {name}'s forecasts.")
    return warnings
