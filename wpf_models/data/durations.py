"""Lengths of time, as people type them."""

import re

import pandas as pd

from wpf_models.errors import SettingError

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
    **dict.fromkeys(("w", "week", "weeks"), 604800),
}
_PART = r"(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)\s*"


def parse_duration(text: str) -> pd.Timedelta:
    """Read "6h", "30min", "120s", "2d" or "1h30m". An "m" is a minute."""
    folded = str(text).strip().lower()
    parts = re.findall(_PART, folded) if re.fullmatch(f"(?:{_PART})+", folded) else []
    if not parts or any(unit not in _SECONDS for _, unit in parts):
        raise SettingError(f"{text!r} is not a duration. Give a number and a unit, such as 120s, 30min, 6h or 2d.")
    seconds = sum(float(number) * _SECONDS[unit] for number, unit in parts)
    if seconds > 100 * 365 * 86400:
        raise SettingError(f"The duration {text!r} is longer than a century. Give a shorter one.")
    return pd.Timedelta(round(seconds * 1e9), "ns")


def format_duration(length: pd.Timedelta | int) -> str:
    """The shortest text that `parse_duration` reads as `length`. A whole number counts nanoseconds."""
    nanoseconds = pd.Timedelta(length).value
    for unit in ("d", "h", "min"):
        count, rest = divmod(nanoseconds, _SECONDS[unit] * 10**9)
        if count and not rest:
            return f"{count}{unit}"
    return f"{nanoseconds / 1e9:.9f}".rstrip("0").rstrip(".") + "s"
