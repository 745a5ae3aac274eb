"""From a source to a regular series: the one path that every command takes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpf_models.data.durations import parse_duration
from wpf_models.data.options import Reading, ReadOptions
from wpf_models.data.regular import Rows
from wpf_models.data.site_columns import stack_sites
from wpf_models.data.tables.joining import doubt_renaming
from wpf_models.data.tables.sources import Source, load
from wpf_models.data.tables.table import counted, listing
from wpf_models.data.tables.wide import stack_hours
from wpf_models.data.times.timing import Timing
from wpf_models.data.values.columns import Columns, source_names
from wpf_models.data.values.roles import find_vectors, pick_site, rows_by_site, site_ids
from wpf_models.errors import DataError, SettingError

_DEFAULTS = ReadOptions()


def read(
    source: Source,
    options: ReadOptions = _DEFAULTS,
    columns: Sequence[str] | None = None,
    *,
    like: Mapping[str, Any] | None = None,
) -> Reading:
    """Read one series from a file or a DataFrame.

    `columns` are those needed beside the target (None: all that hold numbers), and keep the caller's spelling.
    `like` is the `dialect` of an earlier reading. It settles what this source leaves open, and lets the options
    that do not apply to this source pass.
    """
    parsed = _Parsed(source, options, columns, like)
    if not parsed.ids:
        return parsed.series(parsed.timing.rows, options.select)
    sites = parsed.sites()
    if options.select is None and len(sites) > 1:
        raise DataError(f"{parsed.table.name} holds several sites: {listing(list(sites))}. Choose one with --select.")
    site = next(iter(sites)) if options.select is None else pick_site(parsed.table, list(sites), str(options.select))
    return parsed.series(sites[site], site)


def read_sites(
    source: Source, options: ReadOptions, columns: Sequence[str] | None = None, *, like: Mapping[str, Any] | None = None
) -> dict[str, Reading | DataError]:
    """Read each site that the columns `options.id` name. A site whose data is bad gives its error."""
    if options.id is None:
        raise SettingError("Give --id, the column that names the site.")
    parsed = _Parsed(source, options, columns, like)
    if not parsed.ids:
        site_ids(parsed.table, options.id, insist=True)
    readings: dict[str, Reading | DataError] = {}
    for site, rows in parsed.sites().items():
        try:
            readings[site] = parsed.series(rows, site)
        except (DataError, SettingError) as error:
            readings[site] = DataError(f"Site {site!r}: {error}")
    return readings


def _check(options: ReadOptions, is_new: bool) -> None:
    if options.label not in (None, "start", "end"):
        raise SettingError(f"--label must be start or end, not {options.label!r}.")
    if options.decimal not in (None, ".", ","):
        raise SettingError(f"--decimal must be . or , and not {options.decimal!r}.")
    if options.select is not None and options.id is None and is_new:
        raise SettingError("--select needs --id, the column that names the site.")
    if options.step is not None and options.start is None:
        raise SettingError("--step needs --start, the time of the first row. To average rows, give --resample.")
    if options.step is not None and options.time is not None:
        raise SettingError("--start and --step are for rows without times. Give them or --time, not both.")
    if options.resample is not None and parse_duration(options.resample) < pd.Timedelta(1, "ms"):
        raise SettingError(f"--resample {options.resample} is too short. Give a step such as 10min or 1h.")


class _Parsed:
    """A source with its times and numbers read, once for all its sites."""

    def __init__(
        self, source: Source, options: ReadOptions, columns: Sequence[str] | None, like: Mapping[str, Any] | None
    ) -> None:
        insist = like is None
        _check(options, insist)
        self.options, self.like = options, like or {}
        named = [part.strip() for text in (options.time, options.id) if text for part in text.split(",")]
        wanted = [options.target, *source_names(columns or (), self.like).values(), *named]
        table = load(source, wanted, options.encoding or self.like.get("encoding"), insist=insist)
        sources = None if columns is None else list(source_names(columns, self.like).values())
        table, self.stacked = stack_sites(table, options, sources, like)
        if self.stacked and options.target is None:
            self.options = options = replace(options, target=self.stacked["site_columns"]["target"])
        self.table = table = table if options.target in table.columns else stack_hours(table)
        self.notes = list(table.notes)
        try:
            self.columns = Columns(table, options, columns, like)
            self.ids = site_ids(table, options.id, insist=insist)
            self.timing = timing = Timing(table, options, like, list(self.columns.own.values()), self.ids, self.notes)
            self.columns.choose(timing.names, self.ids, timing.rows, timing.stamps.wall, self.notes)
        except DataError as error:
            if "--encoding" in str(error) or str(error).isascii() or not table.encoding_hint():
                raise
            raise DataError(f"{error}{table.encoding_hint()}") from None
        if table.encoding == "utf-8" and table.encoding_hint():
            self.notes.append(table.encoding_hint().strip())
        used = [self.columns.target] if columns is None else list(self.columns.own)
        self.warnings = list(filter(None, (doubt_renaming(table, self.columns.own[name]) for name in used)))
        self.notes += self.warnings

    def sites(self) -> dict[str, np.ndarray]:
        table = self.table
        sites = rows_by_site(table, self.ids, self.timing.rows)
        if "" in sites:
            unnamed = sites.pop("")
            if not sites:
                raise DataError(f"The column {listing(self.ids)} of {table.name} is empty. Give another with --id.")
            self.notes.append(f"Dropped {counted(len(unnamed), 'row')} without a site ({table.where(unnamed)}).")
        return sites

    def series(self, rows: np.ndarray, site: str | None) -> Reading:
        table, options, target, notes = self.table, self.options, self.columns.target, list(self.notes)
        timeline = self.timing.timeline(rows, notes)
        codes: list[tuple[str, int, float]] = []
        values, learnt = self.columns.values(timeline.rows, notes, codes)
        directions = tuple(learnt["directions"])
        resample = parse_duration(options.resample).value // 1000 if options.resample else None
        regular = Rows(
            table=table,
            rows=timeline.rows,
            times=timeline.times,
            values=values,
            target=target,
            taken=[*self.timing.names, *self.ids, self.columns.own[target]],
            ids=self.ids,
            zone=timeline.zone,
            notes=notes,
            warnings=timeline.warnings,
        ).regular(resample, self.like, self.timing.label, directions, self.like.get("rests", {}).get(site or ""))
        # An update may bring only a part of a step. Rows that already have that step lie off the shorter rows' grid.
        rest = regular.rest
        is_part = "rests" in self.like and rest is not None and not rest["times"][-1] % rest["step"]
        if np.isnan(regular.frame[target].to_numpy()).all() and not is_part:
            raise DataError(f"No step of {target!r} in {table.name} is measured in full. {' '.join(notes[-2:])}")
        label = self.timing.label or ("start" if regular.averaged else None)
        return Reading(
            frame=regular.frame,
            target=target,
            step=pd.Timedelta(regular.step * 1000),
            delay=pd.Timedelta(regular.delay * 1000),
            timezone=timeline.zone,
            directions=directions,
            vectors=find_vectors(list(self.columns.own)),
            label=label,
            notes=tuple(notes),
            warnings=(*self.warnings, *timeline.warnings),
            new_codes=tuple((name, int(timeline.times[row]) * 1000, value) for name, row, value in codes),
            categories={name: one.columns for name, one in self.columns.categories.items()},
            options=replace(options, target=target, select=site),
            dialect={
                **timeline.dialect,
                **learnt,
                **self.stacked,
                "label": label,
                "step": regular.step,
                "averaged": regular.averaged,
                **({"delay": regular.delay, "cut_from": regular.cut_from} if regular.delay else {}),
                **({"rest": {site or "": rest}} if rest else {}),
                "delimiter": table.delimiter,
                "encoding": None if (table.encoding or "utf").startswith("utf") else table.encoding,
            },
        )
