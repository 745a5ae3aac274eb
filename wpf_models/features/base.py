"""What every feature offers, and what it is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series
from wpf_models.dataset.task import Task
from wpf_models.features.settings import Features

Columns = dict[str, Floats]
Per = Literal["origin", "pair", "valid_time"]
_Result = TypeVar("_Result")


@dataclass(frozen=True, eq=False)
class _Origins:
    series: Series
    origins: Ints  # rows of the series
    memo: dict[object, Any] = field(default_factory=dict, kw_only=True)

    def once(self, key: object, compute: Callable[[], _Result]) -> _Result:
        """Return what several features share at these origins, computing it for the first that asks."""
        if key not in self.memo:
            self.memo[key] = compute()
        return self.memo[key]  # type: ignore[no-any-return]


@dataclass(frozen=True, eq=False)
class Sample(_Origins):
    """A site's training origins. A feature may learn from the series' rows before `end`."""

    end: int
    settings: Features = field(default_factory=Features)


@dataclass(frozen=True, eq=False)
class Rows(_Origins):
    """The rows of a table: one for each origin, or one for each pair of an origin and a step ahead."""

    positions: Ints | slice = field(default_factory=lambda: slice(None))  # of each row's origin among `origins`
    steps: Ints = field(default_factory=lambda: np.zeros(1, int))  # from each row's origin to its target time

    def pairs(self, positions: Ints, steps: Ints) -> "Rows":
        return Rows(self.series, self.origins, positions, steps, memo=self.memo)

    @cached_property
    def now(self) -> Ints:
        """Each row's origin."""
        return self.origins[self.positions]

    @cached_property
    def times(self) -> Ints:
        """Each row's target time, as a row of the series."""
        return self.now + self.steps

    def __len__(self) -> int:
        return len(self.now)


@dataclass(frozen=True)
class Feature(ABC):
    """Makes a group of named columns. A subclass is a frozen dataclass whose fields hold what it has learnt.

    Attributes:
        per: Which rows share a value. "origin": all leads of an origin. "pair": none. "valid_time": all origins that
            forecast the same time from the same weather run; only these can serve weather-to-power forecasters.
        needs: The inputs without which it is left out, among "target" (its own past), "past" and "known" (covariates),
            "runs" (weather runs), "providers" (several, or several grid points), "fleet" (all sites' targets), "sum"
            (the target is a sum of sites) and "bearings" (the sites' places and a wind direction).
    """

    per: ClassVar[Per] = "origin"
    needs: ClassVar[frozenset[str]] = frozenset()

    @classmethod
    def on_by_default(cls, settings: Features) -> bool:
        """Return whether a forecaster reads it if the space does not name it."""
        return False

    @classmethod
    def learn(cls, sample: Sample) -> Self | None:
        """Return the fitted feature, or None if this data gives it nothing to work with."""
        return cls()

    def for_site(self, sample: Sample) -> Self:
        """Return the feature for another site that shares the learner. Its columns must be the same."""
        return self

    def history(self, task: Task) -> int:
        """Return how many steps up to the origin it reads."""
        return 0

    @abstractmethod
    def columns(self, rows: Rows) -> Columns:
        """Return a value for each row under each name, with NaN for what is unknown.

        A row may read measurements up to its origin, and known covariates up to the horizon's end.
        """
