"""Local mean decomposition (Smith 2005)."""

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.decompose.kernels import kernel

_MAX_ROUNDS = 8
_FLAT_ENVELOPE = 0.05  # the mean distance from 1 at which the signal counts as purely frequency-modulated
_SMALLEST_ENVELOPE = 1e-6  # as a share of the largest swing
_ROUNDING = 1e-12  # a step below this share of the signal is flat


@kernel
def product_functions(windows: Floats, modes: int, out: Floats) -> None:
    count, length = windows.shape
    residue, carrier, envelope = np.empty(length), np.empty(length), np.empty(length)
    mean, magnitude, sums = np.empty(length), np.empty(length), np.empty(3 * length + 1)
    turns = np.empty(length + 1, np.int64)
    for row in range(count):
        largest = 0.0
        for i in range(length):
            residue[i] = windows[row, i]
            largest = max(largest, abs(residue[i]))
        for k in range(modes):
            level = 0.0
            for i in range(length):
                level += residue[i] / length
            for i in range(length):
                carrier[i], envelope[i] = residue[i] - level, 1.0
            if _find_turns(carrier, envelope, _ROUNDING * largest, turns) < 3:
                break
            previous = np.inf
            for round_ in range(_MAX_ROUNDS):
                found = _find_turns(carrier, envelope, _ROUNDING * largest, turns)
                if found < 3:
                    break
                widest = 0.0
                for j in range(found - 1):
                    middle = (carrier[turns[j]] + carrier[turns[j + 1]]) / 2
                    swing = abs(carrier[turns[j]] - carrier[turns[j + 1]]) / 2
                    widest = max(widest, swing)
                    for i in range(turns[j] if j else 0, turns[j + 1] if j < found - 2 else length):
                        mean[i], magnitude[i] = middle, swing
                reach = max(1, (turns[found - 1] - turns[0]) // (2 * (found - 1)))
                for _ in range(3):
                    _smooth(mean, reach, sums)
                    _smooth(magnitude, reach, sums)
                correction = 0.0
                for i in range(length):
                    correction += (envelope[i] * mean[i]) ** 2
                if correction >= previous:  # near calms the rounds can diverge without bound
                    break
                previous, distance = correction, 0.0
                for i in range(length):
                    size = max(magnitude[i], _SMALLEST_ENVELOPE * widest)
                    carrier[i] = (carrier[i] - mean[i]) / size
                    envelope[i] *= size
                    distance += abs(size - 1.0)
                if round_ > 0 and distance < _FLAT_ENVELOPE * length:  # the first round still has the signal's unit
                    break
            for i in range(length):
                out[row, k, i] = envelope[i] * carrier[i]
                residue[i] -= out[row, k, i]


@kernel
def _find_turns(values: Floats, envelope: Floats, flat: float, turns: Ints) -> int:
    """List the extrema. A flat top counts once, at its middle."""
    found = direction = start = 0
    for i in range(len(values) - 1):
        change = values[i + 1] - values[i]
        if abs(change) * envelope[i] > flat:
            step = 1 if change > 0 else -1
            turns[found] = (start + i) // 2
            found += step == -direction
            direction, start = step, i + 1
    return found


@kernel
def _smooth(values: Floats, reach: int, sums: Floats) -> None:
    """A centred moving average over 2 * `reach` + 1 values, with the end values repeated."""
    length, width, base = len(values), 2 * reach + 1, values[0]
    sums[0] = total = 0.0
    for i in range(length + 2 * reach):
        total += values[min(max(i - reach, 0), length - 1)] - base
        sums[i + 1] = total
    for i in range(length):
        values[i] = base + (sums[np.uint64(i + width)] - sums[i]) / width
