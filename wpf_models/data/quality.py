"""What a forecaster would want to know of a series before trusting it. Nothing here changes the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_SHORTEST_SPELL = pd.Timedelta(3, "h")
_FEWEST_STEPS = 6


@dataclass(frozen=True)
class Spell:
    """Consecutive steps from `start` to `end`, both included, at about `value`."""

    start: pd.Timestamp
    end: pd.Timestamp
    steps: int
    value: float | None


@dataclass(frozen=True)
class Quality:
    """Spells are sorted longest first."""

    gaps: list[Spell]
    flat: list[Spell]
    curtailed: list[Spell]
    outliers: list[Spell]


def spells_of(series: pd.Series, runs: np.ndarray) -> list[Spell]:
    """Longest first."""
    values, index, (starts, stops) = series.to_numpy(), series.index, runs.T
    found = [
        Spell(start, end, int(stop - first), None if np.isnan(values[first]) else float(np.median(values[first:stop])))
        for start, end, first, stop in zip(index[starts], index[stops - 1], starts, stops, strict=True)
    ]
    return sorted(found, key=lambda spell: -spell.steps)


def runs_of(holds: np.ndarray, shortest: int = 1) -> np.ndarray:
    """(runs, 2): the first row of each run of at least this length, and the row after its last."""
    edges = np.flatnonzero(np.diff(np.r_[False, holds, False])).reshape(-1, 2)
    return edges[edges[:, 1] - edges[:, 0] >= shortest]


def assess(series: pd.Series, step: pd.Timedelta) -> Quality:
    """Look over a regular series between its first and last measured values."""
    series = series.loc[series.first_valid_index() : series.last_valid_index()]
    values = series.to_numpy()
    shortest = max(_FEWEST_STEPS, int(np.ceil(_SHORTEST_SPELL / step)))
    low, high = np.nanquantile(values, [0.01, 0.99])
    width = high - low
    flat = spells_of(series, runs_of(values[1:] == values[:-1], shortest - 1) + np.array([0, 1]))
    # Held back: nearly level well above calm and well below full output, where wind never is for long.
    window = series.rolling(shortest)
    swing = (window.max() - window.min()).to_numpy()
    held = (swing <= 0.01 * width) & (values > low + 0.1 * width) & (values < low + 0.9 * width)
    curtailed = spells_of(series, runs_of(held) - np.array([shortest - 1, 0]))
    outliers = spells_of(series, runs_of((width > 0) & ((values > high + width) | (values < low - width / 2))))
    return Quality(spells_of(series, runs_of(np.isnan(values))), flat, curtailed, outliers)
