"""`geoextremes catchments`."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoextremes._errors import InputError
from geoextremes.cli import arguments, inputs, output, reading

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from geoextremes.geo.catchments import Catchments
    from geoextremes.geo.grid import Grid
    from geoextremes.model.model import Model

HELP = "return levels, or an event's quantiles, of the wettest day over each basin"
_PERIODS, _QUANTILES = [2, 10, 100], [0.025, 0.5, 0.975]
_VECTORS = (".gpkg", ".geojson")
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_YEARS_A_CHUNK = 4096


def add_basins(parser: argparse.ArgumentParser, required: bool) -> None:
    """The options that `read_catchments` reads, beside those of a grid."""
    add = parser.add_argument_group("the catchments").add_argument
    add(
        "--basins",
        "--catchments",
        required=required,
        metavar="FILE",
        help="polygons in a vector file, or a table of points with a column catchment",
    )
    add("--name", metavar="COLUMN", help="the column that names them")
    add(
        "--statistic",
        choices=("peak", "mean"),
        default="peak",
        help="the yearly peak of the areal mean (default), or the mean of the yearly maxima",
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_basins(parser, required=True)
    group = parser.add_argument_group(
        "what to give (by default the periods 2, 10, 100; for an event, 0.025, 0.5, 0.975)"
    )
    add = group.add_mutually_exclusive_group().add_argument
    numbers: dict[str, Any] = {"type": float, "nargs": "+"}
    add("--return-period", metavar="YEARS", help="return levels", **numbers)
    add("--quantile", "--quantiles", metavar="Q", help="probabilities", **numbers)
    add("--exceedance", metavar="LEVEL", help="probability of passing each level", **numbers)
    add("-n", "--realizations", type=int, metavar="N", help="simulated years of all basins")
    add = group.add_mutually_exclusive_group().add_argument
    add("--reduction", action="store_true", help="the return levels' areal reduction factors")
    add("--confidence", type=float, metavar="P", help="the return levels' confidence interval")
    group.add_argument("--draws", type=int, metavar="N", help="Monte Carlo effort, given an event")
    arguments.add_event(parser)
    arguments.add_shared(parser, points=False)


def run(args: argparse.Namespace) -> None:
    _check(args)
    options = arguments.options(args, _YEARS_A_CHUNK)
    source = inputs.read_source(args)
    event, catchments = inputs.read_event(args, source), read_catchments(args)
    with output.cluster(args.scheduler):
        model = source.fitted(args)
        result = _answer(model, catchments, event, args, options).compute()
    if "monte_carlo_error" in result.attrs:
        unit = result.attrs.get("units", "1")
        error = f"{result.attrs['monte_carlo_error']:.2g}" + f" {unit}" * (unit != "1")
        print(f"Monte Carlo standard error: at most {error}")
    _write(result, catchments, args)


def _check(args: argparse.Namespace) -> None:
    if args.out is None and args.plot is None:
        raise InputError("Name a result with --out, a picture with --plot, or both.")
    if args.out is not None:
        output.check_path("--out", args.out, (".csv", *_VECTORS, ".nc"), args)
    if args.plot is not None:
        output.check_path("--plot", args.plot, _PICTURES, args)
    if args.clip or args.cog:
        raise InputError("--clip and --cog apply to maps. Drop them.")
    if args.return_period and _has_event(args):
        raise InputError(
            "A return level depends on no event: drop --return-period for the event's quantiles, "
            "or drop --year and --given. For a trend in time, use --covariate year=YEAR."
        )
    if (args.reduction or args.confidence is not None) and not _wants_levels(args):
        raise InputError("--reduction and --confidence apply to return levels (--return-period).")
    if args.reduction and args.uncertainty:
        raise InputError("--reduction is that of the fitted model. Drop --uncertainty.")


def _has_event(args: argparse.Namespace) -> bool:
    return args.year is not None or args.given is not None


def _wants_levels(args: argparse.Namespace) -> bool:
    others = args.quantile or args.exceedance or args.realizations is not None
    return not (others or _has_event(args))


def read_catchments(args: argparse.Namespace) -> "Catchments":
    """Those of --basins, on the grid of --dem, --resolution and --layer if there is one."""
    from geoextremes.geo.catchments import Catchments
    from geoextremes.geo.features import is_vector
    from geoextremes.io.catchments import check_polygons

    basins = args.basins if is_vector(args.basins) else reading.read_points(args.basins, args)
    grid = _grid(args, basins)
    catchments = Catchments(basins, grid, name=args.name, crs=args.crs, statistic=args.statistic)
    if _suffix(args.out) in _VECTORS:
        check_polygons(catchments)
    return catchments


def _grid(args: argparse.Namespace, basins: "str | pd.DataFrame") -> "Grid | None":
    from geoextremes.geo.crs import WGS84
    from geoextremes.geo.grid import Grid
    from geoextremes.geo.outlines import read_outline, vertices_in_degrees

    if args.dem is not None:
        grid = Grid.from_raster(
            args.dem, resolution=args.resolution, bounds=args.bounds, crs=args.dem_crs
        )
    elif args.bounds or args.dem_crs:
        raise InputError("--bounds and --dem-crs describe a DEM. Name it with --dem.")
    elif args.resolution is None and not args.layer:
        return None
    elif isinstance(basins, str):
        grid = Grid.around(
            vertices_in_degrees(*read_outline(basins, args.crs, WGS84)), args.resolution
        )
    else:
        grid = Grid.around(basins, args.resolution)
    return grid.with_layers(**dict(args.layer))


def _answer(
    model: "Model",
    where: "Catchments",
    event: Any,
    args: argparse.Namespace,
    options: dict[str, Any],
) -> "xr.DataArray":
    if _wants_levels(args):
        periods = args.return_period or _PERIODS
        shared = {name: options[name] for name in ("covariates", "seed", "progress")}
        if args.reduction:
            return model.reduction_factor(where, periods, **shared)
        return model.return_level(
            where, periods, confidence=args.confidence, uncertainty=args.uncertainty, **shared
        )
    if args.realizations is not None:
        return model.simulate(where, args.realizations, event, **options)
    if args.exceedance:
        return model.exceedance(where, args.exceedance, event, draws=args.draws, **options)
    return model.quantile(where, args.quantile or _QUANTILES, event, draws=args.draws, **options)


def _write(result: "xr.DataArray", catchments: "Catchments", args: argparse.Namespace) -> None:
    import geoextremes as gx
    from geoextremes.io.catchments import write_catchments

    if args.out is not None:
        if _suffix(args.out) == ".nc":
            gx.write_netcdf(result, args.out)
        else:
            write_catchments(result, catchments, args.out)
        print(f"Wrote {args.out}")
    if args.plot is not None:
        from geoextremes.plot._panels import save
        from geoextremes.plot._reduction import catchments as by_catchment
        from geoextremes.plot._reduction import reduction

        save((reduction if args.reduction else by_catchment)(result), args.plot)
        print(f"Wrote {args.plot}")


def _suffix(name: str | None) -> str:
    return Path(name or "").suffix.lower()
