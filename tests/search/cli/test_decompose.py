import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from search.cli.decompose import decompose
from wpf_models.decompose import DWT, EMD, VMD, Secondary
from wpf_models.errors import SettingError


def run(*arguments):
    app = typer.Typer()
    app.command()(decompose)
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def data(farm, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = farm[["time", "power"]].head(301).ffill()
    table.to_csv("farm.csv", index=False)
    return table


def test_when_given_a_file_then_table_and_picture_are_written(data):
    result = run("farm.csv", "--method", "vmd", "--set", "modes=2", "--set", "tol=1e-6")
    assert result.stdout.split() == ["farm-vmd.csv", "farm-vmd.png"]
    assert "not for forecasting" in result.stderr
    table = pd.read_csv("farm-vmd.csv")
    assert list(table) == ["time", "power", "component_0", "component_1", "component_2", "filled"]
    expected = VMD(2, tol=1e-6).decompose(data["power"].to_numpy()[None])[0]
    np.testing.assert_allclose(table.filter(like="component").T, expected, atol=1e-6)
    assert Path("farm-vmd.png").read_bytes().startswith(b"\x89PNG")


def test_when_keys_are_dotted_then_they_reach_inner_decomposers_in_any_order(data):
    settings = ["--set", "first.modes=1", "--set", "first=emd", "--set", "second.level=1"]
    result = run("farm.csv", "--method", "secondary", *settings, "--out", "new/folder")
    assert repr(Secondary(EMD(1), DWT(1, "db5"))) in result.stderr
    assert Path("new/folder/farm-secondary.png").exists()


def test_when_values_are_missing_then_they_are_filled_from_the_past_and_marked(data):
    data.loc[[0, 50, 51], "power"] = np.nan
    data.to_csv("farm.csv", index=False)
    result = run("farm.csv", "--method", "wavelet_denoise", "--out", "parts.png")
    table = pd.read_csv("parts.csv")
    assert "Filled 2 steps" in result.stderr
    assert list(np.flatnonzero(table["filled"])) == [49, 50]
    assert list(table["power"][table["filled"]]) == [data["power"][49]] * 2
    assert "component_0_discarded" in table


def test_when_names_look_like_formulas_then_they_stay_text(data):
    name = r"=$\nonsense{$"
    data.rename(columns={"power": name}).to_csv("$_^$.csv", index=False)
    run("$_^$.csv", "--target", name, "--method", "atrous", "--set", "level=1", "--out", "parts.csv")
    assert pd.read_csv("parts.csv").columns[1] == f"'{name}"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "farm.csv"], "overwrite the input"),
        (["--out", "farm.png"], "overwrite the input"),
        (["--out", "parts.xlsx"], ".csv or .png"),
        (["--method", "cemdan"], "Did you mean 'ceemdan'"),
        (["--set", "mode=3"], "Did you mean 'modes'"),
        (["--set", "modes"], "KEY=VALUE"),
        (["--set", "modes=many"], "whole number"),
        (["--set", "modes.first=2"], "whole number"),
        (["--set", "name=emd"], "--method"),
        (["--method", "dwt", "--set", "level=9"], "lower level"),
    ],
)
def test_when_an_option_is_wrong_then_it_is_named_and_nothing_is_written(data, arguments, message):
    before = Path("farm.csv").read_bytes()
    with pytest.raises(SettingError, match=message):
        run("farm.csv", *arguments)
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == {"farm.csv": before}


def test_when_imported_then_nothing_heavy_is_loaded():
    code = "import sys, search.cli.decompose; assert not {'numba', 'pandas', 'matplotlib'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
