"""The law of the value at each site, averaged over one or many sets of parameters."""

from collections.abc import Sequence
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

# Secants crawl towards an atom, so later steps bisect.
_MOST_STEPS, _SECANT_STEPS = 80, 8
# In log-odds: the probability of a mixture's quantile is right to a thousandth of its tail.
_TOLERANCE = 1e-3
# A smooth law's search ends with an unchecked step from a miss below this, which leaves less.
_LAST_STEP = 0.05
# The levels of this many members give a search its start.
_SCOUTS = 7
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
        if wanted.any():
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
            return _solve(
                [member.at(part, 1, hold=True) for member in self.members], tail, last_step
            )

        law = self.members[0].law
        last_step = _LAST_STEP if isinstance(law, HoldsSites) else _TOLERANCE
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


def _solve(members: list[_MemberAtSites], tail: Floats, last_step: float) -> tuple[Floats, int]:
    """The mixture's levels, and how many of them are imprecise.

    Secant steps on the log-odds. Once the root is enclosed they keep it so, by the rule of Anderson
    and Björck (1973). From a miss below `last_step` one more step is taken unchecked. Each entry
    stops by itself, so tiles agree.
    """

    def miss(levels: Floats) -> Floats:
        stop_if_interrupted()
        found = sum(member.tail(levels) for member in members) / len(members)
        return special.logit(np.clip(found, 1e-300, 1 - 1e-16)) - special.logit(tail)[:, None]

    result, slope = _start(members[:_SCOUTS], tail)
    b, miss_b = result, miss(result)
    a, miss_a = b, miss_b
    guess = b - slope * np.clip(miss_b, -2, 2)
    unsolved = np.abs(miss_b) > _TOLERANCE
    for step in range(_MOST_STEPS):
        if not unsolved.any():
            break
        missed = miss(np.where(unsolved, guess, np.nan))
        with np.errstate(all="ignore"):
            secant = guess - missed * (guess - b) / (missed - miss_b)
            shrink = 1 - missed / miss_b
        near = (np.abs(missed) < last_step) & (np.abs(missed) < np.abs(miss_b) / 3)
        result = np.where(unsolved, np.where(near, secant, guess), result)
        kept = (miss_a * miss_b < 0) & (missed * miss_b > 0)
        a = np.where(kept, a, b)
        miss_a = np.where(kept, miss_a * np.where(shrink > 0.5, shrink, 0.5), miss_b)
        b, miss_b = guess, missed
        closed = (miss_a * miss_b < 0) & (np.abs(b - a) < 1e-9 * (1 + np.abs(b)))
        unsolved &= ~near & ~closed & (np.abs(missed) > _TOLERANCE)
        guess = np.asarray(_next_guess(a, b, miss_a, miss_b), dtype=np.float64)
        if step >= _SECANT_STEPS:
            guess = np.where(miss_a * miss_b < 0, (a + b) / 2, guess)
    return result, int(unsolved.sum())


def _start(scouts: list[_MemberAtSites], tail: Floats) -> tuple[Floats, Floats]:
    """A few members' typical level, and its change with the log-odds of the tail."""
    rarer = special.expit(special.logit(tail) - 0.5)
    levels = np.stack([member.level(np.r_[tail, rarer]) for member in scouts])
    level, beyond = np.split(np.median(levels, axis=0), 2)
    # Where the law has an atom, the two are equal.
    rise = np.maximum(2 * np.abs(beyond - level), 1e-6 * (1 + np.abs(level)))
    return level, rise if scouts[0].gev.minima else -rise


def _next_guess(a: Floats, b: Floats, miss_a: Floats, miss_b: Floats) -> Floats:
    """The secant's root. Beyond b it lies at most four of the last steps further."""
    with np.errstate(all="ignore"):
        steps = miss_b / (miss_a - miss_b)
        enclosed = miss_a * miss_b < 0
        return b + (b - a) * np.where(enclosed | ((steps > 0) & (steps < 4)), steps, 4)
