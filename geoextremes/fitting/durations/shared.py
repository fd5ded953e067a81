"""What all gauges share, as curves along duration: the shape, and the effects of time."""

from dataclasses import dataclass

import numpy as np

from geoextremes._types import Floats
from geoextremes.fitting.durations.lmoments import SHAPE_BOUNDS, DurationRecords
from geoextremes.margins.gev import GEV

# Priors, by degree along duration. That of the shape's level is near the one of Martins and
# Stedinger (2000), and matters to a few gauges only. Those of time are for a typical change.
_SHAPE_MEAN, _SHAPE_SD = np.array([0.1, 0, 0]), np.array([0.15, 0.04, 0.015])
_TIME_SD = np.array([1.0, 0.03])
_GUMBEL_RANGE = (-2.2, 7.0)
_SHAPE_ROUNDS = 4


@dataclass(frozen=True)
class SharedCurve:
    """Coefficients of the polynomials. Their covariance is that of the years' `influence`, as
    (years, coefficients), plus that of the `prior_root`."""

    coefficients: Floats
    influence: Floats
    prior_root: Floats

    @classmethod
    def held(cls, value: float, years: int) -> "SharedCurve":
        return cls(np.array([value]), np.zeros((years, 1)), np.zeros((1, 1)))

    @classmethod
    def through(
        cls, estimates: Floats, influence: Floats, basis: Floats, mean: Floats, sd: Floats
    ) -> "SharedCurve":
        """From an estimate at each duration, with its errors by year, and a normal prior.

        A duration without errors has no estimate.
        """
        variances = (influence**2).sum(axis=0)
        weights = np.divide(1, variances, out=np.zeros_like(variances), where=variances > 0)
        prior = np.diag(sd[: basis.shape[1]])
        centre = mean[: basis.shape[1]]
        # Summaries by weighted least squares, as the years are too few to weigh by covariance.
        summary = basis.T * weights
        seen, errors = summary @ basis, influence @ summary.T
        total = seen @ prior**2 @ seen.T + errors.T @ errors
        gain = prior**2 @ seen.T @ np.linalg.pinv(total, hermitian=True)
        coefficients = centre + gain @ (summary @ estimates - seen @ centre)
        return cls(coefficients, errors @ gain.T, prior @ (np.eye(len(prior)) - gain @ seen).T)

    def at(self, basis: Floats) -> Floats:
        return basis[:, : len(self.coefficients)] @ self.coefficients


def shape_curve(records: list[DurationRecords], shares: list[Floats], basis: Floats) -> SharedCurve:
    """From each duration's records, and their years' shares in the error of L-skewness."""
    shapes = np.full(len(records), _SHAPE_MEAN[0])
    for _ in range(_SHAPE_ROUNDS):
        estimates, influence = [], []
        for own, by_year, near in zip(records, shares, shapes, strict=True):
            values, variances = own.shapes(near)
            weights = 1 / variances / (1 / variances).sum()
            estimates.append(np.clip(weights @ values, *SHAPE_BOUNDS))
            influence.append((weights * np.sqrt(variances)) @ by_year)
        errors = np.column_stack(influence)
        curve = SharedCurve.through(np.array(estimates), errors, basis, _SHAPE_MEAN, _SHAPE_SD)
        shapes = np.clip(curve.at(basis), *SHAPE_BOUNDS)
    return curve


def time_step(values: Floats, law: GEV, terms: Floats, of_loc: int) -> tuple[Floats, Floats]:
    """One step of scoring for the effects of time at one duration, and its errors by year.

    `values` is (gauges, years), and `terms` (gauges, years, terms), centred within each record.
    The first `of_loc` terms are those of log location, and the rest those of log dispersion.
    """
    present = np.isfinite(values)
    gumbel = np.clip(np.nan_to_num(law.to_gumbel(values)), *_GUMBEL_RANGE)
    by_loc = (1 + law.shape - np.exp(-gumbel)) * np.exp(-law.shape * gumbel) / law.scale
    depths = law.from_gumbel(gumbel)
    slopes = [by_loc * depths - 1, by_loc * (depths - law.loc) - 1]
    kinds = (np.arange(terms.shape[-1]) >= of_loc).astype(int)
    scores = np.stack(slopes, axis=-1)[..., kinds] * present[..., None]
    # Each record's own information about the two, which does not depend on the terms.
    information = np.einsum("gya,gyb->gab", scores, scores) / present.sum(axis=1)[:, None, None]
    inverse = np.linalg.pinv(np.einsum("gab,gya,gyb->ab", information, terms, terms), 1e-10)
    influence = (scores * terms).sum(axis=0) @ inverse
    return influence.sum(axis=0), influence


def time_curve(estimates: Floats, influence: Floats, basis: Floats, size: float) -> SharedCurve:
    """The effect of one term, whose typical change is `size`."""
    return SharedCurve.through(estimates, influence, basis[:, :2], np.zeros(2), _TIME_SD / size)
