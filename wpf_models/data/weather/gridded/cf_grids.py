"""A variable's grid, by the CF conventions."""

import re
from typing import Any

import numpy as np

from wpf_models.data.weather.gridded import grids
from wpf_models.data.weather.gridded.locations import Point

_GEOGRAPHIC = {
    "latitude": ("degrees?_?n(?:orth)?", "lat|latitude|xlat|nav_lat"),
    "longitude": ("degrees?_?e(?:ast)?", "lon|longitude|xlong|nav_lon"),
}
_PROJECTED = {"y": "projection_y_coordinate grid_latitude", "x": "projection_x_coordinate grid_longitude"}


def is_place(name: str, variable: Any) -> bool:
    return any(_is_axis(name, variable, axis) for axis in _GEOGRAPHIC)


def _is_axis(name: str, variable: Any, axis: str) -> bool:
    units, names = _GEOGRAPHIC[axis]
    standard = variable.attrs.get("standard_name", "")
    by_units = re.fullmatch(units, str(variable.attrs.get("units", "")).lower())
    return standard == axis or (
        not standard.startswith("grid_") and bool(by_units or re.fullmatch(names, name.lower()))
    )


def grid_of(dataset: Any, name: str, time_dims: set[str]) -> tuple[tuple[str, ...], grids.Grid] | None:
    """The dimensions of the variable's grid, and the grid. None if it has no place on the globe."""
    dims = set(dataset.variables[name].dims)
    latitude, longitude = (_coordinate(dataset, axis, dims, time_dims) for axis in _GEOGRAPHIC)
    if latitude is None or longitude is None:
        return _projected(dataset, name)
    if latitude.ndim < 2 and longitude.ndim < 2 and (latitude.dims != longitude.dims or not latitude.dims):
        axes = (np.atleast_1d(one.values) for one in (latitude, longitude))
        return tuple(one.dims[0] if one.dims else "" for one in (latitude, longitude)), grids.regular(*axes)
    if latitude.dims != longitude.dims or latitude.ndim > 2:
        return None
    return latitude.dims, (grids.scattered if latitude.ndim == 1 else grids.curved)(latitude, longitude)


def _coordinate(dataset: Any, axis: str, dims: set[str], time_dims: set[str]) -> Any:
    found = [one for name, one in dataset.variables.items() if _is_axis(name, one, axis) and set(one.dims) <= dims]
    best = max(found, key=lambda one: one.ndim, default=None)
    # Some models repeat the same places for every time.
    return None if best is None else best.isel(dict.fromkeys(time_dims & set(best.dims), 0))


def _projected(dataset: Any, name: str) -> tuple[tuple[str, ...], grids.Grid] | None:
    variable = dataset.variables[name]
    mapping = str(variable.attrs.get("grid_mapping", "")).partition(":")[0]
    axes = {
        axis: dim
        for axis, standard in _PROJECTED.items()
        for dim in variable.dims
        if dim in dataset.variables
        and (dim == axis or dataset.variables[dim].attrs.get("standard_name") in standard.split())
    }
    if mapping not in dataset.variables or len(axes) < 2:
        return None
    import pyproj

    attributes = dataset.variables[mapping].attrs
    system = pyproj.CRS.from_cf(attributes)
    transformer = pyproj.Transformer.from_crs("EPSG:4326", system, always_xy=True)

    def project(point: Point) -> Point:
        x, y = transformer.transform(point[1], point[0])
        return y, x

    ys, xs = (
        one.values * (1000.0 if str(one.attrs.get("units")).startswith(("km", "kilomet")) else 1.0)
        for one in (dataset.variables[dim] for dim in axes.values())
    )
    kind = str(attributes.get("grid_mapping_name", system.name)).replace("_", " ")
    return tuple(axes.values()), grids.projected(ys, xs, project, kind)
