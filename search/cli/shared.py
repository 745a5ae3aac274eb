"""Giving a command the options of another, or those for reading a file, without spelling them out again."""

import inspect
from collections.abc import Callable
from typing import Any

from search.cli import options

Command = Callable[..., None]
READING = {
    "target": options.Target,
    "time": options.Time,
    "timezone": options.Timezone,
    "id": options.Id,
    "select": options.Select,
    "resample": options.Resample,
    "label": options.Label,
    "missing": options.Missing,
    "date_format": options.DateFormat,
    "decimal": options.Decimal,
    "encoding": options.Encoding,
    "directions": options.Directions,
}


def takes(*groups: dict[str, Any]) -> Callable[[Command], Command]:
    """Add options, by name and annotation, that arrive in the command's `**keywords` and default to None."""

    def extend(command: Command) -> Command:
        signature, added = inspect.signature(command), {name: kind for group in groups for name, kind in group.items()}
        own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
        more = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
            for name, kind in added.items()
        ]
        command.__signature__ = signature.replace(parameters=own + more)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in own + more}
        return command

    return extend


def given(keywords: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if value is not None}
