"""Moving the end of the window, where decompositions distort most, away from the newest value."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.decompose import checks
from wpf_models.decompose.base import CausalFilter, Decomposer
from wpf_models.decompose.batched import Wrapper
from wpf_models.decompose.vmd import VMD
from wpf_models.errors import SettingError

_LINE_VALUES = 8
_AR_ORDER = 8


def _nothing(windows: Floats, steps: int) -> Floats:
    return windows[:, :0]


def _constant(windows: Floats, steps: int) -> Floats:
    return np.repeat(windows[:, -1:], steps, axis=1)


def _mirror(windows: Floats, steps: int) -> Floats:
    return np.pad(windows, ((0, 0), (0, steps)), mode="reflect")[:, -steps:]


def _linear(windows: Floats, steps: int) -> Floats:
    """On from the newest value, with the least-squares slope of the newest few."""
    recent = windows[:, -_LINE_VALUES:] - windows[:, -1:]
    times = np.arange(recent.shape[1]) - (recent.shape[1] - 1) / 2
    slope = (recent * times).sum(axis=1, keepdims=True) / (times * times).sum()
    return windows[:, -1:] + slope * np.arange(1, steps + 1)


def _autoregression(windows: Floats, steps: int) -> Floats:
    """Burg's method, whose models are stable. Sums run along rows, so rows do not affect each other's rounding."""
    order = min(_AR_ORDER, windows.shape[1] // 4)
    level = windows.mean(axis=1, keepdims=True)
    forward = backward = windows - level
    weights = np.zeros((len(windows), 0))  # column 0 weighs the newest value
    for _ in range(order):
        forward, backward = forward[:, 1:], backward[:, :-1]
        energy = (forward * forward + backward * backward).sum(axis=1, keepdims=True)
        reflection = 2 * (forward * backward).sum(axis=1, keepdims=True) / np.where(energy > 0, energy, 1.0)
        forward, backward = forward - reflection * backward, backward - reflection * forward
        weights = np.concatenate([weights - reflection * weights[:, ::-1], reflection], axis=1)
    oldest_first = weights[:, ::-1].copy()
    path = np.concatenate([windows[:, -order:] - level, np.zeros((len(windows), steps))], axis=1)
    for step in range(steps):
        path[:, order + step] = (path[:, step : order + step] * oldest_first).sum(axis=1)
    return path[:, order:] + level


_METHODS: dict[str, Callable[[Floats, int], Floats]] = {
    "none": _nothing,
    "constant": _constant,
    "mirror": _mirror,
    "linear": _linear,
    "ar": _autoregression,
}


@dataclass(frozen=True)
class Extended(Wrapper):
    """Continues each window by `steps` values guessed from itself, decomposes that, and cuts the guess off again.

    Args:
        inner: A decomposer that is not a causal filter. Default: `VMD()`.
        method: The guess: "none", "constant", "mirror", "linear" or "ar".
        steps: How many values are guessed, from 1 to 10,000.

    Returns:
        A decomposer that gives the components of `inner`.

    Raises:
        SettingError: A parameter is out of range, or `inner` is a causal filter.

    Examples:
        >>> import numpy as np
        >>> from wpf_models.decompose import Extended
        >>> series = np.random.default_rng(0).normal(size=512).cumsum()
        >>> Extended(method="ar", steps=16).decompose(series.reshape(4, 128)).shape
        (4, 6, 128)
    """

    inner: Decomposer = checks.part(VMD)
    method: str = checks.choice("ar", _METHODS)
    steps: int = checks.count(16, 1, 10_000)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.inner, CausalFilter):
            raise SettingError(f"{self.inner!r} reads only the past, so extending changes nothing. Use it directly.")

    @property
    def _added(self) -> int:
        return 0 if self.method == "none" else self.steps

    @property
    def discarded(self) -> tuple[int, ...]:
        return self.inner.discarded

    def fit(self, training: Floats, length: int) -> Decomposer:
        inner = self.inner.fit(training, length + self._added)
        return replace(self, inner=inner) if self._added else inner  # the plain method's cache serves "none"

    def check(self, length: int) -> None:
        checks.long_enough(self, length, 4, "do not extend it")
        self.inner.check(length + self._added)

    def cost(self, length: int) -> float:
        return self.inner.cost(length + self._added) + (3e-8 if self.method == "ar" else 3e-9) * length

    def _fill(self, windows: Floats, out: Floats) -> None:
        longer = np.concatenate([windows, _METHODS[self.method](windows, self.steps)], axis=1)
        out[:] = self.inner.decompose(longer)[:, :, : windows.shape[1]]
