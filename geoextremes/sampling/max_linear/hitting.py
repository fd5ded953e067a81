"""The exact law of the factors given a max-linear model's values (Wang and Stoev, Theorem 2)."""

from functools import cached_property

import numpy as np
from scipy import sparse

from geoextremes._errors import SiteError
from geoextremes._ext import hitting
from geoextremes._runtime import stream
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.sampling.max_linear.factors import FactorLaw, Loadings

# Two values count as equal within this relative difference, which only rounding explains.
ROUNDING = 1e-9


class Decomposition:
    """The hitting matrix of observed values, split into independent classes.

    In each class one candidate factor equals its upper bound, and gives every site of the class
    its value. All other factors are free below their bounds. Sites are numbered in the order
    observed, and factors by their column.

    Attributes
    ----------
    upper_bounds : array of shape (p,)
        Infinite for a factor that no observed site feels.
    hitting_matrix : sparse boolean array of shape (k, p)
        Whether the factor, at its bound, gives the site its value.
    classes : list of arrays
        The sites of each class.
    candidates, weights : lists of arrays
        The factors that hit every site of a class, and the probability that each is the one.
    """

    def __init__(self, loadings: Loadings, values: Floats, law: FactorLaw, remedy: str) -> None:
        self.upper_bounds = loadings.upper_bounds(values)
        bounds = np.minimum(self.upper_bounds, law.top)
        rows, factors, _, best = loadings.near_hits(values, bounds, 1 - ROUNDING)
        check_reached(best, 1 - ROUNDING, remedy)
        self._hits = rows, factors
        low = rows[np.isinf(law.tail(bounds[factors]))]
        if low.size:
            raise SiteError(_OUTSIDE, np.unique(low))
        self._labels, homes, common = hitting.classes(rows, factors, len(values), loadings.factors)
        found = np.flatnonzero(common)
        self._factors = found[np.argsort(homes[found], kind="stable")]
        self._homes = homes[self._factors]
        sizes = np.bincount(self._homes, minlength=self._labels.max() + 1)
        if not sizes.all():
            raise SiteError(_NO_COMMON_FACTOR + remedy, np.flatnonzero(sizes[self._labels] == 0))
        self._starts = np.cumsum(sizes) - sizes
        self._weights = self._normalised(law.log_weight(bounds[self._factors]))

    def _normalised(self, log_weights: Floats) -> Floats:
        largest = np.maximum.reduceat(log_weights, self._starts)
        possible = np.isfinite(largest)
        if not possible.all():
            raise SiteError(_OUTSIDE, np.flatnonzero(~possible[self._labels]))
        weights = np.exp(log_weights - largest[self._homes])
        return weights / np.add.reduceat(weights, self._starts)[self._homes]

    @cached_property
    def hitting_matrix(self) -> sparse.csr_array:
        shape = len(self._labels), len(self.upper_bounds)
        return sparse.csr_array((np.ones(len(self._hits[0]), dtype=bool), self._hits), shape=shape)

    @cached_property
    def classes(self) -> list[Ints]:
        order = np.argsort(self._labels, kind="stable")
        return list(np.split(order, np.cumsum(np.bincount(self._labels))[:-1]))

    @cached_property
    def candidates(self) -> list[Ints]:
        return list(np.split(self._factors.copy(), self._starts[1:]))

    @cached_property
    def weights(self) -> list[Floats]:
        return list(np.split(self._weights.copy(), self._starts[1:]))

    def __repr__(self) -> str:
        return (
            f"<Decomposition: {len(self._labels)} sites in {len(self._starts)} classes, "
            f"{len(self._factors)} candidates among {len(self.upper_bounds)} factors>"
        )


class ExactHits:
    """The factors that sit at their bounds, as Algorithm II draws them."""

    def __init__(self, decomposition: Decomposition, values: Floats, n: int, seed: int) -> None:
        self.classes, self.ceilings, self.n, self.seed = decomposition.classes, values, n, seed
        self.bounds, self.width = decomposition.upper_bounds, len(self.classes)
        self.attrs: Attrs = {"method": "exact max-linear sampling (Algorithm II)"}
        self.candidates = np.concatenate(decomposition.candidates)
        self.weights = np.concatenate(decomposition.weights)
        self.offsets = np.cumsum([0, *map(len, decomposition.candidates)])

    @property
    def trace(self) -> Floats:
        """Exact values settle the partition, so the number of storms never moves."""
        return self.labels.max(axis=1)[None] + 1.0

    @property
    def labels(self) -> Ints:
        labels = np.arange(self.width).repeat([len(sites) for sites in self.classes])
        return np.tile(labels[np.argsort(np.concatenate(self.classes))], (self.n, 1))

    def draw(self, start: int, stop: int) -> tuple[Ints, Floats]:
        """The hitting factors and their values, each as (stop − start, classes)."""
        uniforms = stream(self.seed, "hits", start).random((stop - start, self.width))
        # The weights of each class add one to the running sum.
        picks = np.searchsorted(np.cumsum(self.weights), uniforms + np.arange(self.width))
        factors = self.candidates[picks.clip(self.offsets[:-1], self.offsets[1:] - 1)]
        return factors, self.bounds[factors]

    def probability_below(self, limits: Floats) -> float:
        """The probability that no hitting factor passes its limit."""
        below = self.bounds[self.candidates] <= limits[self.candidates] * (1 + ROUNDING)
        return float(np.add.reduceat(self.weights * below, self.offsets[:-1]).clip(max=1).prod())


def check_reached(best: Floats, least: float, remedy: str) -> None:
    """Name the rows at which no factor can give the share `least` of the value."""
    rows = np.flatnonzero(best < least)
    if rows.size:
        with np.errstate(divide="ignore"):
            needed = -0.5 * np.log(best.min())
        raise SiteError(
            "The model cannot produce the values at {sites}: whatever reaches them overshoots "
            f"a lower value elsewhere (a match needs a tolerance above {needed:.3g}). {remedy}",
            rows,
        )


_OUTSIDE = (
    "The values at {sites} need factors where the factor law has no density. Check their scale."
)
_NO_COMMON_FACTOR = (
    "The values at {sites} are tied in a way that has no probability under the model: they share "
    "factors pair by pair, but no one factor gives them all. "
)
