"""A check for anyone's forecasting code: change the future, and see whether the forecasts move."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wpf_models.errors import DataError, SettingError, check_known


@dataclass(frozen=True)
class Leakage:
    """`moved` has a row for each forecast value that changed: origin, lead (from 1), before and after."""

    origins: tuple[Any, ...]
    moved: pd.DataFrame

    @property
    def leaks(self) -> bool:
        return not self.moved.empty

    def __str__(self) -> str:
        if not self.leaks:
            return f"No leak found: the forecasts from {len(self.origins)} origins ignore what comes after them."
        worst = self.moved.iloc[int(np.argmax((self.moved["after"] - self.moved["before"]).abs().fillna(np.inf)))]
        return (
            f"Leak: forecasts moved at {self.moved['origin'].nunique()} of {len(self.origins)} origins when later "
            f"values changed; most at origin {worst['origin']}, lead {int(worst['lead'])}, from {worst['before']:.6g} "
            f"to {worst['after']:.6g}."
        )


def check_leakage(
    forecast: Callable[[Any, Any], Any],
    series: Any,
    origins: Sequence[Any] | None = None,
    *,
    known: Sequence[str] = (),
    horizon: int = 0,
    tolerance: float = 1e-9,
    seed: int = 0,
) -> Leakage:
    """Call `forecast(series, origin)` on the real series and on copies whose values after the origin are changed.

    It shows leaks at the origins that it tries, and cannot prove that there are none.

    Args:
        forecast: Takes the whole series and an origin, and returns a number or an array, the same on every call.
        series: An array, a Series or a DataFrame in time order.
        origins: Positions, or index labels, of the last value that may be read. Default: five, spread over the second
            half.
        known: Columns that may be read `horizon` rows past the origin.
        horizon: How many rows further the `known` columns may be read.
        tolerance: The change that counts as none, relative to the size of the forecast.
        seed: Of the changes.

    Returns:
        A result whose `leaks` says whether any forecast moved, and whose table `moved` has the origin, lead, `before`
        and `after` of each. Printed, it is one sentence.

    Raises:
        DataError: The series is too short or repeats a label, or the forecast holds no number or changes its shape.
        SettingError: An origin or a column is not in the series, or two calls on the same data differ.

    Examples:
        >>> import numpy as np
        >>> from search import check_leakage
        >>> series = np.random.default_rng(0).normal(size=200).cumsum()
        >>> check_leakage(lambda values, origin: values[origin], series).leaks
        False
        >>> check_leakage(lambda values, origin: values[origin] - values.mean(), series).leaks
        True
    """
    labelled = isinstance(series, pd.Series | pd.DataFrame)
    series = series if labelled else np.asarray(series)
    labels = series.index if labelled else pd.RangeIndex(len(series))
    if len(labels) < 4 or not labels.is_unique:
        raise DataError("The check needs a series of at least 4 values whose index has no repeats.")
    check_known("column", getattr(series, "columns", ()), *known)
    if origins is None:
        origins = list(labels[np.unique(np.linspace(len(labels) // 2, 0.9 * (len(labels) - 2), 5).astype(int))])
    rng, rows = np.random.default_rng(seed), []

    def call(values: Any, origin: Any) -> np.ndarray:
        result = forecast(values.copy(), origin)
        return np.atleast_1d(np.asarray(result, dtype=float))

    def differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        if first.shape != second.shape:
            raise DataError(f"The forecast changed its shape from {first.shape} to {second.shape}.")
        size = np.abs(first).max(where=np.isfinite(first), initial=0)
        return ~np.isclose(first, second, rtol=0, atol=tolerance * size, equal_nan=True)

    for origin in origins:
        if origin not in labels or (position := labels.get_loc(origin)) == len(labels) - 1:
            raise SettingError(f"The origin {origin!r} must be in the series, with at least one value after it.")
        before = call(series, origin)
        if not np.isfinite(before).any():
            raise DataError(f"The forecast from {origin!r} holds no number, so it cannot be checked.")
        if differ(before, call(series, origin)).any():
            raise SettingError("The forecast differs between two calls on the same data. Seed it, then check again.")
        # Up and down, so that a leak through only the maximum or the minimum shows too.
        for sign in (1, -1):
            after = call(_changed(series, position + 1, sign, known, horizon, rng), origin)
            if (moved := differ(before, after)).any():
                rows += [(origin, at[0] + 1, before[at], after[at]) for at in map(tuple, np.argwhere(moved))]
                break
    return Leakage(tuple(origins), pd.DataFrame(rows, columns=["origin", "lead", "before", "after"]))


def _changed(series: Any, first: int, sign: int, known: Sequence[str], horizon: int, rng: np.random.Generator) -> Any:
    if isinstance(series, pd.DataFrame):
        changed = series.copy()
        for name in series.select_dtypes("number"):
            changed[name] = _changed(series[name], first + horizon * (name in known), sign, (), 0, rng)
        return changed
    values = np.array(series, dtype=float)
    span = np.nan_to_num(np.nanmax(values) - np.nanmin(values)) or 1.0
    values[first:] = np.nan_to_num(values[first:]) + sign * span * rng.uniform(0.5, 1.5, values[first:].shape)
    return pd.Series(values, series.index, name=series.name) if isinstance(series, pd.Series) else values
