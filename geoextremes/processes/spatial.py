"""Processes built on a Gaussian field: their pair likelihood and their samplers."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from geoextremes._checks import as_floats
from geoextremes._errors import InputError
from geoextremes._runtime import resolve_threads
from geoextremes._types import Floats
from geoextremes.processes.base import MaxStable
from geoextremes.processes.parameters import FamilyOptions
from geoextremes.processes.protocol import Observations, PartitionDraws
from geoextremes.processes.storable import Storable
from geoextremes.sampling.areal.functionals import Condition
from geoextremes.sampling.areal.one_condition import functional_sampler
from geoextremes.sampling.cdf import conditional_cdf, joint_cdf
from geoextremes.sampling.contracts import FieldSampler, PointwiseLaw
from geoextremes.sampling.fields import ConditionalFields, ExactFields
from geoextremes.sampling.partitions import draw_partitions
from geoextremes.sampling.pointwise import PointwiseFormula
from geoextremes.sampling.sites import as_levels, as_sites, as_stations
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.stations import Stations


class SpatialProcess(Storable, MaxStable):
    """A process with unit Fréchet margins whose spectral functions come from a Gaussian field.

    A family is a frozen dataclass that defines `name`, `parameters`, `template`, `spectral` and
    `_isotropic`. Its samplers and its pair likelihood follow from those.
    """

    # The name of another family of which this one is a special case.
    nested_in: ClassVar[str | None] = None

    @property
    @abstractmethod
    def spectral(self) -> Spectral:
        """The kind of spectral function, and the semivariogram of its Gaussian field."""

    @property
    def formula(self) -> str:
        """The dependence in words, for the summary of a fit."""
        return repr(self)

    @classmethod
    @abstractmethod
    def template(cls, options: FamilyOptions) -> tuple[Self, list[str]]:
        """Where a fit begins.

        Parameters
        ----------
        options : FamilyOptions

        Returns
        -------
        process : Process
            With starting values.
        names : list of str
            The parameters to estimate.
        """

    def starts(self, distance: float) -> list[list[dict[str, float]]]:
        """Values that a fit tries before its search.

        Parameters
        ----------
        distance : float
            A typical distance between stations.

        Returns
        -------
        list of lists of dicts
            Rounds of trials. Each round goes on from the best of the last.
        """
        return [self._lengths(distance, octaves=2)]

    def _lengths(self, distance: float, octaves: int) -> list[dict[str, float]]:
        powers = {name: parameter.length_power for name, parameter in self.parameters.items()}
        return [
            {name: length**power for name, power in powers.items() if power}
            for length in distance * 2.0 ** np.arange(-6, 7, octaves)
        ]

    def semivariogram(self, lags: Floats) -> Floats:
        """The semivariogram that, with `spectral.dof`, fixes the likelihood of a pair.

        Parameters
        ----------
        lags : array of shape (n, 2)

        Returns
        -------
        array of shape (n,)
            Kept above 0, where a pair has no density.
        """
        along, across = self._isotropic(lags).T
        return np.maximum(self.spectral.variogram(np.sqrt(along**2 + across**2)), 1e-14)

    @abstractmethod
    def _isotropic(self, sites: Floats) -> Floats:
        """Sites of shape (n, d) in the coordinates to which `spectral` applies."""

    def extremal_coefficient(self, h: ArrayLike) -> Any:
        """θ(h), from 1 (complete dependence) to 2 (independence).

        Parameters
        ----------
        h : number, or array of shape (n,) or (n, d)
            Distances along the main axis, or lag vectors.

        Returns
        -------
        number, or array of shape (n,)
        """
        lags = as_floats("h", h)
        if lags.ndim == 2:
            distance = np.linalg.norm(self.place(lags, "h"), axis=1)
        else:
            distance = self._reduced_distance(np.abs(lags))
        spectral = self.spectral
        return spectral.extremal_coefficient(spectral.variogram(distance))[()]

    def _reduced_distance(self, h: Floats) -> Floats:
        """Distances along the main axis, in the coordinates of `_isotropic`."""
        return np.linalg.norm(self._isotropic(h.reshape(-1, 1)), axis=1).reshape(h.shape)

    def cdf(self, sites: ArrayLike, levels: ArrayLike, given: Observations | None = None) -> float:
        """P(Z ≤ levels at all the sites), conditional on `given`.

        The integrals are quasi-Monte Carlo with a fixed seed, and aim at an error of 1e-4.
        An estimated error above 0.002 raises a ConvergenceWarning that states it.

        Parameters
        ----------
        sites : array of shape (m,) or (m, d)
        levels : number, or array of shape (m,)
        given : (coordinates, values), optional

        Returns
        -------
        float
        """
        placed = self.place(sites)
        bounds = as_levels(levels, len(placed))
        observed, threads = self._observations(given), resolve_threads(None)
        if observed is None:
            return joint_cdf(self.spectral, placed, bounds, threads)
        return conditional_cdf(self._stations(*observed, like=sites), placed, bounds, threads)

    def place(self, sites: ArrayLike, name: str = "sites") -> Floats:
        """Sites in the coordinates to which `spectral` applies: isotropic, and in ranges.

        Parameters
        ----------
        sites : array of shape (n,) or (n, d)
        name : str
            What an error calls them.

        Returns
        -------
        array of shape (n, d)
        """
        placed = np.ascontiguousarray(self._isotropic(as_sites(sites, name)))
        if np.ptp(placed, axis=0).max() > 1e11:
            raise InputError(f"{name} span over 1e11 ranges. Give them in the range's unit.")
        return placed

    def _stations(self, coordinates: ArrayLike, values: ArrayLike, like: Any = None) -> Stations:
        points, frechet = as_stations(coordinates, values, like)
        return Stations(self.spectral, self.place(points, "coordinates"), frechet)

    def partition_draws(
        self, given: Observations, n: int, method: str, seed: int, threads: int
    ) -> PartitionDraws:
        return draw_partitions(self._stations(*given), n, method, seed, threads)

    def pointwise_law(
        self, given: Observations, seed: int, threads: int, draws: int | None = None
    ) -> PointwiseLaw:
        """The law of one site at a time given the stations, with no field drawn.

        Parameters
        ----------
        given : (coordinates, values)
        seed, threads : int
        draws : int, optional
            The Monte Carlo effort.

        Returns
        -------
        PointwiseLaw
        """
        return PointwiseFormula(self._stations(*given), self.place, seed, threads, draws)

    def _field_sampler(
        self,
        sites: Any,
        n: int,
        stations: Observations | None,
        seed: int,
        threads: int,
        exact: bool,
    ) -> FieldSampler:
        placed = self.place(sites)
        if stations is None:
            return ExactFields(self.spectral, placed, seed, threads, exact=exact)
        return ConditionalFields(
            self._stations(*stations, like=sites), placed, n, seed, threads, exact=exact
        )

    def _functional_sampler(
        self, sites: Any, n: int, functional: Condition, seed: int, threads: int
    ) -> FieldSampler:
        return functional_sampler(self.spectral, self.place(sites), functional, n, seed, threads)
