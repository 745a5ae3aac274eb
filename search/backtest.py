"""Scoring an exported model on a file."""

from typing import Any

import numpy as np
import pandas as pd

from search.assessment import assess
from search.printout import score_lines
from search.verdict import against
from wpf_models import Fleet, Pipeline
from wpf_models.fleet import by_site
from wpf_models.metrics import Scale
from wpf_models.sources import Sites, Source, series_of
from wpf_models.tables import backtest_table, forecast_columns

_TITLES = {"unseen": "After its training data", "trained": "Not after its training data, so no fair test"}


def backtest(
    model: Pipeline | Fleet, source: Source, start: object, weather: Source | None, baseline: str | None
) -> tuple[dict[str, Any], pd.DataFrame]:
    """The scores, and the forecasts. `baseline` overrides the model's own; "none" leaves it out."""
    first = next(iter(model.sites.values())) if isinstance(model, Fleet) else model
    baseline = None if baseline == "none" else baseline or first._task.baseline
    if isinstance(model, Pipeline):
        return _one_site(model, source, start, weather, baseline)
    extra = [baseline] if baseline else []
    results = model._each(source, lambda site, sites: _one_site(site, sites, start, weather, baseline), extra)
    table = by_site({site: table for site, (_, table) in results.items()})
    return {"sites": {site: scores for site, (scores, _) in results.items()}}, table


def _one_site(
    model: Pipeline, source: Source | Sites, start: object, weather: Source | None, baseline: str | None
) -> tuple[dict[str, Any], pd.DataFrame]:
    series = series_of(model._task, source, weather, baseline)
    origins, levels = model._origins(series, start), model._levels(())
    forecast, quantiles = model._forecast(series, origins, levels)
    unseen = origins + series.task.steps[0] > series.position(model.info["trained_until"], "The training's end")
    scores = {key: model.info[key] for key in ("trained_from", "trained_until")}
    for name, part in (("unseen", unseen), ("trained", ~unseen)):
        scores[name] = None
        if np.isfinite(series.outcomes(origins[part])).any():
            first, last = series.times(origins[part][[0, -1]] + series.task.latency)
            span = {"first_origin": first.isoformat(), "last_origin": last.isoformat(), "origins": int(part.sum())}
            scale = Scale(**model.info["scale"])
            scores[name] = span | assess(
                series, origins[part], {"winner": forecast[part]}, quantiles[part], levels, scale
            )
    return scores, backtest_table(series, origins, forecast_columns(forecast, quantiles, levels))


def backtest_lines(scores: dict[str, Any]) -> list[str]:
    if "sites" in scores:
        return [line for site, own in scores["sites"].items() for line in (f"Site {site!r}", *backtest_lines(own), "")]
    lines = [f"The model was trained on {scores['trained_from']} to {scores['trained_until']}."]
    for name, title in _TITLES.items():
        if part := scores[name]:
            span = f"{part['origins']:,} origins, {part['first_origin']} to {part['last_origin']}"
            lines += ["", f"{title}: {span}", *score_lines(part, "model")]
    if scores["unseen"] is None:
        return [*lines, "", "The file holds nothing newer, so these scores do not say how the model will do."]
    rivals = {"persistence": "persistence", "baseline": "the baseline"}
    return [
        *lines,
        "",
        *(against(test, rivals[name], "On new data it") for name, test in scores["unseen"]["tests"].items()),
    ]
