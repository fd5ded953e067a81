"""The two halves of a max-linear model: its coefficients, and the law of its factors."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from geoextremes._ext import hitting, maxtimes
from geoextremes._types import Floats, Ints

_NO_COLUMNS = np.empty(0, dtype=np.int64)


@dataclass(frozen=True)
class Loadings:
    """A non-negative matrix without empty rows, in one form for dense, banded and sparse ones.

    Each of `rows` holds a start in `data`, a length and a first factor. Its entries belong to
    consecutive factors, unless `columns` names one for each entry of `data`. Rows may share data.
    """

    data: Floats
    columns: Ints
    rows: Ints
    factors: int

    @classmethod
    def of(cls, matrix: Any) -> "Loadings":
        """A view of a C-ordered array or of a canonical CSR array."""
        size, factors = matrix.shape
        if not sparse.issparse(matrix):
            return cls.banded(matrix.ravel(), np.arange(size) * factors, factors, 0, factors)
        rows = _row_table(matrix.indptr[:-1], np.diff(matrix.indptr), 0)
        return cls(matrix.data, matrix.indices.astype(np.int64, copy=False), rows, factors)

    @classmethod
    def banded(cls, data: Floats, start: Any, length: int, first: Any, factors: int) -> "Loadings":
        return cls(data, _NO_COLUMNS, _row_table(start, length, first), factors)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Ints | slice) -> "Loadings":
        return replace(self, rows=self.rows[rows])

    def upper_bounds(self, values: Floats) -> Floats:
        """The largest value of each factor that keeps every row at or below its own value."""
        values = np.ascontiguousarray(values)
        return hitting.upper_bounds(self.data, self.columns, self.rows, values, self.factors)

    def near_hits(self, values: Floats, bounds: Floats, least: float) -> tuple[Any, ...]:
        """Rows, factors and shares of the entries that can give `least` of their row's value.

        A fourth array holds the largest share of each row.
        """
        values = np.ascontiguousarray(values)
        return hitting.hitting_matrix(self.data, self.columns, self.rows, values, bounds, least)

    def compact(self) -> tuple["Loadings", Ints]:
        """The same rows over only the factors that they feel, and those factors."""
        if self.columns.size:
            used = np.flatnonzero(np.isfinite(self.upper_bounds(np.ones(len(self)))))
            columns = np.searchsorted(used, self.columns).clip(max=len(used) - 1)
            return Loadings(self.data, columns, self.rows, len(used)), used
        start, length, first = self.rows.T
        steps = np.bincount(first, minlength=self.factors + 1) - np.bincount(
            first + length, minlength=self.factors + 1
        )
        used = np.flatnonzero(np.cumsum(steps))
        rows = _row_table(start, length, np.searchsorted(used, first))
        return Loadings(self.data, self.columns, rows, len(used)), used

    def times(self, factors: Floats) -> Floats:
        """The max-times product with each row of `factors`, as (len(factors), rows)."""
        out = np.zeros((len(self), len(factors)))
        full = not self.columns.size and (self.rows[:, 1] == self.factors).all()
        # The sort pays for itself only when many long rows share it.
        if full and min(len(self), self.factors) > 100:
            order = np.argsort(-factors, axis=1).astype(np.int64, copy=False)
            descending = np.take_along_axis(factors, order, axis=1)
            maxtimes.sorted_product(self.data, self.columns, self.rows, order, descending, out)
        else:
            maxtimes.product(self.data, self.columns, self.rows, factors.T.copy(), out)
        return out.T

    def to_sparse(self) -> sparse.csr_array:
        start, length, first = self.rows.T
        ends = np.cumsum(length)
        within = np.arange(ends[-1]) - np.repeat(ends - length, length)
        entries = np.repeat(start, length) + within
        columns = self.columns[entries] if self.columns.size else np.repeat(first, length) + within
        parts = self.data[entries], columns, np.r_[0, ends]
        return sparse.csr_array(parts, shape=(len(self), self.factors))


def _row_table(start: Any, length: Any, first: Any) -> Ints:
    return np.column_stack(np.broadcast_arrays(start, length, first)).astype(np.int64)


@dataclass(frozen=True)
class FrechetLaw:
    """F(z) = exp(−z^−α). Every law is handled through its tail, −log F."""

    alpha: float = 1.0
    top = np.inf

    def tail(self, z: Floats) -> Floats:
        with np.errstate(divide="ignore", over="ignore"):
            return z**-self.alpha

    def inverse_tail(self, tail: Floats) -> Floats:
        return tail ** (-1 / self.alpha)

    def log_weight(self, z: Floats) -> Floats:
        """log(z f(z) / F(z)), up to a constant: the weight (24) of a factor that hits at z."""
        return -self.alpha * np.log(z)


@dataclass(frozen=True)
class ScipyLaw:
    """A frozen continuous distribution of scipy.stats."""

    distribution: Any

    @property
    def top(self) -> float:
        return float(self.distribution.support()[1])

    def tail(self, z: Floats) -> Floats:
        return -self.distribution.logcdf(z)

    def inverse_tail(self, tail: Floats) -> Floats:
        upper = tail < np.log(2)
        z = np.empty_like(tail)
        z[upper] = self.distribution.isf(-np.expm1(-tail[upper]))
        z[~upper] = self.distribution.ppf(np.exp(-tail[~upper]))
        return z

    def log_weight(self, z: Floats) -> Floats:
        return np.log(z) + self.distribution.logpdf(z) + self.tail(z)


FactorLaw: TypeAlias = FrechetLaw | ScipyLaw
