"""Sifting (Huang et al. 1998) with not-a-knot cubic envelopes and the mirrored ends of Rilling et al. (2003).

Indices are unsigned in the inner loops, which spares numba's test for a negative index.
"""

import numpy as np

from wpf_models.arrays import Floats, Ints, Mask
from wpf_models.decompose.kernels import kernel

_ENERGY_RATIO = 0.2  # a sift that removes more than this share of the energy is not the last
_VALUES_PER_FLAW = 2048  # a long series is never a perfect mode everywhere at once
_ROUNDING = 1e-13  # a residue that varies by less than this share of the signal is flat

_u = np.uint64


@kernel
def mean_modes(
    signals: Floats, noise: Floats, amplitudes: Floats, modes: int, sifts: int, out: Floats, oscillates: Mask
) -> None:
    """Add to `out[row, :modes]` the mean, over trials, of the modes of `signals[row] + amplitudes[row] * noise[trial]`.

    A signal with fewer than three extrema has no modes: it is skipped, and `oscillates[row]` says so.
    """
    count, length = signals.shape
    trials = noise.shape[0]
    residue, mode, mean = np.empty(length), np.empty(length), np.empty(length)
    extrema, marks = np.empty(length + 1, np.int64), np.empty(length + 1, np.int64)
    spline = np.empty((length + 8, 8))
    for row in range(count):
        largest = 0.0
        for i in range(length):
            residue[i] = signals[row, i]
            largest = max(largest, abs(residue[i]))
        oscillates[row] = _find_extrema(residue, extrema) > 2
        if not oscillates[row]:
            continue
        for trial in range(trials):
            for i in range(length):
                residue[i] = signals[row, i] + amplitudes[row] * noise[trial, i]
            for k in range(modes):
                varying = 0
                for i in range(length):
                    mode[i] = residue[i]
                    varying += abs(residue[i] - residue[0]) > _ROUNDING * largest
                if varying == 0 or not _sift(mode, sifts, mean, extrema, marks, spline):
                    break
                for i in range(length):
                    residue[i] -= mode[i]
                    out[row, k, i] += mode[i] / trials


@kernel
def _sift(mode: Floats, sifts: int, mean: Floats, extrema: Ints, marks: Ints, spline: Floats) -> bool:
    """Turn `mode` into its first intrinsic mode. False if it turns out to be a trend."""
    length = len(mode)
    allowed = length // _VALUES_PER_FLAW
    found = _find_extrema(mode, extrema)
    for _ in range(sifts):
        if found < 3:
            return False
        for i in range(length):
            mean[i] = 0.0
        first_sign = 1.0 if mode[extrema[0]] > mode[extrema[1]] else -1.0
        flaws = 0
        for parity in range(2):
            knots = _place_knots(mode, extrema, found, parity, spline)
            sign = first_sign * (1 - 2 * parity)
            for j in range(knots):
                flaws += sign * spline[j, 1] < 0.0  # a maximum below zero, or a minimum above
            _fit_spline(spline, knots)
            _add_half(spline, knots, marks, mean)
        settled = flaws <= allowed
        if settled:
            energy = removed = 0.0
            for i in range(length):
                energy += mode[i] * mode[i]
                removed += mean[i] * mean[i]
            settled = removed < _ENERGY_RATIO * energy
        for i in range(length):
            mode[i] -= mean[i]
        found = _find_extrema(mode, extrema)
        if settled:
            crossings = 0
            for i in range(length - 1):
                crossings += (mode[i] < 0.0) != (mode[i + 1] < 0.0)
            if abs(found - crossings) <= 1 + 2 * allowed:
                break
    return found > 2


@kernel
def _find_extrema(values: Floats, extrema: Ints) -> int:
    """List the extrema, which alternate between maxima and minima. A flat top counts once, at its middle."""
    length = len(values)
    ties = 0
    for i in range(length - 1):
        ties += values[i + 1] == values[i]
    found = 0
    if ties == 0:
        rising = values[1] > values[0]
        for i in range(1, length - 1):
            rises = values[_u(i + 1)] > values[_u(i)]
            extrema[_u(found)] = i
            found += rises != rising
            rising = rises
        return found
    direction = start = 0
    for i in range(length - 1):
        if values[i + 1] != values[i]:
            step = 1 if values[i + 1] > values[i] else -1
            if step == -direction:
                middle = (start + i) // 2
                extrema[found] = middle + ((start + i) & middle & 1)  # halves go to the even side
                found += 1
            direction, start = step, i + 1
    return found


@kernel
def _place_knots(values: Floats, extrema: Ints, found: int, parity: int, spline: Floats) -> int:
    """Write times and values of every second extremum, from `parity` on, and of their mirror images at both ends."""
    knots = 0
    for side in range(2):
        # Extrema are counted from this side's end; number -1 is the end itself.
        end, nearest, inward = (0, 0, 1) if side == 0 else (len(values) - 1, found - 1, -1)
        first, second = extrema[nearest], extrema[nearest + inward]
        if (values[end] - values[second]) * (1.0 if values[first] > values[second] else -1.0) <= 0.0:
            axis, lowest = end, -1  # the end overshoots the next extremum, so it serves as one
        else:
            axis, lowest = first, 1
            reach = extrema[nearest + inward * (min(4, found - 1) - 1)]
            if (2 * axis - reach - end) * inward > 0:  # the images would not cover the end
                axis, lowest = end, 0
        for step in range(4):
            number = lowest + (3 - step if side == 0 else step)
            if number < found and (nearest + inward * number) & 1 == parity:
                source = end if number < 0 else extrema[nearest + inward * number]
                spline[knots, 0], spline[knots, 1] = 2 * axis - source, values[source]
                knots += 1
        if side == 0:
            for j in range((found + 1 - parity) // 2):
                time = extrema[_u(2 * j + parity)]
                spline[_u(knots), 0], spline[_u(knots), 1] = time, values[_u(time)]
                knots += 1
    return knots


@kernel
def _fit_spline(spline: Floats, knots: int) -> None:
    """From times and values in columns 0 and 1, put each piece's linear, square and cubic terms in columns 2 to 4."""
    last = knots - 1
    for j in range(last):
        spline[j, 5] = 1.0 / (spline[j + 1, 0] - spline[j, 0])
        spline[j, 6] = (spline[j + 1, 1] - spline[j, 1]) * spline[j, 5]
    # A tridiagonal system for the slopes at the knots. Three knots cannot be not-a-knot: their ends are natural.
    near, far = spline[1, 0] - spline[0, 0], spline[2, 0] - spline[1, 0]
    upper, right = 0.5, 1.5 * spline[0, 6]
    if knots > 3:
        upper = (near + far) / far
        right = ((3 * near + 2 * far) * far * spline[0, 6] + near * near * spline[1, 6]) / ((near + far) * far)
    spline[0, 7], spline[0, 2] = upper, right
    for j in range(last - 1):
        before, after = spline[j + 1, 0] - spline[j, 0], spline[j + 2, 0] - spline[j + 1, 0]
        pivot = 1.0 / (2.0 * (before + after) - after * upper)
        upper = before * pivot
        right = (3.0 * (after * spline[j, 6] + before * spline[j + 1, 6]) - after * right) * pivot
        spline[j + 1, 7], spline[j + 1, 2] = upper, right
    near, far = spline[last, 0] - spline[last - 1, 0], spline[last - 1, 0] - spline[last - 2, 0]
    if knots > 3:
        total = (near * near * spline[last - 2, 6] + (3 * near + 2 * far) * far * spline[last - 1, 6]) / (near + far)
        following = (total - (near + far) * right) / (far - (near + far) * upper)
    else:
        following = (3.0 * spline[last - 1, 6] - right) / (2.0 - upper)
    for back in range(last):
        at = _u(last - 1 - back)
        slope = spline[at, 2] - spline[at, 7] * following
        bend = (slope + following - 2.0 * spline[at, 6]) * spline[at, 5]
        spline[at, 2] = slope
        spline[at, 3] = (spline[at, 6] - slope) * spline[at, 5] - bend
        spline[at, 4] = bend * spline[at, 5]
        following = slope


@kernel
def _add_half(spline: Floats, knots: int, marks: Ints, mean: Floats) -> None:
    """Add half of the spline to `mean`. Pieces are found by counting marks, as a loop per piece is mispredicted."""
    length = len(mean)
    for i in range(length):
        marks[i] = 0
    for j in range(1, knots - 1):
        marks[_u(min(max(int(spline[_u(j), 0]), 0), length))] += 1
    piece = 0
    for i in range(length):
        piece += marks[i]
        at = _u(piece)
        offset = i - spline[at, 0]
        mean[i] += 0.5 * (spline[at, 1] + offset * (spline[at, 2] + offset * (spline[at, 3] + offset * spline[at, 4])))
