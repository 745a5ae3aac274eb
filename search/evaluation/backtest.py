"""Scoring an exported model on a file."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from search.evaluation.holdout import Scored, assess
from search.problem.splits import scale_of
from wpf_models import Fleet, Pipeline
from wpf_models.dataset.weather import Source, WeatherSource
from wpf_models.metrics import Scale
from wpf_models.model.base import Request
from wpf_models.serving.frames import Forecasts, forecast_all

ROWS_AT_ONCE = 200_000


def backtest(
    model: Pipeline | Fleet, source: Source, start: object, weather: WeatherSource | None, baseline: str | None
) -> tuple[dict[str, Any], dict[str, Forecasts]]:
    """The scores, and the forecasts. `baseline` overrides the model's own; "none" leaves it out."""
    baseline = None if baseline == "none" else baseline or model.ensembles()[0].task.baseline
    request = Request(source, weather, start, backtest=True, baseline=baseline)
    found = model.forecasts(request, partial(forecast_all, sites=len(model.ensembles())))
    scores = {site: _scores(forecasts, model.site_info(site)) for site, forecasts in found.items()}
    return scores[""] if isinstance(model, Pipeline) else {"sites": scores}, found


def _scores(forecasts: Forecasts, info: dict[str, Any]) -> dict[str, Any]:
    series = forecasts.series
    # From an earlier origin, the model has been trained on what was not yet measured, whatever the leads.
    unseen = forecasts.origins >= series.position(info["trained_until"], "The training's end")
    scores: dict[str, Any] = {key: info[key] for key in ("trained_from", "trained_until")}
    scale = Scale(**info["scale"]) if "scale" in info else scale_of(series, series.end)
    for name, part in (("unseen", forecasts.at(unseen)), ("trained", forecasts.at(~unseen))):
        scores[name] = None
        if np.isfinite(series.outcomes(part.origins)).any():
            first, last = series.times(part.origins[[0, -1]] + series.task.latency)
            span = {"first_origin": first.isoformat(), "last_origin": last.isoformat(), "origins": len(part.origins)}
            scores[name] = span | assess([Scored(part)], scale)
    return scores


def long_tables(found: dict[str, Forecasts]) -> Iterator[pd.DataFrame]:
    """The forecasts in the form of holdout.csv, a part at a time."""
    for site, forecasts in found.items():
        size = max(ROWS_AT_ONCE // forecasts.point.shape[1], 1)
        for first in range(0, len(forecasts.origins), size):
            table = forecasts.at(slice(first, first + size)).by_origin()
            if site:
                table.insert(0, "site", site)
            yield table
