"""Points from a GIS as rows with `lon` and `lat`."""

from typing import Any

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing
from geoextremes.geo.crs import WGS84, parse_crs, transform
from geoextremes.io.stations import aliases
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.vectors import read_vectors

_HORIZONTAL = ("lon", "lat", "x", "y")


def from_vectors(origin: Any, options: ReadOptions) -> pd.DataFrame:
    """The fields of a vector file or a GeoDataFrame. Its points overrule fields of coordinates."""
    features = read_vectors(origin, options.crs)
    table = pd.DataFrame(features.drop(columns="geometry"))
    table.attrs = {key: item for key, item in features.attrs.items() if key != "crs"}
    if set(_HORIZONTAL) & set(options.roles):
        return table
    shapes = features.geometry
    is_point = shapes.geom_type.isin(["Point", "MultiPoint"]) & (shapes.count_geometries() == 1)
    if (others := ~is_point & ~shapes.isna() & ~shapes.is_empty).any():
        raise _not_points(shapes.geom_type[others].unique())
    x, y = shapes.bounds[["minx", "miny"]].to_numpy().T
    lon, lat = np.full((2, len(table)), np.nan)
    placed = np.isfinite(x)
    lon[placed], lat[placed] = transform(x[placed], y[placed], parse_crs(features.crs), WGS84)
    named = set(options.roles.values())
    stale = [name for name in table if aliases.role_name(name) in _HORIZONTAL and name not in named]
    return table.drop(columns=stale).assign(lon=lon, lat=lat)


def from_geojson(collection: dict[str, Any]) -> list[dict[str, Any]]:
    """A record for each feature. Older files, and those from QGIS, may name a CRS."""
    features = [collection] if "geometry" in collection else collection["features"]
    x, y = np.array([_position(feature.get("geometry")) for feature in features]).reshape(-1, 2).T
    placed = np.isfinite(x)
    names = ("lon", "lat")
    if stated := (collection.get("crs") or {}).get("properties", {}).get("name"):
        x[placed], y[placed] = transform(x[placed], y[placed], parse_crs(stated), WGS84)
    elif (np.abs(x) > 360).any():
        names = ("x", "y")
    return [
        (dict(zip(names, point, strict=True)) if known else {}) | (feature["properties"] or {})
        for feature, known, *point in zip(features, placed, x.tolist(), y.tolist(), strict=True)
    ]


def _position(geometry: dict[str, Any] | None) -> list[float]:
    point = (geometry or {}).get("coordinates") or [np.nan, np.nan]
    if len(point) == 1:
        point = point[0]
    if geometry and isinstance(point[0], list):
        raise _not_points([geometry.get("type")])
    return [float(point[0]), float(point[1])]


def _not_points(kinds: Any) -> InputError:
    return InputError(
        f"it holds shapes other than single points ({listing(kinds)}). Export the stations as "
        "points, or the shapes' centroids."
    )
