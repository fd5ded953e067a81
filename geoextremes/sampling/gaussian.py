"""Gaussian fields: exact where the sites are few enough, else from nearest neighbours."""

import contextlib
from functools import partial

import numpy as np
from scipy import linalg

from geoextremes._errors import ConvergenceWarning, warn
from geoextremes._ext import gaussian
from geoextremes._ext.memory import aligned_zeros
from geoextremes._runtime import for_spans, parallel_map, serial_blas
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.sampling.dense import DenseFields, MirroredFields, covariance_between
from geoextremes.sampling.generator import GaussianFields
from geoextremes.sampling.mirrors import mirror_orbits
from geoextremes.sampling.ordering import sparse_stages
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.variogram import Table, as_axes, table_of

# Up to here fields are exact, at a peak of about 1.5 GB.
MOST_DENSE = 12_000
# Errors at the coarse sites reach far, so the first eighth get more parents, and the very first
# are drawn exactly.
COARSE_PARENTS, FINE_PARENTS = 64, 28
EXACT_SITES, LEAST_EXACT_SPREAD = 512, 3e-3
MOST_THETA_ERROR = 0.01


def ordered_fields(
    spectral: Spectral, points: Floats, probes: Ints | None, threads: int
) -> GaussianFields:
    """Whole fields at distinct points, in their order. With their `probes`, from neighbours."""
    table, sites = table_of(spectral), as_axes(points)
    if probes is not None:
        return NeighbourFields(spectral, sites, probes, 0, threads)
    orbits = mirror_orbits(sites.T, 0)
    if orbits:
        with contextlib.suppress(np.linalg.LinAlgError):
            return _Reordered(MirroredFields(table, orbits, threads), orbits.columns)
    return DenseFields(table, sites, 0, threads)


class _Reordered(GaussianFields):
    """Some columns of another generator's fields, in one stage."""

    def __init__(self, source: GaussianFields, columns: Ints) -> None:
        self.source, self.columns, self.stages = source, columns, [len(columns)]
        self.attrs, self.group, self.batch = source.attrs, source.group, source.batch

    def grow(self, known: Floats, stop: int, rng: np.random.Generator) -> Floats:
        return self.source.draw(rng, len(known)).take(self.columns, axis=1)


class NeighbourFields(GaussianFields):
    """Vecchia's (1988) approximation: p(W) = ∏ p(W_i | some earlier sites, its parents)."""

    group = batch = gaussian.LANES

    def __init__(
        self, spectral: Spectral, sites: Floats, probes: Ints, stations: int, threads: int
    ) -> None:
        table, size = table_of(spectral), sites.shape[1]
        self.stages = sparse_stages(size, stations)
        widths = np.where(np.arange(size) < size // 8, COARSE_PARENTS, FINE_PARENTS)
        self.offsets = np.r_[0, np.cumsum(widths, dtype=np.int64)]
        parents = probes[np.arange(probes.shape[1]) < widths[:, None]]
        self.weights = np.zeros(parents.shape, dtype=np.float32)
        self.spread = np.zeros(size, dtype=np.float32)
        arguments = (table, sites, self.offsets, parents, self.weights, self.spread)
        for_spans(partial(gaussian.neighbour_weights, *arguments), size, 8192, threads)
        self.parents = np.maximum(parents, 0)
        if size > 2 * EXACT_SITES:
            self._begin_exactly(table, sites[:, :EXACT_SITES])
        tried = np.linspace(size // 7, size - 1, 4).astype(int)
        errors = parallel_map(partial(self._errors, spectral, sites), tried, threads)
        theta_error, variance_error = np.max(errors, axis=0).tolist()
        self.attrs: Attrs = {
            "gaussian_generator": "vecchia",
            "approximation": "each site of a Gaussian field is drawn given its neighbours only",
            "theta_error": theta_error,
            "variance_error": variance_error,
        }
        if not theta_error <= MOST_THETA_ERROR:
            warn(
                f"On this many sites the Gaussian fields are approximate, and for so smooth a "
                f"process θ(h) errs by up to {theta_error:.3f}. Use a coarser grid, a nugget or "
                "exact=True.",
                ConvergenceWarning,
            )

    def _begin_exactly(self, table: Table, first: Floats) -> None:
        """Give each of the first sites all earlier ones as parents, unless the field is so smooth
        that they fix its value."""
        count = first.shape[1]
        covariance = covariance_between(table, first, first, first[:, :1])
        with serial_blas():
            factor, failed = linalg.lapack.dpotrf(covariance, lower=True)
            spread = np.diag(factor)
            if failed or spread.min() < LEAST_EXACT_SPREAD * spread.max():
                return
            whitener = linalg.lapack.dtrtri(factor, lower=True)[0]
        weights = np.tril(-spread[:, None] * whitener, -1).astype(np.float32)
        parents = np.tril(np.tile(np.arange(count, dtype=np.int32), (count, 1)), -1)
        # The kernel takes parents four at a time; the spare ones have no weight.
        widths = -(-np.arange(count) // 4) * 4
        used, later = np.arange(count) < widths[:, None], self.offsets[count]
        self.parents = np.r_[parents[used], self.parents[later:]]
        self.weights = np.r_[weights[used], self.weights[later:]]
        self.offsets = np.r_[0, np.cumsum(np.r_[widths, np.diff(self.offsets[count:])])]
        self.spread[1:count] = spread[1:]

    def grow(self, known: Floats, stop: int, rng: np.random.Generator) -> Floats:
        batches = [
            gaussian.neighbour_fields(
                *self._network, known[row : row + self.batch], stop, int(rng.integers(2**63))
            )
            for row in range(0, max(len(known), 1), self.batch)
        ]
        return batches[0] if len(batches) == 1 else np.concatenate(batches)

    @property
    def _network(self) -> tuple[Ints, Ints, Floats, Floats]:
        return self.offsets, self.parents, self.weights, self.spread

    def _errors(self, spectral: Spectral, sites: Floats, site: int) -> tuple[float, float]:
        """The worst errors in θ and in the variance, from a site to others at all scales."""
        size, pairs = sites.shape[1], self.batch - 1
        distance = np.linalg.norm(sites - sites[:, site : site + 1], axis=0)
        others = np.argsort(distance)[np.geomspace(1, size - 1, pairs).astype(int)]
        # The last contrast is the site's own value.
        contrasts = aligned_zeros((size, self.batch))
        contrasts[site] = 1
        contrasts[others, np.arange(pairs)] = -1
        variances = gaussian.contrast_variances(*self._network, contrasts)
        made, g = variances[:pairs] / 2, spectral.variogram(distance[others])
        errors = spectral.extremal_coefficient(made) - spectral.extremal_coefficient(g)
        variance_errors = variances[pairs:] - 1 if spectral.student else made / g - 1
        return np.abs(errors).max(), np.abs(variance_errors).max()
