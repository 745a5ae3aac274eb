"""Every private name of Ray that wpf uses. They serve the private Ray only, and never a cluster that is joined.

Ray's public start runs a dashboard server that asks metadata addresses which cloud this is, takes seconds over agents
that a search has no use for, and reads its token and its choice of loopback once for the life of a process.
The keeper runs this file on its own, so it imports nothing of ours.
"""

import os
import pkgutil
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

NEEDED = (
    "ray._private.node:Node.start_api_server",
    "ray._private.parameter:RayParams",
    "ray._private.ray_constants:ENABLE_RAY_CLUSTER",
    "ray._private.ray_constants:RAY_ENABLE_UV_RUN_RUNTIME_ENV",
    "ray._private.services:start_ray_process",
    "ray._private.utils:write_ray_address",
    "ray._raylet:AuthenticationTokenLoader.reset_cache",
    "ray._raylet:Config.initialize",
)
# The ports that each agent reports. Ray 2.52 does not wait for them.
_AGENTS = {
    "--dashboard_agent_command=": {"METRICS_AGENT": -1, "METRICS_EXPORT": -1, "DASHBOARD_AGENT_LISTEN": -1},
    "--runtime_env_agent_command=": {"RUNTIME_ENV_AGENT": 1},
}
_IDLE = subprocess.list2cmdline([sys.executable, "-IS", "-c", "import threading; threading.Event().wait()"])


def missing() -> list[str]:
    """The names that the installed Ray lacks."""

    def exists(name: str) -> bool:
        try:
            pkgutil.resolve_name(name)
        except (ImportError, AttributeError):
            return False
        return True

    return [name for name in NEEDED if not exists(name)]


def start_node(head: bool, lean: bool, **parameters: Any) -> tuple[dict[str, str], list["subprocess.Popen[bytes]"]]:
    """The node's addresses, and the processes that it cannot live without. A lean node has no runtime environments."""
    from ray._private.node import Node
    from ray._private.parameter import RayParams
    from ray._private.utils import write_ray_address

    if lacking := missing():
        raise ImportError(f"this version of Ray lacks {lacking[0]}")
    if not parameters["include_dashboard"]:
        Node.start_api_server = lambda *args, **kwargs: None  # type: ignore[method-assign]
        # Ray would import a dashboard's libraries, for half a second, only to learn whether they are there.
        sys.modules["ray.dashboard.optional_deps"] = None  # type: ignore[assignment]
        _leave_out(list(_AGENTS)[: 1 + lean])
    node = Node(RayParams(**parameters), head=head, shutdown_at_exit=False, spawn_reaper=True)
    write_ray_address(node.gcs_address, parameters["temp_dir"])  # or a job might pick another Ray on this machine
    facts = {"address": node.gcs_address, "node_id": node.node_id, "jobs_url": f"http://{node.webui_url}"}
    return facts, [info.process for kind in ("raylet", "gcs_server") for info in node.all_processes.get(kind, ())]


def _leave_out(agents: list[str]) -> None:
    """The raylet insists on its agents and waits for their ports. Give it idle processes in their place."""
    from ray._private import services

    core: Any = sys.modules["ray._raylet"]
    start_process = services.start_ray_process

    def start(command: list[str], *args: Any, **kwargs: Any) -> Any:
        given = dict(part.split("=", 1) for part in command if "=" in part)
        for flag in (flag for flag in agents if flag[:-1] in given):
            command = [flag + _IDLE if part.startswith(flag) else part for part in command]
            for name, port in _AGENTS[flag].items():
                if port_name := getattr(core, f"{name}_PORT_NAME", None):
                    core.persist_port(given["--session_dir"], given["--node_id"], port_name, port)
        started = start_process(command, *args, **kwargs)
        # Ray looks for the raylet after 0.1 s, and if that is too soon, not again for a second.
        socket, deadline = given.get("--raylet_socket_name", ""), time.monotonic() + 1
        while socket.startswith("/") and not os.path.exists(socket) and time.monotonic() < deadline:
            time.sleep(0.005)
        return started

    services.start_ray_process = start  # type: ignore[assignment]


def reread_settings() -> None:
    """Ray's core caches its settings and its token."""
    if core := sys.modules.get("ray._raylet"):
        core.Config.initialize("")
        core.AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def on_loopback() -> Iterator[None]:
    """Keep this process's Ray from replacing 127.0.0.1 by another address, and from shipping a uv project."""
    from ray._private import ray_constants as constants

    before = constants.ENABLE_RAY_CLUSTER, constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV
    constants.ENABLE_RAY_CLUSTER = constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
    try:
        yield
    finally:
        constants.ENABLE_RAY_CLUSTER, constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = before
