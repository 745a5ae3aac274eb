import numpy as np
import pandas as pd
import pytest

from tests.wpf_models.data.making import says, stored, table, times
from wpf_models.data import ReadOptions, read, read_sites
from wpf_models.errors import DataError

NAN = np.nan
POWER = ReadOptions(target="power")


def with_column(name, cells):
    index = times("2024-01-01", len(cells))
    return table(index, time=index).assign(**{name: cells})


@pytest.mark.parametrize(
    "points",
    [
        "N,ENE,E,SE,SW,WNW,CALM",
        "north,East-Northeast,East,south east,Southwest,west-northwest,Variable",
        "N,ONO,O,SO,SW,WNW,Windstille",
        "N,ENE,E,SE,SO,ONO,calme",
        "N,ONO,O,ZO,ZW,WNW,VAR",
        "北,東北東,東,南東,南西,西北西,静穏",
        "北风,东东北,东风,东南风,西南,西西北,静风",
    ],
)
def test_when_directions_are_compass_points_then_they_are_degrees(points):
    reading = read(with_column("vane", points.split(",")), POWER, ["vane"])
    np.testing.assert_array_equal(reading.frame.vane, [0, 67.5, 90, 135, 225, 292.5, NAN])
    assert reading.directions == ("vane",)


def test_when_a_stray_word_lies_among_compass_points_then_only_it_is_missing():
    reading = read(with_column("wind_dir", ["NE", "NE", "iced"]), POWER, ["wind_dir"])
    np.testing.assert_array_equal(reading.frame.wind_dir, [45, 45, NAN])


def test_when_later_compass_points_are_few_then_they_keep_their_language():
    first = read(with_column("vane", ["N", "NO", "O", "SW", "W"]))
    assert list(read(with_column("vane", ["NO", "NO"]), POWER, ["vane"], like=stored(first)).frame.vane) == [45, 45]


def test_when_a_covariate_holds_words_then_each_has_a_column_in_service_too():
    first = read(with_column("state", ["Run", "None", "", "run ", "Fault"])[::-1], POWER, ["state"])
    columns = first.expand(["state"])
    assert columns == ("state=Run", "state=None", "state=Fault")
    np.testing.assert_array_equal(first.frame[list(columns)], [[1, 0, 0], [0, 1, 0], [NAN] * 3, [1, 0, 0], [0, 0, 1]])
    later = read(with_column("State", ["fault", "Iced"]), POWER, columns, like=stored(first))
    np.testing.assert_array_equal(later.frame[list(columns)], [[0, 0, 1], [0, 0, 0]])
    assert says(later, "other words in 1 row")
    pd.testing.assert_frame_equal(read(first.frame, POWER, columns, like=stored(first)).frame, first.frame)


def test_when_sites_have_different_words_then_they_share_the_columns():
    frame = pd.concat([with_column("state", [site, "Run"]).assign(site=site) for site in ("Iced", "Fault")])
    one, other = read_sites(frame, ReadOptions(target="power", id="site"), ["state"]).values()
    assert list(one.frame) == list(other.frame) == ["power", "state=Iced", "state=Fault", "state=Run"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [(["1 kW", "2 MW", "3 kW"], "does not hold numbers"), ([f"remark {at}" for at in range(40)], "too many")],
)
def test_when_words_are_no_categories_then_they_are_refused(cells, message):
    with pytest.raises(DataError, match=message):
        read(with_column("x", cells), POWER, ["x"])


def test_when_words_are_the_target_or_replace_a_models_numbers_then_they_are_refused():
    words, like = with_column("x", ["Run", "Stop"]), stored(read(with_column("x", [1, 2]), POWER))
    for attempt in (lambda: read(words, ReadOptions(target="x")), lambda: read(words, POWER, ["x"], like=like)):
        with pytest.raises(DataError, match="does not hold numbers"):
            attempt()


def test_when_a_sentinel_shows_only_by_repeating_then_it_is_missing_from_the_third_on():
    reading = read(with_column("power", [2000, -5, 1500, -99, -99, -99, -99, 800, -99]))
    np.testing.assert_array_equal(reading.frame.power, [2000, -5, 1500, -99, -99, NAN, NAN, 800, NAN])
    assert says(reading, "Kept -99 in 'power' as data (2 values)")
    later = read(with_column("power", [700, -99]), like=stored(reading))
    np.testing.assert_array_equal(later.frame.power, [700, NAN])


@pytest.mark.parametrize(
    ("name", "cells", "expected"),
    [
        ("speed", [99, 0, 99, 7], [NAN, 0, NAN, 7]),
        ("wind_dir", [99, 999, 20, 99], [99, NAN, 20, 99]),
        ("pressure", [999, 1001, 9999, 999], [999, 1001, NAN, 999]),
        ("x", [-999, 9999, 400, 999], [NAN, NAN, 400, 999]),
    ],
)
def test_when_a_code_comes_before_any_range_then_the_name_decides(name, cells, expected):
    np.testing.assert_array_equal(read(with_column(name, cells), POWER).frame[name], expected)


@pytest.mark.parametrize("seed", range(12))
def test_when_the_rows_after_a_cut_are_removed_or_changed_then_those_before_read_the_same(seed):
    random = np.random.default_rng(seed)
    names = ["power", "speed", "wind_dir", "capacity", "pressure"]
    values = random.uniform(-0.02, 1, (260, 5)) * random.choice([1, 25, 360, 900, 2000, 20_000], 5)
    for row in random.integers(0, 260, 40):
        values[row : row + random.integers(1, 5), random.integers(5)] = random.choice([99, -99, 999, -999, 9999, 99.9])
    values[0, 0] = 0.5
    frame = pd.DataFrame(values, index=times("2024-01-01", 260), columns=names)
    whole = read(frame, POWER).frame
    for cut in (2, *random.integers(3, 260, 8)):
        changed = pd.concat([frame[:cut], frame[cut:] * 40])
        for other in (frame[:cut], changed):
            pd.testing.assert_frame_equal(read(other, POWER).frame[:cut], whole[:cut])


def test_when_a_stray_number_follows_flags_then_they_stay_flags():
    assert list(read(with_column("stop", ["yes", "no", "no", "2"]), POWER).frame.stop) == [1, 0, 0, 2]
