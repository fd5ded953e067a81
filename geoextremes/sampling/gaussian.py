"""Gaussian fields: exact where the sites are few enough, else from nearest neighbours.

Generators draw rows in single precision. A log-Gaussian field is known up to a constant only.
"""

from functools import partial
from typing import Protocol

import numpy as np

from geoextremes._errors import ConvergenceWarning, warn
from geoextremes._ext import gaussian
from geoextremes._runtime import for_spans
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.sampling.dense import exact_fields
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.variogram import Table, as_axes, table_of

# Up to here fields are exact, at a peak of about 1.5 GB.
MOST_DENSE = 12_000
# Errors at the coarse sites reach far, so the first eighth get more parents.
COARSE_PARENTS, FINE_PARENTS = 64, 28
MOST_THETA_ERROR = 0.01


class GaussianFields(Protocol):
    @property
    def attrs(self) -> Attrs: ...

    @property
    def batch(self) -> int:
        """A count that is drawn efficiently."""

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Independent fields, one a row."""


def ordered_fields(
    spectral: Spectral, points: Floats, probes: Ints | None, threads: int, stations: int = 0
) -> GaussianFields:
    """The generator that suits distinct sites in visiting order. Only many need their probes."""
    table, sites = table_of(spectral), as_axes(points)
    if probes is None or len(points) <= MOST_DENSE:
        return exact_fields(table, sites, stations, threads)
    return NeighbourFields(spectral, table, sites, probes, threads)


class NeighbourFields:
    """Vecchia's (1988) approximation: p(W) = ∏ p(W_i | some earlier sites, its parents)."""

    batch = gaussian.LANES

    def __init__(
        self, spectral: Spectral, table: Table, sites: Floats, probes: Ints, threads: int
    ) -> None:
        size = sites.shape[1]
        widths = np.where(np.arange(size) < size // 8, COARSE_PARENTS, FINE_PARENTS)
        self.offsets = np.r_[0, np.cumsum(widths, dtype=np.int64)]
        parents = probes[np.arange(probes.shape[1]) < widths[:, None]]
        self.weights = np.zeros(parents.shape, dtype=np.float32)
        self.spread = np.zeros(size, dtype=np.float32)
        arguments = (table, sites, self.offsets, parents, self.weights, self.spread)
        for_spans(partial(gaussian.neighbour_weights, *arguments), size, 8192, threads)
        self.parents = np.maximum(parents, 0)
        theta_error, variance_error = self._errors(spectral, table, sites)
        self.attrs: Attrs = {
            "gaussian_generator": "vecchia",
            "approximation": "each site of a Gaussian field is drawn given its neighbours only",
            "theta_error": theta_error,
            "variance_error": variance_error,
        }
        if not theta_error <= MOST_THETA_ERROR:
            warn(
                f"On this many sites the Gaussian fields are approximate, and for so smooth a "
                f"process θ(h) errs by up to {theta_error:.3f}. Use a coarser grid or a nugget.",
                ConvergenceWarning,
            )

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        batches = [
            gaussian.neighbour_fields(*self._network, int(seed))
            for seed in rng.integers(2**63, size=max(-(-count // self.batch), 1))
        ]
        return (batches[0] if len(batches) == 1 else np.concatenate(batches))[:count]

    @property
    def _network(self) -> tuple[Ints, Ints, Floats, Floats]:
        return self.offsets, self.parents, self.weights, self.spread

    def _errors(self, spectral: Spectral, table: Table, sites: Floats) -> tuple[float, float]:
        """The worst errors in θ and in the variance, computed exactly for pairs at all scales."""
        size = sites.shape[1]
        theta_error = variance_error = 0.0
        for site in np.linspace(size // 7, size - 1, 6).astype(int):
            g = table.between(sites[:, site : site + 1], sites)[0]
            distance = np.linalg.norm(sites - sites[:, site : site + 1], axis=0)
            others = np.argsort(distance)[np.geomspace(1, size - 1, 10).astype(int)]
            made = np.array([self._variance({site: 1, other: -1}) / 2 for other in others])
            errors = spectral.extremal_coefficient(made) - spectral.extremal_coefficient(g[others])
            theta_error = max(theta_error, float(np.abs(errors).max()))
            if spectral.student:
                variance_error = max(variance_error, abs(self._variance({site: 1}) - 1))
            else:
                variance_error = max(variance_error, float(np.abs(made / g[others] - 1).max()))
        return theta_error, variance_error

    def _variance(self, terms: dict[int, int]) -> float:
        contrast = np.zeros(len(self.spread))
        contrast[list(terms)] = list(terms.values())
        return gaussian.contrast_variance(*self._network, contrast)
