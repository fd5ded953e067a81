"""What the CF conventions ask of an array before it is written."""

import re
from typing import Any

import numpy as np
import xarray as xr

from geoextremes import __version__
from geoextremes._errors import InputError
from geoextremes.geo.georeference import GRID_MAPPING, georeferenced, is_raster, north_up
from geoextremes.geo.rasters import unpacked

# UDUNITS does not know these, or takes kt for kilotonnes.
_UDUNITS = {"cfs": "ft3/s", "kt": "knot", "kn": "knot"}
# These name other variables of the file that the array came from.
_LINKS = ("bounds", "climatology", "ancillary_variables", "cell_measures", "coordinates")


def conforming(data: xr.DataArray) -> xr.DataArray:
    """Floats with NaN for nodata, names, plain attributes, and the CRS written afresh."""
    if not isinstance(data, xr.DataArray) or data.ndim == 0 or data.size == 0:
        raise InputError("The array to write must be a DataArray with at least one axis and value.")
    data = unpacked(data).rename(data.name or "value")
    attrs = _described(data)
    attrs.pop("grid_mapping", None)
    if is_raster(data):
        data, crs, affine = north_up(data)
        stale = [name for name in data.coords if "grid_mapping_name" in data[name].attrs]
        data = georeferenced(data.drop_vars(stale), crs, affine)
        attrs["grid_mapping"] = GRID_MAPPING
    for axis in data.dims:
        data = _with_monotonic_axis(data, str(axis))
    named = set(re.findall(r"(\w+):", re.sub(r"\(.*?\)", "", attrs.get("cell_methods", ""))))
    if named - {"area", *data.dims, *data.coords}:
        attrs["original_cell_methods"] = attrs.pop("cell_methods")
    data.attrs = attrs
    return data


def coordinates_of(data: xr.DataArray) -> xr.Dataset:
    """The coordinates, which may not have missing values, and the file's attributes."""
    frame = data.coords.to_dataset().compute().copy()
    for name, coordinate in frame.variables.items():
        coordinate.encoding = {"_FillValue": None} if coordinate.dtype.kind == "f" else {}
        if name != GRID_MAPPING:
            coordinate.attrs = _described(frame[name])
        if name in frame.dims and _holds_times(frame[name]):
            coordinate.attrs["standard_name"] = "time"
        if coordinate.attrs.get("standard_name") == "realization":
            coordinate.attrs["units"] = "1"
    frame.attrs = {
        "Conventions": "CF-1.10",
        "title": data.attrs.get("long_name", data.name),
        "history": f"Written by geoextremes {__version__}",
    }
    if "source" in data.attrs:
        frame.attrs["source"] = data.attrs["source"]
    return frame


def _described(data: xr.DataArray) -> dict[str, Any]:
    attrs = {str(key): _plain(value) for key, value in data.attrs.items() if key not in _LINKS}
    if attrs.get("standard_name") == "unknown":
        del attrs["standard_name"]
    if "standard_name" not in attrs:
        attrs.setdefault("long_name", str(data.name).replace("_", " "))
    if str(attrs.get("units")) in _UDUNITS:
        attrs["units"] = _UDUNITS[attrs["units"]]
    return attrs


def _plain(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return int(value)
    return value if isinstance(value, str | int | float | np.number | np.ndarray) else str(value)


def _holds_times(axis: xr.DataArray) -> bool:
    return axis.dtype.kind == "M" or isinstance(axis.to_index(), xr.CFTimeIndex)


def _with_monotonic_axis(data: xr.DataArray, axis: str) -> xr.DataArray:
    """An axis must rise or fall. Labels that cannot, or whose order is a table's, go beside it."""
    if axis not in data.coords:
        return data
    labels = data[axis].to_index()
    is_text = data[axis].dtype.kind in "OU" and not _holds_times(data[axis])
    if labels.is_unique and not is_text:
        if labels.is_monotonic_increasing or labels.is_monotonic_decreasing:
            return data
        if axis != "point":
            return data.sortby(axis)
    beside = data[axis].values.astype(str) if is_text else data[axis].values
    return data.drop_vars([axis]).assign_coords({f"{axis}_name": (axis, beside, data[axis].attrs)})
