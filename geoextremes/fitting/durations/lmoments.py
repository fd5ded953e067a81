"""Each record's GEV by L-moments (Hosking and Wallis 1997), given the shape of the region.

They need no search, and so serve the shortest records. A record's L-skewness is its own noise
once the shape is known; taking out its regression makes them about as precise as maximum
likelihood. Biases, variances and those slopes come from one fixed set of simulated records.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from geoextremes._runtime import stream
from geoextremes._types import Floats

SHAPE_BOUNDS = (-0.45, 0.55)
_SHAPE_STEP = 0.1
_LENGTHS = np.array([150, 50, 20, 10, 6, 4, 3])
_SIMULATED_VALUES = 120_000
# The L-skewness of a GEV with a shape of 0.1.
_USUAL_SKEW = 0.23


class Estimates(NamedTuple):
    """One statistic of each record, and its variance."""

    values: Floats
    variances: Floats


class _Sampling(NamedTuple):
    """The law of a standard GEV record's location, log scale and L-skewness."""

    skew: Floats
    loc_bias: Floats
    scale_bias: Floats
    loc_slope: Floats
    scale_slope: Floats
    loc_variance: Floats
    scale_variance: Floats
    covariance: Floats
    skew_variance: Floats


class DurationRecords:
    """The records of one duration, as (gauges, years) with NaN gaps and 3 values or more each."""

    def __init__(self, values: Floats) -> None:
        self.lengths = np.isfinite(values).sum(axis=1)
        self.mean, self.spread, self.skew = _lmoments(np.sort(values, axis=1), self.lengths)

    def shapes(self, near: float) -> Estimates:
        """The shape that each record's L-skewness gives, linearised about `near`."""
        below, law, above = (_sampling(near + step, self.lengths) for step in (-0.05, 0, 0.05))
        slope = (above.skew - below.skew) / 0.1
        return Estimates(near + (self.skew - law.skew) / slope, law.skew_variance / slope**2)

    def log_parameters(self, shape: float) -> tuple[Floats, Floats]:
        """Log location and log (scale / location)."""
        law = _sampling(shape, self.lengths)
        loc, scale = _loc_and_scale(self.mean, self.spread, shape)
        surplus = self.skew - law.skew
        log_scale = np.log(scale) - law.scale_bias - law.scale_slope * surplus
        loc = loc - np.exp(log_scale) * (law.loc_bias + law.loc_slope * surplus)
        # A record of nearly dry years can put the location at or below 0.
        loc = np.maximum(loc, np.exp(log_scale) / 5)
        typical = np.median(np.exp(log_scale) / loc)
        log_loc = np.log(loc) + typical**2 * law.loc_variance / 2
        return log_loc, log_scale - log_loc

    def variances(self, shape: float, dispersion: Floats) -> tuple[Floats, Floats]:
        """Those of `log_parameters`, where scale / location is `dispersion`."""
        law = _sampling(shape, self.lengths)
        of_loc = dispersion**2 * law.loc_variance
        return of_loc, law.scale_variance + of_loc - 2 * dispersion * law.covariance


def yearly_shares(values: Floats) -> Floats:
    """Each year's share in the errors of log location, log dispersion and shape.

    The result is (3, *values.shape). It is 0 in gaps, and a record's shares have a norm of 1.
    """
    present = np.isfinite(values)
    lengths = np.maximum(present.sum(axis=-1, keepdims=True), 1)
    ranks = stats.rankdata(np.where(present, values, np.inf), axis=-1)
    probabilities = (ranks - 0.44) / (lengths + 0.12)
    grid, influences = _influences()
    by_rank = [np.interp(probabilities, grid, own) for own in influences]
    shares = np.array([*by_rank, _skew_influence(values, lengths)])
    shares *= present
    shares -= present * shares.sum(axis=-1, keepdims=True) / lengths
    return shares / np.maximum(np.linalg.norm(shares, axis=-1, keepdims=True), 1e-12)


def _skew_influence(values: Floats, lengths: Floats) -> Floats:
    """From the values, as ranks would flatten the great storms that neighbours share."""
    order = np.argsort(values, axis=-1)
    ordered = np.take_along_axis(values, order, axis=-1)
    rises = np.nan_to_num(np.diff(ordered, axis=-1, prepend=ordered[..., :1]))
    weights = _weight_functions(np.arange(values.shape[-1]) / lengths)[1]
    influence = np.empty(values.shape)
    np.put_along_axis(influence, order, np.cumsum(rises * weights, axis=-1), axis=-1)
    return influence


def _weight_functions(probabilities: Floats) -> Floats:
    """Those of L-scale and L-skewness, whose integrals over the depth are their influences."""
    second = 2 * probabilities - 1
    third = 6 * probabilities**2 - 6 * probabilities + 1
    return np.array([second, third - _USUAL_SKEW * second])


@cache
def _influences() -> tuple[Floats, Floats]:
    """Probabilities, and the influences on log location and dispersion there, for usual rain."""
    shape, dispersion = 0.1, 0.35
    grid = special.expit(np.linspace(-8, 8, 801))
    depth = special.expm1(-shape * np.log(-np.log(grid))) / shape
    law = _sampling(shape, _LENGTHS[1:2])
    spread, lean = np.cumsum(np.gradient(depth) * _weight_functions(grid), axis=1)
    loc, scale = _loc_and_scale(depth, spread, shape)
    skew = lean * _loc_and_scale(depth, np.ones(1), shape)[1]
    loc, scale = loc - law.loc_slope * skew, scale - law.scale_slope * skew
    return grid, np.array([loc, scale - dispersion * loc])


def _lmoments(ordered: Floats, lengths: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, the L-scale and the L-skewness of sorted rows, whose gaps come last."""
    below, n = np.arange(ordered.shape[1]), np.reshape(lengths, (-1, 1))
    parts = np.nan_to_num(ordered) / n
    once = parts * below / (n - 1)
    b0, b1, b2 = parts.sum(axis=1), once.sum(axis=1), (once * (below - 1) / (n - 2)).sum(axis=1)
    return b0, 2 * b1 - b0, (6 * b2 - 6 * b1 + b0) / (2 * b1 - b0)


def _loc_and_scale(mean: Floats, spread: Floats, shape: float) -> tuple[Floats, Floats]:
    shape = shape if abs(shape) > 1e-6 else 1e-6
    gamma = special.gamma(1 - shape)
    scale = spread * shape / (2**shape - 1) / gamma
    return mean - scale * (gamma - 1) / shape, scale


def _sampling(shape: float, lengths: Floats) -> _Sampling:
    """By interpolation in the shape and in 1 / length."""
    node, share = divmod(shape / _SHAPE_STEP, 1)
    table = (1 - share) * _simulated(int(node)) + share * _simulated(int(node) + 1)
    rows = np.array([np.interp(1 / lengths, 1 / _LENGTHS, row) for row in table])
    return _Sampling(*rows[:5], *rows[5:] / lengths)


@cache
def _simulated(node: int) -> Floats:
    """The fields of `_Sampling` at each of _LENGTHS, with the variances times the length."""
    shape, columns = node * _SHAPE_STEP, []
    for length in _LENGTHS:
        gumbel = _gumbel_records(length)
        mean, spread, skew = _lmoments(gumbel * special.exprel(shape * gumbel), length)
        loc, scale = _loc_and_scale(mean, spread, shape)
        joint = length * np.cov([loc, np.log(scale), skew])
        slopes = joint[:2, 2] / joint[2, 2]
        rest = joint[:2, :2] - np.outer(slopes, joint[:2, 2])
        means = [skew.mean(), loc.mean(), np.log(scale).mean()]
        columns.append([*means, *slopes, rest[0, 0], rest[1, 1], rest[0, 1], joint[2, 2]])
    return np.array(columns).T


@cache
def _gumbel_records(length: int) -> Floats:
    """Sorted records whose values together are evenly spaced in probability."""
    count = max(_SIMULATED_VALUES // length, 2000) * length
    probabilities = (stream(0, "records", int(length)).permutation(count) + 0.5) / count
    return np.sort(-np.log(-np.log(probabilities)).reshape(-1, length), axis=1)
