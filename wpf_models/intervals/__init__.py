"""Quantiles around a point forecast, learnt from its out-of-sample errors."""

from wpf_models.intervals.choose import choose_intervals
from wpf_models.intervals.levels import DEFAULT_LEVELS
from wpf_models.intervals.model import METHODS, Intervals
from wpf_models.intervals.situation import Situation

__all__ = ["DEFAULT_LEVELS", "METHODS", "Intervals", "Situation", "choose_intervals"]
