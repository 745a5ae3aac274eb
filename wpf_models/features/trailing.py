"""Trailing statistics whose value, to the last bit, does not depend on where the series starts."""

from collections.abc import Callable

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import take


def average(first: Floats, second: Floats) -> Floats:
    return (first + second) * 0.5


class Trailing:
    """Reads statistics of the values up to each origin. NaN stands for history that is not there."""

    def __init__(self, values: Floats, origins: Ints, span: int) -> None:
        first = int(origins.min()) - span
        self.values = take(values, np.arange(first, origins.max() + 1))
        self.rows = origins - first

    def lag(self, steps: int) -> Floats:
        return self.values[self.rows - steps]

    def over(
        self,
        widths: tuple[int, ...],
        combine: Callable[[Floats, Floats], Floats] = average,
        values: Floats | None = None,
    ) -> list[Floats]:
        """One column for each width, a power of two, built by doubling."""
        running, width, columns = self.values if values is None else values, 1, []
        for wanted in widths:
            while width < wanted:
                running, width = combine(running, shifted(running, width)), 2 * width
            columns.append(running[self.rows])
        return columns

    def volatility(self, widths: tuple[int, ...]) -> list[Floats]:
        return self.over(widths, values=np.abs(self.values - shifted(self.values, 1)))


def shifted(values: Floats, steps: int) -> Floats:
    moved = np.empty_like(values)
    moved[:steps], moved[steps:] = np.nan, values[: max(len(values) - steps, 0)]
    return moved
