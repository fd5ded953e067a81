"""The sets of parameters that a result averages over."""

from dataclasses import dataclass, replace

import numpy as np

from geoextremes._checks import check_count
from geoextremes._errors import InputError, warn
from geoextremes._runtime import stream
from geoextremes.margins.protocol import KrigedMargins, Margins
from geoextremes.margins.spatial import drawn_together
from geoextremes.model.components import Components
from geoextremes.model.event import Event
from geoextremes.processes.protocol import Process

MOST_PARAMETER_DRAWS = 10_000


@dataclass(frozen=True, eq=False)
class ParameterSet:
    """One set of parameters, and the seed of all that is drawn under it."""

    process: Process | None
    margins: Margins
    seed: int


@dataclass(frozen=True, eq=False)
class ParameterDraws:
    """The model's own parameters, or, if `uncertain`, draws from their sampling law.

    `averaged` says that the margins are kriged and no number of draws was asked for. Values are
    then averaged over the kriging variance, even without `uncertain`, and maps may use a formula.
    """

    sets: list[ParameterSet]
    uncertain: bool = False
    averaged: bool = False

    def __len__(self) -> int:
        return len(self.sets)


def estimates(model: Components, seed: int) -> ParameterDraws:
    """The model's own parameters, taken as known."""
    return ParameterDraws([ParameterSet(model.process, model.margins, seed)])


def resolve_draws(
    uncertainty: bool | int, default: int, model: Components, event: Event | None, seed: int
) -> ParameterDraws:
    """The `uncertainty` argument of a Model: no draws, `default` many, or a given number."""
    averaged = False
    if isinstance(uncertainty, bool | np.bool_):
        averaged = isinstance(model.margins, KrigedMargins)
        if not uncertainty:
            return replace(estimates(model, seed), averaged=averaged)
        uncertainty = default
    count = check_count("uncertainty", uncertainty)
    if count > MOST_PARAMETER_DRAWS:
        raise InputError(f"uncertainty may be at most {MOST_PARAMETER_DRAWS:,}; got {count:,}.")
    return ParameterDraws(_drawn(count, model, event, seed), True, averaged)


def _drawn(count: int, model: Components, event: Event | None, seed: int) -> list[ParameterSet]:
    """Parameters under which the event is impossible are drawn again."""
    if model.parameter_law is None:
        raise InputError(
            "This model holds no parameter uncertainty: it was built by hand, or fitted "
            "without standard errors. Use a model from fit, or leave uncertainty out."
        )
    rng = stream(seed, "parameters")
    kept: list[tuple[Process | None, Margins]] = []
    tried = 0
    while len(kept) < count and tried < 20 * count:
        drawn = model.parameter_law.draw(model.process, model.margins, count - len(kept), rng)
        tried += len(drawn)
        processes, margins = zip(*drawn, strict=True)
        pairs = zip(processes, drawn_together(margins), strict=True)
        kept += [pair for pair in pairs if _possible(event, pair[1])]
    if len(kept) < count:
        raise InputError(
            "The event lies outside the GEV's support under nearly all drawn parameters. "
            "Check its most extreme values, or leave uncertainty out."
        )
    if tried > 1.25 * count:
        warn(
            f"The event lies outside the GEV's support under {1 - count / tried:.0%} of the "
            "drawn parameters, which were drawn again."
        )
    seeds = rng.integers(2**63, size=count).tolist()
    return [ParameterSet(*pair, own) for pair, own in zip(kept, seeds, strict=True)]


def _possible(event: Event | None, margins: Margins) -> bool:
    if event is None:
        return True
    _, frechet = event.under(margins)
    return bool(np.all((frechet > 0) & np.isfinite(frechet)))
