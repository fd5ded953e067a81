"""`geoextremes simulate`."""

import argparse

from geoextremes.cli import common, output

HELP = "draw an ensemble of fields, unconditionally or given an event"
_FIELDS_A_CHUNK = 64


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-n", "--n", "--realizations", type=int, default=100, help="number of fields (default 100)"
    )
    common.add_event_arguments(parser)
    common.add_grid_arguments(parser)
    output.add_arguments(parser)
    common.add_run_arguments(parser)
    common.add_source_arguments(parser)


def run(args: argparse.Namespace) -> None:
    output.check(args, args.n)
    options = common.options(args, _FIELDS_A_CHUNK)
    source = common.read_source(args)
    event, where = common.read_event(args, source), common.read_where(args, source)
    with output.cluster(args.scheduler):
        model = source.fitted(args)
        fields = model.simulate(where, args.n, event, **options)
        output.write(fields, args, common.stations_to_draw(model, event))
