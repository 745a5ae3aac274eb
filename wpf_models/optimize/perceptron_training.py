"""Training a multi-layer perceptron by AdamW: the arguments of its compiled loop."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.optimize.adamw import MOMENTUM, SMOOTHING

BEYOND_BOUND = 0.2  # share of its gradient that a quantile keeps where the bounds will clip it anyway
_NOISE_BATCHES = 8  # drawing noise for every batch would take longer than the update does


@dataclass(frozen=True)
class Lesson:
    """What a network learns. Targets may hold NaN. With `levels`, each target has an output for each of them."""

    inputs: Floats
    targets: Floats
    weights: Floats | None = None
    limits: Floats | None = None  # (rows, 2), beyond which quantiles will be clipped
    levels: Floats | None = None
    huber: float | None = None
    noise: float = 0.0


def _padded(size: int, unit: int) -> int:
    return max(-(-size // unit), 1) * unit


def _layout(sizes: Sequence[int], rectified: bool) -> tuple[Ints, Ints, int, int]:
    """The layers, their three products, the number of weights, and the length of the memory.

    The memory holds each layer's weights with the bias as last row, then their gradients, then the work space.
    """
    from wpf_models.optimize.perceptron_kernel import GATE, KEEP, LANES, LINE, NARROW_ROWS, RECTIFY, ROWS

    widths = [_padded(sizes[0], NARROW_ROWS), *(_padded(size, LANES) for size in sizes[1:])]
    # Rows a large power of two apart would all meet in a few lines of the cache.
    strides = [width + LINE * (width % (8 * LINE) == 0) for width in widths]
    firsts = np.cumsum([0, *(_padded((fan_in + 1) * stride, LINE) for fan_in, stride in pairwise(strides))])
    count = int(firsts[-1])
    zeros, end = 2 * count, 2 * count + _padded(max(strides), LINE)

    def room(size: int) -> int:
        nonlocal end
        end += _padded(size, LINE) + LINE  # equal distances would put all matrices in the same lines of the cache
        return end - _padded(size, LINE)

    layers, plans, signal, before = [], [], room(ROWS * strides[0]), 0
    for layer, (fan_in, stride) in enumerate(pairwise(strides)):
        weights, last, (read, width) = firsts[layer], layer + 2 == len(sizes), widths[layer : layer + 2]
        out, turned, gradient = room(ROWS * stride), room(fan_in * stride * (layer > 0)), count + weights
        errors, bias = out if last else room(ROWS * stride), weights + fan_in * stride
        forward, back = RECTIFY if rectified and not last else KEEP, GATE if rectified else KEEP
        layers.append([fan_in, stride, weights, out, errors, turned])
        plans.append(
            [
                [signal, fan_in, 1, weights, out, stride, bias, 0, sizes[layer], forward, 0, ROWS, width],
                [signal, 1, fan_in, errors, gradient, stride, gradient, stride, ROWS, KEEP, 0, read, width],
                [errors, stride, 1, turned, before, fan_in, zeros, 0, sizes[layer + 1], back, signal, ROWS, read],
            ]
        )
        signal, before = out, errors
    return np.array(layers, np.int64), np.array(plans, np.int64), count, end


def _views(vector: Floats, layers: Ints, like: Sequence[Floats]) -> list[Floats]:
    found = []
    for (fan_in, width, first, *_), weights in zip(layers, like[::2], strict=True):
        table = vector[first : first + (fan_in + 1) * width].reshape(-1, width)[:, : weights.shape[1]]
        found += [table[: len(weights)], table[-1]]
    return found


def trained(
    arrays: Sequence[Floats],
    activation: str,
    lesson: Lesson,
    batches: Ints,
    rates: Floats,
    averaged: int,
    weight_decay: float,
    rng: np.random.Generator,
) -> list[Floats]:
    """The mean of the weights and biases after each of the last `averaged` updates, one for each row of `batches`."""
    from wpf_models.optimize import perceptron_kernel as kernel

    sizes = [len(arrays[0]), *(len(bias) for bias in arrays[1::2])]
    layers, plans, count, length = _layout(sizes, activation == "relu")
    memory = np.zeros(length + kernel.LINE, np.float32)
    memory, state = memory[-memory.ctypes.data % 64 // 4 :], np.zeros((5, count), np.float32)
    views = (_views(each, layers, arrays) for each in (memory, state[2], state[3]))
    for given, weights, decay, live in zip(arrays, *views, strict=True):
        weights[:], decay[:], live[:] = given, weight_decay * (given.ndim > 1), 1

    (updates, size), extras = batches.shape, np.empty((len(lesson.inputs), 3), np.float32)
    extras[:, 0] = 1 if lesson.weights is None else lesson.weights
    extras[:, 1:] = (-np.inf, np.inf) if lesson.limits is None else lesson.limits
    noise, starts = np.zeros((size, sizes[0]), np.float32), np.zeros(updates, np.int64)
    if lesson.noise:
        noise = np.float32(lesson.noise) * rng.standard_normal((_NOISE_BATCHES * size, sizes[0]), np.float32)
        starts = rng.integers(len(noise) - size, size=updates)
    steps = np.arange(1, updates + 1)
    correction = np.sqrt(1 - SMOOTHING**steps) / (1 - MOMENTUM**steps)
    schedule = np.column_stack([rates, correction, (steps > updates - averaged) / averaged, np.full(updates, 1 / size)])
    inputs, targets, schedule, levels, loss = (
        np.require(each, np.float32, ("C", "W"))
        for each in (
            lesson.inputs,
            lesson.targets,
            schedule,
            () if lesson.levels is None else lesson.levels,
            (lesson.huber or np.inf, BEYOND_BOUND),
        )
    )
    rows, kind = np.require(batches, np.int64, ("C", "W")), ("relu", "tanh", "sigmoid").index(activation)
    kernel.train(
        memory, layers, plans, state, inputs, targets, extras, rows, noise, starts, schedule, levels, loss, kind
    )
    return [array.copy() for array in _views(state[4], layers, arrays)]
