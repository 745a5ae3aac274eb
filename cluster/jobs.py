"""Running a command on a cluster through the Ray Jobs API, and fetching the folder that it wrote."""

import importlib.util
import logging
import re
import secrets
import shlex
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cluster import parcel
from cluster.errors import ClusterError, ClusterFailure, last_line
from cluster.joining import TOKEN_CURE
from cluster.patching import environment, reread_settings

_NAME = re.compile(r"\w[\w.-]*", re.ASCII)
_FOLDER_KEY = "wpf_folder"
_UPLOAD_BYTES = 100 * 2**20  # what the Jobs server takes
_ANSWER_SECONDS = 10.0
_TRANSFER_SECONDS = 600.0
_OUTAGE_SECONDS = 60.0


class _Unreachable(ClusterError):
    pass


@dataclass(frozen=True)
class JobState:
    status: str
    """PENDING, RUNNING, SUCCEEDED, FAILED or STOPPED."""
    message: str
    exit_code: int | None
    folder: str | None

    @property
    def ended(self) -> bool:
        return self.status not in ("PENDING", "RUNNING")


class Jobs:
    """The Jobs server at `url`. Each job writes a folder on the head, under $WPF_JOBS_DIR or else ~/wpf-jobs."""

    def __init__(self, url: str) -> None:
        if not all(importlib.util.find_spec(name) for name in ("aiohttp", "requests")):
            raise ClusterError("Submitting a job needs the extra `cluster`. In wpf's clone: pip install '.[cluster]'.")
        self.url = url if "://" in url else f"http://{url}"
        if url == "auto" or not self.url.startswith(("http://", "https://")):
            raise ClusterError(f"{url!r} is not the URL of a Jobs server. Give one such as http://127.0.0.1:8265.")
        with self._explained(), environment({"RAY_ADDRESS": None, "RAY_API_SERVER_ADDRESS": None}):  # they would win
            self._client = _client(self.url)

    def submit(
        self, command: Sequence[str], folder_option: str, files: Mapping[str, bytes], continuing: str | None = None
    ) -> str:
        """Start `command folder_option FOLDER` where `files` lie under their keys, and return the job's id.

        The folder is a new one, or that of the job `continuing`.
        """
        job = f"wpf-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}"
        folder = job if continuing is None else self._folder_of(continuing)
        with tempfile.TemporaryDirectory() as scratch:
            archive = _zip(files, Path(scratch, "inputs.zip"))
            with self._explained():
                self._client.submit_job(
                    entrypoint=f"exec {shlex.join([*command, folder_option])} {_on_head(folder)}",
                    submission_id=job,
                    # When the job is stopped, Ray would otherwise kill it 3 s after SIGTERM.
                    runtime_env={"working_dir": str(archive), "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": "600"}},
                    metadata={_FOLDER_KEY: folder},
                )
        return job

    def state(self, job: str) -> JobState:
        missing = f"The cluster at {self.url} has no job {job!r}. `ray job list --address {self.url}` lists its jobs."
        if not _NAME.fullmatch(job):
            raise ClusterError(missing)
        with self._explained(missing):
            details = self._client.get_job_info(job)
        folder = (details.metadata or {}).get(_FOLDER_KEY)
        return JobState(details.status.value, details.message or "", details.driver_exit_code, folder)

    def follow(self, job: str, write: Callable[[str], object] | None = None) -> JobState:
        """Pass the job's log to `write` until the job ends. A short loss of the connection is sat out."""
        shown, answered = 0, time.monotonic()
        while True:
            try:
                state = self.state(job)
                if write is not None and state.status != "PENDING":
                    log = self._log(job)
                    write(log[shown:])
                    shown = max(shown, len(log))
                if state.ended:
                    return state
                answered = time.monotonic()
            except _Unreachable:
                if time.monotonic() - answered > _OUTAGE_SECONDS:
                    raise
            time.sleep(min(0.5 + shown / 100_000, 15))  # the whole log comes each time

    def fetch(self, job: str, out: Path) -> bool:
        """Copy the job's folder to `out`. False if the job wrote none."""
        parcel.check_free(out)
        folder, ticket = self._folder_of(job), secrets.token_hex(4)
        try:
            with tempfile.NamedTemporaryFile() as archive:
                part, parts = 0, 1
                while part < parts:
                    parts, content = parcel.read(
                        self._run(f"python -m cluster.parcel {_on_head(folder)} {ticket} {part}")
                    )
                    archive.write(content)
                    part += 1
                archive.flush()
                if parts:
                    parcel.unpack(Path(archive.name), out)
        except OSError as error:
            raise ClusterFailure(
                f"Cannot write {out}: {error.strerror}. The folder is still on the cluster."
            ) from error
        return parts > 0

    def _run(self, entrypoint: str) -> str:
        with self._explained():
            errand = self._client.submit_job(entrypoint=entrypoint)
        state = self.follow(errand)
        if state.status != "SUCCEEDED":
            raise ClusterFailure(f"The cluster could not send the job's folder: {last_line(state.message)}")
        log = self._log(errand)
        with self._explained():
            self._client.delete_job(errand)
        return log

    def _log(self, job: str) -> str:
        with self._explained():
            return str(self._client.get_job_logs(job))

    def _folder_of(self, job: str) -> str:
        folder = self.state(job).folder
        if folder is None or not _NAME.fullmatch(folder):
            raise ClusterError(f"Job {job} was not started by `wpf submit`, so it has no folder to fetch.")
        return folder

    @contextmanager
    def _explained(self, if_missing: str | None = None) -> Iterator[None]:
        from ray.exceptions import AuthenticationError

        try:
            yield
        except AuthenticationError as error:
            raise ClusterError(f"The Jobs server at {self.url} wants the cluster's token. {TOKEN_CURE}") from error
        except (OSError, KeyError) as error:  # the errors of `requests` are OSErrors
            raise _Unreachable(
                f"Cannot reach a Ray Jobs server at {self.url}. Give the URL of the head's dashboard "
                "(port 8265 by default), and check that it, and any tunnel to it, is running."
            ) from error
        except (RuntimeError, ValueError) as error:
            if if_missing and "status code 404" in str(error):
                raise ClusterError(if_missing) from error
            raise ClusterError(f"The Jobs server at {self.url} refused: {last_line(error)}") from error


def _client(url: str) -> Any:
    import requests
    from ray.job_submission import JobSubmissionClient

    class Client(JobSubmissionClient):
        def _do_request(self, method: str, endpoint: str, **options: Any) -> Any:
            """Ray's client would wait for ever on a silent port."""
            slow = method != "GET" or endpoint.endswith("/logs")
            timeout = _TRANSFER_SECONDS if slow else _ANSWER_SECONDS
            return super()._do_request(method, endpoint, timeout=timeout, **options)

    logging.getLogger("ray.dashboard.modules.dashboard_sdk").setLevel(logging.WARNING)
    requests.get(f"{url.rstrip('/')}/api/version", timeout=_ANSWER_SECONDS)  # or a missing token would hide a wrong URL
    reread_settings()
    return Client(url)


def _on_head(folder: str) -> str:
    return f'"${{WPF_JOBS_DIR:-$HOME/wpf-jobs}}"/{folder}'


def _zip(files: Mapping[str, bytes], archive: Path) -> Path:
    try:
        with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as bundle:
            for name, content in files.items():
                bundle.writestr(name, content)
    except OSError as error:
        raise ClusterError(f"Cannot pack the files in {archive.parent}: {error.strerror}.") from error
    if (size := archive.stat().st_size) > _UPLOAD_BYTES:
        raise ClusterError(
            f"The files take {size / 2**20:.0f} MiB zipped, and the Jobs API takes {_UPLOAD_BYTES / 2**20:.0f}. "
            "Leave out unused columns, or copy the data to the head and run `wpf search --address auto` there."
        )
    return archive
