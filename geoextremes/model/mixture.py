"""The law of the value at each site, averaged over one or many sets of parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from geoextremes._errors import ConvergenceWarning, warn
from geoextremes._types import Floats
from geoextremes.margins.protocol import Margins
from geoextremes.model.sites import Sites
from geoextremes.sampling.contracts import PointwiseLaw

_MOST_STEPS = 60
# In log-odds: the probability of a mixture's quantile is right to a thousandth of its tail.
_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Member:
    """One set of parameters. Without a conditional `law` the margins are unit Fréchet."""

    margins: Margins
    law: PointwiseLaw | None = None

    def level(self, sites: Sites, tail: Floats, threads: int) -> Floats:
        """The values, as (len(tail), sites), beyond which the probability `tail` lies."""
        if self.law is None:
            frechet: Floats = -1 / np.log1p(-tail)[:, None]
        else:
            frechet = self.law.quantile(sites.coordinates, 1 - tail, threads)
        return sites.gev(self.margins).from_frechet(frechet)

    def tail(self, sites: Sites, levels: Floats, threads: int) -> Floats:
        """The probability of a value more extreme than `levels`, of shape (m, sites)."""
        frechet = sites.gev(self.margins).to_frechet(levels)
        if self.law is not None:
            return self.law.exceedance(sites.coordinates, frechet, threads)
        with np.errstate(divide="ignore"):
            return -np.expm1(-1 / frechet)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Members of equal weight."""

    members: Sequence[Member]

    def tail(self, sites: Sites, levels: Floats, threads: int) -> Floats:
        """As `Member.tail`."""
        total = np.zeros(levels.shape)
        for member in self.members:
            total += member.tail(sites, levels, threads)
        return total / len(self.members)

    def member_levels(self, sites: Sites, tail: Floats, threads: int) -> Floats:
        """Each member's levels, as (members, len(tail), sites)."""
        return np.stack([member.level(sites, tail, threads) for member in self.members])

    def level(self, sites: Sites, tail: Floats, threads: int) -> Floats:
        """As `Member.level`. The mixture's level lies between those of its members."""
        levels = self.member_levels(sites, tail, threads)
        if len(self.members) == 1:
            return levels[0]
        return self._solve(sites, tail, levels.min(axis=0), levels.max(axis=0), threads)

    def _solve(self, sites: Sites, tail: Floats, a: Floats, b: Floats, threads: int) -> Floats:
        """The Illinois rule on the log-odds. Each entry stops by itself, so tiles agree."""

        def miss(levels: Floats, at: Sites) -> Floats:
            found = np.clip(self.tail(at, levels, threads), 1e-300, 1 - 1e-16)
            return special.logit(found) - special.logit(tail)[:, None]

        miss_a, miss_b = miss(a, sites), miss(b, sites)
        result = np.where(np.abs(miss_a) < np.abs(miss_b), a, b)
        unsolved = miss_a * miss_b < 0
        for _ in range(_MOST_STEPS):
            if not (active := unsolved.any(axis=0)).any():
                return result
            with np.errstate(all="ignore"):
                guess = np.where(unsolved, b - miss_b * (b - a) / (miss_b - miss_a), result)
            missed = np.zeros_like(guess)
            missed[:, active] = miss(guess[:, active], sites[active])
            crossed = missed * miss_b < 0
            a, miss_a = np.where(crossed, b, a), np.where(crossed, miss_b, miss_a / 2)
            b, miss_b, result = guess, missed, guess
            unsolved &= (np.abs(missed) > _TOLERANCE) & (np.abs(b - a) > 1e-9 * (1 + np.abs(b)))
        if unsolved.any():
            warn(
                f"{unsolved.sum()} quantiles with parameter uncertainty are imprecise. Use more "
                "parameter draws, or quantiles further from 0 and 1.",
                ConvergenceWarning,
            )
        return result
