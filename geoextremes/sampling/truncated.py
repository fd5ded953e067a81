"""Exact draws of a normal or Student vector below bounds, by minimax tilting.

After Botev (2017) and Botev and L'Ecuyer (2015). Plain rejection would take 1/P tries, and P can
be 1e-200.
"""

import math

import numpy as np
from scipy import optimize, special

from geoextremes._errors import InputError
from geoextremes._ext.qmc import OrderedFactor
from geoextremes._runtime import stop_if_interrupted
from geoextremes._types import Floats

# The average number of proposals for one draw beyond which the sampler gives up.
MOST_TRIES = 100_000
FIRST_BATCH = 64
FAILURE = (
    "No storm that stays below the other stations could be drawn: their values are all but "
    "impossible under this process. Check them, add a nugget, or lower smooth."
)


def draw_below(
    covariance: Floats, upper: Floats, dof: float, n: int, rng: np.random.Generator
) -> Floats:
    """n draws of X given X ≤ upper. X is centred: normal if `dof` is 0, else `dof` must pass 1.

    The batches of proposals do not depend on n, so a larger n begins with the same draws.
    """
    proposal = _Proposal(OrderedFactor(covariance, upper), dof)
    kept: list[Floats] = []
    found = tried = 0
    while found < n:
        stop_if_interrupted()
        if tried > MOST_TRIES * (found + 10):
            raise InputError(FAILURE)
        size = min(max(tried, FIRST_BATCH), 2**15)
        kept.append(proposal.accepted(size, rng))
        found += len(kept[-1])
        tried += size
    return np.concatenate(kept)[:n]


def _hazard(t: float) -> float:
    return math.sqrt(2 / math.pi) / special.erfcx(-t / math.sqrt(2))


def _below(bound: Floats | float, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Standard normals below the bound, and the log chance of that."""
    log_chance = special.log_ndtr(bound)
    return special.ndtri_exp(log_chance - rng.standard_exponential(size)), log_chance


class _Proposal:
    """Sequential tilted normals. Student's chi radius is a positive normal around `centre`."""

    def __init__(self, problem: OrderedFactor, dof: float) -> None:
        self.problem, self.dof = problem, dof
        self.centre = self._best_centre() if dof else 0.0
        chi = self.centre + _hazard(self.centre)
        self.tilt, room, depth = self._saddle(chi)
        # The log weight is concave and largest at the saddle point, where x = tilt − depth.
        terms = special.log_ndtr(room) + self.tilt * (depth - self.tilt / 2)
        self.ceiling = terms.sum() + (self._radial_weight(np.array(chi)) if dof else 0)

    def _saddle(self, chi: float) -> tuple[Floats, Floats, Floats]:
        saddle = self.problem.saddle(chi / math.sqrt(self.dof) if self.dof else 1.0)
        if saddle is None:
            raise InputError(FAILURE)
        return saddle

    def _radial_weight(self, chi: Floats) -> Floats:
        return (self.dof - 1) * np.log(chi) - chi * self.centre

    def _best_centre(self) -> float:
        def slope(centre: float) -> float:
            # Far out, centre + hazard cancels; its expansion does not.
            chi = centre + _hazard(centre) if centre > -1e4 else -1 / centre
            pull = float(self._saddle(chi)[2] @ self.problem.bound) / math.sqrt(self.dof)
            return (self.dof - 1) / chi - centre + pull

        low = high = math.sqrt(self.dof)
        for width in 2.0 ** np.arange(20):
            if slope(high) > 0:
                low, high = high, high + width
            elif slope(low) <= 0:
                low, high = low - width, low
            else:
                return optimize.brentq(slope, low, high, xtol=1e-8)
        raise InputError(FAILURE)

    def accepted(self, size: int, rng: np.random.Generator) -> Floats:
        problem = self.problem
        radius: Floats = np.ones(size)
        log_weight: Floats = np.zeros(size)
        if self.dof:
            chi = np.maximum(self.centre - _below(self.centre, size, rng)[0], 1e-300)
            radius, log_weight = chi / math.sqrt(self.dof), self._radial_weight(chi)
        white = np.empty((len(self.tilt), size))
        for i, tilt in enumerate(self.tilt):
            room = problem.bound[i] * radius - problem.factor[i, :i] @ white[:i] - tilt
            drawn, log_chance = _below(room, size, rng)
            white[i] = drawn + tilt
            log_weight += log_chance - tilt * (drawn + tilt / 2)
        keep = rng.standard_exponential(size) > self.ceiling - log_weight
        ordered = (problem.factor @ white[:, keep]).T * problem.spread / radius[keep, None]
        return ordered[:, np.argsort(problem.order)]
