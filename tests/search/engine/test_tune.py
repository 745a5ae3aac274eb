"""Searches under --engine tune, with Tune's own searcher, scheduler and callbacks."""

import json
import os
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest

import search
from wpf_models import SettingError

TASK = {"target": "power", "horizon": 2, "workers": 2}
SCRIPT = """
import sys
import pandas as pd
from ray import tune
from ray.tune.schedulers import ASHAScheduler
from ray.tune.search.optuna import OptunaSearch
import search

class Note(tune.Callback):
    def on_trial_complete(self, iteration, trials, trial, **info):
        print(trial.config["trial"], file=open("ended.txt", "a"))

class Searcher(OptunaSearch):
    def on_trial_complete(self, trial_id, result=None, error=False):
        print(result and result["score"], file=open("told.txt", "a"))
        super().on_trial_complete(trial_id, result, error)

space = {"learner": {"ridge": {"alpha": {"low": 1, "high": 1e7, "log": True}}, "elm": {}}, "features": {"lags": [2, 8]}}
search.run(
    "wind.csv", out="run", resume="again" in sys.argv, target="power", horizon=2, workers=2, trials=int(sys.argv[1]),
    space=space, engine="tune", sampler=Searcher(seed=0), pruner=ASHAScheduler(max_t=4, reduction_factor=2),
    callbacks=[Note()],
)
"""


@pytest.mark.ray
def test_when_the_driver_is_killed_then_a_search_with_asha_and_optuna_search_resumes_and_ends_in_a_model(
    wind, tmp_path
):
    wind.to_csv(tmp_path / "wind.csv", index=False)
    (tmp_path / "script.py").write_text(SCRIPT)
    log, deadline = tmp_path / "run" / "trials.jsonl", time.monotonic() + 120
    driver = psutil.Popen([sys.executable, "script.py", "1000"], cwd=tmp_path)
    try:
        while not log.exists() or log.read_text().count("\n") < 6:
            assert driver.poll() is None
            assert time.monotonic() < deadline
            time.sleep(0.05)
    finally:
        children = driver.children(recursive=True) if driver.poll() is None else []
        driver.send_signal(signal.SIGKILL) if driver.poll() is None else None
        psutil.wait_procs(children, timeout=30)
    before = [json.loads(line) for line in log.read_text().split("\n")[:-1]]
    total = len(before) + 14
    ended = subprocess.run(
        [sys.executable, "script.py", str(total), "again"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (ended.returncode, ended.stdout) == (0, ""), ended.stderr

    run = search.Run(tmp_path / "run")
    board = run.leaderboard.set_index("trial")
    assert len(board) == total
    assert [board.status[trial["trial"]] for trial in before] == [trial["status"] for trial in before]
    assert set(board.status) == {"complete", "pruned"}
    assert board.reason[board.status == "pruned"].str.startswith("Tune's scheduler stopped it").all()
    assert run.summary["holdout"]["metrics"]["winner"]["skill"] > 0
    assert run.model.predict(wind).forecast.notna().all()
    assert (run.path / "report.html").exists()

    assert set(board.index) - {trial["trial"] for trial in before} <= set(
        pd.read_csv(tmp_path / "ended.txt", header=None)[0]
    )
    told = pd.read_csv(tmp_path / "told.txt", header=None)[0]
    last = board[board.status == "complete"].sort_index().iloc[-1]
    assert (told - last.score).abs().min() < 1e-6
    logged = next((run.path / "tune").glob(f"experiment_*/trial_{last.name}"))
    assert pd.read_csv(logged / "progress.csv").score.iloc[-1] == pytest.approx(last.score)
    assert list(logged.glob("events.out.tfevents.*"))


@pytest.mark.ray
def test_both_engines_give_the_same_scores_and_keep_a_failed_trials_traceback(wind, tmp_path):
    def broken_method(series):
        raise ZeroDivisionError("no luck")

    def stuck(series):
        time.sleep(600)

    def fatal(series):
        os._exit(1)

    space = {"method": ["none", "dwt", broken_method, stuck, fatal], "learner": "ridge"}
    runs = {}
    for engine in ("pool", "tune"):
        with pytest.warns(RuntimeWarning, match="3 of 5 trials failed"):
            runs[engine] = search.run(
                wind,
                out=tmp_path / engine,
                space=space,
                engine=engine,
                sampler="grid",
                trials=5,
                trial_limit=10,
                **TASK,
            )
        reasons = runs[engine].leaderboard.set_index("method").reason
        assert reasons["stuck"] == "ran past the time limit of 10 s"
        assert reasons["fatal"].startswith("its worker died")
        assert "in broken_method" in (tmp_path / engine / "trials.jsonl").read_text()
    pool, tune = (run.leaderboard.set_index("pipeline").score.dropna() for run in runs.values())
    pd.testing.assert_series_equal(pool, tune)
    pd.testing.assert_frame_equal(runs["pool"].holdout, runs["tune"].holdout)


@pytest.mark.ray
def test_when_a_budget_ends_then_tune_stops_and_the_search_has_a_model(wind, tmp_path):
    run = search.run(wind, out=tmp_path, space="quick", engine="tune", budget=12, **TASK)
    assert run.summary["status"] == "complete"
    assert len(run.model.members)


@pytest.mark.slow
def test_when_tunes_objects_do_not_suit_then_they_are_refused(wind, tmp_path):
    from ray.tune.schedulers import ASHAScheduler, HyperBandScheduler

    with pytest.raises(SettingError, match="need `engine=` tune"):
        search.run(wind, out=tmp_path, pruner=ASHAScheduler(), **TASK)
    with pytest.raises(SettingError, match="pauses trials"):
        search.run(wind, out=tmp_path, pruner=HyperBandScheduler(), engine="tune", **TASK)
