"""Several weather providers in one table."""

import numpy as np
import pandas as pd
import pytest

from search.console.printout import printout
from search.evaluation.cross_validation import WorkerData, evaluate
from search.evaluation.scorer import Scorer
from spaces.build import build_config
from tests.support import changed_after, fit_one, inline_search, problem_of, said_by, write_space
from tests.worlds import PROVIDERS, weather_of, with_providers
from wpf_models.data.values.roles import find_vectors
from wpf_models.dataset.providers import find_providers
from wpf_models.errors import SettingError
from wpf_models.forecaster.cache import ComponentCache

FARM = with_providers()
KERNEL = {"name": "kelm", "c": 2, "gamma": 0.15, "landmarks": 200}
WEATHER = {"method": None, "family": "weather", "learners": [KERNEL], "inputs": {"blend": False}}
STACKED = WEATHER | {"inputs": {"by_source": True}}
HISTORY = {"method": None, "learners": [{"name": "ridge", "alpha": 100}], "features": {"wind_components": True}}


def problem(table=FARM, **options):
    return problem_of(table, **{"known": weather_of(table), "horizon": 8} | options)


def validation_rmse(description, table, **options):
    own = problem(table, **options)
    forecast = np.concatenate([fold.forecast for fold in evaluate(WorkerData.of(own, 0), description)])
    return Scorer(own, "rmse").so_far(forecast)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ("NWP1_U NWP1_V NWP1_T NWP10_U NWP10_V", {"NWP1": "NWP1_U NWP1_V NWP1_T", "NWP10": "NWP10_U NWP10_V"}),
        ("u10 v10 u100 v100 t2m", {"file": "u10 v10 u100 v100 t2m"}),
        ("ws_50m ws_100m wind_gust", {"file": "ws_50m ws_100m wind_gust"}),
        (
            "wind_speed_80m_icon_d2 wind_speed_80m_icon wind_direction_80m_icon price",
            {"icon_d2": "wind_speed_80m_icon_d2", "icon": "wind_speed_80m_icon wind_direction_80m_icon"},
        ),
        ("dwd.WindSpeed:100 gfs.WindSpeed:100", {"dwd": "dwd.WindSpeed:100", "gfs": "gfs.WindSpeed:100"}),
        ("ws_p1 ws_p2 ws_p3", {"file": "ws_p1 ws_p2 ws_p3"}),
    ],
)
def test_columns_are_sorted_by_what_their_names_have_besides_wind_height_and_point(columns, expected):
    names = columns.split()
    found = find_providers(names, find_vectors(names), [name for name in names if "direction" in name], "file")
    assert {provider.name: " ".join(provider.columns) for provider in found} == expected


def test_a_speed_finds_its_height_its_point_and_its_direction():
    names = ["ws100_p2", "wd10_p2", "wd100_p2"]
    (wind,) = find_providers(names, (), names[1:], "file")[0].winds
    assert (wind.speed, wind.direction, wind.height, wind.point) == (("ws100_p2",), "wd100_p2", "100 m", "p2")


def test_the_search_says_what_it_took_and_the_option_overrides_it():
    notes = " ".join(problem().notes)
    assert "'ecmwf' (ecmwf_u100, ecmwf_v100; wind at 100 m)" in notes
    assert "Values every 3h are interpolated, as far as each origin may read: 'icon_u100', 'icon_v100'." in notes
    assert problem(sources="none").task.providers == ()
    assert [each.name for each in problem(sources="gfs").task.providers] == ["gfs", "known"]
    with pytest.raises(SettingError, match="no known covariate has the word 'arome'"):
        problem(sources="arome")


@pytest.mark.parametrize("origin", [900, 901, 902])
def test_a_three_hourly_column_is_interpolated_only_up_to_the_horizons_end(origin):
    series = problem().series
    table, index = series.known_at(np.array([origin]), series.task.steps)
    readable = FARM.icon_u100[: origin + 9].interpolate()  # which holds the last value
    np.testing.assert_allclose(table[index[0], series.task.known.index("icon_u100")], readable[origin + 1 :])


def test_a_direction_is_interpolated_the_short_way_round():
    turning = np.where(FARM.index % 2, np.nan, np.where(FARM.index % 4, 10, 350))
    series = problem(FARM.assign(wind_direction=turning), known="wind_direction").series
    table, index = series.known_at(np.array([900]), np.array([1, 3]))
    np.testing.assert_allclose(table[index[0], 0] % 360, 0, atol=1e-9)


@pytest.mark.parametrize("description", [WEATHER, STACKED, HISTORY])
@pytest.mark.parametrize("origin", [900, 901, 902])
def test_when_the_future_changes_then_no_forecast_does(description, origin):
    changed = changed_after(FARM, origin, weather_of(FARM), 8).where(FARM.notna())
    forecasts = []
    for table in (FARM, changed):
        series, origins = problem(table).series, np.arange(origin - 20, origin + 1)
        member = fit_one(build_config(description), series, 850)
        forecasts.append(member.predict(series, origins, ComponentCache(series.filled)))
    np.testing.assert_array_equal(*forecasts)


@pytest.mark.slow
@pytest.mark.parametrize("description", [WEATHER, STACKED, HISTORY])
def test_more_providers_lower_the_error_and_a_useless_one_raises_it_by_under_one_percent(description):
    errors = []
    for seed in range(3):
        table = with_providers(4000, seed, PROVIDERS | {"junk": 0})
        best, useful = weather_of(table)[:2], weather_of(table)[:6]
        choices = best, [*best, "junk_u100", "junk_v100"], useful, weather_of(table)
        errors.append([validation_rmse(description, table, known=known) for known in choices])
    one, one_and_junk, three, three_and_junk = np.mean(errors, axis=0)
    assert three < 0.96 * one
    assert one_and_junk < 1.01 * one
    assert three_and_junk < 1.01 * three


@pytest.mark.slow
@pytest.mark.parametrize("description", [WEATHER, HISTORY])
def test_a_provider_whose_archive_begins_late_helps_too(description):
    table = with_providers(4000)
    late = table.assign(**{name: table[name][1200:] for name in ("ecmwf_u100", "ecmwf_v100")})
    always, since, never = (
        validation_rmse(description, own) for own in (table, late, table.drop(columns=weather_of(table)[:2]))
    )
    assert since < (always + never) / 2


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("providers"), with_providers(3000, errors=PROVIDERS | {"junk": 0})
    space = write_space(
        folder,
        family="weather",
        weather_learner={"kelm": {"landmarks": 200}},
        weather_inputs={"by_source": [False, True]},
    )
    options = {"target": "power", "horizon": 8, "known": weather_of(table), "weather_only": True, "no_refit": True}
    return table, inline_search(table, folder / "run", space=space, trials=2, **options)


@pytest.mark.slow
def test_the_report_and_the_terminal_say_what_each_source_adds(run):
    gains = {row["source"]: row for row in run[1].summary["holdout"]["sources"]}
    assert gains["ecmwf"]["verdict"] == "better"
    assert gains["ecmwf"]["skill"] > gains["gfs"]["skill"] > gains["junk"]["skill"] == pytest.approx(0, abs=0.2)
    assert "What each weather source adds" in printout(run[1])
    assert f"{gains['ecmwf']['skill']:.1f}%" in (run[1].path / "report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("origin", [2700, 2701, 2702])
def test_a_three_hourly_provider_raises_no_warning_wherever_the_file_ends(run, origin):
    table, model = run[0], run[1].model
    forecast, said = said_by(lambda: model.predict(table[: origin + 9], table.time[origin]))
    assert said == ""
    pd.testing.assert_frame_equal(forecast, model.predict(table, table.time[origin]))


@pytest.mark.slow
def test_when_the_best_provider_stops_then_the_others_stand_in_with_a_warning(run):
    table, model = run[0], run[1].model
    late = table.assign(**{name: table[name][:2400] for name in ("ecmwf_u100", "ecmwf_v100")})
    forecast, said = said_by(lambda: model.predict(late, table.time[2700], fallback=True))
    assert "The weather source 'ecmwf' has no value at 8 of the horizon's times" in said
    assert set(forecast.source) == {"full"}

    def rmse(data):
        scored, _ = said_by(lambda: model.backtest(data, table.time[2450]))
        return np.sqrt(np.square(scored.forecast - scored.actual).mean())

    never_had = validation_rmse(WEATHER, table, known=weather_of(table)[2:6], holdout=0.01, fold_size=135)
    assert rmse(table) < rmse(late) < 1.1 * never_had


@pytest.mark.slow
def test_a_fleet_with_a_three_hourly_provider_raises_no_warning_at_the_files_end(tmp_path):
    table = pd.concat([with_providers(900, seed).assign(site=f"s{seed}") for seed in range(2)])
    options = {"target": "power", "horizon": 6, "known": weather_of(table), "id": "site", "joint": True, "total": True}
    model = inline_search(table, tmp_path, space="quick", trials=2, weather_only=True, **options).model
    forecast, said = said_by(lambda: model.predict(table, FARM.time[893]))
    assert (said, set(forecast.site)) == ("", {"s0", "s1", "total"})
