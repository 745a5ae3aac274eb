"""A user's Python objects, under names that stand wherever an import path may.

A name is `label#digest`. The digest follows from the object's content, so one name means one object in every process.
The object travels as a pickle, to the workers in a `Bundle` and to later processes as a file in the run folder.
"""

import pickle
import platform
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from wpf_models.errors import SettingError

FOLDER = "objects"
NAME = re.compile(r"[\w-]+#[0-9a-f]{12}")
PYTHON = ".".join(platform.python_version_tuple()[:2])

_pickles: dict[str, bytes] = {}
_loaded: dict[str, Any] = {}
_folders: dict[Path, None] = {}


def is_object_name(name: object) -> bool:
    return isinstance(name, str) and NAME.fullmatch(name) is not None


def without_digests(text: str) -> str:
    return re.sub(r"#[0-9a-f]{12}", "", text)


def holds_code(content: bytes) -> bool:
    """Return whether a pickle holds bytecode, which only the Python version that wrote it can run."""
    return b"cloudpickle.cloudpickle" in content


def register(name: str, content: bytes) -> None:
    _pickles.setdefault(name, content)


def look_in(folder: Path) -> None:
    """Find objects in this run folder from now on. Nothing is read until one is named."""
    if (folder / FOLDER).is_dir():
        _folders[(folder / FOLDER).resolve()] = None


def _file_name(name: str) -> str:
    return f"{name.replace('#', '-')}.pkl"


def file_of(name: str) -> tuple[str, bytes]:
    """Return an object's path in a run folder, and its content: a line with Python's version, then the pickle."""
    return f"{FOLDER}/{_file_name(name)}", f"{PYTHON}\n".encode() + pickled(name)


def pickled(name: str) -> bytes:
    if name not in _pickles:
        file = next((path for folder in _folders if (path := folder / _file_name(name)).is_file()), None)
        if file is None:
            raise SettingError(
                f"{name!r} names a Python object that a search was given. Keep that run's folder `{FOLDER}` beside "
                "this file, or pass the object again."
            )
        version, _, content = file.read_bytes().partition(b"\n")
        if version != PYTHON.encode() and holds_code(content):
            raise SettingError(
                f"{file} holds code for Python {version[:8].decode(errors='replace')}, and this is {PYTHON}. Use that "
                "version, or pass the object again."
            )
        register(name, content)
    return _pickles[name]


def new_copy(name: str) -> Any:
    content = pickled(name)
    try:
        return pickle.loads(content)
    except Exception as error:
        raise SettingError(
            f"Cannot load the object {without_digests(name)!r}: {type(error).__name__}: {error}. "
            "The modules that it uses must be installed here."
        ) from error


def named(name: str) -> Any:
    """Return the object as it was when it was given. All callers share it, so none may change it."""
    if name not in _loaded:
        _loaded[name] = new_copy(name)
    return _loaded[name]


class Bundle:
    """Makes the objects known in any process that unpickles it."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.pickles = {name: pickled(name) for name in names}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name, content in self.pickles.items():
            register(name, content)
