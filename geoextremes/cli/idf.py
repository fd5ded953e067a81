"""`geoextremes idf`."""

import argparse
import sys
from typing import TYPE_CHECKING, Any

from geoextremes._errors import InputError, listing
from geoextremes.cli import arguments, catchments, fitting, inputs, output, reading

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from geoextremes.model.durations.model import DurationModel

HELP = "fit all durations at once, for depth-duration-frequency maps, tables and design storms"
_PERIODS = [2.0, 5.0, 10.0, 25.0, 50.0, 100.0]
_MOST_CURVES = 8
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_TABLES = (".csv", ".gpkg", ".geojson")
_FIT_OPTIONS = ("process", "loc", "scale", "shape", "fixed_factor", "min_years")
_OF_A_GRID = ("dem", "resolution", "bounds", "layer", "clip")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", nargs="+", help="a table of maxima of several durations, or a saved model (.json)"
    )
    add = parser.add_argument_group("the levels").add_argument
    add("--duration", "--durations", nargs="+", metavar="D", help="such as 1h 2d (default: fitted)")
    add(
        "--return-period",
        "--period",
        type=float,
        nargs="+",
        metavar="YEARS",
        help="by default 2 5 10 25 50 100",
    )
    add("--intensity", action="store_true", help="depth an hour, in place of depth")
    add("--partial-duration", action="store_true", help="periods between storms; 1 is allowed")
    add("--confidence", type=float, metavar="P", help="add the ends of this confidence interval")
    arguments.add_grid(parser, points=True)
    catchments.add_basins(parser, required=False)
    output.add_arguments(parser)
    add = parser.add_argument_group("more output").add_argument
    add("--save", metavar="FILE", help="the model, as .json")
    add(
        "--hyetograph",
        metavar="FILE",
        help="a design storm of the longest duration: .csv, or .dat or .inp for SWMM",
    )
    add("--step", metavar="D", help="the length of the storm's blocks, such as 5min")
    add("--peak", type=float, metavar="SHARE", help="when the storm peaks, 0 to 1 (default: 0.5)")
    add = parser.add_argument_group("the model to fit").add_argument
    add(
        "--process",
        metavar="NAME",
        help="as for fit; by default none, or brown-resnick for --basins",
    )
    add("--loc", metavar="FORMULA", help="log location, such as 'altitude + year'")
    add("--scale", metavar="FORMULA", help="log (scale / location); each formula is 1 by default")
    add("--shape", metavar="FORM", help="duration (default), 1 for a constant, or a value to hold")
    add("--fixed-factor", type=float, metavar="F", help="sliding over fixed maxima (default: 1.13)")
    add("--min-years", type=int, metavar="N", help="leave out shorter records (default: 5)")
    group = parser.add_argument_group("running")
    group.add_argument("--seed", type=int, help="for intervals and catchments")
    arguments.add_threads(group)
    group.add_argument("--chunks", type=int, metavar="N", help="stream N × N pixels at a time")
    reading.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    _check(args)
    model, table = _read(args)
    source = inputs.Source(None if model is None else model.at(model.durations[0]), table)
    where = _where(args, source)
    if model is None:
        model = _fit(table, args)
    if args.save:
        model.save(args.save)
        print(f"Wrote {args.save}")
    options = {"partial_duration": args.partial_duration, "covariates": arguments.covariates(args)}
    if args.hyetograph:
        _write_storm(model, where if _at_places(args) else None, args, options)
    if args.out:
        levels = _levels(model, where, args, options)
        _write(levels, where, args)
    if args.plot:
        _draw(model, where if _at_places(args) else None, table, args, options)


def _where(args: argparse.Namespace, source: inputs.Source) -> Any:
    if not args.basins:
        return None if _at_stations(args) else inputs.read_where(args, source)
    if args.points:
        raise InputError("Give --points or --basins, and not both.")
    return catchments.read_catchments(args)


def _write(levels: "xr.DataArray", where: Any, args: argparse.Namespace) -> None:
    from geoextremes.io.catchments import write_catchments

    if args.out.lower().endswith(".csv") and "units" in levels.attrs and not args.basins:
        # Nothing else in the table tells depths from intensities.
        levels = levels.assign_coords(units=levels.attrs["units"])
    if args.basins and args.out.lower().endswith(_TABLES):
        write_catchments(levels, where, args.out)
        print(f"Wrote {args.out}")
    else:
        output.write(levels, argparse.Namespace(**vars(args) | {"plot": None}))


def _at_places(args: argparse.Namespace) -> bool:
    return bool(args.points or args.basins)


def _at_stations(args: argparse.Namespace) -> bool:
    """Without a word on where, a table or a storm is that of the stations."""
    described = _at_places(args) or any(getattr(args, name) for name in _OF_A_GRID)
    return not described and (args.out or ".csv").lower().endswith(_TABLES)


def _check(args: argparse.Namespace) -> None:
    """Refuse what cannot be done, before the fit takes its time."""
    from geoextremes.io.hyetographs import SUFFIXES
    from geoextremes.model.arguments import interval
    from geoextremes.model.durations.levels import check_periods, to_seconds

    files = [name for name in (args.out, args.plot, args.save, args.hyetograph) if name]
    if not files:
        raise InputError("Name a result with --out, --plot, --hyetograph or --save.")
    if len(set(files)) < len(files):
        raise InputError("Two results have the same file. Give each its own.")
    own = {"save": (".json",), "hyetograph": SUFFIXES, "plot": _PICTURES}
    # These are not inputs, even where an earlier run has left them.
    others = argparse.Namespace(**vars(args) | dict.fromkeys(own))
    for name, suffixes in own.items():
        if getattr(args, name):
            output.check_path(f"--{name}", getattr(args, name), suffixes, others)
    if args.out:
        others.points = _at_places(args) or _at_stations(args)
        output.check(others)
    if args.hyetograph and len(args.return_period or []) != 1:
        raise InputError("--hyetograph is the storm of one --return-period. Give exactly one.")
    if not args.hyetograph and (args.step or args.peak is not None):
        raise InputError("--step and --peak describe a design storm. Name it with --hyetograph.")
    check_periods(args.return_period or _PERIODS, args.partial_duration)
    for name, given in {"--duration": args.duration, "--step": args.step}.items():
        if given:
            to_seconds(name, given)
    if args.confidence is not None:
        interval("--confidence", args.confidence)
    arguments.covariates(args)


def _read(args: argparse.Namespace) -> tuple["DurationModel | None", "pd.DataFrame | None"]:
    if not any(map(reading.is_model, args.input)):
        return None, reading.read(args.input, args)
    from geoextremes.model.durations.model import DurationModel
    from geoextremes.model.loading import load

    if len(args.input) > 1:
        raise InputError("Give one saved model on its own, or tables of maxima.")
    if idle := [name for name in _FIT_OPTIONS if getattr(args, name) is not None]:
        options = listing(f"--{name.replace('_', '-')}" for name in idle)
        raise InputError(f"{args.input[0]} is fitted already. Drop {options}, or give the table.")
    model = load(args.input[0])
    if not isinstance(model, DurationModel):
        raise InputError(f"{args.input[0]} is a model of one duration. Use `geoextremes map`.")
    return model, None


def _fit(table: Any, args: argparse.Namespace) -> "DurationModel":
    from geoextremes.fitting.durations.fit import fit_durations

    given = {name: getattr(args, name) for name in _FIT_OPTIONS if getattr(args, name) is not None}
    process = given.pop("process", "brown-resnick" if args.basins else "none")
    if given.get("shape") not in (None, "duration", "1"):
        try:
            given["shape"] = float(given["shape"])
        except ValueError:
            raise InputError(f"--shape must be duration, 1 or a value; got {args.shape}.") from None
    formulas = {"loc": args.loc or "1", "scale": args.scale or "1", "shape": "1"}
    model = fit_durations(
        table,
        None if process == "none" else process,
        crs=fitting.projection(args),
        grid=fitting.covariate_grid(table, argparse.Namespace(**vars(args) | formulas)),
        threads=args.threads,
        **given,
    )
    print(f"Fitted {model}", file=sys.stderr)
    return model


def _levels(
    model: "DurationModel", where: Any, args: argparse.Namespace, options: dict[str, Any]
) -> "xr.DataArray":
    """With --confidence, the dimension `bound` holds the estimate and the interval's ends."""
    asked = (where, args.return_period or _PERIODS, args.duration, args.intensity)
    options = options | {"seed": args.seed, "chunks": args.chunks, "progress": sys.stderr.isatty()}
    levels = model.return_level(*asked, **options)
    if args.confidence is None:
        return levels
    import xarray as xr

    ends = model.return_level(*asked, confidence=args.confidence, **options)
    parts = [levels, *(ends.isel(quantile=end, drop=True) for end in (0, 1))]
    together = xr.concat(parts, "bound", coords="minimal", compat="override", join="exact")
    together = together.assign_coords(bound=["estimate", "lower", "upper"])
    together.attrs = ends.attrs | {"confidence": args.confidence}
    together.encoding = levels.encoding
    return together.transpose("duration", "period", "bound", ...)


def _write_storm(
    model: "DurationModel", where: Any, args: argparse.Namespace, options: dict[str, Any]
) -> None:
    from geoextremes.io.hyetographs import write_hyetograph
    from geoextremes.model.durations.levels import to_seconds

    longest = args.duration and args.duration[to_seconds("--duration", args.duration).argmax()]
    asked = (where, args.return_period[0], longest, args.step)
    peak = 0.5 if args.peak is None else args.peak
    write_hyetograph(
        model.hyetograph(*asked, peak=peak, seed=args.seed, **options), args.hyetograph
    )
    print(f"Wrote {args.hyetograph}")


def _draw(
    model: "DurationModel",
    where: Any,
    table: Any,
    args: argparse.Namespace,
    options: dict[str, Any],
) -> None:
    from geoextremes.plot._durations import idf
    from geoextremes.plot._panels import save

    periods = (args.return_period or [2, 10, 100])[:_MOST_CURVES]
    # A catchment's bands take long, so they are drawn only when asked for.
    confidence = args.confidence or (None if args.basins else 0.9)
    options = options | {"intensity": args.intensity, "confidence": confidence}
    save(idf(model, where, table, periods, **options), args.plot)
    print(f"Wrote {args.plot}")
