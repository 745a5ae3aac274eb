"""From a source to a regular series: the one path that every command takes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wpf_models.data.durations import parse_duration
from wpf_models.data.options import Reading, ReadOptions
from wpf_models.data.regular import Rows
from wpf_models.data.tables.sources import Source, load
from wpf_models.data.tables.table import counted, listing
from wpf_models.data.tables.wide import stack_hours
from wpf_models.data.times import columns as times
from wpf_models.data.times import zones
from wpf_models.data.times.dates import NAT, ORDERS, Stamps
from wpf_models.data.values.numbers import NumberReader
from wpf_models.data.values.roles import choose_target, find_directions, find_vectors, pick_site, rows_by_site
from wpf_models.data.values.sentinels import blank_sentinels, split_missing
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
    if parsed.id is None:
        return parsed.series(parsed.rows, options.select)
    sites = parsed.sites()
    if options.select is None and len(sites) > 1:
        raise DataError(f"{parsed.table.name} holds several sites: {listing(list(sites))}. Choose one with --select.")
    site = next(iter(sites)) if options.select is None else pick_site(parsed.table, list(sites), str(options.select))
    return parsed.series(sites[site], site)


def read_sites(
    source: Source, options: ReadOptions, columns: Sequence[str] | None = None, *, like: Mapping[str, Any] | None = None
) -> dict[str, Reading | DataError]:
    """Read each site that the column `options.id` names. A site whose data is bad gives its error."""
    if options.id is None:
        raise SettingError("Give --id, the column that names the site.")
    parsed = _Parsed(source, options, columns, like)
    parsed.table.require(options.id)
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
    if options.resample is not None and parse_duration(options.resample) < pd.Timedelta(1, "ms"):
        raise SettingError(f"--resample {options.resample} is too short. Give a step such as 10min or 1h.")


class _Parsed:
    """A source with its times and numbers read, once for all its sites."""

    def __init__(
        self, source: Source, options: ReadOptions, columns: Sequence[str] | None, like: Mapping[str, Any] | None
    ) -> None:
        self.insist = like is None
        _check(options, self.insist)
        self.options, self.like = options, like or {}
        self.zone = zones.zone_name(options.timezone) if options.timezone else None
        wanted = [options.target, *(columns or ())]
        encoding = options.encoding or self.like.get("encoding")
        table = load(source, [*wanted, options.time, options.id], encoding, insist=self.insist)
        self.table = table = table if options.target in table.columns else stack_hours(table)
        self.notes = list(table.notes)
        self.own = {name: table.require(name) for name in wanted if name is not None}
        self.id = None if options.id is None else table.require(options.id) if self.insist else table.find(options.id)
        self.time = self._time_columns()
        self.stamps = self._stamps()
        self.rows = times.timed_rows(table, self.time, self.stamps, self.notes)
        self.label = options.label or times.stated_label(table, self.time, self.stamps) or self.like.get("label")
        self.taken = [*self.time, *([] if self.id is None else [self.id])]
        self.missing, missing_words = split_missing(options.missing)
        # Plain CSV has decimal points, whatever the first file had.
        is_plain = table.delimiter == "," != self.like.get("delimiter")
        usual = None if is_plain else options.decimal or self.like.get("decimal")
        self.numbers = NumberReader(table, self.taken, options.decimal if self.insist else None, usual, missing_words)
        self.target = self._choose_columns(columns)

    def _time_columns(self) -> list[str]:
        table, given = self.table, self.options.time
        if given is not None and self.insist:
            names = [table.require(name) for name in table.split(given)]
        else:
            found = [table.find(name) for name in (table.split(given) if given else self.like.get("time", []))]
            names = [name for name in found if name is not None] if all(found) else []
            # The same name may now hold a date alone, with its clock beside it.
            names = names if given or len(names) > 1 or self.like.get("several_times") else []
        before = len(self.notes)
        names = names or times.find_time(table, [*self.own.values(), *([self.id] if self.id else [])], self.notes)
        self.several_times = len(self.notes) > before
        return names

    def _stamps(self) -> Stamps:
        date_format = self.options.date_format
        stamps = times.read_time(self.table, self.time, date_format, self.like)
        if date_format and not self.insist and np.mean(stamps.wall == NAT) > 0.5:
            stamps = times.read_time(self.table, self.time, None, self.like)
        if len(self.time) > 1:
            self.notes.append(f"Put the time together from {listing(self.time)}.")
        if stamps.reading:
            self.notes.append(f"Read {self.time[0]!r} as {stamps.reading}.")
        if stamps.order and not date_format:
            self.notes.append(f"Read the dates {ORDERS[stamps.order]}.")
        return stamps

    def _choose_columns(self, columns: Sequence[str] | None) -> str:
        """Complete `own`, which maps the frame's names to the table's, and return the target."""
        target = self.options.target
        if clash := [name for name, own in self.own.items() if own in self.time]:
            raise DataError(f"{clash[0]!r} holds the time, so it cannot be a column of values too. Choose another.")
        if target is None or columns is None:
            kinds = {
                name: "text" if column.dtype.kind in "Mm" else self.numbers(name).kind
                for name, column in self.table.columns.items()
                if name not in self.taken and name not in self.own.values()
            }
            if target is None:
                numeric = {name: self.numbers(name).values[self.rows] for name in kinds if kinds[name] == "number"}
                target = choose_target(
                    self.table, {name: one for name, one in numeric.items() if np.isfinite(one).any()}
                )
                self.own = {target: target, **self.own}
                self.notes.append(f"Took {target!r} as the target.")
            if columns is None:
                garbled = {name for name in kinds if kinds[name] == "number" and self.numbers.is_garbled(name)}
                self.own |= {name: name for name in kinds if kinds[name] in ("number", "flag") and name not in garbled}
                if left := [name for name in kinds if name not in self.own]:
                    self.notes.append(f"Left out what is empty or not numbers: {listing(left)}.")
        for own in self.own.values():
            self.numbers(own)
        self.notes += self.numbers.notes
        if "," in self.numbers.marks.values():
            self.notes.append("Read numbers with a decimal comma.")
        return target

    def sites(self) -> dict[str, np.ndarray]:
        sites = rows_by_site(self.table, str(self.id), self.rows)
        if "" in sites:
            unnamed = sites.pop("")
            if not sites:
                raise DataError(f"The column {self.id!r} of {self.table.name} is empty. Give another with --id.")
            self.notes.append(f"Dropped {counted(len(unnamed), 'row')} without a site ({self.table.where(unnamed)}).")
        return sites

    def _zone(self, rows: np.ndarray, notes: list[str]) -> tuple[str | None, str | None]:
        """The zone of the local clock, and the zone that times without an offset may be taken to be in."""
        if self.zone is not None:
            return self.zone, self.zone
        stated, earlier = zones.own_zone(self.stamps, rows), self.like.get("naive_zone")
        if self.stamps.offset is not None:
            if stated is None and self.insist:
                notes.append(
                    "The times have several offsets, so clock times are in UTC. For local ones give --timezone."
                )
            return self.like.get("timezone") or stated or "UTC", stated if self.insist else earlier
        if earlier:
            notes.append(f"The times state no zone, so they were taken to be in {earlier}, as in the first data.")
        elif self.like.get("timezone"):
            raise DataError(
                f"The times in {self.table.name} state no zone, but those of the first data had offsets from UTC. "
                "Write them with offsets, or give --timezone."
            )
        elif self.insist:
            notes.append("The times state no zone and are used as they stand. If they are local, give --timezone.")
        return earlier, earlier

    def series(self, rows: np.ndarray, site: str | None) -> Reading:
        table, options, like, notes = self.table, self.options, self.like, list(self.notes)
        zone, naive_zone = self._zone(rows, notes)
        moments = zones.to_utc(table, self.stamps, rows, self.zone or like.get("naive_zone"), self.label, notes)
        rows, moments = rows[moments != NAT], moments[moments != NAT]
        if (np.diff(moments) < 0).any():
            order = np.argsort(moments, kind="stable")
            rows, moments = rows[order], moments[order]
            notes.append("Sorted the rows by time.")
        values = {name: self.numbers.values(own, rows, notes) for name, own in self.own.items()}
        earlier = like.get("columns", {})
        learnt = {
            name: blank_sentinels(name, values[name], self.missing, earlier.get(name, {}), notes) for name in values
        }
        if np.isnan(values[self.target]).all():
            raise DataError(
                f"The target {self.target!r} has no measured value in {table.name}. Check --target and --missing."
            )
        directions = find_directions(table, values, self.own, options.directions, insist=self.insist)
        if options.directions is None:
            recalled = like.get("directions", [])
            directions = tuple(name for name in values if name in (recalled if name in earlier else directions))
            if directions:
                notes.append(f"Took {listing(directions)} as degrees of direction. To change that, give --directions.")
        resample = parse_duration(options.resample).value // 1000 if options.resample else None
        frame, step, averaged = Rows(
            table=table,
            rows=rows,
            times=moments,
            values=values,
            target=self.target,
            taken=[*self.taken, self.own[self.target]],
            zone=zone,
            notes=notes,
        ).regular(resample, like, self.label, directions)
        if np.isnan(frame[self.target].to_numpy()).all():
            raise DataError(f"No step of {self.target!r} in {table.name} is measured in full. {' '.join(notes[-2:])}")
        label = self.label or ("start" if averaged else None)
        return Reading(
            frame=frame,
            target=self.target,
            step=pd.Timedelta(step * 1000),
            timezone=zone,
            directions=directions,
            vectors=find_vectors(list(values)),
            label=label,
            notes=tuple(notes),
            options=replace(options, target=self.target, select=site),
            dialect={
                "time": list(self.time),
                "several_times": self.several_times,
                "date_order": self.stamps.order or like.get("date_order"),
                "period": self.stamps.period,
                "timezone": zone,
                "naive_zone": naive_zone,
                "label": label,
                "step": step,
                "averaged": averaged,
                "delimiter": table.delimiter,
                "encoding": None if (table.encoding or "utf").startswith("utf") else table.encoding,
                "decimal": self.numbers.marks.get(self.own[self.target])
                or next(iter(self.numbers.marks.values()), None),
                "directions": list(directions),
                "columns": learnt,
            },
        )
