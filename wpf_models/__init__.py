"""Wind forecasters, and all that their pickles need."""

import sys
import warnings
from importlib import import_module
from typing import TYPE_CHECKING, Any

from wpf_models.errors import DataError, DataWarning, ModelFileError, RunError, SettingError, WpfError
from wpf_models.shadowing import hidden_by
from wpf_models.version import VERSION as __version__

if TYPE_CHECKING:
    from wpf_models.model.fleet import Fleet
    from wpf_models.model.loading import load
    from wpf_models.model.pipeline import Pipeline

__all__ = [
    "DataError",
    "DataWarning",
    "Fleet",
    "ModelFileError",
    "Pipeline",
    "RunError",
    "SettingError",
    "WpfError",
    "__version__",
    "load",
]
_HOMES = {"Fleet": "model.fleet", "Pipeline": "model.pipeline", "load": "model.loading"}

# A script named search.py imports itself, and no code of that package can say so.
if "search" in sys.modules and (_message := hidden_by("search")):
    warnings.warn(_message, RuntimeWarning, stacklevel=2)


def __getattr__(name: str) -> Any:
    # On first use, so that `wpf --help` does not wait for pandas.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
