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
from geoextremes._runtime import for_spans, parallel_map, serial_blas, stop_if_interrupted, stream
from geoextremes._types import Attrs, Floats, Progress
from geoextremes.sampling.gaussian import GaussianFields
from geoextremes.sampling.partitions import draw_functions
from geoextremes.sampling.site_order import SiteOrder
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.stations import Stations

# A site makes 1/z proposals on average, so this is passed only by values near 0.
MOST_PROPOSALS_A_SITE = 10_000
MOST_SPARE_PROPOSALS = 10**8
_PREPARED = ("site_order", "weights", "shift")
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

    def __init__(
        self,
        spectral: Spectral,
        sites: Floats,
        seed: int,
        threads: int,
        ceilings: Floats | None = None,
    ) -> None:
        self.spectral, self.seed, self.sites = spectral, seed, sites
        self.ceilings = sites[:0] if ceilings is None else ceilings
        with serial_blas():
            self._prepare(threads)
        self.block = self.site_order.block
        self.counts: Counter[str] = Counter()
        self.attrs: Attrs = {"method": "extremal functions"} | self.site_order.generator.attrs

    def _prepare(self, threads: int) -> None:
        self.site_order = SiteOrder(self.spectral, self.ceilings, self.sites, threads)

    def __getstate__(self) -> dict[str, Any]:
        """The factors can pass a gigabyte, so a worker makes them again instead."""
        return {key: value for key, value in vars(self).items() if key not in _PREPARED}

    def draw(self, start: int, stop: int, threads: int, progress: Progress = None) -> Floats:
        with _preparing, serial_blas():
            if "site_order" not in vars(self):
                self._prepare(threads)
        out = np.empty((stop - start, len(self.site_order.columns)))

        def fill(block: int) -> dict[str, int]:
            first = block * self.block
            low, high = max(first, start), min(first + self.block, stop)
            fields, counts = self._draw_block(block, high - first)
            out[low - start : high - start] = fields[low - first :, self.site_order.columns]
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
        fields = self._start(block, count, pool)
        loop = FieldLoop(site_order, fields, int(stream(self.seed, "loop", block).integers(2**63)))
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

    def _start(self, block: int, count: int, pool: _Pool) -> Floats:
        return np.full((count, self.site_order.size), 0.0 if self.spectral.student else -np.inf)

    def _finish(self, fields: Floats) -> Floats:
        return fields**self.site_order.power if self.spectral.student else np.exp(fields)


class ConditionalFields(ExactFields):
    """n fields through the stations, by the three steps of Dombry et al. (2013)."""

    def __init__(
        self,
        stations: Stations,
        sites: Floats,
        n: int,
        seed: int,
        threads: int,
        method: str = "auto",
    ) -> None:
        k = len(stations)
        check_memory(16.0 * n * k * min(k, 20), f"{n:,} fields given {k} stations", "Lower n.")
        self.stations, self.frechet = stations, stations.frechet
        self.functions, attrs = draw_functions(stations, n, seed, threads, method)
        super().__init__(stations.spectral, sites, seed, threads, stations.sites)
        self.attrs |= {"method": "conditional extremal functions"} | attrs

    def _prepare(self, threads: int) -> None:
        super()._prepare(threads)
        site_order, k = self.site_order, len(self.stations)
        self.weights = np.empty((k, site_order.size), dtype=np.float32)
        self.shift = np.empty(site_order.size, dtype=np.float32)

        def fill(start: int, stop: int) -> None:
            g = site_order.table.between(site_order.sites[:, start:stop], site_order.sites[:, :k])
            weights, self.shift[start:stop], _ = self.stations.krige(g)
            self.weights[:, start:stop] = np.where(np.abs(weights) < 1e-20, 0, weights).T

        for_spans(fill, site_order.size, 2048, threads)

    def _start(self, block: int, count: int, pool: _Pool) -> Floats:
        """Step 2: the largest extremal function at each site."""
        fields = super()._start(block, count, pool)
        # The whole block takes its Gaussian fields first, however much of it is asked for.
        offsets = self.functions.offsets[block * self.block : (block + 1) * self.block + 1]
        owners = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
        done = 0
        while done < len(owners):
            gaussian = pool.unused()[: len(owners) - done]
            pool.spend(len(gaussian))
            rows = owners[done : done + len(gaussian)]
            starts = np.flatnonzero(np.diff(rows, prepend=-1))
            highest = np.maximum.reduceat(self._extend(offsets[0] + done, gaussian), starts)
            wanted = rows[starts][rows[starts] < count]
            fields[wanted] = np.maximum(fields[wanted], highest[: len(wanted)])
            done += len(gaussian)
        power, k = self.site_order.power, len(self.frechet)
        if power != self.spectral.dof:
            fields = self.spectral.to_frechet(fields)
        fields[:, :k] = self.frechet ** (1 / power) if power else np.log(self.frechet)
        return fields

    def _extend(self, first: int, gaussian: Floats) -> Floats:
        """Carry functions from the stations to all the sites, by kriging their residuals."""
        rows = slice(first, first + len(gaussian))
        scales = self.functions.scales[rows, None]
        residuals = self.functions.values[rows] / scales - gaussian[:, : len(self.frechet)]
        extended = residuals.astype(np.float32) @ self.weights
        extended += gaussian
        return extended * scales if self.spectral.student else extended + self.shift

    def _finish(self, fields: Floats) -> Floats:
        frechet = super()._finish(fields)
        frechet[:, : len(self.frechet)] = self.frechet
        return frechet
