"""Which known covariates belong to which weather provider, height and grid point."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from wpf_models.data.values.wind_names import WindName


@dataclass(frozen=True)
class Wind:
    """One forecast of the wind. `speed` is a column, or a u/v pair, which needs no `direction` in degrees."""

    speed: tuple[str, ...]
    direction: str | None = None
    height: str = ""
    point: str = ""


@dataclass(frozen=True)
class Provider:
    name: str
    columns: tuple[str, ...]
    winds: tuple[Wind, ...]

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Provider":
        winds = (Wind(**wind | {"speed": tuple(wind["speed"])}) for wind in stored["winds"])
        return cls(stored["name"], tuple(stored["columns"]), tuple(winds))

    def describe(self) -> str:
        heights = dict.fromkeys(wind.height for wind in self.winds if wind.height)
        points = {wind.point for wind in self.winds} - {"", "upwind", "grid"}
        where = [f"wind at {' and '.join(heights)}"] * bool(heights) + [f"{len(points)} grid points"] * bool(points)
        shown = ", ".join(self.columns[:4]) + (f" and {len(self.columns) - 4} more" if len(self.columns) > 4 else "")
        return f"{self.name!r} ({'; '.join([shown, *where])})"


def _winds(columns: Sequence[str], vectors: Sequence[tuple[str, str]], directions: Sequence[str]) -> list[Wind]:
    names = {column: WindName.of(column) for column in columns}
    pairs = [pair for pair in vectors if pair[0] in names and pair[1] in names]
    winds = [Wind(pair, None, names[pair[0]].height, names[pair[0]].point) for pair in pairs]
    for column, name in names.items():
        if name.is_speed and column not in directions and not any(column in pair for pair in pairs):
            alike = (each for each in directions if each in names and names[each].place == name.place)
            winds.append(Wind((column,), next(alike, None), name.height, name.point))
    return winds


def find_providers(
    columns: Sequence[str],
    vectors: Sequence[tuple[str, str]],
    directions: Sequence[str],
    default_name: str,
    labels: Sequence[str] | None = None,
) -> list[Provider]:
    """Sort the columns of one table or file by provider.

    A provider's label is what its winds' names have besides the quantity, the height and the grid point: `ecmwf` in
    `ecmwf_u100`. It gets every column whose name holds that label. `labels` replaces the labels that are found.
    """
    winds = _winds(columns, vectors, directions)
    if labels is None:
        labels = list(dict.fromkeys("_".join(WindName.of(wind.speed[0]).rest) for wind in winds))
        labels = labels if len(labels) > 1 else [""]
    words = {label: set(WindName.of(label).words) for label in labels}
    owned: dict[str, list[str]] = {label: [] for label in labels}
    for column in columns:
        if fitting := [label for label in labels if words[label] <= set(WindName.of(column).words)]:
            owned[max(fitting, key=lambda label: len(words[label]))].append(column)
    return [
        Provider(label or default_name, tuple(own), tuple(wind for wind in winds if wind.speed[0] in own))
        for label, own in owned.items()
        if own
    ]
