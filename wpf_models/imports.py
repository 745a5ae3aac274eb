"""Finding what a user names by its import path."""

import importlib
import inspect
from copy import deepcopy
from typing import Any

from wpf_models import objects
from wpf_models.errors import SettingError, unknown


def is_import_path(name: object) -> bool:
    """Return True for an import path, and for the name of an object that was given from Python."""
    return isinstance(name, str) and ("." in name or ":" in name or objects.is_object_name(name))


def module_of(path: str) -> str:
    return path.rpartition(":" if ":" in path else ".")[0]


def import_named(path: str, kind: str) -> Any:
    """What `package.module.name` or `package.module:name` names. `kind` says in messages what it is meant to be."""
    if objects.is_object_name(path):
        return objects.named(path)
    module = module_of(path)
    attributes = path[len(module) + 1 :].split(".")
    if not all(part.isidentifier() for part in [*module.split("."), *attributes]):
        raise SettingError(f"The {kind} {path!r} is not an import path. Write it like 'my_module:my_{kind}'.")
    try:
        found: Any = importlib.import_module(module)
    except (Exception, SystemExit) as error:
        raise SettingError(
            f"Cannot import the {kind} {path!r}: {type(error).__name__}: {error}. "
            "Its module must import cleanly: install it, or put its folder on PYTHONPATH."
        ) from error
    for part in attributes:
        if not hasattr(found, part):
            names = [name for name in dir(found) if not name.startswith("_") and callable(getattr(found, name))]
            raise SettingError(unknown(f"name in {module}", part, names))
        found = getattr(found, part)
    return found


def instance_named(path: str, kind: str, **offered: Any) -> Any:
    """Return a copy of the object at `path`. A class or a function is called, with the `offered` keywords it takes."""
    found = import_named(path, kind)
    if not (inspect.isclass(found) or inspect.isfunction(found)):
        return deepcopy(found)
    taken = inspect.signature(found).parameters
    try:
        return found(**{key: value for key, value in offered.items() if key in taken})
    except (TypeError, ValueError) as error:
        name = objects.without_digests(path)
        raise SettingError(f"Cannot build the {kind} {name!r}: {error}. Name an instance instead.") from error
