"""Every setting of a search: the command's options, `search.run`'s keywords and the keys of config.yaml."""

import dataclasses
import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from spaces.files import preset_names, read_yaml
from wpf_models.data import ReadOptions, parse_duration
from wpf_models.errors import SettingError, unknown

DEFAULT_BUDGET = "120s"
READING = tuple(field.name for field in dataclasses.fields(ReadOptions))


def _text(value: Any) -> Any:
    if isinstance(value, datetime.timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, list | tuple | range):
        return ",".join(map(str, value))
    return str(value) if isinstance(value, os.PathLike | int | float | np.generic) else value


def _items(value: Any) -> Any:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return [_text(item) for item in value] if hasattr(value, "__iter__") else [_text(value)]


Text = Annotated[str, BeforeValidator(_text)]
Names = Annotated[tuple[str, ...], BeforeValidator(_items)]
Count = Annotated[int, Field(ge=1)]
Level = Annotated[float, Field(gt=0, lt=1)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    file: Text | None = None
    target: Text | None = None
    time: Text | None = None
    timezone: Text | None = None
    id: Text | None = None
    select: Text | None = None
    resample: Text | None = None
    label: Text | None = None
    missing: Text | None = None
    date_format: Text | None = None
    decimal: Text | None = None
    encoding: Text | None = None
    directions: Text | None = None
    vectors: Text | None = None

    horizon: Text | None = None
    leads: Text | None = None
    past: Names = ()
    known: Names = ()
    neighbours: Annotated[int, Field(ge=0)] = 0
    weather: Text | None = None
    weather_issue: Text | None = None
    weather_valid: Text | None = None
    weather_lead: Text | None = None
    weather_delay: Text | None = None
    issue_at: Names = ()
    latency: Text | None = None
    exclude: Text | None = None
    capacity: Text | None = None
    baseline: Text | None = None
    quantiles: Annotated[tuple[Level, ...], BeforeValidator(_items)] = ()

    holdout: Text = "0.2"
    folds: Count = 4
    fold_size: Text | None = None
    metric: str = "rmse"
    objectives: Names = ("error",)

    space: Text = "default"
    sampler: str = "gwo"
    seed: Annotated[int, Field(ge=0, lt=2**32)] = 0
    budget: Text | None = None
    trials: Count | None = None
    trial_limit: Text | None = None
    ensemble: Names = ()
    max_members: Count = 8
    no_refit: bool = False
    address: Text | None = None
    workers: Count | None = None

    @property
    def reading(self) -> ReadOptions:
        return ReadOptions(**{name: getattr(self, name) for name in READING})

    @property
    def budget_seconds(self) -> float | None:
        return None if self.budget is None else seconds("budget", self.budget)

    @property
    def trial_seconds(self) -> float:
        """After which a trial counts as hung."""
        if self.trial_limit is not None:
            return seconds("trial_limit", self.trial_limit)
        return 3600.0 if self.budget_seconds is None else max(60.0, self.budget_seconds / 2)


def flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def seconds(name: str, text: str, *, may_be_zero: bool = False) -> float:
    """A duration; a bare number counts seconds."""
    try:
        length = parse_duration(f"{text}s" if text.replace(".", "", 1).isdecimal() else text).total_seconds()
    except SettingError as error:
        raise SettingError(f"{flag(name)}: {error}") from error
    if length == 0 and not may_be_zero:
        raise SettingError(f"{flag(name)} must be longer than zero.")
    return length


def read_config(path: Path) -> dict[str, Any]:
    """A relative path in a config file is relative to that file."""
    written = {str(key).replace("-", "_"): value for key, value in read_yaml(path, "config").items()}
    for key in ("file", "weather", "space"):
        if isinstance(value := written.get(key), str) and (key != "space" or value not in preset_names()):
            written[key] = str(path.parent / value)
    return written


def make_settings(*layers: Mapping[str, Any]) -> Settings:
    """Later layers override earlier ones. None means "not given"."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key in layer:
            if key not in Settings.model_fields:
                raise SettingError(unknown("setting", key, Settings.model_fields))
        given = {key: value for key, value in layer.items() if value is not None}
        # Each pair is one decision: a layer that gives either half replaces both.
        for pair in (("budget", "trials"), ("horizon", "leads")):
            if any(key in given for key in pair):
                merged |= dict.fromkeys(pair)
        merged |= given
    if merged.get("budget") is None and merged.get("trials") is None:
        merged["budget"] = DEFAULT_BUDGET
    try:
        return Settings(**merged)
    except ValidationError as error:
        first = error.errors()[0]
        problem = first["msg"].removeprefix("Input ")
        raise SettingError(f"{flag(str(first['loc'][0]))} {problem}; got {first['input']!r}.") from error
