"""Scoring an exported model on a file."""

from typing import Any

import numpy as np
import pandas as pd

from search.evaluation.holdout import assess
from wpf_models import Fleet, Pipeline
from wpf_models.dataset.load import Source
from wpf_models.dataset.series import Series
from wpf_models.metrics import Scale
from wpf_models.serving.ensemble import Ensemble
from wpf_models.serving.frames import backtest_table, by_site, forecast_columns


def backtest(
    model: Pipeline | Fleet, source: Source, start: object, weather: Source | None, baseline: str | None
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The scores, and the forecasts. `baseline` overrides the model's own; "none" leaves it out."""
    baseline = None if baseline == "none" else baseline or model.ensembles()[0].task.baseline
    sites = model.sites if isinstance(model, Fleet) else {"": model}
    scales = {site.ensemble: Scale(**site.info["scale"]) for site in sites.values()}
    results = model.each_site(source, weather, lambda own, series: _one_site(own, series, start, scales[own]), baseline)
    if isinstance(model, Pipeline):
        return results[""]
    table = by_site({site: table for site, (_, table) in results.items()})
    return {"sites": {site: scores for site, (scores, _) in results.items()}}, table


def _one_site(ensemble: Ensemble, series: Series, start: object, scale: Scale) -> tuple[dict[str, Any], pd.DataFrame]:
    origins, levels = ensemble.origins(series, start), ensemble.levels()
    forecast, quantiles = ensemble.forecast(series, origins, levels)
    unseen = origins + series.task.steps[0] > series.position(ensemble.trained[1], "The training's end")
    scores: dict[str, Any] = {"trained_from": ensemble.trained[0], "trained_until": ensemble.trained[1]}
    for name, part in (("unseen", unseen), ("trained", ~unseen)):
        scores[name] = None
        if np.isfinite(series.outcomes(origins[part])).any():
            first, last = series.times(origins[part][[0, -1]] + series.task.latency)
            span = {"first_origin": first.isoformat(), "last_origin": last.isoformat(), "origins": int(part.sum())}
            scores[name] = span | assess(
                series, origins[part], {"winner": forecast[part]}, quantiles[part], levels, scale
            )
    return scores, backtest_table(series, origins, forecast_columns(forecast, quantiles, levels))
