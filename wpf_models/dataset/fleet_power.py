"""The targets of all sites of a joint model, side by side."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from wpf_models.arrays import Floats

MOST_KEPT = 64  # results that the sites share
_Result = TypeVar("_Result")


def mean_of_present(table: Floats) -> Floats:
    """Return each row's mean over its finite values, or NaN if it has none."""
    present = np.isfinite(table)
    count = present.sum(axis=1)
    return np.where(present, table, 0).sum(axis=1, dtype=float) / np.where(count > 0, count, np.nan)


@dataclass(frozen=True, eq=False)
class FleetPower:
    """All sites share one of these, so what is derived from it is computed once."""

    sites: tuple[str, ...]
    first_step: int  # the number of row 0 among all steps since 1970
    values: Floats  # (rows, sites), as each site models its target; NaN where it is missing or doubted
    places: Floats  # (sites, 2): latitude and longitude, or NaN

    @cached_property
    def position(self) -> dict[str, int]:
        return {site: k for k, site in enumerate(self.sites)}

    @cached_property
    def _kept(self) -> dict[object, Any]:
        return {}

    def once(self, key: object, compute: Callable[[], _Result]) -> _Result:
        """Return a result that several sites need, computing it for the first that asks."""
        result = self._kept.pop(key) if key in self._kept else compute()
        self._kept[key] = result
        if len(self._kept) > MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return result

    def rows(self, first: int, stop: int) -> Floats:
        """Return the values of the steps from `first` up to `stop`, with NaN for those that it lacks."""
        rows = np.arange(first, stop) - self.first_step
        table = self.values.take(rows, axis=0, mode="clip")
        table[(rows < 0) | (rows >= len(self.values))] = np.nan
        return table

    def between(self, first: int, stop: int) -> "FleetPower":
        return self.once((first, stop), lambda: replace(self, first_step=first, values=self.rows(first, stop)))
