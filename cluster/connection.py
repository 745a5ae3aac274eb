"""Starting or joining Ray, and leaving this process as it was found."""

import logging
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from cluster import joining
from cluster.errors import ClusterError
from cluster.node import LOOPBACK, LocalNode, private_settings
from cluster.patching import attribute, environment, handlers_kept, reread_settings
from cluster.session import Session

if TYPE_CHECKING:
    from cluster.pool import Pool

_DRIVER_SETTINGS = {
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # or SIGTERM prints a native stack trace
    "RAY_USAGE_STATS_ENABLED": "0",
}
_SET_BY_RAY = ("RAY_CLIENT_MODE", "PYTHONBREAKPOINT")
_pools: list["Pool"] = []  # nested sessions share the outer one's workers, which hold the CPUs


@contextmanager
def connect(
    address: str | None = None,
    workers: int | None = None,
    *,
    packages: Sequence[str] = (),
    modules: Sequence[str] = (),
    verbose: bool = False,
) -> Iterator[Session]:
    """Join the cluster at `address` (HOST:PORT or "auto"), or start a private Ray on loopback.

    If this process is already connected to Ray, that connection is used and left open. Every node must have the
    driver's versions of the distributions in `packages`, and be able to import `modules`.
    """
    if workers is not None and workers < 1:
        raise ClusterError(f"The number of workers must be at least 1, not {workers}.")
    with ExitStack() as stack:
        connected = "ray" in sys.modules and sys.modules["ray"].is_initialized()
        if not connected:
            stack.enter_context(environment({name: os.environ.get(name) for name in _SET_BY_RAY} | _DRIVER_SETTINGS))
            if address is None:
                _start(stack, workers, verbose)
            else:
                _join(stack, address, verbose)
        if not _pools:
            from cluster.pool import Pool

            _pools.append(Pool(private=not connected and address is None))
            stack.callback(_pools.clear)
            stack.callback(_pools[0].close)
        session = Session(_pools[0], workers, packages, modules)
        stack.callback(session._close)
        session._open()
        yield session


def _start(stack: ExitStack, workers: int | None, verbose: bool) -> None:
    settings = private_settings()
    stack.callback(reread_settings)
    stack.enter_context(environment(settings))
    # The prestarted workers import Tune while the driver does.
    node = LocalNode(workers or _usable_cores(), {"RAY_preload_python_modules": "ray.tune"}, verbose=verbose)
    stack.callback(node.stop)
    # On this machine a head that refuses connections is dead, and not worth the usual minute's wait.
    stack.enter_context(environment({"RAY_gcs_rpc_server_reconnect_timeout_s": "15"}))
    _prepare(stack, loopback=True, verbose=verbose)
    _init(stack, node.ready()["address"], verbose)


def _join(stack: ExitStack, address: str, verbose: bool) -> None:
    if address == "auto":
        address = joining.find_address()
    joining.knock(address)
    stack.callback(reread_settings)
    stack.enter_context(environment({"RAY_py_gcs_connect_timeout_s": "10", "RAY_gcs_server_port_wait_time_s": "1"}))
    _prepare(stack, loopback=joining.split_address(address)[0] in (LOOPBACK, "localhost", "::1"), verbose=verbose)
    joining.check_membership(address)
    _init(stack, address, verbose)


def _prepare(stack: ExitStack, loopback: bool, verbose: bool) -> None:
    import ray._private.ray_constants as constants
    import ray._private.worker

    reread_settings()
    # Ray reads these once, on import. The first makes it replace 127.0.0.1 by an IP that it asks the network for.
    stack.enter_context(attribute(constants, "ENABLE_RAY_CLUSTER", not loopback))
    stack.enter_context(attribute(constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False))
    stack.enter_context(attribute(ray._private.worker, "_worker_logs_enabled", verbose))
    logger = logging.getLogger("ray")
    stack.callback(logger.setLevel, logger.level)
    logger.setLevel(logging.INFO if verbose else logging.CRITICAL)


def _init(stack: ExitStack, address: str, verbose: bool) -> None:
    import ray
    import ray._private.utils

    stack.callback(_shut_down)
    try:
        with handlers_kept(), attribute(ray._private.utils, "set_sigterm_handler", lambda handler: None):
            ray.init(address, log_to_driver=verbose, logging_level=logging.getLogger("ray").level)
    except Exception as error:
        raise joining.refusal(address, error) from error


def _shut_down() -> None:
    import ray

    with handlers_kept():
        ray.shutdown()


def _usable_cores() -> int | None:
    """The cores this process is pinned to, or None to let Ray count them, which knows of container limits."""
    pinned = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return pinned if pinned != os.cpu_count() else None
