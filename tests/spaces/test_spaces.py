import random
import sys

import pytest
import yaml

from spaces.draw import Infeasible, draw_like, draw_random
from spaces.files import preset_names
from spaces.space import load_space
from tests.support import inline_search, wpf, write_space
from wpf_models import SettingError


def draws(space, count):
    rng = random.Random(0)
    for _ in range(count):
        try:
            yield space.draw(draw_random(rng))
        except Infeasible:
            continue


@pytest.mark.parametrize("name", preset_names())
def test_when_a_preset_is_printed_then_it_loads_as_the_same_space(name, tmp_path):
    if name == "pretrained":
        pytest.importorskip("chronos")
    code, printed, _ = wpf("spaces", name)
    (tmp_path / "copy.yaml").write_text(printed)
    assert code == 0
    assert load_space(str(tmp_path / "copy.yaml")) == load_space(name)


@pytest.mark.parametrize(
    "name", ["default", "quick", "bokde2020", "su2023", "chen2022", "bokde2020_published", "su2023_published"]
)
def test_every_portfolio_entry_is_drawn_as_it_is_written(name):
    space = load_space(name)
    for entry in space.portfolio:
        assert entry.items() <= space.draw(draw_like(entry)).parameters.items()


def test_the_default_space_reaches_every_kind_of_choice():
    drawn = [draw.description for draw in draws(load_space("default"), 300)]
    methods = [description["method"] for description in drawn if description["method"]]
    assert {method["name"] for method in methods} == {"vmd", "emd", "ceemdan", "dwt", "atrous"}
    assert len({method.get("modes") for method in methods}) > 5 < len({method.get("wavelet") for method in methods})
    assert {description.get("structure") for description in drawn} == {None, "direct", "per_component"}
    assert any(len({learner["name"] for learner in description["learners"]}) > 2 for description in drawn)


def test_pairs_that_make_no_sense_are_never_drawn():
    for description in (draw.description for draw in draws(load_space("full"), 800)):
        name = (description["method"] or {}).get("name")
        if name in ("atrous", "modwt"):
            assert description["sampling"] == "sliding"
        if name == "modwt":
            assert description["structure"] == "direct"
        if description.get("structure") == "direct":
            assert description["strategy"] != "recursive"
            assert description["learners"][0]["name"] not in ("arima", "psf", "kalman", "persistence")


def test_a_drawn_forecaster_is_drawn_again_from_its_parameters():
    space = load_space("full")
    for draw in draws(space, 100):
        assert space.draw(draw_like(draw.parameters)) == draw


def test_when_a_file_extends_a_preset_then_it_pins_and_narrows_and_keeps_the_rest(tmp_path):
    path = write_space(tmp_path, extends="default", method={"vmd": {"modes": 4}}, learner=["ridge"], window=[64])
    drawn = [draw.description for draw in draws(load_space(str(path)), 30)]
    assert {(d["method"]["name"], d["method"]["modes"], d["window"]) for d in drawn} == {("vmd", 4, 64)}
    assert len({d["method"]["alpha"] for d in drawn}) == len({d["learners"][0]["alpha"] for d in drawn}) == 30


def test_when_a_space_names_a_scikit_learn_regressor_then_it_is_searched(wind, tmp_path):
    learner = {"sklearn.linear_model.HuberRegressor": {"epsilon": [1.5, 3.0], "max_iter": 500}}
    space = write_space(tmp_path, learner=learner, baselines=False)
    run = inline_search(wind, tmp_path / "run", target="power", horizon=2, known="nwp", space=space, trials=5)
    assert sorted(run.leaderboard["sklearn.linear_model.HuberRegressor.epsilon"]) == [1.5, 3.0]
    assert run.summary["holdout"]["metrics"]["winner"]["skill"] > 10


@pytest.mark.parametrize("name", ["ridge", "sklearn.linear_model.Ridge", "tests.own_learners.Faulty"])
def test_when_a_real_parameter_has_whole_ends_then_it_is_still_real(tmp_path, name):
    space = load_space(str(write_space(tmp_path, learner={name: {"alpha": {"low": 1, "high": 2}}})))
    assert all(1 < draw.description["learners"][0]["alpha"] < 2 for draw in draws(space, 5))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lerner: ridge", "'lerner'. Did you mean 'learner'"),
        ("learner: rigde", "'rigde'. Did you mean 'ridge'"),
        ("learner: {ridge: {alpa: 1}}", "'alpa'. Did you mean 'alpha'"),
        ("method: {vmd: {mode: 3}}", "'mode'. Did you mean 'modes'"),
        ("method: {dwt: {wavelet: [haar, db99]}}", "db99"),
        ("method: {secondary: {first: {vdm: }}}", "'vdm'"),
        ("learner: {ridge: {alpha: {low: -1, high: 1}}}", "alpha must be"),
        ("learner: {ridge: {alpha: {low: 1, hihg: 2}}}", "'hihg'. Did you mean 'high'"),
        ("learner: {ridge: {alpha: {low: 5, high: 1}}}", "not a range"),
        ("learner: no.such.Module", "no.such"),
        ("learner: []", "offers no choice"),
        ("features: {lag: 3}", "'lag'. Did you mean 'lags'"),
        ("features: {lags: many}", "whole number"),
        ("sampling: whole_series", "Unknown sampling 'whole_series'"),
        ("method: modwt\nstructure: per_component", "no forecaster fits"),
        ("method: {dwt: {level: 9}}\nwindow: 32", "no forecaster fits.*level"),
        ("portfolio: [{vmd.mode: 3}]", "'vmd.mode'. Did you mean 'vmd.modes'"),
        ("extends: quik", "Did you mean 'quick'"),
        ("extends: bad.yaml", "extends itself"),
        ("learner: ridge\nlearner: elm", "given twice"),
        ("learner: [ridge", "not valid"),
        ("- ridge", "key: value"),
    ],
)
def test_when_a_space_file_is_wrong_then_the_message_names_the_fault(tmp_path, text, message):
    (tmp_path / "bad.yaml").write_text(text)
    with pytest.raises(SettingError, match=message):
        load_space(str(tmp_path / "bad.yaml"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_when_a_space_file_is_saved_by_windows_then_it_reads_alike(tmp_path, encoding):
    (tmp_path / "space.yaml").write_bytes("learner:\r\n  ridge: {alpha: 1e-3}\r\n".encode(encoding))
    assert load_space(str(tmp_path / "space.yaml")).written == {"learner": {"ridge": {"alpha": 0.001}}}


def test_when_a_space_file_is_in_a_code_page_then_the_cure_is_named(tmp_path):
    (tmp_path / "space.yaml").write_bytes("description: Éole".encode("cp1252"))
    with pytest.raises(SettingError, match="Save it as UTF-8"):
        load_space(str(tmp_path / "space.yaml"))


def test_when_torch_is_absent_then_presets_leave_its_learners_out_and_naming_one_says_what_to_install(
    tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert not {"lstm", "gru", "cnn"} & set(yaml.safe_load(wpf("spaces", "full")[1])["learner"])
    with pytest.raises(SettingError, match="extra `deep`"):
        load_space(str(write_space(tmp_path, learner="lstm")))
