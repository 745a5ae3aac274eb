"""Finding what a user names by its import path."""

import importlib
from typing import Any

from wpf_models.errors import SettingError, unknown


def is_import_path(name: object) -> bool:
    return isinstance(name, str) and ("." in name or ":" in name)


def module_of(path: str) -> str:
    return path.rpartition(":" if ":" in path else ".")[0]


def import_named(path: str, kind: str) -> Any:
    """What `package.module.name` or `package.module:name` names. `kind` says in messages what it is meant to be."""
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
