import errno
import shutil
import signal
import sys
from unittest import mock

import pandas as pd
import pytest

from cluster import Outcome
from search.store.folder import RunFolder
from tests.support import InlineSession, inline_search, wpf, write_space
from wpf_models import RunError, SettingError

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished.path, tmp_path / "run")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


def test_when_a_finished_run_is_resumed_then_nothing_changes(folder, wind):
    before = contents(folder)
    inline_search(wind, folder, resume=True)
    assert contents(folder) == before


def test_when_resumed_with_more_trials_then_it_is_extended_and_counts_the_holdout(folder, finished, wind):
    run = inline_search(wind, folder, resume=True, trials=8)
    kept = run.leaderboard.set_index("trial").score[finished.leaderboard.trial]
    assert list(kept) == list(finished.leaderboard.score)
    assert len({str(trial.description) for trial in RunFolder(folder).trials()}) == len(run.leaderboard) == 8
    assert run.summary["holdout"]["times_scored"] == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizon": 4}, r"`horizon=` or `leads=` \(was \[1, 2, 3\], now \[1, 2, 3, 4\]\)"),
        ({"folds": 3}, "`folds=`"),
        ({"holdout": 0.3}, "`holdout=`"),
        ({"metric": "mae"}, "`metric=`"),
        ({"past": []}, "`past=`"),
        ({"space": "default"}, "`space=`"),
        ({}, r"the data \(some values\)"),
    ],
)
def test_when_something_that_scores_rest_on_differs_then_resuming_is_refused(folder, wind, change, message):
    before = contents(folder)
    with pytest.raises(SettingError, match=message):
        inline_search(wind if change else wind.assign(power=wind.power + 1), folder, resume=True, trials=9, **change)
    assert contents(folder) == before


def test_when_the_logs_end_in_half_a_line_then_the_run_resumes(folder, wind):
    for name in ("trials.jsonl", "journal.log"):
        with (folder / name).open("a") as log:
            log.write('{"trial": 5, "sta')
    assert len(inline_search(wind, folder, resume=True, trials=6).leaderboard) == 6


@pytest.mark.parametrize("writes", range(16))
def test_when_the_disk_fills_at_any_point_then_the_error_is_clear_and_the_run_resumes(wind, tmp_path, writes):
    options = {"target": "power", "horizon": 2, "space": "quick", "trials": 2}
    full = [None] * writes + [OSError(errno.ENOSPC, "No space left on device")] * 99
    with mock.patch("os.fsync", side_effect=full), pytest.raises(RunError, match=r"No space left.*`resume=`"):
        inline_search(wind[:400], tmp_path, **options)
    run = inline_search(wind[:400], tmp_path, resume=True, **options)
    assert list(run.leaderboard.status) == ["complete"] * 2
    assert not list(tmp_path.rglob(".draft*"))
    assert isinstance(run.model.predict(wind), pd.DataFrame)


def test_when_another_search_holds_the_folder_then_a_second_is_refused(folder, wind):
    with RunFolder(folder).locked(), pytest.raises(SettingError, match="Another search"):
        inline_search(wind, folder, resume=True, trials=9)


def stopping_at(count, stop):
    """A session in which `stop` befalls the trial after `count` others, while it runs."""
    run_trials = InlineSession.run_trials

    def run(session, work, shared, scheduler, **keywords):
        with mock.patch.object(scheduler, "should_stop", side_effect=lambda: len(scheduler.trials) >= count):
            run_trials(session, work, shared, scheduler, **keywords)
        job = scheduler.next_job()
        stop()
        scheduler.on_end(job.key, Outcome("stopped", "the search was stopped", 0.1))

    return mock.patch.object(InlineSession, "run_trials", run)


@pytest.mark.parametrize("stops", [1, 2])
@pytest.mark.parametrize("stop", [lambda: signal.raise_signal(signal.SIGINT), lambda: None], ids=["ctrl-c", "budget"])
def test_when_a_trial_was_cut_short_then_it_runs_again_and_counts_once(wind, tmp_path, stop, stops):
    space = write_space(tmp_path, learner={"ridge": {"alpha": {"low": 1, "high": 100}}})
    options = {"target": "power", "horizon": 1, "space": space, "out": tmp_path / "run", "resume": True}
    for extra in range(stops):
        with stopping_at(2, stop):
            assert inline_search(wind[:400], trials=3 + extra, **options).summary["trials"]["stopped"] == 1
    stopped = RunFolder(tmp_path / "run").trials()[-1]
    run = inline_search(wind[:400], trials=3, max_members=4, **options)
    trials = RunFolder(run.path).trials()
    assert [trial.status for trial in trials] == list(run.leaderboard.status) == ["complete"] * 3
    assert trials[-1].description == stopped.description


OWN_CODE = {
    "own_parts/__init__.py": "from .inner.learner import Mine\n",
    "own_parts/inner/learner.py": (
        "from wpf_models.learners.ridge import Ridge\n\nclass Mine(Ridge):\n"
        "    def predict(self, inputs):\n"
        "        import own_constants\n"
        "        return own_constants.GAIN * super().predict(inputs)\n"
    ),
    "own_parts/unused.py": "",
    "own_constants.py": "GAIN = 1\n",
    "own_method.py": "def halves(series):\n    return [series / 2]\n",
}


@pytest.fixture
def own_run(wind, tmp_path, monkeypatch):
    for name, source in OWN_CODE.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    learner = {"own_parts.Mine": {"alpha": {"low": 1, "high": 100}}}
    space = write_space(tmp_path, method="own_method:halves", window=32, learner=learner)
    yield inline_search(wind[:400], tmp_path / "run", target="power", horizon=1, space=space, trials=1).path
    for name in [name for name in sys.modules if name.startswith("own_")]:
        del sys.modules[name]


def edit(file):
    file.write_text(file.read_text() + "EDITED = True\n")


@pytest.mark.parametrize(
    ("file", "module"),
    [("own_method.py", "own_method"), ("own_parts/inner/learner.py", "own_parts"), ("own_constants.py", "own_parts")],
)
def test_when_own_code_has_changed_then_resuming_is_refused(own_run, wind, tmp_path, file, module):
    before = contents(own_run)
    edit(tmp_path / file)
    with pytest.raises(SettingError, match=f"The code of {module}, or of what it imports, has changed.*Restore"):
        inline_search(wind[:400], own_run, resume=True, trials=2)
    assert contents(own_run) == before


def test_when_only_unused_code_has_changed_then_the_run_resumes(own_run, wind, tmp_path):
    edit(tmp_path / "own_parts/unused.py")
    assert len(inline_search(wind[:400], own_run, resume=True, trials=2).leaderboard) == 2


def test_when_a_run_has_no_digests_then_it_resumes_and_later_edits_are_noticed(own_run, wind, tmp_path):
    state = RunFolder(own_run).read_json("run.json")
    del state["code"]
    RunFolder(own_run).write_json("run.json", state)
    assert len(inline_search(wind[:400], own_run, resume=True, trials=2).leaderboard) == 2
    edit(tmp_path / "own_method.py")
    with pytest.raises(SettingError, match="The code of own_method"):
        inline_search(wind[:400], own_run, resume=True, trials=3)


def test_when_own_code_has_changed_then_a_trial_is_not_exported(own_run, tmp_path):
    command = ["export", own_run, "--trial", 0, "--out", tmp_path / "trial.pkl", "--force"]
    assert wpf(*command)[0] == 0
    edit(tmp_path / "own_method.py")
    code, _, message = wpf(*command)
    assert code == 2
    assert "The code of own_method" in message


def test_when_pretrained_weights_have_changed_then_resuming_is_refused(wind, tmp_path):
    pytest.importorskip("chronos")
    (weights := tmp_path / "tuned/model.safetensors").parent.mkdir()
    weights.write_bytes(b"first")
    learner = {"ridge": {}, "chronos": {"model": str(weights.parent)}}
    space = write_space(tmp_path, learner=learner, portfolio=[{"learner": "ridge"}])
    inline_search(wind[:400], tmp_path / "run", target="power", horizon=1, space=space, trials=1)
    inline_search(wind[:400], tmp_path / "run", resume=True)
    weights.write_bytes(b"trained again")
    with pytest.raises(SettingError, match=r"the weights of .*tuned"):
        inline_search(wind[:400], tmp_path / "run", resume=True, trials=2)
