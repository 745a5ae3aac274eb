"""Rows whose step, such as a day, follows the local clock. They are placed on its winter clock, where it is even."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wpf_models.data.times.dates import DAY, HOUR, NAT, Stamps
from wpf_models.data.times.zones import standard_offset


def winter_clock(
    stamps: Stamps, rows: np.ndarray, local: str | None, naive: str | None, earlier: Mapping[str, int] | None
) -> tuple[np.ndarray, dict[str, int]] | None:
    """The instants, and what `earlier` should be for later data, if these rows keep to a clock that changes."""
    gaps = np.abs(np.diff(stamps.wall[rows[:200]]))
    if ((gaps > 0) & (gaps <= HOUR)).any():
        return None
    wall = stamps.wall[rows]
    for clock, offsets, winter in _clocks(wall, None if stamps.offset is None else stamps.offset[rows], local, naive):
        if earlier and (clock % earlier["every"] == earlier["phase"]).all():
            return clock - earlier["offset"], dict(earlier)
        steps = np.diff(np.unique(clock))
        if np.ptp(offsets) and len(steps) > 2 and steps.min() > HOUR and not (steps % steps.min()).any():
            every = int(np.gcd(steps.min(), DAY))
            return clock - winter, {"offset": winter, "every": every, "phase": int(clock[0] % every)}
    return None


def _clocks(
    wall: np.ndarray, offsets: np.ndarray | None, local: str | None, naive: str | None
) -> list[tuple[np.ndarray, np.ndarray, int]]:
    """The clocks that the rows may follow: their times on each, its offsets, and its offset in winter."""
    if offsets is None:
        return [] if naive is None else [(wall, _offsets(wall - standard_offset(naive), naive), standard_offset(naive))]
    if (offsets == NAT).any():
        return []
    clocks = [(wall, offsets, int(offsets.min()))]
    if local is not None:
        there = _offsets(wall - offsets, local)
        clocks.append((wall - offsets + there, there, standard_offset(local)))
    return clocks


def _offsets(instants: np.ndarray, zone: str) -> np.ndarray:
    index = pd.DatetimeIndex(instants.view("M8[us]"), tz="UTC")
    return np.asarray(index.tz_convert(zone).tz_localize(None).asi8 - instants)
