"""Fields of a max-linear model, given one condition that they meet exactly.

The sampler is Oesting's independence Metropolis–Hastings on the ratios of the factors.
"""

from typing import Any

import numpy as np
from scipy import sparse

from geoextremes._runtime import serial_blas, stream
from geoextremes._types import Attrs, Floats, Progress
from geoextremes.sampling.areal.completion import (
    PILOT_FIELDS,
    REMEDY,
    chain_count,
    completion_sampler,
)
from geoextremes.sampling.areal.functionals import Condition, Homogeneous
from geoextremes.sampling.areal.thinning import StoredFields, merged, run_chains
from geoextremes.sampling.contracts import FieldSampler
from geoextremes.sampling.max_linear.factors import Loadings

_MOST_THINNING = 256
# With fewer useful proposals than this, completing a field is the better sampler.
_LEAST_USEFUL = 0.15


def max_linear_sampler(
    coefficients: Any,
    alpha: float,
    condition: Condition,
    n: int,
    seed: int,
    threads: int,
    progress: Progress = None,
) -> FieldSampler:
    """`n` fields max_j a_j Z_j with α-Fréchet Z, for a dense or sparse array (sites, factors)."""
    source = _MaxLinearSource(coefficients, alpha, stream(seed, "factors"))
    if isinstance(condition, Homogeneous):
        with serial_blas():
            condition.check(source.fields(PILOT_FIELDS))
            chains = _RatioChains(source, condition, chain_count(n, sum(coefficients.shape)))
            if chains.suits():
                return chains.ensemble(n, progress)
    return completion_sampler(source, condition, n, seed, progress)


class _MaxLinearSource:
    def __init__(self, coefficients: Any, alpha: float, rng: np.random.Generator) -> None:
        matrix = sparse.csc_array(coefficients)
        self.columns = matrix[:, np.flatnonzero(matrix.sum(axis=0))].T
        self.loadings = Loadings.of(self.columns.T.tocsr())
        self.alpha, self.rng = alpha, rng
        self.attrs: Attrs = {}

    def exponentials(self, count: int) -> Floats:
        return self.rng.standard_exponential((count, self.loadings.factors))

    def fields_of(self, exponentials: Floats) -> Floats:
        return self.loadings.times(exponentials ** (-1 / self.alpha))

    def fields(self, count: int) -> Floats:
        return self.fields_of(self.exponentials(count))

    def storms(self, count: int, weights: Floats) -> Floats:
        means = self.columns @ weights
        mass = (means / means.max()) ** self.alpha
        chosen = self.rng.choice(len(mass), count, p=mass / mass.sum())
        return self.columns[chosen].toarray() / means[chosen, None]


class _RatioChains:
    """Oesting's independence sampler on the ratios of the factors.

    Each ray of factors meets the condition at one point. There s = Σ Z_j^−α, which is Gamma(p)
    whatever the ray, so a ray drawn from the prior has the weight s^p exp(−s).
    """

    def __init__(self, source: _MaxLinearSource, functional: Homogeneous, chains: int) -> None:
        self.source, self.functional = source, functional
        self.fields, self.log_weight = self.propose(chains)
        self.proposed = self.accepted = 0

    def propose(self, count: int) -> tuple[Floats, Floats]:
        exponentials = self.source.exponentials(count)
        fields = self.source.fields_of(exponentials)
        ratio = self.functional.evaluate(fields) / self.functional.value
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            log_s = np.log(exponentials.sum(axis=1)) + self.source.alpha * np.log(ratio)
            return fields / ratio[:, None], exponentials.shape[1] * log_s - np.exp(log_s)

    def suits(self) -> bool:
        """Whether the weights are even, and reach the largest that s^p exp(−s) can be."""
        p = self.source.loadings.factors
        weights = np.exp(self.propose(4 * PILOT_FIELDS)[1] - p * np.log(p) + p)
        return bool(weights.mean() > _LEAST_USEFUL)

    def advance(self, steps: int) -> Floats:
        for _ in range(steps):
            fields, log_weight = self.propose(len(self.fields))
            taken = log_weight > self.log_weight - self.source.rng.exponential(size=len(fields))
            self.fields[taken], self.log_weight[taken] = fields[taken], log_weight[taken]
            self.proposed += len(fields)
            self.accepted += int(taken.sum())
        return self.fields.copy()

    def ensemble(self, n: int, progress: Progress) -> StoredFields:
        self.advance(100)
        fields, attrs = run_chains(self.advance, n, _MOST_THINNING, REMEDY, progress)
        attrs["acceptance_rate"] = round(self.accepted / self.proposed, 4)
        return StoredFields(fields, merged(attrs, {"method": "Metropolis-Hastings on ratios"}))
