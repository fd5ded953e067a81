"""From the estimates at each gauge and duration to what they say of a curve's coefficients.

The durations of one year come from the same storms, and so do neighbouring gauges. Both
correlations are measured on the years' shares in the errors.
"""

import numpy as np
from scipy import optimize

from geoextremes._types import Bools, Floats
from geoextremes.fitting.durations.lmoments import Estimates
from geoextremes.fitting.spatial.reml import error_correlation
from geoextremes.margins.durations.readings import Readings
from geoextremes.margins.gauges import ErrorCorrelation, Gauges

# What a gauge's true curve may have beside the polynomials, and what the region's may.
_OWN_ROUGHNESS, _REGIONAL_ROUGHNESS = 0.005, 0.03
_MOST_CORRELATION = 0.98


def readings_from(
    estimates: Estimates,
    shares: Floats,
    log_seconds: Floats,
    basis: Floats,
    sites: Floats,
    design: Floats,
) -> tuple[Readings, Floats]:
    """The readings, about the region's curve, and that curve at the durations.

    `estimates` are (gauges, durations) with NaN gaps, and `shares` (gauges, durations, years).
    """
    seen = np.isfinite(estimates.values)
    between = _between_durations(shares, log_seconds)
    covariances = [
        _covariance(estimates.variances[gauge], shares[gauge] != 0, between, own)
        for gauge, own in enumerate(seen)
    ]
    offset = _regional_curve(estimates.values, covariances, basis)
    sources = _root(between)
    rows = []
    for gauge, own in enumerate(seen):
        loadings, summary = _summary(covariances[gauge], basis[own])
        values = summary @ (estimates.values[gauge] - offset)[own]
        blends = summary * np.sqrt(estimates.variances[gauge, own]) @ sources[own]
        left, _, right = np.linalg.svd(blends, full_matrices=False)
        rows.append((np.full(len(values), gauge), values, loadings, left @ right))
    columns = (np.concatenate(column) for column in zip(*rows, strict=True))
    gauges = Gauges(sites, np.count_nonzero(shares, axis=1) > 0)
    return Readings(gauges, _between_gauges(shares, sites), design, *columns), offset


def _covariance(variances: Floats, present: Bools, between: Floats, own: Bools) -> Floats:
    """That of one gauge's errors, at the durations that it has."""
    years = present[own] / np.sqrt(present[own].sum(axis=1, keepdims=True))
    scaled = years * np.sqrt(variances[own])[:, None]
    return scaled @ scaled.T * between[np.ix_(own, own)] + _OWN_ROUGHNESS**2 * np.eye(len(years))


def _summary(covariance: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """Loadings, and the sums of the estimates that have them with independent unit errors."""
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    left, sizes, right = np.linalg.svd(whitener @ basis, full_matrices=False)
    return sizes[:, None] * right, left.T @ whitener


def _regional_curve(values: Floats, covariances: list[Floats], basis: Floats) -> Floats:
    """A line through the mean estimates, plus what the gauges show beside any polynomial."""
    seen = np.isfinite(values)
    information = np.eye(len(basis)) / _REGIONAL_ROUGHNESS**2
    total = np.zeros(len(basis))
    for row, own, covariance in zip(values, seen, covariances, strict=True):
        _, summary = _summary(covariance, basis[own])
        beside = np.linalg.inv(covariance) - summary.T @ summary
        information[np.ix_(own, own)] += beside
        total[own] += beside @ row[own]
    line = np.linalg.lstsq(basis[:, :2], np.nanmean(values, axis=0), rcond=None)[0]
    return basis[:, :2] @ line + np.linalg.solve(information, total)


def _between_durations(shares: Floats, log_seconds: Floats) -> Floats:
    """A smooth correlation, which also serves durations that no gauge has together."""
    scores = _standardised(shares).swapaxes(0, 1).reshape(len(log_seconds), -1)
    found, counts = _correlations(scores)
    pairs = np.triu_indices(len(log_seconds), 1)
    gaps = np.abs(log_seconds[:, None] - log_seconds)

    def curve(floor: float, falling: float, reach: float, power: float) -> Floats:
        inner = floor + (1 - floor) * falling * np.exp(-((gaps / reach) ** power))
        return np.where(gaps > 0, inner, 1.0)

    usual = np.array([0.1, 0.99, 2.5, 1.2])

    def misses(parameters: Floats) -> Floats:
        fisher = np.arctanh(curve(*parameters)[pairs]) - np.arctanh(found[pairs].clip(-0.99, 0.999))
        return np.r_[fisher * np.sqrt(counts[pairs]), (parameters - usual) / [0.3, 0.3, 2, 0.5]]

    bounds = ([0, 0, 0.05, 0.3], [_MOST_CORRELATION, 0.999, 30, 1.9])
    return curve(*optimize.least_squares(misses, usual, bounds=bounds).x)


def _between_gauges(shares: Floats, sites: Floats) -> ErrorCorrelation:
    """One correlation for all durations, whose years are laid end to end."""
    if len(sites) == 1:
        return ErrorCorrelation()
    scores = _standardised(shares).reshape(len(sites), -1)
    return error_correlation(Gauges(sites, scores != 0), scores)


def _standardised(shares: Floats) -> Floats:
    return shares * np.sqrt((shares != 0).sum(axis=-1, keepdims=True))


def _correlations(scores: Floats) -> tuple[Floats, Floats]:
    """Those of centred rows with 0 in their gaps, and the numbers of columns that rows share."""
    present = (scores != 0).astype(float)
    squares = scores**2 @ present.T
    return scores @ scores.T / np.maximum(np.sqrt(squares * squares.T), 1e-12), present @ present.T


def _root(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))
