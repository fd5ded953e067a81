"""Climate-model output in NetCDF files, cut down to the cells around a grid."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from geoextremes._errors import InputError
from geoextremes.geo.cell_outlines import find_outlines
from geoextremes.geo.cells import check_size, choose_variable
from geoextremes.geo.grid import Grid
from geoextremes.geo.overlap import Footprint
from geoextremes.series.calendars import time_dimension

# Where CMIP and CORDEX files name their member.
_MEMBER_ATTRS = (
    "variant_label",
    "driving_variant_label",
    "driving_model_ensemble_member",
    "realization",
)


def read_series(
    paths: Sequence[str],
    variable: str | None,
    grid: Grid,
    years: Collection[int] | None,
    crs: Any = None,
    size: Any = None,
) -> tuple[xr.DataArray, xr.Dataset]:
    """The variable near the grid, and what describes its cells.

    Files are joined along time, and those of an ensemble along `member`. Only the steps that can
    belong to the blocks of `years` are read.
    """
    parts = [_read(path, variable, grid, years, crs, size) for path in paths]
    names = _member_names(paths, parts)
    members: dict[str, list[xr.DataArray]] = {}
    for (array, _), name in zip(parts, names, strict=True):
        # A file of other years has no step left, and so no calendar to join on.
        if array.size:
            members.setdefault(name, []).append(array)
    if not members:
        return parts[0]
    try:
        if len({array.attrs.get("units") for array, _ in parts}) > 1:
            raise ValueError("their units differ")
        runs = {name: _along_time(arrays) for name, arrays in members.items()}
        joined = runs[names[0]] if len(set(names)) == 1 else _along_members(runs, names)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The files cannot be joined ({error}). Give files of one grid and calendar."
        ) from None
    return joined, parts[0][1]


def _member_names(paths: Sequence[str], parts: list[tuple[xr.DataArray, xr.Dataset]]) -> list[str]:
    """The members that the files name. Else files of the very same dates are one member each."""
    stated = [
        next((str(rest.attrs[key]) for key in _MEMBER_ATTRS if key in rest.attrs), "")
        for _, rest in parts
    ]
    dates = [array.indexes.get(time_dimension(array) or "year") for array, _ in parts]
    same_dates = all(own is not None and len(own) and own.equals(dates[0]) for own in dates)
    if same_dates and len(set(stated)) < len(paths):
        stems = [Path(path).stem for path in paths]
        return stems if len(set(stems)) == len(stems) else list(paths)
    return stated


def _along_time(arrays: list[xr.DataArray]) -> xr.DataArray:
    if len(arrays) == 1:
        return arrays[0]
    axis = time_dimension(arrays[0]) or "year"
    return xr.concat(arrays, axis, coords="minimal", compat="override", join="exact").sortby(axis)


def _along_members(runs: dict[str, xr.DataArray], names: list[str]) -> xr.DataArray:
    """A member that is named but has no run is empty."""
    arrays = list(runs.values())
    axis = time_dimension(arrays[0]) or "year"
    xr.align(*arrays, join="exact", exclude=[axis])
    joined = xr.concat(arrays, "member", coords="minimal", compat="override", join="outer")
    joined = joined.assign_coords(member=list(runs))
    return joined.reindex(member=list(dict.fromkeys(names)), copy=False)


def _read(
    path: str, variable: str | None, grid: Grid, years: Collection[int] | None, crs: Any, size: Any
) -> tuple[xr.DataArray, xr.Dataset]:
    if not Path(path).expanduser().is_file():
        raise InputError(f"There is no file {path}. Check its name.")
    try:
        dataset = xr.open_dataset(path, engine="netcdf4", decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as NetCDF ({error}).") from None
    with dataset:
        array = choose_variable(dataset, variable)
        outlines = find_outlines(array, dataset, crs, check_size(size))
        near = Footprint(grid, grid.mask, outlines.crs).near(outlines.corners.reshape(-1, 4, 2))
        if not near.any():
            raise InputError(f"No cell of {path} overlaps the grid. Check the CRS of the grid.")
        # One more cell on each side keeps the edges that are inferred from neighbours.
        keep = ndimage.maximum_filter(near.reshape(outlines.corners.shape[:-2]), 3)
        cut = {dim: np.unique(at) for dim, at in zip(outlines.dims, keep.nonzero(), strict=True)}
        time = time_dimension(array)
        if time is not None and years is not None:
            # A block may begin in the year before, and its last stamp may fall in the next.
            wanted = np.add.outer(list(years), [-1, 0, 1])
            cut[time] = np.flatnonzero(np.isin(array[time].dt.year, wanted))
        dataset = dataset.isel(cut)
        static = [
            name for name, v in dataset.data_vars.items() if {time, "year"}.isdisjoint(v.dims)
        ]
        return dataset[array.name].load(), dataset[static].load()
