"""`geoextremes downscale`."""

import argparse
import re
import sys
from typing import TYPE_CHECKING, Any

from geoextremes._errors import InputError
from geoextremes.cli import arguments, inputs, output
from geoextremes.cli.maxima import BLOCK_OPTIONS

if TYPE_CHECKING:
    import xarray as xr

    from geoextremes.geo.cells import Cells
    from geoextremes.geo.grid import Grid
    from geoextremes.model.model import Model

HELP = "draw fields or quantile maps, given the cell means of a climate model"
_FIELDS, _FIELDS_FOR_MAPS = 100, 400
# The model settles the other options of block_maxima.
_BLOCKS = ("start_month", "season", "duration", "day_start", "stamps", "step")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_cell_arguments(parser)
    group = parser.add_argument_group("block maxima of the cells (as those of the stations)")
    for name in _BLOCKS:
        group.add_argument(f"--{name.replace('_', '-')}", **BLOCK_OPTIONS[name])
    group = parser.add_argument_group("what to draw (by default an ensemble)")
    group.add_argument(
        "--year", type=_years, metavar="YEARS", help="2050, 2046-2050 or 2046,2050 (default: all)"
    )
    group.add_argument("--given", metavar="FILE", help="also condition on these station values")
    group.add_argument(
        "-n",
        "--n",
        "--realizations",
        type=int,
        help=f"fields a year (default {_FIELDS}, or {_FIELDS_FOR_MAPS} behind quantile maps)",
    )
    group.add_argument(
        "--quantile", "--quantiles", type=float, nargs="+", metavar="Q", help="write these maps"
    )
    arguments.add_shared(parser, points=False)


def _add_cell_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the cells").add_argument
    add("--cells", nargs="+", required=True, metavar="FILE", help="NetCDF series, or one map")
    add("--variable", help="needed if the file holds several")
    add("--error", type=float, help="bound on each misfit: a share (0.02), or degrees (0.2)")
    add("--cell-units", metavar="UNITS", help="in place of the file's units")
    add("--cell-crs", metavar="CRS", help="the CRS of the file's x and y, if it names none")
    add("--cell-size", type=float, nargs=2, metavar=("W", "H"), help="in place of the bounds")
    add(
        "--cell-coverage",
        type=float,
        default=0.5,
        metavar="SHARE",
        help="leave out cells with less than this on the grid (0.5)",
    )
    add("--reference", nargs="+", metavar="FILE", help="map quantiles from this run")
    add("--reference-years", type=_years, metavar="YEARS", help="map quantiles from these years")


def run(args: argparse.Namespace) -> None:
    from geoextremes._runtime import resolve_seed

    output.check(args)
    if args.chunks or args.scheduler:
        raise InputError("A Markov chain cannot be cut into chunks. Drop --chunks and --scheduler.")
    options, seed = arguments.options(args, 0), resolve_seed(args.seed)
    source = inputs.read_source(args)
    grid: Any = inputs.read_where(args, source)
    series = _series(args.cells, args.year, grid, args)
    model = source.fitted(args)
    yearly = _cells(series, model, grid, args)
    events = {year: _event(args, source, year) for year in yearly}
    if args.plot and len(yearly) > 1:
        raise InputError("--plot draws one year. Choose it with --year.")
    output.check(args, len(yearly) * (len(args.quantile or []) or args.n or _FIELDS))
    results = {}
    for year, cells in yearly.items():
        given = [cells] if events[year] is None else [cells, events[year]]
        # A year's result does not depend on which other years are asked for.
        options["seed"] = seed + (year or 0)
        results[year] = _downscaled(model, grid, given, args, options)
        print(_summary(year, results[year].attrs), file=sys.stderr)
    result = _joined(results).assign_attrs(seed=seed if seed < 2**63 else str(seed))
    output.write(result, args, inputs.stations_to_draw(model, next(iter(events.values()))))


def _years(text: str) -> list[int]:
    spans = [re.fullmatch(r"(\d{1,4})(?:[-:](\d{1,4}))?", part.strip()) for part in text.split(",")]
    ranges = [range(int(span[1]), int(span[2] or span[1]) + 1) if span else () for span in spans]
    if not all(ranges):
        raise argparse.ArgumentTypeError(f"{text!r} is not like 2050, 2046-2050 or 2046,2050")
    return sorted({year for years in ranges for year in years})


def _series(
    paths: list[str], years: list[int] | None, grid: "Grid", args: argparse.Namespace
) -> "tuple[xr.DataArray, xr.Dataset]":
    from geoextremes.io.cell_series import read_series

    array, geometry = read_series(paths, args.variable, grid, years, args.cell_crs, args.cell_size)
    if not array.size:
        raise InputError(f"{paths[0]} has no time step in or near the years asked for.")
    return (array.assign_attrs(units=args.cell_units) if args.cell_units else array), geometry


def _maxima(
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
            blocks = {name: value for name in _BLOCKS if (value := getattr(args, name)) is not None}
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


def _cells(
    series: "tuple[xr.DataArray, xr.Dataset]",
    model: "Model",
    grid: "Grid",
    args: argparse.Namespace,
) -> "dict[int | None, Cells]":
    from geoextremes.geo.cells import Cells

    maxima, reference = _maxima(series[0], args.year, model, args), None
    if args.reference or args.reference_years:
        past = _series(args.reference or args.cells, args.reference_years, grid, args)[0]
        reference = _maxima(past, args.reference_years, model, args)
    maps: dict[int | None, xr.DataArray]
    if "year" in maxima.dims:
        maps = {int(year): maxima.sel(year=year) for year in maxima["year"].values}
    elif len(args.year or []) > 1:
        raise InputError("The file holds one map, with no time axis. Give one --year or none.")
    else:
        maps = {args.year[0] if args.year else None: maxima}
    settings = {"min_coverage": args.cell_coverage, "crs": args.cell_crs, "size": args.cell_size}
    settings |= {"variable": "value", "reference": reference}
    return {
        year: Cells(series[1].assign(value=values), args.error, **settings)
        for year, values in maps.items()
    }


def _event(args: argparse.Namespace, source: inputs.Source, year: int | None) -> Any:
    if args.given is None:
        return None
    return inputs.read_event(argparse.Namespace(**vars(args) | {"year": year}), source)


def _downscaled(
    model: "Model", grid: "Grid", given: list[Any], args: argparse.Namespace, options: Any
) -> "xr.DataArray":
    if args.quantile:
        draws = _FIELDS_FOR_MAPS if args.n is None else args.n
        return model.quantile(grid, args.quantile, given, draws=draws, **options)
    return model.simulate(grid, _FIELDS if args.n is None else args.n, given, **options)


def _summary(year: int | None, attrs: dict[str, Any]) -> str:
    spell = "{:.2%}" if attrs["cell_error_is"] == "relative" else "{:.3g}"
    places = {"cell_misfit": "", "partial_cell_misfit": " in partial cells"}
    misfits = [spell.format(attrs[key]) + place for key, place in places.items() if key in attrs]
    return (
        f"{year or 'Done'}: {attrs['cells']} cells, largest misfit {' and '.join(misfits)}, "
        f"effective size {attrs['effective_size']:.0f}, R-hat {attrs['rhat']:.2f}"
    )


def _joined(results: "dict[int | None, xr.DataArray]") -> "xr.DataArray":
    """Along `year`. An attribute that differs between years becomes a coordinate."""
    import numpy as np
    import xarray as xr

    (year, first), *others = results.items()
    if not others:
        return first if year is None else first.assign_attrs(year=year)
    joined = xr.concat(list(results.values()), "year", combine_attrs="drop_conflicts")
    coords: dict[str, Any] = {"year": np.array(list(results), np.int32)}
    for key in sorted({key for result in results.values() for key in result.attrs} - {"seed"}):
        values = [result.attrs.get(key) for result in results.values()]
        if any(isinstance(value, str) for value in values):
            joined.attrs[key] = "; ".join(dict.fromkeys(filter(None, values)))
        elif len(set(values)) > 1:
            coords[key] = "year", np.array(values, float)
            joined.attrs.pop(key, None)
    joined.encoding = first.encoding
    return joined.assign_coords(coords)
