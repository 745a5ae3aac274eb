"""The three things that a space can say about a parameter."""

import json
import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from wpf_models.errors import SettingError, unknown

_RANGE_KEYS = ("low", "high", "log", "step")


@dataclass(frozen=True)
class Choice:
    values: tuple[Any, ...]

    @cached_property
    def labels(self) -> tuple[Any, ...]:
        """The values as a sampler sees them: lists and mappings become text."""
        return tuple(json.dumps(value) if isinstance(value, list | dict) else value for value in self.values)

    def nearest(self, wanted: Any) -> Any:
        numbers = [label for label in self.labels if _is_number(label)]
        if wanted in self.labels:
            return self.labels[self.labels.index(wanted)]
        if numbers and _is_number(wanted):
            return min(numbers, key=lambda label: abs(label - wanted))
        return self.labels[0]


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    log: bool
    whole: bool
    step: float | None = None

    @property
    def values(self) -> tuple[float, float]:
        return self.low, self.high

    def nearest(self, wanted: Any) -> float:
        if not _is_number(wanted):
            wanted = math.sqrt(self.low * self.high) if self.log else (self.low + self.high) / 2
        value = min(max(wanted, self.low), self.high)
        if self.step:
            value = min(round(self.low + round((value - self.low) / self.step) * self.step, 12), self.high)
        return round(value) if self.whole else float(value)


@dataclass(frozen=True)
class Named:
    """A choice among decomposers or learners, each with parameters of its own."""

    options: dict[str, dict[str, "Node"]]

    @cached_property
    def names(self) -> Choice:
        return Choice(tuple(self.options))


Node = Choice | Range | Named
Chooser = Callable[[str, Choice | Range, str, Any], Any]
"""Called with a name that is unique to the options, the options, the parameter's path, and its usual value."""


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= sys.float_info.max


def parse_values(path: str, written: Any, *, real: bool = False) -> Choice | Range:
    """Parse a scalar, a list or `{low, high, log, step}`. With `real`, whole ends do not mean integers."""
    if not isinstance(written, Mapping):
        values = written if isinstance(written, list) else [written]
        if not values:
            raise SettingError(f"{path} offers no value. List at least one.")
        return Choice(tuple(value for position, value in enumerate(values) if value not in values[:position]))
    for key in written:
        if key not in _RANGE_KEYS:
            raise SettingError(f"In {path}: {unknown('key of a range', key, _RANGE_KEYS)}")
    low, high, log = written.get("low"), written.get("high"), written.get("log", False)
    if not (_is_number(low) and _is_number(high) and isinstance(log, bool)) or low > high or (log and low <= 0):  # type: ignore[operator]
        raise SettingError(
            f"{path} is not a range: it needs numbers with low ≤ high, and low above 0 with log: true. "
            f"Got {dict(written)}."
        )
    step: Any = written.get("step")
    if step is not None and (not _is_number(step) or step <= 0 or log):
        raise SettingError(f"The step of {path} must be a number above 0, and does not go with log: true.")
    if step:  # the range ends at its last step
        high = round(low + math.floor((high - low) / step + 1e-9) * step, 12)  # type: ignore[operator]
    whole = all(isinstance(number, int) for number in (low, high, step or 1)) and not real
    return Choice((low,)) if low == high else Range(low, high, log, whole, step)  # type: ignore[arg-type]
