"""The climate model's maxima that the options of `downscale` describe."""

import argparse
from typing import TYPE_CHECKING

from geoextremes._errors import InputError

if TYPE_CHECKING:
    import xarray as xr

    from geoextremes.geo.cells import Cells
    from geoextremes.geo.grid import Grid
    from geoextremes.model.model import Model

# The model settles the other options of block_maxima.
BLOCKS = ("start_month", "season", "duration", "day_start", "stamps", "step", "cumulative")
# A peak is that of the whole cell, so even a corner on the grid is worth using.
_COVERAGE = {"peak": 0.1, "mean": 0.5}


def read_cells(
    paths: list[str], years: list[int] | None, grid: "Grid", args: argparse.Namespace
) -> "tuple[xr.DataArray, xr.Dataset]":
    """The variable near the grid in these years, and what describes its cells."""
    from geoextremes.io.cell_series import read_series

    array, geometry = read_series(paths, args.variable, grid, years, args.cell_crs, args.cell_size)
    if not array.size:
        raise InputError(f"{paths[0]} has no time step in or near the years asked for.")
    return (array.assign_attrs(units=args.cell_units) if args.cell_units else array), geometry


def yearly_maxima(
    array: "xr.DataArray", years: list[int] | None, model: "Model", args: argparse.Namespace
) -> "xr.DataArray":
    """Maxima by year. An array without a series is taken to hold them already."""
    import warnings

    from geoextremes.model.model import components_of
    from geoextremes.series import units
    from geoextremes.series.block_tables import spell_years
    from geoextremes.series.calendars import time_dimension
    from geoextremes.series.maxima import block_maxima

    if (time := time_dimension(array)) is not None:
        stamps = array[time].dt.year.values
        if len(set(stamps)) == len(stamps):
            array = array.assign_coords(year=(time, stamps)).swap_dims({time: "year"})
        else:
            blocks = {name: value for name in BLOCKS if (value := getattr(args, name)) is not None}
            unit = model.units or "none"
            daily = not args.duration and (units.kind(unit) == "amount" or unit.endswith("/day"))
            with warnings.catch_warnings():
                if years is not None:
                    warnings.filterwarnings("ignore", "Years with under")
                array = block_maxima(
                    array, daily=daily, minima=components_of(model).margins.minima, **blocks
                )
    if "year" not in array.dims or years is None:
        return array
    if absent := sorted(set(years) - set(array["year"].values.tolist())):
        raise InputError(
            f"The cells have no complete block in {spell_years(absent)}. Check the years, and name "
            "the --season that the file covers."
        )
    return array.sel(year=years)


def make_cells(
    geometry: "xr.Dataset",
    reference: "xr.DataArray | None",
    args: argparse.Namespace,
    maxima: "xr.DataArray",
    statistic: str,
) -> "Cells":
    """The maxima as a condition."""
    from geoextremes.geo.cells import Cells

    coverage = _COVERAGE[statistic] if args.cell_coverage is None else args.cell_coverage
    settings = {"min_coverage": coverage, "crs": args.cell_crs, "size": args.cell_size}
    settings |= {"variable": "value", "reference": reference, "statistic": statistic}
    return Cells(geometry.assign(value=maxima), args.error, **settings)
