import errno
import shutil
from unittest import mock

import pandas as pd
import pytest

from search.store.folder import RunFolder
from tests.support import inline_search
from wpf_models import RunError, SettingError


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
        ({"horizon": 4}, r"--horizon or --leads \(was \[1, 2, 3\], now \[1, 2, 3, 4\]\)"),
        ({"folds": 3}, "--folds"),
        ({"holdout": 0.3}, "--holdout"),
        ({"metric": "mae"}, "--metric"),
        ({"past": []}, "--past"),
        ({"space": "default"}, "--space"),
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
    with mock.patch("os.fsync", side_effect=full), pytest.raises(RunError, match=r"No space left.*--resume"):
        inline_search(wind[:400], tmp_path, **options)
    run = inline_search(wind[:400], tmp_path, resume=True, **options)
    assert list(run.leaderboard.status) == ["complete"] * 2
    assert not list(tmp_path.rglob(".draft*"))
    assert isinstance(run.model.predict(wind), pd.DataFrame)


def test_when_another_search_holds_the_folder_then_a_second_is_refused(folder, wind):
    with RunFolder(folder).locked(), pytest.raises(SettingError, match="Another search"):
        inline_search(wind, folder, resume=True, trials=9)
