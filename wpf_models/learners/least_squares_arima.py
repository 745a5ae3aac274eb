"""ARIMA by conditional least squares: quick enough to choose the orders again at every origin."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from wpf_models.arrays import Floats

_ITERATIONS, _HALVINGS = 30, 6
_SETTLED = 1e-5  # a relative fall in the sum of squares below this ends the search


@dataclass(frozen=True)
class Arma:
    """value[t] = Σ ar[i] × value[t − 1 − i] + shock[t] + Σ ma[j] × shock[t − 1 − j]"""

    ar: Floats
    ma: Floats
    squares: float

    def aic(self, count: int) -> float:
        return count * np.log(max(self.squares, 1e-300) / count) + 2 * (len(self.ar) + len(self.ma))


def _inside_unit_circle(tail: Floats) -> bool:
    """Whether all roots of 1, *tail are, by the Schur-Cohn recursion."""
    terms = tail.tolist()
    while terms:
        last = terms.pop()
        if not abs(last) < 1:
            return False
        terms = [
            (term - last * mirrored) / (1 - last * last) for term, mirrored in zip(terms, terms[::-1], strict=True)
        ]
    return True


def _improved(lagged: Floats, values: Floats, ar: Floats, ma: Floats) -> Arma:
    """Gauss-Newton steps from a stationary and invertible start, each halved until it stays so and fits better."""
    from scipy.signal import lfilter

    p, q, vector = len(ar), len(ma), np.concatenate([ar, ma])

    def shocks_of(vector: Floats) -> Floats:
        return lfilter([1.0], np.append(1, vector[p:]), values - vector[:p] @ lagged[:p])

    shocks = shocks_of(vector)
    squares, slopes = float(shocks @ shocks), np.zeros((p + q, len(values)))
    slopes[:p] = lagged[:p]
    for _ in range(_ITERATIONS if p + q else 0):
        for lag in range(1, q + 1):
            slopes[p + lag - 1, lag:] = shocks[:-lag]
        filtered = lfilter([1.0], np.append(1, vector[p:]), slopes) if q else slopes
        step, before = np.linalg.lstsq(filtered @ filtered.T, filtered @ shocks)[0], squares
        for halving in range(_HALVINGS):
            tried = vector + step / 2**halving
            if _inside_unit_circle(-tried[:p]) and _inside_unit_circle(tried[p:]):
                found = shocks_of(tried)
                if found @ found < squares:
                    vector, shocks, squares = tried, found, float(found @ found)
                    break
        if squares >= (1 - _SETTLED) * before:
            break
    return Arma(vector[:p], vector[p:], squares)


def best_arma(series: Floats, ps: range, qs: range) -> Arma:
    """The fit of least AIC. All orders are scored on the same values, and each starts from the best fit inside it."""
    first = ps[-1]
    values = series[first:]
    lagged = np.array([series[first - lag : len(series) - lag] for lag in range(1, first + 1)]).reshape(-1, len(values))
    fits: dict[tuple[int, int], Arma] = {}
    for p, q in product(range(ps[-1] + 1), range(qs[-1] + 1)):
        nested = [fits[order] for order in ((p - 1, q), (p, q - 1)) if order in fits]
        start = min(nested, key=lambda fit: fit.squares, default=Arma(np.zeros(0), np.zeros(0), 0.0))
        ar, ma = np.pad(start.ar, (0, p - len(start.ar))), np.pad(start.ma, (0, q - len(start.ma)))
        fits[p, q] = _improved(lagged, values, ar, ma)
    return min((fits[order] for order in product(ps, qs)), key=lambda fit: fit.aic(len(values)))


def recursion_matrix(arma: Arma, d: int, history: int, steps: int) -> Floats:
    """The matrix that takes a window to its forecasts, with no shocks before the window."""
    from scipy.signal import lfilter

    polynomial = np.append(1, -arma.ar)
    for _ in range(d):
        polynomial = np.convolve(polynomial, [1, -1])
    order, moving = len(polynomial) - 1, np.append(1, arma.ma)
    values = np.eye(history + steps, history)  # each time's value, per unit of each value in the window
    shocks = np.zeros_like(values)
    if history > order:
        shocks[order:history] = lfilter(
            [1.0], moving, lfilter(polynomial, [1.0], values, axis=0)[order:history], axis=0
        )
    for time in range(history, history + steps):
        recent = shocks[max(time - len(arma.ma), 0) : time][::-1]
        values[time] = arma.ma[: len(recent)] @ recent - polynomial[1:] @ values[time - order : time][::-1]
    return values[history:].T
