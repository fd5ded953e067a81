"""The Smith model and its mesh, in coordinates where a storm has the shape exp(−r²/2).

Factors on a mesh are Poisson storms whose centres are moved to the mesh points. Drawing those in
falling order visits only the few that matter, so a fine mesh costs no more than a coarse one.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from geoextremes._checks import check_memory
from geoextremes._errors import InputError, SiteError
from geoextremes._ext import moving_maxima
from geoextremes._runtime import stream
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.sampling.max_linear.fields import NO_PINS, BlockFields, Hits, Pins
from geoextremes.sampling.max_linear.tolerance import TOO_LOW

# Farther storms make up a share of 1e-17, which a double-precision uniform cannot select.
REACH = 9.0
LEAF = 32
MOST_STORMS = 2e7  # for one field


@dataclass(frozen=True)
class Mesh:
    """Storm centres at (integers + 1/2) × `step`, each felt out to `extent`.

    The default is the continuous model.
    """

    step: float = 0.0
    extent: float = math.inf

    def log_peak(self, dimensions: int) -> float:
        """The logarithm of a factor's coefficient at its own centre."""
        return dimensions * math.log(self.step / math.sqrt(2 * math.pi))

    def coefficients(self, sites: Floats) -> tuple[sparse.csr_array, Floats]:
        """Equation (39) over the centres that the sites feel, and those centres."""
        dimensions = sites.shape[1]
        check_memory(
            60.0 * len(sites) * (2 * self.extent / self.step) ** dimensions,
            f"A mesh of {self.step:.3g} standard deviations round {len(sites):,} sites",
            "Use fewer sites, or a DiscreteSmith with a coarser mesh.",
        )
        box = Box(sites, self.step, self.extent)
        stencil = ball(self.extent / self.step, dimensions)
        offsets, shifts = stencil * self.step, stencil @ box.strides
        keys, values = [], []
        for site, home in zip(sites, box.homes, strict=True):
            gaps = offsets + ((home + 0.5) * self.step - site)
            squared = np.einsum("ij,ij->i", gaps, gaps)
            near = squared <= self.extent**2
            keys.append(box.keys(home) + shifts[near])
            values.append(np.exp(self.log_peak(dimensions) - 0.5 * squared[near]))
        used, columns = _numbered(np.concatenate(keys))
        parts = np.concatenate(values), columns, np.cumsum([0, *map(len, keys)])
        return sparse.csr_array(parts), (box.cubes(used) + 0.5) * self.step


class Box:
    """Numbers the cubes of a lattice that lie within a margin of some sites."""

    def __init__(self, sites: Floats, side: float, margin: float) -> None:
        homes = np.floor(sites / side)
        room = math.ceil(margin / side) + 2
        shape = np.ptp(homes, axis=0) + 2 * room + 1
        if shape.prod() > 2.0**62 or np.abs(homes).max() > 1e12:
            raise InputError(
                "The sites lie too many storm widths apart. Give them in the covariance's unit."
            )
        self.homes, self.shape = homes.astype(np.int64), shape.astype(np.int64)
        self.corner = self.homes.min(axis=0) - room
        self.strides = np.cumprod(np.r_[1, self.shape[:0:-1]])[::-1]

    def keys(self, cubes: Ints) -> Ints:
        return (cubes - self.corner) @ self.strides

    def cubes(self, keys: Ints) -> Ints:
        return keys[:, None] // self.strides % self.shape + self.corner


def ball(radius: float, dimensions: int) -> Ints:
    """The steps to all unit cubes whose middle is within `radius` of some point of one cube."""
    most = math.floor(radius + 0.5)
    steps = np.indices((2 * most + 1,) * dimensions).reshape(dimensions, -1).T - most
    return steps[(np.maximum(np.abs(steps) - 0.5, 0) ** 2).sum(axis=1) <= radius**2]


def planes(points: Floats, last: Floats | float = 0.0) -> Floats:
    """Points as the kernels take them: rows of x, y, z and one more value."""
    out = np.zeros((4, len(points)))
    out[: points.shape[1]], out[3] = points.T, last
    return out


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """As np.unique with the inverse, but without a sort where the keys lie close together."""
    if keys.max() > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    present = np.zeros(keys.max() + 1, dtype=bool)
    present[keys] = True
    return np.flatnonzero(present), (np.cumsum(present) - 1)[keys]


@dataclass(frozen=True)
class StormCondition:
    """Observed stations, with the hitting factors and the mesh points to which those belong."""

    mesh: Mesh
    stations: Floats
    values: Floats
    centres: Floats
    hits: Hits

    def storms(self, start: int, stop: int) -> Floats:
        """The storms that hit stations, as (stop − start, width, 4): centre and log peak."""
        factors, values = self.hits.draw(start, stop)
        with np.errstate(divide="ignore"):
            peaks = np.log(values.ravel()) + self.mesh.log_peak(self.centres.shape[1])
        return planes(self.centres[factors.ravel()], peaks).T.reshape(*factors.shape, 4).copy()

    def pins(self, sites: Floats) -> Pins:
        return Pins.find(sites, self.stations, self.values)


class StormFields(BlockFields):
    """Exact fields of the Smith model or of a mesh: no storm that could show is left out."""

    def __init__(
        self, mesh: Mesh, sites: Floats, condition: StormCondition | None, seed: int, attrs: Attrs
    ) -> None:
        self.mesh, self.condition, self.seed = mesh, condition, seed
        self.dimensions = sites.shape[1]
        tree = KDTree(sites, leafsize=LEAF)
        self.sites, self.boxes = _binary_tree(sites[tree.indices])
        self.position = np.argsort(tree.indices)
        # Cubes hold whole mesh cells, so that a centre stays in its cube when it is moved.
        self.side = mesh.step * math.ceil(1.5 / mesh.step) if mesh.step else 1.5
        self.cells, self.rates = self._envelope(sites, tree)
        self.ceilings: Floats = np.empty((4, 0))
        if condition:
            ceilings = condition.hits.ceilings
            if self.rates[-1] > MOST_STORMS * min(ceilings.min(), 1) and ceilings.min() < 1e-3:
                raise SiteError(TOO_LOW, np.flatnonzero(ceilings < 1e-3))
            self.ceilings = planes(condition.stations, np.log(ceilings))
        numbers = len(sites) + int(self.rates[-1] / (ceilings.min() if condition else 1))
        super().__init__(
            len(sites), numbers, condition.pins(sites) if condition else NO_PINS, attrs
        )

    def _envelope(self, sites: Floats, tree: KDTree) -> tuple[Floats, Floats]:
        """Cubes round the sites with their least fall to a site, and their summed storm rates."""
        radius = 0.5 * self.side * math.sqrt(self.dimensions)
        reach = min(self.mesh.extent, REACH) + radius
        box = Box(sites, self.side, reach)
        homes = np.unique(box.keys(box.homes))
        shifts = ball(reach / self.side, self.dimensions) @ box.strides
        check_memory(60.0 * len(homes) * len(shifts), "Storms round these sites", "Use fewer.")
        corners = box.cubes(np.unique(homes[:, None] + shifts)) * self.side
        distance = tree.query(corners + 0.5 * self.side)[0]
        fall = 0.5 * np.maximum(distance - radius, 0) ** 2
        # Small rates come first, where the running sum still resolves them.
        order = np.argsort(-fall, kind="stable")
        volume = (self.side / math.sqrt(2 * math.pi)) ** self.dimensions
        rates = np.cumsum(volume * np.exp(-fall[order]))
        return planes(corners[order], fall[order]).T.copy(), rates

    def begin_block(self, start: int, stop: int) -> Floats:
        seeds = stream(self.seed, "storms", start).integers(
            2**64, size=stop - start, dtype=np.uint64
        )
        first = (
            self.condition.storms(start, stop) if self.condition else np.empty((len(seeds), 0, 4))
        )
        fields = moving_maxima.log_fields(
            self.sites,
            self.boxes,
            self.cells,
            self.rates,
            self.dimensions,
            self.side,
            self.mesh.step,
            self.mesh.extent,
            self.ceilings,
            first,
            seeds,
        )
        return np.exp(fields.take(self.position, axis=1))


def _binary_tree(sites: Floats) -> tuple[Floats, Floats]:
    """Sites padded to a power of two of equal leaves, and the boxes of the tree above them."""
    leaves = 2 ** math.ceil(math.log2(max(len(sites) / LEAF, 1)))
    leaf = math.ceil(len(sites) / leaves)
    padded = np.pad(planes(sites)[:3], ((0, 0), (0, leaves * leaf - len(sites))), mode="edge")
    low = high = padded.T
    levels: list[Floats] = []
    group = leaf
    while len(low) > 1 or not levels:
        low, high = low.reshape(-1, group, 3).min(axis=1), high.reshape(-1, group, 3).max(axis=1)
        levels.append(np.hstack([low, high]))
        group = 2
    return padded, np.ascontiguousarray(np.vstack([np.zeros(6), *levels[::-1]]))
