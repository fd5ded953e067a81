"""Kriging with a drift: what a user would do instead, and so the baseline of `leave_out`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist

from geoextremes._types import Floats
from geoextremes.fitting.sample import Sample
from geoextremes.margins.gev import GEV

_MOST_PLACES = 300


class Places(NamedTuple):
    """Sites in km, and the columns of the drift: a constant, x, y and any altitude."""

    sites: Floats
    design: Floats

    @classmethod
    def of(cls, rows: pd.DataFrame, altitude: bool) -> "Places":
        columns = rows[["x", "y", *["altitude"] * altitude]].to_numpy(float)
        return cls(columns[:, :2], np.column_stack([np.ones(len(rows)), columns / 100]))

    def take(self, index: np.ndarray | slice) -> "Places":
        return Places(self.sites[index], self.design[index])


@dataclass(frozen=True)
class DriftKriging:
    """The covariance variance × ((1 − nugget) exp(−d/range) + nugget at d = 0)."""

    range: float
    nugget: float
    variance: float = 1.0

    @classmethod
    def fit(cls, frames: Sequence[tuple[Places, Floats]]) -> "DriftKriging":
        """One covariance for all the frames, each with its own drift, by REML."""
        steps = [slice(None, None, -(-len(values) // _MOST_PLACES)) for _, values in frames]
        frames = [
            (own.take(step), values[step])
            for (own, values), step in zip(frames, steps, strict=True)
        ]
        free = max(sum(len(values) - places.design.shape[1] for places, values in frames), 1)

        def profile(point: Floats) -> tuple[float, float]:
            kriging, squares, total = cls(float(np.exp(point[0])), point[1]), 1e-300, 0.0
            for places, values in frames:
                factor, design, _, residuals = kriging._whiten(places, values)
                squares += float(residuals @ residuals)
                total += 2 * np.log(np.diag(factor)).sum() + np.linalg.slogdet(_gram(design))[1]
            return total + free * np.log(squares), squares / free

        width = np.log(max(np.ptp(places.sites, axis=0).max() for places, _ in frames) + 1e-3)
        bounds = [(width - 5, width + 1), (0.001, 0.99)]
        start = [width - 1.5, 0.2]
        best = optimize.minimize(lambda point: profile(point)[0], start, bounds=bounds, tol=1e-6).x
        return cls(float(np.exp(best[0])), best[1], profile(best)[1])

    def predict(self, places: Places, values: Floats, targets: Places) -> tuple[Floats, Floats]:
        """The mean and the standard deviation at each target."""
        factor, design, coefficients, residuals = self._whiten(places, values)
        k = linalg.solve_triangular(factor, self._between(places, targets), lower=True)
        rest = targets.design.T - design.T @ k
        share = 1 - (k**2).sum(axis=0) + (rest * np.linalg.solve(_gram(design), rest)).sum(axis=0)
        return targets.design @ coefficients + residuals @ k, np.sqrt(self.variance * share)

    def _between(self, first: Places, second: Places) -> Floats:
        return (1 - self.nugget) * np.exp(cdist(first.sites, second.sites) / -self.range)

    def _whiten(self, places: Places, values: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        matrix = self._between(places, places)
        np.fill_diagonal(matrix, 1)
        factor = linalg.cholesky(matrix, lower=True, check_finite=False)
        both = np.column_stack([places.design, values])
        both = linalg.solve_triangular(factor, both, lower=True, check_finite=False)
        design, whitened = both[:, :-1], both[:, -1]
        coefficients = np.linalg.solve(_gram(design), design.T @ whitened)
        return factor, design, coefficients, whitened - design @ coefficients


def _gram(design: Floats) -> Floats:
    """With a trace of a ridge, for gauges in one line or at one altitude."""
    gram = design.T @ design
    return gram + np.diag(1e-10 * np.diag(gram) + 1e-12)


def kriged_laws(known: Sample, places: Places, targets: Places, minima: bool) -> GEV:
    """Each gauge's GEV by L-moments (Hosking, 1990) with the region's shape, kriged."""
    sign = -1 if minima else 1
    counts = np.isfinite(known.values).sum(axis=1, keepdims=True)
    ordered, rank = np.nan_to_num(np.sort(sign * known.values)), np.arange(len(known.years))
    first = rank / (counts - 1)
    second = first * (rank - 1) / np.maximum(counts - 2, 1)
    mean, width, skew = (
        (ordered * weight / counts).sum(axis=1)
        for weight in (1, 2 * first - 1, 6 * second - 6 * first + 1)
    )
    c = 2 / (3 + np.average(skew / width, weights=counts[:, 0])) - np.log(2) / np.log(3)
    shape = -(7.859 * c + 2.9554 * c**2) or 1e-9
    scale = width * shape / (2**shape - 1) / special.gamma(1 - shape)
    loc = mean - scale * (special.gamma(1 - shape) - 1) / shape
    loc, log_scale = (
        DriftKriging.fit([(places, own)]).predict(places, own, targets)[0]
        for own in (loc, np.log(scale))
    )
    return GEV(sign * loc, np.exp(log_scale), np.full(len(loc), shape), minima)
