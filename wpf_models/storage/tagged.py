"""Pickles that hold a tag, a version and plain state for each of wpf's objects, and no class path.

To change what a class stores, give it `state_version = 2` and a static method `upgrade_state(state, version)` that
turns the state of that version into the next one's.
"""

import io
from functools import cached_property
from typing import Any

import cloudpickle

from wpf_models.errors import ModelFileError
from wpf_models.storage.tags import class_of, tag_of

PROTOCOL = 5
State = dict[str, Any]


def state_of(value: Any) -> State:
    """Return the attributes, without those that the class leaves out or computes on demand."""
    state = value._asdict() if hasattr(value, "_asdict") else value.__getstate__() or {}
    return {
        name: each for name, each in state.items() if not isinstance(getattr(type(value), name, None), cached_property)
    }


def upgraded(tag: str, version: int, state: State) -> State:
    kind: Any = class_of(tag)
    current = getattr(kind, "state_version", 1)
    if version > current:
        raise ModelFileError(f"The model holds version {version} of {tag!r}, and this wpf reads up to {current}.")
    for older in range(version, current):
        state = kind.upgrade_state(state, older)
    return state


def rebuild(tag: str, version: int, state: State | None) -> Any:
    """Return the object with this state; without a state, its class."""
    kind: Any = class_of(tag)
    if state is None:
        return kind
    state = upgraded(tag, version, state)
    if issubclass(kind, tuple):
        return kind(**state)
    value = object.__new__(kind)
    vars(value).update(state)
    return value


# The one name that these pickles hold. It is looked up in wpf_models.storage, which stays whatever else moves.
rebuild.__module__ = "wpf_models.storage"


class _Pickler(cloudpickle.Pickler):
    """A user's code that cannot be imported, as from a notebook, is stored by value."""

    def reducer_override(self, value: Any) -> Any:
        is_class = isinstance(value, type)
        kind: type = value if is_class else type(value)
        if (tag := tag_of(kind)) is None:
            return super().reducer_override(value)
        return rebuild, (tag, getattr(kind, "state_version", 1), None if is_class else state_of(value))


def dumps(value: object) -> bytes:
    _Pickler(stream := io.BytesIO(), PROTOCOL).dump(value)
    return stream.getvalue()
