"""How to read a file."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user says about a file, as typed on the command line. Whatever is None is worked out from the file."""

    target: str | None = None
    time: str | None = None
    timezone: str | None = None
    id: str | None = None
    select: str | None = None
    resample: str | None = None
    label: str | None = None
    missing: str | None = None
    date_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    directions: str | None = None
