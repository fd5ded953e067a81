"""The options that several commands share."""

import argparse
import sys
from typing import Any

from geoextremes._errors import InputError
from geoextremes.cli import fitting, output, reading
from geoextremes.cli.pairs import pairs


def add_shared(parser: argparse.ArgumentParser, points: bool = True) -> None:
    """Where, to which files, how, and from what input. `points` offers --points."""
    add_grid(parser, points)
    output.add_arguments(parser)
    _add_running(parser)
    parser.add_argument(
        "input", nargs="+", help="a table of maxima, which is fitted, or a saved model (.json)"
    )
    reading.add_arguments(parser)
    fitting.add_arguments(parser)


def add_event(parser: argparse.ArgumentParser) -> None:
    """The station values to condition on."""
    group = parser.add_argument_group("the event")
    group.add_argument("--year", type=int, help="condition on this year of the table or of --given")
    group.add_argument("--given", metavar="FILE", help="condition on this table of station values")


def add_threads(parser: Any) -> None:
    """To a parser, or to a group of its options."""
    parser.add_argument("--threads", type=int, help="by default OMP_NUM_THREADS, or all cores")


def add_grid(parser: argparse.ArgumentParser, points: bool) -> None:
    """Where a result is wanted."""
    group = parser.add_argument_group("where (by default a grid around the stations)")
    group.add_argument("--dem", metavar="FILE", help="raster that gives grid, mask and altitude")
    group.add_argument("--dem-crs", metavar="CRS", help="the DEM's CRS, if its file lacks one")
    group.add_argument("--resolution", type=float, metavar="KM", help="a pixel's side in km")
    group.add_argument(
        "--bounds",
        type=float,
        nargs=4,
        metavar=("W", "S", "E", "N"),
        help="crop the DEM to this box, in the units of its CRS",
    )
    group.add_argument(
        "--layer", help="a further covariate raster; may be repeated", **pairs("NAME=FILE")
    )
    group.add_argument(
        "--covariate",
        help="a covariate with one value everywhere, such as year=2050; may be repeated",
        **pairs("NAME=NUMBER"),
    )
    parser.set_defaults(points=None)
    if points:
        group.add_argument("--points", metavar="FILE", help="a table of places, instead of a grid")


def _add_running(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("running")
    group.add_argument("--seed", type=int, help="reproduces a result; kept in the output")
    add_threads(group)
    group.add_argument(
        "--uncertainty",
        type=int,
        nargs="?",
        const=True,
        default=False,
        metavar="N",
        help="include the uncertainty of the fitted parameters, through N draws of them",
    )
    group.add_argument(
        "--chunks",
        type=int,
        metavar="N",
        help="stream through dask, N fields or N × N pixels at a time",
    )
    group.add_argument(
        "--exact",
        action="store_true",
        help="switch off the approximations that speed up large jobs",
    )
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask cluster")


def covariates(args: argparse.Namespace) -> dict[str, float]:
    """Those of --covariate."""
    try:
        return {name: float(value) for name, value in args.covariate}
    except ValueError as error:
        raise InputError(f"--covariate needs NAME=NUMBER ({error}).") from None


def options(args: argparse.Namespace, chunks: int) -> dict[str, Any]:
    """Keywords for a Model's methods. `chunks` is the default on a cluster."""
    return {
        "seed": args.seed,
        "covariates": covariates(args),
        "uncertainty": args.uncertainty,
        "threads": args.threads,
        "chunks": chunks if args.chunks is None and args.scheduler else args.chunks,
        "progress": sys.stderr.isatty(),
        "exact": args.exact,
    }
