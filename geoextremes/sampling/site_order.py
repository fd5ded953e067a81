"""Everything that the field loop needs to know of a set of sites, prepared once."""

import contextlib
from functools import partial

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._errors import ConvergenceWarning, warn
from geoextremes._ext import gaussian
from geoextremes._ext.memory import aligned_empty, aligned_zeros
from geoextremes._runtime import for_spans
from geoextremes._types import Floats, Ints
from geoextremes.sampling.dense import DenseFields, MirroredFields
from geoextremes.sampling.gaussian import MOST_DENSE, NeighbourFields
from geoextremes.sampling.generator import GaussianFields
from geoextremes.sampling.mirrors import mirror_orbits
from geoextremes.sampling.ordering import coarse_to_fine, find_probes
from geoextremes.sampling.sites import distinct
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.variogram import as_axes, check_span, table_of

# More probes pay where a whole Gaussian field is dear.
PROBES, LARGE_GRID_PROBES = 64, 128
# The memory for stored local factors; deeper rows are computed when a proposal gets that far.
FACTOR_BYTES = 200e6
TILE = 256
MOST_VARIOGRAM_RATIO = 1e12
# Below this, z^(1/dof) could overflow, so the loop works on z itself.
LEAST_POWER = 0.05


class SiteOrder:
    """The distinct sites in visiting order, stations first; `columns` finds the caller's in it.

    On a grid the order also holds the mirror images of all its sites. With `exact`, the Gaussian
    fields are exact however many sites there are.
    """

    def __init__(
        self, spectral: Spectral, stations: Floats, sites: Floats, threads: int, exact: bool = False
    ) -> None:
        self.stations = k = len(stations)
        check_memory(
            FACTOR_BYTES * (len(sites) > MOST_DENSE) + 1300.0 * len(sites),
            f"Simulating at {len(sites):,} sites",
            "Use a coarser grid; quantile and exceedance maps need no fields.",
        )
        self.dof, self.table = spectral.dof, table_of(spectral)
        self.power = 1.0 if 0 < spectral.dof < LEAST_POWER else spectral.dof
        everything = as_axes(np.vstack([stations, sites])).T
        check_span(everything.T, everything.T)
        first, place = distinct(everything)
        dense = exact or len(first) <= MOST_DENSE
        points, position, generator = self._arrange(everything[first], dense, threads)
        self.size, self.sites, self.columns = len(points), as_axes(points), position[place[k:]]
        self.probes = find_probes(points, PROBES if dense else LARGE_GRID_PROBES, threads)
        self._check_precision()
        self.generator = generator or NeighbourFields(spectral, self.sites, self.probes, k, threads)
        starts = np.arange(0, self.size, TILE)
        self.centres = np.add.reduceat(points, starts) / np.diff([*starts, self.size])[:, None]
        # Realizations that go through the stages together, so that Gaussian fields come in batches.
        self.block = int(np.clip(90_000 // self.size, 1, 1024))
        self.stored = self._stored_variogram(threads) if self.size <= MOST_DENSE else None
        self._store_factors(threads)

    def _arrange(
        self, points: Floats, dense: bool, threads: int
    ) -> tuple[Floats, Ints, GaussianFields | None]:
        """The sites in order, the position of each point among them, and the `dense` generator."""
        k = self.stations
        orbits = None
        if dense:
            _check_factor_memory(2.5 * len(points) ** 2, len(points))
            orbits = mirror_orbits(points, k)
        if orbits:
            _check_factor_memory(2.5 * orbits.images.size**2, len(points))
            with contextlib.suppress(np.linalg.LinAlgError):
                return orbits.points, orbits.columns, MirroredFields(self.table, orbits, threads)
        order = np.r_[np.arange(k), k + coarse_to_fine(points[k:])]
        if not dense:
            return points[order], np.argsort(order), None
        _check_factor_memory(10.0 * len(points) ** 2, len(points))
        generator = DenseFields(self.table, as_axes(points[order]), k, threads)
        return points[order], np.argsort(order), generator

    def _check_precision(self) -> None:
        """An unbounded semivariogram leaves distant sites few digits for their differences."""
        later = np.arange(max(self.stations, 1), self.size)
        if not later.size:
            return
        steps = np.linalg.norm(self.sites[:, later] - self.sites[:, self.probes[later, 0]], axis=0)
        span = np.linalg.norm(np.ptp(self.sites, axis=1) / 2)
        least, most = self.table.along(np.array([steps.min(), span]))
        if most > MOST_VARIOGRAM_RATIO * max(least, 0.1):
            warn(
                f"The semivariogram runs from {least:.2g} to {most:.2g} between these sites, so "
                "rounding spoils the dependence of close ones. Simulate distant groups apart.",
                ConvergenceWarning,
            )

    def _stored_variogram(self, threads: int) -> Floats:
        # Each row starts on a cache line.
        stored = aligned_empty((self.size, self.size + -self.size % 16))[:, : self.size]

        def fill(start: int, stop: int) -> None:
            stored[start:stop] = self.table.between(self.sites[:, start:stop], self.sites)

        for_spans(fill, self.size, 32, threads)
        return stored

    def _store_factors(self, threads: int) -> None:
        self.depth = PROBES
        while self.depth > gaussian.BLOCK:
            if 4 * self.size * gaussian.packed_size(self.depth) <= FACTOR_BYTES:
                break
            self.depth //= 2
        self.factors = aligned_zeros((self.size, gaussian.packed_size(self.depth)))
        arguments = (self.table, self.sites, self.probes, self.depth, self.factors)
        for_spans(partial(gaussian.local_factors, *arguments), self.size, 512, threads)


def _check_factor_memory(needed: float, size: int) -> None:
    check_memory(
        needed,
        f"Exact Gaussian fields at {size:,} sites",
        f"Use fewer sites; past {MOST_DENSE:,}, exact=False needs far less.",
    )
