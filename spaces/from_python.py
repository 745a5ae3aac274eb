"""Turning a space that holds Python objects into one that YAML can hold. Each object becomes a name."""

import inspect
import json
import os
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from spaces.fingerprint import fingerprint, is_importable
from wpf_models import objects
from wpf_models.errors import SettingError
from wpf_models.imports import import_named, is_import_path, module_of
from wpf_models.storage import dumps

_SEQUENCES = (list, tuple, range, np.ndarray)


def name_of(value: object, label: str | None = None) -> str:
    """Register an object, and return its name. An import path stays, unless only this process can import it."""
    if isinstance(value, str):
        return name_of(import_named(value, "object"), label) if module_of(value) == "__main__" else value
    label = label or re.sub(r"\W", "", getattr(value, "__name__", type(value).__name__))
    if not re.fullmatch(r"[\w-]{1,60}", label):
        raise SettingError(f"{label!r} cannot name an object. Use at most 60 letters, digits, dashes and underscores.")
    try:
        content, digest = dumps(value), fingerprint(value)
    except Exception as error:
        raise SettingError(
            f"{label!r} cannot be pickled, so it cannot be sent to the workers or stored: {str(error).rstrip('.')}. "
            "Keep open files, locks and connections out of it, and out of the variables that it reads."
        ) from error
    objects.register(name := f"{label}#{digest}", content)
    return name


def object_names(written: Any) -> list[str]:
    """Return the names of all objects in these builtins."""
    return sorted(set(objects.NAME.findall(json.dumps(written, ensure_ascii=False, default=str, skipkeys=True))))


def modules_of(name: str) -> Iterator[str]:
    """Yield the modules that a process must import to load what has this name."""
    if not objects.is_object_name(name):
        yield from [module_of(name)] if is_import_path(name) else ()
        return
    value = objects.named(name)
    parts = value.get_params().values() if hasattr(value, "get_params") and not inspect.isclass(value) else ()
    for part in (value, *(part for part in parts if hasattr(part, "fit"))):
        if is_importable(code := part if inspect.isclass(part) or inspect.isfunction(part) else type(part)):
            yield code.__module__


def in_builtins(written: Mapping[str, Any], named_keys: tuple[str, ...]) -> dict[str, Any]:
    """Return the space with names for its objects. Under `named_keys` stand decomposers or learners."""

    def converted(key: str, value: Any) -> Any:
        if key in named_keys:
            return _options(key, value)
        if key == "components" and isinstance(value, list | tuple):
            return [_options(key, entry) for entry in value]
        if key == "features" and isinstance(value, Mapping) and isinstance(own := value.get("own"), Mapping):
            others = _values(key, {name: each for name, each in value.items() if name != "own"})
            return others | {"own": {name: _feature(name, function) for name, function in own.items()}}
        return _values(key, value)

    return {key: converted(key, value) for key, value in written.items()}


def _feature(name: str, function: Any) -> Any:
    return name_of(function, "feature") if callable(function) or isinstance(function, str) else function


def _is_object(value: Any) -> bool:
    return callable(value) or hasattr(value, "fit")


def _options(path: str, written: Any) -> Any:
    if isinstance(written, list | tuple) and not _is_pair(written):
        entries = [_options(path, entry) for entry in written]
        if not any(isinstance(entry, dict) for entry in entries) or any(isinstance(each, list) for each in entries):
            return entries
        mappings = (entry if isinstance(entry, dict) else {entry: {}} for entry in entries)
        return {name: parameters for mapping in mappings for name, parameters in mapping.items()}
    if _is_pair(written):
        written = {written[0]: written[1]}
    if isinstance(written, Mapping):
        return dict(_option(path, name, value) for name, value in written.items())
    return name_of(written) if _is_object(written) or isinstance(written, str) else _values(path, written)


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and _is_object(value[0]) and isinstance(value[1], Mapping)


def _option(path: str, name: Any, value: Any) -> tuple[Any, Any]:
    """Return the name and parameters of `name: parameters`, `label: object` or `label: (object, parameters)`."""
    if _is_object(value):
        return name_of(value, str(name)), {}
    if _is_pair(value):
        name, value = name_of(value[0], str(name)), value[1]
    elif _is_object(name) or isinstance(name, str):
        name = name_of(name)
    if not isinstance(value, Mapping):
        return name, _values(path, value)
    # A decomposer's parameter may be another decomposer.
    return name, {
        key: (_options if _is_object(each) else _values)(f"{name}.{key}", each) for key, each in value.items()
    }


def _values(path: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _values(f"{path}.{key}", each) for key, each in value.items()}
    if isinstance(value, _SEQUENCES):
        return [_values(path, each) for each in value]
    if type(value).__module__.startswith("optuna.distributions"):
        return _values(path, value.choices) if hasattr(value, "choices") else _range(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise SettingError(
        f"{objects.without_digests(path)} takes numbers, text, lists, ranges or Optuna's distributions, not "
        f"{value!r}. To give an estimator such a value, set it on an instance and pass that."
    )


def _range(distribution: Any) -> dict[str, Any]:
    written = {"low": distribution.low, "high": distribution.high} | ({"log": True} if distribution.log else {})
    every_whole_number = isinstance(distribution.low, int) and distribution.step == 1
    return written if distribution.step is None or every_whole_number else written | {"step": distribution.step}
