"""Back-propagation as first published: a step down the gradient after every row (Su 2023, equations 22 to 28)."""

import math
from functools import partial

import numpy as np

from wpf_models.arrays import Floats, Ints
from wpf_models.compiling import compiled


@partial(compiled, fastmath={"contract"})
def descend(
    first: Floats, second: Floats, inputs: Floats, targets: Floats, rates: Floats, order: Ints, morlet: bool
) -> None:
    """Train both layers in place on the rows in `order`. A layer has a row for each input, and then its biases."""
    width, hidden, outputs = inputs.shape[1], first.shape[1], second.shape[1]
    response, slope, error = np.empty(hidden), np.empty(hidden), np.empty(outputs)
    for row in order:
        for j in range(hidden):
            total = first[width, j]
            for i in range(width):
                total += inputs[row, i] * first[i, j]
            if morlet:
                bell = math.exp(-total * total / 2)
                response[j] = math.cos(1.75 * total) * bell
                slope[j] = -1.75 * math.sin(1.75 * total) * bell - total * response[j]
            else:
                response[j] = 1 / (1 + math.exp(-total))
                slope[j] = response[j] * (1 - response[j])
        for k in range(outputs):
            total = second[hidden, k]
            for j in range(hidden):
                total += response[j] * second[j, k]
            error[k] = rates[row] * (targets[row, k] - total)
            second[hidden, k] += error[k]
        for j in range(hidden):
            blame = 0.0
            for k in range(outputs):
                blame += second[j, k] * error[k]
                second[j, k] += response[j] * error[k]
            blame *= slope[j]
            first[width, j] += blame
            for i in range(width):
                first[i, j] += blame * inputs[row, i]
