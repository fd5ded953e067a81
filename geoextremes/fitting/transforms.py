"""From data to log z, through trend surfaces or through ranks, with the chain rule back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from geoextremes._errors import InputError, listing
from geoextremes._types import Floats, Ints
from geoextremes.fitting.sample import Sample, name_cells, rank_probabilities
from geoextremes.margins.formula import Formula
from geoextremes.margins.protocol import Margins
from geoextremes.margins.trends import Surface, TrendSurfaces, coefficient_names


class Transformed(NamedTuple):
    """Arrays of (stations, years) that hold 0 in the gaps.

    `scores(slopes, multiplicity)` is, by year, the gradient in the coordinates of a function
    with these slopes in log z, plus that of the sum of multiplicity × log_jacobian.
    """

    log_z: Floats
    log_jacobian: Floats
    scores: Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Predictor:
    """One GEV parameter as known + basis @ θ, with free coefficients `to_coefficients` @ θ.

    The basis is orthogonal, so the search does not see the covariates' units or origins.
    """

    names: list[str]
    known: Floats
    basis: Floats
    to_coefficients: Floats

    @classmethod
    def build(
        cls, sample: Sample, formula: Formula, names: list[str], fixed: Mapping, unit: float
    ) -> "Predictor":
        design = checked_design(sample.table, formula)
        free = [name for name in names if name not in fixed]
        known = design @ [fixed.get(name, 0.0) for name in names]
        columns = design[:, [name in free for name in names]]
        basis, triangle = np.linalg.qr(columns)
        pivots = np.zeros(len(free))
        pivots[: len(triangle)] = np.diag(triangle)
        if np.any(redundant := np.abs(pivots) <= 1e-11 * np.linalg.norm(columns, axis=0)):
            raise InputError(
                f"The data cannot tell {listing(np.array(free)[redundant])} from the terms before "
                f"it in {formula.text!r}. Drop the term, or centre its covariate, as in "
                "poly(year - 2000, 3)."
            )
        stretch = unit * np.sqrt(len(design)) * np.sign(pivots)
        to_coefficients = np.linalg.solve(triangle, np.diag(stretch))
        basis = sample.spread(basis * stretch, 0.0)
        return cls(free, sample.spread(known, 0.0), basis, to_coefficients)

    def nearest(self, target: Floats | float) -> Floats:
        """The coordinates that come closest to `target` in least squares."""
        moments = np.einsum("st,stk->k", target - self.known, self.basis)
        return moments / np.einsum("stk,stk->k", self.basis, self.basis)


@dataclass(frozen=True)
class Trends:
    """GEV margins whose coefficients are being estimated."""

    values: Floats
    template: TrendSurfaces
    predictors: tuple[Predictor, ...]
    spread: float

    @classmethod
    def build(cls, sample: Sample, template: TrendSurfaces, fixed: Mapping) -> "Trends":
        spread = np.diff(np.nanquantile(sample.values, [0.25, 0.75], axis=1), axis=0).mean() / 1.57
        spread = spread or np.nanstd(sample.values, axis=1).mean()
        units = (spread, spread if template.scale_link == "identity" else 1.0, 1.0)
        predictors = []
        for (name, surface), unit in zip(template.surfaces.items(), units, strict=True):
            names = coefficient_names(name, surface.formula, template.scale_link)
            predictors.append(Predictor.build(sample, surface.formula, names, fixed, unit))
        return cls(sample.values, template.with_coefficients(fixed), tuple(predictors), spread)

    @property
    def names(self) -> list[str]:
        return [name for predictor in self.predictors for name in predictor.names]

    @property
    def to_coefficients(self) -> Floats:
        return linalg.block_diag(*(predictor.to_coefficients for predictor in self.predictors))

    def surfaces(self, theta: Floats) -> TrendSurfaces:
        coefficients = zip(self.names, self.to_coefficients @ theta, strict=True)
        return self.template.with_coefficients(dict(coefficients))

    def resampled(self, years: Ints) -> "Trends":
        predictors = tuple(
            replace(old, known=old.known[:, years], basis=old.basis[:, years])
            for old in self.predictors
        )
        return replace(self, values=self.values[:, years], predictors=predictors)

    def start(self) -> Floats:
        """Gumbel margins through the stations' quantiles, widened until they cover the data."""
        loc, scale, shape = self.predictors
        level = 1 - np.exp(-1) if self.template.minima else np.exp(-1)
        centre = loc.nearest(np.nanquantile(self.values, level, axis=1, keepdims=True))
        for width in self.spread * 2.0 ** np.arange(40):
            linked = np.log(width) if self.template.scale_link == "log" else width
            theta = np.concatenate([centre, scale.nearest(linked), shape.nearest(0.0)])
            found = self.transform(theta)
            if found is not None and found.log_z.min() > (-4 if scale.names else -300):
                return theta
        raise InputError(
            "With these fixed coefficients no GEV law was found that covers the data. The scale "
            "must be positive and the shape above -1: change or free them."
        )

    def transform(self, theta: Floats) -> Transformed | None:
        """None if some value is outside the support, or the likelihood is unbounded (ξ ≤ −1)."""
        present = np.isfinite(self.values)
        parts = np.split(theta, np.cumsum([len(each.names) for each in self.predictors[:2]]))
        loc, scale, shape = (
            each.known + each.basis @ part
            for each, part in zip(self.predictors, parts, strict=True)
        )
        logged, sign = self.template.scale_link == "log", -1 if self.template.minima else 1
        scale = np.where(present, np.exp(scale) if logged else scale, 1.0)
        reduced = np.where(present, sign * (self.values - loc) / scale, 0.0)
        bend = shape * reduced
        if not (scale.min() > 0 and bend.min() > -1 and shape.min() > -1):
            return None
        ratio, ratio_slope = _log1p_ratio(bend)
        log_z = reduced * ratio

        def scores(slopes: Floats, multiplicity: Floats) -> Floats:
            by_log_z = slopes - multiplicity * shape
            by_reduced = by_log_z / (1 + bend)
            by_log_scale = -by_reduced * reduced - multiplicity
            derivatives = (
                -sign * by_reduced / scale,
                by_log_scale if logged else by_log_scale / scale,
                by_log_z * reduced**2 * ratio_slope - multiplicity * log_z,
            )
            chain = zip(derivatives, self.predictors, strict=True)
            return np.hstack([np.einsum("st,stk->tk", by, each.basis) for by, each in chain])

        return Transformed(log_z, -np.log(scale) - shape * log_z, scores)


class Ranks:
    """Empirical margins, z = −1 / log(rank / (n + 1)); the likelihood is that of z."""

    def __init__(self, values: Floats, minima: bool) -> None:
        self.values, self.minima = values, minima
        self.names: list[str] = []
        self.to_coefficients = np.empty((0, 0))
        self.probabilities = rank_probabilities(values, minima)
        self.log_z = np.nan_to_num(-np.log(-np.log(self.probabilities)))

    def resampled(self, years: Ints) -> "Ranks":
        return Ranks(self.values[:, years], self.minima)

    def transform(self, theta: Floats) -> Transformed:
        return Transformed(self.log_z, -self.log_z, lambda *_: np.empty((self.log_z.shape[1], 0)))

    def influence(self, slopes: Floats) -> Floats:
        """What each year adds, by moving the other years' ranks, to a sum with these slopes.

        This is the correction of Genest, Ghoudi and Rivest (1995) for estimated margins.
        """
        total = np.zeros(self.values.shape[1])
        for probabilities, by_log_z in zip(self.probabilities, slopes, strict=True):
            present = np.isfinite(probabilities)
            p = probabilities[present]
            below = (1 + np.sign(p - p[:, None])) / 2
            moved = (below - p) @ (by_log_z[present] / (-p * np.log(p))) / (len(p) + 1)
            total[present] += moved - moved.sum() / max(len(p), 1)
        return total


class Standardised(Ranks):
    """Values on margins that were fitted beforehand, gauge by gauge or nearly so.

    The error of those margins is allowed for as that of ranks would be.
    """

    def __init__(self, values: Floats, log_z: Floats, log_jacobian: Floats) -> None:
        super().__init__(np.where(np.isnan(values), np.nan, log_z), minima=False)
        self.values, self.log_z, self.log_jacobian = values, log_z, log_jacobian

    @classmethod
    def under(cls, margins: Margins, sample: Sample) -> "Standardised":
        gev = margins.evaluate(sample.table)
        log_z = gev.to_gumbel(sample.table["value"])
        log_jacobian = -np.log(gev.scale) - gev.shape * log_z
        return cls(sample.values, sample.spread(log_z, 0.0), sample.spread(log_jacobian, 0.0))

    def resampled(self, years: Ints) -> "Standardised":
        return Standardised(
            *(own[:, years] for own in (self.values, self.log_z, self.log_jacobian))
        )

    def transform(self, theta: Floats) -> Transformed:
        return super().transform(theta)._replace(log_jacobian=self.log_jacobian)


def blank_surfaces(
    sample: Sample, formulas: Mapping[str, str], scale_link: str, minima: bool
) -> TrendSurfaces:
    """Surfaces with their knots and levels learnt, and coefficients that are yet to be fitted."""
    learnt = (Formula(text).learn(sample.table) for text in formulas.values())
    loc, scale, shape = (Surface(formula, (1.0,) * len(formula.columns)) for formula in learnt)
    return TrendSurfaces(loc, scale, shape, scale_link, minima)


def checked_design(table: pd.DataFrame, formula: Formula) -> Floats:
    """The formula's columns, as (rows, columns), all finite."""
    rows = len(table)
    design = np.column_stack([np.broadcast_to(c, rows) for c in formula.design(table)])
    for name, column in zip(formula.columns, design.T, strict=True):
        if np.any(lacking := ~np.isfinite(column)):
            first_years = table[lacking].drop_duplicates("station")
            raise InputError(
                f"The term {name} is missing or not finite for {name_cells(first_years)}. Fill "
                "the covariate in, drop those rows, or change the formula."
            )
    return design


def _log1p_ratio(t: Floats) -> tuple[Floats, Floats]:
    """log(1 + t) / t and its derivative, by their series where they cancel."""
    small = np.abs(t) < 1e-3
    safe = np.where(small, 1.0, t)
    ratio = np.log1p(safe) / safe
    slope = (1 / (1 + safe) - ratio) / safe
    ratio[small] = np.polyval([1 / 5, -1 / 4, 1 / 3, -1 / 2, 1], t[small])
    slope[small] = np.polyval([-5 / 6, 4 / 5, -3 / 4, 2 / 3, -1 / 2], t[small])
    return ratio, slope
