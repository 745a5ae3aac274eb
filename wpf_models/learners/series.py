"""What the learners that follow a series share."""

from typing import ClassVar

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.errors import DataError
from wpf_models.learners.base import Learner, Samples


def followed(samples: Samples) -> Floats:
    """The training series, from its first measured value to its last."""
    series = np.asarray([] if samples.series is None else samples.series, dtype=np.float64)
    measured = np.flatnonzero(np.isfinite(series))
    if not len(measured):
        raise DataError("The series has no measured value in the training span. Give the learner more data.")
    return series[measured[0] : measured[-1] + 1]


def recent(series: Floats, values: int, longest_gap: int) -> Floats:
    """The end of `series` that holds `values` measured values, with longer gaps cut to `longest_gap` steps."""
    positions = np.flatnonzero(np.isfinite(series))[-values:]
    closed = np.append(0, np.cumsum(np.minimum(np.diff(positions), longest_gap + 1)))
    part = np.full(closed[-1] + 1, np.nan)
    part[closed] = series[positions]
    return part


class AffineForecaster(Learner):
    """A follower whose forecasts are `window @ matrix_ + offset_`."""

    follows_series: ClassVar[bool] = True
    separable: ClassVar[bool] = True
    rigid: ClassVar[bool] = True

    matrix_: Floats  # (history, steps)
    offset_: Floats  # (steps,)

    def predict(self, inputs: Floats) -> Floats:
        return inputs @ self.matrix_ + self.offset_
