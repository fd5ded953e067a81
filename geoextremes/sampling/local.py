"""The pointwise law given a large network: each region is conditioned on the stations around it.

Cost is linear in the stations. Where regions overlap, their log quantiles, or their probabilities,
are averaged with weights that are continuous, so a map has no seams.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from geoextremes._errors import SiteError
from geoextremes._runtime import parallel_map, split_threads, stream
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.sampling.contracts import SiteLaws
from geoextremes.sampling.mcmc import warn_of_partitions
from geoextremes.sampling.pointwise import PointwiseFormula, solve_together
from geoextremes.sampling.regions import NEAR, Regions

# Up to here one chain for all the stations costs no more than one for each region.
MOST_CONDITIONED_WHOLE = 128
REGION_DRAWS = 256
# Regions past this are forgotten, oldest first, and made again when they are next needed.
MOST_BYTES_KEPT = 2**30
CHECKED_QUANTILES = np.array([0.1, 0.5, 0.9])


class RegionalFormulas:
    """For each region that is asked for, a formula under every set of parameters.

    `members` are the formulas for all the stations, which are never solved. A region's draws
    depend only on their seeds and on its number.
    """

    def __init__(self, members: Sequence[PointwiseFormula]) -> None:
        self.members = members
        self.regions = Regions(members[0].stations.sites)
        self.kept: dict[int, list[PointwiseFormula]] = {}
        self.attrs: Attrs = {}

    def shares(self, sites: Floats) -> Iterator[tuple[int, Ints, Floats]]:
        """Each region that has weight at some of the sites: its number, those, and the weights."""
        regions, weights = self.regions.weights(self.members[0].place(sites))
        rows, columns = np.nonzero(weights)
        numbers = regions[rows, columns]
        order = np.argsort(numbers, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            if group.size:
                yield int(numbers[group[0]]), rows[group], weights[rows[group], columns[group]]

    def formulas(self, region: int) -> list[PointwiseFormula]:
        """The region's formulas, one for each set of parameters."""
        found = self.kept.get(region)
        if found is None:
            found = self._solve(region)
            warn_of_partitions(found[0].attrs)
            for oldest in list(self.kept)[: max(len(self.kept) + 1 - self._room(found), 0)]:
                self.kept.pop(oldest, None)
            self.kept[region] = found
        return found

    def survey(self, sites: Floats, threads: int) -> None:
        """Solve the regions of these sites, as far as they can be kept, and set `attrs`."""
        touched = [region for region, _, _ in self.shares(sites)] if len(sites) else [0]
        solved = parallel_map(self._solve, touched[:8], threads)
        room = min(self._room(formulas) for formulas in solved)
        solved += parallel_map(self._solve, touched[8:room], threads)
        self.kept = dict(zip(touched, solved, strict=False))
        each = [formulas[0].attrs for formulas in solved]
        self.attrs = each[0] | {
            "rhat": max(float(attrs["rhat"]) for attrs in each),
            "effective_size": min(float(attrs["effective_size"]) for attrs in each),
            "thinning": max(int(attrs["thinning"]) for attrs in each),
            "regions": len(touched),
            "approximation": f"{each[0]['approximation']}; each region is conditioned on about "
            f"{NEAR} of the {len(self.regions.sites):,} conditions, those around it",
            **(self._disagreement(sites) if len(sites) else {}),
        }
        warn_of_partitions(self.attrs)

    def _solve(self, region: int) -> list[PointwiseFormula]:
        index = self.regions.stations(region)
        formulas = []
        try:
            for member in self.members:
                seed = int(stream(member.seed, "region", region).integers(2**63))
                draws = member.asked_draws or REGION_DRAWS
                stations = member.stations.subset(index)
                formulas.append(PointwiseFormula(stations, member.place, seed, 1, draws))
            solve_together(formulas, 1)
        except SiteError as error:
            raise SiteError(error.template, index[error.sites]) from None
        return formulas

    def _room(self, formulas: list[PointwiseFormula]) -> int:
        """How many regions of this size may be kept."""
        return max(MOST_BYTES_KEPT // sum(formula.nbytes for formula in formulas), 2)

    def _disagreement(self, sites: Floats) -> Attrs:
        """How far regions differ in probability where they overlap, which is where each is least
        informed. It is measured at up to 256 of the sites; without any there is no figure."""
        regions, weights = self.regions.weights(self.members[0].place(sites))
        shared = (weights[:, 1] > 0) & np.isin(regions[:, :2], list(self.kept)).all(axis=1)
        rows = np.flatnonzero(shared)
        rows = rows[:: len(rows) // 256 + 1]
        misses = []
        for first, second in np.unique(regions[rows, :2], axis=0):
            at = sites[rows[(regions[rows, 0] == first) & (regions[rows, 1] == second)]]
            one, other = self.kept[first][0], self.kept[second][0]
            levels = one.quantile(at, CHECKED_QUANTILES, 1)
            misses.append(other.exceedance(at, levels, 1) - one.exceedance(at, levels, 1))
        return {"local_error": float(np.sqrt(np.mean(np.hstack(misses) ** 2)))} if misses else {}


@dataclass(frozen=True, eq=False)
class LocalLaw:
    """The law of any one site under the set of parameters numbered `member`."""

    regional: RegionalFormulas
    member: int

    @property
    def attrs(self) -> Attrs:
        return self.regional.attrs

    def quantile(self, sites: Floats, q: Floats, threads: int) -> Floats:
        def solve(share: tuple[int, Ints, Floats]) -> Floats:
            return self._formula(share[0]).quantile(sites[share[1]], q, inner)

        shares = list(self.regional.shares(sites))
        outer, inner = split_threads(threads, len(shares))
        return _blend(parallel_map(solve, shares, outer), shares, (len(q), len(sites)), True)

    def exceedance(self, sites: Floats, levels: Floats, threads: int) -> Floats:
        def solve(share: tuple[int, Ints, Floats]) -> Floats:
            return self._formula(share[0]).exceedance(sites[share[1]], levels[:, share[1]], inner)

        shares = list(self.regional.shares(sites))
        outer, inner = split_threads(threads, len(shares))
        return _blend(parallel_map(solve, shares, outer), shares, levels.shape, False)

    def at(self, sites: Floats) -> SiteLaws:
        shares = list(self.regional.shares(sites))
        laws = [self._formula(region).at(sites[rows]) for region, rows, _ in shares]
        return _BlendedLaws(laws, shares, len(sites))

    def _formula(self, region: int) -> PointwiseFormula:
        return self.regional.formulas(region)[self.member]


@dataclass(frozen=True, eq=False)
class _BlendedLaws:
    laws: Sequence[SiteLaws]
    shares: list[tuple[int, Ints, Floats]]
    count: int

    def quantile(self, q: Floats) -> Floats:
        answers = [law.quantile(q) for law in self.laws]
        return _blend(answers, self.shares, (len(q), self.count), True)

    def exceedance(self, levels: Floats) -> Floats:
        pairs = zip(self.laws, self.shares, strict=True)
        answers = [law.exceedance(levels[:, rows]) for law, (_, rows, _) in pairs]
        return _blend(answers, self.shares, levels.shape, False)


def _blend(
    answers: list[Floats],
    shares: list[tuple[int, Ints, Floats]],
    shape: tuple[int, ...],
    geometric: bool,
) -> Floats:
    total = np.zeros(shape)
    for answer, (_, rows, weights) in zip(answers, shares, strict=True):
        total[:, rows] += weights * (np.log(answer) if geometric else answer)
    return np.exp(total) if geometric else np.minimum(total, 1)
