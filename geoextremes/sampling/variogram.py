"""A semivariogram as a table that kernels read, whatever its family."""

from functools import cached_property, lru_cache

import numpy as np

from geoextremes._errors import InputError
from geoextremes._ext import gaussian
from geoextremes._types import Floats
from geoextremes.sampling.spectral import Spectral

# The octaves of the squared distance that the tables cover; ext/variogram.h knows them too.
LOWEST_OCTAVE, HIGHEST_OCTAVE = -120, 80
# In ranges. Sites within this of each other along each axis stay inside the tables.
WIDEST = 2.0 ** (HIGHEST_OCTAVE / 2 - 1)
NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2


class Table:
    """Cubic pieces, 2^cubic_bits to an octave, refined until they err by under 1e-9 out to 256
    ranges. Only the oscillating Bessel family needs more than the fewest."""

    def __init__(self, spectral: Spectral) -> None:
        self.spectral, self.student = spectral, spectral.student
        trial = np.geomspace(1e-3, 256, 500)
        truth = spectral.variogram(trial)
        for self.cubic_bits in (5, 6, 8, 10):
            values = spectral.variogram(np.sqrt(_squares(self.cubic_bits, NODES)))
            self.cubics = np.einsum("ij,kj->ik", values, np.linalg.inv(np.vander(NODES))[::-1])
            self.cubics = np.ascontiguousarray(self.cubics)
            if (np.abs(self.along(trial) - truth) <= 1e-9 * np.maximum(truth, 1e-3)).all():
                break

    @property
    def line_bits(self) -> int:
        return self.cubic_bits + 3

    @cached_property
    def lines(self) -> Floats:
        """The knots of finer straight pieces, in single precision. Only fields need them."""
        knots = np.sqrt(_squares(self.line_bits, np.zeros(1)).ravel())
        # The cubics are far cheaper than a Bessel function, and serve as far as they reach.
        far = np.r_[knots[knots > WIDEST], 2 * WIDEST]
        lines = np.r_[self.along(knots[knots <= WIDEST]), self.spectral.variogram(far)]
        return lines.astype(np.float32)

    def between(self, first: Floats, second: Floats) -> Floats:
        """The semivariogram between two sets of sites, each of shape (3, n)."""
        if not first.size or not second.size:
            return np.empty((first.shape[1], second.shape[1]))
        check_span(first, second)
        return gaussian.variogram(self, np.ascontiguousarray(first), np.ascontiguousarray(second))

    def along(self, distances: Floats) -> Floats:
        return self.between(np.zeros((3, 1)), as_axes(distances[:, None]))[0]


@lru_cache(maxsize=8)
def table_of(spectral: Spectral) -> Table:
    """The table, made once for each process."""
    return Table(spectral)


def check_span(first: Floats, second: Floats) -> None:
    """Refuse two sets of sites, each of shape (3, n), with a distance that no table holds."""
    gaps = first.max(axis=1) - second.min(axis=1), second.max(axis=1) - first.min(axis=1)
    if not np.max(gaps) <= WIDEST:
        raise InputError(
            f"Some sites lie {np.max(gaps):.3g} ranges from other sites or stations, and the most "
            f"is {WIDEST:.2g}. Give all coordinates in the range's unit, and drop missing ones."
        )


def as_axes(sites: Floats) -> Floats:
    """Sites as the kernels take them: three rows of coordinates."""
    axes = np.zeros((3, len(sites)))
    axes[: sites.shape[1]] = sites.T
    return axes


def _squares(bits: int, within: Floats) -> Floats:
    """Squared distances of shape (pieces, within), at these fractions of each piece."""
    mantissas = 1 + (np.arange(2**bits)[:, None] + within) / 2**bits
    octaves = 2.0 ** np.arange(LOWEST_OCTAVE, HIGHEST_OCTAVE)
    return (octaves[:, None, None] * mantissas).reshape(-1, len(within))
