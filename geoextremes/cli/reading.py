"""The options of every command that reads station files."""

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the reader's options."""
    group = parser.add_argument_group("reading station files")
    group.add_argument("--crs", help="CRS of x and y columns, such as EPSG:21781")
    group.add_argument("--units", help="unit of the file's values, such as mm, in or '0.1 mm'")


def read(paths: str | Sequence[str], args: argparse.Namespace) -> "pd.DataFrame":
    """The station table in some files."""
    from geoextremes.geo.stations import read_stations

    return read_stations(paths, args.crs, args.units)
