"""What every learner offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

from wpf_models.arrays import Floats


@dataclass(frozen=True)
class Samples:
    """Training rows in time order. Inputs and targets are finite.

    A tabular learner gets standardised inputs and targets. A learner that follows a series gets, in the series' own
    units, the `history` newest values as inputs and the values 1, 2, … steps later as targets.
    """

    inputs: Floats  # (rows, features)
    targets: Floats  # (rows, outputs)
    weights: Floats | None = None  # (rows,), mean 1
    series: Floats | None = None  # the followed series over the training span, NaN where it is missing


@dataclass(kw_only=True)
class Learner(ABC):
    """The constructor only stores parameters; `fit` adds state whose names end in an underscore."""

    follows_series: ClassVar[bool] = False
    separable: ClassVar[bool] = False  # one fit to several outputs equals a fit to each, and costs about one
    rigid: ClassVar[bool] = False  # too stiff to overfit, so its training errors stand for unseen ones
    reads_sequence: ClassVar[bool] = False  # its field `sequence` counts the first columns: a series, oldest first

    seed: int = 0

    @property
    def history(self) -> int:
        """How many of the newest values a learner that follows a series reads."""
        return 0

    def check(self) -> None:  # noqa: B027
        """Raise a SettingError for parameters that are each valid but do not go together. `build` calls it."""

    def cost(self, rows: int, outputs: int) -> float:
        """Rough seconds for one fit on one core. A search with a budget passes over what it cannot afford."""
        return min(rows, 20_000) * 5e-5

    @abstractmethod
    def fit(self, samples: Samples) -> Self: ...

    @abstractmethod
    def predict(self, inputs: Floats) -> Floats:
        """Map (rows, features) to (rows, outputs). A row's result does not depend on the other rows."""
