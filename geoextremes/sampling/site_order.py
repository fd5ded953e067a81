"""Everything that the field loop needs to know of a set of sites, prepared once."""

from functools import partial

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._errors import ConvergenceWarning, warn
from geoextremes._ext import gaussian
from geoextremes._runtime import for_spans
from geoextremes._types import Floats
from geoextremes.sampling.gaussian import MOST_DENSE, ordered_fields
from geoextremes.sampling.ordering import coarse_to_fine, find_probes
from geoextremes.sampling.sites import distinct
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.variogram import as_axes, check_span, table_of

PROBES = 64
# The memory for stored local factors; deeper rows are computed when a proposal gets that far.
FACTOR_BYTES = 400e6
TILE = 256
MOST_VARIOGRAM_RATIO = 1e12
# Below this, z^(1/dof) could overflow, so the loop works on z itself.
LEAST_POWER = 0.05


class SiteOrder:
    """The distinct sites in visiting order, stations first; `columns` finds the caller's in it."""

    def __init__(self, spectral: Spectral, stations: Floats, sites: Floats, threads: int) -> None:
        self.stations = k = len(stations)
        check_memory(
            FACTOR_BYTES * (len(sites) > MOST_DENSE) + (1000.0 + 4 * k) * len(sites),
            f"Simulating at {len(sites):,} sites",
            "Use a coarser grid; quantile and exceedance maps need no fields.",
        )
        everything = np.vstack([stations, sites])
        check_span(everything.T, everything.T)
        first, place = distinct(everything)
        order = np.r_[np.arange(k), k + coarse_to_fine(everything[first[k:]])]
        points = everything[first[order]]
        self.size, self.columns = len(points), np.argsort(order)[place[k:]]
        self.dof = spectral.dof
        self.power = 1.0 if 0 < spectral.dof < LEAST_POWER else spectral.dof
        self.table, self.sites = table_of(spectral), as_axes(points)
        starts = np.arange(0, self.size, TILE)
        counts = np.diff([*starts, self.size])
        self.centres = np.ascontiguousarray(np.add.reduceat(self.sites.T, starts) / counts[:, None])
        self.probes = find_probes(points, min(PROBES, self.size), threads)
        self._check_precision()
        # Realizations that share a stream of Gaussian fields, so that those come in batches.
        self.block = int(np.clip(40_000 // self.size, 1, 1024))
        self.generator = ordered_fields(spectral, points, self.probes, threads, k)
        self.stored = self._stored_variogram(threads) if self.size <= MOST_DENSE else None
        self._store_factors(threads)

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
        stored = np.empty((self.size, self.size), dtype=np.float32)

        def fill(start: int, stop: int) -> None:
            stored[start:stop] = self.table.between(self.sites[:, start:stop], self.sites)

        for_spans(fill, self.size, 128, threads)
        return stored

    def _store_factors(self, threads: int) -> None:
        affordable = int(np.sqrt(FACTOR_BYTES / (2 * self.size))) - 1
        self.depth = min(self.probes.shape[1], max(affordable, 8))
        self.factors = np.zeros((self.size, self.depth * (self.depth + 3) // 2), dtype=np.float32)
        arguments = (self.table, self.sites, self.probes, self.depth, self.factors)
        for_spans(partial(gaussian.local_factors, *arguments), self.size, 512, threads)
