import copy
import json
import pickle
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import wpf_models
from tests.support import SIZES, fleet_of, inline_search, runs_of, wpf, write_space
from wpf_models import DataError, DataWarning, SettingError

pytestmark = pytest.mark.slow
OPTIONS = {"id": "site", "target": "power", "horizon": 6, "known": "nwp", "space": "quick", "joint": True}
LEVELS = np.arange(1, 100) / 100


@pytest.fixture(scope="module")
def sites():
    return fleet_of()


@pytest.fixture(scope="module")
def joint(sites, tmp_path_factory):
    return inline_search(sites, tmp_path_factory.mktemp("joint"), **OPTIONS, trials=7, total=True, no_refit=True)


@pytest.fixture(scope="module")
def from_weather(sites, tmp_path_factory):
    options = {"trials": 3, "weather_only": True, "metric": "pinball", "no_refit": True, "total": True}
    return inline_search(sites, tmp_path_factory.mktemp("weather"), **OPTIONS | options)


def at(table, site, origin):
    return table[(table.site == site) & (table.origin == origin)]


def rmse(table):
    return np.sqrt(np.square(table.forecast - table.actual).mean())


def test_one_search_gives_one_model_and_one_holdout_for_all_sites(joint, sites):
    assert isinstance(joint.model, wpf_models.Fleet)
    assert list(joint.model.sites) == list(SIZES)
    assert len(joint.leaderboard) == 7
    assert joint.holdout.groupby("site").origin.min().to_dict() == dict.fromkeys([*SIZES, "total"], sites.time[800])
    rows = {row["site"]: row for row in joint.summary["sites"]}
    for site, own in joint.holdout.groupby("site"):
        assert rows[site]["rmse"] == pytest.approx(rmse(own), rel=1e-5)
        assert rows[site]["skill"] > 30
        assert 0.8 < own.actual.between(own.q05, own.q95).mean() < 0.99
    assert {"pooled", "single_site"} <= set(joint.summary["holdout"]["metrics"])
    assert "Training on all sites together" in joint.summary["verdict"]["pooling"]
    assert list(pd.read_csv(joint.path / "fleet.csv").site) == [*SIZES, "total"]


def test_the_neighbours_weather_makes_it_better_than_separate_searches(joint, sites, tmp_path):
    apart = inline_search(sites, tmp_path, **OPTIONS | {"joint": False, "trials": 3})
    ratios = [rmse(joint.holdout[joint.holdout.site == site]) / rmse(apart.sites[site].holdout) for site in SIZES]
    assert max(ratios) < 1
    assert np.mean(ratios) < 0.95


@pytest.mark.parametrize("run", ["joint", "from_weather"])
def test_the_model_file_reproduces_the_holdout(run, sites, request):
    run = request.getfixturevalue(run)
    model, holdout = pickle.loads((run.path / "best.pkl").read_bytes()), run.holdout
    again = model.backtest(sites, holdout.origin[0])
    assert list(again.site) == list(holdout.site)
    np.testing.assert_allclose(again.iloc[:, 4:], holdout.iloc[:, 4:], rtol=1e-4, atol=0.05)
    table = model.predict(sites, sites.time[900])
    np.testing.assert_allclose(
        table.iloc[:, 2:], holdout[holdout.origin == sites.time[900]].iloc[:, 5:], rtol=1e-4, atol=0.05
    )


def test_what_sites_share_is_stored_once(from_weather):
    members = zip(*(site.ensemble.members for site in from_weather.model.sites.values()), strict=True)
    pooled = [each for each in members if each[0].config.pooled]
    assert pooled
    assert all(member.model_ is each[0].model_ for each in pooled for member in each)


def test_the_total_is_the_sum_with_quantiles_from_the_joint_errors(joint):
    holdout = joint.holdout.set_index(["origin", "lead"])
    total, summed = (
        holdout[holdout.site == "total"],
        holdout[holdout.site != "total"].groupby(["origin", "lead"]).sum(numeric_only=True),
    )
    np.testing.assert_allclose(total[["actual", "forecast"]], summed[["actual", "forecast"]], rtol=1e-9)
    assert not np.allclose(total.q95, summed.q95, rtol=0.01)
    assert (np.diff(total.loc[:, "q05":"q95"]) >= 0).all()


@pytest.mark.parametrize("options", [{"trials": 7}, {"trials": 2, "weather_only": True}], ids=["history", "weather"])
def test_when_any_sites_later_power_or_weather_changes_then_no_earlier_forecast_of_any_site_does(options, tmp_path):
    frame = fleet_of(700)
    weather, cut = runs_of(frame), frame.time[623]
    later_power = frame.assign(power=frame.power.where((frame.time <= cut) | (frame.site != "b"), 9000 - frame.power))
    later_runs = weather.assign(
        ws=weather.ws.where((weather.issue_time <= cut) | (weather.site != "c"), 20 - weather.ws)
    )
    options = OPTIONS | {"known": None, "total": True} | options
    real = inline_search(frame, tmp_path / "real", weather=weather, **options)
    other = inline_search(later_power, tmp_path / "other", weather=later_runs, **options)
    pd.testing.assert_frame_equal(*(run.leaderboard.drop(columns="seconds") for run in (real, other)), check_exact=True)
    early = real.holdout.origin <= cut
    assert early.sum() == 64 * 6 * 5
    pd.testing.assert_frame_equal(
        *(run.holdout[early].drop(columns="actual") for run in (real, other)), check_exact=True
    )
    # The change does reach a site that was not changed itself, through its neighbours.
    later = ~early & (real.holdout.site == "a")
    assert (real.holdout.forecast != other.holdout.forecast)[later].mean() > 0.5


@pytest.mark.parametrize("run", ["joint", "from_weather"])
def test_when_a_neighbour_is_missing_then_there_is_a_warning_and_a_sound_forecast(run, sites, request):
    run = request.getfixturevalue(run)
    without = sites[sites.site != "b"]
    with pytest.warns(DataWarning) as caught:
        table = run.model.predict(without, sites.time[900])
    said = " ".join(str(each.message) for each in caught)
    assert "weather of the neighbour 'b' is missing" in said
    assert "total is left out" in said
    assert set(table.site) == {"a", "c", "d"}
    with warnings.catch_warnings(action="ignore"):
        table = run.model.backtest(without, sites.time[800])
    assert rmse(table[table.site == "a"]) < 1.2 * rmse(run.holdout[run.holdout.site == "a"])


def test_from_the_weather_alone_no_measurement_is_needed_or_read(from_weather, sites):
    origin, model = sites.time[900], from_weather.model
    expected = model.predict(sites, origin, quantiles=LEVELS)
    near = sites[(sites.time > sites.time[885]) & (sites.time <= sites.time[906])]
    for frame in (near.drop(columns="power"), near.assign(power=np.nan), sites.assign(power=sites.power * 7)):
        pd.testing.assert_frame_equal(model.predict(frame, origin, quantiles=LEVELS), expected)
    assert set(model.predict(near.drop(columns="power")).origin) == {origin}


def test_quantiles_never_cross_stay_in_bounds_and_sit_on_zero_in_a_calm(from_weather, sites):
    calm = sites.assign(nwp=2.0 + sites.index % 2 / 100)  # one value throughout would be a frozen feed
    for frame in (sites, calm, sites.assign(nwp=40.0)):
        table = from_weather.model.predict(frame, sites.time[900], quantiles=LEVELS)
        quantiles = table.loc[table.site == "a", "q01":"q99"]
        assert quantiles.shape == (6, 99)
        assert (np.diff(quantiles) >= 0).all()
        assert 0 <= quantiles.min(axis=None) <= quantiles.max(axis=None) <= 1900 * 1.15
        assert (quantiles.q50 == 0).all() or frame is not calm
    reliability = from_weather.summary["holdout"]["reliability"]
    np.testing.assert_allclose(reliability["observed"], reliability["levels"], atol=0.12)


def test_with_pinball_trials_are_scored_on_their_quantiles(from_weather):
    validation, best = from_weather.summary["validation"], from_weather.leaderboard.score.min()
    assert validation["metric"] == "pinball"
    assert from_weather.summary["ensemble"]["score"] <= best < 0.6 * validation["persistence"]
    assert from_weather.summary["holdout"]["tests"]["power_curve"]["skill"] > 10


def test_a_new_site_is_forecast_from_two_weeks_or_from_its_weather_and_capacity(joint):
    frame = fleet_of(sizes=SIZES | {"new": 5.0})
    new, start = frame.site == "new", frame.time[800]
    fortnight = frame[~new | (frame.time > start - pd.Timedelta(days=14))]
    with pytest.warns(DataWarning, match="'new' is new.*measurements"):
        table = joint.model.backtest(fortnight, start)
    own, known = table[table.site == "new"], table[table.site == "a"]
    assert rmse(own) / 5 < 1.3 * rmse(known)
    assert own.actual.between(own.q05, own.q95).mean() > 0.75
    unmeasured, errors = frame.assign(power=frame.power.where(~new)), []
    for origin in frame.time[800:990:12]:
        with pytest.warns(DataWarning, match="'new' is new.*its weather"):
            table = joint.model.predict(unmeasured, origin, capacity={"new": 9500})
        errors += [*(table.forecast[table.site == "new"] - frame[new].set_index("time").power).dropna()]
    assert np.sqrt(np.square(errors).mean()) < 0.6 * frame.power[new].std()
    with pytest.warns(DataWarning, match="'new' is left out.*--capacity"):
        assert "new" not in set(joint.model.predict(unmeasured, start).site)


def test_what_a_new_site_measures_later_moves_none_of_its_forecasts(joint):
    frame = fleet_of(sizes=SIZES | {"new": 5.0})
    changed = frame.assign(power=frame.power.where(frame.time <= frame.time[900], 50_000))
    with warnings.catch_warnings(action="ignore"):
        pd.testing.assert_frame_equal(*(joint.model.predict(each, frame.time[900]) for each in (frame, changed)))


def test_when_sites_start_and_end_at_other_times_then_each_takes_the_part_it_can(tmp_path):
    frame = fleet_of(1400, SIZES | {"=young": 1.0, "odd,name": 1.0})
    row = frame.groupby("site").cumcount()
    frame = frame[
        ~(
            (frame.site == "b") & (row < 300)
            | (frame.site == "c") & (row > 1000)
            | (frame.site == "=young") & (row < 1050)
        )
    ]
    run = inline_search(frame, tmp_path, **OPTIONS, trials=6, total=True)
    assert set(run.leaderboard.status) <= {"complete", "pruned"}
    assert set(run.holdout.site) == {"a", "b", "d", "odd,name", "total"}
    reasons = {row["site"]: row["reason"] for row in run.summary["sites"]}
    assert "new site" in reasons["=young"]
    assert "no measurement in the holdout" in reasons["c"]
    assert "'=young" in (run.path / "fleet.csv").read_text()
    with pytest.warns(DataWarning) as caught:
        table = run.model.predict(frame, frame.time[1390])
    assert set(table.site) == {"a", "b", "d", "odd,name", "=young", "total"}
    assert any("'c' is left out" in str(each.message) for each in caught)


def test_decomposition_and_a_corrector_can_be_pooled(sites, tmp_path):
    space = write_space(
        tmp_path,
        method="vmd",
        window=64,
        structure=["direct", "per_component"],
        corrector=["none", "ridge"],
        pooled=True,
    )
    run = inline_search(sites, tmp_path / "run", **OPTIONS | {"space": space, "trials": 4})
    assert list(run.leaderboard.status) == ["complete"] * 4
    assert run.leaderboard.pipeline.str.contains("vmd.*all sites").all()
    assert run.leaderboard.score.max() < 0.8 * run.summary["validation"]["persistence"]


def test_a_joint_run_can_be_resumed_exported_refitted_backtested_and_reported(joint, sites, tmp_path):
    folder, file, small = shutil.copytree(joint.path, tmp_path / "run"), tmp_path / "sites.csv", tmp_path / "small.pkl"
    sites.to_csv(file, index=False)
    code, result, _ = wpf("search", file, "--resume", "--out", folder, "--trials", 8)
    assert (code, len(pd.read_csv(folder / "leaderboard.csv"))) == (0, 8)
    assert "Holdout of each site" in result
    assert wpf("export", folder, "--trial", 0, "--out", tmp_path / "one.pkl")[0] == 0
    assert wpf("export", folder, "--max-members", 2, "--out", small)[0] == 0
    assert wpf("refit", small, file, "--out", tmp_path / "refit.pkl")[0] == 0
    code, result, _ = wpf("backtest", small, file, "--json", "--out", tmp_path / "backtest.csv")
    assert json.loads(result)["sites"]["total"]["unseen"]["metrics"]["winner"]["skill"] > 30
    origin = sites.time[990].isoformat()
    code, result, _ = wpf("forecast", tmp_path / "refit.pkl", file, "--origin", origin, "--plot", tmp_path / "plot.png")
    assert (code, len(result.splitlines())) == (0, 1 + 5 * 6)
    code, result, _ = wpf("forecast", small, file, "--origin", origin, "--select", "b")
    assert (code, len(result.splitlines())) == (0, 1 + 6)
    assert wpf("report", folder)[0] == 0
    page = (folder / "report.html").read_text()
    assert all(part in page for part in ("All sites against site by site", "chart-reliability", "chart-curves"))


def test_a_refit_on_the_same_data_gives_the_same_model(joint, sites):
    refitted = copy.copy(joint.model).fit(sites.assign(power=sites.power.where(sites.time < sites.time[800])))
    pd.testing.assert_frame_equal(*(each.predict(sites, sites.time[900]) for each in (refitted, joint.model)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"id": None}, "`joint=` searches all the sites"),
        ({"joint": False, "total": True}, "`total=` needs `joint=`"),
        ({"weather_only": True, "known": None}, "name it with `known=` or `weather=`"),
        ({"weather_only": True, "space": "su2023"}, "family: weather"),
    ],
)
def test_when_options_do_not_go_together_then_the_error_says_why(sites, tmp_path, options, message):
    with pytest.raises((SettingError, DataError), match=message):
        inline_search(sites, tmp_path, **OPTIONS | options)
