"""Dependence fitted to the most extreme days: a pair likelihood censored to yes or no.

If each station is extreme on a share p of the days, a max-stable law makes a pair's first or
second extreme on a share 1 − (1 − p)^θ. Given that, both are with the probability
2p / (1 − (1 − p)^θ) − 1, which tends to χ/(2 − χ), with χ = 2 − θ. Maxima say only whether two
places are extreme in the same year; this says whether they are in the same storm.
"""

from dataclasses import dataclass, replace

import numpy as np

from geoextremes._errors import InputError
from geoextremes._runtime import stop_if_interrupted
from geoextremes._types import Floats, Ints
from geoextremes.fitting.dependence import Dependence, Family
from geoextremes.fitting.estimate import Estimate, Stage, fit_surfaces
from geoextremes.fitting.extreme_days import ExtremeDays
from geoextremes.fitting.likelihood import Evaluation, Likelihood
from geoextremes.fitting.pairs import Pairs, PairSum
from geoextremes.fitting.sample import Sample
from geoextremes.fitting.transforms import Ranks, Trends
from geoextremes.processes.spatial import SpatialProcess

_STEP = 1e-5


@dataclass(frozen=True, eq=False)
class SharedDays:
    """Weighted counts, as (pairs, years), of days extreme at `both` stations or at `one`."""

    pairs: Pairs
    both: Floats
    one: Floats
    share: float

    def log_chances(self, process: SpatialProcess) -> Floats:
        """Of both and of one, as (2, pairs)."""
        theta = process.spectral.extremal_coefficient(process.semivariogram(self.pairs.lags))
        both = 2 * self.share / -np.expm1(theta * np.log1p(-self.share)) - 1
        return np.log(np.maximum([both, 1 - both], 1e-300))

    def by_year(self, log_chances: Floats) -> Floats:
        return log_chances[0] @ self.both + log_chances[1] @ self.one


class DayLikelihood(Likelihood):
    """It has the margins' coordinates, but does not depend on them."""

    def __init__(self, margins: Trends | Ranks, dependence: Dependence, days: SharedDays) -> None:
        super().__init__(margins, (dependence, PairSum(days.pairs, np.isfinite(margins.values), 1)))
        self.dependence, self.days = dependence, days
        self.multiplicity = np.zeros(margins.values.shape)
        for stations in days.pairs.ends.T:
            np.add.at(self.multiplicity, stations, days.both + days.one)
        self.size = float(self.multiplicity.sum())

    def resampled(self, years: Ints, threads: int) -> "DayLikelihood":
        days = replace(self.days, both=self.days.both[:, years], one=self.days.one[:, years])
        return DayLikelihood(self.margins.resampled(years), self.dependence, days)

    def evaluate(self, theta: Floats) -> Evaluation | None:
        stop_if_interrupted()
        own, dependence = theta[self.split :], self.dependence
        scores = np.zeros((self.multiplicity.shape[1], len(theta)))
        try:
            loglik = self.days.by_year(self._log_chances(own)).sum()
            for k, step in enumerate(np.eye(len(own)) * _STEP):
                below = np.maximum(own - step, dependence.lower)
                above = np.minimum(own + step, dependence.upper)
                change = self._log_chances(above) - self._log_chances(below)
                scores[:, self.split + k] = self.days.by_year(change) / (above[k] - below[k])
        except InputError:
            return None
        finite = np.isfinite(loglik + scores.sum())
        return (
            Evaluation(float(loglik), scores, np.zeros_like(self.multiplicity)) if finite else None
        )

    def _log_chances(self, own: Floats) -> Floats:
        return self.days.log_chances(self.dependence.process(own))


def fit_to_days(
    margins: Trends | Ranks, family: Family, pairs: Pairs, sample: Sample, extremes: ExtremeDays
) -> Estimate:
    """The margins from the maxima, and then the dependence from the days."""
    both, one = (pairs.weights[:, None] * own for own in extremes.counts(sample, pairs.ends))
    if np.count_nonzero((both + one).any(axis=0)) < 3:
        raise InputError(
            "Dependence cannot be fitted to series: its stations share times in fewer than 3 "
            "years. Put them on the same time steps, or leave series out."
        )
    days = SharedDays(pairs, both, one, extremes.share)
    stages = fit_surfaces(margins).stages if isinstance(margins, Trends) else ()
    held = stages[0].minimum.point if stages else np.empty(0)
    distance = float(np.median(pairs.distances))
    start = family.start(distance, lambda process: days.by_year(days.log_chances(process)).sum())
    likelihood = DayLikelihood(margins, Dependence(start, family.free, distance), days)
    second = Stage.run(likelihood, np.append(held, np.zeros(len(family.free))), len(held))
    return Estimate((*stages, second))
