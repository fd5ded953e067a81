"""What every process offers."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from geoextremes._checks import as_floats, check_count, check_memory
from geoextremes._errors import InputError
from geoextremes._runtime import resolve_seed, resolve_threads
from geoextremes._types import Floats, Ints, Seed
from geoextremes.processes.protocol import Given, Observations, PartitionDraws
from geoextremes.sampling.areal.functionals import Condition, Functional, as_condition
from geoextremes.sampling.contracts import FieldSampler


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
