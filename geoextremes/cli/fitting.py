"""The options of every command that fits a model."""

import argparse
from typing import TYPE_CHECKING

from geoextremes._errors import InputError
from geoextremes.cli import reading
from geoextremes.cli.pairs import pairs

if TYPE_CHECKING:
    import pandas as pd

    from geoextremes.fitting.result import Fit
    from geoextremes.geo.grid import Grid


_CORRELATIONS = ("powered-exponential", "whittle-matern", "cauchy", "bessel")
# Options that reach `fit` under their own names.
_PASSED = "loc scale shape margins correlation nugget anisotropy scale_link max_distance min_years"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that describe the model."""
    group = parser.add_argument_group("the model to fit")
    add = group.add_argument
    add(
        "--process",
        default="brown-resnick",
        metavar="NAME",
        help="brown-resnick (default), schlather, extremal-t, smith, geometric-gaussian, or none "
        "(margins alone)",
    )
    add("--loc", default="1", metavar="FORMULA", help="GEV location, such as 'x + y + altitude'")
    add("--scale", default="1", metavar="FORMULA", help="GEV scale; each formula is 1 by default")
    add("--shape", default="1", metavar="FORMULA", help="GEV shape; positive is a heavy tail")
    add("--scale-link", choices=("identity", "log"), default="identity", help="link of --scale")
    add(
        "--margins",
        choices=("joint", "two-step", "ranks"),
        default="joint",
        help="how the margins enter the fit of the process (default: %(default)s)",
    )
    add("--correlation", choices=_CORRELATIONS, metavar="NAME", help=", ".join(_CORRELATIONS))
    add("--nugget", action="store_true", help="also estimate a nugget")
    add(
        "--anisotropy",
        action=argparse.BooleanOptionalAction,
        help="let the range depend on direction (by default only for smith)",
    )
    add(
        "--fixed",
        help="hold a parameter, such as smooth=1; may be repeated",
        **pairs("NAME=NUMBER", float),
    )
    add("--max-distance", type=float, metavar="KM", help="leave out pairs farther apart")
    add("--min-years", type=int, default=5, metavar="N", help="leave out shorter records")
    add("--minima", action="store_true", help="the values are block minima")


def add_layer_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the rasters' options, for a command that has no grid of its own."""
    add = parser.add_argument_group("covariates that the table lacks").add_argument
    add("--dem", metavar="FILE", help="raster from which to read the stations' altitude")
    add("--dem-crs", metavar="CRS", help="the DEM's CRS, if its file lacks one")
    add("--layer", help="raster of a further covariate; may be repeated", **pairs("NAME=FILE"))


def read_table(args: argparse.Namespace) -> "pd.DataFrame":
    """The input of a command that needs the data, for which a saved model will not do."""
    if any(map(reading.is_model, args.input)):
        raise InputError(
            "A .json input is taken for a saved model, which holds no data. Give the table of "
            "maxima, with the options that describe the model."
        )
    return reading.read(args.input, args)


def fit(table: "pd.DataFrame", args: argparse.Namespace) -> "Fit":
    """Fit the model that the options describe."""
    from geoextremes.fitting import fit as fitting

    fixed = dict(args.fixed)
    if len(fixed) < len(args.fixed):
        raise InputError("--fixed names one parameter twice. Give each once.")
    return fitting.fit(
        table,
        None if args.process == "none" else args.process,
        crs=projection(args),
        grid=covariate_grid(table, args),
        fixed=fixed,
        minima=args.minima or None,
        threads=args.threads,
        **{name: getattr(args, name) for name in _PASSED.split()},
    )


def projection(args: argparse.Namespace) -> str | None:
    """A geographic --crs describes the file, and is no CRS to measure distance in."""
    from geoextremes.geo.crs import parse_crs

    return args.crs if args.crs and parse_crs(args.crs).is_projected else None


def covariate_grid(table: "pd.DataFrame", args: argparse.Namespace) -> "Grid | None":
    """The rasters of --dem and --layer that hold covariates which the table lacks."""
    from geoextremes.fitting.layers import lacking_covariates
    from geoextremes.geo.grid import Grid

    files = {"altitude": args.dem} | dict(args.layer)
    lacking = lacking_covariates(table, (args.loc, args.scale, args.shape))
    wanted = {name: file for name, file in files.items() if file and name in lacking}
    if not wanted:
        return None
    name = next(iter(wanted))
    crs = args.dem_crs if wanted[name] == args.dem else None
    return Grid.from_raster(wanted.pop(name), name=name, crs=crs).with_layers(**wanted)
