"""The features that a space can name, in the order of their columns."""

from functools import cache
from importlib import import_module
from typing import Any

# A name is a key in spaces, the prefix of the feature's columns, and its tag in model files. It never changes.
FEATURES = {
    "lags": "history.Lags",
    "memory": "history.TrailingStatistics",
    "daily_profile": "history.DailyProfile",
    "clock": "calendar.Clock",
    "season": "calendar.SeasonalClock",
    "scales": "history.Scales",
    "past": "past.PastCovariates",
    "shortfall": "past.Shortfall",
    "regimes": "regimes.Regimes",
    "known_at_origin": "known.KnownAtOrigin",
    "known_at_target": "known.KnownAtTarget",
    "known_changes": "known.KnownChanges",
    "run_change": "forecast_runs.RunChange",
    "wind_components": "forecast_runs.WindComponents",
    "fleet_mean": "fleet.FleetMean",
    "fleet_components": "fleet.FleetComponents",
    "upwind": "upwind.UpwindSites",
    "sum_outlook": "fleet.SumOutlook",
    "summed_sites": "fleet.SummedSites",
    "own": "own.OwnFeatures",
}


def path_of(name: str) -> tuple[str, str]:
    """Return the feature's module and class name."""
    module, _, kind = f"wpf_models.features.{FEATURES[name]}".rpartition(".")
    return module, kind


@cache
def feature_class(name: str) -> Any:
    module, kind = path_of(name)
    return getattr(import_module(module), kind)
