"""A search that is given Python objects. test_notebook.py runs them on Ray."""

import subprocess
import sys
import threading
from dataclasses import dataclass

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import GradientBoostingRegressor, HistGradientBoostingRegressor
from sklearn.linear_model import LogisticRegression, QuantileRegressor, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import search
from search.report import tuning
from search.store.folder import RunFolder
from spaces.build import build_config
from spaces.draw import draw_like
from spaces.from_python import name_of
from spaces.space import load_space
from tests.support import inline_search, without_ray, wpf
from wpf_models import SettingError, decompose, learners, objects
from wpf_models.levels import GRID

TASK = {"target": "power", "horizon": 2, "folds": 3}
ALPHAS = {"learner": {"ridge": {"alpha": FloatDistribution(0.1, 1e6, log=True)}}}


def described(space, **wanted):
    return load_space(space).draw(draw_like(wanted)).description


def forget_objects(monkeypatch):
    for name in ("_pickles", "_loaded", "_folders"):
        monkeypatch.setattr(objects, name, {})


def test_when_a_pipeline_has_ranges_then_its_parameters_are_searched_and_the_instance_is_untouched(wind, tmp_path):
    mine = make_pipeline(StandardScaler(), Ridge())
    ranges = {
        "ridge__alpha": FloatDistribution(1, 1e4, log=True),
        "ridge__fit_intercept": CategoricalDistribution([True]),
    }
    space = {"learner": {"mine": (mine, ranges)}, "recency": 1.0, "baselines": False}
    run = inline_search(wind, tmp_path, space=space, trials=3, pruner="none", **TASK)
    assert set(run.leaderboard.pipeline) == {"mine"}
    best = run.leaderboard.iloc[0]
    assert run.leaderboard.score.nunique() == 3
    fitted = run.forecaster().fit(wind).model_.ensemble.members[0].stage_.strategies_[0]
    assert fitted.learner._regressor()[-1].alpha == pytest.approx(best["mine.ridge__alpha"])
    assert not hasattr(mine[-1], "coef_")


def test_when_a_pipeline_gets_weights_then_they_reach_its_last_step():
    inputs, weights = np.zeros((4, 1)), np.array([0.0, 0.0, 2.0, 2.0])
    learner = learners.build({"name": name_of(make_pipeline(StandardScaler(), Ridge()))})
    learner.fit(learners.Samples(inputs, np.array([[0.0], [0.0], [1.0], [1.0]]), weights))
    assert learner.predict(inputs)[0, 0] == pytest.approx(1)


@pytest.mark.parametrize(
    "regressor",
    [
        QuantileRegressor(alpha=0),
        make_pipeline(
            StandardScaler(), HistGradientBoostingRegressor(loss="quantile", quantile=0.5, max_iter=60, max_depth=1)
        ),
        GradientBoostingRegressor(loss="quantile", n_estimators=20, max_depth=1),
    ],
)
def test_when_a_regressor_fits_quantiles_then_it_is_fitted_at_several_levels(regressor):
    rng = np.random.default_rng(0)
    inputs, targets = rng.normal(size=(600, 1)), rng.normal(size=(600, 1))
    learner = learners.build({"name": name_of(regressor)})
    assert learner.fits_quantiles
    below = (targets < learner.fit(learners.Samples(inputs, targets)).predict(inputs)).mean(axis=0)
    np.testing.assert_allclose(below, GRID, atol=0.04)


def test_when_a_quantile_regressor_is_named_as_a_class_then_it_keeps_its_one_level():
    assert not learners.build({"name": "sklearn.linear_model.QuantileRegressor"}).fits_quantiles
    assert not learners.build({"name": name_of(GradientBoostingRegressor())}).fits_quantiles


def test_when_ranges_have_steps_then_the_grid_tries_each_combination_once(wind, tmp_path):
    space = {
        "learner": {"ridge": {"alpha": {"low": 0.1, "high": 0.35, "step": 0.1}}, "persistence": {}},
        "features": {"lags": IntDistribution(2, 6, step=4)},
    }
    board = inline_search(wind, tmp_path, space=space, sampler="grid", pruner="none", trials=50, **TASK).leaderboard
    ridges = board[board.learner == "ridge"]
    tried = sorted(zip(ridges["ridge.alpha"].round(9), ridges.lags, strict=True))
    assert tried == [(alpha, lags) for alpha in (0.1, 0.2, 0.3) for lags in (2, 6)]
    assert (len(board), set(board.status)) == (7, {"complete"})


def test_when_optuna_objects_are_given_then_those_very_objects_steer_the_search(wind, tmp_path):
    class Sampler(optuna.samplers.RandomSampler):
        def sample_independent(self, study, trial, name, distribution):
            self.asked = [*getattr(self, "asked", []), name]
            return 10.0 + trial.number

    class Odd(optuna.pruners.BasePruner):
        def prune(self, study, trial):
            return trial.number % 2 == 1 and trial.last_step == 1

    sampler, ended = Sampler(), []
    run = inline_search(
        wind, tmp_path, space=ALPHAS, sampler=sampler, pruner=Odd(), callbacks=[ended.append], trials=4, **TASK
    )
    board = run.leaderboard.sort_values("trial")
    assert sampler.asked == ["ridge.alpha"] * 4
    assert list(board["ridge.alpha"]) == [10, 11, 12, 13]
    assert list(board.status) == ["complete", "pruned"] * 2
    assert "up to fold 2, and Odd pruned it" in board.reason.iloc[1]
    assert [(trial.number, trial.state.name) for trial in ended] == list(enumerate(["COMPLETE", "PRUNED"] * 2))
    assert ended[0].value == pytest.approx(board.score.iloc[0])
    assert ended[0].user_attrs["pipeline"] == "ridge"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "pruner"),
    [
        (lambda: optuna.samplers.QMCSampler(seed=0), optuna.pruners.HyperbandPruner),
        (lambda: optuna.samplers.GridSampler({"ridge.alpha": [1.0, 10.0]}), optuna.pruners.MedianPruner),
        (lambda: "optuna.samplers:CmaEsSampler", lambda: "optuna.pruners.SuccessiveHalvingPruner"),
    ],
)
def test_optunas_own_samplers_and_pruners_work(wind, tmp_path, sampler, pruner):
    run = inline_search(wind, tmp_path, space=ALPHAS, sampler=sampler(), pruner=pruner(), trials=5, **TASK)
    assert run.leaderboard["ridge.alpha"].nunique() == 5
    assert "failed" not in set(run.leaderboard.status)


def test_when_the_metric_is_a_function_then_it_scores_the_trials_and_chooses_the_winner(wind, tmp_path):
    def shifted_mae(actual, forecast):
        return np.abs(actual - forecast).mean() - 1e4

    options = {"space": {"learner": {"ridge": {"alpha": [1, 1e3, 1e6]}}}, "trials": 3, "pruner": "none"} | TASK
    own = inline_search(wind, tmp_path / "own", metric=shifted_mae, **options)
    usual = inline_search(wind, tmp_path / "mae", metric="mae", **options)
    np.testing.assert_allclose(own.leaderboard.score + 1e4, usual.leaderboard.score)
    assert list(own.model.members.trial) == list(usual.model.members.trial)
    assert "shifted_mae" in (own.path / "report.html").read_text(encoding="utf-8")


def test_when_a_run_held_objects_then_a_new_process_resumes_and_exports_it(wind, tmp_path, monkeypatch):
    def halves(series):
        slow = pd.Series(series).rolling(4, min_periods=1).mean().to_numpy()
        return [series - slow, slow]

    space = {"method": {"halves": halves}, "window": 16, "learner": {Ridge(): {"alpha": [1, 10, 100]}}}
    options = {
        "metric": lambda actual, forecast: np.abs(actual - forecast).mean(),
        "sampler": optuna.samplers.RandomSampler(0),
    }
    inline_search(wind, tmp_path / "run", space=space, trials=1, **options, **TASK)
    forget_objects(monkeypatch)
    run = inline_search(wind, tmp_path / "run", resume=True, trials=2)
    assert list(run.leaderboard.pipeline) == ["halves → Ridge"] * 2
    forget_objects(monkeypatch)
    assert wpf("export", run.path, "--trial", 0, "--out", tmp_path / "one.pkl")[0] == 0
    forget_objects(monkeypatch)
    assert len(inline_search(wind, tmp_path / "run", resume=True, space=space, trials=3).leaderboard) == 3
    with pytest.raises(SettingError, match="this differs: `space=`"):
        inline_search(
            wind, tmp_path / "run", resume=True, space=space | {"method": {"halves": lambda x: [x]}}, trials=4
        )


def test_an_objects_name_is_the_same_in_every_process_and_follows_its_code():
    script = """
import numpy as np
from sklearn.linear_model import Ridge
from spaces.from_python import name_of
WIDTH = {width}
class Mine(Ridge):
    kinds = {{"a", "b", "c"}}
    def predict(self, x):
        return super().predict(x) * np.ones(WIDTH)
print(name_of(Mine(alpha=2)))
"""
    runs = (
        subprocess.run([sys.executable, "-c", script.format(width=k)], capture_output=True, check=True)
        for k in (1, 1, 2)
    )
    first, second, edited = (run.stdout for run in runs)
    assert first == second != edited


def test_when_wpfs_own_parts_are_given_as_instances_then_they_keep_their_parameters():
    @dataclass(kw_only=True)
    class Mean(learners.Learner):
        shrink: float = 1.0
        fit = predict = lambda self, samples: self

    config = build_config(described({"method": decompose.VMD(modes=2), "learner": Mean(shrink=0.5)}))
    assert (config.decomposer, config.learners[0].shrink) == (decompose.VMD(modes=2), 0.5)


def test_when_trials_fail_then_python_gets_a_warning(wind, tmp_path):
    class Broken(RegressorMixin, BaseEstimator):
        def fit(self, inputs, targets):
            raise ZeroDivisionError("no luck")

        predict = fit

    with pytest.warns(RuntimeWarning, match=r"1 of 2 trials failed.*\(Broken\): ZeroDivisionError: no luck"):
        inline_search(wind, tmp_path, space={"learner": ["ridge", Broken()]}, trials=2, **TASK)


def test_a_series_is_data(wind, tmp_path):
    series = wind.set_index("time").power.rename(None)
    run = inline_search(series, tmp_path, horizon=2, space={"learner": "ridge"}, trials=1)
    assert run.model.predict(series).equals(run.model.predict(series.to_frame("value")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": {"learner": {"a/b": Ridge()}}}, "cannot name an object"),
        ({"space": {"learner": LogisticRegression()}}, "'LogisticRegression' cannot be a learner"),
        ({"space": {"learner": {Ridge(): {"alhpa": 1}}}}, "alpha"),
        ({"space": {"learner": Ridge(alpha=-1)}}, "Mend the parameters of Ridge"),
        ({"space": {"learner": {"ridge": {"alpha": {1, 2}}}}}, "ridge.alpha takes numbers"),
        ({"space": {"method": lambda series, lock=threading.Lock(): series}}, "cannot be pickled"),  # noqa: B008
        ({"space": {"features": {"lags": {"low": 1, "high": 9, "step": 0}}}}, "step of lags"),
        ({"space": {"components": ["ridge", "elm"]}}, "needs a `method`"),
        ({"space": {"method": "dwt", "components": []}}, "1 to 9 entries"),
        ({"space": {"method": "dwt", "structure": "direct", "components": ["elm"]}}, "structure: per_component"),
        ({"space": ALPHAS, "sampler": "grid"}, "Give ridge.alpha a list"),
        ({"sampler": Ridge()}, "'Ridge' cannot be the sampler"),
        ({"pruner": "median"}, "pruner"),
        ({"callbacks": [3]}, "A callback is a function"),
        ({"metric": lambda actual: 0}, "must return one number"),
        ({"metric": lambda actual, forecast: np.nan}, "NaN or infinity"),
        ({"engine": "dask"}, "engine"),
        ({"total": True}, "`total=` needs `joint=`"),
    ],
)
def test_when_an_argument_is_wrong_then_it_is_refused_before_ray_starts(wind, tmp_path, monkeypatch, options, message):
    monkeypatch.setattr("cluster.connect", lambda *arguments, **keywords: pytest.fail("Ray was started"))
    with pytest.raises(SettingError, match=message) as caught:
        search.run(wind, out=tmp_path / "run", **TASK | options)
    assert "#" not in str(caught.value)
    assert not (tmp_path / "run").exists()


def test_the_command_line_takes_the_same_by_import_path(wind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wind.to_csv("wind.csv", index=False)
    (tmp_path / "parts_of_mine.py").write_text(
        "from sklearn.linear_model import Ridge\n"
        "model = Ridge(alpha=7)\n"
        "def worst(actual, forecast): return abs(actual - forecast).max()\n"
        "def note(trial): print(trial.number, file=open('ended.txt', 'a'))\n"
        "def cube(table): return table.wind ** 3\n"
    )
    (tmp_path / "space.yaml").write_text(
        "learner: 'parts_of_mine:model'\nfeatures: {lags: [2, 4], own: {cube: 'parts_of_mine:cube'}}"
    )
    options = ["--metric", "parts_of_mine:worst", "--callbacks", "parts_of_mine:note", "--pruner", "none"]
    options += ["--sampler", "optuna.samplers.RandomSampler", "--space", "space.yaml", "--trials", 2]
    code, printed, said = wpf("search", "wind.csv", "--target", "power", "--horizon", 2, *options)
    assert code == 0, said
    assert "by validation worst" in printed
    assert "Your features read 'wind'" in said
    assert (tmp_path / "ended.txt").read_text().split() == ["0", "1"]


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ({"dwt": {"level": 3}}, ["ELM", "ELM", "BoostedTrees", "Ridge"]),  # its last component is the trend
        ({"vmd": {"modes": 3}}, ["ELM", "BoostedTrees", "Ridge", "ELM"]),  # its last is what the modes leave
    ],
)
def test_when_components_are_listed_then_the_slowest_gets_the_first_and_the_last_serves_the_rest(
    wind, method, expected
):
    space = {"method": method, "components": ["ridge", {"boosted_trees": {"trees": 5}}, "elm"]}
    forecaster = search.Forecaster(space, "power", 1, settings={"folds": 2}).fit(wind)
    strategies = forecaster.model_.ensemble.members[0].stage_.strategies_
    assert [type(strategy.learner).__name__ for strategy in strategies] == expected


def test_when_components_offer_learners_then_labels_keep_their_order_and_the_report_compares_each(wind, tmp_path):
    space = {"method": {"atrous": {"level": 2}, "vmd": {"modes": 2}}, "components": ["elm", "elm", ["ridge", "elm"]]}
    run = inline_search(wind, tmp_path, space=space, sampler="grid", pruner="none", trials=4, **TASK)
    assert "vmd(2) → elm/elm/ridge slowest first" in set(run.leaderboard.pipeline)
    trials = RunFolder(run.path).trials()
    titles = {choice["title"] for choice in tuning.choices(tuning.rows_of(trials), trials)}
    assert {"Learner of component 3, slowest first", "Mode count of vmd", "Level of atrous"} <= titles


def test_when_a_search_is_running_then_its_leaderboard_can_be_read(wind, tmp_path):
    seen = []

    def look(trial):
        running = search.Run(tmp_path)
        seen.append((len(running.leaderboard), "unfinished" in running._repr_html_()))

    with without_ray():
        search.run(wind, out=tmp_path, space=ALPHAS, trials=2, callbacks=[look], **TASK)
    assert seen == [(1, True), (2, True)]


def test_a_notebook_shows_names_as_text(wind, tmp_path):
    name = "<script>alert(1)</script>"
    run = inline_search(wind.rename(columns={"power": name}), tmp_path, target=name, horizon=2, space=ALPHAS, trials=1)
    for page in (run._repr_html_(), run.model._repr_html_()):
        assert "<script>" not in page
        assert "<td>ridge</td>" in page
    drawn = run.plot_holdout(lead=2).axes[0].lines[1].get_ydata()
    np.testing.assert_array_equal(drawn, run.holdout.query("lead == 2").forecast)
    data = wind.rename(columns={"power": name})
    lines = {line.get_label(): line for line in run.plot_forecast(data).axes[0].lines}
    np.testing.assert_allclose(lines["forecast"].get_ydata(), run.model.predict(data).forecast)
