"""The conditioning event, and the linear algebra of its stations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from geoextremes._errors import InputError, SiteError
from geoextremes._runtime import serial_blas
from geoextremes._types import Floats, Ints
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.variogram import Table, as_axes, table_of

MOST_STATIONS = 5000
# A station with less of its variance left, given the others, is lost in rounding errors.
LEAST_VARIANCE = 1e-11


@dataclass(frozen=True, eq=False)
class Stations:
    """Distinct isotropic coordinates and their unit Fréchet values.

    Samplers see the geometry only through `variogram`, `variogram_from` and `subset`. A subclass
    that overrides those three can stand for conditions that are not points. Its `sites` then serve
    only to tell which conditions are near.
    """

    spectral: Spectral
    sites: Floats
    frechet: Floats

    def __len__(self) -> int:
        return len(self.sites)

    @cached_property
    def values(self) -> Floats:
        """The values on the Gaussian scale."""
        return self.spectral.to_gaussian(self.frechet)

    @cached_property
    def variogram(self) -> Floats:
        """The semivariogram between the stations, with zeros on its diagonal."""
        return self.spectral.between(self.sites, self.sites)

    def variogram_from(self, sites: Floats) -> Floats:
        """The semivariogram from isotropic sites to the stations, as (sites, stations)."""
        return self._table.between(as_axes(sites), as_axes(self.sites))

    @cached_property
    def _table(self) -> Table:
        """Kept here, as a mixture has more processes than `table_of` remembers."""
        return table_of(self.spectral)

    def subset(self, index: Ints) -> "Stations":
        """The stations at these positions, in that order."""
        return Stations(self.spectral, self.sites[index], self.frechet[index])

    def check_size(self) -> None:
        """Refuse more stations than can be conditioned on at once."""
        if len(self) > MOST_STATIONS:
            raise InputError(
                f"{len(self):,} stations are too many to condition on at once; the limit is "
                f"{MOST_STATIONS:,}. Keep those in and around the region of interest."
            )

    @cached_property
    def factor(self) -> Floats:
        """The Cholesky factor of W. A log-Gaussian W is given unit variance at the first station,
        a constant that its increments never see."""
        self.check_size()
        covariance = 1 + self.drift[:, None] + self.drift - self.variogram
        with serial_blas():
            factor, failed = linalg.lapack.dpotrf(covariance, lower=True, clean=True)
        left = np.diag(factor) ** 2 / np.diag(covariance)
        lost = [failed - 1] if failed else np.flatnonzero(left < LEAST_VARIANCE)
        if len(lost):
            raise SiteError(
                "The process is so smooth that the other stations fix the values at {sites}, so "
                "it cannot be conditioned on them all. Add a nugget, lower smooth, or leave "
                "those out.",
                lost,
            )
        return np.ascontiguousarray(factor)

    @cached_property
    def whitener(self) -> Floats:
        """The inverse of `factor`."""
        with serial_blas():
            return linalg.lapack.dtrtri(self.factor, lower=True)[0]

    @cached_property
    def precision(self) -> Floats:
        """The inverse covariance of W, or of its increments (then its rows sum to 0)."""
        kept = self.whitener if self.spectral.student else self.whitener[1:]
        with serial_blas():
            return kept.T @ kept

    @property
    def drift(self) -> Floats:
        """What a function's mean lacks at each station: it is W − drift, but for a constant."""
        return np.zeros(len(self)) if self.spectral.student else self.variogram[0]

    def krige(self, g: Floats) -> tuple[Floats, Floats, Floats]:
        """A function at sites with the semivariogram g, of shape (sites, stations), given its
        values f at the stations: its mean is weights @ f + shift, with the returned spread."""
        reach = np.zeros(len(g)) if self.spectral.student else g[:, 0]
        covariance = self.drift - g
        covariance += 1 + reach[:, None]
        variance = 1 + 2 * reach
        white = covariance @ self.whitener.T
        weights = white @ self.whitener
        spread = np.sqrt(np.maximum(variance - np.einsum("ij,ij->i", white, white), 0))
        return weights, weights @ self.drift - reach, spread


@dataclass(frozen=True, eq=False)
class ExtremalFunctions:
    """Draws of the functions that hit the stations: draw r holds rows offsets[r]:offsets[r + 1].

    Given its scale (1 for the log-Gaussian kind), a function is Gaussian.
    """

    values: Floats
    scales: Floats
    offsets: Ints
