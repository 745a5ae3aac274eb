"""The learners of the published presets, each against a slow and plain version."""

import numpy as np
import pytest
from scipy.signal import lfilter

from wpf_models.learners import Samples, build
from wpf_models.learners.kernels import _SharedFactorisation
from wpf_models.optimize.delta_rule import descend


@pytest.fixture
def samples():
    inputs = np.random.default_rng(0).normal(size=(80, 3))
    return Samples(inputs, np.column_stack([np.sin(inputs.sum(axis=1)), inputs[:, 0] + 2]))


def following(series, window):
    return Samples(series[None, :window], np.zeros((1, 3)), series=series)


@pytest.mark.parametrize("c", [0.1, 1e4])
def test_the_shared_factorisation_forecasts_as_an_exact_lssvm(c, samples):
    later = samples.inputs[:5] + 0.3
    exact = build({"name": "lssvm", "c": c, "gamma": 0.5}).fit(samples).predict(later)
    np.testing.assert_allclose(
        _SharedFactorisation(samples, later, np.ones(3, bool), 0.5).forecast(c), exact, atol=1e-6
    )


def test_the_published_elm_is_the_pseudo_inverse(samples):
    elm = build({"name": "elm", "hidden": 10, "alpha": 0, "direct": False, "intercept": False}).fit(samples)
    hidden = np.tanh(samples.inputs @ elm.layer_[:-1] + elm.layer_[-1])
    np.testing.assert_allclose(
        elm.predict(samples.inputs), hidden @ np.linalg.pinv(hidden) @ samples.targets, atol=1e-6
    )
    assert not elm.can_resume


@pytest.mark.parametrize("activation", ["sigmoid", "morlet"])
def test_backprop_steps_down_the_gradient(activation, samples):
    network, start = build({"name": "backprop", "activation": activation}), np.random.default_rng(1).normal(size=20)

    def layers(vector):
        return [vector[:12].reshape(4, 3), vector[12:].reshape(4, 2)]

    def loss(vector):
        return np.square(network._forward(layers(vector), samples.inputs[:1]) - samples.targets[:1]).sum() / 2

    gradient = np.array([loss(start + step) - loss(start - step) for step in 1e-6 * np.eye(20)]) / 2e-6
    moved = start.copy()
    descend(*layers(moved), samples.inputs, samples.targets, np.full(80, 0.1), np.array([0]), activation == "morlet")
    np.testing.assert_allclose(moved, start - 0.1 * gradient, atol=1e-7)


def test_arima_by_least_squares_forecasts_as_by_likelihood():
    series = lfilter([1, 0.4], [1, -0.6], np.random.default_rng(0).normal(size=600)).cumsum()
    fits = [
        build({"name": "arima", "p": 1, "d": 1, "q": 1, "window": 60, "method": method}).fit(following(series, 60))
        for method in ("least_squares", "likelihood")
    ]
    np.testing.assert_allclose(*(fit.predict(series[None, -60:]) for fit in fits), atol=0.05)


def test_psf_continues_a_stationary_series_and_arima_takes_a_random_walk():
    description = {"name": "psf_arima", "cycle": 4, "reach": 8, "aligned": True, "max_order": 1}
    cycles = np.tile([0.0, 1, 2, 1, 5, 3, 4, 9], 30)
    learner = build(description).fit(following(cycles, 8))
    assert learner.chosen_ is None
    np.testing.assert_allclose(learner.predict(cycles[None, -8:])[0], cycles[:3], atol=1e-9)
    walk = np.random.default_rng(0).normal(size=400).cumsum()
    assert build(description).fit(following(walk, 8)).chosen_.order_[1] == 1
