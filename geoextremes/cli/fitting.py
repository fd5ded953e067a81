"""The options of every command that fits a model."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from geoextremes._errors import InputError, listing
from geoextremes.cli import reading
from geoextremes.cli.pairs import pairs

if TYPE_CHECKING:
    import pandas as pd

    from geoextremes.fitting.result import Fit
    from geoextremes.geo.grid import Grid


_CORRELATIONS = ("powered-exponential", "whittle-matern", "cauchy", "bessel")
_FEWEST_GAUGES = 10
_CHOSEN_BY_AUTO = ("correlation", "nugget", "anisotropy", "max_distance")
# Options that reach `fit` under their own names.
_PASSED = "loc scale shape correlation nugget anisotropy scale_link max_distance min_years"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that describe the model."""
    group = parser.add_argument_group("the model to fit")
    add = group.add_argument
    add(
        "--process",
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
        choices=("spatial", "joint", "two-step", "ranks"),
        help="spatial (the default) follows the gauges; the others are trend surfaces alone",
    )
    add("--auto", action="store_true", help="choose trend, process and nugget by left-out score")
    add(
        "--series",
        nargs="+",
        metavar="FILE",
        help="the daily or hourly values behind the maxima, to fit the process to",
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
    from geoextremes.fitting.spatial.terms import TooFewGaugesError

    fixed = dict(args.fixed)
    if len(fixed) < len(args.fixed):
        raise InputError("--fixed names one parameter twice. Give each once.")
    options: dict[str, Any] = {
        # The table's own CRS is kept where it measures distance well enough.
        "crs": None if "crs" in table.attrs else projection(args),
        "grid": covariate_grid(table, args),
        "fixed": fixed,
        "series": _series(args),
        "minima": args.minima or None,
        "threads": args.threads,
    }
    if args.auto:
        return _selected(table, args, options)
    options |= {name: getattr(args, name) for name in _PASSED.split()}
    process = None if args.process == "none" else args.process or "brown-resnick"
    if args.margins:
        return fitting.fit(table, process, margins=args.margins, **options)
    obstacle = _obstacle_to_spatial(table, args)
    if not obstacle:
        try:
            return fitting.fit(table, process, margins="spatial", **options)
        except TooFewGaugesError:
            obstacle = "there are too few gauges for these formulas"
    print(
        f"Fitting trend surfaces (--margins joint), not spatial margins: {obstacle}.",
        file=sys.stderr,
    )
    return fitting.fit(table, process, margins="joint", **options)


def _obstacle_to_spatial(table: "pd.DataFrame", args: argparse.Namespace) -> str:
    """Why the default margins cannot apply, if they cannot."""
    if "station" in table and table["station"].nunique() < _FEWEST_GAUGES:
        return f"there are fewer than {_FEWEST_GAUGES} gauges"
    held = [name for name, _ in args.fixed if name.startswith(("loc", "scale", "log_scale"))]
    if held:
        return f"--fixed holds {listing(held)}"
    if getattr(args, "intervals", None) in ("profile", "bootstrap"):
        return f"--intervals {args.intervals} refits the surfaces"
    return ""


def _selected(table: "pd.DataFrame", args: argparse.Namespace, options: dict[str, Any]) -> "Fit":
    from geoextremes.diagnostics.selection import select

    idle = [f"--{name.replace('_', '-')}" for name in _CHOSEN_BY_AUTO if getattr(args, name)]
    idle += ["--margins"] * (args.margins not in (None, "spatial"))
    if idle:
        raise InputError(f"--auto chooses the model itself. Drop {listing(idle)}, or --auto.")
    if _maps_without_altitude(args):
        table = table.drop(columns="altitude", errors="ignore")
    result = select(
        table,
        None if args.process == "none" else args.process or "auto",
        args.loc,
        args.scale,
        args.shape,
        min_years=args.min_years,
        seed=args.seed,
        progress=sys.stderr.isatty(),
        **options,
    )
    assert result.selection is not None
    scores = result.selection.drop(columns="note").to_string(
        index=False, float_format="{:.4g}".format
    )
    print(f"Left-out scores (seed {result.selection.attrs['seed']})\n{scores}", file=sys.stderr)
    return result


def _maps_without_altitude(args: argparse.Namespace) -> bool:
    """Whether the command's pixels will have no altitude, so that none may be chosen."""
    sources = args.dem, dict(args.layer).get("altitude"), getattr(args, "points", None)
    asked = "altitude" in f"{args.loc} {args.scale} {args.shape}"
    return hasattr(args, "resolution") and not any(sources) and not asked


def _series(args: argparse.Namespace) -> "pd.DataFrame | None":
    """Only its ranks count, and the maxima place its stations."""
    from geoextremes.io.stations.read import read_stations

    return args.series and read_stations(args.series)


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
    if getattr(args, "auto", False):
        lacking += [name for name in files if name not in table or table[name].isna().all()]
    wanted = {name: file for name, file in files.items() if file and name in lacking}
    if not wanted:
        return None
    name = next(iter(wanted))
    crs = args.dem_crs if wanted[name] == args.dem else None
    return Grid.from_raster(wanted.pop(name), name=name, crs=crs).with_layers(**wanted)
