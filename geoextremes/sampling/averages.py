"""Conditions on weighted means of a spectral function, such as the peaks of climate-model cells.

On the Gaussian scale such a mean is one more Gaussian variable, and so one more site of the same
max-stable process (Engelke, de Fondeville and Oesting, arXiv 1712.09816).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geoextremes._types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Averages:
    """A function f has the values factor × (weights @ f(points) + noise × N(0, 1)) + shift.

    `points` are isotropic coordinates, and each row of `weights` sums to 1. `shift` (0 for the
    Student kind) and `factor` (1 for the log-Gaussian kind) make the margins unit Fréchet.
    A station is a row with one weight and no noise.
    """

    points: Floats
    weights: sparse.csr_array
    noise: Floats
    shift: Floats
    factor: Floats

    @classmethod
    def of_stations(cls, sites: Floats) -> "Averages":
        k = len(sites)
        weights = sparse.csr_array(sparse.identity(k))
        return cls(sites, weights, np.zeros(k), np.zeros(k), np.ones(k))

    def __len__(self) -> int:
        return len(self.noise)

    def __getitem__(self, rows: Ints) -> "Averages":
        parts = self.weights[rows], self.noise[rows], self.shift[rows], self.factor[rows]
        return Averages(self.points, *parts)

    @property
    def pinned(self) -> Ints:
        """For each row the one point whose value it fixes, or −1."""
        starts = self.weights.indptr
        is_station = (np.diff(starts) == 1) & (self.noise == 0)
        return np.where(is_station, self.weights.indices[starts[:-1]], -1)

    def among(self, sites: Floats, columns: Ints) -> "Averages":
        """The same conditions over more sites, of which `columns` are the points."""
        parts = self.weights.data, columns[self.weights.indices], self.weights.indptr
        weights = sparse.csr_array(parts, shape=(len(self), len(sites)))
        return replace(self, points=sites, weights=weights)

    def between(self, g: Floats) -> Floats:
        """The semivariogram from sites to the conditions, given `g` from them to the points."""
        means = (self.weights @ g.T).T
        return self.factor * means + (1 - self.factor - self.shift)

    def of_fields(self, gaussian: Floats, rng: np.random.Generator) -> Floats:
        """The conditions' Gaussian variables, for rows of W at the points."""
        means = np.add.reduceat(
            gaussian[:, self.weights.indices] * self.weights.data, self.weights.indptr[:-1], axis=1
        )
        if self.noise.any():
            means += self.noise * rng.standard_normal(means.shape)
        return self.factor * means
