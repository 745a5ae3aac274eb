import inspect

import pytest

import cluster
import search
import wpf_models
from search.problem.options import OPTIONS, flag
from tests.support import wpf
from tools.generate import GENERATORS


@pytest.mark.parametrize("generator", GENERATORS)
def test_generated_files_are_current(generator):
    for path, text in generator().items():
        assert path.read_text(encoding="utf-8") == text, f"Run `make generated`: {path.name} is out of date."


def test_every_setting_is_a_documented_keyword_and_an_option(monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    parameters, shown = inspect.signature(search.run).parameters, wpf("search", "--help")[1]
    assert all(each.kind != each.VAR_KEYWORD and each.annotation is not each.empty for each in parameters.values())
    for name in OPTIONS:
        assert name in parameters
        assert f" {name}: " in search.run.__doc__
        assert name == "file" or f"{flag(name)} " in shown
    assert "<bool>" not in shown


def test_when_a_keyword_is_misspelt_then_the_error_suggests_one(wind):
    with pytest.raises(wpf_models.SettingError, match="Did you mean 'horizon'"):
        search.run(wind, horizn=3)


@pytest.mark.parametrize(("error", "code"), [(cluster.ClusterError, 2), (cluster.errors.ClusterFailure, 1)])
def test_cluster_errors_are_wpf_errors_with_the_documented_exit_codes(error, code, farm_file, tmp_path, monkeypatch):
    def fail(*_):
        raise error("no Ray")

    monkeypatch.setattr("tests.support.InlineSession.share", fail)
    assert issubclass(error, wpf_models.WpfError)
    result = wpf("search", farm_file, "--target", "power", "--horizon", 1, "--out", tmp_path / "run", "--quiet")
    assert (result[0], result[2]) == (code, "Error: no Ray\n")
