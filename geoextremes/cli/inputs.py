"""The model, the event and the grid that a command's options describe."""

import argparse
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING

from geoextremes._errors import InputError, listing
from geoextremes.cli import fitting, output, reading

if TYPE_CHECKING:
    import pandas as pd
    from pyproj import CRS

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
        from geoextremes.model.model import components_of

        model = fitting.fit(self.table, args).model
        print(f"Fitted {components_of(model).description}", file=sys.stderr)
        return model


def read_source(args: argparse.Namespace) -> Source:
    """Load the model or read the table."""
    if not any(map(reading.is_model, args.input)):
        return Source(None, reading.read(args.input, args))
    if len(args.input) > 1:
        raise InputError("Give one saved model on its own, and an event's values with --given.")
    probe = argparse.ArgumentParser()
    fitting.add_arguments(probe)
    defaults = vars(probe.parse_args([]))
    if idle := [name for name, default in defaults.items() if getattr(args, name) != default]:
        options = listing(f"--{name.replace('_', '-')}" for name in idle)
        raise InputError(f"{args.input[0]} is fitted already. Drop {options}, or give the table.")
    from geoextremes.model.loading import load
    from geoextremes.model.model import Model

    model = load(args.input[0])
    if not isinstance(model, Model):
        raise InputError(
            f"{args.input[0]} is a model of all durations. Use `geoextremes idf`, or in Python "
            "its at(duration)."
        )
    return Source(model, None)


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
        points = reading.read_points(args.points, args)
        return points if args.clip is None else _points_inside(points, args, source)
    if args.dem is not None:
        grid = Grid.from_raster(
            args.dem, resolution=args.resolution, bounds=args.bounds, crs=args.dem_crs
        )
    elif args.bounds or args.dem_crs:
        raise InputError("--bounds and --dem-crs describe a DEM. Name it with --dem.")
    else:
        grid = _default_grid(args, source)
    if args.clip is not None:
        # This also finds a bad outline before any work is done.
        clipped = grid.clip(args.clip, crs=args.crs)
        grid = grid if output.clips_last(args) else clipped
    return grid.with_layers(**dict(args.layer))


def _default_grid(args: argparse.Namespace, source: Source) -> "Grid":
    """A grid around the outline of --clip, or else around the stations."""
    import pandas as pd

    from geoextremes.geo.crs import WGS84, locate
    from geoextremes.geo.grid import Grid
    from geoextremes.geo.outlines import read_outline, vertices_in_degrees
    from geoextremes.model.model import components_of

    crs: CRS | str | None
    if source.model is None:
        places, crs = source.table, fitting.projection(args)
    else:
        places, crs = components_of(source.model).stations, source.model.crs
    if args.clip is not None:
        vertices = vertices_in_degrees(*read_outline(args.clip, args.crs, WGS84))
        if places is not None and output.clips_last(args):
            stations = locate(places, _metric_crs(args, source))[["lon", "lat"]]
            vertices = pd.concat([vertices, stations], ignore_index=True)
        places = vertices
    if places is None:
        raise InputError("This model knows no stations to put a grid around. Give --dem or --clip.")
    return Grid.around(places, args.resolution, crs=crs)


def _metric_crs(args: argparse.Namespace, source: Source) -> "CRS":
    from geoextremes.geo.crs import metric_crs

    if source.model is not None:
        return source.model.crs
    return metric_crs(source.table, fitting.projection(args))


def _points_inside(
    points: "pd.DataFrame", args: argparse.Namespace, source: Source
) -> "pd.DataFrame":
    from geoextremes.geo.crs import WGS84, locate
    from geoextremes.geo.outlines import places_inside, read_outline

    located = locate(points, _metric_crs(args, source))
    inside = places_inside(located, *read_outline(args.clip, args.crs, WGS84))
    if not inside.any():
        raise InputError(f"No point of {args.points} lies inside {args.clip}. Check their CRS.")
    return points[inside]


def stations_to_draw(model: "Model", event: "pd.DataFrame | None") -> "pd.DataFrame | None":
    """The event's stations with their values, or else those of the fit."""
    from geoextremes.geo.crs import locate
    from geoextremes.model.event import with_places
    from geoextremes.model.model import components_of

    stations = components_of(model).stations
    if event is None:
        return stations
    return locate(with_places(event.dropna(subset="value"), stations), model.crs)
