"""Inputs from covariates that are known ahead, read up to the horizon's end and no further."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series, take
from wpf_models.features.covariates import Channels, PowerCurve, estimates_of
from wpf_models.features.imputer import Imputer

SHIFTS = (1, 2, 3, 5, 8)
# The weather forecast's recent error is averaged over each group of lags.
ERROR_LAGS = ((0,), (1,), (2, 3), (4, 5, 6, 7, 8), (11, 14, 18, 22, 27), (33, 41, 50, 61, 74, 89, 107, 128))
KNOWN_SPAN = ERROR_LAGS[-1][-1]
_FAR = np.array([-lag for group in ERROR_LAGS for lag in group if lag > SHIFTS[-1]][::-1])
_ORIGIN = len(_FAR) + SHIFTS[-1]  # the column of offset 0


def offsets(last_step: int) -> Ints:
    """The steps from the origin at which known covariates are read."""
    return np.concatenate([_FAR, np.arange(-SHIFTS[-1], last_step + 1)])


@dataclass(frozen=True)
class KnownModel:
    """What is learnt about the known covariates from the training data."""

    estimates: tuple[int, ...]
    curve: PowerCurve | None
    shifts: tuple[int, ...]  # distances around the target time
    imputer: Imputer | None = None  # among several sources, one of which may be late
    ceiling: float = 0.0  # of the target; if it is set, the origin's errors are also carried along the power curve

    @classmethod
    def learn(cls, series: Series, origins: Ints, end: int, shifts: int, regimes: bool = False) -> "KnownModel":
        steps = series.task.steps
        origins = origins[:: max(1, len(origins) * len(steps) // 30_000)]
        table, index = series.known_at(origins, steps)
        rows, table = origins[:, None] + steps, table[index.ravel()]
        imputer = Imputer().fit(table) if series.task.weather and series.task.weather.sources else None
        estimates: tuple[int, ...] = ()
        if series.task.scaled:
            estimates = estimates_of(take(series.actual[:end], rows).ravel(), table)
            table[:, estimates] /= np.repeat(series.capacity[origins], len(steps))[:, None]
        channels = Channels.split(table, series.task.known_names, series.task)
        curve = PowerCurve.learn(channels, take(series.values[:end], rows).ravel())
        ceiling = 1.05 * max(float(np.nanmax(series.values[:end])), 0) if regimes and curve else 0.0
        return cls(estimates, curve, SHIFTS[:shifts], imputer, ceiling)


class KnownInputs:
    """The known covariates as a set of origins sees them."""

    def __init__(self, model: KnownModel, series: Series, origins: Ints) -> None:
        self.model, self.series, self.origins = model, series, origins
        self.offsets = offsets(series.task.last_step)
        table, self.index = series.known_at(origins, self.offsets)
        table = table if model.imputer is None else model.imputer.transform(table)
        if model.estimates:
            table, self.index = table[self.index.ravel()], np.arange(self.index.size).reshape(self.index.shape)
            table[:, model.estimates] /= np.repeat(series.capacity[origins], len(self.offsets))[:, None]
        channels = Channels.split(table, series.task.known_names, series.task)
        self.curve = None if model.curve is None else model.curve(channels)
        columns = channels.amounts + [part for pair in channels.headings for part in pair]
        columns += [] if self.curve is None else [self.curve]
        columns += [table[:, -1]] if series.task.weather else []
        self.table = np.column_stack(columns).astype(np.float32)
        # Neighbouring times are read only for what follows the target best.
        followed = (
            channels.amounts[:2] if model.curve is None else [self.curve, channels.amounts[model.curve.ranking[0]]]
        )
        self.followed = [np.asarray(values, np.float32) for values in followed]

    def at_origin(self) -> list[Floats]:
        columns: list[Floats] = [values[self.index[:, _ORIGIN]] for values in self.followed]
        if self.curve is not None:
            for lags in ERROR_LAGS:
                back = -np.array(lags)
                expected = self.curve[self.index[:, np.searchsorted(self.offsets, back)]]
                errors = take(self.series.filled, self.origins[:, None] + back) - expected
                columns.append(sum(errors.T[1:], errors[:, 0]) / len(lags))
        return columns

    def at_target(self, rows: Ints, steps: Ints) -> Floats:
        return self.table.take(self.index[rows, _ORIGIN + steps], axis=0)

    def around_target(self, rows: Ints, steps: Ints) -> list[Floats]:
        count, last_step = len(self.origins), self.series.task.last_step
        one_lead = len(rows) == count and (steps == steps[0]).all() and (np.diff(rows) == 1).all()

        def place(ahead: Ints) -> Ints | slice:
            """At one lead of all origins, nothing need be gathered."""
            first = (SHIFTS[-1] + ahead) * count
            return slice(first[0], first[0] + count) if one_lead else first + rows

        ahead = steps[:1] if one_lead else steps
        shifts = [sign * distance for distance in self.model.shifts for sign in (-1, 1)]
        now, then = place(0 * ahead), place(ahead)
        nearby = [place(np.minimum(ahead + shift, last_step)) for shift in shifts]
        columns: list[Floats] = []
        for values in self._followed_by_step:
            centre = values[then]
            columns += [centre - values[now], *(values[near] - centre for near in nearby)]
        if self.curve is not None:
            expected = self.curve[self.index[rows, _ORIGIN + steps]]
            columns.append(expected - self.series.filled[self.origins[rows]])
            if self.model.ceiling:
                columns += self._carried(rows, self.curve[self.index[rows, _ORIGIN]], expected)
        return columns

    @cached_property
    def _followed_by_step(self) -> list[Floats]:
        """All origins' values at one step, then at the next, from the furthest shift back."""
        index = self.index[:, len(_FAR) :].T.ravel()
        return [values.take(index) for values in self.followed]

    def _carried(self, rows: Ints, now: Floats, then: Floats) -> list[Floats]:
        """The same error in the wind is a large one in power on the curve's steep part, and none at its ends."""

        def steepness(power: Floats) -> Floats:
            share = np.clip(power / self.model.ceiling, 0, 1)
            return np.sqrt(share * (1 - share) + 0.02)

        error, earlier, *moves = (column[rows] for column in self._latest)
        change = steepness(then + error / 2) / steepness(now + error / 2) - 1
        return [change * each for each in (error, earlier, *moves)]

    @cached_property
    def _latest(self) -> list[Floats]:
        errors, filled = self.at_origin()[len(self.followed) :], self.series.filled
        return [errors[0], errors[3], *(filled[self.origins] - take(filled, self.origins - lag) for lag in (1, 4))]
