"""From estimates with errors at the gauges to a field, by restricted maximum likelihood."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geoextremes._runtime import stop_if_interrupted
from geoextremes._types import Floats
from geoextremes.margins.field import Covariance, Field
from geoextremes.margins.gauges import MOST_EXACT, ErrorCorrelation, Errors, Gauges

# The prior of the range is log-normal: its median as a share of the network's width, and its sd.
_RANGE_SHARE, _RANGE_SD = 0.2, 1.25
_BLOCK = 250
_DISTANCE_CLASSES = 24


class _Solution(NamedTuple):
    """`triangle` is the Cholesky factor of the coefficients' information."""

    deviance: float
    coefficients: Floats
    triangle: Floats


class Restricted:
    """The restricted likelihood. Past MOST_EXACT gauges, compact blocks count as independent."""

    def __init__(self, gauges: Gauges, estimates: Floats, errors: Errors, design: Floats) -> None:
        self.gauges, self.estimates, self.errors, self.design = gauges, estimates, errors, design
        # Raw covariates can be nearly collinear, so the work is on an orthogonal basis.
        basis, self.to_basis = np.linalg.qr(design)
        self.least_squares = basis.T @ estimates
        residuals = estimates - basis @ self.least_squares
        self.unit = float(np.sqrt(np.mean(residuals**2) + 0.1 * errors.variance.mean()))
        data = np.column_stack([basis, residuals])
        self.blocks = [
            (cdist(*[gauges.sites[block]] * 2), errors.covariance(gauges, block), data[block])
            for block in gauges.blocks(MOST_EXACT if gauges.exact else _BLOCK)
        ]

    def solve(self, covariance: Covariance) -> _Solution:
        """Generalised least squares, and minus twice the restricted log-likelihood."""
        stop_if_interrupted()
        products, deviance = np.zeros((len(self.to_basis) + 1,) * 2), 0.0
        for distance, errors, data in self.blocks:
            factor = linalg.cholesky(covariance(distance) + errors, lower=True, check_finite=False)
            whitened = linalg.solve_triangular(factor, data, lower=True, check_finite=False)
            products += whitened.T @ whitened
            deviance += 2 * np.log(np.diag(factor)).sum()
        triangle = np.linalg.cholesky(products[:-1, :-1]).T
        coefficients = np.linalg.solve(products[:-1, :-1], products[:-1, -1])
        deviance += products[-1, -1] - coefficients @ products[:-1, -1]
        deviance += 2 * np.log(np.diag(triangle)).sum()
        return _Solution(deviance, self.least_squares + coefficients, triangle)

    def best(self, gauge_effect: bool = True) -> Covariance:
        """The posterior mode. The priors are weak, but keep a variance from being exactly 0."""

        def covariance(logs: Floats) -> Covariance:
            length, sd, gauge_sd = np.exp(logs).tolist()
            length *= _RANGE_SHARE * self.gauges.width
            return Covariance(sd * self.unit, length, gauge_sd * self.unit * gauge_effect)

        def objective(logs: Floats) -> float:
            prior = (logs[0] / _RANGE_SD) ** 2 + 2 * (np.exp(logs[1:]) - logs[1:]).sum()
            return self.solve(covariance(logs)).deviance + prior

        options = {"ftol": 1e-10, "eps": 1e-6, "gtol": 1e-3, "maxiter": 60}
        bounds = [(-7, 4), (-8, 3), (-8, 3)]
        found = optimize.minimize(objective, [0, -0.5, -1.2], bounds=bounds, options=options)
        return covariance(found.x)

    def field(self, covariance: Covariance) -> Field:
        """The field with this covariance."""
        solution = self.solve(covariance)
        coefficients = np.linalg.solve(self.to_basis, solution.coefficients)
        root = np.ascontiguousarray(np.linalg.inv(solution.triangle @ self.to_basis).T)
        residuals = self.estimates - self.design @ coefficients
        design = np.ascontiguousarray(self.design)
        return Field(self.gauges, self.errors, covariance, design, coefficients, root, residuals)


def fit_field(gauges: Gauges, estimates: Floats, errors: Errors, design: Floats) -> Field:
    """Fit estimate = design @ coefficients + field + gauge effect + error.

    `design` is (gauges, coefficients), of full rank.
    """
    likelihood = Restricted(gauges, estimates, errors, design)
    return likelihood.field(likelihood.best())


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
    return curve(optimize.least_squares(misses, [0.6, 0.1, -2, 1], bounds=bounds, max_nfev=50).x)
