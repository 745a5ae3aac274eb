"""Columns that are derived from a grid's winds: the speeds around a site, and the quantiles over ensemble members."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from wpf_models.data.values.roles import find_vectors, north_parts
from wpf_models.data.values.wind_names import WindName
from wpf_models.data.weather.gridded.fields import SPREAD

QUANTILES = {"_q10": 0.1, "_q50": 0.5, "_q90": 0.9}
_DERIVED = re.compile(r"(.+?)(?:@\d+|_q[159]0|_grid_mean|_grid_spread|_gradient_east|_gradient_north|_upwind)")
_SPEED = "_speed"


def winds_among(columns: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Return each wind's columns, a speed or a u/v pair, by the name with which its derived columns begin."""
    plain = [name for name in columns if not name.endswith(SPREAD) and not _DERIVED.fullmatch(name)]
    pairs: dict[str, tuple[str, ...]] = {pair[0] + _SPEED: pair for pair in find_vectors(plain)}
    parts = {name for pair in pairs.values() for name in pair}
    return pairs | {name: (name,) for name in plain if name not in parts and WindName.of(name).is_speed}


def with_their_winds(columns: Sequence[str]) -> tuple[str, ...]:
    """Return the columns, and the names that the variables behind the derived ones may have."""
    stems = [found[1] for name in columns if (found := _DERIVED.fullmatch(name))]
    east = [stem.removesuffix(_SPEED) for stem in stems]
    return tuple(dict.fromkeys([*columns, *stems, *east, *(north for name in east for north in north_parts(name))]))


def speed_in(table: pd.DataFrame, wind: tuple[str, ...]) -> pd.Series:
    return table[wind[0]] if len(wind) == 1 else np.hypot(table[wind[0]], table[wind[1]])


def member_quantiles(name: str, speeds: pd.Series) -> dict[str, pd.Series]:
    """`speeds` is indexed by issue, valid time and member."""
    groups = speeds.groupby(level=[0, 1])
    return {name + suffix: groups.quantile(level).where(groups.count() > 1) for suffix, level in QUANTILES.items()}


def around_site(
    name: str, wind: tuple[str, ...], site: pd.DataFrame, points: Sequence[pd.DataFrame], offsets: np.ndarray
) -> Mapping[str, np.ndarray]:
    """Return the speed at each point, and their mean, spread, gradient per 100 km and mean on the upwind side.

    The tables have the same rows. `offsets` (points, 2) are in km east and north of the site.
    """
    speeds = np.column_stack([speed_in(table, wind) for table in points])
    columns = {f"{name}@{number}": column for number, column in enumerate(speeds.T, 1)}
    present = np.isfinite(speeds)
    mean = np.nansum(speeds, axis=1) / np.where(present.any(axis=1), present.sum(axis=1), np.nan)
    deviations = np.where(present, speeds, mean[:, None]) - mean[:, None]  # a point without a value lies at the mean
    east, north = np.linalg.pinv((offsets - offsets.mean(axis=0)) / 100, 1e-3) @ deviations.T
    columns |= {f"{name}_grid_mean": mean, f"{name}_grid_spread": deviations.std(axis=1)}
    columns |= {f"{name}_gradient_east": east, f"{name}_gradient_north": north}
    if len(wind) == 2:
        # A point counts by the square of how far it lies upwind.
        weights = np.maximum(-site[list(wind)].to_numpy() @ offsets.T, 0) ** 2 + 1e-12
        columns[f"{name}_upwind"] = mean + (weights * deviations).sum(axis=1) / weights.sum(axis=1)
    return columns
