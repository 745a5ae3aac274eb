"""The sum of a fleet's sites as one more site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series, take
from wpf_models.errors import DataError
from wpf_models.forecaster.quantiles import ErrorTable
from wpf_models.serving.adaptation import Frozen
from wpf_models.serving.ensemble import Ensemble, in_units
from wpf_models.serving.frames import FULL, Forecasts
from wpf_models.serving.service import Service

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
        availability=None,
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
    service: Service | None = None

    def frozen(self, sites: Sequence[tuple[Ensemble, Series, Ints, Floats]]) -> tuple[Series, Ints, Frozen]:
        """From each site's origins and point forecasts, in the user's units."""
        series, origins, point, own = summed_forecasts([site[1:] for site in sites])
        limits, capacity = np.zeros((len(origins), 2)), series.capacity[origins, None]
        for (ensemble, each, _, _), rows in zip(sites, own, strict=True):
            limits += ensemble.limits(each, rows) * each.capacity[rows, None] / capacity
        point = point / capacity
        quantiles = np.clip(self.errors.predict(point), *limits.T[..., None, None])
        return series, origins, Frozen(point, point[..., None][..., :0], point, quantiles, limits)

    def forecast(self, sites: Sequence[tuple[Ensemble, Forecasts]]) -> Forecasts:
        series, origins, frozen = self.frozen([(own, each.series, each.origins, each.point) for own, each in sites])
        grid, levels = frozen.quantiles, sites[0][1].levels
        if self.service is not None:
            adaptation = self.service.adaptation
            grid = adaptation.apply(frozen, [adaptation.at(series.first_step + int(row)) for row in origins])[1]
        found = Forecasts(
            series, origins, *in_units(series, origins, frozen.point, grid, frozen.limits, levels), levels
        )
        if sites[0][1].sources is None:
            return found
        whole = np.all([each.sources == FULL for _, each in sites], axis=0)
        # The folds say nothing of a sum of fallbacks. Quantiles added up are the widest that the sum's can be.
        quantiles = np.where(whole[..., None], found.quantiles, sum(each.quantiles for _, each in sites))
        return replace(found, quantiles=quantiles, sources=np.where(whole, FULL, "mixed"))
