"""The values of a DataArray at some points, found by label or by place and never by position."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from geoextremes._checks import as_floats
from geoextremes._errors import InputError, listing
from geoextremes._types import Floats, Ints
from geoextremes.geo.crs import WGS84, numbers, row_names, transform, unwrapped
from geoextremes.geo.georeference import is_raster
from geoextremes.geo.layers import layer_on
from geoextremes.geo.rasters import array_raster

# About ten metres: single precision moves a place less.
_SAME_PLACE_DEGREES = 1e-4


def values_at(data: xr.DataArray, located: pd.DataFrame, name: str) -> Floats:
    """One value for each row of a located table, from a map or from a result at points."""
    places = np.column_stack([numbers(located, "lon"), numbers(located, "lat")])
    if is_raster(data):
        return _from_map(data, places, name)
    if data.size != data.sizes["point"]:
        raise InputError(f"Give one {name} for each point; got the dimensions {data.dims}.")
    values = as_floats(name, data.values).ravel()
    return values[_positions(data, row_names(located), places, name)]


def _positions(data: xr.DataArray, wanted: list[str], places: Floats, name: str) -> Ints:
    # write_netcdf keeps text labels beside the axis.
    axis = next((key for key in ("point", "point_name") if key in data.coords), None)
    has_places = "lon" in data.coords and "lat" in data.coords
    if axis is None and not has_places:
        if data.size != len(wanted):
            raise InputError(f"Give one {name} for each of the {len(wanted)} points.")
        return np.arange(len(wanted))
    labels = pd.Index([] if axis is None else data[axis].values.astype(str))
    found = np.full(len(wanted), -1)
    if labels.tolist() == wanted:
        found = np.arange(len(wanted))
    elif labels.is_unique:
        found = labels.get_indexer(wanted)
    if has_places:
        numbered = axis is None or data[axis].dtype.kind in "iu"
        found = _checked_by_place(data, places, found, numbered)
    if (found < 0).any():
        lacking = listing(np.array(wanted)[found < 0])
        raise InputError(
            f"The DataArray has no single {name} for the points {lacking}. Its coordinate `point` "
            "must hold their station names, or else the table's index."
        )
    return found


def _checked_by_place(data: xr.DataArray, places: Floats, found: Ints, numbered: bool) -> Ints:
    """Row numbers change when a table is sorted, so places overrule them."""
    own = np.column_stack([unwrapped(data["lon"].values, places[0, 0]), data["lat"].values])
    if not np.isfinite(own).all():
        return found
    distance, nearest = KDTree(own).query(places)
    agrees = np.linalg.norm(own[found] - places, axis=1) <= _SAME_PLACE_DEGREES
    trusted = (found >= 0) & (agrees | (not numbered))
    return np.where(trusted, found, np.where(distance <= _SAME_PLACE_DEGREES, nearest, -1))


def _from_map(data: xr.DataArray, places: Floats, name: str) -> Floats:
    """The pixel in which each place lies; NaN off the map."""
    raster = array_raster(data)
    pixels = raster.pixels
    if data.size > pixels.shape[0] * pixels.shape[1]:
        raise InputError(f"The {name} has the dimensions {data.dims}. Select one map.")
    x, y = transform(places[:, 0], places[:, 1], WGS84, pixels.crs)
    if pixels.crs.is_geographic:
        x = unwrapped(x, pixels.centre[0])
    with np.errstate(invalid="ignore"):
        columns, rows = np.floor(pixels.position(x, y))
    inside = (rows >= 0) & (rows < pixels.shape[0]) & (columns >= 0) & (columns < pixels.shape[1])
    values = np.full(len(places), np.nan)
    whole = layer_on(pixels, name, raster)[:, :]
    values[inside] = whole[rows[inside].astype(int), columns[inside].astype(int)]
    return values
