"""Each gauge's own location and scale, with the shape and the trends in time that all share.

The gauges' parameters are integrated out by Laplace's method. Plain maximum likelihood would
bias the shape and the scales, however many the gauges, because each record is short.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoextremes._errors import InputError
from geoextremes._runtime import stop_if_interrupted
from geoextremes._types import Bools, Floats, Ints
from geoextremes.fitting.search import minimise
from geoextremes.margins.spatial import unlinked

_MOST_STEPS = 100
_MANY_GAUGES, _MOST_SEARCHED = 100, 1000
_DIFFERENCE = 1e-5
# Weak normal priors, which decide only where ties or very few values leave no maximum: the
# precision of a gauge's parameters around their start, and that of the shape around 0.
_GAUGE_PRECISION, _SHAPE_PRECISION = 0.1, 10.0
LOWEST_SHAPE = -0.9


class Derivatives(NamedTuple):
    """Log densities, their gradients (3, rows), and minus the Hessians (2, 2, rows)."""

    loglik: Floats
    score: Floats
    information: Floats


def gev_terms(values: Floats, linked: Floats, amounts: bool, minima: bool) -> Derivatives:
    """In the three parameters of `linked_names`. Outside the support the log density is NaN."""
    gev, shape = unlinked(linked, amounts, minima), linked[2]
    with np.errstate(all="ignore"):
        signed_scale = gev.signed_scale
        reduced = (values - gev.loc) / signed_scale
        bend = shape * reduced
        flat = np.abs(shape) < 1e-6
        log_z = np.where(flat, reduced * (1 - bend / 2), np.log1p(bend) / shape)
        inverse, base = np.exp(-log_z), 1 + bend
        by_shape = np.where(flat, reduced**2 * (bend / 1.5 - 0.5), (reduced / base - log_z) / shape)
        slope = (inverse - 1 - shape) / base
        curve = (1 + shape) * (inverse - shape) / base**2
        # The derivatives of `reduced` are −by_level and −reduced.
        by_level = (values if amounts else 1.0) / signed_scale
        score = [-slope * by_level - amounts, -slope * reduced - 1, slope * base * by_shape - log_z]
        cross = (curve * reduced - slope) * by_level
        level = (curve * by_level - amounts * slope) * by_level
        information = [[level, cross], [cross, (curve * reduced - slope) * reduced]]
        loglik = -np.log(gev.scale) - (1 + shape) * log_z - inverse
    return Derivatives(loglik, np.array(score), np.array(information))


@dataclass(frozen=True, eq=False)
class GaugeRecords:
    """Values sorted by gauge. Row r has the parameters own[gauge] + known[:, r] + shared terms.

    Shared coefficient j adds `basis[j]` to the parameter number `moves[j]`.
    """

    values: Floats
    gauge: Ints
    year: Ints
    known: Floats
    basis: Floats
    moves: Ints
    amounts: bool
    minima: bool

    def of(self, chosen: Bools) -> "GaugeRecords":
        """Those of some gauges."""
        kept = chosen[self.gauge]
        rows = self.values[kept], (np.cumsum(chosen) - 1)[self.gauge[kept]], self.year[kept]
        terms = self.known[:, kept], self.basis[:, kept], self.moves
        return GaugeRecords(*rows, *terms, self.amounts, self.minima)


@dataclass(frozen=True, eq=False)
class GaugeEstimates:
    """`own` is (2, gauges) and `linked` is (3, rows).

    `influence` (years, shared) is each year's share in the error of the `shared` coefficients,
    and `response` (shared, 2, gauges) is how `own` follows them. `regional` (years, 2) is each
    year's share in the mean error of `own`.
    """

    own: Floats
    shared: Floats
    linked: Floats
    influence: Floats
    response: Floats
    regional: Floats
    converged: bool


class _Profile:
    """The likelihood of the shared coefficients. It keeps the gauges' last modes as a start."""

    def __init__(self, records: GaugeRecords) -> None:
        self.records = records
        self.starts = np.flatnonzero(np.diff(records.gauge, prepend=-1))
        self.counts = np.bincount(records.gauge)
        self.centre, self.unit = self._moments()
        self.own = self.centre.copy()
        self.precision = _GAUGE_PRECISION / self.unit**2

    def _moments(self) -> tuple[Floats, Floats]:
        """Gumbel estimates, and a change of each parameter that is large but not wild."""
        records = self.records
        mean = self.total(records.values) / self.counts
        scale = self.total(np.abs(records.values - mean[records.gauge])) / self.counts
        loc = mean + (0.5 if records.minima else -0.5) * scale
        known = self.total(records.known[:2]) / self.counts
        if not records.amounts:
            return np.array([loc, np.log(scale)]) - known, np.array([scale, np.ones_like(loc)])
        loc = np.maximum(loc, 0.2 * mean)
        return np.log([loc, scale / loc]) - known, np.array([scale / loc, np.ones_like(loc)])

    def total(self, rows: Floats) -> Floats:
        """Sums by gauge, along the last axis."""
        return np.add.reduceat(rows, self.starts, axis=-1)

    def terms(self, linked: Floats) -> Derivatives:
        return gev_terms(self.records.values, linked, self.records.amounts, self.records.minima)

    def linked(self, own: Floats, shared: Floats) -> Floats:
        linked = self.records.known.copy()
        linked[:2] += own[:, self.records.gauge]
        for k, column, value in zip(self.records.moves, self.records.basis, shared, strict=True):
            linked[k] += value * column
        return linked

    def by_gauge(self, own: Floats, shared: Floats) -> Derivatives:
        """The sums of `terms`, with the prior; −∞ for a gauge that is impossible."""
        loglik, score, information = map(self.total, self.terms(self.linked(own, shared)))
        away = own - self.centre
        loglik -= (self.precision * away**2).sum(axis=0) / 2
        information[[0, 1], [0, 1]] += self.precision
        possible = np.isfinite(loglik + information.sum(axis=(0, 1)))
        return Derivatives(
            np.where(possible, loglik, -np.inf), score[:2] - self.precision * away, information
        )

    def modes(self, shared: Floats) -> tuple[Floats, Derivatives] | None:
        """Newton's method at all gauges at once, each with its own length of step."""
        own, found = self.own, self.by_gauge(self.own, shared)
        length = np.ones(len(self.counts))
        for _ in range(_MOST_STEPS):
            stop_if_interrupted()
            outside = np.isinf(found.loglik)
            with np.errstate(all="ignore"):
                step = _solve(_positive(found.information, self.unit), found.score)
                size = np.abs(step / self.unit).max(axis=0)
                # A wider scale brings any value into the support.
                wider = np.array([[0], [0.3]])
                step = np.where(outside, wider, step * length / np.maximum(size, 1))
            unfinished = ~(size < 1e-8)
            if not unfinished.any():
                return own, found
            if len(size) > _MANY_GAUGES and unfinished.mean() < 0.2:
                return self._finish(own, shared, unfinished)
            trial = self.by_gauge(own + step, shared)
            better = outside | (trial.loglik >= found.loglik - 1e-9)
            own = np.where(better, own + step, own)
            found = Derivatives(
                *(np.where(better, *pair) for pair in zip(trial, found, strict=True))
            )
            length = np.where(better, np.minimum(2 * length, 1), length / 3)
        return (own, found) if np.isfinite(found.loglik).all() else None

    def _finish(
        self, own: Floats, shared: Floats, slow: Bools
    ) -> tuple[Floats, Derivatives] | None:
        """Go on with the few gauges that are slow."""
        rest, own = _Profile(self.records.of(slow)), own.copy()
        rest.own = own[:, slow]
        solved = rest.modes(shared)
        if solved is None:
            return None
        own[:, slow] = solved[0]
        return own, self.by_gauge(own, shared)

    def objective(self, shared: Floats) -> tuple[float, Floats]:
        """Minus the log marginal likelihood for one value, and its gradient."""
        shape = self.linked(self.own, shared)[2]
        solved = self.modes(shared) if shape.min() > LOWEST_SHAPE else None
        if solved is None:
            return np.inf, np.full(len(shared), np.nan)
        own, found = solved
        with np.errstate(all="ignore"):
            value = found.loglik.sum() - np.log(_determinant(found.information)).sum() / 2
            slopes = self.slopes(own, shared, found.information)[0]
        value -= _SHAPE_PRECISION * np.mean(shape**2) / 2
        slopes[2] -= _SHAPE_PRECISION * shape / len(shape)
        gradient = (slopes[self.records.moves] * self.records.basis).sum(axis=1)
        if not np.isfinite(value + gradient.sum()):
            return np.inf, np.full(len(shared), np.nan)
        self.own = own
        return -value / len(shape), -gradient / len(shape)

    def slopes(self, own: Floats, shared: Floats, information: Floats) -> tuple[Floats, ...]:
        """Three derivatives in each row's parameters, from differences of the analytic ones.

        They are that of the marginal likelihood (3, rows); the shift from the gauges' modes to
        their posterior means (2, gauges); and that of the gauges' scores (3, 2, rows).
        """
        gauge, linked = self.records.gauge, self.linked(own, shared)
        inverse = (_adjugate(information) / _determinant(information))[..., gauge]
        widths = _DIFFERENCE * np.vstack([self.unit[:, gauge], np.ones(len(gauge))])
        adjustment, mixed = np.empty(linked.shape), np.empty((3, 2, len(gauge)))
        for k, width in enumerate(widths):
            step = width * (np.arange(3) == k)[:, None]
            above, below = self.terms(linked + step), self.terms(linked - step)
            change = (above.information - below.information) / (2 * width)
            adjustment[k] = -(inverse * change).sum(axis=(0, 1)) / 2
            mixed[k] = (above.score[:2] - below.score[:2]) / (2 * width)
        shift = _solve(information, self.total(adjustment[:2]))
        slopes = self.terms(linked).score + adjustment + (mixed * shift[:, gauge]).sum(axis=1)
        return slopes, shift, mixed


def _search(profile: _Profile, start: Floats) -> tuple[Floats, Floats, bool]:
    """The shared coefficients, the curvature there, and whether the search converged.

    A large network is searched on some of its gauges, and one Newton step then uses them all.
    """
    if not len(start):
        return start, np.eye(0), True
    every = -(-len(profile.counts) // _MOST_SEARCHED)
    chosen = np.arange(len(profile.counts)) % every == 0
    searched = _Profile(profile.records.of(chosen)) if every > 1 else profile
    free = np.full(len(start), np.inf)
    shared, _, curvature, converged = minimise(searched.objective, start, (-free, free))
    if every > 1:
        step = np.linalg.pinv(curvature) @ profile.objective(shared)[1]
        shared = shared - np.nan_to_num(step)
    return shared, curvature, converged


def estimate_gauges(records: GaugeRecords, start: Floats | None = None) -> GaugeEstimates:
    """Estimate the shared coefficients, and then each gauge's location and scale."""
    profile, count = _Profile(records), len(records.moves)
    shared, curvature, converged = _search(profile, np.zeros(count) if start is None else start)
    solved = profile.modes(shared)
    if solved is None:
        raise InputError(
            "No GEV law was found that covers the data. Look for outliers and codes of missing "
            "values, and change or free any fixed coefficients."
        )
    own, found = solved
    information = _positive(found.information, profile.unit)
    _, shift, mixed = profile.slopes(own, shared, information)
    # The posterior mean of the location is unbiased only when weighted by 1/scale.
    covariance = _adjugate(information) / _determinant(information)
    shift[0] -= covariance[0, 1]
    if records.amounts:
        # The rest is from the change to logarithms, to first order.
        shift += [covariance[0, 0], 2 * covariance[0, 1]]
    # The shift is a small correction; where it is not, it cannot be trusted.
    deviation = np.sqrt(covariance[[0, 1], [0, 1]])
    shift = np.clip(np.nan_to_num(shift), -deviation, deviation)
    means = np.where(np.isfinite(profile.by_gauge(own + shift, shared).loglik), own + shift, own)

    score = profile.terms(profile.linked(own, shared)).score
    response = np.zeros((count, *own.shape))
    by_year = np.zeros((records.year.max() + 1, count))
    for j, (k, column) in enumerate(zip(records.moves, records.basis, strict=True)):
        response[j] = _solve(information, profile.total(np.nan_to_num(mixed[k]) * column))
        efficient = score[k] * column + (response[j][:, records.gauge] * score[:2]).sum(axis=0)
        efficient -= (profile.total(efficient) / profile.counts).mean()
        by_year[:, j] = np.bincount(records.year, efficient)
    influence = by_year @ np.linalg.pinv(curvature * len(records.values))
    influence *= np.sqrt(len(by_year) / (len(by_year) - 1))
    linked = profile.linked(means, shared)
    errors = _solve(information[..., records.gauge], score[:2]) / len(profile.counts)
    regional = np.column_stack([np.bincount(records.year, own) for own in errors]).astype(float)
    return GaugeEstimates(means, shared, linked, influence, response, regional, converged)


def _determinant(matrices: Floats) -> Floats:
    return matrices[0, 0] * matrices[1, 1] - matrices[0, 1] ** 2


def _adjugate(matrices: Floats) -> Floats:
    return np.array([[matrices[1, 1], -matrices[0, 1]], [-matrices[0, 1], matrices[0, 0]]])


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    return (_adjugate(matrices) * vectors).sum(axis=1) / _determinant(matrices)


def _positive(matrices: Floats, unit: Floats) -> Floats:
    """With the diagonal raised where that is needed for a step to lead uphill."""
    first, second = matrices[0, 0] * unit[0] ** 2, matrices[1, 1] * unit[1] ** 2
    lowest = (first + second) / 2 - np.hypot((first - second) / 2, matrices[0, 1] * unit.prod(0))
    lift = np.maximum(_GAUGE_PRECISION - lowest, 0)
    return matrices + np.eye(2)[..., None] * lift / unit**2
