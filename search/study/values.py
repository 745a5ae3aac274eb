"""Checks of the plain values in a study file."""

import datetime
import os
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from wpf_models.errors import SettingError


def text_of(key: str, value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, str | Real | os.PathLike) or not str(value).strip():
        raise SettingError(f"{key} must be text or a number, not {value!r}. Put a word such as no in quotes.")
    return str(value)


def whole_of(key: str, value: Any, least: int, most: float = float("inf")) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        limit = "" if most == float("inf") else f" to {most}"
        raise SettingError(f"{key} takes whole numbers from {least}{limit}, not {value!r}.")
    return int(value)


def flag_of(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise SettingError(f"{key} must be true or false, not {value!r}.")
    return value


def mapping_of(key: str, value: Any) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise SettingError(f"{key} must be followed by `key: value` lines, not {value!r}.")
    return {str(name): item for name, item in (value or {}).items()}


def listed(key: str, value: Any) -> list[Any]:
    """One value, or a list of them without repeats."""
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values or len(set(map(str, values))) < len(values):
        raise SettingError(f"{key} must list at least one value, and each once; not {value!r}.")
    return values
