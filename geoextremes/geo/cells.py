"""The cells of a climate model or reanalysis, and their means."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy import sparse

from geoextremes._checks import as_floats, check_number
from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Attrs, Bools, Floats
from geoextremes.geo.cell_outlines import find_outlines
from geoextremes.geo.grid import Grid
from geoextremes.geo.overlap import Footprint

MOST_CELLS = 1000
LEAST_REFERENCE_YEARS = 10
WHOLE = 0.999


@dataclass(frozen=True, eq=False)
class PlacedCells:
    """The cells in use on one grid, in the model's units. `reference` is (years, cells)."""

    weights: sparse.csr_array
    coverage: Floats
    values: Floats
    reference: Floats | None
    names: list[str]
    attrs: Attrs


class Cells:
    """The condition that the field's mean over each cell is within `error` of the cell's value.

    Give it as `given` to a Model's methods, alone or in a list with a table of station values.

    Parameters
    ----------
    data : DataArray or Dataset
        One map of cell means, such as one year of `block_maxima`, on a regular, rotated,
        projected or curvilinear grid. Cells that are NaN set no condition. Bounds and the grid
        mapping come from the Dataset, or from the file that a DataArray was read from; without
        bounds, edges lie halfway between centres.
    error : float, optional
        A hard bound on each misfit: a share of the value (0.02 by default), but for temperatures
        a number of the model's degrees (0.2 by default).
    variable : str, optional
        The variable of a Dataset that holds several.
    units : str, optional
        Takes the place of the `units` attribute. Values are converted to the model's units.
    reference : DataArray, optional
        Block maxima of the same cells, by year, in a period like that of the fit. Each value is
        then moved from its probability among these to the same one in the model's law of the
        cell mean (quantile mapping).
    min_coverage : float
        A cell with less than this share on valid pixels is left out. Other cells that are partly
        off the grid get a wider error, which allows for the part that is not seen.
    crs : optional
        The CRS of `y` and `x`, or of `rlat` and `rlon`, where the data name none.
    size : float or (float, float), optional
        Width and height of a cell in the units of its coordinates, in place of any bounds.
    """

    def __init__(
        self,
        data: xr.DataArray | xr.Dataset,
        error: float | None = None,
        *,
        variable: str | None = None,
        units: str | None = None,
        reference: xr.DataArray | None = None,
        min_coverage: float = 0.5,
        crs: Any = None,
        size: float | tuple[float, float] | None = None,
    ) -> None:
        self.error = None if error is None else check_number("error", error, 0)
        self._min_coverage = check_number("min_coverage", min_coverage, 0, 1, "(]")
        array = _unpacked(choose_variable(data, variable), units)
        dataset = data if isinstance(data, xr.Dataset) else None
        self._outlines = find_outlines(array, dataset, crs, check_size(size))
        self.data = _one_map(array, self._outlines.dims)
        self._reference = None if reference is None else _years_of(reference, self.data, units)

    def __repr__(self) -> str:
        return f"<Cells of shape {self.data.shape} in {self._outlines.crs.name}>"

    def _place(
        self, grid: Grid, valid: Bools, convert: Callable[[xr.DataArray], Floats]
    ) -> PlacedCells:
        values = convert(self.data).ravel()
        corners = self._outlines.corners.reshape(-1, 4, 2)
        footprint = Footprint(grid, valid, self._outlines.crs)
        near = np.flatnonzero(footprint.near(corners))
        weights, coverage = footprint.overlap(shapely.make_valid(shapely.polygons(corners[near])))
        known = np.isfinite(values[near])
        used = known & (coverage >= min(self._min_coverage, WHOLE))
        self._check_use(coverage, known, used, weights)
        attrs: Attrs = {
            "cells": int(used.sum()),
            "cells_partly_on_grid": int((coverage[used] < WHOLE).sum()),
            "cells_left_out": int((~used & (coverage > 1 - WHOLE)).sum()),
            "cell_bounds": "halfway between centres" if self._outlines.inferred else "given",
        }
        if attrs["cells_partly_on_grid"] or (known & ~used & (coverage > 1 - WHOLE)).any():
            warn(
                f"{attrs['cells']} cells are used, of which {attrs['cells_partly_on_grid']} lie "
                f"partly off the grid and get a wider error; {attrs['cells_left_out']} are left "
                f"out, with no value or under {self._min_coverage:.0%} on the grid."
            )
        chosen, reference = near[used], None
        if self._reference is not None:
            reference = convert(self._reference).reshape(-1, len(values))[:, chosen]
        names = [f"({x:.6g}, {y:.6g})" for x, y in corners[chosen].mean(axis=1)]
        rows = weights[np.flatnonzero(used)]
        return PlacedCells(rows, coverage[used], values[chosen], reference, names, attrs)

    def _check_use(self, coverage: Floats, known: Bools, used: Bools, weights: Any) -> None:
        if not coverage.any():
            raise InputError("No cell overlaps the grid. Check the coordinates and CRS of both.")
        if not coverage[known].any():
            raise InputError("Every cell on the grid is NaN. Check the year and the variable.")
        if not used.any():
            raise InputError(
                f"No cell has {self._min_coverage:.0%} of its area on the grid; the most is "
                f"{coverage[known].max():.1%}. Use a grid that holds whole cells, or lower "
                "min_coverage."
            )
        if used.sum() > MOST_CELLS:
            raise InputError(
                f"{used.sum():,} cells lie on the grid; the limit is {MOST_CELLS:,}. Use a smaller "
                "grid, or average the cells in blocks."
            )
        if used.sum() > np.count_nonzero(weights[np.flatnonzero(used)].sum(axis=0)):
            raise InputError("The cells are smaller than the pixels. Use a finer grid.")


def choose_variable(data: Any, variable: str | None) -> xr.DataArray:
    """The named variable, or the only one that could hold cells."""
    if isinstance(data, xr.DataArray):
        return data
    if not isinstance(data, xr.Dataset):
        raise InputError(f"Cells takes an xarray DataArray or Dataset; got {type(data).__name__}.")
    maps = [n for n, v in data.data_vars.items() if v.ndim > 1 and not _is_bounds(v, data)]
    if variable is None and len(maps) == 1:
        return data[maps[0]]
    if variable not in data.data_vars:
        raise InputError(f"Name the variable as one of: {listing(maps)}. Got {variable!r}.")
    return data[variable]


def _is_bounds(variable: xr.DataArray, dataset: xr.Dataset) -> bool:
    last = variable.dims[-1]
    return (
        variable.shape[-1] in (2, 4)
        and last not in dataset.coords
        and "units" not in variable.attrs
    )


def check_size(size: Any) -> Floats | None:
    """A cell's width and height, if they are given."""
    if size is None:
        return None
    sides = as_floats("size", size)
    if sides.shape not in ((), (2,)) or not (np.isfinite(sides) & (sides > 0)).all():
        raise InputError(f"size must be a positive number, or (width, height); got {size!r}.")
    return np.broadcast_to(sides, 2)


def _unpacked(array: xr.DataArray, units: str | None) -> xr.DataArray:
    if array.dtype.kind not in "fiu":
        raise InputError(f"The cells must hold numbers; they hold {array.dtype}.")
    if {"scale_factor", "add_offset", "_FillValue", "missing_value"} & set(array.attrs):
        decoded = xr.decode_cf(xr.Dataset({"v": array.variable}), decode_times=False)["v"]
        array = array.copy(data=decoded.data)
    if units is None:
        return array
    if not isinstance(units, str) or not units.strip():
        raise InputError(f"A unit must be text such as 'mm', 'in' or '0.1 mm'; got {units!r}.")
    return array.assign_attrs(units=units.strip())


def _one_map(array: xr.DataArray, dims: tuple[Any, ...]) -> xr.DataArray:
    others = [dim for dim in array.dims if dim not in dims]
    if many := [dim for dim in others if array.sizes[dim] != 1]:
        raise InputError(
            f"Cells takes one map, but the data also vary along {listing(many)}. Select one, as in "
            "block_maxima(series).sel(year=2050)."
        )
    return array.squeeze(others).transpose(*dims).compute()


def _years_of(reference: Any, data: xr.DataArray, units: str | None) -> xr.DataArray:
    reference = _unpacked(choose_variable(reference, None), units)
    axes = {dim: data[dim].values for dim in data.dims if dim in reference.indexes}
    try:
        reference = reference.sel(axes).squeeze(set(reference.dims) - set(data.dims) - {"year"})
    except (KeyError, ValueError):
        reference = xr.DataArray()
    if "year" not in reference.dims or reference.size != reference.sizes["year"] * data.size:
        raise InputError(
            "reference must hold the same cells as the data, and a dimension `year`. Make it with "
            "block_maxima."
        )
    return reference.transpose("year", *data.dims).compute()
