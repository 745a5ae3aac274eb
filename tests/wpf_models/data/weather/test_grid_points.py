"""The grid points around a site, and the quantiles over an ensemble's members."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from tests.support import inline_search, said_by, windy, write_space
from tests.worlds import power_of, wander
from tests.wpf_models.data.weather.grib_files import ISSUE, messages
from wpf_models.data import read_weather
from wpf_models.data.weather.gridded import grids
from wpf_models.errors import DataError, SettingError

AXES = {"latitude": 52 + 0.25 * np.arange(5), "longitude": 4 + 0.25 * np.arange(5)}
TIMES = {"time": pd.date_range("2024-01-01", periods=2, freq="12h", unit="ns"), "step": pd.to_timedelta([0, 3], "h")}
SITE = "52.51,4.52"


def saved(path, axes, **variables):
    shape = [len(axis) for axis in axes.values()]
    xr.Dataset(
        {name: (list(axes), np.broadcast_to(values, shape)) for name, values in variables.items()}, axes
    ).to_netcdf(path)
    return path


def first_row(runs):
    return dict(zip(runs.columns, runs.values[0], strict=True))


def test_the_nearest_points_give_their_speeds_mean_spread_gradient_and_upwind_side(tmp_path):
    path = saved(tmp_path / "runs.nc", TIMES | AXES, u100=8.0 + np.arange(5), v100=0.0, t2m=280.0)  # a west wind
    row = first_row(runs := read_weather(path, location=SITE, grid_points=9))
    assert [row[f"u100_speed@{number}"] for number in range(1, 10)] == [9, 10, 11] * 3
    assert (row["u100_speed_grid_mean"], row["u100_speed_grid_spread"]) == pytest.approx((10, (2 / 3) ** 0.5))
    per_100_km = 100 / (0.25 * 111.2 * np.cos(np.radians(52.5)))
    assert (row["u100_speed_gradient_east"], row["u100_speed_gradient_north"]) == pytest.approx(
        (per_100_km, 0), abs=0.02
    )
    assert row["u100_speed_upwind"] == pytest.approx(9, abs=0.02)
    assert (runs.vectors, sum("t2m" in name for name in runs.columns)) == ((("u100", "v100"),), 1)
    again = read_weather(path, location=SITE, grid_points=9, columns=runs.columns)
    assert again.fingerprint() == runs.fingerprint()
    with pytest.raises(DataError, match="only 25 of the 36 --grid-points"):
        read_weather(path, location=SITE, grid_points=36)


def test_grib_gives_the_points_across_the_prime_meridian(tmp_path):
    fields = [(ISSUE, 3, np.arange(20.0) * size, {"paramId": name}) for name, size in ((228246, 0.6), (228247, 0.8))]
    (tmp_path / "run.grib2").write_bytes(messages(fields))
    row = first_row(read_weather(tmp_path / "run.grib2", location="52.4,-0.4", grid_points=4))
    assert [row[f"u100_speed@{number}"] for number in range(1, 5)] == pytest.approx([11, 12, 6, 7], abs=1e-4)


@pytest.mark.parametrize("kind", ["projected", "curved", "scattered"])
def test_every_kind_of_grid_names_its_own_nearest_points(kind):
    transformer = pyproj.Transformer.from_crs("EPSG:4326", "EPSG:3035", always_xy=True)
    x, y = transformer.transform(4.52, 52.51)
    ys, xs = (centre + 3000 * np.arange(-10, 11) + 400 for centre in (y, x))
    longitudes, latitudes = transformer.transform(*np.meshgrid(xs, ys), direction="INVERSE")
    grid = {
        "projected": lambda: grids.projected(ys, xs, lambda point: transformer.transform(*point[::-1])[::-1], "laea"),
        "curved": lambda: grids.curved(latitudes, longitudes),
        "scattered": lambda: grids.scattered(latitudes.ravel(), longitudes.ravel()),
    }[kind]()
    expected = sorted(zip(latitudes[9:12, 9:12].ravel(), longitudes[9:12, 9:12].ravel(), strict=True))
    np.testing.assert_allclose(sorted(grid.nearest((52.51, 4.52), 9)), expected, atol=1e-6)


def test_an_ensemble_gives_the_quantiles_of_its_members_speeds(tmp_path):
    u = (np.arange(11.0) - 5)[:, None, None]  # their mean is a calm
    path = saved(tmp_path / "runs.nc", TIMES | {"number": np.arange(11)} | AXES, u100=3 * u, v100=4 * u)
    row = first_row(read_weather(path, location=SITE, member_quantiles=True))
    assert [row[f"u100_speed_q{level}"] for level in (10, 50, 90)] == pytest.approx([5, 15, 25])
    assert first_row(read_weather(path, location=SITE, columns=["u100_speed_q90"])) == pytest.approx(
        {"u100_speed_q90": 25}
    )


@pytest.mark.parametrize(("points", "message"), [(9, "`grid_points=` reads a grid"), (1, "2 to 49"), (50, "2 to 49")])
def test_when_there_are_no_such_points_then_the_search_says_so(points, message, tmp_path):
    weather = None if points == 9 else saved(tmp_path / "runs.nc", TIMES | AXES, u100=1.0)
    with pytest.raises(SettingError, match=message):
        inline_search(windy(), tmp_path / "run", target="power", horizon=3, weather=weather, grid_points=points)


@pytest.mark.slow
def test_when_the_model_misplaces_the_wind_then_the_points_around_the_site_mend_that(tmp_path):
    rng, days = np.random.default_rng(0), 80
    field = 7.5 + 2 * wander(rng, 24 * days + 48, 0.95)[:, None, None]
    field = np.abs(field + np.stack([wander(rng, len(field), 0.8) for _ in range(25)], axis=1).reshape(-1, 5, 5))
    farm = windy(24 * days).assign(power=power_of(field[: 24 * days, 1:4, 1].mean(axis=1)))
    times = {"time": farm.time[::24].dt.tz_localize(None).to_numpy(), "step": pd.to_timedelta(np.arange(48), "h")}
    runs = np.stack([field[24 * day :][:48] for day in range(days)])
    path = saved(tmp_path / "runs.nc", times | AXES, u100=runs, v100=0.1 * runs)
    options = {"target": "power", "horizon": 6, "weather": path, "location": SITE, "trials": 1, "no_refit": True}
    options["space"] = write_space(
        tmp_path, family="weather", weather_learner="kelm", weather_inputs={"run_change": True}
    )
    one, nine = (inline_search(farm, tmp_path / str(count), grid_points=count, **options) for count in (None, 9))
    assert (
        nine.summary["holdout"]["metrics"]["winner"]["rmse"] < 0.6 * one.summary["holdout"]["metrics"]["winner"]["rmse"]
    )
    assert "9 grid points)" in " ".join(nine.summary["data"]["notes"])
    forecast = nine.model.predict(farm, farm.time[1800], weather=path).forecast
    np.testing.assert_allclose(forecast, nine.holdout.forecast[nine.holdout.origin == farm.time[1800]], atol=0.05)
    newest = saved(
        tmp_path / "newest.nc", times | {"time": times["time"][75:76]} | AXES, u100=runs[75], v100=0.1 * runs[75]
    )
    assert "Give earlier ones too" in said_by(lambda: nine.model.predict(farm, farm.time[1800], weather=newest))[1]
