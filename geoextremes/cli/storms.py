"""`geoextremes storms`."""

import argparse

from geoextremes._errors import InputError
from geoextremes.cli import arguments, inputs, output

HELP = "draw an event set: the footprints of single storms, each with its year and frequency"
_STORMS_A_CHUNK = 256


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the storms").add_argument
    add("--years", type=int, default=1000, help="years to simulate (default 1000)")
    add(
        "--return-period",
        type=float,
        default=10,
        metavar="YEARS",
        help="keep the storms that pass this level somewhere (default 10)",
    )
    arguments.add_shared(parser)


def run(args: argparse.Namespace) -> None:
    output.check(args)
    if args.out is not None:
        output.check_path("--out", args.out, (".nc", ".zarr"), args)
    if args.uncertainty:
        raise InputError("An event set is that of the fitted model. Drop --uncertainty.")
    options = arguments.options(args, _STORMS_A_CHUNK)
    del options["uncertainty"], options["exact"]
    source = inputs.read_source(args)
    where = inputs.read_where(args, source)
    with output.cluster(args.scheduler):
        model = source.fitted(args)
        storms = model.storms(where, args.years, args.return_period, **options)
        if not len(storms):
            raise InputError("No storm passed the level. Raise --years, or lower --return-period.")
        output.write(storms, args, inputs.stations_to_draw(model, None))
