"""`geoextremes simulate`."""

import argparse

from geoextremes.cli import arguments, inputs, output

HELP = "draw an ensemble of fields, unconditionally or given an event"
_FIELDS_A_CHUNK = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-n", "--n", "--realizations", type=int, default=100, help="number of fields (default 100)"
    )
    arguments.add_event(parser)
    arguments.add_shared(parser)


def run(args: argparse.Namespace) -> None:
    output.check(args, args.n)
    options = arguments.options(args, _FIELDS_A_CHUNK)
    source = inputs.read_source(args)
    event, where = inputs.read_event(args, source), inputs.read_where(args, source)
    with output.cluster(args.scheduler):
        model = source.fitted(args)
        fields = model.simulate(where, args.n, event, **options)
        output.write(fields, args, inputs.stations_to_draw(model, event))
