"""Quantiles around a point forecast, learnt from its out-of-sample errors."""

from wpf_models.intervals.choose import choose_intervals
from wpf_models.intervals.conditions import Conditions
from wpf_models.intervals.levels import DEFAULT_LEVELS
from wpf_models.intervals.model import METHODS, Intervals

__all__ = ["DEFAULT_LEVELS", "METHODS", "Conditions", "Intervals", "choose_intervals"]
