"""The peak of an area's mean as one more site of the process.

The mean of a storm's Gaussian field over an area is Gaussian too, so its peak over all storms is
jointly max-stable with every point (Engelke, de Fondeville and Oesting, arXiv 1712.09816). With ḡ
the mean of the semivariogram over pairs from A and B, and n the noise at A, the semivariogram is

    log-Gaussian:  ḡ(A, B) − s(A) − s(B),          s(A) = (ḡ(A, A) − n²) / 2
    Student:       1 − f(A) f(B) (1 − ḡ(A, B)),    f(A) = (1 − ḡ(A, A) + n²)^(−1/2)
"""

import hashlib
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse, special

from geoextremes._runtime import spans
from geoextremes._types import Floats, Ints
from geoextremes.sampling.averages import Averages
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.stations import Stations
from geoextremes.sampling.variogram import as_axes, table_of

# Tables of the semivariogram are made about this many values at a time, to stay in the cache.
_VALUES_AT_ONCE = 2**17
_MOST_BYTES_KEPT = 2**27


@dataclass(eq=False)
class MeanVariograms:
    """Means of one process's semivariogram over areas, kept for the next year's values."""

    spectral: Spectral
    kept: dict[bytes, Floats] = field(default_factory=dict)

    def within(self, points: Floats, weights: sparse.csr_array) -> Floats:
        """ḡ(A, A) for each row of weights."""
        return self._recall(_within, points, weights)

    def among(self, points: Floats, weights: sparse.csr_array) -> Floats:
        """ḡ(A, B) for each pair of rows."""
        return self._recall(_among, points, weights)

    def _recall(
        self, compute: Callable[..., Floats], points: Floats, weights: sparse.csr_array
    ) -> Floats:
        digest = hashlib.blake2b(compute.__name__.encode())
        for part in (points, weights.data, weights.indices, weights.indptr):
            digest.update(part.tobytes())
        found = self.kept.get(digest.digest())
        if found is None:
            found = compute(self.spectral, points, weights)
            if len(self.kept) * found.nbytes < _MOST_BYTES_KEPT:
                self.kept[digest.digest()] = found
        return found


def _within(spectral: Spectral, points: Floats, weights: sparse.csr_array) -> Floats:
    table, means = table_of(spectral), []
    for columns, shares in rows_of(weights):
        axes = as_axes(points[columns])
        means.append(np.einsum("i,ij,j", shares, table.between(axes, axes), shares))
    return np.array(means)


def _among(spectral: Spectral, points: Floats, weights: sparse.csr_array) -> Floats:
    """Each area against itself and the later ones, which is half of the work."""
    table, axes = table_of(spectral), as_axes(points[weights.indices])
    means = np.zeros((weights.shape[0],) * 2)
    for row, (start, stop) in enumerate(itertools.pairwise(weights.indptr)):
        g = table.between(axes[:, start:stop], axes[:, start:])
        to_points = np.einsum("i,ij->j", weights.data[start:stop], g) * weights.data[start:]
        means[row, row:] = np.add.reduceat(to_points, weights.indptr[row:-1] - start)
    return means + np.triu(means, 1).T


@dataclass(frozen=True, eq=False)
class Peaks(Stations):
    """Peaks of weighted means, with any stations among them. `sites` are their centres."""

    averages: Averages
    means: MeanVariograms

    @classmethod
    def of(
        cls,
        means: MeanVariograms,
        points: Floats,
        weights: sparse.csr_array,
        noise: Floats,
        frechet: Floats,
    ) -> "Peaks":
        """`noise` is on the Gaussian scale. A row with one weight and no noise is a station."""
        points, weights = _in_use(points, weights)
        lost = means.within(points, weights) - noise**2
        if means.spectral.student:
            shift, factor = np.zeros(len(lost)), (1 - lost) ** -0.5
        else:
            shift, factor = lost / 2, np.ones(len(lost))
        averages = Averages(points, weights, noise, shift, factor)
        return cls(means.spectral, weights @ points, frechet, averages, means)

    @cached_property
    def variogram(self) -> Floats:
        averages = self.averages
        mean = self.means.among(averages.points, averages.weights)
        factors = np.outer(averages.factor, averages.factor)
        g = factors * mean + (1 - factors) - np.add.outer(averages.shift, averages.shift)
        np.fill_diagonal(g, 0)
        return g

    def variogram_from(self, sites: Floats) -> Floats:
        table, axes = table_of(self.spectral), as_axes(self.averages.points)
        g = np.empty((len(sites), len(self)))
        for start, stop in spans(len(sites), max(_VALUES_AT_ONCE // axes.shape[1], 16)):
            g[start:stop] = self.averages.between(table.between(axes, as_axes(sites[start:stop])).T)
        return g

    def subset(self, index: Ints) -> "Peaks":
        chosen = self.averages[index]
        points, weights = _in_use(chosen.points, chosen.weights)
        averages = replace(chosen, points=points, weights=weights)
        return Peaks(self.spectral, self.sites[index], self.frechet[index], averages, self.means)


def has_peaks(spectral: Spectral) -> bool:
    """Not where the Gaussian field is a plane: an area's mean is then the value at its centre,
    and three areas fix all the others."""
    near, far = spectral.variogram(np.array([1.0, 2.0]))
    return not math.isclose(far, 4 * near)


def gaussian_noise(spectral: Spectral, error: Floats, within: Floats) -> Floats:
    """The noise that stands for a standard deviation `error` of log z, at areas with ḡ(A, A) =
    `within`. For the Student kind it gives the same θ between the noisy peak and the true one."""
    if not spectral.student:
        return error
    score = special.stdtrit(spectral.dof + 1, special.ndtr(error / 2))
    g = np.minimum(2 * score**2 / (spectral.dof + 1 + score**2), 0.9)
    return np.sqrt((1 - within) * ((1 - g) ** -2 - 1))


def thinned(points: Floats, weights: sparse.csr_array, most: int | Ints) -> sparse.csr_array:
    """The same areas on at most `most` points each: a block of points hands its weight to the one
    that is nearest to its centre."""
    rows = []
    for (columns, shares), limit in zip(
        rows_of(weights), np.broadcast_to(most, weights.shape[0]), strict=True
    ):
        if len(columns) > limit:
            chosen, shares = _blocks(points[columns], shares, math.isqrt(limit))
            columns = columns[chosen]
        rows.append((columns, shares))
    return from_rows(rows, weights.shape[1])


def _blocks(points: Floats, shares: Floats, side: int) -> tuple[Ints, Floats]:
    extent = np.ptp(points, axis=0) * (1 + 1e-9) + 1e-300
    position = (side * (points - points.min(axis=0)) / extent).astype(int)
    block = np.unique(position[:, 0] * side + position[:, -1], return_inverse=True)[1]
    totals = np.bincount(block, shares).astype(float)
    centres = np.column_stack([np.bincount(block, shares * axis) / totals for axis in points.T])
    order = np.lexsort([np.linalg.norm(points - centres[block], axis=1), block])
    return order[np.searchsorted(block[order], np.arange(len(totals)))], totals


def rows_of(weights: sparse.csr_array) -> Iterator[tuple[Ints, Floats]]:
    """Each row's columns and values."""
    for start, stop in itertools.pairwise(weights.indptr):
        yield weights.indices[start:stop], weights.data[start:stop]


def from_rows(rows: list[tuple[Ints, Floats]], width: int) -> sparse.csr_array:
    """The inverse of `rows_of`."""
    columns, shares = zip(*rows, strict=True)
    starts = np.cumsum([0, *map(len, columns)])
    parts = np.concatenate(shares), np.concatenate(columns), starts
    return sparse.csr_array(parts, shape=(len(rows), width))


def in_use(weights: sparse.csr_array) -> tuple[Ints, sparse.csr_array]:
    """The columns that hold a weight, and the matrix of those alone."""
    used, columns = np.unique(weights.indices, return_inverse=True)
    parts = weights.data, columns, weights.indptr
    return used, sparse.csr_array(parts, shape=(weights.shape[0], len(used)))


def _in_use(points: Floats, weights: sparse.csr_array) -> tuple[Floats, sparse.csr_array]:
    used, weights = in_use(weights)
    return points[used], weights
