"""Exact yearly peaks of the means over some areas, all from the same storms.

Storms form a Poisson process (de Haan 1984). Take an area with the weights w, and call
ζ = Σ w z a storm's size there. Storms of positive size are ζY with 1/ζ a Poisson process of
rate 1 and with Y independent: drawn through a site picked by weight, then scaled to Σ w Y = 1
(Dombry, Engelke and Oesting 2016). They are drawn in bands of falling size.

**One area.** Drawing stops at a size up to which no storm's mean can pass the peak so far, by the
bound of `means.py`. The storms left out cannot change the peak, so it is exact.

**Several areas** take turns. Where an area stopped depends only on the storms drawn so far, so
the others are still a Poisson process, on the set of storms too small for all earlier areas. An
area draws from its own law and drops the storms outside that set: each was already accounted for.
Every storm that is kept counts for all areas.

**Given stations**, the storms are those that hit the stations, and an independent Poisson process
of those that stay below them all (Dombry, Éyi-Minko and Ribatet 2013).
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from geoextremes._errors import InputError
from geoextremes._runtime import parallel_map, spans, stream
from geoextremes._types import Attrs, Floats, Ints, Progress
from geoextremes.sampling.storms.functions import StormSource
from geoextremes.sampling.storms.means import ArealMean
from geoextremes.sampling.storms.rates import NO_STORM_COVERS

# For one area: in any year, and on average over a block's years.
MOST_STORMS, MOST_MEAN_STORMS = 10**6, 10**4


class Areas:
    """Some areas' means over one set of sites. `weights` has a row for each."""

    def __init__(
        self, storms: StormSource, weights: sparse.csr_array, means: Sequence[ArealMean]
    ) -> None:
        self.storms, self.weights, self.means = storms, weights, means
        self._sites = np.split(weights.indices, weights.indptr[1:-1])
        self._single = weights.astype(np.float32)

    def __len__(self) -> int:
        return len(self.means)

    def mean(self, area: int, logs: Floats) -> Floats:
        """The mean of each storm over one area."""
        return self.means[area].of(logs.take(self._sites[area], axis=1))

    def sizes(self, logs: Floats) -> Floats:
        """Each storm's size in each area, as (storms, areas)."""
        return (self._single @ np.exp(logs).T).T.astype(float)

    def reach(self, area: int, level: float) -> float:
        """The yearly number of storms that are large enough for their mean to pass a level."""
        size = float(self.means[area].harmless_size(np.array(level)))
        if size * MOST_MEAN_STORMS < 1:
            raise InputError(NO_STORM_COVERS)
        return 1 / size

    def draw(
        self, area: int, sizes: Floats, rng: np.random.Generator
    ) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Storms of these sizes in one area, in batches, less those that pass a condition.

        A batch holds their positions in `sizes`, their log z, and their sizes in all areas.
        """
        for start, stop in spans(len(sizes), self.storms.batch):
            anchors = rng.choice(self._sites[area], stop - start, p=self.means[area].weights)
            logs, room = self.storms.through(anchors, rng)
            own = self.sizes(logs)
            factors = sizes[start:stop] / own[:, area]
            kept = np.flatnonzero(np.log(factors) < room)
            logs = logs[kept] + np.log(factors[kept, None]).astype(logs.dtype)
            yield start + kept, logs, own[kept] * factors[kept, None]


class YearlyPeaks:
    """A `FieldSampler` of `n` years whose columns are the areas, in the units of their means."""

    def __init__(self, areas: Areas, n: int, seed: int) -> None:
        self.areas, self.n, self.seed = areas, n, seed
        self.block = int(np.clip(2**23 // (areas.storms.size * len(areas)), 4, 512))
        self.attrs: Attrs = {"method": "exact storm simulation"} | areas.storms.attrs

    def draw(self, start: int, stop: int, threads: int, progress: Progress = None) -> Floats:
        def part(block: int) -> Floats:
            first = block * self.block
            peaks = self._draw_block(block)[max(start - first, 0) : stop - first]
            if progress:
                progress(len(peaks))
            return peaks

        blocks = range(start // self.block, -(-stop // self.block))
        return np.vstack(parallel_map(part, blocks, min(threads, len(blocks))))

    def _draw_block(self, block: int) -> Floats:
        rng, first = stream(self.seed, "peaks", block), block * self.block
        peaks = np.full((min(self.block, self.n - first), len(self.areas)), -np.inf)
        self._add_extremal(peaks, first, rng)
        # All storms with a larger size than 1/reach in an area have been drawn.
        reach = np.zeros_like(peaks)
        for area in range(len(self.areas)):
            while self._add_band(area, peaks, reach, rng):
                if reach[:, area].max() > MOST_STORMS or reach[:, area].mean() > MOST_MEAN_STORMS:
                    raise InputError(NO_STORM_COVERS)
        return peaks

    def _add_extremal(self, peaks: Floats, first: int, rng: np.random.Generator) -> None:
        storms = self.areas.storms
        if storms.observed is None:
            return
        offsets = storms.observed.functions.offsets[first : first + len(peaks) + 1]
        years = np.repeat(np.arange(len(peaks)), np.diff(offsets))
        for start, stop in spans(len(years), storms.batch):
            logs = storms.extremal(offsets[0] + start, offsets[0] + stop, rng)
            for area in range(len(self.areas)):
                np.maximum.at(peaks[:, area], years[start:stop], self.areas.mean(area, logs))

    def _add_band(self, area: int, peaks: Floats, reach: Floats, rng: np.random.Generator) -> bool:
        """Draw an area's next smaller storms, in the years that need them. False if none does."""
        with np.errstate(divide="ignore"):
            needed = 1 / self.areas.means[area].harmless_size(peaks[:, area])
        low = reach[:, area].copy()
        widths = np.clip(needed - low, 0, 1 + low / 2)
        years = np.repeat(np.arange(len(peaks)), rng.poisson(widths))
        sizes = 1 / (low[years] + widths[years] * (1 - rng.random(len(years))))
        for rows, logs, all_sizes in self.areas.draw(area, sizes, rng):
            fresh = (all_sizes[:, :area] * reach[years[rows], :area] < 1).all(axis=1)
            self._count(area, peaks, years[rows[fresh]], logs[fresh], all_sizes[fresh])
        reach[:, area] = np.where(needed - low <= widths, np.maximum(needed, low), low + widths)
        return bool(widths.any())

    def _count(self, area: int, peaks: Floats, years: Ints, logs: Floats, sizes: Floats) -> None:
        """Raise the peaks of this area and the later ones; the earlier ones are final."""
        for later in range(area, len(self.areas)) if len(years) else ():
            harmless = self.areas.means[later].harmless_size(peaks[years, later])
            rows = np.flatnonzero(sizes[:, later] > harmless)
            if rows.size:
                np.maximum.at(peaks[:, later], years[rows], self.areas.mean(later, logs[rows]))
