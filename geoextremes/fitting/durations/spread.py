"""How much a curve's coefficients vary in space, by the marginal likelihood of the readings.

The trend is integrated out, as in REML. A large network is cut into neighbourhoods that are taken
as independent here, which keeps the cost linear; the kriging itself uses all gauges at once.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial import KDTree

from geoextremes._types import Floats, Ints
from geoextremes.margins.durations.field import CurveField
from geoextremes.margins.durations.readings import Readings, Spread

_MOST_ROWS_A_BLOCK, _MOST_BLOCKS = 360, 10
# Priors by degree along duration, on the scale of the logarithm: for the region's curve, for a
# typical change of a covariate, and for the differences between places.
_CURVE_SD = np.array([3.0, 1.0, 0.3, 0.1, 0.05, 0.05])
_TREND_SD = np.array([0.5, 0.2, 0.05, 0.02, 0.01, 0.01])
_PLACE_SD = np.array([0.3, 0.12, 0.04, 0.02, 0.01, 0.01])
# A deviation of 0 would claim that unlike gauges are alike; the prior vanishes there by this power.
_OFF_ZERO = 0.1
# Priors of the field's log range and power. Under 1, the power lets it vary on many scales.
_RANGE_LOG_SD, _POWER_SD = 1.5, 0.3
_POWER_BOUNDS = (0.3, 1.7)
# The roughness near a gauge is that of so many gauges, beside some that are as rough as all.
_NEIGHBOURS, _PRIOR_GAUGES = 12, 4
_ROUGHNESS_BOUNDS = (0.25, 9.0)


class _Block(NamedTuple):
    readings: Readings
    distances: Floats
    # (gauges, rows), with 1 where a row is the gauge's.
    owners: Floats
    known_covariance: Floats


def fit_curve_field(readings: Readings) -> CurveField:
    """Estimate the prior, and krige."""
    spread = _most_probable(readings)
    factor = spread.factor(readings)
    solved = linalg.cho_solve((factor, False), readings.values)
    weights = readings.weights(solved[:, None])[..., 0]
    return CurveField(readings, spread, weights, _roughness(readings, factor, solved))


def _roughness(readings: Readings, factor: Floats, solved: Floats) -> Floats:
    """How much worse than expected the gauges near each gauge are predicted when left out.

    It is one step of scoring from 1, for a factor on their kriging variance.
    """
    count = len(readings.gauges)
    if count < _NEIGHBOURS:
        return np.ones(count)
    whitener = linalg.lapack.dtrtri(factor, overwrite_c=True)[0]
    found, expected = np.zeros((2, count))
    for gauge in range(count):
        rows = readings.owner == gauge
        precisions, axes = np.linalg.eigh(whitener[rows] @ whitener[rows].T)
        # A reading's own error has a variance of 1, and the rest is kriging's.
        shares = np.maximum(1 - precisions, 0)
        found[gauge] = shares @ ((solved[rows] @ axes) ** 2 / precisions - 1)
        expected[gauge] = shares @ shares
    near = KDTree(readings.gauges.sites).query(readings.gauges.sites, _NEIGHBOURS)[1]
    surplus = found[near].sum(axis=1) / (expected[near].sum(axis=1) + _PRIOR_GAUGES)
    return np.clip(1 + surplus, *_ROUGHNESS_BOUNDS)


def _most_probable(readings: Readings) -> Spread:
    """The most probable prior. One gauge alone has no field, and its curve holds everywhere."""
    size = readings.loadings.shape[1]
    trend_sd = np.vstack([_CURVE_SD[:size], *_TREND_SD[:size] / _sizes(readings.design)[1:, None]])
    if len(readings.gauges) == 1:
        return Spread(trend_sd, np.zeros((size, size)), np.zeros((size, size)), 1.0, 1.0)
    blocks = [_block(readings.of_gauges(own), trend_sd) for own in _neighbourhoods(readings)]
    usual_range = readings.gauges.width / 4
    lower = np.tril_indices(size)
    diagonal = np.r_[False, False, np.tile(lower[0] == lower[1], 2)]
    unit = np.r_[_RANGE_LOG_SD, _POWER_SD, np.tile(_PLACE_SD[lower[0]], 2)]

    def unpack(point: Floats) -> Spread:
        """All coordinates are in units of their priors' deviations."""
        roots = np.zeros((2, size, size))
        roots[:, *lower] = (point[2:] * unit[2:]).reshape(2, -1)
        log_range, surplus = (point[:2] * unit[:2]).tolist()
        return Spread(trend_sd, roots[0], roots[1], usual_range * math.exp(log_range), 1 + surplus)

    def objective(point: Floats) -> tuple[float, Floats]:
        value = point @ point / 2 - _OFF_ZERO * np.log(point[diagonal]).sum()
        gradient = point.copy()
        gradient[diagonal] -= _OFF_ZERO / point[diagonal]
        for block in blocks:
            own, by_correlation, by_roots = _deviance(block, unpack(point))
            value += own
            gradient += np.r_[by_correlation, by_roots[:, *lower].ravel()] * unit
        return value, gradient

    start = diagonal * np.r_[0, 0, np.repeat([0.5, 0.2], len(lower[0]))]
    bounds = [(1e-3 if on else -10.0, 10.0) for on in diagonal]
    bounds[:2] = (-4, 3), ((_POWER_BOUNDS[0] - 1) / _POWER_SD, (_POWER_BOUNDS[1] - 1) / _POWER_SD)
    options = {"maxiter": 200, "ftol": 1e-7, "maxcor": 30}
    return unpack(optimize.minimize(objective, start, jac=True, bounds=bounds, options=options).x)


def _deviance(block: _Block, spread: Spread) -> tuple[float, list[float], Floats]:
    """Minus the log-likelihood; its slopes in log range and power; and those in the two roots."""
    readings, owners, owner = block.readings, block.owners, block.readings.owner
    between = spread.correlation(block.distances)
    near, same = between[owner][:, owner], owner[:, None] == owner
    field, own = readings.loadings @ spread.field_root, readings.loadings @ spread.own_root
    field_part = near * (field @ field.T)
    covariance = block.known_covariance + field_part + same * (own @ own.T)
    root = linalg.cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    inverse = linalg.lapack.dpotri(root, lower=True)[0].T
    inverse = inverse + inverse.T - np.diag(np.diag(inverse))
    solved = inverse @ readings.values
    value = np.log(np.diag(root)).sum() + readings.values @ solved / 2
    slope = inverse - np.outer(solved, solved)
    by_roots = readings.loadings.T @ np.array([slope * near @ field, slope * same @ own])
    by_log_between = owners @ (slope * field_part) @ owners.T / 2
    decay = (block.distances / spread.range) ** spread.power
    by_range = spread.power * np.vdot(by_log_between, decay)
    by_power = -np.vdot(by_log_between, special.xlogy(decay, decay)) / spread.power
    return value, [by_range, by_power], by_roots


def _block(readings: Readings, trend_sd: Floats) -> _Block:
    trend, owners = readings.trend_factor(trend_sd), np.eye(len(readings.gauges))[:, readings.owner]
    known = readings.error_covariance() + trend @ trend.T
    return _Block(readings, readings.distances, owners, known)


def _neighbourhoods(readings: Readings) -> list[Ints]:
    """Compact groups of gauges; of very many, an even choice."""
    blocks = readings.gauges.blocks(
        _MOST_ROWS_A_BLOCK * len(readings.gauges) // len(readings.values)
    )
    chosen = np.linspace(0, len(blocks) - 1, min(len(blocks), _MOST_BLOCKS)).round().astype(int)
    return [np.sort(blocks[index]) for index in chosen]


def _sizes(design: Floats) -> Floats:
    """A typical change of each column; infinite for one that has none, so that it has no effect."""
    sizes = design.std(axis=0)
    return np.where(sizes > 1e-9 * np.abs(design).max(axis=0).clip(1e-3), sizes, np.inf)
