"""A small sample with its forecast, kept in a model so that a changed environment is noticed."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series
from wpf_models.errors import ModelFileError
from wpf_models.features.known import offsets

TOLERANCE = 1e-3  # of the sample's range: other processors round single precision differently
Forecast = Callable[[Series, Ints], tuple[Floats, Floats]]


@dataclass(frozen=True)
class RecordedWeather:
    """What the weather runs told one origin."""

    valid: Ints
    values: Floats
    age: Floats

    def at(self, issued_by: Ints, valid: Ints) -> tuple[Floats, Floats]:
        position = np.searchsorted(self.valid, valid)
        return self.values[position], self.age[position]


@dataclass(frozen=True)
class SelfCheck:
    series: Series
    origin: int
    forecast: Floats
    quantiles: Floats

    @classmethod
    def record(cls, series: Series, row: int, span: int, forecaster: Forecast) -> "SelfCheck":
        first, task = max(0, row - span), series.task
        weather = None
        if series.weather is not None:
            valid = series.nanoseconds(row + offsets(task.last_step))
            values, age = series.weather.at(series.issued_by(np.array([row])), valid[None])
            weather = RecordedWeather(valid, values[0], age[0])
        measured = ("recorded", "actual", "capacity", "values", "filled", "past")
        sample = replace(
            series,
            **{name: getattr(series, name)[first : row + 1].copy() for name in measured},
            start=int(series.nanoseconds(np.array(first))),
            known=series.known[first : row + 1 + task.last_step].copy(),
            known_end=row - first + 1 + task.last_step,
            baseline=None,
            weather=weather,
        )
        return cls(sample, row - first, *forecaster(sample, np.array([row - first])))

    def verify(self, forecaster: Forecast) -> None:
        forecast, quantiles = forecaster(self.series, np.array([self.origin]))
        moved = max(np.abs(forecast - self.forecast).max(), np.abs(quantiles - self.quantiles).max())
        scale = np.abs(self.series.filled * self.series.capacity).max() + np.abs(self.quantiles).max()
        if not moved <= TOLERANCE * scale:
            raise ModelFileError(f"its forecast of a stored sample has moved by {moved:.3g}")
