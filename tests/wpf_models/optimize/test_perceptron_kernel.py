"""The compiled training loop against plain numpy."""

import numpy as np
import pytest

from wpf_models.learners import Samples, perceptron
from wpf_models.levels import GRID
from wpf_models.optimize.adamw import AdamW
from wpf_models.optimize.perceptron_training import Lesson, trained


@pytest.mark.parametrize("activation", ["relu", "tanh", "sigmoid"])
@pytest.mark.parametrize(
    ("features", "hidden", "batch"), [(3, (5,), 7), (11, (40, 17), 70), (37, (33, 33, 8), 130), (128, (128, 125), 64)]
)
@pytest.mark.parametrize("loss", ["squared", "huber", "quantile"])
def test_when_the_kernel_trains_then_it_follows_the_plain_gradients(activation, features, hidden, batch, loss):
    rng, quantiles, huber = np.random.default_rng(0), loss == "quantile", 0.5 if loss == "huber" else None
    inputs, targets = (rng.normal(size=(300, width)).astype(np.float32) for width in (features, 3))
    targets[rng.random(targets.shape) < 0.1] = np.nan
    weights = rng.uniform(0.5, 1.5, 300).astype(np.float32)
    limits = np.float32(np.tile([-0.05, 2], (300, 1))) if quantiles else None
    start = perceptron.initial([features, *hidden, 3 * (len(GRID) if quantiles else 1)], rng)
    batches, rates = rng.integers(300, size=(6, batch)), np.linspace(0.01, 0.002, 6)

    plain = AdamW(start, 0.7)
    for rows, rate in zip(batches, rates, strict=True):
        some = Samples(inputs[rows], targets[rows], weights[rows], None, limits[rows] if quantiles else None)
        plain.step(perceptron.gradients(plain.arrays, some, activation, huber, quantiles), float(rate))
    lesson = Lesson(inputs, targets, weights, limits, GRID if quantiles else None, huber)
    found = trained(start, activation, lesson, batches, rates, 1, 0.7, rng)

    for ours, theirs, first in zip(found, plain.arrays, start, strict=True):
        assert np.abs(ours - theirs).mean() < 0.01 * np.abs(theirs - first).mean()
