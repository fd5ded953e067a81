"""The law of the value at each site, averaged over one or many sets of parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from geoextremes._errors import ConvergenceWarning, warn
from geoextremes._runtime import parallel_map, spans, stop_if_interrupted
from geoextremes._types import Floats
from geoextremes.margins.gev import GEV
from geoextremes.margins.protocol import Margins
from geoextremes.model.sites import Sites
from geoextremes.sampling.contracts import HoldsSites, PointwiseLaw, SiteLaws

_MOST_STEPS = 60
# In log-odds: the probability of a mixture's quantile is right to a thousandth of its tail.
_TOLERANCE = 1e-3
# The levels of this many members give a search its first bracket.
_SCOUTS = 8
# A search holds this many Monte Carlo draws, or sets of parameters, times sites on each thread.
_HELD = 2**20


@dataclass(frozen=True, eq=False)
class _Unheld:
    """A law that keeps nothing at the sites. Without a `law` it is unit Fréchet."""

    law: PointwiseLaw | None
    sites: Floats
    threads: int

    def quantile(self, q: Floats) -> Floats:
        assert self.law is not None
        return self.law.quantile(self.sites, q, self.threads)

    def exceedance(self, levels: Floats) -> Floats:
        if self.law is None:
            with np.errstate(divide="ignore"):
                return -np.expm1(-1 / levels)
        chances = np.full(levels.shape, np.nan)
        unasked = np.isnan(levels)
        wanted = ~unasked.all(axis=0)
        filled = np.where(unasked, 1, levels)[:, wanted]
        chances[:, wanted] = self.law.exceedance(self.sites[wanted], filled, self.threads)
        return np.where(unasked, np.nan, chances)


@dataclass(frozen=True, eq=False)
class _MemberAtSites:
    gev: GEV
    laws: SiteLaws
    conditional: bool

    def level(self, tail: Floats) -> Floats:
        """The values, as (len(tail), sites), beyond which the probability `tail` lies."""
        if not self.conditional:
            return self.gev.from_frechet(-1 / np.log1p(-tail)[:, None])
        return self.gev.from_frechet(self.laws.quantile(1 - tail))

    def tail(self, levels: Floats) -> Floats:
        """The probability of a value more extreme than `levels`, of shape (m, sites)."""
        return self.laws.exceedance(self.gev.to_frechet(levels))


@dataclass(frozen=True, eq=False)
class Member:
    """One set of parameters. Without a conditional `law` the margins are unit Fréchet."""

    margins: Margins
    law: PointwiseLaw | None = None

    def at(self, sites: Sites, threads: int, hold: bool = False) -> _MemberAtSites:
        """The law at these sites. `hold` says that it will be asked many times."""
        laws: SiteLaws = _Unheld(self.law, sites.coordinates, threads)
        if hold and isinstance(self.law, HoldsSites):
            laws = self.law.at(sites.coordinates)
        return _MemberAtSites(sites.gev(self.margins), laws, self.law is not None)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Members of equal weight."""

    members: Sequence[Member]

    def tail(self, sites: Sites, levels: Floats, threads: int) -> Floats:
        """The probability of a value more extreme than `levels`, of shape (m, sites)."""
        total = np.zeros(levels.shape)
        for member in self.members:
            total += member.at(sites, threads).tail(levels)
        return total / len(self.members)

    def member_levels(self, sites: Sites, tail: Floats, threads: int) -> Floats:
        """Each member's levels, as (members, len(tail), sites)."""
        return np.stack([member.at(sites, threads).level(tail) for member in self.members])

    def level(self, sites: Sites, tail: Floats, threads: int) -> Floats:
        """The values, as (len(tail), sites), beyond which the probability `tail` lies."""
        if len(self.members) == 1:
            return self.member_levels(sites, tail, threads)[0]

        def solve(span: tuple[int, int]) -> tuple[Floats, int]:
            part = sites[slice(*span)]
            return _solve([member.at(part, 1, hold=True) for member in self.members], tail)

        law = self.members[0].law
        draws = 1 if law is None else int(law.attrs.get("draws", 1))
        step = 64 * int(np.clip(_HELD // (64 * draws * len(self.members)), 1, 16))
        levels, unsolved = zip(*parallel_map(solve, spans(len(sites), step), threads), strict=True)
        if any(unsolved):
            warn(
                f"{sum(unsolved)} quantiles with parameter uncertainty are imprecise. Use more "
                "parameter draws, or quantiles further from 0 and 1.",
                ConvergenceWarning,
            )
        return np.hstack(levels)


def _solve(members: list[_MemberAtSites], tail: Floats) -> tuple[Floats, int]:
    """The mixture's levels, and how many of them are imprecise.

    False position on the log-odds, with the rule of Anderson and Björck (1973). Each entry stops by
    itself, so tiles agree.
    """

    def miss(levels: Floats) -> Floats:
        stop_if_interrupted()
        found = sum(member.tail(levels) for member in members) / len(members)
        return special.logit(np.clip(found, 1e-300, 1 - 1e-16)) - special.logit(tail)[:, None]

    a, b, miss_a, miss_b = _bracket(members, tail, miss)
    result = np.where(np.abs(miss_a) < np.abs(miss_b), a, b)
    unsolved = miss_a * miss_b < 0
    for _ in range(_MOST_STEPS):
        if not unsolved.any():
            break
        with np.errstate(all="ignore"):
            guess = np.where(unsolved, b - miss_b * (b - a) / (miss_b - miss_a), np.nan)
            missed = miss(guess)
            shrink = 1 - missed / miss_b
        crossed = missed * miss_b < 0
        a = np.where(crossed, b, a)
        miss_a = np.where(crossed, miss_b, miss_a * np.where(shrink > 0.5, shrink, 0.5))
        b, miss_b = guess, missed
        result = np.where(unsolved, guess, result)
        unsolved &= (np.abs(missed) > _TOLERANCE) & (np.abs(b - a) > 1e-9 * (1 + np.abs(b)))
    return result, int(unsolved.sum())


def _bracket(
    members: list[_MemberAtSites], tail: Floats, miss: Callable[[Floats], Floats]
) -> tuple[Floats, Floats, Floats, Floats]:
    """Levels on both sides of the mixture's, and their misses.

    It lies between the levels of all the members, and nearly always near those of a few.
    """
    levels = np.stack([member.level(tail) for member in members[:_SCOUTS]])
    a, b = levels.min(axis=0), levels.max(axis=0)
    miss_a, miss_b = miss(a), miss(b)
    beyond = miss_a * miss_b > 0
    if beyond.any() and len(members) > _SCOUTS:
        # The end that misses by more leaps over the other.
        low = beyond & (np.abs(miss_a) < np.abs(miss_b))
        high = beyond & ~low
        leap = np.select([low, high], [a - 3 * (b - a), b + 3 * (b - a)], np.nan)
        missed = miss(leap)
        a, b = np.select([low, high], [leap, b], a), np.select([low, high], [a, leap], b)
        miss_a, miss_b = (
            np.select([low, high], [missed, miss_b], miss_a),
            np.select([low, high], [miss_a, missed], miss_b),
        )
        beyond = miss_a * miss_b > 0
    if beyond.any() and len(members) > _SCOUTS:
        levels = np.stack([member.level(tail) for member in members])
        a, b = np.where(beyond, levels.min(axis=0), a), np.where(beyond, levels.max(axis=0), b)
        miss_a = np.where(beyond, miss(np.where(beyond, a, np.nan)), miss_a)
        miss_b = np.where(beyond, miss(np.where(beyond, b, np.nan)), miss_b)
    return a, b, miss_a, miss_b
