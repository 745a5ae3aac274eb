import itertools
import json
import os
import shutil
import threading
from contextlib import contextmanager, nullcontext
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import pairwise
from pathlib import Path

import pandas as pd
import pytest
import ray
import requests
import typer
from typer.testing import CliRunner

from cluster import ClusterError
from cluster.jobs import Jobs
from search.cli.submit import _for_cluster, submit
from tests.cluster.nodes import Nodes, token_of
from tests.support import inline_search
from wpf_models.errors import SettingError

app = typer.Typer()
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(submit)

WITHHOLDS_FILES = ray.__version__.startswith("2.52.")  # if it has a token


def wpf_submit(address, *arguments):
    return CliRunner().invoke(app, [*arguments, "--address", address], catch_exceptions=False)


@pytest.fixture(autouse=True)
def in_a_folder_with_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("farm.csv").write_text("data")


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    """The head's `python` is not the one that runs Ray, and its jobs' folder outlives it."""
    tools = tmp_path_factory.mktemp("tools")
    (tools / "python").symlink_to(shutil.which("false"))
    settings = {"PATH": f"{tools}{os.pathsep}{os.defpath}", "WPF_JOBS_DIR": str(tools / "the jobs")}
    settings |= {"RAY_AUTH_MODE": "disabled"} if WITHHOLDS_FILES else {}
    with Nodes(head_cpus=1, jobs=True, env=settings) as nodes:
        nodes.jobs_folder = tools / "the jobs"
        yield nodes


@pytest.fixture(scope="module")
def url(nodes):
    return nodes.jobs_url


@contextmanager
def failing_proxy(url):
    """Passes requests on to `url`, but answers every third look at a job with an error, as a busy ingress might."""
    looks = itertools.count(1)

    class Proxy(BaseHTTPRequestHandler):
        def relay(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if self.command == "GET" and self.path.startswith("/api/jobs/") and next(looks) % 3 == 0:
                return self.send_error(502)
            answer = requests.request(self.command, url + self.path, data=body, headers=dict(self.headers))
            self.send_response(answer.status_code)
            self.end_headers()
            self.wfile.write(answer.content)

        do_GET = do_PUT = do_POST = do_DELETE = relay

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def test_when_a_search_is_submitted_and_left_then_its_run_can_be_fetched_later(nodes, url, farm):
    farm.head(1500).to_csv("my farm's.csv", index=False)
    options = ["--target", "power", "--horizon", "2", "--trials", "2", "--space", "quick"]
    job = wpf_submit(url, "my farm's.csv", *options, "--no-follow").stdout.strip()
    with failing_proxy(url) as proxy:
        result = wpf_submit(proxy, "--job", job)
    assert result.exit_code == 0, result.output
    run = Path("runs", job)
    assert str(run) in result.stdout
    assert len(pd.read_csv(run / "leaderboard.csv")) == 2
    model = (run / "best.pkl").read_bytes()
    with pytest.raises(ClusterError, match="already exists"):
        wpf_submit(url, "--job", job)
    assert (run / "best.pkl").read_bytes() == model
    logs = Path(nodes.head.folder, "session_latest", "logs")
    assert not list(logs.rglob("*.zip"))
    assert sum(path.stat().st_size for path in logs.glob("job-driver-*")) < 20_000
    assert sum(path.stat().st_size for path in run.iterdir()) > 200_000

    # What a head that restarted has: the folder, and no memory of its job.
    forgotten = "wpf-20260101-000000-abcdef"
    state = json.loads((run / "run.json").read_text())
    shutil.copytree(run, nodes.jobs_folder / forgotten)
    (nodes.jobs_folder / forgotten / "run.json").write_text(json.dumps(state | {"finished": None}))
    with pytest.raises(ClusterError, match=f"has forgotten job {forgotten}.*--resume and --job {forgotten}"):
        wpf_submit(url, "--job", forgotten)
    assert Path("runs", forgotten, "best.pkl").read_bytes() == model
    result = wpf_submit(url, "my farm's.csv", "--job", forgotten, "--resume", "--trials", "3", "--out", "more")
    assert result.exit_code == 0, result.output
    assert len(pd.read_csv("more/leaderboard.csv")) == 3


def test_when_out_is_a_url_then_the_run_comes_from_the_store_and_goes_on_elsewhere(url, farm, tmp_path):
    farm.head(600).to_csv("farm.csv", index=False)
    store, options = (tmp_path / "the store").as_uri(), ["--target", "power", "--horizon", "1", "--space", "quick"]
    result = wpf_submit(url, "farm.csv", *options, "--trials", "1", "--out", store)
    assert result.exit_code == 0, result.output
    (fetched,) = Path("runs").iterdir()
    assert (fetched / "best.pkl").read_bytes() == (tmp_path / "the store" / "best.pkl").read_bytes()
    assert len(inline_search("farm.csv", store, resume=True, trials=2).leaderboard) == 2


def test_when_a_job_fails_then_its_arguments_were_text_and_its_folder_and_exit_code_come_back(url, monkeypatch):
    script = (
        "import json, pathlib, sys; out = pathlib.Path(sys.argv[-1]); out.mkdir(parents=True); "
        "files = {str(path): path.read_text() for path in pathlib.Path('inputs').glob('*/*')}; "
        "(out / 'seen.json').write_text(json.dumps([sys.argv[1:-2], files])); print('the ' + 'cause'); sys.exit(2)"
    )
    really_submit = Jobs.submit
    monkeypatch.setattr(
        Jobs, "submit", lambda jobs, command, *rest: really_submit(jobs, ["-c", script, *command[3:]], *rest)
    )
    Path("base.yaml").write_text("description: base")
    Path("mine.yaml").write_text("extends: base.yaml")
    Path("old").mkdir()
    Path("old/runs.csv").write_text("weather")
    Path("old/config.yaml").write_text(config := "weather: runs.csv\nspace: quick")
    target = 'it\'s $HOME; `echo x` "kW"'
    result = wpf_submit(
        url, "farm.csv", "--target", target, "--space=mine.yaml", "--config", "old/config.yaml", "--out", "o"
    )
    assert result.exit_code == 2
    assert "the cause" in result.stderr
    arguments, files = json.loads(Path("o/seen.json").read_text())
    options = dict(zip(arguments[1::2], arguments[2::2], strict=True))
    assert files[arguments[0]] == "data"
    assert (options.pop("--target"), options.pop("--address")) == (target, "auto")
    sent = {option: files[path] for option, path in options.items()}
    assert sent == {"--space": "description: base\n", "--weather": "weather", "--config": config}


def test_when_the_job_is_unknown_then_the_message_says_so(url):
    for job in ("absent", "wpf-20260101-000000-000000"):
        with pytest.raises(ClusterError, match=f"has no job '{job}'"):
            wpf_submit(url, "--job", job)


def test_when_the_token_is_wrong_or_would_keep_the_run_from_coming_back_then_the_message_says_so(nodes):
    with Nodes(jobs=True) if WITHHOLDS_FILES else nullcontext(nodes) as guarded:
        with token_of({"RAY_AUTH_TOKEN": "0" * 64}), pytest.raises(ClusterError, match="wants the cluster's token"):
            wpf_submit(guarded.jobs_url, "farm.csv")
        if WITHHOLDS_FILES:
            with pytest.raises(ClusterError, match="cannot send a run back"):
                wpf_submit(guarded.jobs_url, "farm.csv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give the FILE"),
        (["absent.csv"], "Cannot read absent.csv"),
        (["--horizon", "2", "farm.csv"], "FILE must come before"),
        (["farm.csv", "--space", "absent.yaml"], "Cannot read the space file absent.yaml"),
        (["farm.csv", "--weather="], "needs a value"),
        (["farm.csv", "--resume"], "needs --job"),
        (["farm.csv", "--job", "earlier", "--trials", "9"], "add --resume"),
        (["farm.csv", "--out", "."], "already exists"),
        (["farm.csv"], "not the URL"),
    ],
)
def test_when_the_command_is_wrong_then_it_is_refused_before_anything_is_sent(arguments, message):
    with pytest.raises((SettingError, ClusterError), match=message):
        wpf_submit("auto", *arguments)


def test_when_weather_is_several_sources_and_sites_a_table_then_all_are_sent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("farm.csv", "one.csv", "sites.csv", "runs/a.grib", "runs/later/b.grib", "x1.nc", "x2.nc"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(name)
    extra = ["--weather", "one.csv", "--weather=runs", "--weather", "x*.nc", "--location", "sites.csv", "--joint"]
    arguments, files = _for_cluster(tmp_path / "farm.csv", extra)

    def sent(option):
        places = [value for word, value in pairwise(arguments) if word == option]
        return [[files[name].decode() for name in files if f"{name}/".startswith(f"{place}/")] for place in places]

    assert sent("--weather") == [["one.csv"], ["runs/a.grib", "runs/later/b.grib"], ["x1.nc", "x2.nc"]]
    assert (sent("--location"), arguments[-1]) == ([["sites.csv"]], "--joint")
    assert _for_cluster(tmp_path / "farm.csv", ["--location", "-33.5,151"])[0][1:] == ["--location", "-33.5,151"]
