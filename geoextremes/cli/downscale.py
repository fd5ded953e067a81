"""`geoextremes downscale`."""

import argparse
import math
import re
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoextremes._errors import InputError
from geoextremes.cli import arguments, inputs, output
from geoextremes.cli.cell_input import BLOCKS, make_cells, read_cells, yearly_maxima
from geoextremes.cli.maxima import BLOCK_OPTIONS

if TYPE_CHECKING:
    import xarray as xr

    from geoextremes.geo.cells import Cells
    from geoextremes.geo.grid import Grid
    from geoextremes.model.model import Model

HELP = "draw fields or quantile maps, given the cells of a climate model"
_FIELDS, _FIELDS_FOR_MAPS = 100, 400
_YEARS_ON_A_CLUSTER = 32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_cell_arguments(parser)
    group = parser.add_argument_group("block maxima of the cells (as those of the stations)")
    for name in BLOCKS:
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
        help=f"fields a year (default {_FIELDS}), or the draws behind quantile maps",
    )
    group.add_argument(
        "--quantile", "--quantiles", type=float, nargs="+", metavar="Q", help="write these maps"
    )
    group.add_argument(
        "--return-period",
        type=float,
        nargs="+",
        metavar="YEARS",
        help="write the return levels of --year's period, and their change from the reference",
    )
    group.add_argument(
        "--confidence", type=float, metavar="P", help="of the return levels' intervals (0.9)"
    )
    arguments.add_shared(parser, points=False)


def _add_cell_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the cells").add_argument
    add("--cells", nargs="+", required=True, metavar="FILE", help="NetCDF series, or one map")
    add("--variable", help="needed if the file holds several")
    add(
        "--statistic",
        choices=("peak", "mean"),
        help="the values are peaks of each cell's mean (the default for a series or maxima by "
        "year), or means of the field of maxima (the default for one map)",
    )
    add("--error", type=float, help="of each value: a share (0.02), or degrees (0.2)")
    add("--cell-units", metavar="UNITS", help="in place of the file's units")
    add("--cell-crs", metavar="CRS", help="the CRS of the file's x and y, if it names none")
    add("--cell-size", type=float, nargs=2, metavar=("W", "H"), help="in place of the bounds")
    add(
        "--cell-coverage",
        type=float,
        metavar="SHARE",
        help="leave out cells with less than this on the grid (0.1 for peaks, 0.5 for means)",
    )
    add("--reference", nargs="+", metavar="FILE", help="map quantiles from this run")
    add("--reference-years", type=_years, metavar="YEARS", help="map quantiles from these years")


def run(args: argparse.Namespace) -> None:
    output.check(args)
    _check_options(args)
    source = inputs.read_source(args)
    grid: Any = inputs.read_where(args, source)
    series, geometry = read_cells(args.cells, args.year, grid, args)
    model = source.fitted(args)
    maxima, reference = yearly_maxima(series, args.year, model, args), None
    if args.reference or args.reference_years:
        past = read_cells(args.reference or args.cells, args.reference_years, grid, args)[0]
        reference = yearly_maxima(past, args.reference_years, model, args)
    if "year" not in maxima.dims and len(args.year or []) > 1:
        raise InputError("The file holds one map, with no time axis. Give one --year or none.")
    as_cells = partial(make_cells, geometry, reference, args)
    if args.return_period:
        _write_return_levels(model, grid, as_cells(maxima, "peak"), args)
    else:
        _write_years(source, model, grid, maxima, as_cells, args)


def _check_options(args: argparse.Namespace) -> None:
    if not args.return_period:
        if args.confidence is not None:
            raise InputError("--confidence is that of return levels. Add --return-period.")
        return
    if args.quantile or args.given or args.n is not None or args.statistic == "mean":
        raise InputError("--return-period takes no --quantile, -n, --given or --statistic mean.")
    if not (args.reference or (args.reference_years and args.year)):
        raise InputError(
            "--return-period compares two periods. Name the future with --year, and the past "
            "with --reference-years or --reference."
        )


def _write_return_levels(
    model: "Model", grid: "Grid", cells: "Cells", args: argparse.Namespace
) -> None:
    from geoextremes.model.projection import future_return_level

    options = arguments.options(args, 512)
    options = {key: options[key] for key in ("seed", "covariates", "chunks", "progress")}
    if args.confidence is not None:
        options["confidence"] = args.confidence
    levels = future_return_level(model, grid, cells, args.return_period, **options)
    with output.cluster(args.scheduler):
        output.write(levels, _changed(args, plot=None))
        change = levels.sel(climate="change").assign_attrs(long_name="change of the return level")
        output.write(change, _changed(args, out=None), inputs.stations_to_draw(model, None))


def _write_years(
    source: inputs.Source,
    model: "Model",
    grid: "Grid",
    maxima: "xr.DataArray",
    as_cells: "Callable[[xr.DataArray, str], Cells]",
    args: argparse.Namespace,
) -> None:
    from geoextremes.geo.cells import contents_of
    from geoextremes.model import checkpoint
    from geoextremes.model.downscaling import Job, RunOptions, shared_peaks

    statistic = _statistic(model, maxima, args)
    years = maxima["year"].values.tolist() if "year" in maxima.dims else args.year or [None]
    events = {year: _event(args, source, year) for year in years}
    options = arguments.options(args, _YEARS_ON_A_CLUSTER)
    seed, chunks, progress = (options.pop(key) for key in ("seed", "chunks", "progress"))
    n = _FIELDS_FOR_MAPS if args.n is None and args.quantile and statistic == "mean" else args.n
    job = Job(model, grid, n, args.quantile, options)
    maps: Mapping[Any, Any]
    if statistic == "peak":
        cells = as_cells(maxima, "peak")
        axes, maps = contents_of(cells).axes, shared_peaks(job, cells, events[years[0]])
    elif len(years) > 1:
        axes = {"year": years}
        maps = {(at,): as_cells(maxima.isel(year=at), "mean") for at in range(len(years))}
    else:
        axes, maps = {}, {(): as_cells(maxima, "mean")}
    if args.plot and axes:
        raise InputError("--plot draws one year of one run. Choose it with --year.")
    output.check(
        args, math.prod(map(len, axes.values())) * len(args.quantile or range(n or _FIELDS))
    )
    folder = Path(f"{Path(args.out)}.parts") if axes else None
    with output.cluster(args.scheduler):
        result = job.run(axes, maps, events, seed, RunOptions(folder, chunks, progress, _report))
        if "year" not in axes and years[0] is not None:
            result.attrs["year"] = years[0]
        if not axes:
            _report({"year": years[0] or "Done"}, result.attrs)
        output.write(result, args, inputs.stations_to_draw(model, events[years[0]]))
    if folder is not None:
        checkpoint.discard(folder)


def _statistic(model: "Model", maxima: "xr.DataArray", args: argparse.Namespace) -> str:
    from geoextremes.model.peaks import takes_peaks

    if args.statistic is not None:
        return args.statistic
    if "year" not in maxima.dims:
        statistic, reason = "mean", "The file holds one map"
    elif not takes_peaks(model.process):
        statistic, reason = "mean", "This process cannot be conditioned on peaks"
    else:
        statistic, reason = "peak", "The file holds a series or maxima by year"
    meaning = "the year's peak of its mean" if statistic == "peak" else "its mean of the maxima"
    print(f"{reason}, so a cell's value is {meaning} (--statistic {statistic}).", file=sys.stderr)
    return statistic


def _years(text: str) -> list[int]:
    spans = [re.fullmatch(r"(\d{1,4})(?:[-:](\d{1,4}))?", part.strip()) for part in text.split(",")]
    ranges = [range(int(span[1]), int(span[2] or span[1]) + 1) if span else () for span in spans]
    if not all(ranges):
        raise argparse.ArgumentTypeError(f"{text!r} is not like 2050, 2046-2050 or 2046,2050")
    return sorted({year for years in ranges for year in years})


def _event(args: argparse.Namespace, source: inputs.Source, year: int | None) -> Any:
    if args.given is None:
        return None
    return inputs.read_event(_changed(args, year=year), source)


def _changed(args: argparse.Namespace, **changes: Any) -> argparse.Namespace:
    return argparse.Namespace(**vars(args) | changes)


def _report(labels: Mapping[str, Any], attrs: Mapping[str, Any]) -> None:
    spell = "{:.2%}" if attrs["cell_error_is"] == "relative" else "{:.3g}"
    places = {"cell_misfit": "", "partial_cell_misfit": " in partial cells"}
    misfits = [spell.format(attrs[key]) + place for key, place in places.items() if key in attrs]
    kind = "typical" if attrs.get("given_statistic") == "peak" else "largest"
    line = f"{attrs['cells']} cells, {kind} misfit {' and '.join(misfits)}"
    if "rhat" in attrs:
        line += f", effective size {attrs['effective_size']:.0f}, R-hat {attrs['rhat']:.2f}"
    print(f"{', '.join(map(str, labels.values()))}: {line}", file=sys.stderr)
