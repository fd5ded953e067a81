"""Polygons from any source, in any CRS, and whole across the antimeridian."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from rasterio.features import geometry_mask
from shapely.affinity import translate
from shapely.errors import ShapelyError
from shapely.geometry import shape

from geoextremes._checks import check_memory
from geoextremes._errors import InputError
from geoextremes._types import Bools, Floats
from geoextremes.geo.crs import WGS84, parse_crs, transform, unwrapped
from geoextremes.geo.features import read_vectors
from geoextremes.geo.geobox import GeoBox, cropped, lattice_in

# An edge of over 270° is a short one across 180°, unless it spans the whole globe.
_LEAST_JUMP = 270
_PIECES_ACROSS = 200


def read_outline(source: Any, crs: Any, fallback: CRS) -> tuple[Any, CRS]:
    """All polygons of a vector file, a GeoDataFrame or a geometry as one, and their CRS.

    A bare geometry is in `crs`; else in degrees if it can be; else in `fallback`.
    """
    if isinstance(source, shapely.Geometry | Mapping | list | tuple):
        geometries = _geometries(source)
        degrees = (np.abs(shapely.total_bounds(geometries)) <= [360, 90, 360, 90]).all()
        own = WGS84 if degrees else fallback
        own = own if crs is None else parse_crs(crs)
    else:
        features = read_vectors(source, crs)
        geometries, own = features.geometry.dropna().to_numpy(), features.crs
    if own.is_geographic:
        geometries = [across_antimeridian(geometry) for geometry in geometries]
    polygons = _polygons(shapely.make_valid(geometries))
    if not len(polygons):
        raise InputError("The outline has no area. Give polygons, not lines or points.")
    return shapely.union_all(polygons), own


def across_antimeridian(geometry: Any) -> Any:
    """Polygons in degrees, with those that step from 179 to -179 (or 359 to 1) made whole."""
    parts = _polygons(geometry)
    rings = [[part.exterior, *part.interiors] for part in parts]
    if not any(_jumps(ring) for part in rings for ring in part):
        return geometry
    mended = []
    for part in rings:
        shell, *holes = map(_without_jumps, part)
        for hole in holes:
            hole[:, 0] = unwrapped(hole[:, 0], shell[:, 0].mean())
        mended.append(shapely.Polygon(shell, holes))
    return mended[0] if len(mended) == 1 else shapely.MultiPolygon(mended)


def in_crs(geometry: Any, source: CRS, target: CRS, centre: float | None = None) -> Any:
    """Polygons in another CRS, with long edges bent as they should be.

    Longitudes come out within 180° of `centre`, by default the first vertex.
    """
    if source.is_geographic:
        geometry = across_antimeridian(geometry)
    parts = _polygons(geometry)
    if source != target and len(parts):
        corners = shapely.bounds(parts)
        longest = (corners[:, 2:] - corners[:, :2]).max()
        parts = shapely.segmentize(parts, longest / _PIECES_ACROSS)
        parts = shapely.transform(
            parts, lambda xy: np.c_[transform(xy[:, 0], xy[:, 1], source, target)]
        )
    if not np.isfinite(shapely.get_coordinates(parts)).all():
        raise InputError(f"The outline cannot be shown in {target.name}. Check its CRS.")
    if target.is_geographic and len(parts):
        centre = shapely.get_coordinates(parts[0])[0, 0] if centre is None else centre
        parts = [_turned_to(across_antimeridian(part), centre) for part in parts]
    return shapely.union_all(_polygons(shapely.make_valid(parts)))


def pixels_inside(pixels: GeoBox, outline: Any, crs: CRS) -> tuple[GeoBox, Bools]:
    """The smallest window around the pixels whose centres lie in an outline, and those pixels."""
    near = in_crs(_part_near(pixels, outline, crs), crs, pixels.crs, pixels.centre[0])
    if pixels.crs.is_geographic:
        near = shapely.union_all([translate(near, turn) for turn in (-360, 0, 360)])
    near = near.intersection(shapely.box(*pixels.bounds))
    if near.area > 0:
        window = cropped(pixels, near.bounds)
        size = window.shape[0] * window.shape[1]
        check_memory(6 * size, f"An outline of {size:,} pixels", "Use a coarser grid.")
        inside = geometry_mask(_polygons(near), window.shape, window.transform, invert=True)
        rows, columns = np.flatnonzero(inside.any(axis=1)), np.flatnonzero(inside.any(axis=0))
        if rows.size:
            down, across = range(rows[0], rows[-1] + 1), range(columns[0], columns[-1] + 1)
            return window.window(down, across), inside[np.ix_(down, across)]
    raise InputError(
        f"No pixel's centre lies inside the outline, read in {crs.name}. Check its CRS and the "
        "grid's extent, or use a finer grid."
    )


def vertices_in_degrees(outline: Any, crs: CRS) -> pd.DataFrame:
    """Places all along the convex hull of an outline, with `lon` and `lat`."""
    hull = in_crs(outline, crs, WGS84).convex_hull.exterior
    vertices = shapely.get_coordinates(shapely.segmentize(hull, hull.length / _PIECES_ACROSS))
    return pd.DataFrame(vertices, columns=["lon", "lat"])


def places_inside(located: pd.DataFrame, outline: Any, crs: CRS) -> Bools:
    """Which rows of a located table lie in an outline or on its edge."""
    x, y = transform(located["lon"].to_numpy(), located["lat"].to_numpy(), WGS84, crs)
    turns = (-360, 0, 360) if crs.is_geographic else (0,)
    return np.any([shapely.intersects_xy(outline, x + turn, y) for turn in turns], axis=0)


def _part_near(pixels: GeoBox, outline: Any, crs: CRS) -> Any:
    """Far parts, such as a country's islands, may not exist in the grid's projection."""
    x, y = lattice_in(pixels, crs, 33)
    if x.size < 33**2 or (crs.is_geographic and np.ptp(x) > 170):
        return outline
    room = 0.1 * max(np.ptp(x), np.ptp(y))
    box = shapely.box(x.min() - room, y.min() - room, x.max() + room, y.max() + room)
    turns = (-360, 0, 360) if crs.is_geographic else (0,)
    return shapely.union_all([translate(outline, turn).intersection(box) for turn in turns])


def _geometries(source: Any) -> list[Any]:
    if isinstance(source, list | tuple):
        return [geometry for item in source for geometry in _geometries(item)]
    if isinstance(source, shapely.Geometry):
        return [source]
    try:
        return _geometries(source["features"]) if "features" in source else [shape(source)]
    except (AttributeError, KeyError, TypeError, ValueError, ShapelyError):
        raise InputError(
            "An outline is a vector file, a GeoDataFrame, shapely polygons or a GeoJSON mapping."
        ) from None


def _polygons(geometries: Any) -> Any:
    parts = shapely.get_parts(shapely.get_parts(geometries))
    is_polygon = shapely.get_type_id(parts) == shapely.GeometryType.POLYGON
    return parts[is_polygon & ~shapely.is_empty(parts)]


def _jumps(ring: Any) -> bool:
    lon = shapely.get_coordinates(ring)[:, 0]
    steps = np.abs(np.diff(lon))
    closes = abs(np.unwrap(lon, period=360)[-1] - lon[0]) < 180
    # A ring that does not close when it is unwrapped goes around a pole.
    whole_globe = (steps > 359.999).any() and np.ptp(np.unwrap(lon, period=360)) < 0.002
    return bool((steps > _LEAST_JUMP).any() and closes and not whole_globe)


def _without_jumps(ring: Any) -> Floats:
    vertices = shapely.get_coordinates(ring)
    if _jumps(ring):
        vertices[:, 0] = np.unwrap(vertices[:, 0], period=360)
        vertices[-1] = vertices[0]
    return vertices


def _turned_to(polygon: Any, centre: float) -> Any:
    west, _, east, _ = polygon.bounds
    return translate(polygon, 360 * round((centre - (west + east) / 2) / 360))
