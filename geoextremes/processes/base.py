"""What every process offers, and what those built on a Gaussian field add."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from geoextremes._checks import as_floats, check_count, check_memory
from geoextremes._errors import InputError
from geoextremes._runtime import resolve_seed, resolve_threads
from geoextremes._types import Floats, Ints, Seed
from geoextremes.sampling.areal.functionals import Functional
from geoextremes.sampling.areal.one_condition import functional_sampler
from geoextremes.sampling.cdf import conditional_cdf, joint_cdf
from geoextremes.sampling.contracts import FieldSampler, PointwiseLaw
from geoextremes.sampling.fields import ConditionalFields, ExactFields
from geoextremes.sampling.partitions import Partitions, draw_partitions
from geoextremes.sampling.pointwise import PointwiseFormula
from geoextremes.sampling.sites import as_levels, as_sites, as_stations
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.stations import Stations

Observations: TypeAlias = tuple[ArrayLike, ArrayLike]


class Process(ABC):
    """A max-stable process on plain arrays."""

    _name: ClassVar[str]

    def simulate(
        self,
        sites: ArrayLike,
        n: int,
        given: Observations | Functional | None = None,
        seed: Seed = None,
        threads: int | None = None,
    ) -> Floats:
        """Draw fields, unconditionally or given an observation.

        Parameters
        ----------
        sites : array of shape (m,) or (m, d)
        n : int
            The number of fields.
        given : (coordinates, values), Mean, Maximum or Functional, optional
        seed : int or numpy.random.Generator, optional
            One seed gives one result for any number of threads.
        threads : int, optional
            By default OMP_NUM_THREADS, or else all usable cores.

        Returns
        -------
        array of shape (n, m)
        """
        n, threads = check_count("n", n), resolve_threads(threads)
        size = len(np.atleast_1d(as_floats("sites", sites)))
        check_memory(8.0 * n * size, f"{n:,} fields at {size:,} sites", "Lower n.")
        return self._sampler(sites, n, given, resolve_seed(seed), threads).draw(0, n, threads)

    @abstractmethod
    def cdf(self, sites: ArrayLike, levels: ArrayLike, given: Observations | None = None) -> float:
        """P(Z ≤ levels at all the sites), conditional on `given` = (coordinates, values)."""

    def partitions(
        self,
        coordinates: ArrayLike,
        values: ArrayLike,
        n: int,
        method: str = "auto",
        seed: Seed = None,
        *,
        threads: int | None = None,
    ) -> Ints:
        """Draw which stations got their value from the same storm.

        Parameters
        ----------
        coordinates : array of shape (k,) or (k, d)
        values : array of shape (k,)
        n : int
            The number of draws.
        method : {"auto", "exact", "gibbs", "augmented"}
            "exact" gives independent draws for up to 16 stations, and "gibbs" takes up to 64.
            Chains are thinned to about one effective draw each, and warn when they mix poorly.
            Max-linear processes take "auto" only: exact values settle their partition, so all
            rows are equal unless there is a `tolerance`.

        Returns
        -------
        array of shape (n, k)
            Restricted-growth labels: the first station has 0, and each new storm the next number.
        """
        n, threads = check_count("n", n), resolve_threads(threads)
        return self._partitions(coordinates, values, n, method, resolve_seed(seed), threads).labels

    @abstractmethod
    def _partitions(
        self, coordinates: Any, values: Any, n: int, method: str, seed: int, threads: int
    ) -> Any:
        """An object with the `labels`, a `trace` of block counts and `attrs`."""

    def _sampler(self, sites: Any, n: int, given: Any, seed: int, threads: int) -> FieldSampler:
        if isinstance(given, Functional):
            return self._functional_sampler(sites, n, given, seed, threads)
        return self._field_sampler(sites, n, self._observations(given), seed, threads)

    @staticmethod
    def _observations(given: Any) -> Observations | None:
        if given is None:
            return None
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise InputError(
                f"given must be a pair (coordinates, values); got a {type(given).__name__}. "
                "simulate also takes Mean, Maximum or Functional."
            )
        return given[0], given[1]

    @abstractmethod
    def _field_sampler(
        self, sites: Any, n: int, stations: Observations | None, seed: int, threads: int
    ) -> FieldSampler: ...

    @abstractmethod
    def _functional_sampler(
        self, sites: Any, n: int, functional: Functional, seed: int, threads: int
    ) -> FieldSampler: ...


class SpatialProcess(Process):
    """A process with unit Fréchet margins whose spectral functions come from a Gaussian field."""

    @property
    @abstractmethod
    def _spectral(self) -> Spectral: ...

    @abstractmethod
    def _isotropic(self, sites: Floats) -> Floats:
        """Sites of shape (n, d) in the coordinates to which `_spectral` applies."""

    def extremal_coefficient(self, h: ArrayLike) -> Any:
        """θ(h), from 1 (complete dependence) to 2 (independence).

        Parameters
        ----------
        h : number, or array of shape (n,) or (n, d)
            Distances along the main axis, or lag vectors.
        """
        lags = as_floats("h", h)
        if lags.ndim == 2:
            distance = np.linalg.norm(self._place(lags, "h"), axis=1)
        else:
            distance = self._reduced_distance(np.abs(lags))
        spectral = self._spectral
        return spectral.extremal_coefficient(spectral.variogram(distance))[()]

    def _reduced_distance(self, h: Floats) -> Floats:
        """Distances along the main axis, in the coordinates of `_isotropic`."""
        return np.linalg.norm(self._isotropic(h.reshape(-1, 1)), axis=1).reshape(h.shape)

    def cdf(self, sites: ArrayLike, levels: ArrayLike, given: Observations | None = None) -> float:
        """P(Z ≤ levels at all the sites), conditional on `given` = (coordinates, values).

        The integrals are quasi-Monte Carlo with a fixed seed, and aim at an error of 1e-4.
        An estimated error above 0.002 raises a ConvergenceWarning that states it.
        """
        placed = self._place(sites)
        bounds = as_levels(levels, len(placed))
        observed, threads = self._observations(given), resolve_threads(None)
        if observed is None:
            return joint_cdf(self._spectral, placed, bounds, threads)
        return conditional_cdf(self._stations(*observed, like=sites), placed, bounds, threads)

    def _place(self, sites: ArrayLike, name: str = "sites") -> Floats:
        placed = np.ascontiguousarray(self._isotropic(as_sites(sites, name)))
        if np.ptp(placed, axis=0).max() > 1e11:
            raise InputError(f"{name} span over 1e11 ranges. Give them in the range's unit.")
        return placed

    def _stations(self, coordinates: ArrayLike, values: ArrayLike, like: Any = None) -> Stations:
        points, frechet = as_stations(coordinates, values, like)
        return Stations(self._spectral, self._place(points, "coordinates"), frechet)

    def _partitions(
        self, coordinates: Any, values: Any, n: int, method: str, seed: int, threads: int
    ) -> Partitions:
        return draw_partitions(self._stations(coordinates, values), n, method, seed, threads)

    def _pointwise(
        self, coordinates: Any, values: Any, seed: int, threads: int, draws: int | None = None
    ) -> PointwiseLaw:
        return PointwiseFormula(
            self._stations(coordinates, values), self._place, seed, threads, draws
        )

    def _field_sampler(
        self, sites: Any, n: int, stations: Observations | None, seed: int, threads: int
    ) -> FieldSampler:
        placed = self._place(sites)
        if stations is None:
            return ExactFields(self._spectral, placed, seed, threads)
        return ConditionalFields(self._stations(*stations, like=sites), placed, n, seed, threads)

    def _functional_sampler(
        self, sites: Any, n: int, functional: Functional, seed: int, threads: int
    ) -> FieldSampler:
        return functional_sampler(self._spectral, self._place(sites), functional, n, seed, threads)
