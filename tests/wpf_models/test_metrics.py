import math

import numpy as np
import pytest
from sklearn import metrics as reference

from wpf_models.errors import DataError, SettingError
from wpf_models.metrics import METRICS, Scale, interval_metrics, loss, pinball, point_metrics, skill

SCALE = Scale(capacity=20, naive_mae=4)
ACTUAL = np.array([[0.0, 2.0], [4.0, np.nan], [10.0, np.nan]])
FORECAST = np.array([[1.0, 2.0], [2.0, 99.0], [13.0, np.nan]])
# Errors 1, 0, −2, 3 on actuals of mean 4; MAPE's divisor is at least 1.
EXPECTED = {
    "rmse": math.sqrt(14 / 4),
    "mae": 1.5,
    "nrmse": 5 * math.sqrt(14 / 4),
    "nmae": 7.5,
    "mape": 100 * (1 + 0 + 0.5 + 0.3) / 4,
    "smape": 100 * (2 + 0 + 2 / 3 + 3 / 11.5) / 4,
    "mase": 0.375,
    "r2": 1 - 14 / 56,
    "ia": 1 - 14 / (7**2 + 4**2 + 2**2 + 15**2),
    "bias": 0.5,
}


def test_point_metrics_match_values_worked_out_on_paper():
    assert point_metrics(FORECAST, ACTUAL, SCALE) == pytest.approx(EXPECTED)


@pytest.mark.parametrize("name", METRICS)
def test_loss_is_lower_for_the_better_forecast(name):
    expected = 1 - EXPECTED[name] if name in ("r2", "ia") else EXPECTED[name]
    assert loss(name, FORECAST, ACTUAL, SCALE) == pytest.approx(expected)
    assert loss(name, ACTUAL, ACTUAL, SCALE) == 0


def test_metrics_match_scikit_learn():
    forecast, actual = np.random.default_rng(0).uniform(2, 20, (2, 200))
    scores = point_metrics(forecast, actual, SCALE)
    assert scores["r2"] == pytest.approx(reference.r2_score(actual, forecast))
    assert scores["mape"] == pytest.approx(100 * reference.mean_absolute_percentage_error(actual, forecast))
    assert pinball(forecast[:, None], [0.2], actual) == pytest.approx(
        reference.mean_pinball_loss(actual, forecast, alpha=0.2)
    )


@pytest.mark.parametrize("value", [0.0, 0.1])
def test_when_the_series_is_constant_then_every_metric_is_finite(value):
    actual = np.full((7, 3), value)
    perfect, wrong = (point_metrics(actual + miss, actual, Scale(0, 0)) for miss in (0, 1))
    assert perfect == dict.fromkeys(EXPECTED, 0) | {"r2": 1, "ia": 1}
    assert np.isfinite(list(wrong.values())).all()
    assert wrong["r2"] == 0


@pytest.mark.parametrize("name", METRICS)
def test_when_a_forecast_or_every_actual_is_missing_then_the_loss_is_nan(name):
    assert math.isnan(loss(name, np.array([1.0, np.nan]), np.ones(2), SCALE))
    assert math.isnan(loss(name, np.ones(2), np.full(2, np.nan), SCALE))


def test_skill_is_the_percent_of_rmse_removed():
    actual = np.full((2, 2), 0.1)
    assert skill(actual + 3, actual - 4, actual) == pytest.approx(25)
    assert skill(actual.astype(np.float32), actual, actual) == 0
    assert math.isnan(skill(actual + 1, actual, actual))


def test_interval_metrics_match_values_worked_out_on_paper():
    # On the lower bound, inside, 2 above, 1 below, unmeasured.
    actual = np.array([[0.0], [3.0], [6.0], [-1.0], [np.nan]])
    scores = interval_metrics(np.tile([0.0, 2.0, 4.0], (5, 1, 1)), [0.1, 0.5, 0.9], actual, SCALE)
    assert scores == pytest.approx(
        {
            "pinball": ((0 + 1 + 0.4) + (0.3 + 0.5 + 0.1) + (0.6 + 2 + 1.8) + (0.9 + 1.5 + 0.5)) / 12,
            "nominal": 0.8,
            "picp": 0.5,
            "ace": -0.3,
            "pinaw": 0.2,
            "cwc": 0.2 + math.exp(15),
            "interval_score": 4 + 10 * 3 / 4,
        }
    )


def test_the_widest_central_interval_is_scored_if_there_is_one():
    quantiles, actual = np.arange(5.0).reshape(1, 1, 5), np.array([[2.0]])
    scores = interval_metrics(quantiles, [0.01, 0.05, 0.2, 0.8, 0.95], actual, SCALE)
    assert (scores["nominal"], scores["pinaw"], scores["cwc"]) == (0.9, 0.15, 0.15)
    assert list(interval_metrics(quantiles, [0.1, 0.2, 0.3, 0.4, 0.5], actual, SCALE)) == ["pinball"]


def test_when_input_is_wrong_then_the_error_says_why():
    with pytest.raises(SettingError, match="Did you mean 'rmse'"):
        loss("RMSE", FORECAST, ACTUAL, SCALE)
    with pytest.raises(DataError, match=r"pass shape \(3, 2\)"):
        loss("rmse", FORECAST[:, :1], ACTUAL, SCALE)
