import numpy as np
import pandas as pd
import pytest

import search
from search.report import write_report
from search.report.series import read_holdout
from tests.support import fleet_of, inline_search
from wpf_models.data.writing import write_csv, write_long_csv

QUANTILES = ["q05", *(f"q{percent}" for percent in range(10, 100, 10)), "q95"]


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "summary.json").write_text('{"format": 1}')
    return tmp_path


def holdout_of(sites, rows, zone="UTC"):
    origins = pd.date_range("2021-01-01", periods=rows, freq="10min", tz=zone, unit="us")
    table = pd.DataFrame({"origin": origins, "lead": 1, "time": origins + pd.Timedelta("10min").as_unit("us")})
    table = table.assign(**dict.fromkeys(["actual", "forecast", *QUANTILES], np.arange(rows, dtype=float)))
    return pd.concat([table.assign(site=site) for site in sites], ignore_index=True)[["site", *table]]


def test_when_values_are_whole_and_have_gaps_then_a_joint_search_ends_with_its_report(tmp_path):
    frame = fleet_of(500, {"007": 1.0, "010": 2.0})
    frame["power"] = frame["power"].round().mask(frame.index % 500 == 450)
    run = inline_search(frame, tmp_path, id="site", joint=True, target="power", horizon=2, trials=1, space="quick")
    assert "Forecasts against what happened: 010" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert run.holdout["actual"].isna().any()

    before = (tmp_path / "report.html").read_bytes()
    write_long_csv(tmp_path / "holdout.csv", [run.holdout.assign(source="model", remark="later")])
    assert write_report(tmp_path).read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize("zone", ["UTC", None])
@pytest.mark.parametrize("sites", [["007", "1e3"], ["NA", "null"], ["-1", "=x", "'a"], ["two\nlines", 'a, "b"']])
def test_a_holdout_is_read_as_it_was_written(folder, sites, zone):
    """The file spans several blocks, of which only the last has a gap, a fraction and a source."""
    written = holdout_of(sites, 12_000, zone).assign(source="")
    written.loc[len(written) - 1, ["actual", "forecast", "source"]] = np.nan, 0.1 + 0.2, "climatology"
    write_long_csv(folder / "holdout.csv", [written])
    pd.testing.assert_frame_equal(search.Run(folder).holdout, written, check_exact=True)
    drawn = read_holdout(folder / "holdout.csv", joint=True)
    pd.testing.assert_frame_equal(drawn[["site", "actual", "q95"]], written[["site", "actual", "q95"]])


@pytest.mark.filterwarnings("error")
def test_a_long_leaderboard_has_one_type_in_each_column(folder):
    written = pd.DataFrame(dict.fromkeys(map(str, range(200)), 1) | {"widths": [3] * 5_000 + ["auto"]})
    write_csv(folder / "leaderboard.csv", written)
    assert set(search.Run(folder).leaderboard["widths"]) == {"3", "auto"}
