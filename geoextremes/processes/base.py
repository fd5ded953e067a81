"""What every process offers, and what those built on a Gaussian field add."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from geoextremes._checks import as_floats, check_count, check_memory
from geoextremes._errors import InputError
from geoextremes._runtime import resolve_seed, resolve_threads
from geoextremes._types import Floats, Ints, Seed
from geoextremes.processes.parameters import FamilyOptions, Parameter
from geoextremes.processes.protocol import Given, Observations, PartitionDraws
from geoextremes.sampling.areal.functionals import Condition, Functional, as_condition
from geoextremes.sampling.areal.one_condition import functional_sampler
from geoextremes.sampling.cdf import conditional_cdf, joint_cdf
from geoextremes.sampling.contracts import FieldSampler, PointwiseLaw
from geoextremes.sampling.fields import ConditionalFields, ExactFields
from geoextremes.sampling.partitions import draw_partitions
from geoextremes.sampling.pointwise import PointwiseFormula
from geoextremes.sampling.sites import as_levels, as_sites, as_stations
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.stations import Stations


class MaxStable(ABC):
    """A max-stable process on plain arrays."""

    name: ClassVar[str]

    def simulate(
        self,
        sites: ArrayLike,
        n: int,
        given: Observations | Functional | None = None,
        seed: Seed = None,
        threads: int | None = None,
        *,
        exact: bool = False,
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
        exact : bool
            Past 12,000 sites, use the dense Gaussian generator in place of the nearest-neighbour
            one. It takes 2.5 to 10 bytes times the square of the sites.

        Returns
        -------
        array of shape (n, m)

        References
        ----------
        Dombry, Éyi-Minko and Ribatet (2013), Conditional simulation of max-stable processes.
        Dombry, Engelke and Oesting (2016), Exact simulation of max-stable processes.

        Examples
        --------
        >>> from geoextremes import BrownResnick
        >>> fields = BrownResnick(25, 1).simulate([0, 5, 10], 4, given=([0], [3.0]), seed=1)
        >>> fields.shape, fields[:, 0].tolist()
        ((4, 3), [3.0, 3.0, 3.0, 3.0])
        """
        n, threads = check_count("n", n), resolve_threads(threads)
        size = len(np.atleast_1d(as_floats("sites", sites)))
        check_memory(8.0 * n * size, f"{n:,} fields at {size:,} sites", "Lower n.")
        sampler = self.field_sampler(sites, n, given, resolve_seed(seed), threads, exact)
        return sampler.draw(0, n, threads)

    @abstractmethod
    def cdf(self, sites: ArrayLike, levels: ArrayLike, given: Observations | None = None) -> float:
        """P(Z ≤ levels at all the sites), conditional on `given`.

        Parameters
        ----------
        sites : array of shape (m,) or (m, d)
        levels : number, or array of shape (m,)
        given : (coordinates, values), optional

        Returns
        -------
        float
        """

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
        seed : int or numpy.random.Generator, optional
        threads : int, optional

        Returns
        -------
        array of shape (n, k)
            Restricted-growth labels: the first station has 0, and each new storm the next number.
        """
        n, threads = check_count("n", n), resolve_threads(threads)
        given = (coordinates, values)
        return self.partition_draws(given, n, method, resolve_seed(seed), threads).labels

    @abstractmethod
    def partition_draws(
        self, given: Observations, n: int, method: str, seed: int, threads: int
    ) -> PartitionDraws:
        """The draws behind `partitions`, with their diagnostics.

        Parameters
        ----------
        given : (coordinates, values)
        n, method, seed, threads
            As in `partitions`, but with no defaults.

        Returns
        -------
        PartitionDraws
            The `labels`, a `trace` of block counts, and `attrs`.
        """

    def field_sampler(
        self, sites: ArrayLike, n: int, given: Given, seed: int, threads: int, exact: bool = False
    ) -> FieldSampler:
        """The ensemble behind `simulate`, ready to be drawn in any pieces.

        Parameters
        ----------
        sites, n, given, seed, threads, exact
            As in `simulate`, but the seed and the threads must be numbers.

        Returns
        -------
        FieldSampler
        """
        if isinstance(given, Functional):
            given = as_condition(given)
        if isinstance(given, Condition):
            return self._functional_sampler(sites, n, given, seed, threads)
        return self._field_sampler(sites, n, self._observations(given), seed, threads, exact)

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
        self,
        sites: Any,
        n: int,
        stations: Observations | None,
        seed: int,
        threads: int,
        exact: bool,
    ) -> FieldSampler: ...

    @abstractmethod
    def _functional_sampler(
        self, sites: Any, n: int, functional: Condition, seed: int, threads: int
    ) -> FieldSampler: ...


class Storable:
    """The saved form and the parameters of a family that is a dataclass."""

    name: ClassVar[str]

    @property
    def parameters(self) -> dict[str, Parameter]:
        """Every number that a fit can estimate, with its bounds and scale."""
        return {}

    def with_parameters(self, values: Mapping[str, float]) -> Self:
        """The same process with other parameters.

        Parameters
        ----------
        values : mapping
            New values by name. Names that the family lacks are ignored.

        Returns
        -------
        Process
        """
        changes = {name: float(values[name]) for name in self.parameters if name in values}
        return type(self)(**self.to_dict() | changes)

    def to_dict(self) -> dict[str, Any]:
        """The saved form.

        Returns
        -------
        dict
            Every argument of the constructor.
        """
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields if field.init}

    @classmethod
    def from_dict(cls, arguments: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`.

        Parameters
        ----------
        arguments : mapping

        Returns
        -------
        Process
        """
        try:
            return cls(**arguments)
        except TypeError as error:
            raise InputError(
                f"These are not the parameters of a {cls.name} process: {error}."
            ) from None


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
