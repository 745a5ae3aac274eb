"""The Jobs server, as `wpf submit` needs it."""

import importlib.util
import io
import json
import logging
import os
import re
import secrets
import shlex
import threading
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from cluster.errors import ClusterError, ClusterFailure, last_line
from cluster.jobs import on_head, parcel
from cluster.joining import TOKEN_CURE
from cluster.patching import environment

Result = TypeVar("Result")

_NAME = re.compile(r"\w[\w.-]*", re.ASCII)
# An id begins with the name of its folder, which so outlives a head that restarts and forgets its jobs.
_OURS = re.compile(r"(wpf-\d{8}-\d{6}-[0-9a-f]{6})(\.[0-9a-f]{6})?", re.ASCII)
_FOLDER_KEY, _STORE_KEY = "wpf_folder", "wpf_store"
_SENT_ALONG = {"wpf_on_head.py": "on_head.py", "sitecustomize.py": "first_import.py"}
_UPLOAD_BYTES = 100 * 2**20  # what the Jobs server takes
_ANSWER_SECONDS = 10.0
_TRANSFER_SECONDS = 600.0
_OUTAGE_SECONDS = 60.0


class _Unreachable(ClusterError):
    pass


class _Missing(ClusterError):
    pass


@dataclass(frozen=True)
class JobState:
    status: str
    """PENDING, RUNNING, SUCCEEDED, FAILED, STOPPED, or UNKNOWN to a head that may have restarted."""
    message: str
    exit_code: int | None
    folder: str | None
    store: str | None = None
    """The URL that the job writes to, in place of a folder on the head."""

    @property
    def ended(self) -> bool:
        return self.status not in ("PENDING", "RUNNING")


class Jobs:
    """The Jobs server at `url`. A job writes to a store, or on the head under $WPF_JOBS_DIR or else ~/wpf-jobs."""

    def __init__(self, url: str) -> None:
        if not all(importlib.util.find_spec(name) for name in ("aiohttp", "requests")):
            raise ClusterError("Submitting a job needs the extra `cluster`. In wpf's clone: pip install '.[cluster]'.")
        self.url = (url if "://" in url else f"http://{url}").rstrip("/")
        if url == "auto" or not self.url.startswith(("http://", "https://")):
            raise ClusterError(f"{url!r} is not the URL of a Jobs server. Give one such as http://127.0.0.1:8265.")
        from ray.job_submission import JobSubmissionClient

        logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.WARNING)
        # Ray's client has one error for a wrong token and a wrong URL.
        self._ray_version = self._ask(lambda: self._request("GET", "api/version").json()["ray_version"])
        with environment({"RAY_ADDRESS": None, "RAY_API_SERVER_ADDRESS": None}):  # they would win
            self._client = self._ask(lambda: JobSubmissionClient(self.url, headers=_credentials()))

    def submit(
        self,
        arguments: Sequence[str],
        folder_option: str,
        files: Mapping[str, bytes],
        continuing: str | None = None,
        store: str | None = None,
    ) -> str:
        """Start the cluster's Python with `arguments folder_option FOLDER` where `files` lie, and return the job's id.

        The folder is the URL `store`, that of the job `continuing`, or a new one.
        """
        job = folder = f"wpf-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}"
        if continuing is not None:
            earlier = self.state(continuing)
            folder, store = self._folder_of(continuing, earlier), store or earlier.store
            job = f"{folder}.{secrets.token_hex(3)}"
        if not store and self._ask(self._withholds_files):
            raise ClusterError(
                f"With a token, Ray {self._ray_version} cannot send a run back. "
                "Give --out the URL of a store, or run Ray 2.53 or newer."
            )
        command = f"{shlex.join([*arguments, folder_option])} {shlex.quote(store) if store else _on_head(folder)}"
        self._start(job, command, files, {_FOLDER_KEY: folder} | ({_STORE_KEY: store} if store else {}))
        return job

    def state(self, job: str) -> JobState:
        try:
            if _NAME.fullmatch(job):
                details = self._ask(lambda: self._client.get_job_info(job))
                folder, store = map((details.metadata or {}).get, (_FOLDER_KEY, _STORE_KEY))
                return JobState(details.status.value, details.message or "", details.driver_exit_code, folder, store)
        except _Missing:
            if ours := _OURS.fullmatch(job):
                return JobState("UNKNOWN", "", None, ours[1])
        raise self.no_such(job)

    def no_such(self, job: str) -> ClusterError:
        return ClusterError(
            f"The cluster at {self.url} has no job {job!r}. `ray job list --address {self.url}` lists its jobs."
        )

    def follow(self, job: str, write: Callable[[str], object] | None = None) -> JobState:
        """Pass the job's log to `write` until the job ends."""
        shown = 0
        while True:
            state, log = _patiently(lambda: self._look(job))
            if write is not None:
                write(log[shown:])
            shown = max(shown, len(log))
            if state.ended:
                return state
            time.sleep(min(0.5 + shown / 100_000, 15))  # the whole log comes each time

    def fetch(self, job: str, out: Path) -> bool:
        """Copy the job's folder on the head to `out`. False if the job wrote none."""
        parcel.check_free(out)
        folder, errand = self._folder_of(job, _patiently(lambda: self.state(job))), f"fetch-{secrets.token_hex(6)}"
        self._start(errand, f"-m wpf_on_head {_on_head(folder)}", {}, {})
        try:
            if (offer := self._offer(errand)) is not None:
                parcel.receive(self._download(offer["node"], offer["file"]), offer["sha256"], out)
            return offer is not None
        except OSError as error:
            raise ClusterFailure(
                f"Cannot write {out}: {error.strerror}. The folder is still on the cluster."
            ) from error
        finally:
            with suppress(ClusterError):  # left alone, it ends by itself
                self._ask(lambda: self._client.stop_job(errand))
                self.follow(errand)
                self._ask(lambda: self._client.delete_job(errand))

    def _start(self, job: str, command: str, files: Mapping[str, bytes], metadata: dict[str, str]) -> None:
        ours = {name: Path(__file__).with_name(source).read_bytes() for name, source in _SENT_ALONG.items()}
        archive, package = _zip({**files, **ours}), f"_ray_pkg_{secrets.token_hex(20)}.zip"
        # Ray's client does not compress a folder, and that of 2.52 cannot send a zip file.
        self._ask(lambda: self._request("PUT", f"api/packages/gcs/{package}", archive).close(), _TRANSFER_SECONDS)
        settings = {
            "working_dir": f"gcs://{package}",
            "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": "600"},  # or a stopped job is killed 3 s after SIGTERM
        }
        order: dict[str, Any] = {"submission_id": job, "runtime_env": settings, "metadata": metadata}
        self._ask(
            lambda: self._client.submit_job(entrypoint=f'exec "$WPF_PYTHON" {command}', **order), _TRANSFER_SECONDS
        )

    def _withholds_files(self) -> bool:
        """The head of Ray 2.52 leaves the token out when it asks a node for a file."""
        import requests

        return self._ray_version.startswith("2.52.") and requests.get(f"{self.url}/api/version").status_code == 401

    def _look(self, job: str) -> tuple[JobState, str]:
        if (state := self.state(job)).status in ("PENDING", "UNKNOWN"):
            return state, ""
        return state, self._ask(lambda: self._client.get_job_logs(job), _TRANSFER_SECONDS)

    def _offer(self, errand: str) -> Any:
        while True:
            state, log = _patiently(lambda: self._look(errand))
            if line := re.search(f"^{on_head.MARK}(.*)\n", log, re.MULTILINE):
                return json.loads(line[1])
            if state.ended:
                raise ClusterFailure(f"The cluster could not send the job's folder: {last_line(state.message)}")
            time.sleep(0.2)

    def _download(self, node: str, file: str) -> Iterator[bytes]:
        def request() -> Iterator[bytes]:
            with self._request(
                "GET", "api/v0/logs/file", node_id=node, filename=file, lines="-1", timeout="3600"
            ) as answer:
                yield from answer.iter_content(2**20)

        chunks = request()
        while (chunk := self._ask(lambda: next(chunks, None), _TRANSFER_SECONDS)) is not None:
            yield chunk

    def _request(self, method: str, path: str, body: bytes | None = None, **query: str) -> Any:
        import requests

        answer = requests.request(
            method, f"{self.url}/{path}", params=query, data=body, headers=_credentials(), stream=True
        )
        if answer.status_code == 404 and path == "api/version":
            raise ConnectionError("some other server answers")
        if not answer.ok:
            raise RuntimeError(f"status code {answer.status_code}: {answer.text}")
        return answer

    def _folder_of(self, job: str, state: JobState) -> str:
        if state.folder is None or not _NAME.fullmatch(state.folder):
            raise ClusterError(f"Job {job} was not started by `wpf submit`, so it has no folder to fetch.")
        return state.folder

    def _ask(self, request: Callable[[], Result], seconds: float | None = None) -> Result:
        try:
            return _within(seconds or _ANSWER_SECONDS, request)
        except (OSError, KeyError) as error:  # the errors of `requests` are OSErrors
            raise _Unreachable(
                f"Cannot reach a Ray Jobs server at {self.url}. Give the URL of the head's dashboard "
                "(port 8265 by default), and check that it, and any tunnel to it, is running."
            ) from error
        except Exception as error:  # which kind, depends on Ray's version
            status = found[1] if (found := re.search(r"status code (\d{3})", str(error))) else ""
            if status in ("401", "403") or (not status and "authenticat" in repr(error).lower()):
                raise ClusterError(f"The Jobs server at {self.url} wants the cluster's token. {TOKEN_CURE}") from error
            if status.startswith("5"):
                message = f"The Jobs server at {self.url} failed with HTTP {status}: {last_line(error)} Try again."
                raise _Unreachable(message) from error
            kind = _Missing if status == "404" else ClusterError
            raise kind(f"The Jobs server at {self.url} refused: {last_line(error)}") from error


def _within(seconds: float, request: Callable[[], Result]) -> Result:
    """Ray's client would wait for ever on a silent port."""
    answer: Future[Result] = Future()

    def ask() -> None:
        try:
            answer.set_result(request())
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    return answer.result(seconds)


def _patiently(request: Callable[[], Result]) -> Result:
    """Sit out a short loss of the connection, or a failing server or proxy."""
    deadline = time.monotonic() + _OUTAGE_SECONDS
    while True:
        try:
            return request()
        except _Unreachable:
            if time.monotonic() > deadline:
                raise
        time.sleep(0.5)


def _credentials() -> dict[str, str]:
    """The token, from where Ray's manual says it lies. Older clients send it only if RAY_AUTH_MODE is set."""
    token = os.environ.get("RAY_AUTH_TOKEN", "")
    with suppress(OSError):
        token = token or Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token").read_text()
    wanted = token.strip() and os.environ.get("RAY_AUTH_MODE", "").lower() != "disabled"
    return {"Authorization": f"Bearer {token.strip()}"} if wanted else {}


def _on_head(folder: str) -> str:
    return f'"${{WPF_JOBS_DIR:-$HOME/wpf-jobs}}"/{folder}'


def _zip(files: Mapping[str, bytes]) -> bytes:
    with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as bundle:
        for name, content in files.items():
            bundle.writestr(name, content)
    if (size := archive.tell()) > _UPLOAD_BYTES:
        raise ClusterError(
            f"The files take {size / 2**20:.0f} MiB zipped, and the Jobs API takes {_UPLOAD_BYTES / 2**20:.0f}. "
            "Leave out unused columns, or copy the data to the head and run `wpf search --address auto` there."
        )
    return archive.getvalue()
