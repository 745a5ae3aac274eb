"""A user's search.py, spaces.py or cluster.py can hide the package of that name. This says so."""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

_ROOT = Path(__file__).resolve().parents[1]


def hidden_by(*packages: str) -> str | None:
    """Return a message if something else would be imported in place of one of these packages."""
    for name in packages:
        ours = _ROOT / name / "__init__.py"
        try:
            spec = find_spec(name) if ours.exists() else None  # a served model has wpf_models alone
        except ValueError:  # a module that was made at run time
            continue
        found = spec and (spec.origin or next(iter(spec.submodule_search_locations or ()), None))
        if found and Path(found).resolve() != ours:
            return f"{found} hides wpf's package `{name}`. Rename it, or run Python from another folder."
    return None


def exit_with(message: str) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(2)


def main() -> None:
    """The `wpf` command. It starts here, under the one name that a user's file is unlikely to have."""
    if message := hidden_by("search", "spaces", "cluster"):
        exit_with(message)
    import_module("search.cli").main()
