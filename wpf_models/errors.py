"""The errors that a user can cause and cure. Each message names both."""

import difflib
from collections.abc import Collection, Iterable
from typing import Any


class WpfError(Exception):
    """Root of every error that wpf raises on purpose.

    Its one argument is a message that names cause and cure.

    Examples:
        >>> import wpf_models
        >>> try:
        ...     wpf_models.load("absent.pkl")
        ... except wpf_models.WpfError as error:
        ...     print(type(error).__name__)
        ModelFileError
    """


class DataError(WpfError, ValueError):
    """The data cannot be read, or cannot serve the task.

    It is a `WpfError` and a `ValueError`. A command exits with 2.

    Examples:
        >>> import wpf_models
        >>> model = wpf_models.load("runs/farm/best.pkl")
        >>> try:
        ...     model.predict("farm.csv", origin="1999-01-01T00:00Z")
        ... except wpf_models.DataError as error:
        ...     print(error)
        The origin 1999-01-01T00:00Z is outside the data, ...
    """


class SettingError(WpfError, ValueError):
    """An option, a parameter or a space is wrong.

    It is a `WpfError` and a `ValueError`. A command exits with 2.

    Examples:
        >>> import search
        >>> import wpf_models
        >>> try:
        ...     search.run("farm.csv", horizn=6)
        ... except wpf_models.SettingError as error:
        ...     print(error)
        Unknown setting 'horizn'. Did you mean 'horizon'?
    """


class ModelFileError(WpfError):
    """A model file cannot be loaded, or no longer forecasts as it did when it was saved.

    It is a `WpfError`. A command exits with 2.

    Examples:
        >>> import wpf_models
        >>> try:
        ...     wpf_models.load("farm.csv")
        ... except wpf_models.ModelFileError as error:
        ...     print(error)
        farm.csv is not a wpf model. Give a run's best.pkl, or a file from `wpf export`.
    """


class MissingWeights(ModelFileError):
    """A pretrained member's weights or library are absent, or are not those that it was chosen with."""


class RunError(WpfError):
    """A search that was set up correctly could not finish.

    No trial completed, a file could not be written or is damaged, or Ray broke down. It is a `WpfError`. A command
    exits with 1.

    Examples:
        >>> import search
        >>> import wpf_models
        >>> from pathlib import Path
        >>> Path("damaged").mkdir()
        >>> _ = Path("damaged/summary.json").write_text("{")
        >>> try:
        ...     search.Run("damaged").summary
        ... except wpf_models.RunError as error:
        ...     print(error)
        damaged/summary.json is damaged: ...
    """


class DataWarning(UserWarning):
    """A forecast was made, but from data that is poorer than what the model was scored on.

    It is a `UserWarning`. Turn it into an error to refuse such forecasts.

    Examples:
        >>> import warnings
        >>> import pandas as pd
        >>> import wpf_models
        >>> model = wpf_models.load("runs/farm/best.pkl")
        >>> stale = pd.read_csv("farm.csv")
        >>> stale.loc[stale.index[-48:], "power"] = None
        >>> with warnings.catch_warnings(action="error", category=wpf_models.DataWarning):
        ...     model.predict(stale)
        Traceback (most recent call last):
        wpf_models.errors.DataWarning: The data runs ... past the last measured 'power', at ...
    """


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
