"""One site's forecast from one origin, or from every origin of a backtest, with the warnings that go with it."""

from collections.abc import Sequence

import numpy as np
import psutil

from wpf_models.dataset.series import Series
from wpf_models.errors import DataError
from wpf_models.serving.checks import check_inputs, doubts_since, staleness, warn_at
from wpf_models.serving.ensemble import Ensemble
from wpf_models.serving.frames import Forecasts, describe_fallbacks, fallback_shares, levels_to_compute
from wpf_models.serving.origins import choose_origin
from wpf_models.serving.sources import serve

BYTES_PER_VALUE = 32  # eight in each of the arrays, the site's table, the fleet's, and the scores' copy


def warn_of_model(ensemble: Ensemble, series: Series, row: int) -> None:
    """Warn of what keeps this model, in particular, from forecasting as it was scored."""
    if ensemble.reads("runs") and series.weather is not None:
        arrived = series.weather.issue[series.weather.issue <= series.issued_by(np.array([row]))[0]]
        if len(arrived) and arrived[0] == arrived[-1]:
            warn_at(
                series.task, ["The model reads the change between weather runs, and has one. Give earlier ones too."]
            )
    if ensemble.service is not None and ensemble.service.adaptation.at(series.first_step + row) is None:
        message = "The model was updated with data from after this origin, so it forecasts as it did before any update."
        warn_at(series.task, [message])


def checked_origin(ensemble: Ensemble, series: Series, origin: object) -> int:
    """Return the origin's row, or raise `DataError` if the full model cannot forecast from it."""
    row = choose_origin(series, origin)
    check_inputs(series, row, ensemble.shortest, ensemble.history)
    if origin is None:
        warn_at(series.task, staleness(series, row))
    return row


def forecast_once(ensemble: Ensemble, series: Series, row: int, quantiles: Sequence[float]) -> Forecasts:
    """Return the forecast from a row that `checked_origin` gave."""
    levels, rows = ensemble.levels(quantiles), np.array([row])
    warn_of_model(ensemble, series, row)
    return Forecasts(series, rows, *ensemble.forecast(series, rows, levels_to_compute(series.task, levels)), levels)


def forecast_all(ensemble: Ensemble, series: Series, start: object, sites: int = 1) -> Forecasts:
    """Return one site's backtest. `sites` is the fleet's size, for the estimate of the memory needed."""
    origins, levels = ensemble.origins(series, start), ensemble.levels()
    count = len(origins) * len(series.task.leads) * sites
    if (needed := BYTES_PER_VALUE * count * (len(levels) + 5)) > (free := psutil.virtual_memory().available):
        raise DataError(
            f"A backtest of {count:,} forecasts needs about {needed / 2**30:.0f} GiB, and {free / 2**30:.0f} are free. "
            "Give a later --start, or a shorter file."
        )
    warn_at(series.task, doubts_since(series, int(origins[0]) - ensemble.history))
    forecasts = serve(ensemble, series, origins, levels)
    if shares := fallback_shares([forecasts]):
        warn_at(series.task, [describe_fallbacks(shares)])
    return forecasts
