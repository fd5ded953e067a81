"""Quasi-Newton minimisation within bounds.

SciPy's bounded methods cannot start from a known curvature, and stop early when a step leaves
the GEV's support, where the objective is infinite. Here such a step is simply shortened.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from geoextremes._types import Bools, Floats

Objective: TypeAlias = Callable[[Floats], tuple[float, Floats]]
Bounds: TypeAlias = tuple[Floats, Floats]

MOST_STEPS = 400
# The search ends when a Newton step promises to gain less than this.
_TOLERANCE = 1e-13
# Rounding can stop the line search sooner; so small a promise is still convergence.
_ROUNDING = 1e-10
_DIFFERENCE = 1e-4
_STEPS_A_HESSIAN = 25


class Minimum(NamedTuple):
    """Row k of `hessian` is the change of the gradient along coordinate k; 0 if that is held."""

    point: Floats
    value: float
    hessian: Floats
    converged: bool


def minimise(
    objective: Objective, start: Floats, bounds: Bounds, curvature: Floats | None = None
) -> Minimum:
    """Search from `start`. A coordinate whose two bounds are equal is held.

    The end is confirmed with a measured Hessian, unless the caller supplies the `curvature`
    of a nearby minimum and wants only the point.
    """
    point = np.clip(start, *bounds)
    value, gradient = objective(point)
    hessian = np.eye(len(point)) if curvature is None else curvature
    if not np.isfinite(value):
        return Minimum(point, value, hessian, False)
    moving = bounds[0] < bounds[1]
    model, measured_at = _positive(hessian, moving), None
    age = _STEPS_A_HESSIAN if curvature is None else 0
    for _ in range(MOST_STEPS):
        if age >= _STEPS_A_HESSIAN:
            hessian, measured_at, age = _hessian(objective, point, gradient, bounds), point, 0
            model = _positive(hessian, moving)
        direction = _direction(model, gradient, point, bounds)
        promise = float(-gradient @ direction)
        found = None
        if promise > _TOLERANCE:
            found = _line_search(objective, point, value, direction, promise, bounds)
        if found is not None:
            model = _bfgs(model, found[0] - point, (found[2] - gradient) * moving)
            (point, value, gradient), age = found, age + 1
            continue
        fresh = measured_at is not None and np.allclose(point, measured_at, 0, 1e-6)
        if fresh or (curvature is not None and promise <= _TOLERANCE):
            return Minimum(point, value, hessian, bool(promise <= _ROUNDING))
        age = _STEPS_A_HESSIAN
    return Minimum(point, value, hessian, False)


def _hessian(objective: Objective, point: Floats, gradient: Floats, bounds: Bounds) -> Floats:
    """Central differences of the gradient; one-sided at a bound, shorter near the support's end."""
    hessian = np.zeros((len(point), len(point)))
    for k in np.flatnonzero(bounds[0] < bounds[1]):
        for width in _DIFFERENCE * 0.03 ** np.arange(4):
            step = width * (np.arange(len(point)) == k)
            ends = [np.clip(point + shift, *bounds) for shift in (-step, step)]
            below, above = (gradient if end[k] == point[k] else objective(end)[1] for end in ends)
            if np.isfinite(above - below).all():
                hessian[k] = (above - below) / (ends[1][k] - ends[0][k])
                break
    return hessian


def _positive(hessian: Floats, moving: Bools) -> Floats:
    """The matrix with its eigenvalues made positive, so that every step leads downhill."""
    block = np.where(np.outer(moving, moving), (hessian + hessian.T) / 2, np.eye(len(moving)))
    values, vectors = np.linalg.eigh(block)
    floor = max(1e-10, 1e-14 * np.abs(values).max(initial=0))
    return (vectors * np.maximum(np.abs(values), floor)) @ vectors.T


def _direction(model: Floats, gradient: Floats, point: Floats, bounds: Bounds) -> Floats:
    """Newton's step in the coordinates that it does not push through a bound."""
    low, high = point <= bounds[0], point >= bounds[1]
    free = ~((low & (gradient >= 0)) | (high & (gradient <= 0)))
    for _ in range(len(point) + 1):
        direction = np.zeros(len(point))
        direction[free] = -np.linalg.lstsq(model[np.ix_(free, free)], gradient[free], 1e-15)[0]
        blocked = (low & (direction < 0)) | (high & (direction > 0))
        if not blocked.any():
            break
        free &= ~blocked
    return direction


def _line_search(
    objective: Objective,
    point: Floats,
    value: float,
    direction: Floats,
    promise: float,
    bounds: Bounds,
) -> tuple[Floats, float, Floats] | None:
    """The first of some ever shorter steps that gains enough: its point, value and gradient."""
    wall = np.where(direction < 0, *bounds)
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.where(direction == 0, np.inf, (wall - point) / direction)
    longest = min(1.0, 1 / np.abs(direction).max(), room.min())
    for length in longest * 0.4 ** np.arange(30 if promise > _ROUNDING else 3):
        trial = np.where(length >= room, wall, point + length * direction)
        new_value, gradient = objective(trial)
        if new_value < value - 1e-4 * length * promise:
            return trial, new_value, gradient
    return None


def _bfgs(model: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep the matrix positive."""
    expected = model @ step
    bend, found = step @ expected, step @ change
    if bend <= 0:
        return model
    if found < 0.2 * bend:
        share = 0.8 * bend / (bend - found)
        change = share * change + (1 - share) * expected
    return model - np.outer(expected, expected) / bend + np.outer(change, change) / (step @ change)
