"""MLflow's real servers, on loopback: the how-to as written, and a bundle."""

import json
import os
import re
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest

import search
from tests.support import fleet_of, inline_search, runs_of, wpf
from wpf_models import DataError, SettingError
from wpf_models.mlflow_model import ServedModel

HOW_TO = Path(__file__).parents[1] / "docs" / "mlflow.md"
QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "DO_NOT_TRACK": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}


def environment(binaries=Path(sys.executable).parent):
    return os.environ | QUIET | {"PATH": f"{binaries}{os.pathsep}{os.environ['PATH']}"}


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@contextmanager
def serving(command, port, folder, variables):
    with (folder / f"{port}.log").open("w") as log:
        process = psutil.Popen(["bash", "-c", command], cwd=folder, env=variables, stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + 120
        while True:
            assert process.poll() is None, (folder / f"{port}.log").read_text()
            assert time.monotonic() < deadline
            with suppress(OSError), urllib.request.urlopen(f"http://127.0.0.1:{port}/health", timeout=5):
                break
            time.sleep(0.2)
        yield
    finally:
        family = [process, *process.children(recursive=True)] if process.poll() is None else []
        for each in family:
            with suppress(psutil.NoSuchProcess):
                each.kill()
        psutil.wait_procs(family, timeout=5)


def post(port, body):
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}/invocations", json.dumps(body).encode(), {"Content-Type": "application/json"}
    )
    try:
        with urllib.request.urlopen(request, timeout=120) as reply:
            return reply.status, json.load(reply)
    except urllib.error.HTTPError as error:
        return error.code, json.load(error)


def rows_of(table):
    return json.loads(table.to_json(orient="records", date_format="iso", double_precision=15))


def assert_same(reply, expected):
    served = pd.DataFrame(reply["forecast"])
    assert list(pd.to_datetime(served.time)) == list(expected.index)
    numbers = expected.select_dtypes("number")
    np.testing.assert_allclose(served[numbers.columns], numbers, rtol=1e-6)


@pytest.mark.ray
@pytest.mark.server
def test_the_how_to_goes_from_a_search_to_a_rollback(farm, tmp_path, monkeypatch):
    farm[:1500].to_csv(tmp_path / "farm.csv", index=False)
    tracking, scoring = free_port(), free_port()
    text = re.sub(
        r"\b500([01])\b", lambda port: str((tracking, scoring)[int(port[1])]), HOW_TO.read_text(encoding="utf-8")
    )
    server, searches, serve, curl, rollback = re.findall(r"```bash\n(.*?)```", text, re.DOTALL)

    def shell(script):
        done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, env=environment(), capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        assert "MLflow has stopped" not in done.stderr, done.stderr
        return done.stdout

    def live():
        with serving(serve, scoring, tmp_path, environment()):
            return json.loads(shell(curl))["predictions"]

    with serving(server, tracking, tmp_path, environment()):
        shell(searches)
        old, new = (search.Run(tmp_path / "runs" / name) for name in ("old", "new"))
        before, after = (run.model.predict(tmp_path / "farm.csv") for run in (old, new))
        assert not np.allclose(before.forecast, after.forecast)
        assert_same(live(), after)
        shell(rollback)
        assert_same(live(), before)

        monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
        import mlflow

        client = mlflow.MlflowClient(f"http://127.0.0.1:{tracking}")
        parent = client.get_run(json.loads((new.path / "mlflow.json").read_text())["run"])
        trials = client.search_runs([parent.info.experiment_id], f"tags.mlflow.parentRunId = '{parent.info.run_id}'")
        assert sorted(trial.data.metrics["score"] for trial in trials) == pytest.approx(list(new.leaderboard.score))
        assert parent.info.status == "FINISHED"
        assert parent.data.metrics["holdout_rmse"] == pytest.approx(new.summary["holdout"]["metrics"]["winner"]["rmse"])
        assert {"report.html", "model"} <= {each.path for each in client.list_artifacts(parent.info.run_id)}


@pytest.mark.server
def test_a_bundle_serves_in_an_environment_of_its_own_requirements(finished, wind, tmp_path):
    """`make test-bundle` installs them afresh. Otherwise this environment serves, with Ray and Optuna hidden."""
    assert wpf("export", finished.path, "--bundle", tmp_path / "bundle")[0] == 0
    listed = (tmp_path / "bundle" / "requirements.txt").read_text()
    assert not re.search("ray|optuna|torch|wpf|statsmodels", listed)
    variables = environment() | {"PYTHONPATH": str(tmp_path / "hidden")}
    (tmp_path / "hidden").mkdir()
    for name in ("ray", "optuna", "search", "spaces"):
        (tmp_path / "hidden" / f"{name}.py").write_text("raise ImportError")
    if os.environ.get("FRESH_BUNDLE"):
        subprocess.run([sys.executable, "-m", "venv", tmp_path / "fresh"], check=True)
        install = [tmp_path / "fresh/bin/pip", "install", "--quiet", "-r", tmp_path / "bundle/requirements.txt"]
        subprocess.run(install, check=True)
        variables = environment(tmp_path / "fresh/bin") | {"PYTHONPATH": ""}
    history = wind.assign(power=wind.power[:-3])
    (tmp_path / "secret.csv").write_text(history.to_csv(index=False))
    with serving(
        f"mlflow models serve -m bundle --env-manager local --port {(port := free_port())}", port, tmp_path, variables
    ):
        status, reply = post(port, {"dataframe_records": rows_of(history), "params": {"quantiles": "0.99"}})
        assert status == 200, reply
        assert_same(reply["predictions"], finished.model.predict(history, quantiles=[0.99]))
        assert (reply["predictions"]["origin"], reply["predictions"]["warnings"]) == (
            wind.time.iloc[-4].isoformat(),
            [],
        )

        reply = post(port, {"inputs": {"history": rows_of(wind)}})[1]["predictions"]  # it lacks the coming weather
        assert reply["warnings"]
        assert {row["source"] for row in reply["forecast"]} != {"full"}

        path = str(tmp_path / "secret.csv")
        for body in ({"inputs": path}, {"inputs": [path]}, {"inputs": {"history": path}}, {"instances": [path]}):
            status, reply = post(port, body)
            assert status == 400, reply


def test_when_a_fleet_is_served_with_weather_runs_then_the_reply_is_plain_json(tmp_path):
    fleet = fleet_of(700, {"a": 1.0, "b": 2.0})
    runs, history = runs_of(fleet), fleet.drop(columns="nwp")
    options = {"id": "site", "joint": True, "total": True, "space": {"learner": "ridge"}, "trials": 1}
    model = inline_search(history, tmp_path, target="power", horizon=2, weather=runs, **options).model
    reply = ServedModel(model).predict({"history": rows_of(history), "weather": rows_of(runs)})
    assert_same(json.loads(json.dumps(reply, allow_nan=False)), model.predict(history, weather=runs))
    assert [row["site"] for row in reply["forecast"]][::2] == ["a", "b", "total"]
    with pytest.raises(DataError, match="weather is not a table"):
        ServedModel(model).predict({"history": rows_of(history), "weather": ["runs.csv"]})


@pytest.mark.slow
def test_a_bundle_holds_the_users_module_and_replaces_only_another_bundle(wind, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "bundled_helper.py").write_text("WIDTH = 4")
    (tmp_path / "bundled_methods.py").write_text("from bundled_helper import WIDTH\ndef part(x): return [x / WIDTH]")
    space = {
        "method": "bundled_methods:part",
        "window": 16,
        "learner": "sklearn.linear_model.Ridge",
        "baselines": False,
    }
    run = inline_search(wind, tmp_path / "run", target="power", horizon=2, space=space, trials=1)
    bundle = tmp_path / "bundle"
    assert wpf("export", run.path, "--bundle", bundle)[0] == 0
    assert {path.name for path in (bundle / "code").iterdir()} == {
        "wpf_models",
        "bundled_methods.py",
        "bundled_helper.py",
    }
    assert "scikit-learn==" in (bundle / "requirements.txt").read_text()
    assert "--force" in wpf("export", run.path, "--bundle", bundle)[2]
    assert wpf("export", run.path, "--bundle", bundle, "--force")[0] == 0
    assert "holds no MLflow model" in wpf("export", run.path, "--bundle", run.path, "--force")[2]
    assert "--out" in wpf("export", run.path)[2]


@pytest.mark.slow
def test_when_the_tracking_server_is_absent_then_the_search_does_not_start(wind, tmp_path, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with pytest.raises(SettingError, match=r"Cannot use MLflow at http://127\.0\.0\.1") as caught:
        inline_search(
            wind, tmp_path / "run", target="power", horizon=2, mlflow=f"http://me:word@127.0.0.1:{free_port()}"
        )
    assert "word" not in str(caught.value)
    assert not (tmp_path / "run").exists()
