"""Singular spectrum analysis from the lag covariance, with an eigensolver that finds only the leading pairs.

LAPACK would spend most of its time on pairs that are not wanted, and its rounding may depend on threads.
"""

import math

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.decompose.kernels import kernel

_EPSILON = 2.0**-52
_NEGLIGIBLE = 1e-13  # an eigenvalue below this share of their sum is rounding
_PROBES = 32  # eigenvalues are bracketed this many at a time, in vector lanes
_u = np.uint64


@kernel
def leading_components(windows: Floats, lags: int, modes: int, out: Floats, roughness: Floats) -> None:
    """Add the components of the largest eigenvalues to `out`, and write how fast each one's eigenvector swings."""
    count, length = windows.shape
    columns = length - lags + 1
    matrix, vectors = np.empty((lags, lags)), np.empty((modes, lags))
    diagonal, beside, spare = np.empty(lags), np.empty(lags), np.empty(lags)
    values, factors, scores = np.empty(modes), np.empty((5, lags)), np.empty(columns)
    probes, brackets = np.empty((3, _PROBES)), np.empty((2, modes))
    for row in range(count):
        window = windows[row]
        if not _covariance(window, matrix):
            continue
        _tridiagonalise(matrix, diagonal, beside, spare)
        _largest_values(diagonal, beside, probes, brackets, values)
        for k in range(modes):
            if values[k] < _NEGLIGIBLE:
                break
            _eigenvector(diagonal, beside, values[k], vectors, k, factors)
            for i in range(lags):
                spare[i] = vectors[k, i]
            for j in range(2, lags):  # undo the reflections
                along = 0.0
                for i in range(j):
                    along += matrix[j, i] * spare[i]
                for i in range(j):
                    spare[i] -= along * matrix[j, i]
            swing = 0.0
            for i in range(lags - 1):
                swing += (spare[i + 1] - spare[i]) ** 2
            roughness[row, k] = swing
            for t in range(columns):
                scores[t] = 0.0
            for i in range(lags):
                weight = spare[i]
                for t in range(columns):
                    scores[t] += weight * window[_u(i + t)]
            for i in range(lags):
                weight = spare[i]
                for t in range(columns):
                    out[row, k, _u(i + t)] += weight * scores[t]
            for t in range(length):
                out[row, k, t] /= min(t + 1, lags, length - t)


@kernel
def _covariance(window: Floats, matrix: Floats) -> bool:
    """The trajectory matrix times its transpose, scaled to a trace of 1. False if it is zero."""
    lags = len(matrix)
    columns = len(window) - lags + 1
    for j in range(lags):
        matrix[0, j] = 0.0
    for t in range(columns):
        value = window[t]
        for j in range(lags):
            matrix[0, j] += value * window[_u(t + j)]
    trace = matrix[0, 0]
    for i in range(lags - 1):
        leaving, entering = window[i], window[i + columns]
        matrix[i + 1, 0] = matrix[0, i + 1]
        for j in range(lags - 1):
            matrix[i + 1, j + 1] = matrix[i, j] - leaving * window[j] + entering * window[_u(j + columns)]
        trace += matrix[i + 1, i + 1]
    for i in range(lags):
        for j in range(lags):
            matrix[i, j] /= trace
    return trace > 0.0


@kernel
def _tridiagonalise(matrix: Floats, diagonal: Floats, beside: Floats, product: Floats) -> None:
    """Householder's reduction. Row j keeps its reflection I - v v'; `beside[j]` joins j - 1 and j."""
    for j in range(len(matrix) - 1, 1, -1):
        diagonal[j] = matrix[j, j]
        squares = 0.0
        for i in range(j):
            squares += matrix[j, i] * matrix[j, i]
        last = matrix[j, j - 1]
        beside[j] = -math.copysign(math.sqrt(squares), last)
        matrix[j, j - 1] = last - beside[j]
        scale = 1.0 / math.sqrt(squares - last * beside[j]) if squares > 1e-200 else 0.0
        for i in range(j):
            matrix[j, i] *= scale
            product[i] = 0.0
        for i in range(j):
            weight = matrix[j, i]
            for m in range(j):
                product[m] += weight * matrix[i, m]
        along = 0.0
        for i in range(j):
            along += product[i] * matrix[j, i]
        for i in range(j):
            product[i] -= 0.5 * along * matrix[j, i]
        for i in range(j):
            weight, other = matrix[j, i], product[i]
            for m in range(j):
                matrix[i, m] -= weight * product[m] + other * matrix[j, m]
    diagonal[0], diagonal[1], beside[0], beside[1] = matrix[0, 0], matrix[1, 1], 0.0, matrix[1, 0]


@kernel
def _largest_values(diagonal: Floats, beside: Floats, probes: Floats, brackets: Floats, values: Floats) -> None:
    """Narrow a bracket around each wanted eigenvalue by counting negative pivots (Sturm) at probes inside it."""
    lags, modes = len(diagonal), len(values)
    for k in range(modes):
        brackets[0, k], brackets[1, k] = 0.0, 1.001 / (k + 1)
    for first in range(0, modes, _PROBES):
        group = min(modes - first, _PROBES)
        each = _PROBES // group
        for _ in range(math.ceil(-math.log(_EPSILON) / math.log(each + 1))):
            for p in range(probes.shape[1]):
                probes[0, p], probes[1, p], probes[2, p] = 1.0, 1.0, 0.0
            for g in range(group):
                low, high = brackets[0, first + g], brackets[1, first + g]
                for p in range(each):
                    probes[0, g * each + p] = low + (high - low) / (each + 1) * (p + 1)
            for i in range(lags):
                entry, coupling = diagonal[i], beside[i] * beside[i] + 1e-300  # never 0 / 0
                for p in range(_PROBES):
                    pivot = entry - probes[0, p] - coupling / probes[1, p]
                    probes[1, p] = pivot
                    probes[2, p] += 1.0 if pivot >= 0.0 else 0.0
            for g in range(group):
                for p in range(g * each, (g + 1) * each):
                    if probes[2, p] <= first + g:
                        brackets[1, first + g] = probes[0, p]
                        break
                    brackets[0, first + g] = probes[0, p]
    for k in range(modes):
        values[k] = (brackets[0, k] + brackets[1, k]) / 2


@kernel
def _eigenvector(diagonal: Floats, beside: Floats, value: float, vectors: Floats, k: int, factors: Floats) -> None:
    """Inverse iteration for `vectors[k]`, kept orthogonal to the earlier ones, whose eigenvalues may be the same."""
    lags, vector = len(diagonal), vectors[k]
    # Elimination with row swaps. Rows of `factors`: 1 / pivot, the two entries right of it, the multiplier, swapped.
    pivot, right = diagonal[0] - value, beside[1]
    for i in range(lags):
        below, middle = (beside[i + 1], diagonal[i + 1] - value) if i + 1 < lags else (0.0, 0.0)
        far = beside[i + 2] if i + 2 < lags else 0.0
        farther, swapped = 0.0, abs(below) > abs(pivot)
        if swapped:
            pivot, right, farther, below, middle, far = below, middle, far, pivot, right, 0.0
        inverse = 1.0 / math.copysign(max(abs(pivot), _EPSILON), pivot)
        multiplier = below * inverse
        factors[0, i], factors[1, i], factors[2, i] = inverse, right, farther
        factors[3, i], factors[4, i] = multiplier, swapped
        pivot, right = middle - multiplier * right, far - multiplier * farther
        start = (i + 1) * (i + 2 * k + 1) * 0.6180339887498949  # no pattern, so no eigenvector is missed
        vector[i] = start - math.floor(start) - 0.5
    for _ in range(3):
        carried = vector[0]
        for i in range(lags - 1):
            following = vector[i + 1]
            if factors[4, i]:
                carried, following = following, carried
            vector[i], carried = carried, following - factors[3, i] * carried
        vector[lags - 1] = carried
        following = further = 0.0
        for back in range(lags):
            at = _u(lags - 1 - back)
            solved = (vector[at] - factors[2, at] * further - factors[1, at] * following) * factors[0, at]
            vector[at], following, further = solved, solved, following
        for earlier in range(k):
            along = 0.0
            for i in range(lags):
                along += vectors[earlier, i] * vector[i]
            for i in range(lags):
                vector[i] -= along * vectors[earlier, i]
        squares = 0.0
        for i in range(lags):
            squares += vector[i] * vector[i]
        for i in range(lags):
            vector[i] /= math.sqrt(squares)
