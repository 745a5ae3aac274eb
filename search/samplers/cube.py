"""Numeric parameters as coordinates from 0 to 1, whatever their range, step and scale."""

import math
from typing import Any

from optuna.distributions import FloatDistribution, IntDistribution

Numeric = FloatDistribution | IntDistribution


def _ends(distribution: Numeric) -> tuple[float, float]:
    """Half a step beyond each bound, so that the outermost values of a grid are as likely as the others."""
    margin = (distribution.step or 0) / 2
    low, high = distribution.low - margin, distribution.high + margin
    return (math.log(low), math.log(high)) if distribution.log else (low, high)


def to_coordinate(value: Any, distribution: Numeric) -> float | None:
    """None for a value outside the distribution, as after its range has changed."""
    if not isinstance(value, int | float) or not distribution.low <= value <= distribution.high:
        return None
    low, high = _ends(distribution)
    return ((math.log(value) if distribution.log else value) - low) / (high - low) if high > low else 0.5


def reflected(coordinate: float) -> float:
    """Reflecting at the bounds, unlike clipping, does not heap trials on them."""
    return 1 - abs(coordinate % 2 - 1)


def to_value(coordinate: float, distribution: Numeric) -> float | int:
    low, high = _ends(distribution)
    value = low + float(coordinate) * (high - low)
    value = math.exp(value) if distribution.log else value
    if distribution.step:
        value = distribution.low + round((value - distribution.low) / distribution.step) * distribution.step
    value = min(max(value, distribution.low), distribution.high)
    return int(value) if isinstance(distribution, IntDistribution) else float(value)
