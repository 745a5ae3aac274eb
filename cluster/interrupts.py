"""Ctrl-C and SIGTERM: the first asks for an orderly end, the second leaves at once."""

import os
import signal
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, Self

from cluster.local.node import LocalNode

_ECHO_SECONDS = 0.05  # `timeout` and other launchers send one signal twice: to us, and to our group
_SHOW_CURSOR = b"\x1b[?25h\n"


class Interrupts:
    """`requested` turns True on the first signal, when `on_first` is called. Off the main thread it does nothing."""

    def __init__(self, on_first: Callable[[], object] | None = None) -> None:
        self.requested = False
        self._on_first = on_first
        self._first_at = 0.0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._previous = {number: signal.signal(number, self._handle) for number in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        self._previous = {}

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if not self.requested:
            self._first_at = time.monotonic()
            self.requested = True
            if self._on_first is not None:
                self._on_first()
            return
        if time.monotonic() - self._first_at < _ECHO_SECONDS:
            return
        try:
            for node in list(LocalNode.running):
                node.stop()
            if os.isatty(2):  # a progress display may have hidden it
                os.write(2, _SHOW_CURSOR)
        finally:
            os._exit(130)
