"""From one site's timed rows to a regular series, with a note for all that is moved, merged or dropped."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wpf_models.data.tables.table import Table, counted, listing
from wpf_models.data.times import grid
from wpf_models.data.times.dates import DAY, HOUR, show
from wpf_models.data.times.grid import Cadence, say
from wpf_models.data.times.half_days import within_twelve_hours
from wpf_models.data.times.resampling import Means, average
from wpf_models.data.times.zones import standard_offset
from wpf_models.data.values.roles import rows_by_site, site_columns
from wpf_models.errors import DataError

_MOST_DISAGREEING = 0.3


@dataclass(frozen=True)
class Regular:
    """Lengths are in microseconds. `cut_from` is the step of the newest rows, if those had to be cut to fit `step`.

    `rest` has the newest rows, if the step that they reach into is unfinished.
    """

    frame: pd.DataFrame
    step: int
    averaged: bool
    delay: int
    cut_from: int | None
    rest: dict[str, Any] | None


@dataclass(kw_only=True)
class Rows:
    """Rows of `table` in order of time. `zone` is None for times as they stand; `taken` columns cannot name a site.

    `ids` are the columns that already do.
    """

    table: Table
    rows: np.ndarray
    times: np.ndarray
    values: dict[str, np.ndarray]
    target: str
    taken: list[str]
    ids: list[str]
    zone: str | None
    notes: list[str]
    warnings: list[str]

    def regular(
        self,
        resample: int | None,
        like: Mapping[str, Any],
        label: str | None,
        directions: tuple[str, ...],
        earlier: Mapping[str, Any] | None,
    ) -> Regular:
        """`earlier` is the `rest` of the data that these rows may continue."""
        grid.refuse_strays(self.table, self.rows, self.times)
        self._merge()
        self._continue(earlier)
        cadence = grid.find_cadence(self.times, like.get("cut_from") or like.get("step"))
        if resample is None and like.get("averaged") and not (like["step"] % cadence.steps).any():
            resample = like["step"]
        cadence = self._settle(cadence, resample)
        own = cadence.steps
        changes = np.flatnonzero(np.diff(own))
        step = resample or (grid.common_step(own) if len(changes) else int(own[0]))
        if len(changes):
            at = changes[0] + 1
            self.notes.append(
                f"The step changes from {say(own[at - 1])} to {say(own[at])} near {self._show(cadence.times[at])}, so "
                f"all is {'averaged' if step >= own.max() else 'converted'} to {say(step)}."
            )
        last = cadence.times[-1] + max(own[-1] - step, 0)
        grid.check_size(self.table.name, cadence.times[0], last, step, len(self.values))
        averaged, delay = cadence.uneven or bool((own != step).any()), 0
        if averaged:
            means = self._average(cadence, step, label, directions)
            first, columns, delay = means.first, means.columns, means.delay
            self._doubt_cutting(int(own.max()), step, delay, like)
        else:
            first, places = int(cadence.times[0]), (cadence.times - cadence.times[0]) // step
            columns = {name: np.full(places[-1] + 1, np.nan) for name in self.values}
            for name, column in self.values.items():
                columns[name][places] = column
            if absent := int(places[-1]) + 1 - len(places):
                self.notes.append(f"Left {counted(absent, 'step')} without a row as missing.")
        index = pd.date_range(
            pd.Timestamp(first * 1000, tz="UTC" if self.zone else None),
            periods=len(columns[self.target]),
            freq=pd.Timedelta(step * 1000),
            name="time",
            unit="ns",
        )
        cut_from = int(own[-1]) if delay and step % own[-1] else None
        last_start = first + (len(index) - 1 - (label == "end")) * step
        rest = self._rest(cadence, last_start, step, label) if averaged and not cadence.uneven else None
        return Regular(pd.DataFrame(columns, index=index, copy=False), step, averaged, delay, cut_from, rest)

    def _rest(self, cadence: Cadence, start: int, step: int, label: str | None) -> dict[str, Any] | None:
        """Return the rows in the step from `start` as plain values, unless they fill it."""
        ends = cadence.times + (label != "end") * cadence.steps
        if ends[-1] >= start + step:
            return None
        values = {name: column[ends > start] for name, column in self.values.items()}
        return {
            "times": cadence.times[ends > start].tolist(),
            "step": int(cadence.steps[-1]),
            "values": {name: [None if np.isnan(one) else float(one) for one in own] for name, own in values.items()},
        }

    def _continue(self, rest: Mapping[str, Any] | None) -> None:
        """Put the rows of an unfinished step first, if these follow them at the same distance."""
        before = [] if rest is None else [time for time in rest["times"] if time < self.times[0] - rest["step"] // 2]
        if rest is None or not before:
            return
        if (np.abs(np.diff([before[-1], *self.times[:2]]) - rest["step"]) > rest["step"] // 5).any():
            return
        self.times, self.rows = np.r_[before, self.times], np.r_[[self.rows[0]] * len(before), self.rows]
        for name, column in self.values.items():
            old = rest["values"].get(name, [None] * len(before))[: len(before)]
            self.values[name] = np.r_[np.array(old, dtype=float), column]

    def _show(self, moment: int) -> str:
        return show(moment, self.zone is not None)

    def _keep(self, some: np.ndarray) -> None:
        self.rows, self.times = self.rows[some], self.times[some]
        self.values = {name: column[some] for name, column in self.values.items()}

    def _settle(self, cadence: Cadence, resample: int | None) -> Cadence:
        """Move jittered rows onto the grid, and drop the few that lie between its points."""
        off = ~cadence.on_grid
        if cadence.uneven:
            if resample is None:
                raise DataError(
                    f"The times in {self.table.name} keep to no one step: the commonest is {say(cadence.steps[0])}, "
                    f"but {self.table.where(self.rows[off])} lie between. Average them with --resample, such as 1h."
                    + (" If they follow a clock that changes, give --timezone." if cadence.steps[0] > HOUR else "")
                )
            self.notes.append("The times are uneven, so an interval counts as complete with half its usual rows.")
            typical = int(np.median(np.diff(self.times)))
            return Cadence(self.times, np.full(len(off), typical), np.zeros(len(off), dtype=bool))
        shifts = np.abs(cadence.times - self.times)
        if shifts.any():
            off |= grid.outdone(cadence.times, shifts)
        if (shifts := shifts[~off]).any():
            moved = counted(np.count_nonzero(shifts), "time")
            self.notes.append(f"Moved {moved} onto the regular grid, by at most {say(shifts.max())}.")
        self.times = cadence.times
        if off.any():
            where = self.table.where(self.rows[off])
            self.notes.append(f"Dropped {counted(off.sum(), 'row')} between the regular steps ({where}).")
            self._keep(~off)
            cadence = cadence.take(~off)
        return cadence.take(self._merge())

    def _merge(self) -> np.ndarray:
        """Leave one row for each time. Returns which."""
        repeated = np.r_[False, np.diff(self.times) == 0]
        if not repeated.any():
            return ~repeated
        starts, merged, disagree = grid.merge_repeats(self.times, self.values)
        self._refuse_several_sites(disagree[self.target], starts)
        self.notes.append(
            f"Merged {counted(repeated.sum(), 'repeated row')} ({self.table.where(np.sort(self.rows[repeated]))})."
        )
        clashing = np.any(list(disagree.values()), axis=0)
        if clashing.any():
            rows = np.sort(self.rows[clashing[np.cumsum(~repeated) - 1]])
            names = listing([name for name in disagree if disagree[name].any()], most=4)
            clashes = self.times[starts[clashing]]
            at_night = self.zone is None and (clashes % DAY < 4 * HOUR).all()
            self.notes.append(
                f"Rows disagree at {counted(clashing.sum(), 'time')}, first at {self._show(clashes[0])} "
                f"({self.table.where(rows)}), so {names} there is left missing."
                + (" If the clocks changed then, give --timezone." if at_night else "")
            )
        self.rows, self.times, self.values = self.rows[starts], self.times[starts], merged
        return ~repeated

    def _refuse_several_sites(self, disagree: np.ndarray, starts: np.ndarray) -> None:
        table = self.table
        shared = np.diff(np.r_[starts, len(self.times)]) > 1
        if np.mean(shared) < 0.02:
            return
        columns = site_columns(table, self.taken, self.rows, self.times)
        if columns and (disagree.any() or np.mean(shared) > _MOST_DISAGREEING):
            ids = [*self.ids, *columns]
            sites = list(rows_by_site(table, ids, np.sort(self.rows)))
            raise DataError(
                f"{table.name} holds several series, told apart by {listing(columns)}: {listing(sites)}. "
                f"Give --id {','.join(ids)!r}, and for one of them --select {sites[0]!r}."
            )
        if np.mean(disagree) > _MOST_DISAGREEING:
            start = starts[disagree.argmax()]
            where = table.where(self.rows[start : start + 2])
            cure = "" if table.files is None else ": --id file if each file is a site, --id folder if each folder is"
            if self.zone is None and np.ptp(self.times) > DAY and within_twelve_hours(self.times):
                cure += ". If they are on a 12-hour clock without AM and PM, export them with a 24-hour clock"
            raise DataError(
                f"Rows of {table.name} disagree at {counted(disagree.sum(), 'time')}, as {where} "
                f"do at {self._show(self.times[start])}. If they are different sites, give --id{cure}. If the time of "
                "day is in another column, name both with --time."
            )

    def _average(self, cadence: Cadence, step: int, label: str | None, directions: tuple[str, ...]) -> Means:
        # Rows that already have the step keep their times; otherwise intervals follow the local winter clock.
        native = cadence.times[(cadence.steps == step) & cadence.on_grid]
        origin = int(native[0]) if len(native) else -standard_offset(self.zone)
        means = average(cadence, self.values, directions, step, origin, label == "end")
        assumed = (
            "" if label else " The file does not say which end its times name: if it is the end, give --label end."
        )
        done = f"Converted to {say(step)} by overlap in time" if means.delay else f"Averaged to {say(step)}"
        self.notes.append(f"{done}; a time names the {label or 'start'} of its interval.{assumed}")
        if partial := means.partial[self.target]:
            self.notes.append(f"Left {counted(partial, 'incomplete interval')} of {self.target!r} missing.")
        return means

    def _doubt_cutting(self, longest: int, step: int, delay: int, like: Mapping[str, Any]) -> None:
        """A part of a row is known only once the whole row has ended. Earlier data may not have had to wait so long."""
        if not delay:
            return
        late = (
            f"A step of {say(step)} that is cut from rows of {say(longest)} is known up to {say(delay)} after its end."
        )
        is_later = bool(like) and delay > like.get("delay", 0)
        if is_later and longest > step:
            raise DataError(
                f"{late} The first data was known sooner, so forecasts from {self.table.name} would read ahead. Give "
                "data with the step of the first."
            )
        if longest > step:
            late += (
                f" It repeats its row's mean, so the series is smoother than one measured every {say(step)}, and "
                "errors and intervals on it are too small."
            )
        elif is_later:
            late += " The first data was known sooner, so a backtest on this data is a little too good."
        self.notes.append(late)
        if is_later or (longest > step and not like):
            self.warnings.append(late)
