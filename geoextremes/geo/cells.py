"""The cells of a climate model or reanalysis, and their values."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from geoextremes._checks import as_floats, check_choice, check_number
from geoextremes._errors import InputError, listing
from geoextremes._types import Floats
from geoextremes.geo.cell_outlines import Outlines, find_outlines

LEAST_REFERENCE_YEARS = 10
# The names that files give to the members of an ensemble.
MEMBER_NAMES = (
    "member",
    "member_id",
    "realization",
    "number",
    "ensemble_member",
    "ensemble",
    "run",
)


@dataclass(frozen=True, eq=False)
class CellContents:
    """`data` and `reference` end in the dimensions of the outlines, after any year and member."""

    data: xr.DataArray
    reference: xr.DataArray | None
    outlines: Outlines
    min_coverage: float
    statistic: str

    @property
    def axes(self) -> dict[str, Any]:
        """The members and years, where there are several."""
        return {str(d): self.data[d].values for d in self.data.dims if d not in self.outlines.dims}


class Cells:
    """The condition that each cell of a climate model has its value.

    Give it as `given` to a Model's methods, alone or in a list with a table of station values.

    Parameters
    ----------
    data : DataArray or Dataset
        One map of the cells, such as one year of `block_maxima`, on a regular, rotated,
        projected or curvilinear grid. Cells that are NaN set no condition. Bounds and the grid
        mapping come from the Dataset, or from the file that a DataArray was read from; without
        bounds, edges lie halfway between centres. For `downscale`, peaks may also vary along
        `year` and the members of an ensemble.
    error : float, optional
        A share of the value (0.02 by default), but for temperatures a number of the model's
        degrees (0.2 by default). It is a standard deviation for peaks, and a hard bound for means.
    statistic : {"mean", "peak"}
        "peak" is the year's peak of the cell's mean, which is what a climate model's block maximum
        is. "mean" is the mean of the field of maxima, and suits tens of cells at most.
    variable : str, optional
        The variable of a Dataset that holds several.
    units : str, optional
        Takes the place of the `units` attribute. Values are converted to the model's units.
    reference : DataArray, optional
        Block maxima of the same cells, by year, in a period like that of the fit. Each value is
        then moved from its probability among these to the same one in the model's law of the
        statistic (quantile mapping).
    min_coverage : float
        A cell with less than this share on valid pixels is left out. A peak is that of the whole
        cell, on the grid or not. A mean gets a wider error for the part that is not seen.
    crs : optional
        The CRS of `y` and `x`, or of `rlat` and `rlon`, where the data name none.
    size : float or (float, float), optional
        Width and height of a cell in the units of its coordinates, in place of any bounds.

    Examples
    --------
    >>> axes = {"lat": [46.25, 46.75], "lon": [8.25, 8.75]}
    >>> Cells(xr.DataArray([[41, 55], [38, 47]], axes, attrs={"units": "mm"}), statistic="peak")
    <Cells of shape (2, 2) in WGS 84>
    """

    def __init__(
        self,
        data: xr.DataArray | xr.Dataset,
        error: float | None = None,
        *,
        statistic: str = "mean",
        variable: str | None = None,
        units: str | None = None,
        reference: xr.DataArray | None = None,
        min_coverage: float = 0.5,
        crs: Any = None,
        size: float | tuple[float, float] | None = None,
    ) -> None:
        self.error = None if error is None else check_number("error", error, 0)
        self.statistic = check_choice("statistic", statistic, ("mean", "peak"))
        min_coverage = check_number("min_coverage", min_coverage, 0, 1, "(]")
        array = _unpacked(choose_variable(data, variable), units)
        dataset = data if isinstance(data, xr.Dataset) else None
        outlines = find_outlines(array, dataset, crs, check_size(size))
        self.data = _maps(array, outlines.dims, several=statistic == "peak")
        if reference is not None:
            reference = _years_of(reference, self.data, outlines.dims, units)
        self._contents = CellContents(self.data, reference, outlines, min_coverage, statistic)

    def __repr__(self) -> str:
        return f"<Cells of shape {self.data.shape} in {self._contents.outlines.crs.name}>"


def contents_of(cells: Cells) -> CellContents:
    """What Cells are made of, for the layers above."""
    return cells._contents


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


def _with_members(array: xr.DataArray) -> xr.DataArray:
    """A result has realizations of its own, so the members go by one name."""
    found = [name for name in MEMBER_NAMES if array.sizes.get(name, 0) > 1]
    return array.rename({found[0]: "member"}) if found and "member" not in array.dims else array


def _maps(array: xr.DataArray, dims: tuple[Any, ...], several: bool) -> xr.DataArray:
    array = _with_members(array) if several else array
    array = array.squeeze([dim for dim in array.dims if dim not in dims and array.sizes[dim] == 1])
    leading = [dim for dim in ("year", "member") if several and dim in array.dims]
    if many := [dim for dim in array.dims if dim not in (*leading, *dims)]:
        raise InputError(
            f"Cells takes one map, but the data also vary along {listing(many)}. Select one, as in "
            "block_maxima(series).sel(year=2050)."
        )
    return array.transpose(*leading, *dims).compute()


def _years_of(
    reference: Any, data: xr.DataArray, dims: tuple[Any, ...], units: str | None
) -> xr.DataArray:
    reference = _with_members(_unpacked(choose_variable(reference, None), units))
    axes = {dim: data[dim].values for dim in dims if dim in reference.indexes}
    leading = [dim for dim in ("year", "member") if dim in reference.dims]
    try:
        reference = reference.sel(axes).squeeze(set(reference.dims) - {*leading, *dims})
    except (KeyError, ValueError):
        reference = xr.DataArray()
    if "year" not in reference.dims or any(reference.sizes.get(d) != data.sizes[d] for d in dims):
        raise InputError(
            "reference must hold the same cells as the data, and a dimension `year`. Make it with "
            "block_maxima."
        )
    return reference.transpose(*leading, *dims).compute()
