"""Where estimates were made, and how their sampling errors hang together."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geoextremes._checks import check_number
from geoextremes._types import Bools, Floats, Ints

# A metre: a target so near a gauge is that gauge.
AT_GAUGE_KM = 1e-3
# Up to this many gauges are kriged together. More are kriged in overlapping neighbourhoods.
MOST_EXACT = 400
NEIGHBOURS = 160
_CORE = 32
# A neighbourhood counts at a site if its centre is within this multiple of the nearest's distance.
_BLEND = 1.5


@dataclass(frozen=True, eq=False)
class Gauges:
    """`sites` is (gauges, 2) in km, and `present` is (gauges, years)."""

    sites: Floats
    present: Bools

    def __len__(self) -> int:
        return len(self.sites)

    @property
    def exact(self) -> bool:
        """Whether every site is kriged from all gauges."""
        return len(self) <= MOST_EXACT

    @property
    def width(self) -> float:
        """The diagonal of the network, in km."""
        return max(float(np.hypot(*np.ptp(self.sites, axis=0))), AT_GAUGE_KM)

    def overlap(self, chosen: Ints) -> Floats:
        """Shared years over √(nᵢ nⱼ), for all pairs of the chosen gauges."""
        present = self.present[chosen].astype(float)
        root = np.sqrt(present.sum(axis=1))
        return present @ present.T / np.outer(root, root)

    def blocks(self, most: int) -> list[Ints]:
        """Compact groups of at most `most` gauges, by halving along the longer side."""
        done: list[Ints] = []
        waiting = [np.arange(len(self))]
        while waiting:
            block = waiting.pop()
            if len(block) <= most:
                done.append(block)
                continue
            longer = np.ptp(self.sites[block], axis=0).argmax()
            waiting += np.array_split(
                block[np.argsort(self.sites[block, longer], kind="stable")], 2
            )
        return done

    def at(self, sites: Floats) -> Ints:
        """The gauge at each site, or −1."""
        # Few pixels share a gauge's easting, and that is far quicker to tell than the distance.
        first = np.searchsorted(self._eastings, sites[:, 0] - AT_GAUGE_KM)
        rows = np.flatnonzero(self._eastings[first] <= sites[:, 0] + AT_GAUGE_KM)
        distance, nearest = self._tree.query(sites[rows], distance_upper_bound=AT_GAUGE_KM)
        gauge = np.full(len(sites), -1)
        gauge[rows] = np.where(np.isfinite(distance), nearest, -1)
        return gauge

    def shares(self, sites: Floats) -> list[tuple[int, Ints, Floats]]:
        """Each neighbourhood that counts, the sites at which it does, and its weights there.

        The weights sum to 1 and are continuous in space, so maps have no seams.
        """
        if self.exact:
            return [(0, np.arange(len(sites)), np.ones(len(sites)))]
        distance, nearest = self._centres.query(sites, 4)
        reach = np.minimum(distance[:, 3:], _BLEND * distance[:, :1])
        weights = np.maximum(reach - distance[:, :3], 0) ** 2
        weights[:, 0] += 1e-30
        weights /= weights.sum(axis=1, keepdims=True)
        rows, ranks = np.nonzero(weights)
        order = np.argsort(nearest[rows, ranks], kind="stable")
        rows, ranks = rows[order], ranks[order]
        numbers, starts = np.unique(nearest[rows, ranks], return_index=True)
        groups = np.split(rows, starts[1:]), np.split(weights[rows, ranks], starts[1:])
        return list(zip(numbers.tolist(), *groups, strict=False))

    @cached_property
    def neighbourhoods(self) -> list[Ints]:
        """The gauges nearest to each centre, and any other at which that centre counts."""
        if self.exact:
            return [np.arange(len(self))]
        members = list(self._tree.query(self._centres.data, NEIGHBOURS)[1])
        for number, reached, _ in self.shares(self.sites):
            members[number] = np.union1d(members[number], reached)
        return members

    @cached_property
    def _eastings(self) -> Floats:
        return np.append(np.sort(self.sites[:, 0]), np.inf)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites)

    @cached_property
    def _centres(self) -> KDTree:
        return KDTree([self.sites[block].mean(axis=0) for block in self.blocks(_CORE)])

    def to_dict(self) -> dict[str, Any]:
        """JSON data. A gauge's years are a text of ones and zeros."""
        years = ["".join(row) for row in np.where(self.present, "1", "0")]
        return {"x": self.sites[:, 0].tolist(), "y": self.sites[:, 1].tolist(), "years": years}

    @classmethod
    def from_dict(cls, data: Any) -> "Gauges":
        """The inverse of `to_dict`. Damaged data raise KeyError, TypeError or ValueError."""
        present = np.array([[mark == "1" for mark in years] for years in data["years"]])
        if present.ndim != 2 or not present.any(axis=1).all():
            raise ValueError("a gauge has no years")
        sites = finite_array([data["x"], data["y"]], (2, len(present)))
        return cls(np.ascontiguousarray(sites.T), present)


@dataclass(frozen=True)
class ErrorCorrelation:
    """Between the errors of two gauges with the same years: a wet year is wet nearby.

    At distance d it is near × (far + (1 − far) exp(−(d/range)^power)).
    """

    near: float = 0.0
    far: float = 0.0
    range: float = 1.0
    power: float = 1.0

    def __post_init__(self) -> None:
        for name, high in (("near", 1), ("far", 1 + 1e-9), ("power", 2)):
            check_number(name, getattr(self, name), -1e-300, high)
        check_number("range", self.range, 0)

    def __call__(self, distance: Floats) -> Floats:
        decay = np.exp(-((distance / self.range) ** self.power))
        return self.near * (self.far + (1 - self.far) * decay)


@dataclass(frozen=True, eq=False)
class Errors:
    """The sampling errors of one estimate a gauge."""

    variance: Floats
    correlation: ErrorCorrelation

    def covariance(self, gauges: Gauges, chosen: Ints) -> Floats:
        """Among the chosen gauges. Two errors are correlated only through shared years."""
        sites, deviation = gauges.sites[chosen], np.sqrt(self.variance[chosen])
        correlation = self.correlation(cdist(sites, sites)) * gauges.overlap(chosen)
        np.fill_diagonal(correlation, 1)
        return correlation * np.outer(deviation, deviation)

    def to_dict(self) -> dict[str, Any]:
        """JSON data."""
        return {"variance": self.variance.tolist(), "correlation": asdict(self.correlation)}

    @classmethod
    def from_dict(cls, data: Any, count: int) -> "Errors":
        """The inverse of `to_dict`, for `count` gauges."""
        variance = finite_array(data["variance"], (count,))
        if variance.min() <= 0:
            raise ValueError("an error variance is not positive")
        return cls(variance, ErrorCorrelation(**data["correlation"]))


def finite_array(data: Any, shape: tuple[int, ...]) -> Floats:
    """Saved numbers as an array; ValueError unless they are finite and fill this shape."""
    array = np.array(data, dtype=np.float64).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a number is missing or not finite")
    return array
