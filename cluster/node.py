"""A Ray node on loopback, owned by a keeper process.

The keeper is this file run as a script, in a session of its own, so that signals meant for the driver miss Ray.
When the driver is done or dead, the keeper kills all that the node started and removes its folder.
"""

import contextlib
import ctypes
import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, NoReturn

LOOPBACK = "127.0.0.1"
ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "BLIS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMEXPR_NUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)
_LONGEST_TEMP_ROOT = 24  # Ray's sockets lie 78 characters below it, and a socket's path holds 103 on macOS
_SET_CHILD_SUBREAPER = 36
_KILLED = b"The local Ray was killed, perhaps for want of memory. Try again with fewer workers.\n"


def private_settings() -> dict[str, str | None]:
    """The environment of every process of a new private Ray, its driver included. None unsets a variable."""
    return {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system: bind to loopback, and do not look for an IP
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "nowhere",  # a dashboard server reports even that reports are off
        # Other users of this machine can reach loopback. Given no token, Ray would write one into the home.
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_enable_metrics_collection": "0",
        "RAY_task_events_report_interval_ms": "0",
        **dict.fromkeys(
            ("RAY_ADDRESS", "RAY_REDIS_ADDRESS", "RAY_GCS_SERVER_PORT", "RAY_USE_TLS", "RAY_JOB_CONFIG_JSON_ENV_VAR")
        ),
    }


class LocalNode:
    """Starts a head, or a node that joins `head`, in the background. `ready` waits for it."""

    running: ClassVar[set["LocalNode"]] = set()

    def __init__(
        self,
        cpus: int | None,
        settings: Mapping[str, str | None],
        *,
        head: str | None = None,
        jobs: bool = False,
        verbose: bool = False,
    ) -> None:
        root = tempfile.gettempdir()
        self.folder = tempfile.mkdtemp(prefix="wpf-", dir=root if len(root) <= _LONGEST_TEMP_ROOT else "/tmp")
        order = {"cpus": cpus, "folder": self.folder, "head": head, "jobs": jobs, "verbose": verbose}
        variables = {**os.environ, **ONE_THREAD, **settings}
        self._keeper = subprocess.Popen(
            [sys.executable, "-P", __file__, json.dumps(order), str(os.getpid())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            env={name: value for name, value in variables.items() if value is not None},
            start_new_session=True,
        )
        self.pid = self._keeper.pid
        self.running.add(self)

    def ready(self) -> dict[str, str]:
        """The node's `address`, `node_id` and `jobs_url`."""
        from cluster.errors import ClusterFailure, last_line

        assert self._keeper.stdout is not None
        facts = dict(json.loads(self._keeper.stdout.readline() or '{"error": "it was killed"}'))
        if "error" not in facts:
            return facts
        cause = last_line(facts["error"])
        raise ClusterFailure(f"Ray did not start on this machine ({cause}). Check free memory and temporary space.")

    def stop(self) -> None:
        """Kill the node's processes and remove its folder. Safe to repeat, and to call from a signal handler."""
        self._keeper.terminate()
        deadline = time.monotonic() + 10
        while self._keeper.poll() is None and time.monotonic() < deadline:
            time.sleep(0.01)
        self._keeper.kill()
        with contextlib.suppress(RuntimeError):  # the signal may have come while `ready` was reading
            if self._keeper.stdout is not None:
                self._keeper.stdout.close()
        shutil.rmtree(self.folder, ignore_errors=True)
        self.running.discard(self)


def _start(cpus: int | None, folder: str, head: str | None, jobs: bool, verbose: bool) -> Any:
    from ray._private.node import Node
    from ray._private.parameter import RayParams
    from ray._private.utils import write_ray_address

    # Ray's dashboard server, started even if not asked for, asks metadata addresses which cloud this is.
    if jobs:  # it does not if the home holds a launcher's file
        os.environ["HOME"] = folder
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}")
    else:
        Node.start_api_server = lambda *args, **kwargs: None  # type: ignore[method-assign]
        _leave_out_dashboard_agent()
    parameters = RayParams(
        node_ip_address=LOOPBACK,
        gcs_address=head,
        num_cpus=cpus,
        num_gpus=0,
        resources={"TPU": 0},  # a TPU's type would be looked up at a metadata address
        temp_dir=folder,
        no_monitor=True,
        include_log_monitor=verbose,  # type: ignore[arg-type]
        include_dashboard=jobs,
        dashboard_host=LOOPBACK,
        dashboard_port=_free_port() if jobs else None,  # type: ignore[arg-type]
        dashboard_agent_listen_port=0,
    )
    node = Node(parameters, head=head is None, shutdown_at_exit=False, spawn_reaper=True)
    write_ray_address(node.gcs_address, folder)  # or a job might pick another Ray on this machine
    return node


def _leave_out_dashboard_agent() -> None:
    """The raylet insists on an agent and waits seconds for its ports. Give it an idle process that has none."""
    from ray._private import services

    core: Any = sys.modules["ray._raylet"]
    start_process = services.start_ray_process
    flag, idle = "--dashboard_agent_command=", [sys.executable, "-IS", "-c", "import signal; signal.pause()"]

    def start(command: list[str], *args: Any, **kwargs: Any) -> Any:
        if any(part.startswith(flag) for part in command):
            given = dict(part.split("=", 1) for part in command if "=" in part)
            for name in ("METRICS_AGENT", "METRICS_EXPORT", "DASHBOARD_AGENT_LISTEN"):
                port_name = getattr(core, f"{name}_PORT_NAME")
                core.persist_port(given["--session_dir"], given["--node_id"], port_name, -1)
            command = [flag + subprocess.list2cmdline(idle) if part.startswith(flag) else part for part in command]
        return start_process(command, *args, **kwargs)

    services.start_ray_process = start  # type: ignore[assignment]


def _free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as server:
        return int(server.getsockname()[1])


def _clear_up(folder: str) -> NoReturn:
    import psutil

    deadline = time.monotonic() + 5
    while (family := psutil.Process().children(recursive=True)) and time.monotonic() < deadline:
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.kill()
        time.sleep(0.01)
        with contextlib.suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def _keep(order: dict[str, Any], driver: int) -> NoReturn:
    if sys.platform == "linux":  # orphaned workers become our children, where `_clear_up` finds them
        ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    answer, terminal = os.fdopen(os.dup(1), "w"), os.dup(2)
    for stream in (1, 2):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
    vital: list[subprocess.Popen[bytes]] = []

    def serve() -> None:
        try:
            node = _start(**order)
            facts = {"address": node.gcs_address, "node_id": node.node_id, "jobs_url": f"http://{node.webui_url}"}
            vital.extend(info.process for kind in ("raylet", "gcs_server") for info in node.all_processes.get(kind, ()))
        except BaseException as error:
            facts = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(facts), file=answer, flush=True)
        threading.Event().wait()  # Linux ends Ray's processes with the thread that started them

    def broken() -> bool:
        return any(process.poll() is not None for process in vital)

    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: _clear_up(order["folder"]))
    threading.Thread(target=serve, daemon=True).start()
    while os.getppid() == driver and not broken():
        time.sleep(0.1)
    if broken():  # Ray's native code now ends the driver, without a word
        with contextlib.suppress(OSError):
            os.write(terminal, _KILLED)
    _clear_up(order["folder"])


if __name__ == "__main__":
    _keep(json.loads(sys.argv[1]), int(sys.argv[2]))
