"""A climate model's cells in the units of the fitted model."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import xarray as xr

from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Bools, Floats
from geoextremes.geo.cells import Cells, contents_of
from geoextremes.geo.grid import Grid
from geoextremes.geo.placed_cells import Convert, PlacedCells, cells_on_grid
from geoextremes.series import units as unit_names

# Beyond these log z a value has a probability under 1e-17, or a return period over 1e9.
LOWEST_LEVEL, HIGHEST_LEVEL = -3.7, 21.0
_DAY = 86400.0


def place_cells(cells: Cells, grid: Grid, valid: Bools, units: str | None) -> PlacedCells:
    """The cells that lie on the grid's valid pixels, with their values in `units`."""
    return cells_on_grid(contents_of(cells), grid, valid, converter(units))


def converter(units: str | None) -> Convert:
    """What turns an array of cells into plain values in `units`."""
    return partial(_converted, target=units)


def ruled_out(names: Iterable[str], value: float, median: float) -> InputError:
    """The error for values beyond the levels above; the two numbers are those of the first."""
    return InputError(
        f"The model all but rules out the value of {listing(names, 3)}: the first is {value:.4g}, "
        f"where the median is {median:.4g}. Check the units, and that the values are block "
        "maxima; correct a biased climate model with reference= (--reference-years)."
    )


def cell_error(cells: Cells, units: str | None) -> tuple[float, bool]:
    """The error, and whether it is relative."""
    if units is not None and unit_names.kind(units) == "temperature":
        return cells.error or 0.2, False
    if (cells.error or 0) >= 1:
        raise InputError(f"error is a share of each value: 0.02 for 2%. Got {cells.error:g}.")
    return cells.error or 0.02, True


def _converted(array: xr.DataArray, target: str | None) -> Floats:
    """The values in the model's units."""
    values, source = np.asarray(array, float), str(array.attrs.get("units", "")).strip()
    if not source and target is None:
        return values
    if target is None:
        raise InputError(
            f"The cells are in {source!r}, but the model has no units. Give the stations or the "
            "Model units= (--units)."
        )
    if not source:
        raise InputError(
            f"The cells have no units, and the model is in {target!r}. Name theirs with units= "
            "(--cell-units)."
        )
    seconds = array.attrs.get("duration_seconds")
    if seconds is None and {unit_names.kind(source), unit_names.kind(target)} == {"rate", "amount"}:
        seconds = _DAY
        if not any(unit_names.normalise(unit).endswith("/day") for unit in (source, target)):
            warn(
                f"The cells in {source!r} are taken to be daily values. Otherwise set "
                "attrs['duration_seconds'], as block_maxima does."
            )
    try:
        return unit_names.convert(values, source, target, seconds=seconds)
    except InputError as error:
        raise InputError(
            f"The cells' units do not suit the model. {error} Check the variable, or name its "
            "units with units= (--cell-units)."
        ) from None
