"""A model as MLflow serves it. MLflow calls `_load_pyfunc`, and then `predict` for each request."""

import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wpf_models.errors import DataError, DataWarning, check_known
from wpf_models.model.fleet import Fleet
from wpf_models.model.loading import load
from wpf_models.model.pipeline import Pipeline
from wpf_models.serving.frames import FULL

# A request's `params`, with their defaults. MLflow has no null, so an empty origin means the newest.
PARAMETERS: dict[str, Any] = {"origin": "", "quantiles": "", "fallback": True}
_SHAPES = (
    "Send `dataframe_split`, `dataframe_records` or CSV; or `inputs` with lists of rows as `history` and `weather`."
)


def _table(rows: Any, name: str) -> pd.DataFrame:
    """Return a request's rows as a table. Text is refused, because the model would take it for a file's path."""
    if isinstance(rows, pd.DataFrame):
        return rows
    if isinstance(rows, list | np.ndarray) and np.ndim(rows) == 1 and all(isinstance(row, Mapping) for row in rows):
        return pd.DataFrame(list(rows))
    raise DataError(f"The request's {name} is not a table. {_SHAPES}")


def _tables(request: Any) -> tuple[pd.DataFrame | None, list[pd.DataFrame] | None]:
    """Return the history, and the weather runs of each source: `weather`, `weather_2` and so on."""
    if not isinstance(request, Mapping):
        return _table(request, "data"), None
    sources = ["weather", *(f"weather_{k}" for k in range(2, len(request) + 1))]
    check_known("key of `inputs`", ("history", *sources), *request)
    history = _table(request["history"], "history") if "history" in request else None
    return history, [_table(request[name], name) for name in sources if name in request] or None


def _levels(text: str) -> list[float]:
    try:
        return [float(level) for level in text.split(",") if level.strip()]
    except ValueError as error:
        raise DataError(f"`quantiles` takes levels with commas, such as '0.01,0.99', not {text!r}.") from error


class ServedModel:
    def __init__(self, model: Pipeline | Fleet) -> None:
        self.model = model
        self._lock = threading.Lock()  # Python catches warnings for the whole process, so requests take turns

    def predict(self, model_input: Any, params: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Return the `origin`, a `forecast` with a row for each lead and its `source`, and the `warnings`."""
        (history, weather), given = _tables(model_input), PARAMETERS | dict(params or {})
        with self._lock, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = self.model.predict(
                history,
                given["origin"] or None,
                weather=weather[0] if weather and len(weather) == 1 else weather,
                quantiles=_levels(given["quantiles"]),
                fallback=bool(given["fallback"]),
            )
        rows = table.reset_index().assign(source=table["source"].to_numpy() if "source" in table else FULL)
        for name in rows.columns.intersection(["time", "origin"]):
            rows[name] = [time.isoformat() for time in rows[name]]
        return {
            # In a fleet each row has its own, and this is the newest.
            "origin": (table["origin"].max() if "origin" in table else table.attrs["origin"]).isoformat(),
            "forecast": rows.astype(object).where(rows.notna(), None).to_dict("records"),
            "warnings": [str(each.message) for each in caught if issubclass(each.category, DataWarning)],
        }

    def get_raw_model(self) -> Pipeline | Fleet:
        return self.model


def _load_pyfunc(path: str) -> ServedModel:
    return ServedModel(load(path))
