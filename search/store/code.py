"""Digests of the user's own code, so that stored scores are never taken for those of an edited version."""

import ast
import hashlib
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from importlib.util import find_spec, resolve_name
from pathlib import Path
from pkgutil import get_importer
from typing import Any

from wpf_models.errors import SettingError

# The built-in learners rest on these too, and a run may be resumed after an upgrade.
_NOT_OWN = ("wpf_models", "spaces", "search", "cluster", "sklearn", "xgboost")


def code_digests(modules: Iterable[str]) -> dict[str, str]:
    """Return a SHA-256 for each module, of its source and that of the user's other modules that it imports."""
    return {module: _digest(module) for module in sorted(set(modules))}


def check_code(state: Mapping[str, Any]) -> None:
    """Refuse to build on a run whose code has been edited. `state` is its run.json, which may predate the digests."""
    stored = state.get("code", {})
    # A module that is missing is reported where it is imported.
    if changed := [module for module in stored if _file_of(module) and _digest(module) != stored[module]]:
        raise SettingError(
            f"The code of {', '.join(changed)}, or of what it imports, has changed since the run began, so the run's "
            "scores do not describe it. Restore that code, or search again with another --out."
        )


def own_sources(modules: Iterable[str]) -> list[Path]:
    """Return the top-level files and packages, other than installed ones, that these modules are in or import."""
    tops = {name.partition(".")[0] for module in modules if _is_own(module) for name in _sources(module)}
    files = (file for top in sorted(tops) if (file := _file_of(top)))
    return [file.parent if file.stem == "__init__" else file for file in files]


def _is_own(module: str) -> bool:
    return (file := _file_of(module)) is not None and not _is_installed(file)


def _digest(module: str) -> str:
    sources = _sources(module)
    return hashlib.sha256(b"\0".join(sources[name] for name in sorted(sources))).hexdigest()


def _sources(module: str) -> dict[str, bytes]:
    """Read a module, and what it imports from its own package or from modules that are not installed."""
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        top = name.partition(".")[0]
        if name in sources or top in _NOT_OWN or (file := _file_of(name)) is None:
            continue
        if top == module.partition(".")[0] or not _is_installed(file):
            sources[name] = file.read_bytes()
            package = name if file.stem == "__init__" else name.rpartition(".")[0]
            waiting += _imports(sources[name], package) if file.suffix == ".py" else ()
    return sources


def _file_of(name: str) -> Path | None:
    """Find a module's file without running its packages, as `find_spec` of the whole name would."""
    top, *parts = name.split(".")
    try:
        spec = find_spec(top)
    except ValueError:  # a script or a notebook
        return None
    for part in parts:
        folders = list(spec.submodule_search_locations or ()) if spec else []
        finders = filter(None, map(get_importer, folders))
        spec = next(filter(None, (finder.find_spec(part) for finder in finders)), None)
    return Path(spec.origin) if spec and spec.origin and Path(spec.origin).is_file() else None


def _is_installed(file: Path) -> bool:
    return file.is_relative_to(sysconfig.get_path("stdlib")) or bool({"site-packages", "dist-packages"} & {*file.parts})


def _imports(source: bytes, package: str) -> Iterator[str]:
    """Yield every name that an import may refer to, inside functions too."""
    with suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    base = resolve_name("." * node.level + (node.module or ""), package)
                    yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
