"""From estimates with errors at the gauges to a field, by restricted maximum likelihood."""

import cmath
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geoextremes._runtime import stop_if_interrupted
from geoextremes._types import Floats
from geoextremes.margins.field import Covariance, Field
from geoextremes.margins.gauges import MOST_EXACT, ErrorCorrelation, Errors, Gauges

# Medians of the priors: the range as a share of the network's width, and one standard deviation
# of the gauges' altitudes as a share of the range.
_RANGE_SHARE, _CLIMB_SHARE = 0.2, 0.22
# The sds of the normal priors of log range, of two components of log ratio, and of log climb.
_PRIOR_SDS = np.array([1.25, 0.7, 0.7, 1.0])
# In a large network, the gauges in a block, and the most blocks that estimate the covariance.
_BLOCK, _MOST_BLOCKS = 250, 13
_NUDGE, _MOST_INFLATION = 0.1, 2.0
_DISTANCE_CLASSES = 24


class _Solution(NamedTuple):
    """`triangle` is the Cholesky factor of the coefficients' information."""

    deviance: float
    coefficients: Floats
    triangle: Floats


class Restricted:
    """The likelihood of estimate = design @ coefficients + field + gauge effect + error.

    `design` is (gauges, coefficients), of full rank. Past MOST_EXACT gauges, compact blocks count
    as independent.
    """

    def __init__(
        self, gauges: Gauges, altitude: Floats, estimates: Floats, errors: Errors, design: Floats
    ) -> None:
        self.gauges, self.altitude = gauges, altitude
        self.estimates, self.errors, self.design = estimates, errors, design
        # Raw covariates can be nearly collinear, so the work is on an orthogonal basis.
        basis, self.to_basis = np.linalg.qr(design)
        self.least_squares = basis.T @ estimates
        residuals = estimates - basis @ self.least_squares
        self.unit = float(np.sqrt(np.mean(residuals**2) + 0.1 * errors.variance.mean()))
        data, sites = np.column_stack([basis, residuals]), np.column_stack([gauges.sites, altitude])
        self.blocks = [
            (sites[block], errors.covariance(gauges, block), data[block])
            for block in gauges.blocks(MOST_EXACT if gauges.exact else _BLOCK)
        ]

    def solve(self, covariance: Covariance, every: int = 1) -> _Solution:
        """Generalised least squares, and minus twice the log-likelihood, from some blocks."""
        stop_if_interrupted()
        products, deviance = np.zeros((len(self.to_basis) + 1,) * 2), 0.0
        for sites, errors, data in self.blocks[::every]:
            placed = covariance.placed(sites)
            matrix = covariance.between(placed, placed) + errors
            factor = linalg.cholesky(matrix, lower=True, check_finite=False)
            whitened = linalg.solve_triangular(factor, data, lower=True, check_finite=False)
            products += whitened.T @ whitened
            deviance += 2 * np.log(np.diag(factor)).sum()
        # Some blocks alone may not determine every coefficient.
        information = products[:-1, :-1] + 1e-12 / self.unit**2 * np.eye(len(self.to_basis))
        triangle = np.linalg.cholesky(information).T
        coefficients = np.linalg.solve(information, products[:-1, -1])
        deviance += products[-1, -1] - coefficients @ products[:-1, -1]
        deviance += 2 * np.log(np.diag(triangle)).sum()
        return _Solution(deviance, self.least_squares + coefficients, triangle)

    def fit(self, gauge_effect: bool = True, shaped: bool = False) -> Field:
        """The field at the posterior mode. The priors are weak, but keep a variance from being 0.

        A `shaped` covariance also depends on direction and on altitude.
        """
        covariance = partial(self._covariance, gauge_effect=gauge_effect)
        every = -(-len(self.blocks) // _MOST_BLOCKS)

        def objective(point: Floats) -> float:
            prior = 2 * (np.exp(point[:2]) - point[:2]).sum()
            prior += ((point[2:] / _PRIOR_SDS[: len(point) - 2]) ** 2).sum()
            return self.solve(covariance(point), every).deviance + prior

        start = [-0.5, -1.2, 0.0, *[0.0] * 3 * shaped]
        options = {"ftol": 1e-9, "eps": 1e-6, "gtol": 1e-2, "maxiter": 60}
        bounds = [(-7, 4)] * len(start)
        mode = optimize.minimize(objective, start, bounds=bounds, options=options).x
        field = self.field(covariance(mode))
        if not self.gauges.exact:
            return field
        moves = _deviations(objective, mode)
        others = [self.field(covariance(mode + _NUDGE * move)) for move in moves]
        return replace(field, inflation=_inflation(field, others))

    def _covariance(self, point: Floats, gauge_effect: bool) -> Covariance:
        sd, gauge_sd = (self.unit * np.exp(point[:2])).tolist()
        length = _RANGE_SHARE * self.gauges.width * math.exp(point[2])
        if len(point) == 3:
            return Covariance(sd, length, gauge_sd * gauge_effect)
        stretch, relief = complex(point[3], point[4]), float(self.altitude.std())
        angle = math.degrees(cmath.phase(stretch)) / 2 % 180
        climb = _CLIMB_SHARE * length / relief * math.exp(point[5]) if relief > 1e-6 else 0.0
        return Covariance(sd, length, gauge_sd * gauge_effect, math.exp(abs(stretch)), angle, climb)

    def field(self, covariance: Covariance) -> Field:
        """The field with this covariance."""
        solution = self.solve(covariance)
        coefficients = np.linalg.solve(self.to_basis, solution.coefficients)
        root = np.ascontiguousarray(np.linalg.inv(solution.triangle @ self.to_basis).T)
        residuals = self.estimates - self.design @ coefficients
        known = self.gauges, self.altitude, self.errors, covariance
        return Field(*known, np.ascontiguousarray(self.design), coefficients, root, residuals)


def _deviations(deviance: Callable[[Floats], float], mode: Floats) -> Floats:
    """The principal axes of the posterior around its mode, one standard deviation long."""
    steps = np.vstack([np.zeros(len(mode)), 1e-3 * np.eye(len(mode))])
    values = np.zeros((len(steps),) * 2)
    for i, j in zip(*np.triu_indices(len(steps)), strict=True):
        values[i, j] = values[j, i] = deviance(mode + steps[i] + steps[j])
    hessian = (values[1:, 1:] - values[1:, :1] - values[:1, 1:] + values[0, 0]) / 2e-6
    precisions, axes = np.linalg.eigh(hessian)
    return (axes / np.sqrt(np.maximum(precisions, _PRIOR_SDS.max() ** -2))).T


def _inflation(field: Field, others: list[Field]) -> float:
    """How much the kriging variance understates the error, as the covariance is estimated.

    This is the correction of Prasad and Rao (1990), averaged over places between the gauges.
    `others` are the fields a nudge along each axis of the covariance's posterior.
    """
    triangles = KDTree(field.gauges.sites).query(field.gauges.sites, 3)[1]
    between = field.sites[triangles].mean(axis=1), field.design[triangles].mean(axis=1)
    mean = field.mean(*between)
    spread = sum(((other.mean(*between) - mean) / _NUDGE) ** 2 for other in others)
    return min(1 + 2 * float(np.mean(spread) / field.variance(*between).mean()), _MOST_INFLATION)


def error_correlation(gauges: Gauges, influence: Floats) -> ErrorCorrelation:
    """Fit the correlation by distance of each year's share in the error of an estimate.

    `influence` is (gauges, years), on any scale. It is not read in the gaps.
    """
    present = gauges.present
    counts = present.sum(axis=1, keepdims=True)
    centred = np.where(present, influence, 0)
    centred = (centred - centred.sum(axis=1, keepdims=True) / counts) * present
    # Some hundreds of gauges, each with all the others, are enough.
    chosen = np.arange(len(gauges))[:: -(-len(gauges) // 200)]
    scaled = centred / np.sqrt(np.maximum((centred**2).sum(axis=1, keepdims=True) / counts, 1e-300))
    products = scaled[chosen] @ scaled.T
    squares = (scaled[chosen] ** 2 @ present.T + present[chosen] @ scaled.T**2) / 2
    distance = cdist(gauges.sites[chosen], gauges.sites)
    squares[np.arange(len(chosen)), chosen] = products[np.arange(len(chosen)), chosen] = 0

    nearest = max(np.median(KDTree(gauges.sites).query(gauges.sites, 2)[0][:, 1]), 1e-3)
    edges = np.geomspace(nearest, 2 * max(gauges.width, nearest), _DISTANCE_CLASSES)
    classes = np.searchsorted(edges, distance.ravel())
    product, square, moment = (
        np.bincount(classes, values.ravel()) for values in (products, squares, squares * distance)
    )
    used = square > 0
    if not used.any():
        return ErrorCorrelation()
    lags, found = moment[used] / square[used], product[used] / square[used]
    return _through(lags, found, square[used] ** 0.25, gauges.width)


def _through(lags: Floats, found: Floats, weights: Floats, width: float) -> ErrorCorrelation:
    def curve(point: Floats) -> ErrorCorrelation:
        near, far, log_range, power = map(float, point)
        return ErrorCorrelation(near, far, width * float(np.exp(log_range)), power)

    def misses(point: Floats) -> Floats:
        return (curve(point)(lags) - found) * weights / weights.max()

    bounds = [0, 0, -8, 0.5], [0.98, 1, 3, 1.8]
    return curve(
        optimize.least_squares(misses, [0.6, 0.1, -2, 1], bounds=bounds, ftol=1e-5, max_nfev=50).x
    )
