"""Which inputs a forecaster reads, and what it learns about them from its training data."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series
from wpf_models.errors import SettingError
from wpf_models.features import history, regimes
from wpf_models.features.covariates import Channels, PowerCurve
from wpf_models.features.known import KNOWN_SPAN, SHIFTS, KnownInputs, KnownModel
from wpf_models.features.weather import error_history

Columns = dict[object, list[Floats]]


@dataclass(frozen=True, kw_only=True)
class Features:
    lags: int = 6  # newest values of the target, or with `pacf` the most to choose from
    pacf: bool = False
    memory: int = 256  # steps that trailing means reach back; 0 for none
    calendar: bool = True
    season: bool = False  # the time of year, and how the daily cycle changes with it
    scales: bool = False  # the target's moves over several time scales, relative to its volatility
    regimes: bool = False  # its latest moves, apart by wind speed and direction
    covariates: bool = True
    neighbours: int = 4  # distances around the target time at which known covariates are read
    weather_model: bool = False  # a weather-to-power model's forecast and its recent errors are inputs
    pca: float = 1.0  # share of variance to keep; 1 leaves the inputs as they are

    def __post_init__(self) -> None:
        if self.lags < 1 or self.memory < 0 or not 0 < self.pca <= 1 or not 0 <= self.neighbours <= len(SHIFTS):
            raise SettingError(
                f"Features need lags of 1 or more, memory of 0 or more, pca in (0, 1] and neighbours from 0 to "
                f"{len(SHIFTS)}, not {self}."
            )


def stack(columns: list[Floats], rows: int) -> Floats:
    """Stored column by column, in which order a narrow table is scaled much faster."""
    return np.array(columns, np.float32).reshape(len(columns), rows).T


@dataclass(frozen=True)
class Inputs:
    """What a learner may read at some origins. NaN marks what is unknown."""

    series: Series
    origins: Ints
    own: Floats  # (origins, length): the newest values of what is forecast, oldest first
    shared: Floats  # (origins, features): the same for every lead
    known: KnownInputs | None
    calendar: bool
    first_stage: Floats | None = None  # (origins, leads), for a second stage
    expected: Floats | None = None  # (origins, leads), by a weather-to-power model

    def by_lead(self, rows: Ints, leads: Ints) -> Floats:
        """The inputs that differ by lead, for pairs of a row and a position among the task's leads."""
        steps = self.series.task.steps[leads]
        columns: list[Floats] = []
        if self.known is not None:
            columns += [*self.known.at_target(rows, steps).T, *self.known.around_target(rows, steps)]
        if self.expected is not None:
            columns += [self.expected[rows, leads], self.expected[rows, leads] - self.series.filled[self.origins[rows]]]
        if self.first_stage is not None:
            forecast = self.first_stage[rows, leads]
            columns += [forecast, forecast - self.own[rows, -1]]
        return stack(columns, len(rows))

    def clock(self, rows: Ints, steps: Ints) -> Floats:
        return stack(history.clock(self.series, self.origins[rows] + steps) if self.calendar else [], len(rows))

    def at_target(self, rows: Ints, steps: Ints) -> Floats:
        """What is known of the target time, whatever the origin."""
        known = [] if self.known is None else [self.known.at_target(rows, steps)]
        return np.hstack([self.clock(rows, steps), *known])

    def joined(self, columns: Floats) -> "Inputs":
        return replace(self, shared=np.hstack([columns.astype(np.float32), self.shared]))


class PooledInputs(Inputs):
    """The inputs of several sites, one site's rows after another's."""

    parts: Sequence[Inputs]

    @classmethod
    def of(cls, parts: Sequence[Inputs]) -> Inputs:
        if len(parts) == 1:
            return parts[0]
        origins, own, shared = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("origins", "own", "shared")
        )
        pooled = cls(parts[0].series, origins, own, shared, None, parts[0].calendar)
        pooled.parts = parts
        return pooled

    def _gathered(self, method: Callable[[Inputs, Ints, Ints], Floats], rows: Ints, ahead: Ints) -> Floats:
        starts = np.cumsum([0, *(len(part.origins) for part in self.parts)])
        order = np.argsort(rows, kind="stable")
        groups = zip(self.parts, starts, np.split(order, np.searchsorted(rows[order], starts[1:-1])), strict=False)
        found = np.concatenate([method(part, rows[at] - start, ahead[at]) for part, start, at in groups])
        return found[np.argsort(order)]

    def by_lead(self, rows: Ints, leads: Ints) -> Floats:
        return self._gathered(Inputs.by_lead, rows, leads)

    def clock(self, rows: Ints, steps: Ints) -> Floats:
        return self._gathered(Inputs.clock, rows, steps)

    def at_target(self, rows: Ints, steps: Ints) -> Floats:
        return self._gathered(Inputs.at_target, rows, steps)


class FeatureBuilder:
    """`Features`, fitted to the rows before `end`."""

    usual_change_ = 1.0
    regimes_: regimes.Regimes | None = None

    def __init__(self, settings: Features) -> None:
        self.settings = settings

    def fit(self, series: Series, origins: Ints, end: int) -> Self:
        settings = self.settings
        self.lags_ = tuple(range(1, settings.lags))
        if settings.pacf:
            self.lags_ = history.significant_lags(series.filled[:end], settings.lags)
        # A short series cannot fill a long memory.
        self.memory_ = _power_of_two(min(settings.memory, end // 8))
        day = history.steps_per_day(series)
        wanted = settings.calendar and settings.memory and day
        days = _power_of_two(min(history.PROFILE_DAYS, end // (8 * day), 1200 // day)) if wanted else 0
        self.days_ = days if days >= 4 else 0
        self.history_ = max(settings.lags, self.memory_ + 1, (self.days_ + 1) * day if self.days_ else 0)
        if settings.scales:
            self.usual_change_ = history.usual_change(series, end)
            self.history_ = max(self.history_, history.SCALES_SPAN)
        if settings.regimes:
            self.regimes_ = regimes.Regimes.learn(series, origins, settings.covariates)
            self.history_ = max(self.history_, regimes.SPAN)
        self.past_curve_: PowerCurve | None = None
        self.known_: KnownModel | None = None
        if settings.covariates and series.task.past_names:
            rows = origins[:: max(1, len(origins) // 10_000)]
            channels = Channels.split(series.past[rows], series.task.past_names, series.task)
            self.past_curve_ = PowerCurve.learn(channels, series.values[rows])
            self.history_ = max(self.history_, history.COVARIATE_SPAN)
        if settings.covariates and series.task.known_names:
            self.known_ = KnownModel.learn(series, origins, end, settings.neighbours, settings.regimes)
            self.history_ = max(self.history_, error_history(series.task) if settings.weather_model else KNOWN_SPAN + 1)
        return self

    def for_site(self, series: Series, origins: Ints, end: int) -> "FeatureBuilder":
        """The same inputs for another site, with that site's own power curves wherever it has them."""
        own, alike = FeatureBuilder(self.settings).fit(series, origins, end), copy(self)
        alike.past_curve_ = self.past_curve_ and (own.past_curve_ or self.past_curve_)
        if self.known_ and self.known_.curve and own.known_ and own.known_.curve:
            alike.known_ = own.known_
        return alike

    def inputs(
        self, series: Series, origins: Ints, own: Floats, *, raw: bool = True, made: Columns | None = None
    ) -> Inputs:
        """Without `raw`, the target's own past is left out, for learners that are to see components alone.

        `made` holds, and gains, the columns that other forecasters have read at these origins.
        """
        settings, past = self.settings, self.settings.covariates and series.task.past_names
        groups: list[tuple[object, Callable[..., list[Floats]], tuple[object, ...]]] = [
            (raw, history.lag_columns, (self.lags_,)),
            (raw and self.memory_ >= 4, history.memory_columns, (self.memory_,)),
            (raw and self.days_, history.profile_columns, (self.days_,)),
            (settings.calendar, history.clock, ()),
            (settings.season, history.seasonal_clock, ()),
            (raw and settings.scales, history.scale_columns, (self.usual_change_,)),
            (past, history.past_columns, ()),
            (past and self.past_curve_, history.shortfall_columns, (self.past_curve_,)),
        ]
        columns: list[Floats] = []
        made = {} if made is None else made
        for _, make, arguments in (group for group in groups if group[0]):
            if (make, arguments) not in made:
                made[make, arguments] = make(series, origins, *arguments)
            columns += made[make, arguments]
        if raw and self.regimes_ is not None:
            columns += self.regimes_.columns(series, origins)
        known = None if self.known_ is None else KnownInputs(self.known_, series, origins)
        if known is not None:
            columns += known.at_origin()
        shared = np.ascontiguousarray(stack(columns, len(origins)))  # its rows get gathered
        return Inputs(series, origins, own, shared, known, self.settings.calendar)


def _power_of_two(limit: int) -> int:
    """The largest that is not above `limit`, or 0."""
    return 1 << (limit.bit_length() - 1) if limit > 0 else 0
