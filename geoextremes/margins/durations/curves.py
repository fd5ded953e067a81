"""GEV laws of depth along duration, in which depth rises and intensity does not.

With y the Gumbel variate, a depth is its value at a low anchor y₀ plus the integral from y₀ of
scale × exp(shape × y). If the logarithms of both parts rise with log duration at a rate from 0 to
1, so does that of their sum. That of the integrand is linear in y, so it is enough to hold its
rate at the two ends of PERIODS. Linear interpolation between knots keeps all these rates.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from geoextremes._types import Floats
from geoextremes.margins.gev import GEV

# The return periods between which the order holds; with one shape it has no upper end.
PERIODS = (1.01, 10_000.0)
_LOWEST, _HIGHEST = -np.log(-np.log1p(-1 / np.array(PERIODS)))
# In a very dry climate the anchor moves up, to stay at this share of the location.
_LEAST_ANCHOR = 0.05
# Inside 0 and 1, so that rounding cannot turn the order.
_LEAST_RATE, _MOST_RATE = 1e-3, 1 - 1e-6
_WIDEST_STEP = np.log(2.01)


def knots_for(seconds: Floats) -> Floats:
    """The logarithms of rising durations, with more between any that are far apart."""
    given = np.log(seconds)
    counts = np.ceil(np.diff(given) / _WIDEST_STEP).astype(int)
    steps = zip(given[:-1], given[1:], counts, strict=True)
    return np.concatenate(
        [*(np.linspace(a, b, n, endpoint=False) for a, b, n in steps), given[-1:]]
    )


def polynomials(knots: Floats, count: int) -> Floats:
    """Legendre's, as (knots, count), each with a mean square of 1 from the first to the last."""
    position = 2 * (knots - knots[0]) / (knots[-1] - knots[0]) - 1
    return legendre.legvander(position, count - 1) * np.sqrt(2 * np.arange(count) + 1)


@dataclass(frozen=True, eq=False)
class Curves:
    """Laws at the `knots` (log seconds), as (knots, ...). `anchor` is y₀, and has no such axis."""

    knots: Floats
    anchor: Floats
    log_low: Floats
    log_scale: Floats
    shape: Floats

    @classmethod
    def ordered(cls, knots: Floats, log_loc: Floats, log_scale: Floats, shape: Floats) -> "Curves":
        """The given laws where they are in order; elsewhere with the offending rates cut."""
        steps = np.diff(knots).reshape(-1, *[1] * (log_loc.ndim - 1))
        least, most = _LEAST_RATE * steps, _MOST_RATE * steps
        log_scale = _with_rises(log_scale, least, most)
        room_below = np.diff(log_scale, axis=0)
        room_above = steps - room_below
        shape = _with_rises(
            np.broadcast_to(shape, log_scale.shape),
            np.maximum(-room_below / _HIGHEST, room_above / _LOWEST),
            np.minimum(room_above / _HIGHEST, -room_below / _LOWEST),
        )
        laws = GEV(np.exp(log_loc), np.exp(log_scale), shape)
        anchor = np.maximum(laws.to_gumbel(_LEAST_ANCHOR * laws.loc).max(axis=0), _LOWEST)
        log_low = _with_rises(np.log(laws.from_gumbel(anchor)), least, most)
        return cls(knots, anchor, log_low, log_scale, shape)

    def at(self, seconds: float) -> GEV:
        """The law at one duration. Past an end the last rates go on, and the shape stays."""
        knots, wanted = self.knots, np.log(seconds)
        left = int(np.clip(np.searchsorted(knots, wanted) - 1, 0, len(knots) - 2))
        share = (wanted - knots[left]) / (knots[left + 1] - knots[left])

        def between(curve: Floats, share: float) -> Floats:
            return curve[left] + share * (curve[left + 1] - curve[left])

        scale = np.exp(between(self.log_scale, share))
        shape = between(self.shape, np.clip(share, 0, 1))
        below_loc = GEV(np.zeros(()), scale, shape).from_gumbel(self.anchor)
        return GEV(np.exp(between(self.log_low, share)) - below_loc, scale, shape)


def _with_rises(curve: Floats, least: Floats, most: Floats) -> Floats:
    """The curve with each rise from knot to knot held within bounds, and its mean unchanged."""
    rises = np.diff(curve, axis=0)
    cuts = np.clip(rises, least, most) - rises
    if not cuts.any():
        return curve
    change = np.zeros(curve.shape)
    for knot, cut in enumerate(cuts):
        change[knot + 1] = change[knot] + cut
    # Row by row, so that a site's sum does not depend on how many sites there are.
    return curve + (change - sum(change) / len(change))
