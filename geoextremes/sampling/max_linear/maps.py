"""The law of one site at a time in a discrete Smith model, given the stations.

P(Z(s) ≤ a) is the probability that no free factor passes a at s, which is a sum over the mesh,
times the share of draws in which no hitting storm does. All sites share the draws.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from geoextremes._ext import moving_maxima
from geoextremes._runtime import parallel_map
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.sampling.max_linear.fields import Pins
from geoextremes.sampling.max_linear.storms import Box, Mesh, StormCondition, ball, planes

SITES_AT_ONCE = 2048


class StormMaps:
    """A PointwiseLaw. The free factors are summed over `mesh`, which may be a coarser one."""

    def __init__(
        self,
        condition: StormCondition,
        mesh: Mesh,
        place: Callable[[Floats], Floats],
        draws: int,
        attrs: Attrs,
    ) -> None:
        self.mesh, self.place, self.draws, self.attrs = mesh, place, draws, attrs
        self.stations, self.values = condition.stations, condition.values
        self.ceilings, self.dimensions = condition.hits.ceilings, condition.stations.shape[1]
        self.hitting = condition.storms(0, draws)
        # Sites in one cube of the lattice share their mesh points and their hitting storms.
        self.per_side = math.ceil(1 / mesh.step)
        self.radius = 0.5 * self.per_side * mesh.step * math.sqrt(self.dimensions)
        self.stencil = ball((mesh.extent + self.radius) / mesh.step, self.dimensions)

    def quantile(self, sites: Floats, q: Floats, threads: int) -> Floats:
        placed = self.place(sites)
        out = self._evaluate(
            placed, np.broadcast_to(q[:, None], (len(q), len(sites))), True, threads
        )
        pins = Pins.find(placed, self.stations, self.values)
        out[:, pins.targets] = pins.values
        return out

    def exceedance(self, sites: Floats, levels: Floats, threads: int) -> Floats:
        placed = self.place(sites)
        out = self._evaluate(placed, levels, False, threads)
        pins = Pins.find(placed, self.stations, self.values)
        out[:, pins.targets] = pins.values > levels[:, pins.targets]
        return out

    def _evaluate(self, sites: Floats, arguments: Floats, quantiles: bool, threads: int) -> Floats:
        box = Box(sites, self.per_side * self.mesh.step, 0)
        keys = box.keys(box.homes)
        order = np.argsort(keys, kind="stable")
        cuts = np.flatnonzero(np.diff(keys[order])) + 1
        cuts = np.union1d(cuts, np.arange(SITES_AT_ONCE, len(sites), SITES_AT_ONCE))
        out = np.empty(arguments.shape)

        def fill(group: Ints) -> None:
            cube = box.homes[group[0]]
            out[:, group] = moving_maxima.pointwise(
                planes(sites[group])[:3].T.copy(),
                *self._free_factors(cube),
                *self._hitting_storms(cube),
                self.draws,
                self.mesh.extent,
                arguments[:, group].astype(np.float64),
                quantiles,
            )

        parallel_map(fill, np.split(order, cuts), threads)
        return out

    def _free_factors(self, cube: Ints) -> tuple[Floats, Floats]:
        """The mesh points that a cube feels, and the tails of their factors' upper bounds."""
        centres = (cube * self.per_side + self.per_side // 2 + self.stencil + 0.5) * self.mesh.step
        peak, extent = self.mesh.log_peak(self.dimensions), self.mesh.extent
        low, high = centres.min(axis=0) - extent, centres.max(axis=0) + extent
        near = ((low <= self.stations) & (self.stations <= high)).all(axis=1)
        squared = cdist(self.stations[near], centres, "sqeuclidean")
        shares = peak - 0.5 * squared - np.log(self.ceilings[near, None])
        tails = np.exp(shares.max(axis=0, where=squared <= extent**2, initial=-np.inf))
        return planes(centres, peak), tails.astype(np.float32)

    def _hitting_storms(self, cube: Ints) -> tuple[Floats, Ints]:
        """The storms that may be the largest of their draw somewhere in a cube, and their draws."""
        middle = (cube + 0.5) * self.per_side * self.mesh.step
        gaps = self.hitting[..., : self.dimensions] - middle
        distance = np.sqrt(np.einsum("ijk,ijk->ij", gaps, gaps))
        nearest, farthest = np.maximum(distance - self.radius, 0), distance + self.radius
        peaks, extent = self.hitting[..., 3], self.mesh.extent
        least = np.max(
            peaks - 0.5 * farthest**2, 1, keepdims=True, where=farthest <= extent, initial=-np.inf
        )
        kept = (peaks - 0.5 * nearest**2 > least) & (nearest <= extent)
        return self.hitting[kept].T.copy(), np.nonzero(kept)[0].astype(np.int64)
