import html
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import yaml

from search.console.printout import printout
from search.engine.run import Run
from search.report import write_report
from wpf_models.errors import RunError, SettingError

pytestmark = pytest.mark.slow


def words(report):
    page = re.sub(r"<(script|style).*?</\1>", "", report.read_text(encoding="utf-8"), flags=re.S)
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def charts(report):
    return json.loads(re.search(r'id="chart-data">(.*?)</script>', report.read_text(encoding="utf-8"))[1])


def edit(path, change):
    path.write_text(json.dumps(change(json.loads(path.read_text()))))


def test_when_a_search_ends_then_its_report_opens_with_the_answer(finished, awkward):
    summary, text = json.loads((finished / "summary.json").read_text()), words(finished / "report.html")
    opening = text[: text.index("Forecasts against what happened")]
    assert set(summary["verdict"]) == {"persistence", "decomposition", "twin", "baseline"}
    for expected in (*summary["verdict"].values(), summary["members"][0]["pipeline"], "a & b.csv"):
        assert expected in opening
    assert f"Covers {summary['holdout']['intervals']['picp']:.1%}" in opening
    assert "resume" not in text
    for expected in (f"Your baseline, {awkward['nwp']}", "Bias, % of capacity", "Pareto front", "It was scored once"):
        assert expected in text


@pytest.mark.parametrize(
    ("verdict", "skill", "p_value", "headline"),
    [
        ("better", 9.21, 0.01, "The winner beats persistence by 9.2%"),
        ("worse", -4.0, 0.01, "The winner is worse than persistence by 4.0%"),
        ("unclear", 30.0, 0.3, "The winner is not clearly better or worse than persistence"),
        ("unclear", 78.0, None, "The holdout is too short to test the winner against persistence"),
    ],
)
def test_the_headline_claims_only_what_the_test_showed(run, verdict, skill, p_value, headline):
    summary = json.loads((run / "summary.json").read_text())
    summary["holdout"]["tests"]["persistence"] |= {"verdict": verdict, "skill": skill, "p_value": p_value}
    (run / "summary.json").write_text(json.dumps(summary))
    assert f"ahead · a & b.csv {headline} What won" in words(write_report(run))


def outcome(verdict, skill, low, high, p_value):
    return {"verdict": verdict, "skill": skill, "low": low, "high": high, "p_value": p_value}


@pytest.mark.parametrize(
    ("test", "answer"),
    [
        (
            outcome("better", 2.0, 1.0, 3.0, 0.01),
            "Yes Decomposition helped, against the best ensemble without any (RMSE 2.0%",
        ),
        (outcome("unclear", 0.0, 0.0, 0.0, 1.0), "Not clearly Decomposition made no clear difference"),
        (outcome("better", 0.03, 0.02, 0.04, 0.01), "Not noticeably Decomposition made next to no difference"),
        (outcome("worse", -2.0, -3.0, -1.0, 0.01), "No, it did harm Decomposition did harm"),
        (None, "No Decomposition did not help"),
    ],
)
def test_when_one_forecaster_beats_its_twin_then_the_answer_on_decomposition_is_still_the_winners(run, test, answer):
    summary = json.loads((run / "summary.json").read_text())
    tests = summary["holdout"]["tests"]
    tests |= {"twin": outcome("better", 5.0, 4.0, 6.0, 0.0), "ensemble_without_decomposition": test}
    summary["holdout"]["tests"] = {name: each for name, each in tests.items() if each}
    (run / "summary.json").write_text(json.dumps(summary))
    text = words(write_report(run))
    assert f"Did decomposition help? {answer}" in text
    assert "against its twin 5.0% lower RMSE On its own, the best decomposed forecaster beats its twin" in text


@pytest.mark.parametrize(
    ("test", "expected"),
    [
        (
            outcome("better", 0.03, 0.0004, 0.06, 0.0497) | {"error": "MAE"},
            ["by 0.03% in MAE", "0.03% lower MAE The winner beats", "gain 0.0004% to 0.1%, p = 0.049)"],
        ),
        (
            outcome("unclear", 22.0, 15.2, 28.6, 0.08),
            ["No clear difference The winner is not", "22.0% lower, p = 0.080)"],
        ),
        (outcome("worse", None, None, None, 0.0), ["Clearly higher RMSE The winner is worse"]),
    ],
)
def test_no_figure_contradicts_the_verdict_beside_it(run, test, expected):
    summary = json.loads((run / "summary.json").read_text())
    summary["holdout"]["tests"]["persistence"] = test
    (run / "summary.json").write_text(json.dumps(summary))
    text = words(write_report(run))
    assert [part for part in expected if part not in text] == []


def test_a_fleets_verdicts_name_their_error_and_never_stand_beside_a_zero(fleet):
    def barely_better(content):
        return content | {"sites": [content["sites"][0] | {"skill": 0.02, "verdict": "better"}]}

    assert "MAE" not in words(write_report(fleet)) + printout(Run(fleet))
    edit(fleet / "fleet.json", barely_better)
    edit(fleet / "summary.json", barely_better)
    config = yaml.safe_load((fleet / "config.yaml").read_text())
    (fleet / "config.yaml").write_text(yaml.safe_dump(config | {"metric": "mae"}))
    for text in words(write_report(fleet)), " ".join(printout(Run(fleet)).split()):
        assert "on MAE" in text
        assert "0.02% better" in text


def test_when_rebuilt_then_it_is_the_same_page_and_needs_no_pickle_ray_or_optuna(finished, run):
    for name in ("report.html", "best.pkl", "journal.log"):
        (run / name).unlink()
    code = "import sys, search.report as r; r.write_report(sys.argv[1]); print({'ray', 'optuna'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, run], text=True) == "set()\n"
    assert (run / "report.html").read_bytes() == (finished / "report.html").read_bytes()


def test_calibration_is_the_share_of_measured_outcomes_in_each_interval(finished):
    rows = pd.read_csv(finished / "holdout.csv").dropna(subset="actual")
    picp = json.loads((finished / "summary.json").read_text())["holdout"]["intervals"]["picp"]
    calibration = charts(finished / "report.html")["calibration"]
    covered = dict(zip(calibration["nominal"], calibration["covered"], strict=True))
    assert covered[90] == pytest.approx(100 * picp)
    assert covered[40] == pytest.approx(100 * np.mean((rows.q30 <= rows.actual) & (rows.actual <= rows.q70)))


def test_when_a_run_was_killed_then_the_report_shows_its_trials_and_how_to_resume(run):
    for name in ("summary.json", "holdout.csv", "components.csv"):
        (run / name).unlink()
    with (run / "trials.jsonl").open("a") as log:
        log.write('{"trial": 4, "sta')
    text = words(write_report(run))
    for expected in ("This search has not finished", f"wpf search --resume --out '{run}'", "4 trials:", "Leaderboard"):
        assert expected in text
    (run / "trials.jsonl").unlink()
    assert "No trial has ended" in words(write_report(run))


def test_when_a_resumed_run_was_killed_then_the_results_are_called_older(run, add_trials):
    add_trials([{}, {}])
    text = words(write_report(run))
    assert "older than the trials" in text
    assert "without the newest 2 trials" in text
    assert "scored again" not in text
    edit(run / "run.json", lambda state: state | {"times_scored": 2})
    assert "scored again" in words(write_report(run))


def test_an_interruption_warnings_and_a_second_scoring_are_in_the_opening(run):
    changes = {"status": "interrupted", "warnings": ["Check <this>."]}
    edit(run / "summary.json", lambda old: old | changes | {"holdout": old["holdout"] | {"times_scored": 3}})
    opening = words(write_report(run)).split("Forecasts against")[0]
    for expected in ("was interrupted", "Warning. Check <this>.", "scored 3 times"):
        assert expected in opening


def test_choices_are_compared_only_with_enough_complete_trials(run, add_trials):
    def trial(learner, score, status="complete"):
        description = {"method": None, "learners": [{"name": learner}]}
        return {"description": description, "score": score, "status": status, "running_scores": [7.0]}

    add_trials([trial("knn", 8.0)] * 5 + [trial("svr", 10.0)] * 4 + [trial("svr", None, "pruned")] * 6)
    assert "Learner Too few trials to say" in words(write_report(run))
    add_trials([trial("svr", 10.0)])
    text = words(write_report(run))
    assert "Learner Medians differ by up to 20.0%: knn is lowest, svr highest" in text
    assert "svr 10.000 10.000 5 6 11 7.0000" in text


def test_failures_are_counted_by_reason(run, add_trials):
    add_trials({"status": "failed", "score": None, "reason": reason} for reason in ("Rare", "<Common>", "<Common>"))
    assert re.search(r"2 <Common> First in trial 5, .* 1 Rare First in trial 4", words(write_report(run)))


def test_when_forecasts_are_issued_daily_then_the_newest_issue_is_the_first_view(run):
    edit(run / "run.json", lambda state: state | {"task": state["task"] | {"issue_at": [540]}})
    rows = pd.read_csv(run / "holdout.csv")
    rows = rows[rows["origin"].str.contains("T09:")]
    rows.to_csv(run / "holdout.csv", index=False)
    view = charts(write_report(run))["forecasts"]["views"][0]
    assert (view["name"], len(view["advances"])) == ("Newest issue", len(rows))
    assert view["breaks"] == list(range(3, len(rows), 3))


def test_when_the_run_is_huge_then_the_page_is_under_8_mb_and_keeps_real_values(run, add_trials):
    import pyarrow as pa
    from pyarrow import csv

    rng, origins = np.random.default_rng(0), 105_000
    leads = np.tile(np.arange(1, 7), origins)
    times = np.datetime64("2020-01-01T00:00:00") + 600 * (np.repeat(np.arange(origins), 6) + leads)
    values = rng.integers(-9000, -1000, len(leads))
    names = pd.read_csv(run / "holdout.csv", nrows=0).columns[3:]
    csv.write_csv(pa.table({"lead": leads, "time": times} | dict.fromkeys(names, values)), run / "holdout.csv")
    failed = {"status": "failed", "score": None}

    def complete(k):
        description = {"method": {"name": "vmd", "modes": k}, "learners": [{"name": "a_long_name_" * 4}]}
        return {"score": 1 + k / 7, "description": description}

    add_trials(failed | {"reason": f"{k} " + "<" * 1500} if k % 10 == 0 else complete(k) for k in range(5000))

    report = write_report(run)
    assert report.stat().st_size < 8_000_000
    assert "the best 1,000 of 5,004 trials" in words(report)
    view = charts(report)["forecasts"]["views"][0]
    kept = np.cumsum(view["advances"])
    assert view["columns"]["actual"] == values[leads == 1][kept].tolist()
    assert (kept[0], kept[-1], kept[1], view["breaks"]) == (0, origins - 1, view["stride"], [])
    assert kept[-3000:].tolist() == list(range(origins - 3000, origins))


def test_when_there_is_no_run_or_a_newer_one_then_the_error_says_so(run, tmp_path):
    with pytest.raises(SettingError, match="holds no run"):
        write_report(tmp_path / "nothing")
    assert not (tmp_path / "nothing").exists()
    edit(run / "run.json", lambda state: state | {"format": 99})
    with pytest.raises(SettingError, match="Upgrade wpf"):
        write_report(run)


@pytest.mark.parametrize("name", ["holdout.csv", "components.csv", "data.parquet", "trials.jsonl", "summary.json"])
def test_when_a_file_is_damaged_then_the_error_names_it_and_the_old_report_stays(run, name):
    before = (run / "report.html").read_bytes()
    (run / name).write_text("nonsense\n")
    with pytest.raises(RunError, match=f"{name} is damaged"):
        write_report(run)
    assert (run / "report.html").read_bytes() == before


def test_when_site_reports_are_missing_then_the_overview_builds_those_it_can(fleet):
    good, damaged = sorted(fleet.glob("sites/*/report.html"))
    good.unlink()
    damaged.unlink()
    (damaged.parent / "run.json").write_text("{")
    report = write_report(fleet)
    assert good.exists()
    assert re.findall(r'href="(sites/.*?)"', report.read_text()) == [good.relative_to(fleet).as_posix()]
    assert "run.json is damaged" in words(report)
    assert report.stat().st_size < 100_000


def test_when_a_site_is_unfinished_then_it_is_the_fleet_that_is_resumed(fleet):
    site = next(fleet.glob("sites/*"))
    (site / "summary.json").unlink()
    assert f"search.run(frame, out='{fleet}', resume=True)" in words(write_report(site))


def test_when_a_site_folder_lies_outside_the_fleet_then_it_is_refused(fleet):
    edit(fleet / "fleet.json", lambda old: old | {"sites": [old["sites"][0] | {"folder": "../other"}]})
    with pytest.raises(RunError, match="not the folder of a site"):
        write_report(fleet)
