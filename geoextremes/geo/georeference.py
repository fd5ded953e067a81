"""How a DataArray says where it is: written as rioxarray and CF expect, and read back."""

from typing import Any

import numpy as np
import xarray as xr
from affine import Affine
from pyproj import CRS

from geoextremes._checks import as_floats
from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Floats
from geoextremes.geo import axes
from geoextremes.geo.crs import WGS84, is_rotated_pole, km_per_unit, parse_crs
from geoextremes.geo.grid_mappings import cf_mapping, home_of, mapped_crs, mapping_name, mapping_of

GRID_MAPPING = "spatial_ref"


def centres(transform: Affine, shape: tuple[int, int]) -> tuple[Floats, Floats]:
    """The y and x of the cell centres."""
    y = transform.f + transform.e * (np.arange(shape[0]) + 0.5)
    return y, transform.c + transform.a * (np.arange(shape[1]) + 0.5)


def georeferenced(data: xr.DataArray, crs: CRS, transform: Affine) -> xr.DataArray:
    """`data`, whose last axes are y and x, with its coordinates, CRS and nodata."""
    mapping = cf_mapping(crs)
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
    return axes.horizontal_axes(data) is not None


def north_up(data: xr.DataArray, crs: Any = None) -> tuple[xr.DataArray, CRS, Affine]:
    """`data` with its last axes y (falling) and x (rising), its CRS and its transform.

    The coordinates are then in the units of the CRS.
    """
    if not isinstance(data, xr.DataArray):
        raise InputError(f"A raster must be an xarray DataArray; got {type(data).__name__}.")
    names = axes.horizontal_axes(data)
    if names is None or not set(names) <= set(data.coords):
        raise InputError(
            "A raster needs the coordinates y and x, or lat and lon; this array has the "
            f"dimensions ({listing(data.dims)}). Rename them, or ask for the result on a Grid."
        )
    if 0 in data.shape:
        raise InputError(f"The raster is empty: its shape is {data.shape}. Check the selection.")
    rows, columns = (data[name] for name in names)
    found = _crs_of(data, rows) if crs is None else parse_crs(crs)
    y, y_rounding = _in_units_of(found, rows)
    x, x_rounding = _in_units_of(found, columns)
    down = slice(None, None, -1 if y[0] < y[-1] else 1)
    across: Any = slice(None, None, -1 if x[0] > x[-1] else 1)
    if found.is_geographic:
        across, x = axes.eastward(x)
    else:
        x = x[across]
    transform = _transform_of(data, y[down], x, y_rounding, x_rounding)
    data = data.isel({rows.name: down, columns.name: across}).transpose(..., *names)
    data = data.drop_vars([*names, "y", "x"], errors="ignore")
    data = data.rename({old: new for old, new in zip(names, "yx", strict=True) if old != new})
    return data.assign_coords(y=y[down], x=x), found, transform


def _axis_attrs(crs: CRS) -> tuple[dict[str, str], dict[str, str]]:
    if crs.is_projected:
        factor = crs.axis_info[0].unit_conversion_factor
        names = ["projection_y_coordinate", "projection_x_coordinate"]
        units = ["m" if factor == 1 else f"{factor!r} m"] * 2
    elif is_rotated_pole(crs):
        names, units = ["grid_latitude", "grid_longitude"], ["degrees"] * 2
    else:
        names, units = ["latitude", "longitude"], ["degrees_north", "degrees_east"]
    y, x = (
        {"standard_name": name, "long_name": name.replace("_", " "), "units": unit, "axis": axis}
        for name, unit, axis in zip(names, units, "YX", strict=True)
    )
    return y, x


def _crs_of(data: xr.DataArray, y: xr.DataArray) -> CRS:
    mapping = mapping_of(data)
    if not mapping and (mapping_name(data) or not axes.is_latitude(y)):
        with home_of(data) as home:
            mapping = mapping_of(data, home)
    stated = mapped_crs(mapping, y.attrs.get("units"))
    lost_pole = stated is None and any(w in str(mapping_name(data)) for w in ("rotat", "pole"))
    in_degrees = axes.is_latitude(y) and np.abs(y.values).max() <= 90.001
    if stated is None and in_degrees and not lost_pole:
        return WGS84
    if stated is None:
        raise InputError(
            "The array has no CRS: its grid mapping is missing. Open its file with "
            "decode_coords='all', give crs= (--dem-crs), or use rioxarray's .rio.write_crs(...)."
        )
    crs = parse_crs(stated)
    if crs.is_projected and in_degrees:
        # The mapping has outlived an interpolation to latitude and longitude.
        return WGS84
    if is_rotated_pole(crs) and in_degrees and y.attrs.get("standard_name") == "latitude":
        warn(
            f"The array has a rotated grid mapping, but calls {y.name} true latitude. It is read "
            "as rotated; if it is not, give crs=4326 or drop the grid mapping."
        )
    return crs


def _in_units_of(crs: CRS, axis: xr.DataArray) -> tuple[Floats, float]:
    """An axis's values, and how far single precision may have moved each."""
    values = as_floats(f"The coordinate {axis.name}", axis.values)
    factor = unit_factor(axis, crs)
    return values * factor, axes.rounding_of(values) * factor


def unit_factor(axis: xr.DataArray, crs: CRS) -> float:
    """What turns the values of an axis into the units of `crs`."""
    metres = axes.metres_in(axis.attrs.get("units"))
    if metres is None or not crs.is_projected:
        return 1.0
    factor = metres / (1000 * km_per_unit(crs))
    # "Feet" are the CRS's own feet, whether international or US survey.
    return 1.0 if abs(factor - 1) < 1e-5 else factor


def _transform_of(
    data: xr.DataArray, y: Floats, x: Floats, y_rounding: float, x_rounding: float
) -> Affine:
    """From the coordinates, which outlive slicing; the stored transform keeps the last bits."""
    terms = str(mapping_of(data).get("GeoTransform", "")).split()
    stored = Affine.from_gdal(*map(float, terms)) if len(terms) == 6 else None
    if stored is not None and stored.e < 0 < stored.a:
        stored_y, stored_x = centres(stored, (len(y), len(x)))
        tolerance = 1e-6 * stored.a + max(y_rounding, x_rounding)
        if np.allclose(np.r_[stored_y - y, stored_x - x], 0, atol=tolerance):
            return stored
    if len(x) == 1 and stored is not None:
        west, width = x[0], abs(stored.a)
    else:
        west, width = axes.even_spacing("x", x, x_rounding)
    if len(y) == 1 and stored is not None:
        north, height = y[0], -abs(stored.e)
    else:
        north, height = axes.even_spacing("y", y, y_rounding)
    return Affine(width, 0, west - width / 2, 0, height, north - height / 2)
