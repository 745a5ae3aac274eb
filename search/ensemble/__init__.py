"""Choose members and weights from the pipelines' validation forecasts."""

from search.ensemble.choose import Ensemble, choose_ensemble
from search.ensemble.methods import DEFAULT_METHODS, METHODS

__all__ = ["DEFAULT_METHODS", "METHODS", "Ensemble", "choose_ensemble"]
