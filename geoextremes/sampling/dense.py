"""Exact Gaussian fields W = L ε, where L Lᵀ is the covariance. Sites have the shape (3, n)."""

from functools import partial
from itertools import product

import numpy as np
from scipy import linalg

from geoextremes._ext.dense import GROUP, PANEL, PackedFactor
from geoextremes._ext.memory import aligned_zeros
from geoextremes._runtime import for_spans, parallel_map, serial_blas, spans, stop_if_interrupted
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.sampling.generator import GaussianFields
from geoextremes.sampling.mirrors import Orbits
from geoextremes.sampling.ordering import dense_stages
from geoextremes.sampling.variogram import Table, as_axes

ROWS = 256
# Even or odd under each mirror.
PARITIES = linalg.hadamard(4)


class DenseFields(GaussianFields):
    """Fields at any sites."""

    group, batch = GROUP, 16 * GROUP

    def __init__(self, table: Table, sites: Floats, stations: int, threads: int) -> None:
        self.attrs: Attrs = {"gaussian_generator": "cholesky"}
        build = partial(_covariance, table, sites, sites[:, :1], threads)
        with serial_blas():
            try:
                self.factor = _packed(_cholesky(build(), threads)[None])
                self.stages = dense_stages(sites.shape[1], stations)
                return
            except linalg.LinAlgError:
                pass
            self.factor = _packed(_pivoted_cholesky(build())[None], triangular=False)
            self.stages = [sites.shape[1]]

    def grow(self, known: Floats, stop: int, rng: np.random.Generator) -> Floats:
        return self.factor.grow(known, stop, known.shape[1], stop, _seeds(len(known), 1, rng))


class MirroredFields(GaussianFields):
    """Fields on a grid, at a quarter of the cost. Raises LinAlgError for very smooth ones.

    Their even and odd parts under the grid's two mirrors are independent, and each has one value
    for an orbit of four sites.
    """

    group, batch = GROUP, 16 * GROUP

    def __init__(self, table: Table, orbits: Orbits, threads: int) -> None:
        self.attrs: Attrs = {"gaussian_generator": "cholesky"}
        self.stages, self.orbits_before = list(orbits.stages), {0: 0} | orbits.stages
        sites, images = as_axes(orbits.points), orbits.images
        parts = np.zeros((4, images.shape[1], images.shape[1]))

        def fill(start: int, stop: int) -> None:
            rows, columns = sites[:, images[0, start:stop]], sites[:, images[:, :stop].ravel()]
            crossed = covariance_between(table, rows, columns, sites[:, images[:, 0]])
            mixed = PARITIES / 4 @ crossed.reshape(len(crossed), 4, stop)
            parts[:, start:stop, :stop] = mixed.swapaxes(0, 1)

        def factorise(part: int) -> None:
            # An odd part is 0 on its mirror's axis; a variance of its own lets Cholesky pass.
            on_axis = np.flatnonzero((images[PARITIES[part] < 0] == images[0]).any(axis=0))
            parts[part, on_axis, on_axis] = 1
            _cholesky(parts[part], 1)
            parts[part, on_axis] = 0

        for_spans(fill, images.shape[1], PANEL, threads)
        parallel_map(factorise, range(4), threads)
        with serial_blas():
            self.factor = _packed(parts, np.ascontiguousarray(images.T))

    def grow(self, known: Floats, stop: int, rng: np.random.Generator) -> Floats:
        begun, ended = self.orbits_before[known.shape[1]], self.orbits_before[stop]
        return self.factor.grow(known, stop, begun, ended, _seeds(len(known), 4, rng))


def _seeds(count: int, parts: int, rng: np.random.Generator) -> Ints:
    return rng.integers(2**63, size=(-(-count // GROUP), parts))


def _packed(parts: Floats, images: Ints | None = None, triangular: bool = True) -> PackedFactor:
    """Factors in panels of rows. The first is the ragged one, since its rows are the shortest."""
    _, size, rank = parts.shape
    lead = -size % PANEL
    stops = np.arange(PANEL - lead, size + 1, PANEL)
    offsets = np.cumsum([0, *(stops if triangular else [rank] * len(stops))], dtype=np.int64)
    panels = aligned_zeros((len(parts), offsets[-1], PANEL))
    corners = aligned_zeros((len(parts), len(stops), PANEL, PANEL))
    for part, (number, stop) in product(range(len(parts)), enumerate(stops)):
        start = max(stop - PANEL, 0)
        panel = panels[part, offsets[number] : offsets[number + 1], start - stop :]
        panel[:] = parts[part, start:stop, : len(panel)].T
        if triangular:
            corner = np.tril(parts[part, start:stop, start:stop])
            panel[start:] = corner.T
            corners[part, number, start - stop :, start - stop :] = _inverse(corner).T
        # Subnormal numbers would slow every product down.
        panel[np.abs(panel) < 1e-20] = 0
    corners[np.abs(corners) < 1e-20] = 0
    return PackedFactor(panels, corners, offsets, lead, images)


def _inverse(corner: Floats) -> Floats:
    """Of a lower triangle, whose empty rows are passed over."""
    return linalg.lapack.dtrtri(corner + np.diag(np.diag(corner) == 0), lower=True)[0]


def covariance_between(table: Table, first: Floats, second: Floats, origin: Floats) -> Floats:
    """Covariances. A log-Gaussian field's mean over the origin's sites is an independent constant,
    so that a field which is continued from there may be shifted by any amount."""
    covariance = 1 - table.between(first, second)
    if not table.student:
        covariance += table.between(origin, first).mean(axis=0)[:, None]
        covariance += table.between(origin, second).mean(axis=0)
    return covariance


def _covariance(table: Table, sites: Floats, origin: Floats, threads: int) -> Floats:
    """The lower triangle, at least."""
    covariance = np.zeros((sites.shape[1], sites.shape[1]))

    def fill(start: int, stop: int) -> None:
        covariance[start:stop, :stop] = covariance_between(
            table, sites[:, start:stop], sites[:, :stop], origin
        )

    for_spans(fill, len(covariance), ROWS, threads)
    return covariance


def _cholesky(matrix: Floats, threads: int) -> Floats:
    """In place and by fixed tiles, so that the threads change no bit and Ctrl-C is heard."""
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
