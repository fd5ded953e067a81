"""One polygon and the value of the field over it."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from shapely.errors import ShapelyError
from shapely.geometry import shape

from geoextremes._checks import check_choice, check_number
from geoextremes._errors import InputError, warn
from geoextremes._types import Bools
from geoextremes.geo.crs import WGS84, parse_crs
from geoextremes.geo.grid import Grid
from geoextremes.geo.outlines import across_antimeridian
from geoextremes.geo.overlap import Footprint

_STATISTICS = {
    "mean": "mean",
    "peak": "peak",
    "max": "max",
    "maximum": "max",
    "min": "min",
    "minimum": "min",
}
# A mask's ragged edge may cut this much from a polygon.
_LEAST_COVERAGE = 0.95


class Area:
    """The condition that a polygon has a given peak, mean, maximum or minimum.

    Give it as `given` to a Model's methods.

    Parameters
    ----------
    geometry
        A polygon or several: shapely, GeoJSON (a mapping or its text), or anything with a
        ``__geo_interface__``. It must lie on the grid.
    value : float
        In the model's units.
    statistic : {"mean", "peak", "max", "min"}
        "peak" is the year's peak of the polygon's mean, which one storm brings; the result says
        how closely it is met. The others are of the field of maxima, and are met to rounding
        error. Means weight each pixel by its area inside the polygon. The maximum and the minimum
        are over all pixels that it overlaps.
    crs : optional
        The geometry's CRS. By default its own `crs` attribute; else longitude and latitude if
        the coordinates can be those; else the CRS of the grid.

    Examples
    --------
    >>> Area(shapely.box(8.0, 47.0, 8.5, 47.5), 55)
    Area(mean=55)
    """

    def __init__(
        self, geometry: Any, value: float, statistic: str = "mean", *, crs: Any = None
    ) -> None:
        self.value = check_number("value", value)
        self.statistic = _STATISTICS[check_choice("statistic", statistic, _STATISTICS)]
        parts = _read(geometry)
        crs = getattr(geometry, "crs", None) if crs is None else crs
        degrees = not (np.abs(shapely.total_bounds(parts)) > [360, 90, 360, 90]).any()
        self.crs = parse_crs(crs) if crs is not None else WGS84 if degrees else None
        if self.crs is not None and self.crs.is_geographic:
            parts = [across_antimeridian(part) for part in parts]
        self.geometry = _polygon(parts)

    def __repr__(self) -> str:
        return f"Area({self.statistic}={self.value:g})"


def area_weights(area: Area, grid: Grid, valid: Bools) -> sparse.csr_array:
    """One row of weights on the valid pixels."""
    crs = area.crs or grid.crs
    weights, (coverage,) = Footprint(grid, valid, crs).overlap(np.array([area.geometry]))
    if coverage < _LEAST_COVERAGE:
        raise InputError(
            f"Only {coverage:.0%} of {area} lies on the grid's valid pixels, with its "
            f"coordinates read in {crs.name}. Give its crs=, or a grid that covers it."
        )
    if coverage < 0.999:
        warn(f"{1 - coverage:.1%} of {area} is off the grid; its value is met on the rest.")
    return weights


def _read(geometry: Any) -> list[Any]:
    try:
        described = json.loads(geometry) if isinstance(geometry, str) else geometry
        return _parts(getattr(described, "__geo_interface__", described))
    except (AttributeError, KeyError, TypeError, ValueError, ShapelyError) as error:
        raise InputError(
            f"geometry must be a shapely polygon, GeoJSON, or have a __geo_interface__ ({error})."
        ) from None


def _polygon(parts: list[Any]) -> Any:
    for part in parts:
        if not part.is_valid:
            raise InputError(
                f"The geometry is not valid: {shapely.is_valid_reason(part)}. Mend it, for "
                "instance with shapely.make_valid."
            )
    polygon = shapely.force_2d(shapely.union_all(parts))
    if not polygon.area > 0:
        raise InputError("The geometry has no area. Give a polygon; for points, a station table.")
    return polygon


def _parts(described: Any) -> list[Any]:
    if not isinstance(described, Mapping):
        raise TypeError(f"got {type(described).__name__}")
    if described["type"] == "FeatureCollection":
        return [part for feature in described["features"] for part in _parts(feature)]
    return [shape(described["geometry"] if described["type"] == "Feature" else described)]
