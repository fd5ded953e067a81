"""What the commands that make maps and fields share: the model, the event and the grid."""

import argparse
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoextremes._errors import InputError, listing
from geoextremes.cli import fitting, reading

if TYPE_CHECKING:
    import pandas as pd

    from geoextremes.geo.grid import Grid
    from geoextremes.model.model import Model


@dataclass(frozen=True)
class Source:
    """A command's input: a saved model, or a table of maxima that is still to be fitted."""

    model: "Model | None"
    table: "pd.DataFrame | None"

    def fitted(self, args: argparse.Namespace) -> "Model":
        """Fitting takes time, so commands check all their other input first."""
        if self.model is not None:
            return self.model
        assert self.table is not None
        model = fitting.fit(self.table, args).model
        print(f"Fitted {model._description}", file=sys.stderr)
        return model


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    """The input, and the options that read and fit it."""
    parser.add_argument(
        "input", nargs="+", help="a table of maxima, which is fitted, or a saved model (.json)"
    )
    reading.add_arguments(parser)
    fitting.add_arguments(parser)


def add_event_arguments(parser: argparse.ArgumentParser) -> None:
    """The station values to condition on."""
    group = parser.add_argument_group("the event")
    group.add_argument("--year", type=int, help="condition on this year of the table or of --given")
    group.add_argument("--given", metavar="FILE", help="condition on this table of station values")


def add_grid_arguments(parser: argparse.ArgumentParser, points: bool = True) -> None:
    """Where the result is wanted."""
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
        "--layer",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=FILE",
        help="a further covariate raster; may be repeated",
    )
    group.add_argument(
        "--covariate",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a covariate with one value everywhere, such as year=2050; may be repeated",
    )
    parser.set_defaults(points=None)
    if points:
        group.add_argument("--points", metavar="FILE", help="a table of places, instead of a grid")


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """How the work is done."""
    group = parser.add_argument_group("running")
    group.add_argument("--seed", type=int, help="reproduces a result; kept in the output")
    group.add_argument("--threads", type=int, help="by default OMP_NUM_THREADS, or all cores")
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
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask cluster")


def read_source(args: argparse.Namespace) -> Source:
    """Load the model or read the table."""
    if not any(Path(name).suffix.lower() == ".json" for name in args.input):
        return Source(None, reading.read(args.input, args))
    if len(args.input) > 1:
        raise InputError("Give one saved model on its own, and an event's values with --given.")
    probe = argparse.ArgumentParser()
    fitting.add_arguments(probe)
    defaults = vars(probe.parse_args([]))
    if idle := [name for name, default in defaults.items() if getattr(args, name) != default]:
        options = listing(f"--{name.replace('_', '-')}" for name in idle)
        raise InputError(f"{args.input[0]} is fitted already. Drop {options}, or give the table.")
    from geoextremes.model.model import load

    return Source(load(args.input[0]), None)


def read_event(args: argparse.Namespace, source: Source) -> "pd.DataFrame | None":
    """The rows that --year and --given choose."""
    if args.given is None and args.year is None:
        return None
    table = source.table if args.given is None else reading.read_given(args.given, args)
    if table is None:
        raise InputError(
            "A saved model holds no station values. Name their table with --given FILE; for a "
            f"trend in time without an event, use --covariate year={args.year}."
        )
    if args.year is None:
        return table
    if "year" not in table:
        if args.given is not None and "time" not in table:
            return table.assign(year=args.year)
        raise InputError("--year needs a table by year. Make one with `geoextremes maxima`.")
    event = table[table["year"] == args.year]
    if event["value"].isna().all():
        raise InputError(
            f"No station has a value in {args.year}. The table runs from {table['year'].min()} "
            f"to {table['year'].max()}."
        )
    return event


def read_where(args: argparse.Namespace, source: Source) -> "Grid | pd.DataFrame":
    """The grid or the points that the options describe."""
    from geoextremes.geo.grid import Grid

    if args.points is not None:
        if args.dem or args.resolution or args.bounds or args.layer:
            raise InputError("--points takes the place of --dem, --resolution, --bounds, --layer.")
        return reading.read_points(args.points, args)
    if args.dem is not None:
        grid = Grid.from_raster(
            args.dem, resolution=args.resolution, bounds=args.bounds, crs=args.dem_crs
        )
    elif args.bounds or args.dem_crs:
        raise InputError("--bounds and --dem-crs describe a DEM. Name it with --dem.")
    elif source.model is None:
        grid = Grid.around(source.table, args.resolution, crs=_projection(args.crs))
    elif source.model._stations is not None:
        grid = Grid.around(source.model._stations, args.resolution, crs=source.model.crs)
    else:
        raise InputError("This model knows no stations to put a grid around. Give --dem.")
    return grid.with_layers(**dict(args.layer))


def options(args: argparse.Namespace, chunks: int) -> dict[str, Any]:
    """Keywords for a Model's methods. `chunks` is the default on a cluster."""
    try:
        covariates = {name: float(value) for name, value in args.covariate}
    except ValueError as error:
        raise InputError(f"--covariate needs NAME=NUMBER ({error}).") from None
    return {
        "seed": args.seed,
        "covariates": covariates,
        "uncertainty": args.uncertainty,
        "threads": args.threads,
        "chunks": chunks if args.chunks is None and args.scheduler else args.chunks,
        "progress": sys.stderr.isatty(),
    }


def stations_to_draw(model: "Model", event: "pd.DataFrame | None") -> "pd.DataFrame | None":
    """The event's stations with their values, or else those of the fit."""
    from geoextremes.geo.crs import locate
    from geoextremes.model.event import with_places

    if event is None:
        return model._stations
    return locate(with_places(event.dropna(subset="value"), model._stations), model.crs)


def _projection(crs: str | None) -> str | None:
    from geoextremes.geo.crs import parse_crs

    return crs if crs is not None and parse_crs(crs).is_projected else None


def _assignment(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name.strip() and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), value
