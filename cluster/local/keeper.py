"""The process that owns a local Ray node: `python keeper.py ORDER DRIVER_PID`.

It runs in a session of its own, so that signals meant for the driver miss Ray. When the driver closes its standard
input, writes to it or dies, it kills all that the node started and removes the node's folder.
"""

import contextlib
import ctypes
import json
import os
import runpy
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import traceback
from pathlib import Path
from typing import Any, NoReturn

import psutil

_SET_CHILD_SUBREAPER = 36
_KILLED = b"The local Ray was killed, perhaps for want of memory. Try again with fewer workers.\n"


def _start(
    host: str, cpus: int | None, gpus: int | None, folder: str, head: str | None, jobs: bool, lean: bool, verbose: bool
) -> Any:
    if jobs:  # the dashboard server does not ask which cloud this is if the home holds a launcher's file
        os.environ["HOME"] = folder
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}")
    return runpy.run_path(str(Path(__file__).with_name("internals.py")))["start_node"](
        head is None,
        lean,
        node_ip_address=host,
        gcs_address=head,
        num_cpus=cpus,
        num_gpus=gpus,
        resources={"TPU": 0},  # a TPU's type would be looked up at a metadata address
        temp_dir=folder,
        no_monitor=True,
        include_log_monitor=verbose,
        include_dashboard=jobs,
        dashboard_host=host,
        dashboard_port=_free_port(host) if jobs else None,
        dashboard_agent_listen_port=_free_port(host) if jobs else 0,  # Ray 2.52 would ask port 0 for the logs
    )


def _free_port(host: str) -> int:
    with socket.create_server((host, 0)) as server:
        return int(server.getsockname()[1])


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _clear_up(folder: str) -> NoReturn:
    deadline = time.monotonic() + 5
    while (family := psutil.Process().children(recursive=True)) and time.monotonic() < deadline:
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.kill()
        time.sleep(0.01)
        with contextlib.suppress(ChildProcessError):
            while hasattr(os, "WNOHANG") and os.waitpid(-1, os.WNOHANG)[0]:  # Windows has no zombies to reap
                pass
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def _keep(order: dict[str, Any], driver_pid: int) -> NoReturn:
    if sys.platform == "linux":  # orphaned workers become our children, where `_clear_up` finds them
        ctypes.CDLL(None).prctl(_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    orders, answer, terminal = os.dup(0), os.fdopen(os.dup(1), "w"), os.dup(2)
    for stream in (0, 1, 2):
        os.dup2(os.open(os.devnull, os.O_RDWR), stream)
    sys.excepthook = lambda kind, error, trace: os.write(terminal, "".join(traceback.format_exception(error)).encode())
    vital: list[subprocess.Popen[bytes]] = []
    done = threading.Event()

    def serve() -> None:
        try:
            facts, processes = _start(**order)
            vital.extend(processes)
        except BaseException as error:
            facts = {"error": f"{type(error).__name__}: {error}"}
        print(json.dumps(facts), file=answer, flush=True)
        threading.Event().wait()  # Linux ends Ray's processes with the thread that started them

    def listen() -> None:
        os.read(orders, 1)
        done.set()

    def broken() -> bool:
        return any(process.poll() is not None for process in vital)

    for name in ("SIGTERM", "SIGINT", "SIGHUP"):
        if hasattr(signal, name):  # Windows has no SIGHUP
            signal.signal(getattr(signal, name), lambda *_: _clear_up(order["folder"]))
    with contextlib.suppress(psutil.NoSuchProcess):
        driver = psutil.Process(driver_pid)  # not our parent on Windows, where a launcher stands between
        for task in (serve, listen):
            threading.Thread(target=task, daemon=True).start()
        while not done.wait(0.1) and _is_alive(driver) and not broken():
            pass
    if broken():  # Ray's native code now ends the driver, without a word
        with contextlib.suppress(OSError):
            os.write(terminal, _KILLED)
    _clear_up(order["folder"])


if __name__ == "__main__":
    _keep(json.loads(sys.argv[1]), int(sys.argv[2]))
