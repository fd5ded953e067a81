"""`geoextremes maxima`: station files to one clean table of block maxima."""

import argparse
import re
import sys
from pathlib import Path
from typing import Any

from geoextremes._errors import InputError, listing
from geoextremes._files import check_not_input
from geoextremes.cli import reading

HELP = "turn daily or hourly station files into a table of annual or seasonal maxima"

# Each of these goes to block_maxima under its own name, if it is given.
BLOCK_OPTIONS: dict[str, dict[str, Any]] = {
    "start_month": {"type": int, "metavar": "M", "help": "first month of the year, 10 for October"},
    "season": {"help": "part of the year, such as JJA, Nov-Mar or 11-3"},
    "minima": {"action": "store_true", "help": "take the smallest values"},
    "duration": {"metavar": "LENGTH", "help": "sliding totals, such as 3d or 6h"},
    "daily": {"action": "store_true", "help": "first add hours up to fixed days"},
    "average": {"action": "store_true", "help": "means instead of totals"},
    "day_start": {"type": int, "metavar": "HOUR", "help": "the hour at which a day starts"},
    "stamps": {"choices": ("start", "end"), "help": "which end of its step a time marks"},
    "step": {"metavar": "LENGTH", "help": "spacing of the series, such as 1h or 7d"},
    "min_coverage": {"type": float, "metavar": "SHARE", "help": "least share of a block (0.9)"},
    "cumulative": {
        "action": argparse.BooleanOptionalAction,
        "help": "the values are running totals, or are not; by default their shape decides",
    },
}
_DURATIONS: dict[str, Any] = {
    "nargs": "+",
    "help": "sliding totals, such as 3d, or several: 1h 6h 24h",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "input", nargs="*", action="extend", help="station files, or a folder of them"
    )
    parser.add_argument("--out", metavar="FILE", help="CSV to write; by default standard output")
    group = parser.add_argument_group("blocks")
    for name, settings in BLOCK_OPTIONS.items():
        own = settings | (_DURATIONS if name == "duration" else {})
        group.add_argument(f"--{name.replace('_', '-')}", default=None, **own)
    reading.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    """Read, take maxima, and write them. A table of maxima is only tidied."""
    from geoextremes.io.tables import print_table, write_table
    from geoextremes.series.block_tables import spell_years
    from geoextremes.series.maxima import block_maxima

    _sort_durations(args)
    _check_out(args)
    options = {name: value for name in BLOCK_OPTIONS if (value := getattr(args, name)) is not None}
    args.explain = True
    table = reading.read(args.input, args)
    if "year" not in table:
        table = block_maxima(table, **options)
    elif idle := [f"--{name.replace('_', '-')}" for name in options if name != "minima"]:
        choose = " --where duration=1h selects a duration." * ("duration" in table)
        raise InputError(f"The table holds one value a year already. Drop {listing(idle)}.{choose}")
    elif args.minima:
        table.attrs["minima"] = 1
    # The warning of block_maxima names the first ten.
    for station, years in list(table.attrs.get("dropped", {}).items())[10:]:
        print(f"Also dropped: {station} ({spell_years(years)})", file=sys.stderr)
    if table.empty:
        raise InputError("No block is complete enough. Lower --min-coverage, or name a --season.")
    if args.out is None:
        print_table(table, sys.stdout)
    else:
        write_table(table, args.out)
        print(f"Wrote {len(table):,} rows to {args.out}", file=sys.stderr)


def _sort_durations(args: argparse.Namespace) -> None:
    """Files that follow --duration are inputs, and one duration is no list."""
    words = list(args.duration or [])
    count = next((n for n, word in enumerate(words) if n and _is_input(word)), len(words))
    args.input = [*(args.input or []), *words[count:]]
    if not args.input:
        raise InputError("Name the station files, or a folder of them.")
    lengths = [length for word in words[:count] for length in word.split(",") if length]
    args.duration = lengths[0] if len(lengths) == 1 else lengths or None


def _is_input(word: str) -> bool:
    return Path(word).exists() or not re.fullmatch(r"\d[\dA-Za-z, ]*", word)


def _check_out(args: argparse.Namespace) -> None:
    if args.out is None:
        return
    check_not_input(args.out, [name for name in (*args.input, args.locations) if name])
    out = Path(args.out)
    if out.suffix.lower() in (
        ".nc",
        ".xlsx",
        ".xls",
        ".tif",
        ".json",
        ".parquet",
        ".gpkg",
        ".shp",
        ".geojson",
    ):
        raise InputError(f"The table is written as CSV, so {args.out} should end in .csv.")
