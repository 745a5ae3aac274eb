"""A user's own decomposer: a `Decomposer` as a class or an instance, or anything callable."""

import dataclasses
import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.decompose.base import Decomposer
from wpf_models.decompose.batched import Batched, fill_remainder
from wpf_models.decompose.training import spread_windows
from wpf_models.errors import DataError, SettingError, check_known
from wpf_models.imports import import_named, module_of
from wpf_models.objects import is_object_name, without_digests

_PROBES = 8  # training windows that settle how many components a function gives


def build_own(path: str, given: Mapping[str, Any]) -> Decomposer:
    found, name = import_named(path, "decomposer"), without_digests(path)
    if isinstance(found, Decomposer):
        own = {each.name: getattr(found, each.name) for each in dataclasses.fields(found) if each.init}
        return _instance(name, type(found), own | dict(given))
    if inspect.isclass(found) and issubclass(found, Decomposer):
        return _instance(name, found, given)
    if inspect.isclass(found) or not callable(found):
        raise SettingError(
            f"{name!r} cannot be a decomposer. Name a function of a series, or a subclass of "
            "wpf_models.decompose.Decomposer."
        )
    try:
        inspect.signature(found).bind(None, **given)
    except TypeError as error:
        raise SettingError(f"Cannot call {name} with a series and {dict(given)}: {error}.") from error
    return FunctionDecomposer(path, tuple(sorted(given.items())), function=found if is_object_name(path) else None)


def _instance(path: str, kind: type[Decomposer], given: Mapping[str, Any]) -> Decomposer:
    check_known(f"{path} parameter", inspect.signature(kind).parameters, *given)
    # Without the decorator, its `repr` would leave its parameters out, and unlike settings would share a cache.
    if "__dataclass_fields__" not in vars(kind) or not all(each.repr for each in dataclasses.fields(kind)):
        raise SettingError(f"Put @dataclass(frozen=True) on {path}, and keep all its fields in its repr.")
    try:
        return kind(**given)
    except TypeError as error:
        raise SettingError(f"Cannot build the decomposer {path!r}: {error}.") from error


@dataclass(frozen=True)
class FunctionDecomposer(Batched):
    """Adapts `function(series) -> (modes, length)`. What its modes leave of the series becomes one more component."""

    path: str
    parameters: tuple[tuple[str, Any], ...] = ()
    modes: int | None = None  # the most that it gave in training; further ones go to the remainder
    function: Any = field(default=None, compare=False, repr=False)  # if `path` cannot be imported

    @property
    def libraries(self) -> tuple[str, ...]:
        return (module_of(self.path).partition(".")[0],) if self.function is None else ()

    @property
    def components(self) -> int:
        return 1 + (self.modes or 64)

    @property
    def fitted(self) -> bool:
        return self.modes is not None

    def fit(self, training: Floats, length: int) -> Decomposer:
        if self.fitted:
            return self
        windows = spread_windows(np.asarray(training, float), min(length, len(training)), _PROBES)
        return replace(self, modes=max(1, *(len(self._modes_of(window)) for window in windows)))

    def check(self, length: int) -> None:
        """Only a call can tell."""

    def cost(self, length: int) -> float:
        return 1e-6 * length

    def _modes_of(self, window: Floats) -> Floats:
        function = import_named(self.path, "decomposer") if self.function is None else self.function
        result, name = function(window.copy(), **dict(self.parameters)), without_digests(self.path)
        try:
            modes = np.atleast_2d(np.asarray(result, float))
        except (TypeError, ValueError) as error:
            raise DataError(f"{name} must return one array of shape (modes, length): {error}") from error
        if modes.shape[1:] != window.shape:
            raise DataError(
                f"{name} returned the shape {modes.shape} for {len(window)} values. Return (modes, {len(window)})."
            )
        if not np.isfinite(modes).all():
            raise DataError(f"{name} returned NaN or infinity for a finite series. Return numbers only.")
        return modes

    def _fill(self, windows: Floats, out: Floats) -> None:
        for window, components in zip(windows, out, strict=True):
            modes = self._modes_of(window)[: self.modes]
            components[: len(modes)] = modes
        fill_remainder(windows, out)
        # Where the modes sum to the series, rounding is left, which a learner would scale up and take for a signal.
        left = out[:, -1]
        left[np.abs(left) <= 1e-12 * np.abs(windows).max(axis=1, keepdims=True)] = 0
