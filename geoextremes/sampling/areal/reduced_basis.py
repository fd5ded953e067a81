"""The arrays that the storm chain works on: patches, their kriging basis and their prior.

A storm W with the features y = AW is split by kriging, as W = Cov(W, y) Cov(y)⁻¹ y + a residual.
"""

import math

import numpy as np
from scipy import linalg, sparse

from geoextremes._checks import check_memory
from geoextremes._types import Floats, Ints
from geoextremes.sampling.areal.aggregates import Aggregates
from geoextremes.sampling.areal.spectral_functions import SpectralFunctions

CHAINS = 4
_LEAST_PATCHES, _LEAST_PATCH_SITES = 16, 8
# Noise on the features, as a share of their variance; without it a smooth process is singular.
_JITTER = 1e-9
# The chain's sums are in single precision, so its tolerances are this much narrower.
_MARGIN = 1e-3
_BROAD_DIRECTIONS = 32


class ReducedBasis:
    """A storm's features are its means over patches of sites, then its values at the stations.

    The chain slides a storm along `directions` in the features: each feature alone, then the
    broadest modes of the patches. `basis` holds the same directions on all sites, and `pulls` and
    `linear` the terms of the log prior along them.
    """

    def __init__(
        self,
        storms: SpectralFunctions,
        places: Floats,
        aggregates: Aggregates,
        stations: Ints,
        frechet: Floats,
    ) -> None:
        self.dof = storms.spectral.dof
        self.feature_of = _features(places, aggregates, stations)
        self.patches = int(self.feature_of.max()) + 1 - len(stations)
        sizes, sites = np.bincount(self.feature_of), np.arange(len(places))
        self.averages = sparse.csr_array((1 / sizes[self.feature_of], (self.feature_of, sites)))
        self.ceiling = np.r_[np.full(self.patches, np.inf), storms.spectral.to_gaussian(frechet)]
        self._set_levels(storms, np.r_[aggregates.levels(), np.log(frechet)])
        self._set_prior(storms)
        self._set_intervals(aggregates, len(sites))

    def features(self, fields: Floats) -> Floats:
        return np.ascontiguousarray((self.averages @ fields.T).T)

    @property
    def kriging(self) -> Floats:
        """The mean of a field at all sites is its features times this."""
        return self.basis[: len(self.ceiling)]

    def _set_levels(self, storms: SpectralFunctions, levels: Floats) -> None:
        """A site lies below the floor f with the probability exp(−1/f), before conditioning."""
        self.floor = -math.log(12 + 1.5 * math.exp(-levels.min()))
        self.summit = max(levels.max(), 0) + 2
        n = len(self.feature_of)
        peaks = storms.normalised(128, np.full(n, 1 / n)).max(axis=1)
        self.population = float(peaks.mean() * math.exp(-self.floor))
        self.capacity = len(self.ceiling) + int(1.3 * self.population + 8 * self.population**0.5)
        check_memory(
            (8.0 * CHAINS * self.capacity + 40.0 * len(self.ceiling)) * n,
            f"About {self.population:,.0f} storms on {n:,} pixels",
            "Use a smaller or coarser grid.",
        )

    def _set_prior(self, storms: SpectralFunctions) -> None:
        g = _mean_variogram(storms, self.averages)
        between, m = self.averages @ g.T, len(g)
        self.nearest = np.argsort(between - np.diag(between) / 2, axis=1).astype(np.intc)
        jitter = _JITTER * max(between.max(), 1e-3) * np.eye(m)
        if storms.spectral.student:
            precision = linalg.inv(1 - between + jitter)
            kriging, linear, drift = precision @ (1 - g), np.zeros(m), np.zeros(g.shape[1])
        else:
            # Ordinary kriging. Relative to its first feature t, of intensity exp(−t), a storm has
            # the mean −g[0].
            between, ones = between - jitter, np.ones((m, 1))
            inverse = linalg.inv(np.block([[-between, ones], [ones.T, 0]]))
            precision = inverse[:m, :m]
            kriging = inverse[:m, m:] - precision @ g
            linear, drift = -precision @ between[0] - np.eye(m)[0], between[0] @ kriging - g[0]
        precision = (precision + precision.T) / 2
        self.directions = np.vstack([np.eye(m), _broad_modes(precision, self.patches)])
        self.pulls, self.linear = self.directions @ precision, self.directions @ linear
        self.basis = (self.directions @ kriging).astype(np.float32)
        self.drift = drift.astype(np.float32)

    def _set_intervals(self, aggregates: Aggregates, n: int) -> None:
        centre = np.median(aggregates.loc)
        self.margins = np.zeros((3, n), np.float32)
        self.margins[:, : len(aggregates.loc)] = (
            aggregates.loc - centre,
            aggregates.scale,
            aggregates.shape,
        )
        self.intervals = np.column_stack(
            [aggregates.target - centre, aggregates.tolerance * (1 - _MARGIN)]
        )
        self.starts = aggregates.weights.indptr.astype(np.intc)
        self.members = aggregates.weights.indices.astype(np.intc)
        self.weights = aggregates.weights.data.astype(np.float32)
        self.signs = aggregates.signs.astype(np.intc)


def _features(sites: Floats, aggregates: Aggregates, stations: Ints) -> Ints:
    """Each site's feature. Patches follow the rows, and are halved while they are few."""
    labels = np.full(len(sites), -1)
    heaviest = np.asarray(aggregates.weights.argmax(axis=0)).ravel()
    labels[: len(heaviest)] = np.where(aggregates.weights.sum(axis=0) > 0, heaviest, -1)
    free = np.setdiff1d(np.arange(len(sites)), stations)
    patches = [free[labels[free] == label] for label in np.unique(labels[free])]
    while 0 < len(patches) < min(_LEAST_PATCHES, len(free) // _LEAST_PATCH_SITES):
        patches.sort(key=len)
        places = sites[largest := patches.pop()]
        order = np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")
        patches += np.array_split(largest[order], 2)
    for feature, members in enumerate([*patches, *stations]):
        labels[members] = feature
    return labels.astype(np.intc)


def _mean_variogram(storms: SpectralFunctions, averages: sparse.csr_array) -> Floats:
    """From each feature to each site."""
    n = averages.shape[1]
    pieces = np.array_split(np.arange(n), 1 + n * n // 2**22)
    return np.hstack([averages @ storms.variogram(piece).T for piece in pieces])


def _broad_modes(precision: Floats, patches: int) -> Floats:
    """The softest eigenvectors with the stations held fixed; a pure change of level is left out."""
    stiffness, vectors = linalg.eigh(precision[:patches, :patches])
    soft = np.flatnonzero(stiffness > 1e-13 * stiffness.max(initial=0))[:_BROAD_DIRECTIONS]
    return np.pad(vectors[:, soft].T, [(0, 0), (0, len(precision) - patches)])
