"""Checks of parameters and of input that all decomposers share.

The parameter checks also store the value in its plain type, so that equal settings have one `repr`.
"""

import dataclasses
import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.decompose.base import Decomposer
from wpf_models.errors import DataError, SettingError, check_known

_LARGEST = 1e100  # sums of squares must not overflow


def whole(owner: Decomposer, field: str, least: int, most: int | None = None) -> None:
    value = getattr(owner, field)
    number = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None
    if number is None or number < least or (most is not None and number > most):
        bounds = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise SettingError(f"{type(owner).__name__}'s {field} must be a whole number {bounds}, not {value!r}.")
    object.__setattr__(owner, field, number)


def positive(owner: Decomposer, field: str, most: float = math.inf) -> None:
    value = getattr(owner, field)
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (0 < number <= most and math.isfinite(number)):
        bounds = "above 0" if math.isinf(most) else f"above 0 and at most {most:g}"
        raise SettingError(f"{type(owner).__name__}'s {field} must be a number {bounds}, not {value!r}.")
    object.__setattr__(owner, field, number)


def one_of(owner: Decomposer, field: str, choices: Collection[str] | Callable[[], Collection[str]]) -> None:
    value, choices = getattr(owner, field), choices() if callable(choices) else choices
    check_known(f"{type(owner).__name__} {field}", choices, value)
    object.__setattr__(owner, field, str(value))


def additive(owner: Decomposer, field: str) -> None:
    value, label = getattr(owner, field), f"{type(owner).__name__}'s {field}"
    if not isinstance(value, Decomposer):
        raise SettingError(f"{label} must be a decomposer, such as VMD(modes=5), not {value!r}.")
    if not value.additive:
        raise SettingError(f"{label} must give components that sum to the input, and {value!r} does not. Try atrous.")


def _declare(check: Callable[..., None]) -> Callable[..., Any]:
    """For dataclass fields: the default (for a decomposer, its factory), then the check's own arguments."""

    def declared(default: Any, *limits: Any) -> Any:
        metadata = {"check": lambda owner, name: check(owner, name, *limits)}
        return dataclasses.field(**{"default_factory" if callable(default) else "default": default}, metadata=metadata)  # type: ignore[call-overload]

    return declared


count, amount, choice, part = _declare(whole), _declare(positive), _declare(one_of), _declare(additive)


def long_enough(owner: Decomposer, length: int, least: int, cure: str) -> None:
    if length < least:
        raise SettingError(
            f"{owner!r} needs windows of at least {least} values, not {length}. Lengthen the window or {cure}."
        )


def real_array(values: Floats, dimensions: int) -> Floats:
    """`values` as an array of real numbers, without a copy."""
    shape = "(n, length); for one series pass series[None]" if dimensions == 2 else "(length,)"
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise DataError(f"Cannot decompose rows of different lengths. Give an array of shape {shape}.") from error
    if array.dtype.kind not in "biuf":
        raise DataError(f"Cannot decompose values of type {array.dtype}. Convert them to real numbers.")
    if array.ndim != dimensions:
        raise DataError(f"Cannot decompose an array of shape {array.shape}. Give one of shape {shape}.")
    return array


def finite_copy(values: Floats) -> Floats:
    """A writable, contiguous float64 copy: the one array type that the kernels are compiled for."""
    copy = np.array(values, dtype=np.float64, order="C")
    largest = np.abs(copy).max(initial=0.0)
    if not np.isfinite(largest):
        raise DataError("Cannot decompose values that include NaN or infinity. Fill the gaps from the past first.")
    if largest > _LARGEST:
        raise DataError(f"Cannot decompose values as large as {largest:g}. Mark them as missing, or rescale.")
    return copy


def finite_series(values: Floats) -> Floats:
    series = finite_copy(real_array(values, 1))
    if not series.size:
        raise DataError("Cannot decompose an empty series. Give at least one value.")
    return series
