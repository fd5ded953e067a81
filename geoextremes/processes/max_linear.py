"""The max-linear model that is given by its matrix."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from geoextremes._checks import as_floats, check_number
from geoextremes._errors import InputError, listing
from geoextremes._types import Ints
from geoextremes.processes.max_linear_base import MaxLinearProcess, as_integers, check_tolerance
from geoextremes.sampling.max_linear.factors import FactorLaw, FrechetLaw, Loadings, ScipyLaw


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

    name: ClassVar[str] = "max-linear"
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
        """θ of a set of rows, from 1 (complete dependence) to their number (independence).

        Parameters
        ----------
        sites : array of int

        Returns
        -------
        float
        """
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
