"""`geoextremes report`."""

import argparse
import sys
from pathlib import Path

from geoextremes.cli import arguments, fitting, output, reading

HELP = "fit a model and write its diagnostics as one HTML page"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", nargs="+", help="a table of maxima")
    add("--out", metavar="FILE", required=True, help="the page to write, as .html")
    add("--year", type=int, help="the event whose storms are shown; by default the most extreme")
    add("--title", help="the page's heading; by default the input's name")
    add(
        "--cases", type=int, default=200, metavar="N", help="values to hide and predict; 0 for none"
    )
    add("--neighbours", type=int, default=12, metavar="N", help="stations to predict each from")
    add("--seed", type=int, help="reproduces the page; printed on it")
    arguments.add_threads(parser)
    fitting.add_arguments(parser)
    fitting.add_layer_arguments(parser)
    reading.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    from geoextremes._checks import check_count
    from geoextremes.plot._report import report

    output.check_path("--out", args.out, (".html", ".htm"), args)
    check_count("--cases", args.cases, 0)
    check_count("--neighbours", args.neighbours)
    table = fitting.read_table(args)
    report(
        fitting.fit(table, args),
        args.out,
        year=args.year,
        title=args.title or f"Model report: {Path(args.input[0]).name}",
        cases=args.cases,
        neighbours=args.neighbours,
        seed=args.seed,
        threads=args.threads,
        progress=sys.stderr.isatty(),
    )
    print(f"Wrote {args.out}")
