"""What the intervals read at each origin."""

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.features.history import clock
from wpf_models.features.trailing import Trailing
from wpf_models.intervals import Situation
from wpf_models.series import Series

SPAN = 129


def combine(forecasts: Floats, weights: Floats) -> Floats:
    """From members' forecasts (members, origins, leads) and weights (members, leads)."""
    return (forecasts * weights[:, None, :]).sum(axis=0)


def situation_at(series: Series, origins: Ints, forecast: Floats, members: Floats, unit: float = 1.0) -> Situation:
    """Forecasts are in modelled units divided by `unit`."""
    trailing = Trailing(series.filled, origins, SPAN)
    trailing.values /= unit
    last = trailing.lag(0)
    context = trailing.volatility((1, 2, 8, 32, 128)) + [mean - last for mean in trailing.over((2, 8, 64))]
    context += [extreme - last for bound in (np.maximum, np.minimum) for extreme in trailing.over((8,), bound)]
    context += clock(series, origins)
    spread = members.std(axis=0) if len(members) > 1 else None
    return Situation(forecast, last, np.nan_to_num(np.column_stack(context)), spread)
