"""How much a curve's coefficients vary in space, by the marginal likelihood of the readings.

The trend is integrated out, as in REML. A large network is cut into neighbourhoods that are taken
as independent here, which keeps the cost linear; the kriging itself uses all gauges at once.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from geoextremes._types import Floats, Ints
from geoextremes.margins.durations.readings import Readings, Spread

_MOST_ROWS_A_BLOCK, _MOST_BLOCKS = 360, 10
# Priors by degree along duration, on the scale of the logarithm: for the region's curve, for a
# typical change of a covariate, and for the differences between places.
_CURVE_SD = np.array([3.0, 1.0, 0.3, 0.1, 0.05, 0.05])
_TREND_SD = np.array([0.5, 0.2, 0.05, 0.02, 0.01, 0.01])
_PLACE_SD = np.array([0.3, 0.12, 0.04, 0.02, 0.01, 0.01])
# A deviation of 0 would claim that unlike gauges are alike; the prior vanishes there by this power.
_OFF_ZERO = 0.1
_RANGE_LOG_SD = 1.5


class _Block(NamedTuple):
    readings: Readings
    distances: Floats
    known_covariance: Floats


def estimate_spread(readings: Readings) -> Spread:
    """The most probable prior. One gauge alone has no field, and its curve holds everywhere."""
    size = readings.loadings.shape[1]
    trend_sd = np.vstack([_CURVE_SD[:size], *_TREND_SD[:size] / _sizes(readings.design)[1:, None]])
    if len(readings.gauges) == 1:
        return Spread(trend_sd, np.zeros((size, size)), np.zeros((size, size)), 1.0)
    blocks = [_block(readings.of_gauges(own), trend_sd) for own in _neighbourhoods(readings)]
    usual_range = readings.gauges.width / 4
    lower = np.tril_indices(size)
    diagonal = np.tile(lower[0] == lower[1], 2)
    unit = np.tile(_PLACE_SD[lower[0]], 2)

    def unpack(point: Floats) -> Spread:
        roots = np.zeros((2, size, size))
        roots[:, *lower] = (point[1:] * unit).reshape(2, -1)
        return Spread(trend_sd, roots[0], roots[1], usual_range * float(np.exp(point[0])))

    def objective(point: Floats) -> tuple[float, Floats]:
        spread, entries = unpack(point), point[1:]
        value = (point[0] / _RANGE_LOG_SD) ** 2 / 2 + entries @ entries / 2
        value -= _OFF_ZERO * np.log(entries[diagonal]).sum()
        gradient = np.r_[point[0] / _RANGE_LOG_SD**2, entries]
        gradient[1:][diagonal] -= _OFF_ZERO / entries[diagonal]
        for block in blocks:
            own, by_range, by_roots = _deviance(block, spread)
            value += own
            gradient += np.r_[by_range, by_roots[:, *lower].ravel() * unit]
        return value, gradient

    start = np.r_[0.0, diagonal * np.repeat([0.5, 0.2], len(lower[0]))]
    bounds = [(-6, 3), *((1e-3 if on else -10, 10) for on in diagonal)]
    options = {"maxiter": 200, "ftol": 1e-7, "maxcor": 30}
    return unpack(optimize.minimize(objective, start, jac=True, bounds=bounds, options=options).x)


def _deviance(block: _Block, spread: Spread) -> tuple[float, float, Floats]:
    """Minus the log-likelihood, and its derivatives in log range and in the two roots."""
    readings = block.readings
    near = spread.correlation(block.distances)
    same = block.distances == 0
    field, own = readings.loadings @ spread.field_root, readings.loadings @ spread.own_root
    field_part = near * (field @ field.T)
    root = linalg.cholesky(block.known_covariance + field_part + same * (own @ own.T), lower=True)
    inverse = linalg.lapack.dpotri(root, lower=True)[0]
    inverse += np.tril(inverse, -1).T
    solved = inverse @ readings.values
    value = np.log(np.diag(root)).sum() + readings.values @ solved / 2
    slope = inverse - np.outer(solved, solved)
    by_roots = readings.loadings.T @ np.array([slope * near @ field, slope * same @ own])
    return value, np.vdot(slope * field_part, block.distances) / spread.range / 2, by_roots


def _block(readings: Readings, trend_sd: Floats) -> _Block:
    trend = readings.trend_factor(trend_sd)
    distances = readings.distances[np.ix_(readings.owner, readings.owner)]
    return _Block(readings, distances, readings.error_covariance() + trend @ trend.T)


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
