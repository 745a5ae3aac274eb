import pickle
import subprocess
import sys

import numpy as np
import pytest
from sklearn.linear_model import HuberRegressor, Lasso

from wpf_models.errors import SettingError
from wpf_models.learners import LEARNERS, Samples, available, build

OWN_LEARNER = """
from dataclasses import dataclass
from wpf_models.learners import Learner

@dataclass(kw_only=True)
class Scaled(Learner):
    factor: float
    tags: tuple[str, ...] = ()

    def fit(self, samples):
        return self

    def predict(self, inputs):
        return self.factor * inputs[:, :1]
"""


@pytest.fixture
def samples():
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(80, 3))
    return Samples(inputs, inputs[:, :2] + rng.normal(size=(80, 2)), rng.uniform(0.1, 1.9, 80))


@pytest.mark.parametrize(
    ("description", "message"),
    [
        ({"alpha": 1}, "needs a name"),
        ("ridge", "needs a name"),
        ({"name": "rigde"}, "Did you mean 'ridge'"),
        ({"name": "ridge", "alpah": 1}, "Did you mean 'alpha'"),
        ({"name": "ridge", "alpha": -1}, "alpha must be a finite number, at least 0; got -1"),
        ({"name": "ridge", "alpha": float("nan")}, "finite number"),
        ({"name": "ridge", "alpha": "big"}, "finite number"),
        ({"name": "ridge", "alpha": None}, "finite number"),
        ({"name": "ridge", "seed": -1}, "seed"),
        ({"name": "elm", "hidden": 2.5}, "whole number"),
        ({"name": "elm", "hidden": True}, "whole number"),
        ({"name": "elm", "direct": "no"}, "true or false"),
        ({"name": "elm", "tuner": "gw"}, "Did you mean 'gwo'"),
        ({"name": "xgboost", "subsample": 1.5}, "above 0, at most 1"),
        ({"name": "arima", "p": -1}, "or null"),
        ({"name": "arima", "p": 4, "d": 1, "window": 3}, "at least 5"),
        ({"name": "bpnn", "learning_rate": 0.5, "weight_decay": 2}, "below 1"),
        ({"name": "no_such_package.Model"}, "PYTHONPATH"),
        ({"name": ".Model"}, "not an import path"),
        ({"name": "sklearn.linear_model.Laso"}, "Did you mean 'Lasso'"),
        ({"name": "sklearn.linear_model.Lasso", "alpah": 1}, "Did you mean 'alpha'"),
        ({"name": "sklearn.linear_model.Lasso", "alpha": -1}, "'alpha' parameter"),
        ({"name": "sklearn.linear_model.LogisticRegression"}, "cannot be a learner"),
        ({"name": "math.sqrt"}, "cannot be a learner"),
        ({"name": "wpf_models.learners.Learner"}, "abstract"),
    ],
)
def test_when_a_description_is_wrong_then_build_says_why(description, message):
    with pytest.raises(SettingError, match=message):
        build(description)


def test_when_numbers_come_in_other_types_then_they_are_stored_plain():
    learner = build({"name": "elm", "hidden": 8.0, "alpha": np.int64(2), "direct": np.False_})
    assert [repr(value) for value in (learner.hidden, learner.alpha, learner.direct)] == ["8", "2.0", "False"]


def test_when_torch_is_missing_then_its_learners_say_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.setitem(sys.modules, "chronos", None)
    assert [name for name in LEARNERS if not available(name)] == ["lstm", "gru", "cnn", "chronos"]
    with pytest.raises(SettingError, match=r"\.\[deep\]"):
        build({"name": "gru"})


def test_when_learners_are_built_then_no_heavy_library_is_imported():
    code = (
        "import sys; from wpf_models.learners import *; [build({'name': n}) for n in LEARNERS if available(n)];"
        "assert not {'torch', 'sklearn', 'statsmodels', 'xgboost', 'niapy'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("path", ["own_learner.Scaled", "own_learner:Scaled"])
def test_when_a_path_names_a_learner_then_it_gets_its_parameters(path, tmp_path, monkeypatch, samples):
    (tmp_path / "own_learner.py").write_text(OWN_LEARNER)
    monkeypatch.syspath_prepend(tmp_path)
    learner = build({"name": path, "factor": 2, "tags": ("a",), "seed": 4})
    assert (learner.seed, learner.tags) == (4, ("a",))
    assert np.array_equal(learner.fit(samples).predict(samples.inputs), 2 * samples.inputs[:, :1])
    with pytest.raises(SettingError, match="factor"):
        build({"name": path})


@pytest.mark.parametrize(("kind", "fits"), [(Lasso, 1), (HuberRegressor, 2)])
def test_when_a_path_names_a_regressor_then_it_forecasts_as_it_would_alone(kind, fits, samples):
    learner = build({"name": f"sklearn.linear_model.{kind.__name__}", "alpha": 0.05}).fit(samples)
    expected = [
        kind(alpha=0.05).fit(samples.inputs, targets, sample_weight=samples.weights).predict(samples.inputs)
        for targets in samples.targets.T
    ]
    assert len(learner.regressors_) == fits
    np.testing.assert_allclose(pickle.loads(pickle.dumps(learner)).predict(samples.inputs).T, expected, atol=1e-6)


def test_when_a_regressor_is_random_then_the_seed_decides(samples):
    first, again, other = (
        build({"name": "sklearn.tree.ExtraTreeRegressor", "seed": seed}).fit(samples).predict(samples.inputs + 0.3)
        for seed in (1, 1, 2)
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_when_a_regressor_takes_no_weights_then_it_is_fitted_without(samples):
    learner = build({"name": "sklearn.neighbors:KNeighborsRegressor", "n_neighbors": 1}).fit(samples)
    assert np.array_equal(learner.predict(samples.inputs), samples.targets)
