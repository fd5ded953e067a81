"""The law of the yearly peak of one area's mean, without simulating years.

Storms ζY with Σ w Y = 1 form a Poisson process in which ζ has the intensity ζ⁻². A storm's mean
rises with ζ, so those that pass a level x come at the rate E[1/ζ(Y, x)], where ζ(Y, x) is the size
at which the storm Y just reaches x. The peak stays below x with the probability exp(−rate). One
set of storms Y serves all levels, and the rate's relative error does not grow with their rarity.

Levels are tabulated by their log z: that of a storm which is the same everywhere and has the
level as its mean. On that scale all curves are nearly straight, and exactly so for one site.
"""

import numpy as np

from geoextremes._errors import InputError
from geoextremes._runtime import serial_blas, spans
from geoextremes._types import Floats
from geoextremes.sampling.storms.functions import Storms
from geoextremes.sampling.storms.means import ArealMean

# Storms are added until the rates of usual levels have this relative standard error.
RATE_ERROR = 0.015
LEAST_STORMS, MOST_STORMS = 512, 20_000
_LOG_SIZES = np.r_[-12, -8, -6, -4, -3, np.arange(-2, 8, 0.5), 8, 9, 10, 12, 15, 19, 24, 32, 45]
_LOG_Z = np.arange(-120, 461) / 10
_TABULATED = np.r_[np.arange(-12, 10, 0.25), np.arange(10, 40, 1.0)]
_JUDGED = (_TABULATED >= 0) & (_TABULATED <= 3)
# Storms are scaled in pieces that stay in the processor's cache.
_VALUES_AT_ONCE = 2**15
NO_STORM_COVERS = (
    "Under this process hardly any storm covers the whole catchment, and values with no lower "
    "end, such as temperatures, then have no peak of their mean. Use smaller catchments, "
    "brown-resnick, or statistic='mean'; if the values are amounts, give their units."
)


class StormRates:
    """Estimated from `count` storms at the area's sites, or else from as many as it needs."""

    def __init__(
        self, storms: Storms, mean: ArealMean, rng: np.random.Generator, count: int | None = None
    ) -> None:
        self._mean = mean
        with serial_blas():
            levels = mean.uniform(_LOG_Z)
            # The curve is flat on the floor, and within rounding of an upper end.
            rises = np.r_[np.diff(np.maximum.accumulate(levels)) > 0, False]
            self._levels, self._log_z = levels[rises], _LOG_Z[rises]
            self._estimate(storms, rng, count)
        if self._log_rate[np.searchsorted(_TABULATED, self._log_z[0], side="right")] < -14:
            raise InputError(NO_STORM_COVERS)

    def _estimate(self, storms: Storms, rng: np.random.Generator, count: int | None) -> None:
        sums = np.zeros((2, len(_TABULATED)))
        for start, stop in spans(count or MOST_STORMS, min(storms.batch, LEAST_STORMS)):
            rates = self._rates(_of_size_one(storms, self._mean.weights, stop - start, rng))
            sums += [rates.sum(axis=0), np.square(rates).sum(axis=0)]
            rate, square = sums / stop
            rate = np.maximum(rate, 1e-150)
            self._log_rate = np.log(rate)
            self._error = np.sqrt(np.clip(square / rate**2 - 1, 0, stop) / stop)
            precise = self._error[_JUDGED].max() < RATE_ERROR and rate[_JUDGED].min() > 1e-150
            if count is None and stop >= LEAST_STORMS and precise:
                return

    def tail(self, levels: Floats) -> Floats:
        """The probability that the peak passes each level."""
        log_rate = np.interp(self._log_z_of(levels), _TABULATED, self._log_rate, right=-np.inf)
        tail = -np.expm1(-np.exp(log_rate))
        return np.where(levels < self._levels[0], 1.0, tail)

    def level(self, tail: Floats) -> Floats:
        """The levels that the peak passes with these probabilities."""
        return self._mean.uniform(self._log_z_at(np.log(-np.log1p(-tail))))

    def tail_error(self, levels: Floats) -> Floats:
        """The Monte Carlo standard error of `tail`."""
        log_z = self._log_z_of(levels)
        rate = np.exp(np.interp(log_z, _TABULATED, self._log_rate))
        return rate * np.exp(-rate) * np.interp(log_z, _TABULATED, self._error)

    def level_error(self, tail: Floats) -> Floats:
        """The Monte Carlo standard error of `level`."""
        log_rate = np.log(-np.log1p(-tail))
        error = np.interp(self._log_z_at(log_rate), _TABULATED, self._error)
        ends = self._mean.uniform(self._log_z_at(np.array([log_rate - error, log_rate + error])))
        return (ends[0] - ends[1]) / 2

    def _log_z_at(self, log_rate: Floats) -> Floats:
        return np.interp(-log_rate, -self._log_rate, _TABULATED)

    def _log_z_of(self, levels: Floats) -> Floats:
        rough = self._read_off(levels)
        # The table errs by nearly the same at a level and at its first guess.
        refined = 2 * rough - self._read_off(self._mean.uniform(rough))
        return np.where(levels > self._levels[-1], np.inf, refined)

    def _read_off(self, levels: Floats) -> Floats:
        return np.interp(levels, self._levels, self._log_z)

    def _rates(self, logs: Floats) -> Floats:
        """1/ζ(Y, x) for each storm and each tabulated level."""
        pieces = spans(len(logs), max(_VALUES_AT_ONCE // logs.shape[1], 8))
        means = np.vstack([self._mean.along(logs[a:b], _LOG_SIZES) for a, b in pieces])
        reached = np.maximum.accumulate(self._read_off(means), axis=1)
        # One interpolation serves all storms, each shifted to a stretch of its own. Its ends say
        # that no size reaches a level above its last.
        reached = np.pad(reached, ((0, 0), (1, 1)), constant_values=(-20, 50))
        sizes = np.tile(np.r_[_LOG_SIZES[0], _LOG_SIZES, 1e6], len(logs))
        offsets = 128.0 * np.arange(len(logs))[:, None]
        return np.exp(-np.interp(_TABULATED + offsets, (reached + offsets).ravel(), sizes))


def _of_size_one(storms: Storms, weights: Floats, count: int, rng: np.random.Generator) -> Floats:
    logs, _ = storms.through(rng.choice(len(weights), count, p=weights), rng)
    logs = logs.astype(float)
    return logs - np.log(np.exp(logs) @ weights)[:, None]
