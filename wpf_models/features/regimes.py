"""Inputs that let a learner, even a linear one, react differently in calm and storm and by wind direction."""

from dataclasses import dataclass

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series
from wpf_models.features.covariates import Channels, correlation
from wpf_models.features.trailing import Trailing

SPAN = 17
_SHARES = (0.05, 0.35, 0.65, 0.95)  # of the training rows lie below each regime's centre
_LEAST_CORRELATION = 0.7


def _channels(series: Series, origins: Ints, covariates: bool) -> Channels:
    if not covariates or not series.task.past_names:
        return Channels([], [])
    first = int(origins.min())
    table = series.past_over(slice(first, int(origins.max()) + 1))[origins - first]
    return Channels.split(table, series.task.past_names, series.task)


@dataclass(frozen=True)
class Regimes:
    """Overlapping bands of the measured wind speed, or of the target where no covariate follows it closely."""

    speed: int | None
    centres: Floats
    covariates: bool

    @classmethod
    def learn(cls, series: Series, origins: Ints, covariates: bool) -> "Regimes":
        amounts, level = _channels(series, origins, covariates).amounts, series.filled[origins]
        closeness = [correlation(amount, level) for amount in amounts]
        speed = int(np.argmax(closeness)) if max(closeness, default=0) > _LEAST_CORRELATION else None
        return cls(speed, np.unique(np.nanquantile(level if speed is None else amounts[speed], _SHARES)), covariates)

    def columns(self, series: Series, origins: Ints) -> list[Floats]:
        """How far each regime holds, and the target's latest moves times that."""
        channels, trailing = _channels(series, origins, self.covariates), Trailing(series.filled, origins, SPAN)
        last = trailing.lag(0)
        moves = [last - trailing.lag(1), trailing.over((16,))[0] - last]
        level = last if self.speed is None else channels.amounts[self.speed]
        bands: list[Floats] = [np.interp(level, self.centres, unit) for unit in np.eye(len(self.centres))]
        headings = list(channels.headings[-1]) if channels.headings else []
        return bands + [regime * move for regime in bands + headings for move in moves]
