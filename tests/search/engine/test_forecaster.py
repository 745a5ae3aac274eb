"""One forecaster without a search, and a user's own features."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

import search
import wpf_models
from search.engine.export import export
from search.store.folder import RunFolder
from tests.support import changed_after, fleet_of, inline_search
from wpf_models import SettingError, objects

WAVELETS = {"method": {"dwt": {"level": 2}}, "components": [Ridge(alpha=3), "ridge"]}


def with_feature(function, **options):
    space = {"learner": "ridge", "features": {"own": {"mine": function}}}
    return search.Forecaster(space, "power", 2, **options)


def test_when_a_trial_is_rebuilt_then_it_has_its_score_and_forecasts_as_its_export(finished, wind):
    trial = finished.leaderboard.iloc[1]
    forecaster = finished.forecaster(trial.trial)
    folds = forecaster.cross_validate(wind)
    assert folds.attrs["score"] == pytest.approx(trial.score, rel=1e-6)
    assert (folds.first_origin.iloc[1:].to_numpy() > folds.last_origin.iloc[:-1].to_numpy()).all()
    with pytest.raises(NotFittedError):
        forecaster.predict(wind)
    origin = wind.time.iloc[-10]
    exported = export(RunFolder(finished.path), int(trial.trial), None)
    pd.testing.assert_frame_equal(forecaster.fit(wind).predict(wind, origin), exported.predict(wind, origin))


def test_it_follows_scikit_learns_conventions(wind):
    forecaster = search.Forecaster(WAVELETS, "power", 2)
    assert forecaster.get_params()["description"] is WAVELETS
    copy = clone(forecaster.fit(wind)).set_params(horizon=3)
    assert not hasattr(copy, "model_")
    assert (len(copy.fit(wind).predict(wind)), len(forecaster.predict(wind))) == (3, 2)
    assert "components__3.last" in forecaster.get_feature_names_out()


def test_its_components_add_up_to_the_series_and_their_forecasts_to_its_forecast(wind):
    forecaster = search.Forecaster(WAVELETS, "power", 2, settings={"capacity": 2500}).fit(wind)
    origin = wind.time[wind.power.between(800, 1200)].iloc[-1]
    parts = forecaster.components(wind, origin)
    assert parts.index[-1] == origin
    np.testing.assert_allclose(parts.sum(axis=1), wind.set_index("time").power[parts.index], atol=1e-6)
    forecasts = forecaster.predict_components(wind, origin)
    np.testing.assert_allclose(forecasts.sum(axis=1), forecaster.predict(wind, origin).forecast, rtol=1e-5)


def test_when_it_is_pickled_unfitted_then_it_takes_its_objects_along(wind, tmp_path, monkeypatch):
    run = inline_search(wind, tmp_path, target="power", horizon=2, space={"learner": Ridge()}, trials=1)
    content = pickle.dumps(run.forecaster(0))
    for name in ("_pickles", "_loaded", "_folders"):
        monkeypatch.setattr(objects, name, {})
    assert pickle.loads(content).cross_validate(wind).attrs["score"] == pytest.approx(run.leaderboard.score[0])


def test_a_joint_fleet_is_fitted_as_one():
    fleet = fleet_of(600)
    forecaster = search.Forecaster({"learner": "ridge"}, "power", 2, settings={"id": "site", "joint": True}).fit(fleet)
    assert list(forecaster.model_.members.pipeline) == ["ridge, all sites"]
    assert set(forecaster.predict(fleet).site) == set(fleet.site)


@pytest.mark.parametrize(
    ("description", "message"),
    [
        ({"learner": ["ridge", "elm"]}, "leaves learner open"),
        ({"learners": "ridge"}, "no trial's description"),
        ({"learners": [{"name": "ridge"}], "windwo": 3}, "window"),
        ("ridge", "described by a mapping"),
    ],
)
def test_when_the_description_is_wrong_then_the_error_says_how(wind, description, message):
    with pytest.raises(SettingError, match=message):
        search.Forecaster(description, "power", 2).fit(wind)


def test_when_a_feature_holds_what_the_others_lack_then_the_error_falls(wind):
    rng = np.random.default_rng(0)
    table = wind.assign(a=rng.normal(size=len(wind)), b=rng.normal(size=len(wind)))
    table["power"] = 1000 + 100 * (table.a * table.b).shift(1).fillna(0) + rng.normal(0, 10, len(wind))
    plain = search.Forecaster({"learner": "ridge"}, "power", 1, past=["a", "b"])
    own = with_feature(lambda table: table.a * table["b"]).set_params(horizon=1)
    assert own.cross_validate(table).attrs["score"] < 0.3 * plain.cross_validate(table).attrs["score"]
    assert "own__mine" in own.fit(table).feature_names_


def test_when_a_feature_reads_far_back_then_service_forecasts_as_the_backtest_and_ignores_the_future(wind, tmp_path):
    def slow(table):
        return pd.DataFrame({"week": table.wind.rolling(168).max(), "smooth": table.power.ewm(alpha=0.2).mean()})

    with_feature(slow).fit(wind).model_.save(tmp_path / "model.pkl")
    model, row = wpf_models.load(tmp_path / "model.pkl"), 1400
    origin = wind.time[row]
    forecast = model.predict(wind[row + 1 - model.info["history"] : row + 1]).forecast
    np.testing.assert_allclose(forecast, model.backtest(wind, origin).forecast[:2], rtol=1e-5)
    np.testing.assert_allclose(forecast, model.predict(changed_after(wind, row), origin).forecast, rtol=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda table: table.wind.shift(-1),
        lambda table: table.wind.rolling(5, center=True).mean(),
        lambda table: table.power / table.power.max(),
        lambda table: table.wind - table.wind.median(),
        lambda table: table.wind.groupby(table.index.date).transform("mean"),
        lambda table: table.wind.bfill(),
        lambda table: table.wind.interpolate(),
        lambda table: np.gradient(table.power),
    ],
)
def test_when_a_feature_looks_ahead_then_it_is_refused_with_the_proof(wind, tmp_path, monkeypatch, function):
    monkeypatch.setattr("cluster.connect", lambda *arguments, **keywords: pytest.fail("Ray was started"))
    proof = r"'mine' looks ahead. Its value at 2021\S+ was \S+, and became \S+ when only the rows from 2021\S+ on were"
    with pytest.raises(SettingError, match=proof):
        search.run(
            wind, out=tmp_path / "run", target="power", horizon=2, space={"features": {"own": {"mine": function}}}
        )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda table: table.power.cumsum(), "depends on where the table starts"),
        (lambda table: np.random.default_rng().normal(size=len(table)), "other values at each call"),
        (lambda table: table.power.mean(), "must return a Series"),
        (lambda table: table.power + "kW", "fails with"),
        (3, "must be a function"),
    ],
)
def test_when_a_feature_cannot_be_served_then_it_is_refused(wind, function, message):
    with pytest.raises(SettingError, match=message):
        with_feature(function).fit(wind)
