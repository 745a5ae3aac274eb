"""The learners that follow a series, against statsmodels and plain restatements."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import butter, lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.statespace.structural import UnobservedComponents

from wpf_models.errors import DataError
from wpf_models.learners import Samples, build

NOISE = np.random.default_rng(0).normal(size=900)
ARMA = 30 + 4 * lfilter([1, 0.4], [1, -0.7], NOISE)


def fit(series, steps=5, **description):
    learner = build(description)
    return learner.fit(Samples(np.empty((0, learner.history)), np.empty((0, steps)), series=np.asarray(series, float)))


def test_when_baselines_forecast_then_they_repeat_the_right_values():
    series, window = [1, np.nan, 2, 9], np.array([[5.0, 6.0, 7.0]])
    assert fit(series, name="persistence").predict(window[:, -1:]).tolist() == [[7] * 5]
    assert fit(series, name="seasonal_naive", period=3).predict(window).tolist() == [[5, 6, 7, 5, 6]]
    assert fit(series, name="climatology").predict(window[:, -1:]).tolist() == [[4] * 5]


@pytest.mark.parametrize(
    ("description", "model"),
    [
        *(
            (
                {"name": "arima", **dict(zip("pdq", order, strict=True))},
                lambda series, order=order: SARIMAX(series, order=order, concentrate_scale=True),
            )
            for order in [(2, 0, 1), (1, 1, 1), (0, 2, 2), (0, 1, 0)]
        ),
        ({"name": "kalman", "ar": 1}, lambda series: UnobservedComponents(series, "llevel", autoregressive=1)),
        ({"name": "kalman", "ar": 0, "trend": True}, lambda series: UnobservedComponents(series, "lltrend")),
    ],
)
@pytest.mark.parametrize("history", [8, 96])
def test_when_a_window_is_forecast_then_it_equals_statsmodels_filtering_it(description, model, history):
    training, window = ARMA[:300], ARMA[-history:]
    learner = fit(training, window=history, **description)
    mean, spread = training.mean(), training.std()
    results = model((training - mean) / spread).filter(learner.parameters_, cov_type="none")
    expected = results.apply((window - mean) / spread).forecast(5) * spread + mean
    np.testing.assert_allclose(learner.predict(window[None])[0], expected, rtol=1e-7)


def test_when_arima_is_estimated_across_gaps_then_it_finds_the_true_parameters():
    series = np.concatenate([ARMA[:400], np.full(9000, np.nan), ARMA[400:]])
    assert fit(series, name="arima", p=1, d=0, q=1).parameters_ == pytest.approx([0.7, 0.4], abs=0.07)


def test_when_the_order_is_open_then_it_is_found():
    assert fit(ARMA, name="arima", d=0).order_ == (1, 0, 1)
    assert fit(np.diff(ARMA), name="arima", p=1, q=0).order_ == (1, 0, 0)
    assert fit(NOISE.cumsum(), name="arima", p=0, q=0).order_ == (0, 1, 0)


@pytest.mark.parametrize(
    "series", [np.sin(np.arange(900) / 7), lfilter(*butter(4, 0.03), NOISE), 1e6 + 2 * np.arange(900.0)]
)
def test_when_a_component_is_smooth_then_arima_far_outdoes_persistence(series):
    windows, later = np.hsplit(sliding_window_view(series[600:], 101), [96])
    errors = fit(series[:600], name="arima").predict(windows) - later
    assert np.abs(errors).mean() < 0.1 * np.abs(windows[:, -1:] - later).mean()


def test_when_a_level_is_seen_through_noise_then_kalman_s_gain_is_the_optimal_one():
    series = NOISE.cumsum() + np.random.default_rng(1).normal(size=900)
    optimal = (np.sqrt(5) - 1) / 2  # for equal variances
    assert fit(series, name="kalman", ar=0).matrix_[-1, 0] == pytest.approx(optimal, abs=0.05)


def plain_psf(series, window, centres, pattern, steps):
    cycle = centres.shape[1]

    def labels(values, end, count):
        if end < count * cycle or np.isnan(values[end - count * cycle : end]).any():
            return None
        cycles = np.reshape(values[end - count * cycle : end], (count, cycle))
        return [np.linalg.norm(centres - one, axis=1).argmin() for one in cycles]

    values = window
    while len(values) < len(window) + steps:
        for count in range(pattern, -1, -1):
            wanted = labels(values, len(values), count)
            ends = [end for end in range(len(series) - cycle + 1) if labels(series, end, count) == wanted]
            if sequels := [series[end : end + cycle] for end in ends if labels(series, end + cycle, 1)]:
                break
        values = np.append(values, np.mean(sequels, axis=0))
    return values[len(window) :][:steps]


@pytest.mark.parametrize(("cycle", "pattern"), [(1, 4), (3, 3)])
def test_when_psf_forecasts_then_it_equals_a_plain_search_for_the_pattern(cycle, pattern):
    series = ARMA[:120].copy()
    series[[40, 77]] = np.nan
    learner = fit(series, name="psf", clusters=4, cycle=cycle, pattern=pattern)
    windows = ARMA[200:][: 6 * learner.history].reshape(6, -1)
    expected = [plain_psf(series, window, learner.centres_, pattern, 5) for window in windows]
    np.testing.assert_allclose(learner.predict(windows), expected)


def test_when_psf_is_left_to_choose_then_it_finds_the_levels_and_a_long_enough_pattern():
    series = np.resize([0, 0, 0, 10, 0, 0, 20], 700) + 0.01 * NOISE[:700]
    learner = fit(series[:500], name="psf", cycle=1)
    windows, later = np.hsplit(sliding_window_view(series[500:], learner.history + 5), [learner.history])
    assert np.sort(learner.centres_[:, 0]) == pytest.approx([0, 10, 20], abs=0.01)
    np.testing.assert_allclose(learner.predict(windows), later, atol=0.05)


@pytest.mark.parametrize(
    ("series", "description", "message"),
    [
        ([np.nan] * 50, {"name": "climatology"}, "no measured value"),
        ([1, 2, 3], {"name": "arima"}, "needs 12 measured values and has 3"),
        ([1, 2, np.nan] * 50, {"name": "psf", "cycle": 3}, "no 3 measured values in a row"),
    ],
)
def test_when_the_series_cannot_serve_then_fit_says_why(series, description, message):
    with pytest.raises(DataError, match=message):
        fit(series, **description)
