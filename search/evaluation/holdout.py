"""Scoring forecasts beside their baselines, for the holdout and for backtests."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from search.evaluation.significance import compare
from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series, take
from wpf_models.metrics import Scale, interval_metrics, point_metrics, skill


def assess(
    series: Series,
    origins: Ints,
    forecasts: dict[str, Floats],
    quantiles: Floats,
    levels: Sequence[float],
    scale: Scale,
    seed: int = 0,
) -> dict[str, Any]:
    """`forecasts` has the key "winner", and any rivals. Persistence and the user's baseline are added here."""
    task, actual = series.task, series.outcomes(origins)
    forecasts = forecasts | {"persistence": series.persistence(origins)}
    targets = origins[:, None] + task.steps
    if series.baseline is not None:
        forecasts["baseline"] = take(series.baseline, targets)
    capacity = (
        take(series.capacity, targets) if isinstance(task.capacity, str) else np.full(actual.shape, scale.capacity)
    )
    # How many later origins forecast a time that this one does.
    overlap = math.ceil(task.last_step / max(float(np.median(np.diff(origins))), 1)) if len(origins) > 1 else 1

    def where_given(name: str) -> Floats:
        return np.where(np.isfinite(forecasts[name]), actual, np.nan)

    def scores(name: str, leads: slice) -> dict[str, float]:
        forecast, outcome = forecasts[name][:, leads], where_given(name)[:, leads]
        result = point_metrics(forecast, outcome, scale)
        result["skill"] = skill(forecast, forecasts["persistence"][:, leads], outcome)
        if task.capacity is not None:
            shares = point_metrics(100 * forecast / capacity[:, leads], 100 * outcome / capacity[:, leads], scale)
            result |= {"nrmse": shares["rmse"], "nmae": shares["mae"], "nbias": shares["bias"]}
        return result

    def by_lead(rows: list[dict[str, float]]) -> dict[str, list[float]]:
        return {key: [row[key] for row in rows] for key in rows[0]}

    def against(name: str) -> dict[str, Any]:
        rival = np.nan_to_num(forecasts[name])
        return dataclasses.asdict(compare(forecasts["winner"], rival, where_given(name), horizon=overlap, seed=seed))

    each = [slice(lead, lead + 1) for lead in range(len(task.leads))]
    # The headline interval is the 90% one, whatever other levels were asked for.
    usual = [k for k, level in enumerate(levels) if 0.05 <= level <= 0.95]
    quantiles, levels = quantiles[..., usual], [levels[k] for k in usual]
    return {
        "scored": int(np.isfinite(actual).sum()),
        "metrics": {name: scores(name, slice(None)) for name in forecasts},
        "by_lead": {name: by_lead([scores(name, lead) for lead in each]) for name in forecasts},
        "intervals": interval_metrics(quantiles, levels, actual, scale),
        "intervals_by_lead": by_lead([interval_metrics(quantiles[:, k], levels, actual[:, k], scale) for k in each]),
        "tests": {
            name: against(name)
            for name in ("persistence", "ensemble_without_decomposition", "baseline")
            if name in forecasts
        },
    }
