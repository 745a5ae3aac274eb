"""The sum of a fleet's sites as one more site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series, take
from wpf_models.errors import DataError
from wpf_models.forecaster.bounds import Bounds
from wpf_models.forecaster.quantiles import ErrorTable
from wpf_models.levels import at_levels
from wpf_models.serving.ensemble import last_read
from wpf_models.serving.frames import Forecasts

TOTAL = "total"


def summed_series(sites: Sequence[Series]) -> tuple[Series, list[int]]:
    """The sum over the span that all sites share, and the row of each site at which that begins."""
    first, step = max(sites, key=lambda series: series.start), sites[0].task.step.value
    offsets = [(first.start - series.start) // step for series in sites]
    rows = np.arange(max(min(len(series) - offset for series, offset in zip(sites, offsets, strict=True)), 0))

    def total(parts: Sequence[Floats]) -> Floats:
        return reduce(np.add, (take(part, rows + offset) for part, offset in zip(parts, offsets, strict=True)))

    actual, capacity = total([each.actual for each in sites]), total([each.capacity for each in sites])
    stated = [each.task.capacity for each in sites]
    task = replace(
        first.task,
        capacity=sum(stated) if all(isinstance(each, float) for each in stated) else stated[0],  # type: ignore[arg-type]
        size=sum(each.task.size for each in sites),
        reading=replace(first.task.reading, select=TOTAL),
    )
    summed = replace(
        first,
        task=task,
        recorded=np.isfinite(actual),
        actual=actual,
        capacity=capacity,
        values=actual / capacity,
        filled=total([each.filled * each.capacity for each in sites]) / capacity,
        baseline=None if first.baseline is None else total([each.baseline for each in sites]),  # type: ignore[misc]
    )
    return summed, offsets


def summed_forecasts(sites: Sequence[tuple[Series, Ints, Floats]]) -> tuple[Series, Ints, Floats, list[Ints]]:
    """The total's series, the origins that all sites have, the sum of their forecasts, and those origins at each."""
    series, offsets = summed_series([site[0] for site in sites])
    origins = reduce(np.intersect1d, [own - offset for (_, own, _), offset in zip(sites, offsets, strict=True)])
    if not len(origins):
        raise DataError("The sites have no origin in common.")
    own = [origins + offset for offset in offsets]
    parts = (forecast[np.searchsorted(rows, wanted)] for (_, rows, forecast), wanted in zip(sites, own, strict=True))
    return series, origins, reduce(np.add, parts), own


@dataclass(frozen=True)
class Total:
    """Its quantiles come from the errors of the sum on the folds, which hold how the sites' errors go together."""

    sites: tuple[str, ...]
    errors: ErrorTable

    def forecast(self, forecasts: Sequence[Forecasts], bounds: Sequence[Bounds]) -> Forecasts:
        series, origins, point, own = summed_forecasts([(each.series, each.origins, each.point) for each in forecasts])
        limits = np.zeros((len(origins), 2))
        for each, rows, site in zip(forecasts, own, bounds, strict=True):
            widest = np.tile([-np.inf, np.inf], (len(rows), 1))
            limits += site.clip(widest, last_read(each.series, rows)) * each.series.capacity[rows, None]
        capacity, levels = series.capacity[origins, None], forecasts[0].levels
        quantiles = at_levels(self.errors.predict(point / capacity), levels) * capacity[..., None]
        return Forecasts(series, origins, point, np.clip(quantiles, *limits.T[..., None, None]), levels)
