"""The composite log-likelihood and its scores by year, in the coordinates of the search."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from geoextremes._errors import InputError
from geoextremes._types import Floats, Ints
from geoextremes.fitting.dependence import Dependence
from geoextremes.fitting.pairs import PairSum
from geoextremes.fitting.transforms import Ranks, Trends


class Evaluation(NamedTuple):
    """`scores` is (years, coordinates); `slopes` holds derivatives in each value's log z."""

    loglik: float
    scores: Floats
    slopes: Floats


class Likelihood:
    """Pairwise, or without `pairwise` that of independent stations.

    The coordinates are those of the margins and then those of the dependence. The parameters,
    on the scales of `Parameter.link`, are `offset + to_linked @ theta`.
    """

    def __init__(
        self, margins: Trends | Ranks, pairwise: tuple[Dependence, PairSum] | None = None
    ) -> None:
        self.margins, self.pairwise = margins, pairwise
        self.split = len(margins.names)
        self.names, self.to_linked = margins.names, margins.to_coefficients
        self.offset = np.zeros(self.split)
        self.lower, self.upper = self.offset - np.inf, self.offset + np.inf
        self.multiplicity = np.isfinite(margins.values).astype(float)
        if pairwise:
            dependence, pair_sum = pairwise
            self.names = self.names + dependence.names
            self.to_linked = linalg.block_diag(self.to_linked, np.diag(dependence.unit))
            self.offset = np.append(self.offset, dependence.offset)
            self.lower = np.append(self.lower, dependence.lower)
            self.upper = np.append(self.upper, dependence.upper)
            self.multiplicity = pair_sum.multiplicity
        self.size = float(self.multiplicity.sum())

    def resampled(self, years: Ints, threads: int) -> "Likelihood":
        """The likelihood of these years, which may repeat, in the same coordinates."""
        margins = self.margins.resampled(years)
        if not self.pairwise:
            return Likelihood(margins)
        dependence, pair_sum = self.pairwise
        present = np.isfinite(margins.values)
        return Likelihood(margins, (dependence, PairSum(pair_sum.pairs, present, threads)))

    def evaluate(self, theta: Floats) -> Evaluation | None:
        """None where there is no model, or the data are impossible under it."""
        with np.errstate(all="ignore"):
            data = self.margins.transform(theta[: self.split])
            found = None if data is None else self._of_log_z(data.log_z, theta[self.split :])
            if data is None or found is None:
                return None
            loglik = found.loglik + float((self.multiplicity * data.log_jacobian).sum())
            scores = np.hstack([data.scores(found.slopes, self.multiplicity), found.scores])
            finite = np.isfinite(loglik + scores.sum())
        return Evaluation(loglik, scores, found.slopes) if finite else None

    def objective(self, theta: Floats) -> tuple[float, Floats]:
        """What is minimised, and its gradient. It is a mean, so one tolerance suits all sizes."""
        found = self.evaluate(theta)
        if found is None:
            return np.inf, np.full(len(theta), np.nan)
        return -found.loglik / self.size, -found.scores.sum(axis=0) / self.size

    def _of_log_z(self, log_z: Floats, theta: Floats) -> Evaluation | None:
        if not self.pairwise:
            inverse = np.exp(-log_z)
            loglik = -(self.multiplicity * (log_z + inverse)).sum()
            slopes = self.multiplicity * (inverse - 1)
            return Evaluation(float(loglik), np.empty((log_z.shape[1], 0)), slopes)
        dependence, pair_sum = self.pairwise
        try:
            dof, variogram = dependence.process(theta).spectral.dof, dependence.variogram(theta)
        except InputError:
            return None
        totals, slopes = pair_sum(log_z, variogram, dof)
        scores = totals[2:].T
        if "dof" in dependence.names:
            scores[:, dependence.names.index("dof")] = dof * totals[1]
        return Evaluation(float(totals[0].sum()), scores, slopes)
