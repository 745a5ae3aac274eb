"""Forecasts that were made elsewhere, read from a table and lined up with a case's origins."""

from dataclasses import dataclass, replace

import numpy as np

from search.study.cases import Case
from search.study.contenders import Contender, Imported
from search.study.folder import DECILE_COLUMNS
from wpf_models.arrays import Floats, Ints
from wpf_models.data.tables.sources import Source, load
from wpf_models.data.tables.table import Table, listing
from wpf_models.data.times import columns, zones
from wpf_models.data.times.dates import NAT
from wpf_models.data.values.numbers import NumberReader
from wpf_models.dataset.series import Series
from wpf_models.dataset.task import Task
from wpf_models.errors import DataError, SettingError, check_known

_AGREEMENT = 0.01  # of the measurements' range: a column `actual` may be rounded, but not shifted in time


@dataclass(frozen=True)
class _Rows:
    table: Table
    rows: Ints
    origin: Ints  # nanoseconds
    lead: Ints
    forecast: Floats
    actual: Floats | None
    seed: Floats | None


def _instants(table: Table, name: str, task: Task, like: dict[str, str | None]) -> Ints:
    """Nanoseconds, or NAT. A time without a zone is read in the data's."""
    stamps = columns.read_time(table, [name], None, like)
    like["date_order"] = stamps.order or like.get("date_order")
    rows = columns.timed_rows(table, [name], stamps, [])
    zones.check_years(table, stamps, rows)
    if stamps.offset is not None and not task.aware:
        raise DataError(f"The times of {table.name} have a zone, but the data's have none. Give the data a `timezone`.")
    found = zones.to_utc(table, stamps, rows, (task.timezone or "UTC") if task.aware else None, None, [], even=False)
    instants = np.full(len(table.lines), NAT)
    instants[rows[found != NAT]] = 1000 * found[found != NAT]
    return instants


def _read(source: Source, column: str, task: Task) -> _Rows:
    table = load(source, ["origin", column])
    origin, values = table.require("origin"), table.require(column)
    time, lead, actual, seed = (table.find(name) for name in ("time", "lead", "actual", "seed"))
    if time is None and lead is None:
        raise DataError(f"{table.name} needs a column 'lead' or 'time', and has {listing(list(table.columns))}.")
    like = {"date_order": task.dialect.get("date_order")}
    times = None if time is None else _instants(table, time, task, like)
    origins = _instants(table, origin, task, like)
    rows = np.flatnonzero((origins != NAT) & (times is None or times != NAT))
    reader = NumberReader(table, [name for name in (origin, time) if name], None, None, [])

    def numbers(name: str | None) -> Floats | None:
        return None if name is None else reader.values(name, rows, [])

    stated = numbers(lead)
    leads = stated if times is None else (times[rows] - origins[rows]) / task.step.value
    assert leads is not None
    if (wrong := (leads != np.round(leads)) | (leads != (leads if stated is None else stated))).any():
        raise DataError(
            f"On {table.where(rows[wrong])} of {table.name}, the lead is not the whole number of the data's steps from "
            "the origin to the time. Count leads in steps."
        )
    forecast = reader.values(values, rows, [])
    return _Rows(table, rows, origins[rows], leads.astype(np.int64), forecast, numbers(actual), numbers(seed))


def _aligned(found: _Rows, series: Series, origins: Ints, seed: int) -> Floats:
    """(origins, leads), with NaN where the table has no forecast."""
    task, table = series.task, found.table
    wanted = series.nanoseconds(origins + task.latency)
    row = np.searchsorted(wanted, found.origin).clip(max=len(wanted) - 1)
    used = (wanted[row] == found.origin) & np.isin(found.lead, task.leads)
    used &= found.seed is None or found.seed == seed
    cells = row[used] * len(task.leads) + found.lead[used] - 1
    if len(repeats := np.flatnonzero(np.bincount(cells)[cells] > 1)):
        same = found.rows[used][cells == cells[repeats[0]]]
        raise DataError(f"{table.name} repeats an origin and lead on {table.where(same)}. Keep one forecast of each.")
    if found.actual is not None:
        outcomes = series.outcomes(origins)
        allowed = _AGREEMENT * (np.nanmax(series.actual) - np.nanmin(series.actual))
        if (off := np.abs(found.actual[used] - outcomes.ravel()[cells]) > allowed).any():
            raise DataError(
                f"The column 'actual' of {table.name} differs from the data on {table.where(found.rows[used][off])}. "
                "Check its time zone, its unit, and that lead 1 is the step after the origin."
            )
    forecast = np.full((len(origins), len(task.leads)), np.nan)
    forecast.flat[cells] = found.forecast[used]
    return forecast


def import_forecasts(
    contenders: tuple[Contender, ...], cases: list[Case], seeds: tuple[int, ...], quantiles: bool = False
) -> tuple[list[Case], dict[tuple[str, int], Floats]]:
    """The cases without the origins that a `partial` table lacks, and (seeds, origins, leads) by contender and case.

    With `quantiles`, a table that has the columns q10 to q90 gives a fourth axis: its forecast, and then those.
    """
    files = list(dict.fromkeys(case.file for case in cases))
    forecasts: dict[tuple[str, int], Floats] = {}
    kept = [np.ones(len(case.holdout), bool) for case in cases]
    tables = [(each.name, each.method) for each in contenders if isinstance(each.method, Imported)]
    for name, method in sorted(tables, key=lambda pair: not pair[1].partial):
        try:
            sources = _sources(method, files)
            tasks = {case.file: case.series.task for case in cases}
            read = {file: _read(sources[file], method.column, tasks[file]) for file in files}
            deciles = {
                file: [_read(sources[file], column, tasks[file]) for column in DECILE_COLUMNS]
                for file in files
                if quantiles and all(map(read[file].table.find, DECILE_COLUMNS))
            }
            for number, case in enumerate(cases):
                found, *levels = (
                    np.stack([_aligned(rows, case.series, case.holdout, seed) for seed in seeds])
                    for rows in (read[case.file], *deciles.get(case.file, ()))
                )
                found = np.where(np.isnan(levels).any(axis=0), np.nan, found)
                lacking = np.isnan(found) & np.isfinite(case.series.outcomes(case.holdout)) & kept[number][:, None]
                kept[number] &= ~lacking.any(axis=(0, 2))
                if lacking.any() and not (method.partial and kept[number].any()):
                    raise DataError(_lacks(read[case.file], case, lacking, seeds))
                forecasts[name, number] = np.stack([found, *levels], axis=-1) if levels else found
        except (DataError, SettingError) as error:
            raise type(error)(f"The contender {name!r}: {error}") from error
    narrowed = []
    for case, rows in zip(cases, kept, strict=True):
        note = f"{case}: {np.sum(~rows)} of {len(rows)} origins are left out for all, as imported forecasts lack them."
        narrowed.append(case if rows.all() else replace(case, holdout=case.holdout[rows], notes=(*case.notes, note)))
    return narrowed, {(name, number): found[:, kept[number]] for (name, number), found in forecasts.items()}


def _sources(method: Imported, files: list[str]) -> dict[str, Source]:
    if None in method.files and len(files) == 1:
        return {files[0]: method.files[None]}
    check_known("data set", files, *(name for name in method.files if name is not None))
    if absent := [name for name in files if name not in method.files]:
        raise SettingError(f"Give a file for {listing(absent)} too, as `forecasts: {{DATA SET: FILE}}`.")
    return {name: method.files[name] for name in files}


def _lacks(found: _Rows, case: Case, lacking: np.ndarray, seeds: tuple[int, ...]) -> str:
    seed, row, lead = np.argwhere(lacking)[0]
    origin = case.series.time(case.holdout[row] + case.series.task.latency).isoformat()
    return (
        f"{found.table.name} lacks forecasts from {lacking.any(axis=(0, 2)).sum()} of the {len(case.holdout)} origins "
        f"of {case}, first from {origin} at lead {lead + 1}{f' with seed {seeds[seed]}' * (found.seed is not None)}. "
        "Add them. If it has some, `partial: true` scores everyone on those."
    )
