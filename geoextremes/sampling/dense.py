"""Exact Gaussian fields W = L ε, where L Lᵀ is the covariance. Sites have the shape (3, n)."""

from functools import partial

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree

from geoextremes._ext import gaussian
from geoextremes._ext.memory import aligned_zeros
from geoextremes._runtime import for_spans, parallel_map, serial_blas, spans, stop_if_interrupted
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.sampling.variogram import Table

ROWS = 256
MIRRORS = np.array([[1, 1, 1], [-1, 1, 1], [1, -1, 1], [-1, -1, 1]])
# Even or odd under each mirror.
PARITIES = linalg.hadamard(4)


class _Factor:
    """A matrix packed for products with normals. A triangular one skips its upper part."""

    def __init__(self, matrix: Floats, triangular: bool = True) -> None:
        self.size, rank = matrix.shape
        rows = spans(self.size, gaussian.PANEL)
        widths = [min(stop, rank) if triangular else rank for _, stop in rows]
        self.offsets = np.cumsum([0, *widths], dtype=np.int64)
        self.panels = aligned_zeros((self.offsets[-1], gaussian.PANEL))
        for (start, stop), offset, width in zip(rows, self.offsets, widths, strict=False):
            panel = matrix[start:stop, :width].T.astype(np.float32)
            # Subnormal numbers would slow every product down.
            panel[np.abs(panel) < 1e-20] = 0
            self.panels[offset : offset + width, : stop - start] = panel

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        groups = max(-(-count // gaussian.GROUP), 1)
        seed = int(rng.integers(2**63))
        return gaussian.dense_fields(self.panels, self.offsets, groups, seed)[:count, : self.size]


class DenseFields(_Factor):
    """Fields at any sites."""

    batch = 16 * gaussian.GROUP

    def __init__(self, table: Table, sites: Floats, threads: int) -> None:
        self.attrs: Attrs = {"gaussian_generator": "cholesky"}
        build = partial(_covariance, table, sites, sites[:, :1], threads)
        with serial_blas():
            try:
                super().__init__(_cholesky(build(), threads))
                return
            except linalg.LinAlgError:
                pass
            super().__init__(_pivoted_cholesky(build()), triangular=False)


class MirroredFields:
    """Fields on a rectangular grid, at a quarter of the cost.

    Their even and odd parts under the grid's two mirrors are independent, and each lives on one
    quadrant. Sites without three mirror images, such as stations, are drawn given those parts.
    """

    batch = 16 * gaussian.GROUP

    def __init__(
        self, table: Table, sites: Floats, centre: Floats, images: Ints, threads: int
    ) -> None:
        self.attrs: Attrs = {"gaussian_generator": "cholesky"}
        loose = np.setdiff1d(np.arange(sites.shape[1]), images)
        size = images.shape[1]
        self.columns = np.argsort(np.r_[images.ravel(), loose]).astype(np.int32)
        rows = sites[:, np.r_[images[0], loose]]
        crossed = [_between(table, rows, sites[:, image], centre) for image in images]
        left = _between(table, sites[:, loose], sites[:, loose], centre)

        def factorise(parity: Ints) -> tuple[_Factor, Floats]:
            part = sum(sign / 4 * block for sign, block in zip(parity, crossed, strict=True))
            factor = _cholesky(np.asarray(part), 1)
            return _Factor(factor), factor[size:] @ factor[size:].T

        self.parts, explained = zip(*parallel_map(factorise, PARITIES, threads), strict=True)
        self.rest = _Factor(_cholesky(left - sum(explained), 1)) if len(loose) else None

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        even, odd_x, odd_y, odd_both = (part.draw(rng, count) for part in self.parts)
        rest = self.rest.draw(rng, count) if self.rest else np.empty((count, 0), np.float32)
        return gaussian.unfold(even, odd_x, odd_y, odd_both, rest, self.columns)


def exact_fields(
    table: Table, sites: Floats, stations: int, threads: int
) -> DenseFields | MirroredFields:
    """The cheaper generator. The first sites are stations, which may lie anywhere."""
    if sites.shape[1] - stations > 2 * ROWS:
        targets = sites[:, stations:]
        centre = (targets.min(axis=1, keepdims=True) + targets.max(axis=1, keepdims=True)) / 2
        images = _mirror_images((sites - centre).T)
        if images.size > 0.8 * sites.shape[1]:
            try:
                with serial_blas():
                    return MirroredFields(table, sites, centre, images, threads)
            except linalg.LinAlgError:
                pass
    return DenseFields(table, sites, threads)


def _mirror_images(offsets: Floats) -> Ints:
    """The sites that come in fours, one row for each mirror."""
    tolerance = 1e-12 * np.abs(offsets).max()
    quadrant = offsets[(offsets[:, :2] > tolerance).all(axis=1)]
    distance, images = cKDTree(offsets).query(MIRRORS[:, None] * quadrant)
    images = images[:, (distance < tolerance).all(axis=0)]
    return images if len(np.unique(images)) == images.size else images[:, :0]


def _between(table: Table, first: Floats, second: Floats, origin: Floats) -> Floats:
    """Covariances. A log-Gaussian field is given unit variance at the origin."""
    covariance = 1 - table.between(first, second)
    if not table.student:
        covariance += table.between(origin, first).T
        covariance += table.between(origin, second)
    return covariance


def _covariance(table: Table, sites: Floats, origin: Floats, threads: int) -> Floats:
    """The lower triangle, at least."""
    covariance = np.zeros((sites.shape[1], sites.shape[1]))

    def fill(start: int, stop: int) -> None:
        covariance[start:stop, :stop] = _between(
            table, sites[:, start:stop], sites[:, :stop], origin
        )

    for_spans(fill, len(covariance), ROWS, threads)
    return covariance


def _cholesky(matrix: Floats, threads: int) -> Floats:
    """In place and by fixed tiles, so that the threads change no bit and Ctrl-C is heard.

    Rows past the square become the matching rows of the factor of a larger matrix.
    """
    for start, stop in spans(matrix.shape[1], ROWS):
        stop_if_interrupted()
        lower = matrix[start:]
        for_spans(partial(_eliminate, lower, start, stop), len(lower), ROWS, threads)
        corner, failed = linalg.lapack.dpotrf(matrix[start:stop, start:stop], lower=True)
        if failed or np.diag(corner).min() < 1e-4:
            raise linalg.LinAlgError
        matrix[start:stop, start:stop] = corner
        # Products release the GIL, which SciPy's triangular solves do not.
        inverse = linalg.lapack.dtrtri(corner, lower=True)[0].T
        below = matrix[stop:, start:stop]
        for_spans(partial(_multiply, below, inverse), len(below), ROWS, threads)
    return matrix


def _eliminate(lower: Floats, done: int, end: int, start: int, stop: int) -> None:
    lower[start:stop, done:end] -= lower[start:stop, :done] @ lower[: end - done, :done].T


def _multiply(matrix: Floats, by: Floats, start: int, stop: int) -> None:
    matrix[start:stop] = matrix[start:stop] @ by


def _pivoted_cholesky(matrix: Floats) -> Floats:
    """For a field so smooth that it has fewer degrees of freedom than sites."""
    tolerance = 1e-11 * matrix.diagonal().max()
    upper, pivots, rank, _ = linalg.lapack.dpstrf(matrix.T, tol=tolerance, overwrite_a=True)
    factor = np.empty((len(matrix), rank), dtype=np.float32)
    factor[pivots - 1] = np.tril(upper.T[:, :rank].astype(np.float32))
    return factor
