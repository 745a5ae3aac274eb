"""A digest of a Python object that is the same in every process, which its pickle is not."""

import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterator
from functools import reduce
from types import CodeType, FunctionType, ModuleType
from typing import Any

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...))
_METHOD_WRAPPERS = (staticmethod, classmethod)


def fingerprint(value: object) -> str:
    """Return 12 hex digits. Importable code counts by its name, and other code by its content."""
    digest = hashlib.sha256()
    for part in _parts(value, {}):
        digest.update(part.encode(errors="backslashreplace") + b"\0")
    return digest.hexdigest()[:12]


def is_importable(value: Any) -> bool:
    """Return whether another process finds this function or class by its name."""
    module = sys.modules.get(value.__module__)
    found = reduce(lambda owner, name: getattr(owner, name, None), value.__qualname__.split("."), module)
    return value.__module__ != "__main__" and found is value


def _parts(value: Any, seen: dict[int, Any]) -> Iterator[str]:
    if isinstance(value, _PLAIN):
        yield repr(value)
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, type | FunctionType) and (value.__module__ == "builtins" or is_importable(value)):
        yield f"{value.__module__}.{value.__qualname__}"
    elif id(value) in seen:
        yield "itself"
    else:
        yield type(value).__name__
        for child in _children(value):
            yield from _parts(child, seen | {id(value): value})
        yield "end"


def _children(value: Any) -> Any:
    if type(value) in (list, tuple):
        return value
    if type(value) is dict:
        return value.items()
    if isinstance(value, set | frozenset):
        return sorted(map(fingerprint, value))
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, value.co_consts
    if isinstance(value, FunctionType):
        used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__code__, value.__defaults__, value.__kwdefaults__, cells, used
    if isinstance(value, type):
        return (
            value.__name__,
            value.__bases__,
            {name: each for name, each in vars(value).items() if _counts(name, each)},
        )
    if isinstance(value, _METHOD_WRAPPERS):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    try:
        reduced = value.__reduce_ex__(4)
    except (TypeError, pickle.PicklingError):
        return ()  # only cloudpickle can take it apart, so its type stands for it
    return [reduced] if isinstance(reduced, str) else [list(p) if isinstance(p, Iterator) else p for p in reduced]


def _counts(name: str, value: Any) -> bool:
    """Return whether a class's attribute is the user's own, and not one that Python or a library keeps there."""
    if name.startswith("__"):
        return name in ("__init__", "__call__", "__post_init__")
    return isinstance(value, (*_PLAIN, *_METHOD_WRAPPERS, tuple, list, dict, property)) or inspect.isfunction(value)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
