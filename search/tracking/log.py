"""Logging a search to MLflow: a run for the search, and one inside it for each trial."""

import dataclasses
import json
import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from optuna.trial import FrozenTrial

from cluster.patching import environment
from search.problem.options import Settings
from search.store.folder import RunFolder
from search.store.run import StoredRun
from search.tracking import import_mlflow
from search.tracking.bundle import write_bundle
from wpf_models.data.writing import write_text
from wpf_models.errors import SettingError
from wpf_models.objects import without_digests

EXPERIMENT = "wpf"
_STATE = "mlflow.json"
_FILES = ("report.html", "summary.json", "leaderboard.csv", "fleet.csv", "config.yaml", "space.yaml")
_STATUSES = {"complete": "FINISHED", "failed": "FAILED", "pruned": "KILLED", "stopped": "KILLED"}
# MLflow's own limits would hold a search up for minutes if the server is down.
_PATIENCE = {"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2", "MLFLOW_HTTP_REQUEST_TIMEOUT": "30"}
_PER_BATCH = 100


def _shown(uri: str) -> str:
    return re.sub(r"//[^/]*@", "//", uri)


class Tracker:
    """Logs from a thread of its own, so that a slow server does not hold the trials up.

    If the server fails during a search, that gives a warning and the search goes on.
    """

    def __init__(self, uri: str, say: Callable[[str], None]) -> None:
        self._mlflow, self._uri, self._say = import_mlflow("--mlflow"), uri, say
        self._patience = {name: os.environ.get(name, usual) for name, usual in _PATIENCE.items()}
        self._thread, self._failed = ThreadPoolExecutor(1), False
        name = os.environ.get("MLFLOW_EXPERIMENT_NAME", EXPERIMENT)
        try:
            with environment(self._patience):
                self._client = self._mlflow.MlflowClient(uri)
                found = self._client.get_experiment_by_name(name)
                self._experiment = found.experiment_id if found else self._client.create_experiment(name)
        except Exception as error:
            raise SettingError(
                f"Cannot use MLflow at {_shown(uri)}: {self._reason(error)} Start `mlflow server`, or check --mlflow."
            ) from error

    def _reason(self, error: Exception) -> str:
        return " ".join(_shown(str(error)).split())[:300].rstrip(".") + "."

    @contextmanager
    def logging(self, folder: RunFolder, settings: Settings) -> Iterator[None]:
        """Open the search's MLflow run, or that of the run that is resumed. At the end, log the results."""
        status = "FAILED"
        with environment(self._patience | {"MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true"}), self._thread:
            self._submit(self._open, folder, settings)
            try:
                yield
                self._submit(self._log_results, StoredRun(folder.path))
                status = "FINISHED"
            except KeyboardInterrupt:
                status = "KILLED"
                raise
            finally:
                self._submit(lambda: self._client.set_terminated(self._run, status))

    def trial_ended(self, trial: FrozenTrial) -> None:
        self._submit(self._log_trial, trial)

    def _submit(self, call: Callable[..., None], *arguments: Any) -> None:
        def guarded() -> None:
            try:
                if not self._failed:
                    call(*arguments)
            except Exception as error:
                self._failed = True
                self._say(f"Logging to MLflow has stopped: {self._reason(error)} The run folder has everything.")

        self._thread.submit(guarded)

    def _open(self, folder: RunFolder, settings: Settings) -> None:
        stored = json.loads((folder / _STATE).read_text()) if (folder / _STATE).exists() else {}
        if stored.get("uri") == _shown(self._uri):
            self._run = stored["run"]
            self._client.update_run(self._run, "RUNNING")
            return
        self._run = self._client.create_run(self._experiment, run_name=folder.path.name).info.run_id
        write_text(folder / _STATE, json.dumps({"uri": _shown(self._uri), "run": self._run}))
        self._log(
            self._run, {key: value for key, value in dataclasses.asdict(settings).items() if value and key != "mlflow"}
        )

    def _log(self, run: str, parameters: Mapping[str, Any], scores: Any = ()) -> None:
        entities, now = self._mlflow.entities, int(1000 * time.time())
        names = {re.sub(r"[^\w. -]", "_", without_digests(key))[:250]: value for key, value in parameters.items()}
        params = [entities.Param(name, without_digests(str(value))[:6_000]) for name, value in names.items()]
        metrics = [entities.Metric(name, value, now, step) for name, value, step in scores if value is not None]
        for first in range(0, max(len(params), len(metrics)), _PER_BATCH):
            some = slice(first, first + _PER_BATCH)
            self._client.log_batch(run, metrics[some], params[some])

    def _log_trial(self, trial: FrozenTrial) -> None:
        about = trial.user_attrs
        tags = {key: about[key] for key in ("pipeline", "status", "reason", "site") if about[key]}
        run = self._client.create_run(
            self._experiment,
            int(1000 * trial.datetime_start.timestamp()) if trial.datetime_start else None,
            tags | {"mlflow.parentRunId": self._run},
            f"trial {trial.number}",
        ).info.run_id
        scores = [("running_score", score, fold) for fold, score in trial.intermediate_values.items()]
        self._log(run, about["parameters"], [*scores, ("score", about["score"], 0)])
        self._client.set_terminated(run, _STATUSES[about["status"]])

    def _log_results(self, run: StoredRun) -> None:
        if holdout := run.summary.get("holdout"):
            scores = holdout["metrics"]["winner"] | (holdout["intervals"] or {})
            numbers = {name: value for name, value in scores.items() if isinstance(value, float)}
            self._log(self._run, {}, [(f"holdout_{name}", value, 0) for name, value in numbers.items()])
        for path in (run.path / name for name in _FILES):
            if path.exists():
                self._client.log_artifact(self._run, str(path))
        with tempfile.TemporaryDirectory() as scratch:
            write_bundle(run.model, Path(scratch, "model"), "--mlflow")
            self._client.log_artifacts(self._run, str(Path(scratch, "model")), "model")
