"""Gridded maxima as a table in which each cell is a station."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from geoextremes._checks import check_memory
from geoextremes._errors import InputError, listing
from geoextremes.geo.crs import WGS84, transform
from geoextremes.geo.georeference import is_raster, north_up

_DEGREES = {"lon": ("lon", "longitude"), "lat": ("lat", "latitude")}
_BYTES_A_VALUE = 900


def cells_as_stations(maxima: xr.DataArray | xr.Dataset, crs: Any) -> pd.DataFrame:
    """One row a cell and year. Other coordinates, and a Dataset's other maps, are covariates.

    `crs` is that of the axes only where the array states none.
    """
    array = _by_year(_variable(maxima))
    check_memory(_BYTES_A_VALUE * array.size, f"{array.size:,} maxima", "Crop or coarsen them.")
    array, native = _located(array, crs)
    places = [dim for dim in array.dims if dim != "year"]
    of_place = {*array["lon"].dims, *array["lat"].dims}
    extra = [dim for dim in places if dim not in of_place]
    if extra:
        raise InputError(
            f"The maxima have the further dimensions {listing(extra)}. Select one of each with "
            ".sel(...); for several durations, use fit_durations."
        )
    array = array.transpose(*places, "year")
    values = array.to_numpy().astype(float).ravel()
    kept = ~np.isnan(values)
    columns = {"station": np.repeat(_names(array, places), array.sizes["year"])[kept]}
    for name, coordinate in array.coords.items():
        if coordinate.ndim and coordinate.dtype.kind in "biuf" and name not in ("x", "y"):
            spread = coordinate.variable.set_dims(dict(array.sizes))
            columns.setdefault(str(name), spread.to_numpy().ravel()[kept])
    table = pd.DataFrame(columns | {"value": values[kept]})
    table.attrs = {"minima": bool(array.attrs.get("minima"))}
    if array.attrs.get("units"):
        table.attrs["units"] = str(array.attrs["units"])
    if native is not None and native.is_projected:
        for name in ("x", "y"):
            table[name] = array[name].variable.set_dims(dict(array.sizes)).to_numpy().ravel()[kept]
        table.attrs["crs"] = native
    return table


def _variable(maxima: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """A Dataset's one variable of maxima, with the others as its coordinates."""
    if isinstance(maxima, xr.DataArray):
        return maxima
    yearly = [
        name
        for name, own in maxima.data_vars.items()
        if own.ndim > 1 and own.dtype.kind in "iuf" and {"year", "time"} & set(own.dims)
        if not str(name).endswith(("bnds", "bounds"))
    ]
    if "value" not in yearly and len(yearly) != 1:
        raise InputError(
            f"The Dataset must hold one variable by year and place; it has "
            f"{listing(yearly) or 'none'}. Pass that one, or rename it to 'value'."
        )
    chosen = "value" if "value" in yearly else yearly[0]
    return maxima.set_coords([name for name in maxima.data_vars if name != chosen])[chosen]


def _by_year(array: xr.DataArray) -> xr.DataArray:
    """With the dimension `year`, and no other dimension of length 1."""
    if "year" not in array.dims and "time" in array.dims and array["time"].dtype.kind in "MO":
        years = array["time"].dt.year.to_numpy()
        if len(set(years)) == len(years):
            array = array.assign_coords(year=("time", years)).swap_dims(time="year")
    if "year" not in array.dims:
        raise InputError(
            f"Gridded maxima need the dimension year; these have ({listing(array.dims)}). Pass "
            "a series through block_maxima first."
        )
    if "year" not in array.coords:
        array = array.assign_coords(year=np.arange(array.sizes["year"]))
    axes = ("year", "x", "y", "rlon", "rlat", *_DEGREES["lon"], *_DEGREES["lat"])
    return array.squeeze([dim for dim in array.dims if array.sizes[dim] == 1 and dim not in axes])


def _located(array: xr.DataArray, crs: Any) -> tuple[xr.DataArray, CRS | None]:
    """With the coordinates lon and lat, and the CRS of its axes if it is a raster."""
    stated = {
        name: next((array[own].variable for own in spellings if own in array.coords), None)
        for name, spellings in _DEGREES.items()
    }
    in_degrees = all(own is not None for own in stated.values())
    try:
        # The very places of `Grid.like`, so that a map of the same grid meets its cells.
        array, native, _ = north_up(array)
    except InputError:
        if in_degrees:
            return array.assign_coords(stated), None
        if crs is None or not is_raster(array):
            raise
        array, native, _ = north_up(array, crs)
    x, y = np.meshgrid(array["x"], array["y"])
    lon, lat = transform(x, y, native, WGS84)
    return array.assign_coords(lon=(("y", "x"), lon), lat=(("y", "x"), lat)), native


def _names(array: xr.DataArray, places: list[Any]) -> np.ndarray:
    """A list of stations keeps its labels; a cell is named by its row and column."""
    if len(places) == 1:
        return array[places[0]].to_numpy().astype(str).astype(object)
    cells = np.ndindex(*(array.sizes[dim] for dim in places))
    return np.array(["/".join(map(str, cell)) for cell in cells], dtype=object)
