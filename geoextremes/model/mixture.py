"""The law of the value at each site, averaged over one or many sets of parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from geoextremes._errors import ConvergenceWarning, warn
from geoextremes._runtime import for_spans, parallel_map, spans, stop_if_interrupted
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
_SCOUTS = 4
# A search holds this many Monte Carlo draws, or sets of parameters, times sites on each thread.
_HELD = 2**20
_MARGINS_A_TASK = 4096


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
class _AtSites:
    """Members at some sites. `parameters` is (3, members, 1, sites), so that the margins of
    them all take one pass."""

    parameters: Floats
    minima: bool
    laws: list[SiteLaws]
    conditional: bool

    @property
    def gev(self) -> GEV:
        loc, scale, shape = self.parameters
        return GEV(loc, scale, shape, self.minima)

    def first(self, count: int) -> "_AtSites":
        return replace(self, parameters=self.parameters[:, :count], laws=self.laws[:count])

    def levels(self, tail: Floats) -> Floats:
        """The values, as (members, len(tail), sites), beyond which the probability `tail` lies."""
        if not self.conditional:
            return self.gev.from_frechet(-1 / np.log1p(-tail)[:, None])
        return self.gev.from_frechet(np.array([law.quantile(1 - tail) for law in self.laws]))

    def tail(self, levels: Floats) -> Floats:
        """The mean probability of a value more extreme than `levels`, of shape (m, sites)."""
        pairs = zip(self.laws, self.gev.to_frechet(levels), strict=True)
        return sum((law.exceedance(z) for law, z in pairs), np.zeros(1)) / len(self.laws)


@dataclass(frozen=True, eq=False)
class Member:
    """One set of parameters. Without a conditional `law` the margins are unit Fréchet."""

    margins: Margins
    law: PointwiseLaw | None = None

    def laws_at(self, coordinates: Floats, threads: int, hold: bool) -> SiteLaws:
        """The law on the Fréchet scale. `hold` says that it will be asked many times."""
        if hold and isinstance(self.law, HoldsSites):
            return self.law.at(coordinates)
        return _Unheld(self.law, coordinates, threads)


@dataclass(frozen=True, eq=False)
class Mixture:
    """Members of equal weight."""

    members: Sequence[Member]

    def tail(self, sites: Sites, levels: Floats, threads: int) -> Floats:
        """The probability of a value more extreme than `levels`, of shape (m, sites)."""
        return self._at(self._parameters(sites, threads), sites.coordinates, threads).tail(levels)

    def member_levels(self, sites: Sites, tail: Floats, threads: int) -> Floats:
        """Each member's levels, as (members, len(tail), sites)."""
        return self._at(self._parameters(sites, threads), sites.coordinates, threads).levels(tail)

    def level(self, sites: Sites, tail: Floats, threads: int) -> Floats:
        """The values, as (len(tail), sites), beyond which the probability `tail` lies."""
        if len(self.members) == 1:
            return self.member_levels(sites, tail, threads)[0]
        parameters, coordinates = self._parameters(sites, threads), sites.coordinates

        def solve(span: tuple[int, int]) -> tuple[Floats, int]:
            part = slice(*span)
            members = self._at(parameters[..., part], coordinates[part], 1, hold=True)
            return _solve(members, tail, last_step)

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

    def _parameters(self, sites: Sites, threads: int) -> Floats:
        parameters = np.empty((3, len(self.members), 1, len(sites)))

        def fill(start: int, stop: int) -> None:
            part = sites[start:stop]
            for k, member in enumerate(self.members):
                gev = part.gev(member.margins)
                parameters[:, k, 0, start:stop] = gev.loc, gev.scale, gev.shape

        for_spans(fill, len(sites), _MARGINS_A_TASK, threads)
        return parameters

    def _at(
        self, parameters: Floats, coordinates: Floats, threads: int, hold: bool = False
    ) -> _AtSites:
        laws = [member.laws_at(coordinates, threads, hold) for member in self.members]
        first = self.members[0]
        return _AtSites(parameters, first.margins.minima, laws, first.law is not None)


def _solve(members: _AtSites, tail: Floats, last_step: float) -> tuple[Floats, int]:
    """The mixture's levels, and how many of them are imprecise.

    Secant steps on the log-odds. Once the root is enclosed they keep it so, by the rule of Anderson
    and Björck (1973). From a miss below `last_step` one more step is taken unchecked. Each entry
    stops by itself, so tiles agree.
    """

    def miss(levels: Floats) -> Floats:
        stop_if_interrupted()
        found = members.tail(levels)
        return special.logit(np.clip(found, 1e-300, 1 - 1e-16)) - special.logit(tail)[:, None]

    result, slope = _start(members.first(_SCOUTS), tail)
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


def _start(scouts: _AtSites, tail: Floats) -> tuple[Floats, Floats]:
    """A few members' typical level, and its change with the log-odds of the tail."""
    rarer = special.expit(special.logit(tail) - 0.5)
    level, beyond = np.split(np.median(scouts.levels(np.r_[tail, rarer]), axis=0), 2)
    # Where the law has an atom, the two are equal.
    rise = np.maximum(2 * np.abs(beyond - level), 1e-6 * (1 + np.abs(level)))
    return level, rise if scouts.minima else -rise


def _next_guess(a: Floats, b: Floats, miss_a: Floats, miss_b: Floats) -> Floats:
    """The secant's root. Beyond b it lies at most four of the last steps further."""
    with np.errstate(all="ignore"):
        steps = miss_b / (miss_a - miss_b)
        enclosed = miss_a * miss_b < 0
        return b + (b - a) * np.where(enclosed | ((steps > 0) & (steps < 4)), steps, 4)
