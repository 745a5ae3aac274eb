"""Choosing a forecaster: `run` searches, `Run` opens a run folder, `Forecaster` fits one without a search, `compare`
runs a study of several methods, and `check_leakage` tests any forecasting code.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from wpf_models.shadowing import exit_with, hidden_by

if TYPE_CHECKING:
    from search.engine.api import run
    from search.engine.forecaster import Forecaster
    from search.engine.run import Run
    from search.evaluation.leakage import check_leakage
    from search.study.api import compare

__all__ = ["Forecaster", "Run", "check_leakage", "compare", "run"]
_HOMES = {
    "Forecaster": "engine.forecaster",
    "run": "engine.api",
    "Run": "engine.run",
    "check_leakage": "evaluation.leakage",
    "compare": "study.api",
}

if _message := hidden_by("spaces", "cluster"):
    if sys.argv[:1] == ["-m"]:  # python -m search
        exit_with(_message)
    raise ImportError(_message)


def __getattr__(name: str) -> Any:
    # On first use, so that `wpf --help` and `wpf forecast` import neither Ray nor Optuna.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
