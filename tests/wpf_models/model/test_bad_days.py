"""Bad inputs in service: each gives a sound forecast with a warning that names it, or a refusal."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from tests.support import fleet_of, inline_search, runs_of, said_by, windy
from wpf_models import DataError, DataWarning, SettingError

pytestmark = pytest.mark.slow
TRAINED, SIZE = 2400, 2000
OPTIONS = {"target": "power", "space": "quick", "trials": 3}
FARM = windy(6000).assign(power=lambda table: table.power.clip(0, SIZE))
RUNS = runs_of(FARM, every=12, hours=24).assign(temp=lambda table: 280 + 5 * np.sin(table.index / 7.0))
MEASURED = FARM.drop(columns="nwp")
NOW = int(FARM.power[2600:3000].rolling(80).mean().idxmax()) // 12 * 12  # after three windy days, at a run's issue


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bad-days")
    return inline_search(MEASURED[:TRAINED], folder, horizon=12, past="wind", weather=RUNS, **OPTIONS).model


@pytest.fixture
def model(searched):
    return copy.deepcopy(searched)


def issued(row, runs=RUNS):
    return runs[runs.issue_time <= FARM.time[row]].copy()


def spoilt(column, change, rows, until=NOW):
    frame = MEASURED[: until + 1].copy()
    frame.loc[until + 1 - rows :, column] = change(frame[column][-rows:])
    return frame


def forecast(model, frame=None, weather=None, row=NOW):
    frame, weather = MEASURED[: row + 1] if frame is None else frame, issued(row) if weather is None else weather
    return said_by(lambda: model.predict(frame, FARM.time[row], weather=weather, fallback=True))


def apart(first, second):
    return np.abs(first.forecast.to_numpy() - second.forecast.to_numpy()).mean() / SIZE


def test_clean_days_raise_no_alarm(model):
    table, said = said_by(lambda: model.backtest(MEASURED, FARM.time[TRAINED], weather=RUNS))
    assert (said, table.origin.nunique()) == ("", len(FARM) - TRAINED)


@pytest.mark.parametrize(
    ("column", "change", "rows", "source"),
    [
        ("power", lambda power: 1_234_567, 1, "earlier_origin"),
        ("power", lambda power: 99999, 1, "earlier_origin"),
        ("power", lambda power: -9000, 2, "earlier_origin"),
        ("power", lambda power: power * 1000, 72, "weather_only"),
        ("power", lambda power: power / 1000, 72, "weather_only"),
        ("power", lambda power: 246.0, 18, "weather_only"),
        ("power", lambda power: 246.0, 7, "earlier_origin"),
        ("wind", lambda wind: wind * 3.6, 72, "no_past_covariates"),
        ("wind", lambda wind: 0, 30, "no_past_covariates"),
        ("wind", lambda wind: 3.3, 12, "no_past_covariates"),
    ],
)
def test_a_doubted_measurement_is_named_and_counts_as_missing(model, column, change, rows, source):
    table, said = forecast(model, spoilt(column, change, rows))
    assert f"{column!r}" in said
    assert FARM.time[NOW].isoformat() in said
    assert table.source.iloc[0] == source
    if column == "power":
        blank, _ = forecast(model, spoilt(column, lambda values: np.nan, rows))
        pd.testing.assert_frame_equal(table, blank)
    assert apart(table, forecast(model)[0]) < 0.15
    with pytest.warns(DataWarning) as caught:
        assert model.predict(spoilt(column, change, rows), weather=issued(NOW)).forecast.max() < 1.2 * SIZE
    assert any("counts as missing" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    "change", [lambda wind: wind * 3.6, lambda wind: wind * 0, lambda wind: np.nan, lambda wind: 999.9]
)
def test_a_doubted_weather_run_is_named_and_the_run_before_it_serves(model, change):
    weather = issued(NOW)
    newest = weather.issue_time == FARM.time[NOW]
    weather.loc[newest, "ws"] = change(weather.ws[newest])
    table, said = forecast(model, weather=weather)
    assert "'ws'" in said
    assert f"weather run of {FARM.time[NOW].isoformat()}" in said
    assert apart(table, forecast(model, weather=weather[~newest])[0]) < 0.01


def test_without_its_wind_a_run_covers_nothing_but_it_can_do_without_a_lesser_column(model):
    table, said = forecast(
        model, weather=issued(NOW).assign(ws=lambda runs: runs.ws.where(runs.issue_time < FARM.time[NOW - 48]))
    )
    assert (set(table.source), "'ws' is blank" in said) == ({"no_weather"}, True)
    table, said = forecast(model, weather=issued(NOW).assign(temp=lambda runs: runs.temp - 273.15))
    assert (set(table.source), "'temp'" in said) == ({"full"}, True)
    assert apart(table, forecast(model)[0]) < 0.03


@pytest.mark.parametrize("absent", [False, True])
def test_one_missing_hour_in_the_runs_is_bridged(model, absent):
    weather = issued(NOW).assign(ws=RUNS.ws.where(RUNS.valid_time != FARM.time[NOW + 5]))
    table, said = forecast(model, weather=weather.dropna() if absent else weather)
    assert (set(table.source), said) == ({"full"}, "")
    assert apart(table, forecast(model)[0]) < 0.02


def test_a_vector_is_doubted_when_one_of_its_parts_is_all_zero(tmp_path):
    turn = np.cumsum(np.random.default_rng(0).normal(0, 0.2, len(FARM)))
    frame = FARM.assign(u100=FARM.nwp * np.sin(turn), v100=FARM.nwp * np.cos(turn))[:1500]
    model = inline_search(frame, tmp_path, horizon=3, known="u100,v100", **OPTIONS).model
    dead = frame.assign(u100=frame.u100.where(frame.index < 1390, 0))
    table, said = said_by(lambda: model.predict(dead, frame.time[1400], fallback=True))
    assert (set(table.source), "'u100' is exactly zero" in said) == ({"history_only"}, True)


def test_weather_that_ends_early_still_serves_the_leads_that_it_covers(model):
    weather = issued(NOW)
    table, said = forecast(model, weather=weather[weather.valid_time <= FARM.time[NOW + 9]])
    assert list(table.source) == ["full"] * 9 + ["no_weather"] * 3
    assert "at 3 of its 12 leads" in said
    assert apart(table[:6], forecast(model)[0][:6]) < 0.02


def test_a_row_dated_ahead_does_not_move_the_origin_unless_the_user_names_it(model):
    stray = MEASURED[NOW : NOW + 1].assign(time=FARM.time[NOW + 720])
    frame = pd.concat([MEASURED[: NOW + 1], stray])
    for fallback in (False, True):
        table, said = said_by(lambda fallback=fallback: model.predict(frame, weather=issued(NOW), fallback=fallback))
        assert (table.attrs["origin"], FARM.time[NOW + 720].isoformat() in said) == (FARM.time[NOW], True)
    assert "far ahead" not in forecast(model, frame, row=NOW + 720)[1]


def test_nothing_doubted_is_trained_on(model):
    dirty, blank = MEASURED[:NOW].copy(), MEASURED[:NOW].copy()
    dirty.loc[[700, 1500], "power"], dirty.loc[2000:2023, "power"] = (1e6, -5e4), 555.5
    blank.loc[[700, 1500, *range(2000, 2024)], "power"] = np.nan
    dirty = pd.concat([dirty, dirty[-1:].assign(time=FARM.time[5000])])
    refitted, said = said_by(lambda: copy.deepcopy(model).fit(dirty, weather=issued(NOW)))
    assert all(words in said for words in ("possible range", "frozen at 555.5", "far ahead"))
    assert refitted.info["trained_until"] == FARM.time[NOW - 1].isoformat()
    assert apart(forecast(refitted)[0], forecast(model.fit(blank, weather=issued(NOW)))[0]) < 0.005


def test_a_refit_warns_of_too_little_history_and_refuses_another_unit(model):
    before = pickle.dumps(model)
    for frame, weather in ((MEASURED.assign(power=FARM.power * 1000), RUNS), (MEASURED, RUNS.assign(ws=RUNS.ws * 36))):
        with warnings.catch_warnings(action="ignore"), pytest.raises(DataError, match="another unit"):
            model.fit(frame[:NOW], weather=weather)
    assert pickle.dumps(model) == before
    assert (
        "only 1"
        in said_by(lambda: copy.copy(model).fit(MEASURED[:NOW], weather=RUNS[RUNS.issue_time > FARM.time[NOW - 400]]))[
            1
        ]
    )
    with pytest.warns(DataWarning, match="has 500 measured steps of 'power', and the model was trained on 2,400"):
        model.fit(MEASURED[NOW - 500 : NOW], weather=RUNS)


@pytest.mark.parametrize("change", [lambda power: 2**31 - 1, lambda power: 246.0, lambda power: power / 1000])
def test_an_update_learns_nothing_from_a_fault_not_even_from_its_onset(model, change):
    dirty, blank = (
        pd.concat([spoilt("power", each, 20), MEASURED[NOW + 1 : NOW + 60]]) for each in (change, lambda power: np.nan)
    )
    models, said = [model.update(MEASURED[: NOW - 19], RUNS), copy.deepcopy(model)], ""
    for row in range(NOW - 19, NOW + 60, 2):
        said += said_by(lambda row=row: models[0].update(dirty[row : row + 2]))[1]
    said_by(lambda: models[1].update(blank))
    assert "'power'" in said
    assert apart(*(forecast(each, row=NOW + 400)[0] for each in models)) < 0.002


def test_an_update_holds_back_a_row_from_next_month_but_follows_a_feed_that_resumes(model):
    clean = copy.deepcopy(model).update(MEASURED[:NOW], RUNS)
    with pytest.warns(DataWarning, match="held back"):
        model.update(pd.concat([MEASURED[: NOW - 99], MEASURED[:1].assign(time=FARM.time[NOW + 720])]), RUNS)
    model.update(MEASURED[NOW - 99 : NOW], RUNS)
    pd.testing.assert_frame_equal(forecast(model)[0], forecast(clean)[0])
    until = []
    for row in range(NOW + 200, NOW + 205):
        until.append(said_by(lambda row=row: model.update(MEASURED[row : row + 1]))[0].info["updated_until"])
    assert until == [FARM.time[row].isoformat() for row in (NOW - 1, NOW - 1, NOW - 1, NOW + 203, NOW + 204)]


def test_a_confirmed_growth_is_followed_in_forecasts_updates_and_refits(model):
    since = FARM.time[NOW - 50]
    grown = MEASURED.assign(power=FARM.power.where(FARM.time < since, 3 * FARM.power))
    assert "another unit" in forecast(model, grown[: NOW + 1])[1]
    unchanged = copy.deepcopy(model).update(MEASURED[:NOW], RUNS)
    said_by(lambda: model.update(grown[: NOW - 10], RUNS))
    model.confirm("power", since, factor=2).confirm("power", since, factor=3).update(grown[:NOW], RUNS)
    for tolerance in (1e-5, 3e-3):  # a refit draws other training rows once the capacity has changed
        table, said = forecast(pickle.loads(pickle.dumps(model)), grown[: NOW + 1])
        assert said == ""
        assert apart(table.assign(forecast=table.forecast / 3), forecast(unchanged)[0]) < tolerance
        model.fit(grown[:NOW], weather=RUNS), unchanged.fit(MEASURED[:NOW], weather=RUNS)


def test_a_confirmed_unit_of_the_weather_is_converted_also_in_what_the_model_remembers(model):
    since = FARM.time[NOW - 48]
    runs = RUNS.assign(ws=RUNS.ws.where(RUNS.issue_time < since, 3.6 * RUNS.ws))
    unchanged = copy.deepcopy(model).fit(MEASURED[:NOW], weather=RUNS).update(MEASURED[: NOW + 40], RUNS)
    model.confirm("ws", since, factor=3.6).fit(MEASURED[:NOW], weather=runs)
    model.update(MEASURED[: NOW + 40], runs[runs.issue_time >= FARM.time[NOW]])
    table, said = forecast(model, weather=issued(NOW + 39, runs), row=NOW + 39)
    assert said == ""
    assert apart(table, forecast(unchanged, row=NOW + 39)[0]) < 1e-3


def test_values_that_are_confirmed_as_they_stand_are_believed_until_the_next_refit(model):
    held = spoilt("power", lambda power: 800.0, 18)
    table, said = forecast(model.confirm("power", FARM.time[NOW - 17]), held)
    assert (set(table.source), said) == ({"full"}, "")
    model.fit(held, weather=RUNS)
    assert "frozen" in forecast(model, spoilt("power", lambda power: 800.0, 18, NOW + 99), row=NOW + 99)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"column": "powr"}, "Did you mean 'power'"),
        ({"since": "soon"}, "not one clear time"),
        ({"until": "2020-01-01"}, "lies before"),
        ({"factor": 0}, "positive number"),
        ({"site": "north"}, "Unknown site"),
    ],
)
def test_a_wrong_confirmation_is_refused(model, arguments, message):
    with pytest.raises(SettingError, match=message):
        model.confirm(**{"column": "power", "since": "2021-05-01"} | arguments)


def test_a_search_names_doubted_values_and_neither_trains_on_them_nor_scores_them(tmp_path):
    dirty, rows = FARM[:1500].copy(), [300, 1300, *range(1400, 1420)]
    dirty.loc[rows, "power"] = [123456, 123456, *[444.0] * 20]
    with pytest.warns(DataWarning, match="'power' (lies outside|is frozen)"):
        run = inline_search(dirty, tmp_path / "dirty", horizon=3, known="nwp", no_refit=True, **OPTIONS)
    clean = inline_search(FARM[:1500], tmp_path / "clean", horizon=3, known="nwp", **OPTIONS)
    assert run.holdout.actual[run.holdout.time.isin(FARM.time[rows])].isna().all()
    assert list(run.holdout.origin) == list(clean.holdout.origin)
    assert set(run.summary["holdout"]["fell_back"]) == {"earlier_origin", "weather_only"}
    assert (
        run.summary["holdout"]["metrics"]["winner"]["rmse"]
        < 1.05 * clean.summary["holdout"]["metrics"]["winner"]["rmse"]
    )


def test_in_a_fleet_the_warning_names_the_site_and_a_neighbours_spike_does_not_spread(tmp_path):
    sites = fleet_of(900, {"a": 1, "b": 3, "c": 2})
    model = inline_search(sites, tmp_path, id="site", horizon=3, known="nwp", joint=True, total=True, **OPTIONS).model
    origin = sites.time[850]
    spiked = sites.assign(power=sites.power.mask((sites.site == "b") & (sites.time == origin), 1234567))
    table, said = said_by(lambda: model.predict(spiked, origin, fallback=True))
    assert "Site 'b': 'power' lies outside" in said
    assert table.groupby("site").source.first().to_dict() == {
        "a": "full",
        "b": "earlier_origin",
        "c": "full",
        "total": "mixed",
    }
    assert apart(table[table.site == "a"], model.predict(sites, origin).query("site == 'a'")) < 0.03
    grown = sites.assign(power=sites.power.mask(sites.site == "b", sites.power * 5))
    confirmed = copy.copy(model).confirm("power", sites.time[0], factor=5, site="b")
    table, said = said_by(lambda: confirmed.predict(grown, origin))
    assert said == ""
    for site, factor in {"a": 1, "b": 5, "c": 1}.items():
        before = model.sites[site].predict(sites, origin).forecast
        np.testing.assert_allclose(confirmed.sites[site].predict(grown, origin).forecast, factor * before, rtol=1e-4)
    # The larger site weighs more in the total, so reconciliation moves all a little otherwise.
    before = model.predict(sites, origin)
    np.testing.assert_allclose(table.forecast[:9], before.forecast[:9] * np.repeat([1, 5, 1], 3), rtol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_months_of_service_with_faults_stay_in_range_and_recover(model, seed):
    rng, frame, runs = np.random.default_rng(seed), MEASURED.copy(), RUNS.copy()
    changes = [
        (1, lambda x: 1e9),
        (3, lambda x: -5e4),
        (60, lambda x: x * 1000),
        (60, lambda x: x / 1000),
        (30, lambda x: x.iloc[0] + 0.5),
    ]
    changes += [(30, lambda x: np.nan)]
    last_fault, end, strays = TRAINED + 70 * 24, TRAINED + 105 * 24, rng.integers(TRAINED, TRAINED + 70 * 24, 3)
    for column in ("power", "power", "wind"):
        for length, change in changes:
            first = rng.integers(TRAINED, last_fault - length)
            frame.loc[first : first + length - 1, column] = change(MEASURED[column][first : first + length])
    for factor in (3.6, 3.6, 0, np.nan, 100):
        first = rng.integers(TRAINED, last_fault - 48)
        runs.loc[runs.issue_time.between(FARM.time[first], FARM.time[first + 36]), "ws"] *= factor

    def served(model, frame, runs, strays):
        errors = []
        for row in range(TRAINED + 17, end, 17):
            weather, rows = issued(row, runs)[-25 * 40 :], frame[row - 30 : row + 1]
            if any(row - 17 < each <= row for each in strays):
                rows = pd.concat([rows, rows[-1:].assign(time=FARM.time[row + 900])])
            said_by(lambda rows=rows, weather=weather: model.update(rows, weather))
            if row == TRAINED + 17 * 60:
                said_by(lambda row=row: model.fit(frame[: row + 1], weather=issued(row, runs)))
            table, _ = forecast(model, frame[row - 400 : row + 1], weather, row)
            assert (
                -0.05 * SIZE <= table.loc[:, :"q95"].min(axis=None) <= table.loc[:, :"q95"].max(axis=None) <= 1.2 * SIZE
            )
            if row > last_fault + 14 * 24:
                errors.append(table.forecast.to_numpy() - FARM.power[row + 1 : row + 13].to_numpy())
        return np.sqrt(np.mean(np.square(errors)))

    assert served(copy.deepcopy(model), frame, runs, strays) == pytest.approx(
        served(model, MEASURED, RUNS, ()), rel=0.02
    )


def test_when_a_site_was_frozen_in_its_training_data_then_a_joint_search_still_draws_its_power_curve(tmp_path):
    sites = fleet_of(900, {"a": 1, "b": 3})
    frozen = (sites.site == "b") & sites.time.between(sites.time[200], sites.time[260])
    sites = sites.assign(power=sites.power.mask(frozen, 2345.6))
    with pytest.warns(DataWarning, match="frozen"):
        run = inline_search(sites, tmp_path, id="site", horizon=3, known="nwp", joint=True, **OPTIONS)
    heights = run.summary["joint"]["sites"]["b"]["power_curve"]["heights"]
    assert heights[0] < 500 < 4000 < heights[-1]
    assert (run.path / "report.html").exists()
