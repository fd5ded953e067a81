"""`geoextremes map`."""

import argparse
from typing import TYPE_CHECKING, Any

from geoextremes._errors import InputError
from geoextremes.cli import arguments, inputs, output

if TYPE_CHECKING:
    import xarray as xr

    from geoextremes.model.conditions import Given
    from geoextremes.model.model import Model
    from geoextremes.model.places import Where

HELP = "map quantiles, exceedance probabilities or return levels"
_TILE = 512
_RARITY = "return period of the conditional median"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what to map (by default the quantiles 0.025, 0.5, 0.975)")
    kind = group.add_mutually_exclusive_group()
    numbers: dict[str, Any] = {"type": float, "nargs": "+"}
    kind.add_argument("--quantile", "--quantiles", metavar="Q", help="probabilities", **numbers)
    kind.add_argument(
        "--exceedance", metavar="LEVEL", help="probability of passing each level", **numbers
    )
    kind.add_argument("--return-period", metavar="YEARS", help="return levels", **numbers)
    kind.add_argument(
        "--anomaly", action="store_true", help="conditional less unconditional median"
    )
    kind.add_argument(
        "--rarity", action="store_true", help="return period of the event's conditional median"
    )
    kind.add_argument(
        "--interval-ratio",
        action="store_true",
        help="width of the 95%% interval with over without parameter uncertainty",
    )
    group.add_argument(
        "--confidence", type=float, metavar="P", help="map the return levels' confidence interval"
    )
    group.add_argument("--draws", type=int, metavar="N", help="Monte Carlo effort, given an event")
    arguments.add_event(parser)
    arguments.add_shared(parser)


def run(args: argparse.Namespace) -> None:
    _check(args)
    output.check(args)
    options = arguments.options(args, _TILE)
    source = inputs.read_source(args)
    event, where = inputs.read_event(args, source), inputs.read_where(args, source)
    with output.cluster(args.scheduler):
        model = source.fitted(args)
        result = _maps(model, where, event, args, options)
        output.write(result, args, inputs.stations_to_draw(model, event))


def _check(args: argparse.Namespace) -> None:
    if args.return_period and (args.year is not None or args.given):
        raise InputError(
            "A return level depends on no event: drop --year and --given. For a trend in time, "
            "use --covariate year=YEAR."
        )
    if args.confidence is not None and not args.return_period:
        raise InputError("--confidence applies to return levels. Add --return-period.")
    if args.rarity and args.year is None and not args.given:
        raise InputError("--rarity is that of an event. Name one with --year or --given.")
    if args.anomaly and args.uncertainty:
        raise InputError("--anomaly compares two medians of the fitted model. Drop --uncertainty.")


def _maps(
    model: "Model",
    where: "Where",
    event: "Given",
    args: argparse.Namespace,
    options: dict[str, Any],
) -> "xr.DataArray":
    if args.return_period:
        del options["threads"], options["exact"]
        return model.return_level(where, args.return_period, confidence=args.confidence, **options)
    options["draws"] = args.draws
    if args.anomaly:
        del options["uncertainty"]
        return model.anomaly(where, event, **options)
    if args.rarity:
        median = model.quantile(where, 0.5, event, **options).drop_vars("quantile")
        rarity = model.return_period(where, median)
        return rarity.assign_attrs(median.attrs | {"long_name": _RARITY, "units": "year"})
    if args.interval_ratio:
        return model.interval_ratio(where, event, **options)
    if args.exceedance:
        return model.exceedance(where, args.exceedance, event, **options)
    return model.quantile(where, args.quantile or [0.025, 0.5, 0.975], event, **options)
