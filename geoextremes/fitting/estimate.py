"""Maximum composite likelihood in one or two stages, with the sandwich covariance by year."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from geoextremes._errors import InputError
from geoextremes._types import Bools, Floats
from geoextremes.fitting.dependence import Dependence, Family
from geoextremes.fitting.likelihood import Evaluation, Likelihood
from geoextremes.fitting.pairs import Pairs, PairSum
from geoextremes.fitting.search import Bounds, Minimum, minimise
from geoextremes.fitting.transforms import Ranks, Trends
from geoextremes.margins.trends import TrendSurfaces
from geoextremes.processes.spatial import SpatialProcess


class Stage(NamedTuple):
    """A likelihood maximised over its coordinates from `first` on, with the earlier ones held."""

    likelihood: Likelihood
    first: int
    minimum: Minimum

    @classmethod
    def run(cls, likelihood: Likelihood, start: Floats, first: int = 0) -> "Stage":
        bounds = holding(likelihood, start, first)
        minimum = minimise(likelihood.objective, start, bounds)
        if likelihood.pairwise:
            margins, dependence = np.split(minimum.point, [likelihood.split])
            turned = np.append(margins, likelihood.pairwise[0].canonical(dependence))
            if np.any(turned != minimum.point):
                minimum = minimise(likelihood.objective, turned, bounds)
        return cls(likelihood, first, minimum)

    @property
    def own(self) -> slice:
        """The coordinates that it estimates."""
        return slice(self.first, len(self.minimum.point))

    def evaluate(self, shift: Floats | float = 0.0) -> Evaluation:
        found = self.likelihood.evaluate(self.minimum.point + shift)
        if found is None:
            raise InputError(
                "The data are impossible under every model that was tried. Look for outliers "
                "and codes of missing values, and change or free any fixed parameters."
            )
        return found


@dataclass(frozen=True)
class Estimate:
    """The result of all stages. The last stage's likelihood holds every coordinate."""

    stages: tuple[Stage, ...]

    @property
    def likelihood(self) -> Likelihood:
        return self.stages[-1].likelihood

    @property
    def theta(self) -> Floats:
        return self.stages[-1].minimum.point

    @property
    def linked(self) -> Floats:
        """The free parameters, on the scales of `Parameter.link`."""
        return self.likelihood.offset + self.likelihood.to_linked @ self.theta

    @cached_property
    def process(self) -> SpatialProcess | None:
        pairwise = self.likelihood.pairwise
        return pairwise[0].process(self.theta[self.likelihood.split :]) if pairwise else None

    @cached_property
    def surfaces(self) -> TrendSurfaces | None:
        margins = self.likelihood.margins
        theta = self.theta[: self.likelihood.split]
        return margins.surfaces(theta) if isinstance(margins, Trends) else None

    @cached_property
    def evaluation(self) -> Evaluation:
        return self.stages[-1].evaluate()

    @property
    def n_years(self) -> int:
        """The years that enter the likelihood, which are its independent replicates."""
        return int(self.likelihood.multiplicity.any(axis=0).sum())

    @property
    def on_bound(self) -> Bools:
        return (self.theta <= self.likelihood.lower) | (self.theta >= self.likelihood.upper)

    @property
    def bounded(self) -> list[str]:
        """The names of the parameters that ended on a bound."""
        return [name for name, on in zip(self.likelihood.names, self.on_bound, strict=True) if on]

    @cached_property
    def unidentified(self) -> Bools:
        """Coordinates along which the likelihood is flat, or is not at a maximum."""
        flat = np.zeros(len(self.theta), bool)
        for stage in self.stages:
            own = np.arange(len(flat))[stage.own][~self.on_bound[stage.own]]
            flat[own] = _flat(stage.minimum.hessian[np.ix_(own, own)])
        return flat

    @property
    def regular(self) -> Bools:
        """Coordinates that have a standard error; for theirs, the others count as known."""
        return ~self.on_bound & ~self.unidentified

    @property
    def converged(self) -> bool:
        return all(stage.minimum.converged for stage in self.stages)

    @cached_property
    def sensitivity(self) -> Floats:
        """Minus the derivative of each stage's score (rows) in every coordinate (columns)."""
        matrix = np.zeros((len(self.theta),) * 2)
        for stage in self.stages:
            own, hessian = stage.own, stage.minimum.hessian * stage.likelihood.size
            matrix[own, : own.stop] = hessian[own]
            matrix[own, own] = (hessian[own, own] + hessian[own, own].T) / 2
        return matrix

    @cached_property
    def influence(self) -> Floats:
        """Each year's share in the error of θ; the sandwich covariance is its Gram matrix."""
        scores = np.hstack([stage.evaluate().scores[:, stage.own] for stage in self.stages])
        if isinstance(self.likelihood.margins, Ranks):
            scores = scores + self._rank_correction(self.likelihood.margins)
        influence, regular = np.zeros_like(scores), self.regular
        bread = self.sensitivity[np.ix_(regular, regular)]
        influence[:, regular] = np.linalg.solve(bread, scores[:, regular].T).T
        return influence * np.sqrt(self.n_years / (self.n_years - 1))

    @property
    def linked_influence(self) -> Floats:
        return self.influence @ self.likelihood.to_linked.T

    @property
    def penalty(self) -> float:
        """The effective number of parameters: tr(J H⁻¹), or its analogue for two stages."""
        covariance = (self.evaluation.scores * self.influence).sum()
        return float(covariance * np.sqrt(self.n_years / (self.n_years - 1)))

    def _rank_correction(self, ranks: Ranks) -> Floats:
        correction = np.zeros_like(self.evaluation.scores)
        for k in np.flatnonzero(self.regular):
            step = -1e-6 if self.theta[k] + 1e-6 > self.likelihood.upper[k] else 1e-6
            moved = self.stages[-1].evaluate(step * (np.arange(len(self.theta)) == k))
            correction[:, k] = ranks.influence((moved.slopes - self.evaluation.slopes) / step)
        return correction


def fit_surfaces(trends: Trends) -> Estimate:
    """Trend surfaces alone, with the stations taken as independent."""
    return Estimate((Stage.run(Likelihood(trends), trends.start()),))


def without_dependence(margins: Ranks) -> Estimate:
    """The likelihood of independent stations on given margins, where nothing is left to fit."""
    minimum = Minimum(np.empty(0), 0.0, np.empty((0, 0)), True)
    return Estimate((Stage(Likelihood(margins), 0, minimum),))


def fit_pairwise(
    margins: Trends | Ranks, family: Family, pairs: Pairs, joint: bool, threads: int
) -> Estimate:
    """The margins, then the dependence, and then, if `joint`, both together from there."""
    stages = fit_surfaces(margins).stages if isinstance(margins, Trends) else ()
    held = stages[0].minimum.point if stages else np.empty(0)
    pair_sum = PairSum(pairs, np.isfinite(margins.values), threads)
    if np.count_nonzero(pair_sum.multiplicity.any(axis=0)) < 3:
        raise InputError(
            "Dependence cannot be fitted: the stations overlap in fewer than 3 years. Add "
            "stations, or fit trend surfaces alone with process=None (--process none)."
        )
    distance = float(np.median(pairs.distances))

    def loglik(process: SpatialProcess) -> float:
        found = Likelihood(margins, (Dependence(process, (), distance), pair_sum)).evaluate(held)
        return -np.inf if found is None else found.loglik

    dependence = Dependence(family.start(distance, loglik), family.free, distance)
    likelihood = Likelihood(margins, (dependence, pair_sum))
    second = Stage.run(likelihood, np.append(held, np.zeros(len(family.free))), len(held))
    if joint and stages:
        return Estimate((Stage.run(likelihood, second.minimum.point),))
    return Estimate((*stages, second))


def holding(likelihood: Likelihood, point: Floats, first: int) -> Bounds:
    """The likelihood's bounds, closed on `point` for the coordinates before `first`."""
    held = np.arange(len(point)) < first
    return np.where(held, point, likelihood.lower), np.where(held, point, likelihood.upper)


def _flat(hessian: Floats) -> Bools:
    """Coordinates with no curvature of their own, or with a share in a level ridge."""
    diagonal = np.diag(hessian)
    flat = diagonal < 1e-9
    for _ in range(len(flat)):
        rest = np.flatnonzero(~flat)
        scaled = hessian[np.ix_(rest, rest)] / np.sqrt(np.outer(diagonal[rest], diagonal[rest]))
        values, vectors = np.linalg.eigh((scaled + scaled.T) / 2)
        if not len(rest) or values[0] > 1e-5:
            break
        flat[rest] = np.abs(vectors[:, 0]) >= 0.3 * np.abs(vectors[:, 0]).max()
    return flat
