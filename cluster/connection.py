"""Starting or joining Ray, and leaving this process as it was found."""

import logging
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

from cluster import joining
from cluster.errors import ClusterError
from cluster.local.node import LOOPBACK, LocalNode, private_settings
from cluster.patching import collector_paused, diverted, environment, handlers_kept
from cluster.session import Session

if TYPE_CHECKING:
    from cluster.trials.pool import Pool

_DRIVER_SETTINGS = {
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # or SIGTERM prints a native stack trace
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or under `uv run` the working folder is sent to every node
    "RAY_ACCEL_ENV_VAR_OVERRIDE_ON_ZERO": "0",  # older versions warn unless it is set; our workers hide GPUs themselves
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
    preload: Sequence[str] = (),
    for_tune: bool = False,
) -> Iterator[Session]:
    """Join the cluster at `address` (HOST:PORT or "auto"), or start a private Ray on loopback.

    If this process is already connected to Ray, that connection is used and left open. Every node must have the
    driver's versions of the distributions in `packages` ("a|b" is either of two builds), and be able to import
    `modules`. Workers import `preload` as they start, while the driver is still busy, and not in their first trial.
    `for_tune` gives a private Ray the runtime environments that Tune's actors ask for.
    """
    if workers is not None and workers < 1:
        raise ClusterError(f"The number of workers must be at least 1, not {workers}.")
    with ExitStack() as stack:
        connected = "ray" in sys.modules and sys.modules["ray"].is_initialized()
        if not connected:
            stack.enter_context(environment({name: os.environ.get(name) for name in _SET_BY_RAY} | _DRIVER_SETTINGS))
            if address is None:
                _start(stack, workers, verbose, lean=not for_tune)
            else:
                _join(stack, address, verbose)
        if not _pools:
            from cluster.trials.pool import Pool

            _pools.append(Pool(private=not connected and address is None))
            stack.callback(_pools.clear)
            stack.callback(_pools[0].close)
        session = Session(_pools[0], workers, packages, modules, preload)
        stack.callback(session._close)
        session._open()
        yield session


def _start(stack: ExitStack, workers: int | None, verbose: bool, lean: bool) -> None:
    from cluster.local import internals

    settings = private_settings()
    node = LocalNode(workers or _usable_cores(), settings, gpus=None, lean=lean, verbose=verbose)
    stack.callback(node.stop)
    with collector_paused():
        import ray  # while the node starts

    if lacking := internals.missing():
        raise ClusterError(
            f"wpf cannot start Ray {ray.__version__}, which lacks {lacking[0]}. Install wpf again, to get a version "
            "that it accepts, or start Ray with `ray start --head` and give --address auto."
        )
    stack.callback(internals.reread_settings)
    # On this machine a head that refuses connections is dead, and not worth the usual minute's wait.
    stack.enter_context(environment(settings | {"RAY_gcs_rpc_server_reconnect_timeout_s": "15"}))
    internals.reread_settings()
    stack.enter_context(internals.on_loopback())
    _init(stack, node.ready()["address"], verbose)


def _join(stack: ExitStack, address: str, verbose: bool) -> None:
    if address == "auto":
        address = joining.find_address()
    joining.knock(address)
    settings = {"RAY_py_gcs_connect_timeout_s": "10", "RAY_gcs_server_port_wait_time_s": "1"}
    # Read on import. At 0, Ray keeps to loopback; on macOS and Windows it does unless told otherwise.
    loopback = joining.head_seen_from_here(address) in (LOOPBACK, "localhost", "::1")
    stack.enter_context(environment(settings | {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0" if loopback else "1"}))
    _init(stack, address, verbose)


def _init(stack: ExitStack, address: str, verbose: bool) -> None:
    import ray

    logger = logging.getLogger("ray")
    stack.callback(logger.setLevel, logger.level)
    logger.setLevel(logging.INFO if verbose else logging.CRITICAL)
    # Ray's threads print what befalls the cluster, such as a worker's death, whatever `log_to_driver` says.
    others, elsewhere = set(threading.enumerate()), sys.stderr if verbose else None
    stack.callback(_shut_down)
    try:
        with handlers_kept():
            ray.init(address, log_to_driver=verbose, logging_level=logger.level)
    except Exception as error:
        raise joining.refusal(address, error) from error
    stack.enter_context(diverted(set(threading.enumerate()) - others, elsewhere))


def _shut_down() -> None:
    import ray

    with handlers_kept(), diverted(set(threading.enumerate()), None):
        ray.shutdown()


def _usable_cores() -> int | None:
    """The cores this process is pinned to, or None to let Ray count them, which knows of container limits."""
    pinned = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return pinned if pinned != os.cpu_count() else None
