"""What the gauges say of a curve along duration, and how its coefficients vary in space.

The coefficients at a place are a trend, plus a Gaussian field, plus an effect of the place itself.
A gauge sees only those combinations of them that its durations determine.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from geoextremes._checks import check_number
from geoextremes._runtime import spans
from geoextremes._types import Floats, Ints
from geoextremes.margins.gauges import ErrorCorrelation, Errors, Gauges, finite_array

# Matrices of all readings are filled this many rows at a time, to hold only one in memory.
_ROWS = 512


@dataclass(frozen=True, eq=False)
class Readings:
    """Each value is its loadings times the coefficients at its `owner`, plus an error of size 1.

    `design` is (gauges, terms). The errors of one gauge are independent. Those of two have the
    `correlation` of their years, times the dot product of their `blends` of durations.
    """

    gauges: Gauges
    correlation: ErrorCorrelation
    design: Floats
    owner: Ints
    values: Floats
    loadings: Floats
    blends: Floats

    def of_gauges(self, chosen: Ints) -> "Readings":
        """Those of some gauges, given in rising order."""
        rows = np.isin(self.owner, chosen)
        return Readings(
            Gauges(self.gauges.sites[chosen], self.gauges.present[chosen]),
            self.correlation,
            self.design[chosen],
            np.searchsorted(chosen, self.owner[rows]),
            self.values[rows],
            self.loadings[rows],
            self.blends[rows],
        )

    @property
    def distances(self) -> Floats:
        """Between the gauges."""
        return cdist(self.gauges.sites, self.gauges.sites)

    def error_covariance(self) -> Floats:
        errors = Errors(np.ones(len(self.gauges)), self.correlation)
        covariance = np.zeros((len(self.values),) * 2)
        self.add(
            covariance, errors.covariance(self.gauges, np.arange(len(self.gauges))), self.blends
        )
        return covariance

    def add(self, covariance: Floats, between_gauges: Floats, factor: Floats) -> None:
        """Add the dot products of the rows of `factor`, each times its gauges' correlation."""
        for start, stop in spans(len(covariance), _ROWS):
            between = between_gauges[np.ix_(self.owner[start:stop], self.owner)]
            covariance[start:stop] += between * (factor[start:stop] @ factor.T)

    def weights(self, solved: Floats) -> Floats:
        """Kriging's, as (gauges, coefficients, sets), from the solutions of (rows, sets)."""
        weights = np.zeros((len(self.gauges), self.loadings.shape[1], solved.shape[1]))
        np.add.at(weights, self.owner, self.loadings[:, :, None] * solved[:, None, :])
        return weights

    def trend_factor(self, trend_sd: Floats) -> Floats:
        """A root of the covariance that the unknown trend gives to the values."""
        terms = self.design[self.owner][:, :, None] * self.loadings[:, None, :] * trend_sd
        return terms.reshape(len(terms), -1)

    def to_dict(self) -> dict[str, Any]:
        """JSON data."""
        arrays = ("design", "owner", "values", "loadings", "blends")
        saved = {"gauges": self.gauges.to_dict(), "correlation": asdict(self.correlation)}
        return saved | {name: getattr(self, name).tolist() for name in arrays}

    @classmethod
    def from_dict(cls, data: Any) -> "Readings":
        """The inverse of `to_dict`. Damaged data raise KeyError, TypeError or ValueError."""
        gauges, rows = Gauges.from_dict(data["gauges"]), len(data["values"])
        owner = finite_array(data["owner"], (rows,)).astype(int)
        if set(owner) != set(range(len(gauges))):
            raise ValueError("the readings are not those of the gauges")
        return cls(
            gauges,
            ErrorCorrelation(**data["correlation"]),
            finite_array(data["design"], (len(gauges), -1)),
            owner,
            finite_array(data["values"], (rows,)),
            finite_array(data["loadings"], (rows, -1)),
            finite_array(data["blends"], (rows, -1)),
        )


@dataclass(frozen=True, eq=False)
class Spread:
    """The prior: the deviations of the trend's (terms, coefficients), roots of the covariances of
    the field and of a place's own effect, and the field's range in km and power."""

    trend_sd: Floats
    field_root: Floats
    own_root: Floats
    range: float
    power: float

    def correlation(self, distances: Floats) -> Floats:
        """That of the field."""
        return np.exp(-((distances / self.range) ** self.power))

    def factor(self, readings: Readings) -> Floats:
        """The upper Cholesky factor of the covariance of the values."""
        distances, loadings = readings.distances, readings.loadings
        covariance = readings.error_covariance()
        readings.add(covariance, self.correlation(distances), loadings @ self.field_root)
        readings.add(covariance, np.eye(len(distances)), loadings @ self.own_root)
        readings.add(covariance, np.ones_like(distances), readings.trend_factor(self.trend_sd))
        return linalg.cholesky(covariance.T, overwrite_a=True)

    def to_dict(self) -> dict[str, Any]:
        """JSON data."""
        return {name: np.asarray(values).tolist() for name, values in asdict(self).items()}

    @classmethod
    def from_dict(cls, data: Any, terms: int, size: int) -> "Spread":
        """The inverse of `to_dict`, for `size` coefficients."""
        return cls(
            finite_array(data["trend_sd"], (terms, size)),
            finite_array(data["field_root"], (size, size)),
            finite_array(data["own_root"], (size, size)),
            check_number("range", data["range"], 0),
            check_number("power", data["power"], 0, 2),
        )
