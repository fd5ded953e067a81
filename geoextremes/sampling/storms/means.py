"""One storm's mean over an area, in data units, and a bound on the means of all smaller storms.

A storm has the unit Fréchet values z(s) ≥ 0, and the size ζ = Σ w(s) z(s). Its mean is
M = Σ w(s) T_s(z(s)), where T_s is the GEV transform, which rises with z, cut off at a floor.

**The bound.** No z(s) exceeds ζ/w(s). So for any λ ≥ 0, and any storm of size at most ζ,

    M ≤ M + λ (ζ − Σ w z) ≤ λ ζ + Σ w(s) max{T_s(z) − λ z : 0 ≤ z ≤ ζ/w(s)}.

The maximum is explicit. With a shape of 1 or more T_s is convex, so it lies at an end. With a
smaller shape T_s is the larger of the floor and a concave function, so it lies at 0 or where
that function has the slope λ, or else at the upper end. Any λ gives a valid bound, and the search
for a good one affects only the cost. As ζ falls to 0, the bound at λ = 0 falls to the least mean
that a storm can have, so it passes below any peak.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geoextremes._types import Floats

# The logarithms of the sizes at which the bound is known.
LOG_SIZES = np.r_[np.arange(-14, -6, 0.5), np.arange(-6, 8, 0.2), np.arange(8, 32, 1.0)]
# Nearer to 0 a shape changes values by under 1e-4 scales, and would cost digits.
_LEAST_SHAPE = 1e-7
_BISECTIONS = 12
_SIZES_OR_NONE = np.r_[0, np.exp(LOG_SIZES)]


@dataclass(frozen=True, eq=False)
class ArealMean:
    """Positive weights that sum to 1, and the GEV parameters of maxima, at an area's sites."""

    weights: Floats
    loc: Floats
    scale: Floats
    shape: Floats
    floor: float = -np.inf

    def of(self, logs: Floats) -> Floats:
        """The means of storms, whose log z lie along the last axis."""
        return self._values(logs) @ self.weights

    def uniform(self, logs: Floats) -> Floats:
        """The means of storms that each have one value of log z at all the sites."""
        return self.of(logs[..., None])

    def along(self, logs: Floats, shifts: Floats) -> Floats:
        """The means, as (storms, shifts), of storms whose logarithms are raised by each shift."""
        shape, end, spread = self._power_form
        with np.errstate(over="ignore", invalid="ignore"):
            powers = np.exp(shape * logs)
            factors = spread * np.exp(shape * shifts[:, None])
            means = (factors * self.weights) @ powers.T
            # A shift needs the floor only if it leaves the least value at some site on it.
            on_floor = self._values(logs.min(axis=0) + shifts[:, None]) == self.floor
            values = np.empty_like(powers)
            for shift in np.flatnonzero(on_floor.any(axis=1) & (self.floor > -np.inf)):
                np.multiply(powers, factors[shift], out=values)
                np.maximum(values, self.floor - end, out=values)
                np.matmul(values, self.weights, out=means[shift])
        return means.T + end @ self.weights

    def lift(self, logs: Floats) -> Floats:
        """By how much each storm's logarithms must rise for it to leave the floor somewhere."""
        shape, end, spread = self._power_form
        with np.errstate(divide="ignore", invalid="ignore"):
            on_floor = np.log(np.maximum((self.floor - end) / spread, 0)) / shape
            return np.fmin.reduce(on_floor - logs, axis=-1)

    def harmless_size(self, levels: Floats) -> Floats:
        """For each level, a size up to which no storm's mean passes it; 0 if none is known."""
        return _SIZES_OR_NONE[np.searchsorted(self.bounds, levels, side="right")]

    @cached_property
    def bounds(self) -> Floats:
        """No storm of a size up to exp(LOG_SIZES) has a larger mean than these."""
        sizes = np.exp(LOG_SIZES)
        highest = LOG_SIZES[:, None] - np.log(self.weights)
        bounds = self.of(highest)
        # The search starts around the slope of a storm that is the same everywhere.
        slopes = np.exp((self._power_form[0] - 1) * LOG_SIZES[:, None]) * self.scale
        log_slope = np.log(slopes @ self.weights)
        for step in 8 / 2.0 ** np.arange(_BISECTIONS):
            gain, spent = self._best_storms(log_slope[:, None], highest)
            bounds = np.fmin(bounds, np.exp(log_slope) * sizes + gain)
            log_slope += np.where(spent > sizes, step, -step)
        # A bound for a larger size holds for the smaller ones too.
        return np.minimum.accumulate(bounds[::-1])[::-1]

    def _best_storms(self, log_slope: Floats, highest: Floats) -> tuple[Floats, Floats]:
        """The largest Σ w (T(z) − λ z) for each λ, and the size of the storm that reaches it."""
        shape = self._power_form[0]
        with np.errstate(all="ignore"):
            tangent = (np.log(self.scale) - log_slope) / (1 - shape)
            logs = np.where(shape < 1, np.minimum(tangent, highest), highest)
            gain = self._values(logs) - np.exp(log_slope + logs)
        at_zero = self._values(np.full(len(shape), -np.inf))
        spent = np.where(gain > at_zero, np.exp(logs), 0)
        return np.maximum(gain, at_zero) @ self.weights, spent @ self.weights

    def _values(self, logs: Floats) -> Floats:
        shape, end, spread = self._power_form
        values = shape * logs
        with np.errstate(over="ignore"):
            np.exp(values, out=values)
            values *= spread
        values += end
        return np.maximum(values, self.floor, out=values)

    @cached_property
    def _power_form(self) -> tuple[Floats, Floats, Floats]:
        """T(z) = end + spread × z^shape."""
        least = np.where(self.shape > 0, _LEAST_SHAPE, -_LEAST_SHAPE)
        shape = np.where(np.abs(self.shape) < _LEAST_SHAPE, least, self.shape)
        return shape, self.loc - self.scale / shape, self.scale / shape
