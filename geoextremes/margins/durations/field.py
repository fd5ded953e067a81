"""The coefficients of a curve along duration at any place, cokriged from the gauges.

Their mean and their errors are sums of the same functions of place: the trend's terms, the
correlation with each gauge, and being that gauge. Errors also have waves, for what no gauge tells.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from geoextremes._checks import check_number
from geoextremes._runtime import serial_blas, spans, stream
from geoextremes._types import Floats, Ints
from geoextremes.margins.durations.readings import Readings, Spread
from geoextremes.margins.gauges import AT_GAUGE_KM, finite_array

# The errors of the coefficients are drawn together, once, as opposite pairs.
DRAWS = 500
_WAVES = 32
_JITTER = 1e-8
# BLAS always gets this many sites, so that a site's answer does not depend on the others.
_ROWS = 64


@dataclass(frozen=True, eq=False)
class CurveField:
    """`weights` are kriging's, as (gauges, coefficients). `roughness` is the factor, at each
    gauge, on the variance that no gauge explains: mountains vary more than plains.

    Sites are (m, 2) in km, and their design is (m, terms).
    """

    readings: Readings
    spread: Spread
    weights: Floats
    roughness: Floats

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.weights.shape[1]

    def mean(self, sites: Floats, design: Floats) -> Floats:
        """As (sites, coefficients)."""
        return self._sum(sites, design, self._mean_amplitudes)

    def errors(self, sites: Floats, design: Floats, draws: Ints) -> Floats:
        """Some of the DRAWS errors of the mean, as (sites, coefficients, draws)."""
        pairs, which = np.unique(draws // 2, return_inverse=True)
        amplitudes = self._error_amplitudes
        chosen = amplitudes if len(pairs) == DRAWS // 2 else amplitudes[..., pairs]
        return self._sum(sites, design, chosen)[..., which] * (1 - 2 * (draws % 2))

    def variance(self, sites: Floats, design: Floats, combination: Floats) -> Floats:
        """That of one combination of the coefficients, over all draws."""
        amplitudes = np.einsum("fcd,c->fd", self._error_amplitudes, combination)
        parts = [
            np.mean(self._sum(sites[start:stop], design[start:stop], amplitudes) ** 2, axis=1)
            for start, stop in spans(len(sites), 16 * _ROWS)
        ]
        return np.concatenate([np.empty(0), *parts])

    def _sum(self, sites: Floats, design: Floats, amplitudes: Floats) -> Floats:
        total = np.empty((len(sites), *amplitudes.shape[1:]))
        with_waves = len(amplitudes) > len(self._mean_amplitudes)
        with serial_blas():
            for start, stop in spans(len(sites), _ROWS):
                rows = np.minimum(np.arange(start, start + _ROWS), stop - 1)
                functions = self._functions(sites[rows], design[rows], with_waves)
                total[start:stop] = np.tensordot(functions, amplitudes, 1)[: stop - start]
        return total

    def _functions(self, sites: Floats, design: Floats, with_waves: bool) -> Floats:
        distances = cdist(sites, self.readings.gauges.sites)
        near = self.spread.correlation(distances)
        at_gauge = distances <= np.minimum(distances.min(axis=1, keepdims=True), AT_GAUGE_KM)
        if not with_waves:
            return np.hstack([design, near, at_gauge])
        unexplained = 1 - ((near @ self._whitener.T) ** 2).sum(axis=1, keepdims=True)
        phases = sites @ self._frequencies
        waves = np.hstack([np.cos(phases), np.sin(phases)]) / np.sqrt(_WAVES)
        closeness = (1 + (distances / self._spacing) ** 2) ** -2
        waves *= np.sqrt(closeness @ self.roughness / closeness.sum(axis=1))[:, None]
        of_field = np.sqrt(np.maximum(unexplained, 0)) * waves
        of_place = ~at_gauge.any(axis=1, keepdims=True) * waves
        return np.hstack([design, near, at_gauge, of_field, of_place])

    def _amplitudes(self, weights: Floats) -> Floats:
        """Those of the functions without waves, for weights of (gauges, coefficients, sets)."""
        spread = self.spread
        trend = np.einsum("gt,gcs->tcs", self.readings.design, weights)
        field = spread.field_root @ spread.field_root.T @ weights
        own = spread.own_root @ spread.own_root.T @ weights
        return np.vstack([trend * spread.trend_sd[..., None] ** 2, field, own])

    @cached_property
    def _mean_amplitudes(self) -> Floats:
        return self._amplitudes(self.weights[..., None])[..., 0]

    @cached_property
    def _whitener(self) -> Floats:
        """The inverse of a root of the field's correlation at the gauges."""
        identity = np.eye(len(self.weights))
        between = self.spread.correlation(self.readings.distances) + _JITTER * identity
        return linalg.solve_triangular(np.linalg.cholesky(between), identity, lower=True)

    @cached_property
    def _spacing(self) -> float:
        distances = self.readings.distances
        np.fill_diagonal(distances, np.inf)
        return min(float(np.median(distances.min(axis=1))), self.spread.range)

    @cached_property
    def _frequencies(self) -> Floats:
        """Of waves whose sum varies over about the gauges' spacing, as kriging's error does."""
        return stream(0, "waves").standard_normal((2, _WAVES)) / self._spacing

    @cached_property
    def _error_amplitudes(self) -> Floats:
        """Draws of the prior, less their kriging from the readings that they would give."""
        readings, spread, count = self.readings, self.spread, DRAWS // 2
        # A key from the data keeps the draws of two fields independent.
        rng = stream(0, "curves", int(1e6 * np.abs(readings.values).max()))

        def normal(rows: int) -> Floats:
            return rng.standard_normal((rows, self.size, count))

        with serial_blas():
            trend = spread.trend_sd[..., None] * normal(len(spread.trend_sd))
            white = spread.field_root @ normal(len(self.weights))
            own = spread.own_root @ normal(len(self.weights))
            field = linalg.solve_triangular(self._whitener, white.reshape(len(own), -1), lower=True)
            truth = np.tensordot(readings.design, trend, 1) + field.reshape(own.shape) + own
            values = np.einsum("rc,rcs->rs", readings.loadings, truth[readings.owner])
            noise = rng.standard_normal(values.shape)
            values += linalg.cholesky(readings.error_covariance().T, overwrite_a=True).T @ noise
            prior = np.vstack([trend, np.tensordot(self._whitener.T, white, 1), own])
            waves = [root @ normal(2 * _WAVES) for root in (spread.field_root, spread.own_root)]
            weights = readings.weights(linalg.cho_solve((spread.factor(readings), False), values))
            return np.vstack([prior - self._amplitudes(weights), *waves])

    def to_dict(self) -> dict[str, Any]:
        """JSON data."""
        return {
            "readings": self.readings.to_dict(),
            "spread": self.spread.to_dict(),
            "weights": self.weights.tolist(),
            "roughness": self.roughness.tolist(),
        }

    @classmethod
    def from_dict(cls, data: Any) -> "CurveField":
        """The inverse of `to_dict`. Damaged data raise KeyError, TypeError or ValueError."""
        readings = Readings.from_dict(data["readings"])
        size = readings.loadings.shape[1]
        spread = Spread.from_dict(data["spread"], readings.design.shape[1], size)
        weights = finite_array(data["weights"], (len(readings.gauges), size))
        roughness = finite_array(data["roughness"], (len(weights),))
        check_number("roughness", roughness.min(), 0)
        return cls(readings, spread, weights, roughness)
