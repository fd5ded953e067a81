"""Overlapping regions of a large network, and the stations that each is conditioned on."""

import math

import numpy as np
from scipy.spatial import KDTree

from geoextremes._types import Floats, Ints

# The stations that a region's centre stands for, and those that it is conditioned on.
CORE, NEAR = 16, 80
# A region counts at sites that are at most this many times as far from it as from the nearest.
OVERLAP = 1.5
MOST_BLENDED = 4


class Regions:
    """They depend on the stations' isotropic `sites` alone, so every question sees the same."""

    def __init__(self, sites: Floats) -> None:
        self.sites = sites
        self.centres = np.array(_centres(sites, math.ceil(len(sites) / CORE)))
        self._stations, self._centres = KDTree(sites), KDTree(self.centres)
        self._at_stations = self.weights(sites)

    def __len__(self) -> int:
        return len(self.centres)

    def weights(self, sites: Floats) -> tuple[Ints, Floats]:
        """The regions nearest to each site and their weights, both as (sites, MOST_BLENDED).

        The weights sum to 1 and are continuous in the site: each has fallen to 0 by the time that
        its region leaves the list (Franke and Nielson 1980).
        """
        distances, regions = self._centres.query(sites, MOST_BLENDED + 1)
        radius = np.minimum(OVERLAP * distances[:, :1], distances[:, -1:])
        weights = np.maximum(radius - distances[:, :-1], 0) ** 2
        weights[weights[:, 0] == 0, 0] = 1
        return regions[:, :-1], weights / weights.sum(axis=1, keepdims=True)

    def borders(self, region: int) -> tuple[Ints, Floats]:
        """The neighbours of a region, and the point half way to each."""
        halves = (self.centres + self.centres[region]) / 2
        nearest = self._centres.query(halves, 2)[1]
        shared = (nearest == region).any(axis=1) & (np.arange(len(self)) != region)
        shared &= (nearest == np.arange(len(self))[:, None]).any(axis=1)
        return np.flatnonzero(shared), halves[shared]

    def stations(self, region: int) -> Ints:
        """All the stations where the region has weight, so that maps meet their values; then the
        next nearest to those and to its borders, so that no dense cluster crowds the rest out."""
        regions, weights = self._at_stations
        own = np.flatnonzero(((regions == region) & (weights > 0)).any(axis=1))
        probes = np.vstack([self.sites[own], self.borders(region)[1], self.centres[region]])
        count = min(max(NEAR, len(own) + CORE), len(self.sites))
        by_rank = self._stations.query(probes, count)[1].T.ravel()
        first = np.sort(np.unique(by_rank, return_index=True)[1])
        return np.sort(by_rank[first[:count]])


def _centres(sites: Floats, count: int) -> list[Floats]:
    """The means of `count` equal groups, made by cutting across the widest axis."""
    if count == 1:
        return [sites.mean(axis=0)]
    order = np.argsort(sites[:, np.ptp(sites, axis=0).argmax()], kind="stable")
    half = count // 2
    cut = len(sites) * half // count
    return _centres(sites[order[:cut]], half) + _centres(sites[order[cut:]], count - half)
