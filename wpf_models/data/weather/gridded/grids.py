"""The points of a grid around a site, and their weights in a bilinear interpolation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from wpf_models.data.weather.gridded.locations import Point

ONLY_POINT = (np.inf, np.inf)  # stands for no location, which serves where a grid has one point
_ROUNDING = 2e-5  # degrees; coordinates are often kept in single precision
_LONE_REACH = 0.3  # degrees from a lone row, column or point within which it serves
_BLOCK = 1 << 16
_NEIGHBOURS = 16
_KM_PER_DEGREE = 111.2
MOST_POINTS = 49


@dataclass(frozen=True)
class Stencil:
    """`places` has a row for each point that counts, with its index along each of the grid's dimensions."""

    places: np.ndarray
    weights: np.ndarray

    def mix(self, values: np.ndarray, is_direction: bool) -> np.ndarray:
        """The value at the site from `values`, whose last axis has those at `places`."""
        if not is_direction or len(self.weights) == 1:
            return np.asarray((values * self.weights).sum(axis=-1))
        return degrees((np.exp(1j * np.radians(values)) * self.weights).sum(axis=-1))


@dataclass(frozen=True)
class Grid:
    """`around` gives None for a site outside. `near` gives the places of `MOST_POINTS` points, the nearest first."""

    about: str
    around: Callable[[Point], Stencil | None]
    near: Callable[[Point], list[Point]]

    def nearest(self, point: Point, count: int) -> tuple[Point, ...]:
        """Return so many grid points nearest to a site, from south to north and then from west to east."""
        if not count or point == ONLY_POINT or self.around(point) is None:
            return ()
        return tuple(
            sorted(self.near(point)[:count], key=lambda place: (round(place[0], 4), offsets([place], point)[0, 0]))
        )


def offsets(places: Sequence[Point], point: Point) -> np.ndarray:
    """Return the km east and north (places, 2) from `point` to each place."""
    latitudes, longitudes = np.transpose(places)
    return _on_plane(latitudes, longitudes, point) * _KM_PER_DEGREE


def _closest(ys: np.ndarray, xs: np.ndarray, at: Point, period: float | None) -> list[Point]:
    """Return the y and x of the points nearest to `at`. Distances are in grid steps, so that 9 make a square."""
    along = []
    for axis, centre, wraps in (ys, at[0], None), (xs, at[1], period):
        distances = axis.astype(np.float64) - centre
        distances = distances if wraps is None else (distances + wraps / 2) % wraps - wraps / 2
        nearest = np.argsort(np.abs(distances), kind="stable")[:MOST_POINTS]
        step = np.median(np.diff(np.sort(distances[nearest]))) if len(axis) > 1 else 1.0
        along.append([(float(abs(distances[k]) / (step or 1.0)), float(axis[k])) for k in nearest])
    nodes = sorted(product(*along), key=lambda node: (round(max(node[0][0], node[1][0]), 4), node[0][0] + node[1][0]))
    return [(y, x) for (_, y), (_, x) in nodes[:MOST_POINTS]]


def _unprojected(project: Callable[[Point], Point], wanted: Point, start: Point, period: float | None) -> Point:
    """Return the place near `start` that has this y and x, by Newton's method."""
    place = np.array(start)

    def miss(at: np.ndarray) -> np.ndarray:
        missed = np.subtract(project((at[0], at[1])), wanted)
        return missed if period is None else (missed + period / 2) % period - period / 2

    for _ in range(5):
        slopes = np.column_stack([(miss(place + step) - miss(place)) / 1e-5 for step in 1e-5 * np.eye(2)])
        place = place - np.linalg.solve(slopes, miss(place))
    return float(place[0]), float(place[1])


def _listed(latitudes: Any, longitudes: Any) -> Callable[[Point], list[Point]]:
    """Return `Grid.near` for a grid that gives each point's place."""

    def near(point: Point) -> list[Point]:
        indices = zip(
            *np.unravel_index(_nearest(latitudes, longitudes, point, MOST_POINTS), latitudes.shape), strict=True
        )
        return [(float(latitudes[index]), float(longitudes[index])) for index in indices]

    return near


def degrees(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(np.round(np.angle(vectors, deg=True), 9) % 360)


def regular(latitudes: np.ndarray, longitudes: np.ndarray) -> Grid:
    def around(point: Point) -> Stencil | None:
        if point == ONLY_POINT:
            return _product([(0, 1.0)], [(0, 1.0)]) if latitudes.size * longitudes.size == 1 else None
        return _product(_bracket(latitudes, point[0]), _bracket(longitudes, point[1], period=360))

    def near(point: Point) -> list[Point]:
        return _closest(latitudes, longitudes, point, period=360)

    return Grid(f"{len(latitudes)} × {len(longitudes)} points, {_extent(latitudes, longitudes)}", around, near)


def projected(ys: np.ndarray, xs: np.ndarray, project: Callable[[Point], Point], name: str) -> Grid:
    """`project` gives a site's y and x."""
    period = 360 if "rotated" in name else None

    def near(point: Point) -> list[Point]:
        return [_unprojected(project, node, point, period) for node in _closest(ys, xs, project(point), period)]

    def around(point: Point) -> Stencil | None:
        y, x = project(point)
        return _product(_bracket(ys, y), _bracket(xs, x, period)) if np.isfinite([y, x]).all() else None

    return Grid(f"{len(ys)} × {len(xs)} points, {name}", around, near)


def curved(latitudes: Any, longitudes: Any) -> Grid:
    """A grid of rows and columns that gives each point's place. The arrays may be on disk: only slices are taken."""
    rows, columns = latitudes.shape

    def around(point: Point) -> Stencil | None:
        if point == ONLY_POINT:
            return _product([(0, 1.0)], [(0, 1.0)]) if rows * columns == 1 else None
        row, column = divmod(int(_nearest(latitudes, longitudes, point)[0]), columns)
        top, left = max(row - 2, 0), max(column - 2, 0)
        window = np.s_[top : row + 3, left : column + 3]
        plane = _on_plane(latitudes[window], longitudes[window], point)
        distance = np.linalg.norm(plane[row - top, column - left])
        if distance <= (_LONE_REACH if min(rows, columns) == 1 else _ROUNDING):
            return _product([(row, 1.0)], [(column, 1.0)])
        for y, x in product(range(plane.shape[0] - 1), range(plane.shape[1] - 1)):
            if (shares := _within_cell(plane[y : y + 2, x : x + 2])) is not None:
                down, along = shares
                return _product(
                    [(top + y, 1 - down), (top + y + 1, down)], [(left + x, 1 - along), (left + x + 1, along)]
                )
        return None

    thin = np.s_[:: max(rows // 100, 1), :: max(columns // 100, 1)]
    about = f"{rows} × {columns} points, projected, about {_extent(latitudes[thin], longitudes[thin])}"
    return Grid(about, around, _listed(latitudes, longitudes))


def scattered(latitudes: Any, longitudes: Any) -> Grid:
    """A list of points, such as a reduced Gaussian grid. A site takes the three of the triangle that it lies in."""
    from scipy.spatial import Delaunay, QhullError

    def around(point: Point) -> Stencil | None:
        if point == ONLY_POINT:
            return Stencil(np.zeros((1, 1), dtype=int), np.ones(1)) if len(latitudes) == 1 else None
        near = _nearest(latitudes, longitudes, point)
        plane = _on_plane(latitudes[near], longitudes[near], point)
        nearest, distance = Stencil(near[:1, None], np.ones(1)), np.linalg.norm(plane[0])
        if distance <= _ROUNDING:
            return nearest
        try:
            mesh = Delaunay(plane)
        except (QhullError, ValueError):  # too few points to enclose anything
            return nearest if distance <= _LONE_REACH else None
        if (triangle := int(mesh.find_simplex(np.zeros(2)))) < 0:
            return None
        shares = mesh.transform[triangle, :2] @ -mesh.transform[triangle, 2]
        return Stencil(near[mesh.simplices[triangle], None], np.r_[shares, 1 - shares.sum()])

    thin = np.s_[:: max(len(latitudes) // 10_000, 1)]
    about = f"a list of {len(latitudes):,} points, {_extent(latitudes[thin], longitudes[thin])}"
    return Grid(about, around, _listed(latitudes, longitudes))


def _extent(latitudes: Any, longitudes: Any) -> str:
    north, east = np.asarray(latitudes, dtype=float), np.asarray(longitudes, dtype=float)
    east = min(east, east % 360, (east + 180) % 360 - 180, key=lambda one: round(np.nanmax(one) - np.nanmin(one), 3))
    return (
        f"latitudes {np.nanmin(north):.5g} to {np.nanmax(north):.5g} and "
        f"longitudes {np.nanmin(east):.5g} to {np.nanmax(east):.5g}"
    )


def _bracket(axis: np.ndarray, at: float, period: float | None = None) -> list[tuple[int, float]]:
    """The places on either side of `at`, with their weights. None if it lies beyond the axis."""
    offsets = axis.astype(np.float64) - at
    offsets = offsets if period is None else (offsets + period / 2) % period - period / 2
    nearest = int(np.abs(offsets).argmin())
    if abs(offsets[nearest]) <= (_LONE_REACH if len(axis) == 1 else _ROUNDING):
        return [(nearest, 1.0)]
    if (offsets < 0).all() or (offsets > 0).all():
        return []
    low, high = np.where(offsets < 0, offsets, -np.inf).argmax(), np.where(offsets > 0, offsets, np.inf).argmin()
    width = offsets[high] - offsets[low]
    # A regional grid has neighbours on both sides of every longitude, if one goes round the globe for them.
    if period is not None and (width >= period / 2 or width > 3 * np.median(np.diff(np.sort(offsets)))):
        return []
    return [(int(low), offsets[high] / width), (int(high), -offsets[low] / width)]


def _product(rows: list[tuple[int, float]], columns: list[tuple[int, float]]) -> Stencil | None:
    pairs = [((y, x), down * along) for (y, down), (x, along) in product(rows, columns) if down * along > 0]
    return Stencil(np.array([place for place, _ in pairs]), np.array([one for _, one in pairs])) if pairs else None


def _on_plane(latitudes: Any, longitudes: Any, point: Point) -> np.ndarray:
    """Degrees east and north of `point`, on the stereographic map around it, which has no seam or pole nearby."""
    north, site = np.radians(np.asarray(latitudes, dtype=np.float64)), np.radians(point[0])
    east = np.radians(np.asarray(longitudes, dtype=np.float64) - point[1])
    closeness = np.sin(site) * np.sin(north) + np.cos(site) * np.cos(north) * np.cos(east)
    across = np.cos(north) * np.sin(east), np.cos(site) * np.sin(north) - np.sin(site) * np.cos(north) * np.cos(east)
    plane = np.degrees(np.stack(across, axis=-1) * 2 / np.maximum(1 + closeness, 1e-12)[..., None])
    return np.where(closeness[..., None] > -0.999, plane, 1e6)


def _nearest(latitudes: Any, longitudes: Any, point: Point, count: int = _NEIGHBOURS) -> np.ndarray:
    """The flat indices of the closest points, closest first. A block at a time, so that a large grid need not fit."""
    width = int(np.prod(latitudes.shape[1:]))
    size = max(_BLOCK // width, 1)
    places, distances = np.empty(0, dtype=np.int64), np.empty(0)
    for first in range(0, latitudes.shape[0], size):
        plane = _on_plane(latitudes[first : first + size], longitudes[first : first + size], point).reshape(-1, 2)
        places = np.r_[places, first * width + np.arange(len(plane))]
        distances = np.r_[distances, np.hypot(*plane.T)]
        best = np.argpartition(distances, min(count, len(distances)) - 1)[:count]
        places, distances = places[best], distances[best]
    return places[np.lexsort((places, distances))]


def _within_cell(corners: np.ndarray) -> np.ndarray | None:
    """How far down and along a cell the origin lies, by Newton's method. None if it lies outside."""
    start, down, along = corners[0, 0], corners[1, 0] - corners[0, 0], corners[0, 1] - corners[0, 0]
    twist = corners[1, 1] - corners[1, 0] - along
    shares = np.full(2, 0.5)
    for _ in range(8):
        miss = start + shares[0] * down + shares[1] * along + shares.prod() * twist
        slopes = np.column_stack([down + shares[1] * twist, along + shares[0] * twist])
        if not abs(np.linalg.det(slopes)) > 0 or np.abs(shares).max() > 10:
            return None
        shares = shares - np.linalg.solve(slopes, miss)
    return np.clip(shares, 0, 1) if (np.abs(shares - 0.5) <= 0.5 + 1e-4).all() else None
