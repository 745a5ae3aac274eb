"""Choosing a forecaster: `run` searches, `Run` opens a run folder, `compare` runs a study of several methods, and
`check_leakage` tests any forecasting code.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from search.engine.api import run
    from search.evaluation.leakage import check_leakage
    from search.store.run import Run
    from search.study.api import compare

__all__ = ["Run", "check_leakage", "compare", "run"]
_HOMES = {"run": "engine.api", "Run": "store.run", "check_leakage": "evaluation.leakage", "compare": "study.api"}


def __getattr__(name: str) -> Any:
    # On first use, so that `wpf --help` and `wpf forecast` import neither Ray nor Optuna.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
