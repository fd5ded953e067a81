"""What all max-linear processes offer."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from geoextremes._checks import as_floats, check_choice, check_number
from geoextremes._errors import InputError, SiteError, listing
from geoextremes._runtime import resolve_threads
from geoextremes._types import Floats, Ints
from geoextremes.processes.base import MaxStable
from geoextremes.processes.protocol import Observations, PartitionDraws
from geoextremes.sampling.areal.functionals import Condition
from geoextremes.sampling.areal.ratio_chain import max_linear_sampler
from geoextremes.sampling.contracts import FieldSampler
from geoextremes.sampling.max_linear.factors import FactorLaw, FrechetLaw, Loadings
from geoextremes.sampling.max_linear.fields import (
    NO_PINS,
    Hits,
    MaxLinearFields,
    Pins,
    max_linear_cdf,
)
from geoextremes.sampling.max_linear.hitting import Decomposition, ExactHits
from geoextremes.sampling.max_linear.tolerance import Segments, ToleranceHits
from geoextremes.sampling.sites import as_levels

CDF_DRAWS = 10_000


class MaxLinearProcess(MaxStable):
    """X(s) = max over j of a(s, j) Z(j), with independent factors Z (Wang and Stoev 2011)."""

    tolerance: float
    _site_word: ClassVar[str]

    @abstractmethod
    def _loadings(self, sites: Any) -> Loadings:
        """The rows of sites that `_sites` has checked."""

    @abstractmethod
    def _sites(self, sites: Any, name: str = "sites") -> Any: ...

    @property
    def _law(self) -> FactorLaw:
        return FrechetLaw()

    @property
    def _remedy(self) -> str:
        return "Leave them out, or raise `tolerance` if the values are rounded or noisy."

    def cdf(self, sites: ArrayLike, levels: ArrayLike, given: Observations | None = None) -> float:
        """P(X ≤ levels at all the sites), conditional on `given` = (sites, values).

        It is a closed form. With a `tolerance`, a conditional probability averages 10,000 draws
        from a fixed seed, and has a standard error of at most about 0.005.

        Parameters
        ----------
        sites : array of shape (m,)
        levels : number, or array of shape (m,)
        given : (sites, values), optional

        Returns
        -------
        float
        """
        placed = self._sites(sites)
        bounds = as_levels(levels, len(placed))
        observed, threads = self._observations(given), resolve_threads(None)
        targets, hits, pins = self._prepare(sites, observed, CDF_DRAWS, 0, threads)
        if (pins.values > bounds[pins.targets]).any():
            return 0.0
        bounds = bounds.copy()
        bounds[pins.targets] = np.inf
        return max_linear_cdf(targets, bounds, self._law, hits)

    def decompose(self, sites: ArrayLike, values: ArrayLike) -> Decomposition:
        """Find which factors can have given the sites exactly these values.

        Parameters
        ----------
        sites, values : arrays of shape (k,)

        Returns
        -------
        Decomposition
            With `upper_bounds`, `hitting_matrix`, `classes`, `candidates` and `weights`.
        """
        observed, checked = self._observed(sites, values)
        with self._naming(observed):
            return Decomposition(self._loadings(observed), checked, self._law, self._remedy)

    def partition_draws(
        self, given: Observations, n: int, method: str, seed: int, threads: int
    ) -> PartitionDraws:
        check_choice("method", method, ["auto"])
        observed, checked = self._observed(*given)
        with self._naming(observed):
            return self._hits(self._loadings(observed), checked, n, seed, threads)

    def _observed(self, sites: Any, values: Any, like: Any = None) -> tuple[Any, Floats]:
        observed = self._sites(sites, f"the given {self._site_word}")
        checked = np.atleast_1d(as_floats("values", values))
        if checked.shape != observed.shape:
            raise InputError(
                f"values must hold one number for each of the {len(observed)} given "
                f"{self._site_word}; got the shape {checked.shape}."
            )
        with self._naming(observed):
            self._check_values(observed, checked)
        return observed, checked

    @staticmethod
    def _check_values(observed: Ints, values: Floats) -> None:
        if (bad := np.flatnonzero(~(np.isfinite(values) & (values > 0)))).size:
            raise SiteError("The values at {sites} must be positive and finite. Mend them.", bad)
        _, first, counts = np.unique(observed, return_index=True, return_counts=True)
        if (twice := first[counts > 1]).size:
            raise SiteError("There are several values at {sites}. Keep one for each.", twice)

    def _naming(self, labels: Any) -> AbstractContextManager[None]:
        """Make errors name sites by their labels rather than by position."""
        return _naming(self._site_word, labels)

    def _hits(self, loadings: Loadings, values: Floats, n: int, seed: int, threads: int) -> Hits:
        law = self._law
        if self.tolerance and isinstance(law, FrechetLaw):
            segments = Segments(loadings, values, law, self.tolerance, self._remedy)
            return ToleranceHits(segments, values, law, self.tolerance, n, seed, threads)
        return ExactHits(Decomposition(loadings, values, law, self._remedy), values, n, seed)

    def _prepare(
        self, sites: Any, stations: Observations | None, n: int, seed: int, threads: int
    ) -> tuple[Loadings, Hits | None, Pins]:
        placed = self._sites(sites)
        if stations is None:
            return self._loadings(placed), None, NO_PINS
        observed, values = self._observed(*stations, like=sites)
        both = self._loadings(np.concatenate([observed, placed]))
        with self._naming(observed):
            hits = self._hits(both[: len(observed)], values, n, seed, threads)
        return both[len(observed) :], hits, Pins.find(placed, observed, values)

    def _field_sampler(
        self,
        sites: Any,
        n: int,
        stations: Observations | None,
        seed: int,
        threads: int,
        exact: bool,
    ) -> FieldSampler:
        targets, hits, pins = self._prepare(sites, stations, n, seed, threads)
        return MaxLinearFields(targets, self._law, hits, pins, seed)

    def _functional_sampler(
        self, sites: Any, n: int, functional: Condition, seed: int, threads: int
    ) -> FieldSampler:
        law = self._law
        if not isinstance(law, FrechetLaw):
            raise InputError("Conditioning on a functional needs Fréchet factors: drop `factors`.")
        coefficients = self._loadings(self._sites(sites)).compact()[0].to_sparse()
        return max_linear_sampler(coefficients, law.alpha, functional, n, seed, threads)


@contextmanager
def _naming(word: str, labels: Any) -> Iterator[None]:
    try:
        yield
    except SiteError as error:
        names = f"{word} {listing(labels[error.sites].astype(str))}"
        raise InputError(error.template.replace("{sites}", names)) from None


def check_tolerance(tolerance: object) -> float:
    """0, or a width that rounding does not swamp."""
    value = check_number("tolerance", tolerance, 0, 10, "[]")
    return value and check_number("A tolerance other than 0", value, 1e-8, 10, "[]")


def as_integers(name: str, sites: Any) -> Ints:
    """Whole numbers of shape (n,)."""
    numbers = np.atleast_1d(as_floats(name, sites))
    if numbers.ndim == 2 and numbers.shape[1] == 1:
        numbers = numbers[:, 0]
    if numbers.ndim != 1 or not numbers.size:
        raise InputError(f"{name} must have the shape (n,), with n ≥ 1; got {numbers.shape}.")
    if not (whole := (np.abs(numbers) < 2**53) & (numbers == np.round(numbers))).all():
        raise InputError(f"{name} must be whole numbers; got {listing(numbers[~whole])}.")
    return numbers.astype(np.int64)
