"""What `fit` looks at: a bounded sample of the training data, the same on every run."""

import numpy as np

from wpf_models.arrays import Floats
from wpf_models.decompose import checks
from wpf_models.decompose.base import Decomposer
from wpf_models.errors import DataError, SettingError

_SECONDS = 0.25  # by `cost`, never by a clock
_WINDOWS = 24
_LONGEST = 2048
LONGEST_PIECE = 20_000  # the most rows that are decomposed in one piece


def usable_length(decomposer: Decomposer, training: Floats, length: int, longest: int = _LONGEST) -> int:
    """`length`, cut to the training data, and to `longest` where the decomposer can do with that."""
    decomposer.check(length)
    available = min(length, len(training))
    while True:
        try:
            decomposer.check(min(longest, available))
            return min(longest, available)
        except SettingError as error:
            if longest >= available:
                raise DataError(
                    f"{len(training)} training values are too few for {decomposer!r}. Give more."
                ) from error
            longest *= 2


def spread_windows(training: Floats, length: int, count: int) -> Floats:
    """Up to `count` windows in order of time, evenly spaced back from the newest."""
    starts = np.unique(np.linspace(len(training) - length, 0, count).astype(int))
    return training[starts[:, None] + np.arange(length)]


def sample_windows(decomposer: Decomposer, training: Floats, length: int) -> Floats:
    """As many windows as `decomposer` can decompose in a moment."""
    training = checks.finite_series(training)
    length = usable_length(decomposer, training, length)
    return spread_windows(training, length, int(np.clip(_SECONDS / decomposer.cost(length), 1, _WINDOWS)))


def slowest_first(decomposer: Decomposer, training: Floats, length: int) -> list[int]:
    """Return the components in order of their mean frequency. The remainder comes last, unless it is the trend."""
    components = decomposer.decompose(sample_windows(decomposer, training, length))
    power, changes = (np.square(values).sum(axis=(0, 2)) for values in (components, np.diff(components)))
    frequency = np.divide(changes, power, out=np.full(len(power), np.inf), where=power > 0)
    if frequency[-1] > frequency.min():
        frequency[-1] = np.inf
    return np.argsort(frequency, kind="stable").tolist()  # type: ignore[no-any-return]


def newest_components(decomposer: Decomposer, training: Floats, length: int) -> Floats:
    """The components of the newest stretch of `training`: the training data of a decomposer that follows this one."""
    training = checks.finite_series(training)
    affordable = _LONGEST * min(4.0, _SECONDS / decomposer.cost(_LONGEST))
    longest = int(max(affordable, min(length, _LONGEST)))
    stretch = usable_length(decomposer, training, max(length, len(training)), longest)
    return decomposer.decompose(training[None, -stretch:])[0]
