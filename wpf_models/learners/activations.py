"""Activation functions. Each overwrites its argument, and each slope is written in terms of the output."""

from collections.abc import Callable

import numpy as np

from wpf_models.arrays import Floats


def sigmoid(values: Floats) -> Floats:
    values *= 0.5  # by way of tanh, which cannot overflow
    np.tanh(values, out=values)
    values *= 0.5
    values += 0.5
    return values


ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "relu": lambda values: np.maximum(values, 0, out=values),
    "tanh": lambda values: np.tanh(values, out=values),
    "sigmoid": sigmoid,
}

SLOPES: dict[str, Callable[[Floats], Floats]] = {
    "relu": lambda output: (output > 0).astype(output.dtype),
    "tanh": lambda output: 1 - output * output,
    "sigmoid": lambda output: output * (1 - output),
}
