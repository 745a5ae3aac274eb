"""Changes to this process that Ray needs, each undone afterwards."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Container, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, redirect_stdout
from typing import Any, TextIO, cast


@contextmanager
def handlers_kept() -> Iterator[None]:
    """Ray's native code resets signal handlers behind Python's back."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                if handler is not None:
                    signal.signal(number, handler)


@contextmanager
def collector_paused() -> Iterator[None]:
    """For large imports, which make many objects and no garbage."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


@contextmanager
def environment(settings: Mapping[str, str | None]) -> Iterator[None]:
    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in settings}
    apply(settings)
    try:
        yield
    finally:
        apply(before)


class _Sieve:
    """A stream that sends what some threads write elsewhere, or nowhere."""

    def __init__(self, stream: TextIO, threads: Container[threading.Thread], elsewhere: TextIO | None) -> None:
        self._stream, self._threads, self._elsewhere = stream, threads, elsewhere

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        stream = self._elsewhere if threading.current_thread() in self._threads else self._stream
        return len(text) if stream is None else stream.write(text)


def diverted(threads: Container[threading.Thread], elsewhere: TextIO | None) -> AbstractContextManager[object]:
    """Keep `threads` off standard output, which is for results."""
    return redirect_stdout(cast(TextIO, _Sieve(sys.stdout, threads, elsewhere)))
