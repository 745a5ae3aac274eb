import json
import shlex

import numpy as np
import pandas as pd
import pytest
from typer import Typer
from typer.testing import CliRunner

from search.cli.inspect import inspect
from tests.wpf_models.data.weather.grib_files import ISSUE, messages
from wpf_models.data import read_weather
from wpf_models.errors import SettingError


def run(*arguments):
    app = Typer()
    app.command()(inspect)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_when_spells_are_planted_then_they_are_reported(farm, tmp_path):
    cut = farm.head(600).copy()
    cut.loc[100:109, "power"] = np.nan
    cut.loc[200:211, "power"] = 3000 + np.arange(12) % 2
    cut.loc[300:307, "power"] = 0
    cut.loc[400, "power"] = 60_000
    cut.to_csv(tmp_path / "cut.csv", index=False)
    report = json.loads(run(tmp_path / "cut.csv", "--target", "power", "--json"))
    assert (report["step_seconds"], report["observed"]) == (3600, cut.power.count())
    assert [report[kind]["longest"][0]["steps"] for kind in ("gaps", "curtailed", "flat", "outliers")] == [10, 12, 8, 1]


def test_when_names_hold_markup_then_they_stay_text_and_the_command_is_quoted(farm, tmp_path):
    name, path = "[/red] it's $(power)", tmp_path / "my farm.csv"
    farm.head(50).rename(columns={"power": name}).to_csv(path, index=False)
    lines = run(path, "--target", name).splitlines()
    assert f"Target      {name}" in lines
    assert shlex.split(lines[lines.index("Try next") + 1])[:5] == ["wpf", "search", str(path), "--target", name]


def test_when_a_fleet_is_tidied_then_ids_stay_text_and_the_input_is_safe(farm, tmp_path):
    path, cut = tmp_path / "fleet.csv", farm.head(20)
    pd.concat([cut.assign(site="=1+1"), cut.assign(site="007")]).to_csv(path, index=False, sep=";", decimal=",")
    run(path, "--target", "power", "--id", "site", "--tidy", tmp_path / "tidy.csv")
    tidy = pd.read_csv(tmp_path / "tidy.csv")
    assert (list(tidy.site.unique()), list(tidy.power)) == (["'=1+1", "007"], 2 * list(cut.power))
    with pytest.raises(SettingError, match="overwrite"):
        run(path, "--tidy", path)


def test_when_rows_are_suspect_then_the_warning_comes_first(farm, tmp_path):
    pd.concat([farm[:50], farm[80:200], farm[50:80]]).to_csv(tmp_path / "cut.csv", index=False)
    assert run(tmp_path / "cut.csv", "--target", "power").startswith("Warning: The times are suspect")


def test_when_given_gridded_weather_then_it_shows_what_it_holds_and_tidies_each_site(tmp_path):
    path, sites, tidy = tmp_path / "run.grib2", tmp_path / "sites.csv", tmp_path / "tidy.csv"
    path.write_bytes(messages([(ISSUE, lead, np.arange(20) + lead, {"shortName": "100u"}) for lead in (3, 6)]))
    sites.write_text("site,lat,lon\nA,54,-2\nB,52.5,0.5\n")
    report = json.loads(run(path, "--json"))
    assert (report["runs"], report["lead_hours"], list(report["variables"])) == (1, [3, 6], ["u100"])
    assert "Site B at 52.5,0.5" in run(path, "--location", sites, "--tidy", tidy)
    assert list(pd.read_csv(tidy).u100) == [3, 6, 13, 16]
    direct = read_weather(path, location="52.5,0.5")
    assert read_weather(tidy, site=("site", "B")).fingerprint() == direct.fingerprint()
    for options, message in ((["--tidy", tidy], "--location"), (["--location", sites, "--tidy", sites], "overwrite")):
        with pytest.raises(SettingError, match=message):
            run(path, *options)


def test_it_finds_an_outage_and_a_spell_under_the_power_curve(wind, tmp_path):
    frame, gale = wind.copy(), wind.index[wind.wind.rolling(5).min() > 9]
    frame.loc[gale[0] - 4 : gale[0], "power"] = 0
    frame.loc[gale[-1] - 3 : gale[-1], "power"] *= 0.3
    frame.to_csv(tmp_path / "wind.csv", index=False)
    report = json.loads(run(tmp_path / "wind.csv", "--target", "power", "--json"))
    assert [report[kind]["steps"] for kind in ("frozen", "outages", "curtailment")] == [0, 5, 4]
