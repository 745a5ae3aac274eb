"""Inputs from the weather alone: a row for a target time, as some origin knows it.

The weather is read on both sides of the target time, but never beyond the horizon's end. Near that end the last
readable value stands in, and an input says how far ahead the row could see.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Known, Series, take
from wpf_models.dataset.task import Task
from wpf_models.features.covariates import Channels, correlation, in_target_units
from wpf_models.features.history import clock, season
from wpf_models.features.known import KNOWN_SPAN

WIDE, NEAR = 12, 3  # hours read on each side, at the site and at its neighbours
SIGHTS = np.array([0, 1, NEAR, 6, WIDE])  # hours ahead; few, so that origins share rows
SIGNATURE = 6  # columns that a neighbour adds; the site's own begin with the same
MOST_AMOUNTS, MOST_HEADINGS = 24, 6
AT_ONCE = 16_000  # rows
_TEMPERATURE, _PRESSURE = (
    re.compile(r"temp|(^|[\W_])(t2m?|2t|t)($|[\W_\d])"),
    re.compile(r"press|(^|[\W_])(sp|msl|mslp|prmsl)($|[\W_])"),
)

Rows = tuple[Series, Ints, Ints]  # a site, and pairs of an origin and a step


def hour(task: Task) -> int:
    """In steps, and at least one."""
    return max(1, round(3600 / task.step_seconds))


def error_history(task: Task) -> int:
    """Steps up to an origin that go into a weather-to-power model's recent errors."""
    return KNOWN_SPAN + 1 + WIDE * hour(task)


def _sight(task: Task, steps: Ints) -> Ints:
    """Positions in `SIGHTS`."""
    return np.searchsorted(SIGHTS, (task.last_step - steps) // hour(task), side="right") - 1


def row_keys(series: Series, origins: Ints, steps: Ints) -> Ints:
    """Pairs with the same key have the same inputs."""
    times = origins + steps + 2**20  # from before the series' start, too
    return (series.edition(origins) * 2**32 + times) * len(SIGHTS) + _sight(series.task, steps)


def _first(pattern: re.Pattern[str], names: tuple[str, ...]) -> int | None:
    return next((k for k, name in enumerate(names) if pattern.search(name.casefold())), None)


@dataclass(frozen=True)
class WeatherFeatures:
    """Which of the known covariates play which part. They are the same for all sites of a fleet."""

    ranking: tuple[int, ...]  # of the amounts, the closest to the target first
    estimates: tuple[int, ...]  # amounts in the target's units
    heading: int | None  # the one that goes with the first amount
    air: tuple[int, int] | None  # temperature and pressure

    @classmethod
    def learn(cls, sites: Sequence[Rows]) -> "WeatherFeatures":
        closeness, estimates = [], []
        for series, origins, steps in sites:
            some = slice(None, None, max(1, len(origins) // 3_000))
            table, index = series.known_at(origins[some], steps[some, None])
            channels = Channels.split(table[index[:, 0]], series.task.known_names, series.task)
            actual = take(series.actual, origins[some] + steps[some])
            closeness.append([abs(correlation(amount, actual)) for amount in channels.amounts])
            estimates.append([series.task.scaled and in_target_units(amount, actual) for amount in channels.amounts])
        ranking = tuple(int(k) for k in np.argsort(-np.mean(closeness, axis=0), kind="stable")[:MOST_AMOUNTS])
        names, speeds = channels.names, channels.names.count("")
        is_speed = bool(ranking) and ranking[0] < speeds
        heading = ranking[0] if is_speed else len(channels.headings) - 1 if channels.headings else None
        temperature, pressure = _first(_TEMPERATURE, names), _first(_PRESSURE, names)
        air = None if temperature is None or pressure is None else (temperature, pressure)
        return cls(ranking, tuple(int(k) for k in np.flatnonzero(np.mean(estimates, axis=0) > 0.5)), heading, air)

    def signal(self, series: Series, origins: Ints, other: Known | None = None) -> Floats:
        """The main amount at the first lead of each origin: sites are alike if these are."""
        return _Window(self, (series, origins, np.full(len(origins), series.task.steps[0])), 0, other).main[:, 0]

    def table(self, series: Series, origins: Ints, steps: Ints) -> Floats:
        """(pairs, inputs): the site's own, two for the season, then each neighbour's. NaN marks what is unknown."""
        parts = []
        for first in range(0, len(origins), AT_ONCE):
            rows = series, origins[first : first + AT_ONCE], steps[first : first + AT_ONCE]
            columns = self._own(_Window(self, rows, WIDE)) + season(series, rows[1] + rows[2])
            for known in series.nearby:
                absent = [np.full(len(rows[1]), np.nan)] * SIGNATURE
                columns += absent if known is None else _Window(self, rows, NEAR, known).signature()
            parts.append(np.array(columns, np.float32).T)
        return np.concatenate(parts)

    def _own(self, window: "_Window") -> list[Floats]:
        (series, origins, steps), amounts = window.rows, [window.amount(k) for k in self.ranking[:3]] or [window.main]
        columns, speed = window.signature(), window.main[:, WIDE]
        columns += [window.main[:, WIDE + shift] for shift in (-3, -2, -1, 1, 2, 3)]
        columns += [window.mean(window.main, *span) for span in ((-12, -7), (-6, -4), (4, 6), (7, 12))]
        columns += [window.mean(amount, *span) for amount in amounts[1:] for span in ((-3, -1), (1, 3))]
        columns += [window.amount(k, [WIDE])[:, 0] for k in self.ranking[2:]]
        if len(amounts) > 1:  # between two heights, the shear
            columns.append(np.log((np.abs(speed) + 0.5) / (np.abs(amounts[1][:, WIDE]) + 0.5)))
        if self.heading is not None:
            sine, cosine = window.heading(self.heading)
            columns += [
                window.mean(window.main * part, *span) for part in (sine, cosine) for span in ((-4, -1), (1, 4))
            ]
            sine, cosine = sine[:, WIDE], cosine[:, WIDE]
            columns += [sine, cosine, 2 * sine * cosine, cosine**2 - sine**2]
            for k in range(min(len(window.channels.headings), MOST_HEADINGS)):
                if k != self.heading:  # the veer
                    other_sine, other_cosine = (part[:, 0] for part in window.heading(k, [WIDE]))
                    columns.append(other_sine * cosine - other_cosine * sine)
        if self.air is not None:
            density = air_density(*(window.amount(k, [WIDE])[:, 0] for k in self.air))
            columns += [density, speed * np.cbrt(density / 1.225)]
        if series.task.weather is not None:  # hours from the run's issue to the target time
            columns.append(np.round(window.age + steps * series.task.step_seconds / 3600, 4))
        return [*columns, *clock(series, origins + steps), np.log1p(window.sight)]


def air_density(temperature: Floats, pressure: Floats) -> Floats:
    """Of dry air, in kg/m³. Kelvin or Celsius, and Pa, hPa or kPa, are told apart by their size."""
    kelvin = np.where(temperature < 150, temperature + 273.15, temperature)
    pascal = pressure * np.select([pressure < 200, pressure < 2_000], [1_000, 100], 1)
    return pascal / (287.05 * np.maximum(kelvin, 150))


class _Window:
    """One site's weather for each pair, hour by hour from `width` before the target time to `width` after it."""

    def __init__(self, features: WeatherFeatures, rows: Rows, width: int, other: Known | None = None) -> None:
        series, origins, steps = self.rows = rows
        self.features, self.width, self.sight = features, width, SIGHTS[_sight(series.task, steps)]
        hours = np.minimum(np.arange(-width, width + 1), self.sight[:, None])
        table, self.index = series.known_at(origins, steps[:, None] + hour(series.task) * hours, other)
        self.channels = Channels.split(table, series.task.known_names, series.task)
        self.age = table[self.index[:, width], -1]
        self.main = self.amount(features.ranking[0]) if features.ranking else np.ones(self.index.shape)

    def _around(self, values: Floats, hours: list[int] | None) -> Floats:
        if hours is not None:
            return values[self.index[:, hours]]
        found = values[self.index]
        return np.where(np.isnan(found), found[:, self.width, None], found)

    def amount(self, k: int, hours: list[int] | None = None) -> Floats:
        found = self._around(self.channels.amounts[k], hours)
        return found / self.rows[0].capacity[self.rows[1], None] if k in self.features.estimates else found

    def heading(self, k: int, hours: list[int] | None = None) -> list[Floats]:
        return [self._around(part, hours) for part in self.channels.headings[k]]

    def mean(self, values: Floats, first: int, last: int) -> Floats:
        return values[:, self.width + first : self.width + last + 1].mean(axis=1)

    def signature(self) -> list[Floats]:
        """The main amount at, before and after the target time; the second amount; the main one as a vector."""
        features, centre, main = self.features, [self.width], self.main[:, self.width]
        second = self.amount(features.ranking[1], centre)[:, 0] if len(features.ranking) > 1 else main
        heading = np.zeros((2, len(main), 1)) if features.heading is None else self.heading(features.heading, centre)
        around = [self.mean(self.main, -NEAR, -1), self.mean(self.main, 1, NEAR)]
        return [main, *around, second, *(main * part[:, 0] for part in heading)]
