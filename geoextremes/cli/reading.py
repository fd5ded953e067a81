"""The options of every command that reads station files."""

import argparse
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from geoextremes.cli.pairs import pairs

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = ("value", "station", "time", "lon", "lat", "x", "y", "altitude")
# Each of these goes to read_stations under its own name.
_OPTIONS: dict[str, dict[str, Any]] = {
    "crs": {"help": "CRS of x and y columns, such as EPSG:21781"},
    "units": {"help": "unit that the file's values are in, such as mm, in or '0.1 mm'"},
    "to_units": {"metavar": "UNITS", "help": "convert to this unit (inches become mm by default)"},
    "locations": {"metavar": "FILE", "help": "stations' coordinates: a table, or GIS points"},
    "columns": {"metavar": "A,B,...", "help": "names for all columns of a file with no header"},
    "layout": {"choices": ("long", "wide"), "help": "wide has a column for each station or year"},
    "sheet": {"help": "name of a workbook's sheet, or its position from 0"},
    "separator": {"metavar": "CHARACTER", "help": "between fields; also 'tab' or 'space'"},
    "decimal": {"metavar": "MARK", "help": "'.' or ','"},
    "encoding": {"help": "such as cp1250"},
    "header_row": {"type": int, "metavar": "N", "help": "line of the column names; 0 for none"},
    "date_format": {"metavar": "FORMAT", "help": "dmy, mdy, excel, or a pattern like %%d/%%m/%%y"},
    "missing": {
        "action": "append",
        "default": [],
        "metavar": "CODE",
        "help": "a code for no value; may be repeated",
    },
    "duplicates": {
        "choices": ("error", "first", "last", "max", "min", "mean", "sum"),
        "default": "error",
        "help": "what to keep when rows disagree",
    },
    "merge_colocated": {"action": "store_true", "help": "join stations that stand at one place"},
    "keep_flagged": {
        "action": "store_true",
        "help": "keep values that failed quality control, and totals of several days",
    },
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the reader's options."""
    group = parser.add_argument_group("reading station files (each overrides what is detected)")
    group.add_argument("--explain", action="store_true", help="say how the files were understood")
    for name, settings in _OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)
    group.add_argument(
        "--where", help="keep only these rows; may be repeated", **pairs("COLUMN=VALUE", blank=True)
    )
    for role in _COLUMNS:
        group.add_argument(f"--{role}", metavar="COLUMN", help=f"the column that holds {role}")
    group.add_argument("--year-column", metavar="COLUMN", help="the column that holds the year")


def is_model(name: str) -> bool:
    """Whether an input is taken for a saved model."""
    if not name.lower().endswith(".json"):
        return False
    from geoextremes.io.vectors import is_vector

    return not is_vector(name)


def read(paths: str | Sequence[str], args: argparse.Namespace) -> "pd.DataFrame":
    """The station table in some files."""
    from geoextremes.io.stations.read import read_stations

    where: dict[str, list[str]] = {}
    for column, value in args.where:
        where.setdefault(column, []).append(value)
    options = {name: getattr(args, name) for name in (*_OPTIONS, *_COLUMNS)}
    return _explained(read_stations(paths, year=args.year_column, where=where, **options), args)


def read_given(path: str, args: argparse.Namespace) -> "pd.DataFrame":
    """The values of an event. Beside a saved model, the reader's options all describe this file."""
    from geoextremes.io.stations.read import read_stations

    if all(map(is_model, args.input)):
        return read(path, args)
    shared = {name: getattr(args, name) for name in ("crs", "locations", "merge_colocated")}
    event = read_stations(path, **shared)
    if "units" not in event.attrs and args.units:
        event = read_stations(path, units=args.units, to_units=args.to_units, **shared)
    return _explained(event, args)


def read_points(path: str, args: argparse.Namespace) -> "pd.DataFrame":
    """Places without values."""
    from geoextremes.io.stations import read as stations

    return _explained(stations.read_points(path, args.crs), args)


def _explained(table: "pd.DataFrame", args: argparse.Namespace) -> "pd.DataFrame":
    if args.explain:
        print(table.attrs["reading"], file=sys.stderr)
    return table
