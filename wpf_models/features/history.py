"""Inputs from what was measured up to the origin."""

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.dataset.series import Series
from wpf_models.features.covariates import Channels, PowerCurve
from wpf_models.features.trailing import Trailing, average

COVARIATE_SPAN = 65
PROFILE_DAYS = 16
SCALES_SPAN = 66
_DAY = 86_400 * 10**9
_SOLSTICE = 171.5  # days after the start of 1970


def steps_per_day(series: Series) -> int:
    """0 if the step is too coarse to show a daily cycle, or does not divide a day."""
    count, rest = divmod(_DAY, series.task.step.value)
    return count if count >= 4 and not rest else 0


def clock(series: Series, rows: Ints) -> list[Floats]:
    """Two harmonics of the time of day."""
    angle = (series.nanoseconds(rows) % _DAY * (2 * np.pi / _DAY)).astype(np.float32)
    sine, cosine = np.sin(angle), np.cos(angle)
    return [sine, cosine, 2 * sine * cosine, cosine**2 - sine**2]


def season(series: Series, rows: Ints) -> list[Floats]:
    """The first harmonic of the time of year."""
    angle = series.nanoseconds(rows) / _DAY * (2 * np.pi / 365.2425)
    return [np.sin(angle), np.cos(angle)]


def seasonal_clock(series: Series, rows: Ints) -> list[Floats]:
    """The height of the sun at noon, and the clock times that: the daily cycle waxes and wanes with it."""
    height = np.cos((series.nanoseconds(rows) / _DAY - _SOLSTICE) * (2 * np.pi / 365.2425)).astype(np.float32)
    return [height, *(height * wave for wave in clock(series, rows))]


def significant_lags(values: Floats, most: int) -> tuple[int, ...]:
    """The lags behind the last value whose partial autocorrelation is outside the 95% band."""
    from statsmodels.tsa.stattools import pacf

    recent = values[-20_000:]
    most = min(most, len(recent) // 2 - 1)
    if most < 2 or np.ptp(recent) == 0:
        return ()
    partial = pacf(recent, nlags=most, method="ldb")
    return tuple(int(lag) for lag in np.flatnonzero(np.abs(partial[2:]) > 1.96 / np.sqrt(len(recent))) + 1)


def lag_columns(series: Series, origins: Ints, lags: tuple[int, ...]) -> list[Floats]:
    """The last value, and each lag as its distance from the next newer one."""
    trailing = Trailing(series.filled, origins, max(lags, default=0))
    values = [trailing.lag(lag) for lag in (0, *lags)]
    return [values[0], *(newer - older for newer, older in zip(values, values[1:], strict=False))]  # noqa: RUF007


def memory_columns(series: Series, origins: Ints, memory: int) -> list[Floats]:
    """Means, extremes and volatility over up to `memory` steps."""
    widths = tuple(2**power for power in range(2, memory.bit_length()))
    trailing = Trailing(series.filled, origins, memory + 1)
    last = trailing.lag(0)
    levels = trailing.over(widths) + trailing.over(widths[1:5:2], np.maximum) + trailing.over(widths[1:5:2], np.minimum)
    return [level - last for level in levels] + trailing.volatility(widths[:5:2])


def scale_columns(series: Series, origins: Ints, usual: float) -> list[Floats]:
    """Moves over several time scales, each relative to the recent volatility, which is `usual` on average."""
    trailing = Trailing(series.filled, origins, SCALES_SPAN)
    last, volatilities = trailing.lag(0), [each + 0.2 * usual for each in trailing.volatility((4, 16, 64))]
    moves = [last - trailing.lag(1), *(mean - last for mean in trailing.over((4, 16, 64)))]
    relative = [move / size for move, size in zip(moves, [volatilities[1], *volatilities], strict=True)]
    restless = volatilities[0] / volatilities[2]
    return [*relative, *(np.log(size / usual) for size in volatilities), *(move * restless for move in moves[:3])]


def usual_change(series: Series, end: int) -> float:
    """The mean absolute change in one step; 1 if there is none."""
    changes = np.abs(np.diff(series.values[:end]))
    return float(np.nansum(changes) / max(np.isfinite(changes).sum(), 1)) or 1.0


def profile_columns(series: Series, origins: Ints, days: int) -> list[Floats]:
    """How the series moved, on average over the last `days` days, from this time of day to some of the leads."""
    day = steps_per_day(series)
    trailing = Trailing(series.filled, origins, (days + 1) * day)
    profile, width = trailing.values, 1
    while width < days:
        profile, width = average(profile[width * day :], profile[: -width * day]), 2 * width
    steps = np.unique(np.ceil(np.array([0.25, 0.5, 1]) * min(series.task.last_step, day // 2)).astype(int))
    start = profile[trailing.rows - day]
    drift = profile[trailing.rows] - start
    return [profile[trailing.rows - day + step] - start - drift * step / day for step in steps]


def _past(series: Series, origins: Ints) -> tuple[Channels, slice, Ints]:
    first = max(int(origins.min()) - COVARIATE_SPAN, 0)
    span = slice(first, int(origins.max()) + 1)
    return Channels.split(series.past_over(span), series.task.past_names, series.task), span, origins - first


def past_columns(series: Series, origins: Ints) -> list[Floats]:
    (channels, _, rows), columns = _past(series, origins), []
    for amount in channels.amounts:
        trailing = Trailing(amount, rows, COVARIATE_SPAN)
        last = trailing.lag(0)
        columns += [last, last - trailing.lag(1), trailing.lag(1) - trailing.lag(2)]
        columns += [mean - last for mean in trailing.over((4, 16, 64))] + trailing.volatility((8,))
    for pair in channels.headings:
        sines, cosines = (Trailing(part, rows, COVARIATE_SPAN) for part in pair)
        sine, cosine = sines.lag(0), cosines.lag(0)
        columns += [sine, cosine, sine * series.filled[origins], cosine * series.filled[origins]]
        for mean_sine, mean_cosine in zip(sines.over((2, 8, 32)), cosines.over((2, 8, 32)), strict=True):
            columns += [sine * mean_cosine - cosine * mean_sine, sine * mean_sine + cosine * mean_cosine]
    return columns


def shortfall_columns(series: Series, origins: Ints, curve: PowerCurve) -> list[Floats]:
    """Far below the curve, a turbine is stopped or held back, and will jump when it is released."""
    channels, span, rows = _past(series, origins)
    return Trailing(curve(channels) - series.filled[span], rows, COVARIATE_SPAN).over((1, 4, 16, 64))
