"""How a DataArray says where it is: written as rioxarray and CF expect, and read back."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine
from pyproj import CRS
from pyproj.exceptions import CRSError

from geoextremes._errors import InputError, listing
from geoextremes._types import Floats
from geoextremes.geo.crs import WGS84, parse_crs

GRID_MAPPING = "spatial_ref"
_AXES = [("y", "x"), ("lat", "lon"), ("latitude", "longitude"), ("rlat", "rlon")]


def centres(transform: Affine, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """The y and x of the cell centres."""
    y = transform.f + transform.e * (np.arange(shape[0]) + 0.5)
    return y, transform.c + transform.a * (np.arange(shape[1]) + 0.5)


def georeferenced(data: xr.DataArray, crs: CRS, transform: Affine) -> xr.DataArray:
    """`data`, whose last axes are y and x, with its coordinates, CRS and nodata."""
    with warnings.catch_warnings():
        # pyproj warns of parameters that CF cannot name; the WKT beside them holds them all.
        warnings.simplefilter("ignore", UserWarning)
        mapping = crs.to_cf()
        if crs.is_projected:
            # cdo finds the longitudes and latitudes of a projected grid through this.
            mapping["proj_params"] = crs.to_proj4().replace(" +type=crs", "")
    mapping["spatial_ref"] = mapping["crs_wkt"]
    mapping["GeoTransform"] = " ".join(repr(float(term)) for term in transform.to_gdal())
    y, x = centres(transform, (data.sizes["y"], data.sizes["x"]))
    y_attrs, x_attrs = _axis_attrs(crs)
    result = data.assign_coords(
        {"y": ("y", y, y_attrs), "x": ("x", x, x_attrs), GRID_MAPPING: ((), np.int32(0), mapping)}
    )
    result.encoding = {"grid_mapping": GRID_MAPPING, "_FillValue": np.nan}
    return result


def is_raster(data: xr.DataArray) -> bool:
    """Whether `data` has a pair of horizontal axes."""
    return any(set(pair) <= set(data.dims) for pair in _AXES)


def north_up(data: xr.DataArray, crs: Any = None) -> tuple[xr.DataArray, CRS, Affine]:
    """`data` with its last axes y (falling) and x (rising), its CRS and its transform."""
    if not isinstance(data, xr.DataArray):
        raise InputError(f"A raster must be an xarray DataArray; got {type(data).__name__}.")
    axes = next((pair for pair in _AXES if set(pair) <= set(data.dims) & set(data.coords)), None)
    if axes is None:
        raise InputError(
            "A raster needs the coordinates y and x, or lat and lon; this array has the "
            f"dimensions ({listing(data.dims)}). Rename them, or ask for the result on a Grid."
        )
    if 0 in data.shape:
        raise InputError(f"The raster is empty: its shape is {data.shape}. Check the selection.")
    found = _crs_of(data, axes) if crs is None else parse_crs(crs)
    rows, columns = data[axes[0]].values, data[axes[1]].values
    flips = {
        axes[0]: slice(None, None, -1 if rows[0] < rows[-1] else 1),
        axes[1]: slice(None, None, -1 if columns[0] > columns[-1] else 1),
    }
    data = data.isel(flips).transpose(..., *axes)
    if axes != ("y", "x"):
        data = data.drop_vars(["y", "x"], errors="ignore").rename({axes[0]: "y", axes[1]: "x"})
    return data, found, _transform_of(data)


def _axis_attrs(crs: CRS) -> tuple[dict[str, str], dict[str, str]]:
    if crs.is_projected:
        factor = crs.axis_info[0].unit_conversion_factor
        names = ["projection_y_coordinate", "projection_x_coordinate"]
        units = ["m" if factor == 1 else f"{factor!r} m"] * 2
    elif crs.is_derived:
        names, units = ["grid_latitude", "grid_longitude"], ["degrees"] * 2
    else:
        names, units = ["latitude", "longitude"], ["degrees_north", "degrees_east"]
    y, x = (
        {"standard_name": name, "long_name": name.replace("_", " "), "units": unit, "axis": axis}
        for name, unit, axis in zip(names, units, "YX", strict=True)
    )
    return y, x


def _mapping_of(data: xr.DataArray) -> dict[str, Any]:
    for coordinate in data.coords.values():
        if {"crs_wkt", "spatial_ref", "grid_mapping_name"} & set(coordinate.attrs):
            return dict(coordinate.attrs)
    return {}


def _crs_of(data: xr.DataArray, axes: tuple[str, str]) -> CRS:
    if mapping := _mapping_of(data):
        try:
            return parse_crs(CRS.from_cf(mapping))
        except (CRSError, KeyError) as error:
            raise InputError(f"The array's grid mapping is not a CRS ({error}).") from None
    if axes[0].startswith("lat"):
        return WGS84
    raise InputError(
        "The array has no CRS. Open its file with decode_coords='all', or set one with "
        "rioxarray's .rio.write_crs(...)."
    )


def _transform_of(data: xr.DataArray) -> Affine:
    """From the coordinates, which outlive slicing; the stored transform keeps the last bits."""
    y, x = np.asarray(data["y"], float), np.asarray(data["x"], float)
    terms = str(_mapping_of(data).get("GeoTransform", "")).split()
    stored = Affine.from_gdal(*map(float, terms)) if len(terms) == 6 else None
    if stored is not None and stored.e < 0 < stored.a:
        stored_y, stored_x = centres(stored, (len(y), len(x)))
        if np.allclose(np.r_[stored_y - y, stored_x - x], 0, atol=1e-6 * stored.a):
            return stored
    width = _step("x", x, stored.a if stored is not None else None)
    height = _step("y", y, stored.e if stored is not None else None)
    return Affine(width, 0, x[0] - width / 2, 0, -height, y[0] + height / 2)


def _step(axis: str, values: Floats, stored: float | None) -> float:
    if len(values) == 1 and stored is not None:
        return abs(stored)
    step = abs(values[-1] - values[0]) / max(len(values) - 1, 1)
    # Coordinates kept in single precision are only nearly even.
    even = np.linspace(values[0], values[-1], len(values))
    if not step > 0 or not np.abs(values - even).max() <= 0.02 * step:
        raise InputError(
            f"The array's {axis} coordinate is not evenly spaced over two or more cells. "
            "Interpolate it to a regular grid, or give its places as a table of points."
        )
    return float(step)
