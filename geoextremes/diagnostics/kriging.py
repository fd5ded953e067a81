"""Ordinary kriging of one year's values: the baseline that conditional predictions must beat."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, stats
from scipy.spatial.distance import cdist

from geoextremes._types import Floats


@dataclass(frozen=True)
class Kriging:
    """The semivariogram nugget + slope × h^power."""

    nugget: float
    slope: float
    power: float

    @classmethod
    def fit(cls, coordinates: Floats, values: Floats) -> "Kriging":
        """Least squares on the squared differences of all years; near pairs count most."""
        present, filled = (
            np.isfinite(values).astype(float),
            np.nan_to_num(values - np.nanmean(values)),
        )
        counts, squares = present @ present.T, filled**2 @ present.T
        pairs = np.triu(counts, 1) > 0
        halves = (squares + squares.T - 2 * filled @ filled.T)[pairs] / (2 * counts[pairs])
        h = cdist(coordinates, coordinates)[pairs]
        weight = np.sqrt(counts[pairs] / (h + np.quantile(h, 0.05)))
        fits = {
            power: optimize.nnls(np.column_stack([weight, weight * h**power]), weight * halves)
            for power in np.arange(1, 20) / 10
        }
        power = min(fits, key=lambda key: fits[key][1])
        nugget, slope = fits[power][0]
        return cls(max(nugget, np.finfo(float).eps * np.nanvar(values)), slope, power)

    def predict(self, coordinates: Floats, values: Floats, site: Floats) -> Any:
        """The law at `site`, as a SciPy distribution.

        Wet years vary more than dry ones, so the semivariogram is rescaled to these values,
        with its own scale as one more observation; that makes the law a Student.
        """
        h = cdist(np.vstack([coordinates, site]), coordinates)
        g = np.where(h > 0, self.nugget + self.slope * h**self.power, 0)
        k = len(values)
        system = np.block([[g[:k], np.ones((k, 1))], [np.ones((1, k)), np.zeros((1, 1))]])
        target, data = np.append(g[k], 1), np.append(values, 0)
        weights, dual = np.linalg.solve(system, np.column_stack([target, data])).T
        variance = weights @ target * (1 - dual @ data) / k
        return stats.t(k, weights @ data, np.sqrt(variance))
