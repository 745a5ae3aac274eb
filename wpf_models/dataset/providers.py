"""Which known covariates belong to which weather provider, height and grid point."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

_QUANTITY = re.compile(
    r"(\d+)?(?:[uvxy]|[uv](?:grd|wind|wnd|a)|wind[uv]?|(?:wind)?(?:speed|dir|direction)|w(?:s|spd|d|dir)|spd|si|ff|dd"
    r"|eastward|northward|zonal|meridional|component|of|at)(?:(\d+)m?)?"
)
_SPEED = re.compile(r"\d*(?:(?:wind)?speed|ws|wspd|spd|si|ff|wind)(?:\d+m?)?")
_NOT_A_SPEED = re.compile(r"gusts?|std|spread|max|min|gradient|shear|dir|direction|power|q\d+")
_HEIGHT = re.compile(r"(\d+)m|(\d+hpa)|(\d\d+)")
_POINT = re.compile(r"(?:@|p|pt|point|gp|node|cell)\d+|upwind|grid")
_UNIT = re.compile(r"m|s|ms|mps|kmh|deg|mean")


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


@dataclass(frozen=True)
class _Name:
    """A column's name in parts. `rest` holds the words that name no wind, height, grid point or unit."""

    words: tuple[str, ...]
    rest: tuple[str, ...]
    height: str
    point: str

    @classmethod
    def of(cls, column: str) -> "_Name":
        column = re.sub(r" \(\d+\)$", "", column)  # the number of a column that an earlier file has too
        words = re.findall(r"@?[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", column))
        rest, height, point = [], "", ""
        for word in words:
            if found := _QUANTITY.fullmatch(word.casefold()) or _HEIGHT.fullmatch(word.casefold()):
                level = next(filter(None, found.groups()), "")
                height = height or (f"{level} m" if level.isdecimal() else level.replace("hpa", " hPa"))
            elif _POINT.fullmatch(word.casefold()):
                point = word.casefold()
            elif not _UNIT.fullmatch(word.casefold()):
                rest.append(word)
        return cls(tuple(word.casefold() for word in words), tuple(rest), height, point)

    @property
    def place(self) -> tuple[object, ...]:
        return self.rest, self.height, self.point

    @property
    def is_speed(self) -> bool:
        return any(map(_SPEED.fullmatch, self.words)) and not any(map(_NOT_A_SPEED.fullmatch, self.words))


def is_speed(column: str) -> bool:
    """Return whether the name says that the column is a wind speed."""
    return _Name.of(column).is_speed


def _winds(columns: Sequence[str], vectors: Sequence[tuple[str, str]], directions: Sequence[str]) -> list[Wind]:
    names = {column: _Name.of(column) for column in columns}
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
        labels = list(dict.fromkeys("_".join(_Name.of(wind.speed[0]).rest) for wind in winds))
        labels = labels if len(labels) > 1 else [""]
    words = {label: set(_Name.of(label).words) for label in labels}
    owned: dict[str, list[str]] = {label: [] for label in labels}
    for column in columns:
        if fitting := [label for label in labels if words[label] <= set(_Name.of(column).words)]:
            owned[max(fitting, key=lambda label: len(words[label]))].append(column)
    return [
        Provider(label or default_name, tuple(own), tuple(wind for wind in winds if wind.speed[0] in own))
        for label, own in owned.items()
        if own
    ]
