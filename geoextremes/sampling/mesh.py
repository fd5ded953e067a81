"""Quantile maps of many pixels from the formula at a few: an adaptive mesh on the Fréchet scale.

There a log quantile is smooth away from the stations, whatever the margins do. The plane is cut
into squares. The formula is solved at 5 × 5 nodes of each; if the 3 × 3 coarser nodes predict the
rest within TOLERANCE, its pixels are interpolated from all 25. Otherwise it is cut in four. One
near a station, where the map has a cusp, is always cut. The smallest are solved pixel by pixel.

Squares lie on fixed lattices and are judged by their nodes alone, so tiles agree.
"""

import math

import numpy as np
from scipy.spatial import KDTree

from geoextremes._ext.pointwise import interpolate_squares
from geoextremes._types import Attrs, Bools, Floats, Ints
from geoextremes.sampling.local import LocalLaw
from geoextremes.sampling.pointwise import PointwiseFormula

# In log Fréchet units, which are about those of the GEV's scale.
TOLERANCE = 0.01
# The smallest square is at least this many pixels wide, and is worth solving 25 nodes for.
LEAST_PIXELS = 6
LEVELS = 4
# A square is cut if a station is within this many sides of its centre.
CLEARANCE = 0.8
CHECKED_SITES = 48
NODES = np.linspace(0, 1, 5)


class AdaptiveMesh:
    """The quantiles of `law` at pixels of two coordinates that are about `spacing` apart."""

    def __init__(
        self, law: PointwiseFormula | LocalLaw, whole: PointwiseFormula, spacing: float
    ) -> None:
        self.law, self.place = law, whole.place
        self.stations = KDTree(whole.stations.sites)
        smallest = 2.0 ** math.ceil(math.log2(LEAST_PIXELS * spacing))
        self.sides = smallest * 2.0 ** np.arange(LEVELS)[::-1]
        # The most that `place` stretches a distance.
        corners = self.place(np.array([[0.0, 0], [1, 0], [0, 1]]))
        self.stretch = float(np.linalg.norm(corners[1:] - corners[0], 2))
        self.attrs = law.attrs

    def check(self, sites: Floats, q: Floats, threads: int) -> None:
        """Name the mesh in `attrs`, with its largest error at an even sample of the sites."""
        sample = sites[np.linspace(0, len(sites) - 1, CHECKED_SITES).astype(int)]
        ratios = self.quantile(sample, q, threads) / self.law.quantile(sample, q, threads)
        own: Attrs = {
            "approximation": f"{self.law.attrs['approximation']}; log Fréchet quantiles "
            f"interpolated on an adaptive mesh, with a tolerance of {TOLERANCE}",
            "mesh_error": float(np.abs(np.log(ratios)).max()),
        }
        self.attrs = self.law.attrs | own

    def exceedance(self, sites: Floats, levels: Floats, threads: int) -> Floats:
        """Levels follow the margins and need not be smooth, so these are not interpolated."""
        return self.law.exceedance(sites, levels, threads)

    def quantile(self, sites: Floats, q: Floats, threads: int) -> Floats:
        out = np.empty((len(q), len(sites)))
        left = np.arange(len(sites))
        for side in self.sides:
            scaled = sites[left] / side
            corners, square = _distinct(np.floor(scaled).astype(np.int64))
            good, values = self._solve_squares(corners, side, q, threads)
            done = good[square]
            within = scaled[done] - corners[square[done]]
            out[:, left[done]] = np.exp(_interpolate(values, square[done], within))
            left = left[~done]
            if not left.size:
                break
        else:
            out[:, left] = self.law.quantile(sites[left], q, threads)
        # Quantiles that lie closer together than the error must not cross.
        order = np.argsort(q, kind="stable")
        out[order] = np.maximum.accumulate(out[order], axis=0)
        return out

    def _solve_squares(
        self, corners: Ints, side: float, q: Floats, threads: int
    ) -> tuple[Bools, Floats]:
        """Which squares may be interpolated, and log quantiles as (squares, 5, 5, len(q))."""
        nearest = self.stations.query(self.place((corners + 0.5) * side))[0]
        clear = nearest > CLEARANCE * side * self.stretch
        values = np.zeros((len(corners), 5, 5, len(q)))
        if not clear.any():
            return clear, values
        offsets = np.argwhere(np.ones((5, 5)))
        nodes, node = _distinct((4 * corners[clear, None] + offsets).reshape(-1, 2))
        solved = np.log(self.law.quantile(nodes * (side / 4), q, threads))
        values[clear] = solved.T[node].reshape(-1, 5, 5, len(q))
        coarse = _lagrange(NODES[::2], NODES)
        predicted = np.einsum("ai,bj,sabq->sijq", coarse, coarse, values[:, ::2, ::2])
        return clear & (np.abs(predicted - values) <= TOLERANCE).all(axis=(1, 2, 3)), values


def _distinct(points: Ints) -> tuple[Ints, Ints]:
    """The distinct points of a lattice, and the place of each point among them."""
    x, y = (points - points.min(axis=0)).T
    _, first, place = np.unique(x * (y.max() + 1) + y, return_index=True, return_inverse=True)
    return points[first], place


def _lagrange(nodes: Floats, x: Floats) -> Floats:
    """The weight of each node in the polynomial through them all, as (nodes, len(x))."""
    weights = np.ones((len(nodes), len(x)))
    for weight, node in zip(weights, nodes, strict=True):
        for other in nodes[nodes != node]:
            weight *= (x - other) / (node - other)
    return weights


def _interpolate(values: Floats, square: Ints, within: Floats) -> Floats:
    along_x, along_y = (np.ascontiguousarray(_lagrange(NODES, axis).T) for axis in within.T)
    return interpolate_squares(values, square, along_x, along_y)
