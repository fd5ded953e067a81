"""`geoextremes fit`."""

import argparse

from geoextremes.cli import arguments, fitting, output, reading

HELP = "fit a model to a table of maxima, print its summary and save it"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", nargs="+", help="a table of maxima")
    parser.add_argument("--out", metavar="FILE", help="save the model as .json")
    parser.add_argument(
        "--intervals",
        choices=("sandwich", "profile", "bootstrap"),
        help="also print 95%% confidence intervals by this method",
    )
    parser.add_argument("--seed", type=int, help="reproduces --auto and the bootstrap")
    arguments.add_threads(parser)
    fitting.add_arguments(parser)
    fitting.add_layer_arguments(parser)
    reading.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    if args.out is not None:
        output.check_path("--out", args.out, (".json",), args)
    fit = fitting.fit(fitting.read_table(args), args)
    if args.out is not None:
        fit.model.save(args.out)
    print(fit.summary(), flush=True)
    if args.intervals:
        table = fit.confint(method=args.intervals, seed=args.seed, threads=args.threads)
        print(f"\n95% {args.intervals} intervals\n{table.to_string(float_format='{:.5g}'.format)}")
    if args.out is not None:
        print(f"Wrote {args.out}")
