from unittest import mock

import numpy as np
import pandas as pd
import pytest
import yaml
from sklearn.linear_model import Ridge
from sklearn.metrics import mean_pinball_loss

import search
from search.study import forecasting
from tests.support import inline_search, windy, wpf
from wpf_models.errors import DataError, RunError, SettingError

RIDGE = {"learner": "ridge"}
OWN = "tests.own_methods"


def by_name(table):
    return table.set_index("contender")


def test_errors_are_those_of_the_holdout_worked_out_by_hand(compare, short):
    metrics = ["rmse", "mae", "sse", "r2"]
    row = by_name(compare({"shrink": {"function": f"{OWN}:shrink"}}, metrics=metrics)["errors"]).loc["shrink"]
    power, origins = short.power.to_numpy(), np.arange(400, 498)
    actual = power[origins[:, None] + [1, 2]]
    errors = np.array([[0.9 * power[at] + 0.1 * power[: at + 1].mean()] for at in origins]) - actual
    sse = np.square(errors).sum()
    assert row.origins == len(origins)
    expected = [np.sqrt(sse / errors.size), np.abs(errors).mean(), sse, 1 - sse / (actual.var() * actual.size)]
    np.testing.assert_allclose(row[metrics].astype(float), expected)
    assert row.skill == pytest.approx(100 * (1 - np.sqrt(sse / np.square(power[origins, None] - actual).sum())))
    assert all(row[f"{name}_low"] < row[name] < row[f"{name}_high"] for name in (*metrics, "skill"))


def test_a_search_scores_as_its_own_holdout_does_when_that_is_imported(compare, short, tmp_path):
    options = {"space": "quick", "trials": 1}
    inline_search(short, tmp_path / "run", target="power", horizon=2, no_refit=True, folds=4, **options)
    errors = by_name(
        compare({"own": {"search": options}, "file": {"forecasts": tmp_path / "run/holdout.csv"}})["errors"]
    )
    assert errors.rmse["own"] == pytest.approx(errors.rmse["file"])
    assert list(errors.leak) == ["no", "no", "unchecked"]


def test_leaks_are_found_and_never_ranked(compare, short):
    contenders = {
        "peek": {"function": f"{OWN}:peek"},
        "next row": {"learner": f"{OWN}:ReadsTheNextRow"},
        "admitted": RIDGE | {"leaks": True},
        "smooth": RIDGE | {"method": {f"{OWN}:smooth": {"width": 2}}, "window": 16, "with_leak": True},
    }
    tables = compare(contenders, {"a": short, "b": windy(300, seed=1)})
    leaking, honest = {"peek", "next row", "admitted", "smooth, whole series"}, {"persistence", "smooth"}
    for name in ("errors", "leads", "cost", "contenders"):
        assert set(tables[name].query("leak == 'leaks'").contender) == leaking
    assert set(tables["ranks"].contender) == {*tables["tests"].contender, *tables["tests"].against} == honest
    errors = by_name(tables["errors"].query("data == 'all data'"))
    assert set(errors.index[errors.in_set.notna()]) == set(errors.index[:2]) == honest
    assert errors.skill["peek"] == pytest.approx(70)
    assert errors.skill["smooth, whole series"] > 50 > errors.skill["smooth"]


def test_a_function_that_slips_past_the_check_is_not_shown_the_future(compare):
    errors = by_name(compare({"sly": {"function": f"{OWN}:peek_once", "parameters": {"at": 402}}})["errors"])
    assert (errors.leak["sly"], errors.skill["sly"]) == ("no", 0)


def test_a_failure_costs_only_that_contender(compare):
    bad = {"broken": {"function": f"{OWN}:broken"}, "short": RIDGE | {"method": f"{OWN}:misshapen"}}
    tables = compare(bad | {"ridge": RIDGE})
    assert list(tables["errors"].failed) == [False, True, True, False]
    reasons = by_name(tables["failures"]).reason
    assert "ArithmeticError: no <luck>" in reasons["broken"]
    assert "Return (modes, 128)" in reasons["short"]
    with pytest.raises(RunError, match="Every contender failed"):
        compare(bad, resume=True)


def test_an_ablation_scores_as_the_forecaster_written_without_that_part(compare):
    tables = compare({"whole": RIDGE | {"method": "atrous", "ablate": True}, "plain": RIDGE})
    rmse, change = by_name(tables["errors"]).rmse, tables["ablations"].set_index("without").change
    assert change["decomposition"] == pytest.approx(100 * (rmse["plain"] / rmse["whole"] - 1))
    assert change["decomposition"] != 0 != change["the calendar"]
    assert list(rmse.index) == ["persistence", "whole", "plain"]


@pytest.mark.parametrize("loss", ["squared", "absolute"])
def test_each_interval_leaves_out_zero_exactly_when_its_p_value_is_under_the_level(compare, loss):
    contenders = {"whole": RIDGE | {"method": "atrous", "ablate": True}, "shrink": {"function": f"{OWN}:shrink"}}
    keys = {"stretch": 300, "stretches": 5, "leads": [1, 2], "level": 0.2, "loss": loss, "pairs": [list(contenders)]}
    tables = compare(contenders, windy(1500)[["time", "power"]], **keys)
    skills, changes = tables["errors"].query("contender != 'persistence'"), [tables["pairs"], tables["ablations"]]
    for table, name, p_value in ((skills, "skill", "p_skill"), (pd.concat(changes), "change", "p_value")):
        clear = (table[f"{name}_low"] > 0) | (table[f"{name}_high"] < 0)
        assert list(clear) == list(table[p_value] < 0.2)
        assert set(clear) == {True, False}


def test_seeds_horizons_and_stretches_make_a_grid(compare):
    keys = {"seeds": [0, 1], "horizons": [1, "3h"], "stretch": 240, "stretches": 2}
    errors = compare({"ridge": RIDGE, "elm": {"learner": "elm"}}, **keys)["errors"].query("data != 'all data'")
    assert len(errors.groupby(["data", "horizon"])) == 4
    assert (errors.groupby(["data", "horizon"]).origins.nunique() == 1).all()
    assert ((errors.rmse_seed_sd > 0) == (errors.contender == "elm")).all()


def test_weights_and_refits_read_nothing_after_the_origin(compare, short, tmp_path):
    contenders = {"mixed": {"learner": ["ridge", "elm"], "combine": "gwo"}, "refitted": RIDGE | {"refit": 10}}
    changed = short.assign(power=short.power.where(short.index < 450, 3000 - short.power))
    forecasts = []
    for number, data in enumerate((short, changed)):
        with mock.patch("search.study.api.analyse", wraps=search.study.api.analyse) as analyse:
            compare(contenders | {"once": RIDGE}, data, out=tmp_path / str(number), validation=50)
        forecasts.append(np.stack([entry.forecasts[0][0] for entry in analyse.call_args.args[2][1:]]))
    np.testing.assert_array_equal(forecasts[0][:, :50], forecasts[1][:, :50])
    assert (forecasts[0][:, 50] != forecasts[1][:, 50]).all()
    assert (forecasts[0][1] != forecasts[0][2]).all()


def test_a_study_goes_on_where_it_stopped_and_a_changed_one_must_ask(compare, tmp_path):
    contenders = {"ridge": RIDGE | {"ablate": True}, "elm": {"learner": "elm"}}
    first = compare(contenders)["errors"]
    stored = sorted((tmp_path / "study/results").iterdir())
    stored[0].unlink()
    stored[1].write_bytes(b"torn")
    with mock.patch.object(forecasting, "_result", wraps=forecasting._result) as work:
        pd.testing.assert_frame_equal(compare(contenders)["errors"], first)
        assert work.call_count == 2
        with pytest.raises(SettingError, match="--resume"):
            compare({"renamed": RIDGE})
        assert compare({"renamed": RIDGE}, resume=True)["errors"].rmse[1] == first.rmse[1]
        assert work.call_count == 2
    assert not (tmp_path / "study/tables/ablations.tex").exists()


@pytest.mark.ray
def test_on_ray_a_module_beside_the_study_is_found(short, tmp_path):
    (tmp_path / "beside_the_study.py").write_text("def last(series, origin):\n    return series[origin]\n")
    study = {"horizons": 1, "contenders": {"last": {"function": "beside_the_study:last"}}}
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    with mock.patch("search.study.output.writing.draw_all", return_value=[]):
        tables = search.compare(tmp_path / "study.yaml", short, out=tmp_path / "out", workers=1, target="power")
    assert list(tables["errors"].skill) == [0, 0]
    assert tables["contenders"].evidence[1] == "passed the check"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizon": 2}, "horizons"),
        ({"horizons": None}, "how far ahead"),
        ({"contenders": {}}, "List the `contenders`"),
        ({"contenders": {"a": {"learner": ["ridge", "elm"]}}}, "leaves learner open"),
        ({"contenders": {"a": {"learner": ["ridge", "elm"], "combine": "gwo"}}}, "Give `validation`"),
        ({"contenders": {"a": RIDGE | {"with_leak": True}}}, "with_leak needs"),
        ({"contenders": {"a": {"function": "no_such_module:f"}}}, "Cannot import"),
        ({"contenders": {"a": RIDGE | {"method": f"{OWN}:smooth"}}}, "width"),
        ({"contenders": {"persistence": RIDGE}}, "is taken"),
        ({"contenders": {"a": RIDGE | {"leaks": True}}, "reference": "a"}, "leaks"),
        ({"pairs": [["ridge", "rigde"]]}, "rigde"),
        ({"level": 5}, "false alarms"),
        ({"leads": [5]}, "within the horizon"),
        ({"stretch": 9000}, "a stretch needs 9000"),
        ({"data": "absent.csv"}, "absent.csv"),
    ],
)
def test_a_mistake_exits_2_before_anything_is_written(change, message, short, tmp_path):
    short.to_csv(tmp_path / "farm.csv", index=False)
    study = {"data": "farm.csv", "target": "power", "horizons": 2, "contenders": {"ridge": RIDGE}} | change
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    code, printed, said = wpf("compare", tmp_path / "study.yaml", "--out", tmp_path / "out")
    assert (code, printed) == (2, "")
    assert message in said
    assert not (tmp_path / "out").exists()


def test_a_folder_with_other_files_is_refused(compare, tmp_path):
    (tmp_path / "report.tex").write_text("mine")
    with pytest.raises(SettingError, match="empty folder"):
        compare({"ridge": RIDGE}, out=tmp_path)


@pytest.fixture
def last_values(short):
    origins, leads = (grid.ravel() for grid in np.meshgrid(np.arange(390, 498), [1, 2]))
    times, power = pd.DatetimeIndex(short.time), short.power.to_numpy()
    columns = {"origin": times[origins], "time": times[origins + leads], "lead": leads}
    return pd.DataFrame(columns | {"forecast": power[origins], "actual": power[origins + leads]})


@pytest.mark.parametrize(
    "write",
    [
        lambda table, path: table.drop(columns="time").sample(frac=1, random_state=0).to_csv(path, index=False),
        lambda table, path: table.drop(columns="lead").to_csv(path, index=False, sep=";", decimal=","),
        lambda table, path: table.assign(origin=table.origin.dt.tz_convert("Asia/Tokyo")).to_csv(path, index=False),
    ],
)
def test_imported_forecasts_are_lined_up_by_their_times(write, compare, last_values, tmp_path):
    write(last_values, tmp_path / "theirs.csv")
    assert list(compare({"theirs": {"forecasts": tmp_path / "theirs.csv"}})["errors"].skill) == [0, 0]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.drop(index=50), "lacks forecasts from 1 of the 98 origins"),
        (lambda table: pd.concat([table, table[50:51]]), "repeats an origin"),
        (lambda table: table.assign(actual=table.actual.shift()), "differs from the data"),
        (lambda table: table.assign(lead=table.lead - 1), "Count leads in steps"),
        (lambda table: table.drop(columns=["time", "lead"]), "needs a column 'lead' or 'time'"),
    ],
)
def test_imported_forecasts_that_do_not_fit_are_refused(spoil, message, compare, last_values):
    with pytest.raises(DataError, match=message):
        compare({"theirs": {"forecasts": spoil(last_values)}})


def test_a_partial_table_narrows_the_origins_of_all(compare, last_values):
    errors = compare({"theirs": {"forecasts": last_values.drop(index=50), "partial": True}, "ridge": RIDGE})["errors"]
    assert list(errors.origins) == [97] * 3
    assert errors.skill[1] == 0


def test_when_a_module_that_own_code_imports_is_edited_then_the_study_must_ask(compare, tmp_path, monkeypatch):
    (tmp_path / "study_gain.py").write_text("GAIN = 1\n")
    (tmp_path / "study_scaled.py").write_text(
        "from study_gain import GAIN\n"
        "def last(series, origin, horizon):\n    return [GAIN * series[origin]] * horizon\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    contenders = {"last": {"function": "study_scaled:last"}}
    compare(contenders)
    (tmp_path / "study_gain.py").write_text("GAIN = 0.5\n")
    with pytest.raises(SettingError, match="other settings, data or code"):
        compare(contenders)


def test_a_trials_description_and_objects_are_contenders_whose_parameters_and_inputs_are_written(
    compare, short, tmp_path
):
    space = {"method": {"dwt": {"level": 2}}, "window": 32, "components": [{"mine": Ridge(alpha=3)}, "ridge"]}
    run = inline_search(
        short, tmp_path / "run", target="power", horizon=2, space=space | {"baselines": False}, trials=1
    )
    tables = compare({"trial": run.model.members.description[0], "written": space})
    errors, about = by_name(tables["errors"]), by_name(tables["contenders"]).loc["written"]
    assert errors.rmse["trial"] == errors.rmse["written"]
    assert about.evidence == "passed the check"
    assert "slowest first, the last for all further ones: mine(Ridge(alpha=3)), ridge(alpha=" in about.parameters
    assert "components (9)" in about.inputs
    assert "mine(Ridge(alpha=3))" in (tmp_path / "study" / "methods.md").read_text().replace("\\", "")
    forecasts = tables["forecasts"]
    assert np.sqrt(np.square(forecasts.written - forecasts.actual).mean()) == pytest.approx(errors.rmse["written"])
    assert list(forecasts.time[:2]) == list(short.time[401:403])


def test_the_pinball_loss_is_that_of_the_deciles_or_without_them_half_the_mae(compare, short, tmp_path):
    options = {"space": "quick", "trials": 1}
    holdout = inline_search(short, tmp_path / "run", target="power", horizon=2, no_refit=True, **options).holdout
    contenders = {"search": {"search": options}, "file": {"forecasts": holdout}, "ridge": RIDGE}
    errors = by_name(compare(contenders, metrics=["mae", "pinball"])["errors"])
    scored = holdout.groupby("origin").filter(lambda rows: rows.actual.notna().all())
    expected = np.mean([mean_pinball_loss(scored.actual, scored[f"q{k}0"], alpha=k / 10) for k in range(1, 10)])
    np.testing.assert_allclose(errors.pinball[["search", "file"]], expected, rtol=1e-5)
    assert errors.pinball["persistence"] == pytest.approx(errors.mae["persistence"] / 2)
    assert errors.pinball["ridge"] < 0.45 * errors.mae["ridge"]
    assert by_name(compare(contenders, metrics=["mae", "pinball"])["errors"]).pinball.equals(
        errors.pinball
    )  # as stored
