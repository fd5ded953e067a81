"""Max-linear models: what they all offer, and the one given by its matrix."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from geoextremes._checks import as_floats, check_choice, check_number
from geoextremes._errors import InputError, SiteError, listing
from geoextremes._runtime import resolve_threads
from geoextremes._types import Floats, Ints
from geoextremes.processes.base import Observations, Process
from geoextremes.sampling.contracts import FieldSampler
from geoextremes.sampling.functionals import Functional
from geoextremes.sampling.hitting import Decomposition, ExactHits
from geoextremes.sampling.max_linear import NO_PINS, Hits, MaxLinearFields, Pins, max_linear_cdf
from geoextremes.sampling.max_linear_factors import FactorLaw, FrechetLaw, Loadings, ScipyLaw
from geoextremes.sampling.max_linear_window import Segments, WindowHits
from geoextremes.sampling.ratio_chain import max_linear_sampler
from geoextremes.sampling.sites import as_levels

CDF_DRAWS = 10_000


class MaxLinearProcess(Process):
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

        Returns
        -------
        Decomposition
            With `upper_bounds`, `hitting_matrix`, `classes`, `candidates` and `weights`.
        """
        observed, checked = self._observed(sites, values)
        with self._naming(observed):
            return Decomposition(self._loadings(observed), checked, self._law, self._remedy)

    def _partitions(
        self, coordinates: Any, values: Any, n: int, method: str, seed: int, threads: int
    ) -> Any:
        check_choice("method", method, ["auto"])
        observed, checked = self._observed(coordinates, values)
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
            return WindowHits(segments, values, law, self.tolerance, n, seed, threads)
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
        self, sites: Any, n: int, stations: Observations | None, seed: int, threads: int
    ) -> FieldSampler:
        targets, hits, pins = self._prepare(sites, stations, n, seed, threads)
        return MaxLinearFields(targets, self._law, hits, pins, seed)

    def _functional_sampler(
        self, sites: Any, n: int, functional: Functional, seed: int, threads: int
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


@dataclass(frozen=True, eq=False, repr=False)
class MaxLinear(MaxLinearProcess):
    """The model X(i) = max over j of coefficients[i, j] × Z(j). Its sites are row numbers.

    Conditional samples are exact and independent (Algorithm II of Wang and Stoev 2011).

    Parameters
    ----------
    coefficients : array or SciPy sparse matrix of shape (sites, factors)
        Non-negative, with a positive entry in every row. It is copied.
    alpha : float
        The factors are α-Fréchet: P(Z ≤ z) = exp(−z^−α).
    factors : frozen scipy.stats distribution, optional
        Another continuous law for every factor, such as ``scipy.stats.lognorm(1)``.
    tolerance : float
        If positive, condition on each value being within a factor exp(±tolerance) of the given
        one. This suits rounded data; it needs Fréchet factors, and uses Markov chains.

    Examples
    --------
    >>> model = MaxLinear([[1, 0, 0], [1, 1, 0], [1, 1, 1]])
    >>> model.decompose([0, 1, 2], [1, 1, 3]).candidates
    [array([0]), array([2])]
    """

    coefficients: Any
    _: KW_ONLY
    alpha: float = 1.0
    factors: Any = None
    tolerance: float = 0.0

    _name: ClassVar[str] = "max-linear"
    _site_word: ClassVar[str] = "rows"

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", _as_coefficients(self.coefficients))
        object.__setattr__(self, "alpha", check_number("alpha", self.alpha, 0))
        object.__setattr__(self, "tolerance", check_tolerance(self.tolerance))
        if self.factors is not None:
            _check_factor_law(self.factors)
            if self.alpha != 1 or self.tolerance:
                raise InputError(
                    "alpha and tolerance need Fréchet factors: drop them or `factors`."
                )

    def __repr__(self) -> str:
        law = f"{self.alpha:g}-Fréchet" if self.factors is None else self.factors.dist.name
        size, factors = self.coefficients.shape
        return f"<MaxLinear: {size} sites, {factors} {law} factors>"

    def extremal_coefficient(self, sites: ArrayLike) -> float:
        """θ of a set of rows, from 1 (complete dependence) to their number (independence)."""
        if self.factors is not None:
            raise InputError("Only a model with Fréchet factors has extremal coefficients.")
        rows = self._loadings(self._sites(sites))
        matrix = rows.to_sparse()
        scales = matrix.power(self.alpha).sum(axis=1) ** (1 / self.alpha)
        return float(self._law.tail(rows.upper_bounds(scales)).sum())

    @property
    def _law(self) -> FactorLaw:
        return FrechetLaw(self.alpha) if self.factors is None else ScipyLaw(self.factors)

    def _sites(self, sites: Any, name: str = "sites") -> Ints:
        rows, size = as_integers(name, sites), self.coefficients.shape[0]
        if (outside := rows[(rows < 0) | (rows >= size)]).size:
            raise InputError(f"{name} must be from 0 to {size - 1}; got {listing(outside)}.")
        return rows

    def _loadings(self, sites: Ints) -> Loadings:
        if sparse.issparse(self.coefficients):
            return Loadings.of(self.coefficients[sites])
        return Loadings.of(self.coefficients)[sites]


def _as_coefficients(coefficients: Any) -> Any:
    matrix = (
        coefficients if sparse.issparse(coefficients) else as_floats("coefficients", coefficients)
    )
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"coefficients must have the shape (sites, factors); got {matrix.shape}.")
    if sparse.issparse(matrix):
        matrix = sparse.csr_array(matrix, dtype=np.float64, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        entries = matrix.data
    else:
        # Adding 0 copies, and turns −0.0 into 0.0.
        entries = matrix = np.add(matrix, 0.0, order="C")
    if entries.size and not 0 <= entries.min() <= entries.max() < np.inf:
        table = sparse.coo_array(matrix)
        bad = ~(np.isfinite(table.data) & (table.data >= 0))
        places = zip(table.row[bad].tolist(), table.col[bad].tolist(), strict=True)
        raise InputError(f"coefficients must be finite and non-negative; mend {listing(places)}.")
    if (empty := np.flatnonzero(matrix.sum(axis=1) == 0)).size:
        raise InputError(f"Rows {listing(empty)} of coefficients are all zero. Drop them.")
    entries.flags.writeable = False
    return matrix


def _check_factor_law(factors: Any) -> None:
    if not (hasattr(factors, "dist") and hasattr(factors.dist, "logpdf")):
        raise InputError(
            "factors must be a frozen continuous scipy.stats distribution, such as "
            f"scipy.stats.lognorm(1); got {factors!r}."
        )
    lowest = factors.support()[0]
    if np.ndim(lowest) or not lowest >= 0:
        raise InputError(
            "factors must be one law with valid scalar parameters and no negative values; its "
            f"support starts at {lowest}. Put each factor's scale in the coefficients."
        )
