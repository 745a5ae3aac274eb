"""The errors that a user can cause and cure. Each message names both."""

import difflib
from collections.abc import Collection, Iterable
from typing import Any


class WpfError(Exception):
    """Root of every error that wpf raises on purpose."""


class DataError(WpfError, ValueError):
    """The data cannot be read, or cannot serve the task."""


class SettingError(WpfError, ValueError):
    """An option, a parameter or a space is wrong."""


class ModelFileError(WpfError):
    """A model file cannot be loaded, or no longer forecasts as it did when it was saved."""


class RunError(WpfError):
    """A search that was set up correctly could not finish."""


class DataWarning(UserWarning):
    """A forecast was made, but from data that is poorer than what the model was scored on."""


def unknown(kind: str, name: object, choices: Iterable[object]) -> str:
    """The message for a name that is not among `choices`: its near matches, or else the choices."""
    names = [str(choice) for choice in choices]
    by_folded = {choice.casefold(): choice for choice in names}
    near = [by_folded[match] for match in difflib.get_close_matches(str(name).casefold(), by_folded, n=3)]
    if near:
        return f"Unknown {kind} {name!r}. Did you mean {' or '.join(map(repr, near))}?"
    listed = ", ".join(map(repr, names[:30])) + (", …" if len(names) > 30 else "")
    return f"Unknown {kind} {name!r}. Choose from: {listed}." if names else f"Unknown {kind} {name!r}: there are none."


def check_known(kind: str, choices: Collection[Any], *names: object) -> None:
    for name in names:
        if name not in list(choices):
            raise SettingError(unknown(kind, name, choices))
