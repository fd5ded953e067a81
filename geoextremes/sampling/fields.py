"""Exact fields, unconditional or through the values of stations.

Unconditional fields follow the extremal-functions algorithm of Dombry, Engelke and Oesting (2016).
Conditional ones are steps 2 and 3 of Theorem 1 in Dombry, Éyi-Minko and Ribatet (2013): the
maximum of the functions that hit the stations, and of a Poisson process that stays below them.
"""

import math
import threading
from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._errors import InputError
from geoextremes._ext.fields import FUNCTION, FieldLoop
from geoextremes._runtime import (
    for_spans,
    parallel_map,
    serial_blas,
    spans,
    stop_if_interrupted,
    stream,
)
from geoextremes._types import Attrs, Floats, Ints, Progress
from geoextremes.sampling.averages import Averages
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


class ExactFields:
    """Unconditional fields at isotropic sites. `counts` tallies the work done so far."""

    def __init__(
        self, spectral: Spectral, sites: Floats, seed: int, threads: int, exact: bool = False
    ) -> None:
        self.spectral, self.seed, self.sites, self.exact = spectral, seed, sites, exact
        with serial_blas():
            self._prepare(threads)
        self.block = self.site_order.block
        self.counts: Counter[str] = Counter()
        self.attrs: Attrs = {"method": "extremal functions"} | self.site_order.generator.attrs

    def _prepare(self, threads: int) -> None:
        self.site_order = self._order(self.sites[:0], self.sites, threads)

    def _order(self, pinned: Floats, sites: Floats, threads: int) -> SiteOrder:
        return SiteOrder(self.spectral, pinned, sites, threads, self.exact)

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
        empty = 0.0 if self.spectral.student else -np.inf
        fields = np.full((count, self.site_order.size), empty)
        loop = FieldLoop(self.site_order, fields)
        self._start(block, fields, loop)
        for start, stop in pairwise([self.site_order.stations, *self._stages]):
            rng = stream(self.seed, "fields", block, stop)
            loop.begin_stage(start, stop, int(rng.integers(2**63)))
            self._run_stage(loop, count, stop, *rng.spawn(2))
        counts = {name: getattr(loop, name) for name in ("proposed", "completed", "accepted")}
        return self._finish(fields), counts

    @property
    def _stages(self) -> list[int]:
        return self.site_order.generator.stages

    def _run_stage(
        self,
        loop: FieldLoop,
        count: int,
        stop: int,
        fresh: np.random.Generator,
        continuing: np.random.Generator,
    ) -> None:
        """Supply the loop with Gaussian fields, and continue the functions that it accepts."""
        generator, size = self.site_order.generator, self.site_order.size
        pool: Floats = np.empty((0, 0), dtype=np.float32)
        drawn, proposed_before = 0, loop.proposed
        while loop.row < count:
            stop_if_interrupted()
            if not len(pool):
                # About as many as the remaining rows need, since any left over are wasted.
                needed = (drawn + 2) * (count - loop.row - 0.5) / (loop.row + 1)
                wanted = generator.group * math.ceil(needed / generator.group)
                pool = generator.draw(fresh, min(wanted, generator.batch), stop)
                drawn += len(pool)
            pool = pool[loop.advance(pool) :]
            if loop.waiting == generator.batch or (loop.waiting and loop.row == count):
                functions, known = loop.take_waiting()
                loop.raise_later(functions, generator.grow(known, size, continuing))
            allowed = MOST_PROPOSALS_A_SITE * size * (loop.row + 1) + MOST_SPARE_PROPOSALS
            if loop.proposed - proposed_before > allowed:
                raise InputError(
                    "The given values are so close to 0 that the fields around them cannot be "
                    "finished. Check that they are on the unit Fréchet scale."
                )

    def _start(self, block: int, fields: Floats, loop: FieldLoop) -> None:
        """Put into the fields what they hold before any proposal."""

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
        exact: bool = False,
    ) -> None:
        k = len(stations)
        check_memory(16.0 * n * k * min(k, 20), f"{n:,} fields given {k} stations", "Lower n.")
        self.stations = stations
        self.averages = Averages.of_stations(stations.sites) if averages is None else averages
        self.pins = np.flatnonzero(self.averages.pinned >= 0)
        self.means = np.flatnonzero(self.averages.pinned < 0)
        self.functions, attrs = drawn or draw_functions(stations, n, seed, threads, method)
        super().__init__(stations.spectral, sites, seed, threads, exact)
        self.attrs |= {"method": "conditional extremal functions"} | attrs

    def _prepare(self, threads: int) -> None:
        """The pinned points come first in the order; the other points are sites like any."""
        points = self.averages.points
        pinned = points[self.averages.pinned[self.pins]]
        self.site_order = self._order(pinned, np.vstack([self.sites, points]), threads)
        sites, table = self.site_order.sites, self.site_order.table
        self.ordered = self.averages.among(sites.T, self.site_order.columns[len(self.sites) :])
        kriged = self._stages[0]
        check_memory(
            4.0 * len(self.stations) * kriged,
            f"Simulating at {len(self.sites):,} sites given {len(self.stations):,} values",
            "Use a coarser grid or a smaller region.",
        )
        self.weights = np.empty((len(self.stations), kriged), dtype=np.float32)
        self.shift = np.empty(kriged, dtype=np.float32)
        axes = as_axes(points)

        def fill(start: int, stop: int) -> None:
            g = self.averages.between(table.between(axes, sites[:, start:stop]).T)
            weights, self.shift[start:stop], _ = self.stations.krige(g)
            self.weights[:, start:stop] = np.where(np.abs(weights) < 1e-20, 0, weights).T

        for_spans(fill, kriged, max(2**17 // len(points), 64), threads)

    @property
    def _stages(self) -> list[int]:
        """A mean over sites is known only once they all are."""
        return super()._stages[-1:] if self.means.size else super()._stages

    def _start(self, block: int, fields: Floats, loop: FieldLoop) -> None:
        """Step 2: the largest extremal function at each site."""
        generator, kriged = self.site_order.generator, self._stages[0]
        fresh, noise, continuing = stream(self.seed, "extension", block).spawn(3)
        offsets = self.functions.offsets[block * self.block :][: len(fields) + 1]
        owners = np.repeat(np.arange(len(fields)), np.diff(offsets))
        for start, stop in spans(len(owners), generator.batch):
            stop_if_interrupted()
            first, rows = offsets[0] + start, owners[start:stop]
            extended = self._extend(first, generator.draw(fresh, len(rows), kriged), noise)
            if kriged < self.site_order.size:
                loop.raise_later(*self._continue(first, rows, extended, continuing))
            if self.site_order.power != self.spectral.dof:
                extended = self.spectral.to_frechet(extended)
            for row, function in zip(rows, extended, strict=True):
                np.maximum(fields[row, :kriged], function, out=fields[row, :kriged])
        fields[:, : len(self.pins)] = self._ceilings[self.pins]
        if self.means.size:
            loop.keep_below(self.ordered[self.means], self._ceilings[self.means])

    def _continue(
        self, first: int, rows: Ints, extended: Floats, rng: np.random.Generator
    ) -> tuple[np.ndarray, Floats]:
        """Functions of the first stage as the loop describes its own, and their W after it."""
        site_order = self.site_order
        functions = np.zeros(len(rows), FUNCTION)
        functions["row"], functions["scale"] = rows, 1
        if self.spectral.student:
            scales = self.functions.scales[first : first + len(rows)]
            functions["level"] = scales ** (site_order.dof / site_order.power)
            known = extended / scales[:, None]
        else:
            sites = site_order.sites[:, : extended.shape[1]]
            known = extended + site_order.table.between(sites[:, :1], sites)
        return functions, site_order.generator.grow(known.astype(np.float32), site_order.size, rng)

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

    def _finish(self, fields: Floats) -> Floats:
        frechet = super()._finish(fields)
        frechet[:, : len(self.pins)] = self.stations.frechet[self.pins]
        return frechet
