"""What must hold of a run, whatever befell it."""

import json

import numpy as np
import optuna
from optuna.storages.journal import JournalFileBackend

import search
from search.store.folder import RunFolder


def skipped(folder):
    """The numbers of the suggestions that never became trials."""
    lines = (folder / "journal.log").read_text().split("\n")[:-1]
    return {json.loads(line)["trial_id"] for line in lines if '"skipped"' in line}


def assert_sound(path, count, seen, frame):
    """`seen` holds the run's trials as they were at earlier moments."""
    folder, run = RunFolder(path), search.Run(path)
    trials = folder.trials()
    assert all(trials[: len(earlier)] == earlier for earlier in seen), "a finished trial was lost"
    assert len(trials) == count == sum(run.summary["trials"].values()) == len(run.leaderboard)
    assert len({trial.number for trial in trials}) == len({str(trial.description) for trial in trials}) == count
    assert all(np.isfinite(folder.forecast(trial.number)).all() for trial in trials if trial.status == "complete")
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(folder / "journal.log")))
    told = optuna.load_study(study_name="wpf", storage=storage).trials
    assert all(told[trial.number].value == trial.score for trial in trials if trial.status == "complete")
    assert run.summary["status"] == "complete"
    assert np.isfinite(run.model.predict(frame).forecast).all()
