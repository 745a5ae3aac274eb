"""The components behind the forecast of a model's first member."""

import numpy as np
import pandas as pd

from wpf_models.dataset.series import Series
from wpf_models.dataset.weather import Source, WeatherSource
from wpf_models.errors import SettingError
from wpf_models.forecaster.cache import ComponentCache
from wpf_models.forecaster.model import Forecaster
from wpf_models.forecaster.stage import FirstStage
from wpf_models.model.pipeline import Pipeline
from wpf_models.model.request import Request
from wpf_models.serving.issuing import checked_origin


def _stage(model: Pipeline) -> FirstStage:
    member = model.ensemble.members[0]
    if not isinstance(member, Forecaster) or member.stage_.sampling_ is None:
        raise SettingError("This forecaster does not decompose. Give it a `method`.")
    return member.stage_


def _read(model: Pipeline, request: Request) -> tuple[Series, int]:
    read = model.map_sites(request, lambda ensemble, series, at: (series, checked_origin(ensemble, series, at)))
    return next(iter(read.values()))


def at_origin(model: Pipeline, frame: Source, origin: object, weather: WeatherSource | None = None) -> pd.DataFrame:
    stage = _stage(model)
    assert stage.sampling_ is not None
    series, row = _read(model, Request(frame, weather, origin))
    rows = np.arange(max(row + 1 - max(stage.sampling_.longest, stage.config.window), 0), row + 1)
    parts = stage.sampling_.decomposer.decompose(series.filled[None, rows])[0] * series.capacity[rows]
    return pd.DataFrame(parts.T, series.times(rows), pd.RangeIndex(1, len(parts) + 1, name="component"))


def forecasts(model: Pipeline, frame: Source, origin: object, weather: WeatherSource | None) -> pd.DataFrame:
    if not (stage := _stage(model)).config.per_component:
        raise SettingError("This forecaster's learner forecasts the total. Give it `structure: per_component`.")
    series, row = _read(model, Request(frame, weather, origin))
    origins = np.array([row])
    parts = stage.predict(series, origins, ComponentCache(series.filled))[0] * series.units(origins)
    columns = pd.Index([part + 1 for part in stage.parts_], name="component")
    return pd.DataFrame(parts.T, series.times(row + series.task.steps), columns)
