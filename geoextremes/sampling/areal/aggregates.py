"""Means, maxima and minima of a field in data units, and the tolerances that they must meet.

Each is ℓ(T(Z)), with T(z) = loc + scale (z^shape − 1) / shape: rising in Z, but not homogeneous.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geoextremes._types import Bools, Floats, Ints

SIGNS = {"mean": 0, "max": 1, "min": -1}


@dataclass(frozen=True, eq=False)
class Aggregates:
    """One row for each cell or area.

    A site's value is loc + scale (z^shape − 1)/shape, with a negative scale for minima. `weights`
    is a CSR array of shape (rows, sites) whose rows sum to 1. A row with the sign 0 is a weighted
    mean, and one with ±1 the maximum or minimum over its sites. It must lie within `tolerance` of
    `target`; an `exact` row is brought to its target afterwards.
    """

    loc: Floats
    scale: Floats
    shape: Floats
    weights: Any
    signs: Ints
    target: Floats
    tolerance: Floats
    exact: Bools

    def aggregate(self, log_z: Floats) -> Floats:
        """The rows' statistics, as (fields, rows)."""
        values = self.values_at(log_z, slice(None))
        results = (self.weights @ values.T).T
        for row in np.flatnonzero(self.signs).tolist():
            sign = self.signs[row]
            results[:, row] = sign * (sign * values[:, self.members(row)]).max(axis=1)
        return results

    def gradient(self, log_z: Floats) -> Any:
        """The derivatives of the rows in one field's log z, as a sparse array (rows, sites)."""
        weights = self.weights.copy()
        for row in np.flatnonzero(self.signs).tolist():
            sites = self.members(row)
            extreme = np.argmax(self.signs[row] * self.values_at(log_z[sites], sites))
            weights.data[self._span(row)] = np.arange(len(sites)) == extreme
        weights.data *= (self.scale * np.exp(self.shape * log_z))[weights.indices]
        return weights

    def members(self, row: int) -> Ints:
        return self.weights.indices[self._span(row)]

    def levels(self) -> Floats:
        """For each row, the log z of the flat field that meets it, held within ±40."""
        low, step = np.full(len(self.target), -40.0), 80.0
        counts, starts = np.diff(self.weights.indptr), self.weights.indptr[:-1]
        for _ in range(40):
            step /= 2
            values = self.values_at(np.repeat(low + step, counts), self.weights.indices)
            mean = np.add.reduceat(self.weights.data * values, starts)
            extreme = np.maximum.reduceat(np.repeat(self.signs, counts) * values, starts)
            found = np.where(self.signs == 0, mean, self.signs * extreme)
            low += step * ((self.target - found) * self.scale[0] > 0)
        return low

    def _span(self, row: int) -> slice:
        return slice(*self.weights.indptr[row : row + 2])

    def values_at(self, log_z: Floats, sites: Any) -> Floats:
        with np.errstate(over="ignore"):
            shape = np.where(self.shape[sites] == 0, 1e-100, self.shape[sites])
            return self.loc[sites] + self.scale[sites] / shape * np.expm1(shape * log_z)


@dataclass(frozen=True, eq=False)
class OneRow:
    """A single row as an exact Condition, turned so that it rises with the field."""

    aggregates: Aggregates

    @property
    def value(self) -> float:
        return float(self.aggregates.target[0] * np.sign(self.aggregates.scale[0]))

    @property
    def weights(self) -> Floats:
        return self.aggregates.weights.toarray()[0]

    def evaluate(self, fields: Floats) -> Floats:
        aggregates = self.aggregates
        sites, sign = aggregates.members(0), aggregates.signs[0]
        values = aggregates.values_at(np.log(fields[:, sites]), sites)
        found = sign * (sign * values).max(axis=1) if sign else values @ aggregates.weights.data
        return found * np.sign(aggregates.scale[0])

    def slope(self, fields: Floats, owned: Bools) -> Floats:
        """Shares of the mean Fréchet value favour the strong storms, which evens the weights."""
        aggregates, sites = self.aggregates, self.aggregates.members(0)
        log_z = np.log(fields[:, sites])
        slopes = np.abs(aggregates.scale[sites]) * np.exp(aggregates.shape[sites] * log_z)
        if not aggregates.signs[0]:
            weights, frechet, owned = aggregates.weights.data, fields[:, sites], owned[:, sites]
            share = (frechet * owned) @ weights / (frechet @ weights)
            return (slopes * owned) @ weights / share
        extreme = np.argmax(aggregates.signs[0] * aggregates.values_at(log_z, sites), axis=1)
        return slopes[np.arange(len(fields)), extreme]
