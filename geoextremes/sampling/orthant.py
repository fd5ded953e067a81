"""Multivariate normal and Student probabilities by quasi-Monte Carlo, on the log scale.

Genz's (1992) separation of variables, with Botev's (2017) tilting; see ext/orthant.pxi.
"""

from typing import NamedTuple

import numpy as np

from geoextremes._ext import qmc
from geoextremes._types import Floats
from geoextremes.sampling.stations import Stations

SHIFTS = 8
# Variables times points in one call of a kernel: about a second, so that Ctrl-C is heard.
CALL_WORK = 2**27


class Probability(NamedTuple):
    """Log probabilities, and their standard errors (relative errors of the probabilities)."""

    log_value: Floats
    error: Floats


def log_orthants(
    covariance: Floats,
    uppers: Floats,
    dof: float = 0.0,
    tolerance: float = 1e-4,
    most_points: int = 2**16,
    seed: int = 0,
    threads: int = 1,
) -> Probability:
    """log P(X ≤ upper) for each row of finite bounds. X is centred, and normal if `dof` is 0.

    Each of the 8 shifted lattices doubles until the relative standard error meets the tolerance,
    or until it has `most_points`.
    """
    covariance = np.ascontiguousarray(covariance, dtype=np.float64)
    uppers = np.ascontiguousarray(np.atleast_2d(uppers), dtype=np.float64)
    points, rows = _effort(uppers.shape[1], most_points)
    parts = [
        qmc.log_orthants(
            covariance, uppers[i : i + rows], dof, tolerance, points, seed + i, threads
        )
        for i in range(0, len(uppers), rows)
    ]
    return Probability(*np.hstack(parts))


def block_weights(
    stations: Stations, members: np.ndarray, tolerance: float, most_points: int, threads: int
) -> tuple[Floats, Probability]:
    """For blocks given as boolean rows: the log intensity of a function through the block, on
    the Gaussian scale, and its chance to stay below the other stations."""
    event = (stations.variogram, stations.values, stations.spectral.dof)
    flags = np.ascontiguousarray(members, dtype=np.uint8)
    points, rows = _effort(len(stations), most_points)
    parts = [
        qmc.block_weights(*event, flags[i : i + rows], tolerance, points, i, threads)
        for i in range(0, len(flags), rows)
    ]
    log_intensity, log_chance, error = np.hstack(parts)
    return log_intensity, Probability(log_chance, error)


def _effort(size: int, most_points: int) -> tuple[int, int]:
    """The points for each shift, and the integrals for each call, that keep a call short."""
    cost = SHIFTS * size * (1 + size // 128)
    points = max(min(most_points, CALL_WORK // cost), 64)
    return points, max(CALL_WORK // (cost * points + size**3), 1)
