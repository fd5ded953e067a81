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
from geoextremes.sampling.storms.functions import StormSource
from geoextremes.sampling.storms.means import ArealMean

# Storms are added until the rates of usual levels have this relative standard error.
RATE_ERROR = 0.015
LEAST_STORMS, MOST_STORMS = 512, 20_000
_LOG_SIZES = np.r_[-12, -8, -6, np.arange(-5, 8, 0.5), 8, 9, 10, 12, 15, 19, 24, 32, 45]
_LOG_Z = np.arange(-120, 461) / 10
_TABULATED = np.r_[np.arange(-12, 10, 0.25), np.arange(10, 40, 1.0)]
_NEAR_THE_FLOOR = np.r_[1e-9, np.geomspace(0.01, 1.5, 24)]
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
        self,
        storms: StormSource,
        mean: ArealMean,
        rng: np.random.Generator,
        count: int | None = None,
    ) -> None:
        self._mean = mean
        with serial_blas():
            self._tabulate_levels()
            self._estimate(storms, rng, count)
        if np.interp(self._lowest + 0.25, self._tabulated, self._log_rate) < -14 - max(
            self._lowest, 0
        ):
            raise InputError(NO_STORM_COVERS)

    def _tabulate_levels(self) -> None:
        """From where they leave the floor, to where rounding hides their rise to an upper end."""
        mean = self._mean
        self._lowest = max(float(mean.lift(np.zeros(len(mean.weights)))), _LOG_Z[0])
        if self._lowest > _TABULATED[-1]:
            raise InputError("The GEV of a catchment's amounts lies below 0. Check the model.")
        self._tabulated = np.union1d(_TABULATED, self._lowest + _NEAR_THE_FLOOR)
        log_z = np.r_[self._lowest, _LOG_Z[self._lowest < _LOG_Z]]
        levels = np.maximum.accumulate(mean.uniform(log_z))
        if self._lowest > _LOG_Z[0]:
            levels[0] = mean.floor
        rises = np.r_[np.diff(levels) > 0, False]
        self._levels, self._log_z = levels[rises], log_z[rises]

    def _estimate(self, storms: StormSource, rng: np.random.Generator, count: int | None) -> None:
        judged = (self._tabulated >= 0) & (self._tabulated <= 3)
        sums = np.zeros((2, len(self._tabulated)))
        for start, stop in spans(count or MOST_STORMS, min(storms.batch, LEAST_STORMS)):
            rates = self._rates(_of_size_one(storms, self._mean.weights, stop - start, rng))
            sums += [rates.sum(axis=0), np.square(rates).sum(axis=0)]
            rate, square = sums / stop
            rate = np.maximum(rate, 1e-150)
            self._log_rate = np.log(rate)
            self._error = np.sqrt(np.clip(square / rate**2 - 1, 0, stop) / stop)
            precise = self._error[judged].max() < RATE_ERROR and rate[judged].min() > 1e-150
            if count is None and stop >= LEAST_STORMS and precise:
                return

    def tail(self, levels: Floats) -> Floats:
        """The probability that the peak passes each level."""
        log_rate = np.interp(self._log_z_of(levels), self._tabulated, self._log_rate, right=-np.inf)
        tail = -np.expm1(-np.exp(log_rate))
        return np.where(levels < self._levels[0], 1.0, tail)

    def level(self, tail: Floats) -> Floats:
        """The levels that the peak passes with these probabilities."""
        return self._mean.uniform(self._log_z_at(np.log(-np.log1p(-tail))))

    def tail_error(self, levels: Floats) -> Floats:
        """The Monte Carlo standard error of `tail`."""
        log_z = self._log_z_of(levels)
        rate = np.exp(np.interp(log_z, self._tabulated, self._log_rate))
        return rate * np.exp(-rate) * np.interp(log_z, self._tabulated, self._error)

    def level_error(self, tail: Floats) -> Floats:
        """The Monte Carlo standard error of `level`."""
        log_rate = np.log(-np.log1p(-tail))
        error = np.interp(self._log_z_at(log_rate), self._tabulated, self._error)
        ends = self._mean.uniform(self._log_z_at(np.array([log_rate - error, log_rate + error])))
        return (ends[0] - ends[1]) / 2

    def _log_z_at(self, log_rate: Floats) -> Floats:
        return np.interp(-log_rate, -self._log_rate, self._tabulated)

    def _log_z_of(self, levels: Floats) -> Floats:
        rough = self._read_off(levels)
        # The table errs by nearly the same at a level and at its first guess.
        refined = 2 * rough - self._read_off(self._mean.uniform(rough))
        return np.where(levels > self._levels[-1], np.inf, np.maximum(refined, self._lowest + 1e-9))

    def _read_off(self, levels: Floats) -> Floats:
        return np.interp(levels, self._levels, self._log_z)

    def _rates(self, logs: Floats) -> Floats:
        """1/ζ(Y, x) for each storm and each tabulated level."""
        pieces = spans(len(logs), max(_VALUES_AT_ONCE // logs.shape[1], 8))
        means = np.vstack([self._mean.along(logs[a:b], _LOG_SIZES) for a, b in pieces])
        reached = np.maximum.accumulate(self._read_off(means), axis=1)
        # A size that leaves a storm on the floor gives way to the one at which it leaves it.
        lift = np.clip(self._mean.lift(logs), _LOG_SIZES[0], 1e5)
        sizes = np.maximum(_LOG_SIZES, lift[:, None])
        # One interpolation serves all storms, each shifted to a stretch of its own. Its ends say
        # that no size reaches a level above its last.
        reached = np.pad(reached, ((0, 0), (1, 1)), constant_values=(-20, 50))
        sizes = np.pad(sizes, ((0, 0), (1, 1)), constant_values=(_LOG_SIZES[0], 1e6)).ravel()
        offsets = 128.0 * np.arange(len(logs))[:, None]
        return np.exp(-np.interp(self._tabulated + offsets, (reached + offsets).ravel(), sizes))


def _of_size_one(
    storms: StormSource, weights: Floats, count: int, rng: np.random.Generator
) -> Floats:
    logs, _ = storms.through(rng.choice(len(weights), count, p=weights), rng)
    logs = logs.astype(float)
    return logs - np.log(np.exp(logs) @ weights)[:, None]
