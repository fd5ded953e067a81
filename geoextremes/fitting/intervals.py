"""Profile likelihood and the bootstrap over years, on the scales of `Parameter.link`."""

import numpy as np

from geoextremes._runtime import parallel_map, stream
from geoextremes._types import Floats
from geoextremes.fitting.estimate import Estimate, holding
from geoextremes.fitting.search import minimise

_MOST_REFITS = 40


def bootstrap(estimate: Estimate, n: int, seed: int, threads: int) -> Floats:
    """Estimates from years drawn with replacement, as (n, parameters); NaN where one failed."""
    likelihood = estimate.likelihood
    n_years = likelihood.multiplicity.shape[1]

    def refit(replicate: int) -> Floats:
        years = stream(seed, "bootstrap", replicate).integers(n_years, size=(n_years,))
        theta = estimate.theta.copy()
        for stage in estimate.stages:
            resampled, start = stage.likelihood.resampled(years, 1), theta[: stage.own.stop]
            if not resampled.size:
                return theta * np.nan
            bounds = holding(resampled, start, stage.first)
            found = minimise(resampled.objective, start, bounds, stage.minimum.hessian)
            if not found.converged:
                return theta * np.nan
            theta[: stage.own.stop] = found.point
        return likelihood.offset + likelihood.to_linked @ theta

    return np.array(parallel_map(refit, range(n), threads))


class Profile:
    """The likelihood maximised with one parameter held, scaled to the sandwich variance.

    Twice the drop of a composite likelihood is λχ² with λ = sandwich variance / naive variance.
    The search runs in coordinates of which one is the parameter itself.
    """

    def __init__(self, estimate: Estimate, index: int) -> None:
        self.stage = next(stage for stage in estimate.stages if index < stage.own.stop)
        likelihood, minimum = self.stage.likelihood, self.stage.minimum
        row = likelihood.to_linked[index]
        self.pivot = int(np.abs(row).argmax())
        self.unit, self.offset = row[self.pivot], likelihood.offset[index]
        forward = np.eye(len(row))
        forward[self.pivot] = row / self.unit
        self.to_theta = np.linalg.inv(forward)
        self.centre = forward @ minimum.point
        self.curvature = self.to_theta.T @ minimum.hessian @ self.to_theta
        self.bounds = holding(likelihood, minimum.point, self.stage.first)

        free = np.flatnonzero(estimate.regular[self.stage.own]) + self.stage.first
        response = np.zeros(len(row))
        response[free] = np.linalg.solve(
            estimate.sensitivity[np.ix_(free, free)], forward[self.pivot, free]
        )
        naive = forward[self.pivot] @ response
        # How the other coordinates follow the held one, to first order.
        self.path = forward @ response / naive
        self.stderr = np.linalg.norm(estimate.linked_influence[:, index]) / abs(self.unit)
        self.inflation = self.stderr**2 / naive

    def interval(self, critical: float) -> list[float]:
        """Where the root of the scaled drop reaches `critical`; NaN where that was not found."""
        ends = np.array([self._end(side, critical) for side in (-1, 1)])
        return list(self.offset + self.unit * ends[:: int(np.sign(self.unit))])

    def _end(self, side: int, critical: float) -> float:
        """Secant steps on the root, which is nearly linear, kept within a bracket."""
        centre = self.centre[self.pivot]
        room = abs(self.bounds[side > 0][self.pivot] - centre)
        inside, outside, reach = 0.0, np.inf, min(critical * self.stderr, room)
        known: Floats = self.centre
        last = (0.0, 0.0)
        for _ in range(_MOST_REFITS):
            root, point = self._refit(centre + side * reach, known)
            if root is None:
                reach = (reach + inside) / 2
                continue
            if abs(root - critical) < 1e-3 or (root < critical and reach >= room):
                return centre + side * reach
            if root < critical:
                inside, known = reach, point
            else:
                outside = reach
            gain = (root - last[1]) / (reach - last[0] or 1.0)
            last, reach = (reach, root), reach + (critical - root) / gain if gain > 0 else np.inf
            if not inside < reach < min(outside, 3 * last[0]):
                reach = min((inside + outside) / 2, 3 * last[0])
            reach = min(reach, room)
        return np.nan

    def _refit(self, held: float, known: Floats) -> tuple[float | None, Floats]:
        likelihood = self.stage.likelihood

        def objective(point: Floats) -> tuple[float, Floats]:
            value, gradient = likelihood.objective(self.to_theta @ point)
            return value, gradient @ self.to_theta

        lower, upper = (bound.copy() for bound in self.bounds)
        lower[self.pivot] = upper[self.pivot] = held
        start = known + (held - known[self.pivot]) * self.path
        found = minimise(objective, start, (lower, upper), self.curvature)
        if not found.converged:
            return None, known
        drop = max(found.value - self.stage.minimum.value, 0) * likelihood.size
        return float(np.sqrt(2 * drop / self.inflation)), found.point
