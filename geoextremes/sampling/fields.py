"""Exact fields, unconditional or through the values of stations.

Unconditional fields follow the extremal-functions algorithm of Dombry, Engelke and Oesting (2016).
Conditional ones are steps 2 and 3 of Theorem 1 in Dombry, Éyi-Minko and Ribatet (2013): the
maximum of the functions that hit the stations, and of a Poisson process that stays below them.
"""

import threading
from collections import Counter
from typing import Any

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._errors import InputError
from geoextremes._ext.fields import FieldLoop
from geoextremes._runtime import (
    for_spans,
    parallel_map,
    serial_blas,
    spans,
    stop_if_interrupted,
    stream,
)
from geoextremes._types import Attrs, Floats, Progress
from geoextremes.sampling.averages import Averages
from geoextremes.sampling.gaussian import GaussianFields
from geoextremes.sampling.partitions import draw_functions
from geoextremes.sampling.site_order import SiteOrder
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.stations import ExtremalFunctions, Stations
from geoextremes.sampling.variogram import as_axes

# A site makes 1/z proposals on average, so this is passed only by values near 0.
MOST_PROPOSALS_A_SITE = 10_000
MOST_SPARE_PROPOSALS = 10**8
_PREPARED = ("site_order", "ordered", "weights", "shift")
_preparing = threading.Lock()


class _Pool:
    """A block's supply of Gaussian fields, each used once."""

    def __init__(self, generator: GaussianFields, rng: np.random.Generator) -> None:
        self.generator, self.rng = generator, rng
        self.fields: Floats = np.empty((0, 0), dtype=np.float32)

    def unused(self) -> Floats:
        stop_if_interrupted()
        if not len(self.fields):
            self.fields = self.generator.draw(self.rng, self.generator.batch)
        return self.fields

    def spend(self, count: int) -> None:
        self.fields = self.fields[count:]


class ExactFields:
    """Unconditional fields at isotropic sites. `counts` tallies the work done so far."""

    def __init__(self, spectral: Spectral, sites: Floats, seed: int, threads: int) -> None:
        self.spectral, self.seed, self.sites = spectral, seed, sites
        with serial_blas():
            self._prepare(threads)
        self.block = self.site_order.block
        self.counts: Counter[str] = Counter()
        self.attrs: Attrs = {"method": "extremal functions"} | self.site_order.generator.attrs

    def _prepare(self, threads: int) -> None:
        self.site_order = self._order(self.sites[:0], self.sites, threads)

    def _order(self, pinned: Floats, sites: Floats, threads: int) -> SiteOrder:
        return SiteOrder(self.spectral, pinned, sites, threads)

    def __getstate__(self) -> dict[str, Any]:
        """The factors can pass a gigabyte, so a worker makes them again instead."""
        return {key: value for key, value in vars(self).items() if key not in _PREPARED}

    def draw(self, start: int, stop: int, threads: int, progress: Progress = None) -> Floats:
        with _preparing, serial_blas():
            if "site_order" not in vars(self):
                self._prepare(threads)
        out = np.empty((stop - start, len(self.sites)))
        columns = self.site_order.columns[: len(self.sites)]

        def fill(block: int) -> dict[str, int]:
            first = block * self.block
            low, high = max(first, start), min(first + self.block, stop)
            fields, counts = self._draw_block(block, high - first)
            out[low - start : high - start] = fields[low - first :, columns]
            if progress:
                progress(high - low)
            return counts

        blocks = range(start // self.block, -(-stop // self.block))
        for counts in parallel_map(fill, blocks, min(threads, max(len(blocks), 1))):
            self.counts.update(counts)
        return out

    def _draw_block(self, block: int, count: int) -> tuple[Floats, dict[str, int]]:
        """The first `count` realizations of a block, which do not depend on its later ones."""
        site_order, rng = self.site_order, stream(self.seed, "fields", block)
        pool = _Pool(site_order.generator, rng)
        fields = self._start(block, count)
        loop = self._loop(fields, int(stream(self.seed, "loop", block).integers(2**63)))
        while loop.row < count:
            pool.spend(loop.advance(pool.unused()))
            sites_begun = site_order.size * (loop.row + 1)
            if loop.proposed > MOST_PROPOSALS_A_SITE * sites_begun + MOST_SPARE_PROPOSALS:
                raise InputError(
                    "The given values are so close to 0 that the fields around them cannot be "
                    "finished. Check that they are on the unit Fréchet scale."
                )
        counts = {name: getattr(loop, name) for name in ("proposed", "completed", "accepted")}
        return self._finish(fields), counts

    def _start(self, block: int, count: int) -> Floats:
        return np.full((count, self.site_order.size), 0.0 if self.spectral.student else -np.inf)

    def _loop(self, fields: Floats, seed: int) -> FieldLoop:
        return FieldLoop(self.site_order, fields, seed)

    def _finish(self, fields: Floats) -> Floats:
        return fields**self.site_order.power if self.spectral.student else np.exp(fields)


class ConditionalFields(ExactFields):
    """n fields through the stations, by the three steps of Dombry et al. (2013).

    With `averages`, the "stations" are those weighted means of the spectral functions.
    `drawn` is the result of `draw_functions`, where the caller has it already.
    """

    def __init__(
        self,
        stations: Stations,
        sites: Floats,
        n: int,
        seed: int,
        threads: int,
        method: str = "auto",
        averages: Averages | None = None,
        drawn: tuple[ExtremalFunctions, Attrs] | None = None,
    ) -> None:
        k = len(stations)
        check_memory(16.0 * n * k * min(k, 20), f"{n:,} fields given {k} stations", "Lower n.")
        check_memory(4.0 * k * len(sites), f"{k} conditions on {len(sites):,} sites", "Use fewer.")
        self.stations = stations
        self.averages = Averages.of_stations(stations.sites) if averages is None else averages
        self.pins = np.flatnonzero(self.averages.pinned >= 0)
        self.functions, attrs = drawn or draw_functions(stations, n, seed, threads, method)
        super().__init__(stations.spectral, sites, seed, threads)
        self.attrs |= {"method": "conditional extremal functions"} | attrs

    def _prepare(self, threads: int) -> None:
        """The pinned points come first in the order; the other points are sites like any."""
        points = self.averages.points
        pinned = points[self.averages.pinned[self.pins]]
        self.site_order = self._order(pinned, np.vstack([self.sites, points]), threads)
        sites, table = self.site_order.sites, self.site_order.table
        self.ordered = self.averages.among(sites.T, self.site_order.columns[len(self.sites) :])
        self.weights = np.empty((len(self.stations), self.site_order.size), dtype=np.float32)
        self.shift = np.empty(self.site_order.size, dtype=np.float32)
        axes = as_axes(points)

        def fill(start: int, stop: int) -> None:
            g = self.averages.between(table.between(axes, sites[:, start:stop]).T)
            weights, self.shift[start:stop], _ = self.stations.krige(g)
            self.weights[:, start:stop] = np.where(np.abs(weights) < 1e-20, 0, weights).T

        for_spans(fill, self.site_order.size, max(2**17 // len(points), 64), threads)

    def _start(self, block: int, count: int) -> Floats:
        """Step 2: the largest extremal function at each site."""
        fields = super()._start(block, count)
        generator = self.site_order.generator
        offsets = self.functions.offsets[block * self.block :][: count + 1]
        owners = np.repeat(np.arange(count), np.diff(offsets))
        for start, stop in spans(len(owners), generator.batch):
            stop_if_interrupted()
            # A stream for each batch, so that the size of the ensemble changes no field.
            rng = stream(self.seed, "extension", block, start)
            extended = self._extend(offsets[0] + start, generator.draw(rng, stop - start), rng)
            for owner, function in zip(owners[start:stop], extended, strict=True):
                np.maximum(fields[owner], function, out=fields[owner])
        if self.site_order.power != self.spectral.dof:
            fields = self.spectral.to_frechet(fields)
        fields[:, : len(self.pins)] = self._ceilings[self.pins]
        return fields

    @property
    def _ceilings(self) -> Floats:
        """The given values on the loop's scale."""
        frechet, power = self.stations.frechet, self.site_order.power
        return frechet ** (1 / power) if power else np.log(frechet)

    def _extend(self, first: int, gaussian: Floats, rng: np.random.Generator) -> Floats:
        """Carry functions from the stations to all the sites, by kriging their residuals."""
        rows = slice(first, first + len(gaussian))
        scales = self.functions.scales[rows, None]
        residuals = self.functions.values[rows] / scales - self.ordered.of_fields(gaussian, rng)
        # BLAS rounds a ragged edge differently, so every batch has the same shape.
        padded = np.resize(residuals, (self.site_order.generator.batch, len(self.stations)))
        extended = (padded.astype(np.float32) @ self.weights)[: len(gaussian)]
        extended += gaussian
        return extended * scales if self.spectral.student else extended + self.shift

    def _loop(self, fields: Floats, seed: int) -> FieldLoop:
        loop = super()._loop(fields, seed)
        means = np.flatnonzero(self.averages.pinned < 0)
        if means.size:
            loop.keep_below(self.ordered[means], self._ceilings[means])
        return loop

    def _finish(self, fields: Floats) -> Floats:
        frechet = super()._finish(fields)
        frechet[:, : len(self.pins)] = self.stations.frechet[self.pins]
        return frechet
