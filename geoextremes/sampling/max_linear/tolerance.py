"""The law of Fréchet factors given that every value lies within a tolerance of the observed one.

A factor is the largest of a Poisson process of points. A point that lifts a site above its interval
is ruled out, and one that stays below all intervals is free. Each of the others covers a block of
sites, whose intervals it reaches; the condition is that the blocks cover every site.
"""

import math

import numpy as np
from scipy import sparse

from geoextremes._checks import check_memory
from geoextremes._errors import SiteError
from geoextremes._ext.cover import CoverChain
from geoextremes._runtime import parallel_map, stop_if_interrupted, stream
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.sampling.chains import effective_size, rhat, warn_of_poor_mixing
from geoextremes.sampling.max_linear.factors import FrechetLaw, Loadings
from geoextremes.sampling.max_linear.hitting import check_reached

CHAINS = 4
LEAST_DRAWS = 100  # a chain, for the diagnostics
BURN_IN = 20  # draws
ROUNDS = 3  # each thins four times more than the last
MOST_POINTS = 1e4
TOO_LOW = (
    "The values at {sites} are so far below the model's scale that they cannot be conditioned on. "
    "Check that they are on the Fréchet scale, or leave them out."
)


class Segments:
    """Intervals of a factor's values over which its points cover one block.

    Intervals are held on the scale of the tail, −log F, where points are uniform.
    """

    def __init__(
        self, loadings: Loadings, values: Floats, law: FrechetLaw, tolerance: float, remedy: str
    ) -> None:
        self.bounds = loadings.upper_bounds(values)
        least = math.exp(-2 * tolerance)
        rows, factors, shares, best = loadings.near_hits(values, self.bounds, least)
        check_reached(best, least * (1 + 1e-12), remedy)
        # As a factor rises it reaches intervals one by one, and each adds a site to its block.
        order = np.lexsort((-shares, factors))
        rows, factors, shares = rows[order], factors[order], shares[order]
        opens = np.r_[True, factors[1:] != factors[:-1]]
        firsts = np.flatnonzero(opens)[np.cumsum(opens) - 1]
        next_shares = np.where(np.roll(opens, -1), least, np.roll(shares, -1))
        self.bounds *= math.exp(-tolerance)
        low, high = (law.tail(self.bounds[factors] / part) for part in (next_shares, shares))
        if not high.max() - low[high.argmax()] < MOST_POINTS:
            raise SiteError(TOO_LOW, rows[[high.argmax()]])
        kept = np.flatnonzero(high > low)
        # A sum of random words identifies a block; equal blocks become neighbours.
        words = stream(0, "blocks").integers(2**64, size=len(values), dtype=np.uint64)[rows]
        sums = np.cumsum(words)
        keys = (sums - (sums - words)[firsts])[kept]
        order = np.argsort(keys, kind="stable")
        kept, keys = kept[order], keys[order]
        self.starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
        self.factors, self.low, self.high = factors[kept], low[kept], high[kept]
        self.rows, self.shares, self.size = rows, shares, len(values)
        self.firsts, self.lasts = firsts[kept], kept
        self.blocks = self.reached(self.starts)
        self.mass = np.add.reduceat(self.high - self.low, self.starts)

    def reached(self, segments: Ints) -> sparse.csr_array:
        """A row for each segment: the sites of its block, and its factor's share at each."""
        lengths = self.lasts[segments] + 1 - self.firsts[segments]
        ends = np.cumsum(lengths)
        check_memory(40.0 * ends[-1], "Matching these sites", "Lower n or the tolerance.")
        entries = np.arange(ends[-1]) + np.repeat(self.lasts[segments] + 1 - ends, lengths)
        parts = self.shares[entries], self.rows[entries], np.r_[0, ends]
        return sparse.csr_array(parts, shape=(len(segments), self.size))

    def draw(self, blocks: Ints, rng: np.random.Generator) -> Ints:
        """The segment of a point in each of the blocks."""
        sizes = np.diff(self.starts, append=len(self.factors))
        cumulative = np.cumsum((self.high - self.low) / np.repeat(self.mass, sizes))
        picks = np.searchsorted(cumulative, blocks + rng.random(len(blocks)))
        return picks.clip(self.starts[blocks], (self.starts + sizes - 1)[blocks])

    def greedy_cover(self, scores: Floats) -> Ints:
        """Blocks that cover all sites: the best one for each site that is still bare."""
        by_site = self.blocks.tocsc()
        bare = np.ones(by_site.shape[1], dtype=bool)
        best = np.array(
            [own[scores[own].argmax()] for own in np.split(by_site.indices, by_site.indptr[1:-1])]
        )
        chosen = []
        for site in np.argsort(-scores[best], kind="stable"):
            if bare[site]:
                chosen.append(best[site])
                bare[self.members(best[site])] = False
        return np.array(chosen)

    def members(self, block: int) -> Ints:
        return self.blocks.indices[self.blocks.indptr[block] : self.blocks.indptr[block + 1]]


class ToleranceHits:
    """n draws of the points that reach the intervals, from thinned Markov chains."""

    def __init__(
        self,
        segments: Segments,
        values: Floats,
        law: FrechetLaw,
        tolerance: float,
        n: int,
        seed: int,
        threads: int,
    ) -> None:
        if segments.mass.sum() > MOST_POINTS:
            raise SiteError(TOO_LOW, [int(values.argmin())])
        self.bounds, self.ceilings = segments.bounds, values * math.exp(-tolerance)
        covers, self.trace = _run_chains(segments, tolerance, n, seed, threads)
        counts = np.array([len(cover) for cover in covers])
        self.width = int(counts.max())
        picks = segments.draw(np.concatenate(covers), stream(seed, "points"))
        self.reached, self.used = segments.reached(picks), np.arange(self.width) < counts[:, None]
        # Draws with fewer points are padded with zeros.
        self.factors, self.values = np.zeros(self.used.shape, np.int64), np.zeros(self.used.shape)
        self.factors[self.used] = segments.factors[picks]
        tails = stream(seed, "heights").uniform(segments.low[picks], segments.high[picks])
        self.values[self.used] = law.inverse_tail(tails)
        self.attrs: Attrs = {
            "method": "max-linear sampling within a tolerance, by Markov chains",
            "approximation": f"values are matched within {tolerance:g} in log Fréchet value",
            "tolerance": tolerance,
            "rhat": rhat(self.trace),
            "effective_size": effective_size(self.trace),
        }

    @property
    def labels(self) -> Ints:
        """Which sites have their largest value from the same factor, in restricted-growth form."""
        entries, factors = self.reached.tocoo(), self.factors[self.used]
        heights = entries.data * (self.values[self.used] / self.bounds[factors])[entries.row]
        cells = np.nonzero(self.used)[0][entries.row] * entries.shape[1] + entries.col
        order = np.lexsort((heights, cells))
        highest = order[np.diff(cells[order], append=-1) != 0]
        labels = factors[entries.row[highest]].reshape(len(self.used), -1)
        for row in labels:
            _, first, inverse = np.unique(row, return_index=True, return_inverse=True)
            row[:] = np.argsort(np.argsort(first))[inverse]
        return labels

    def draw(self, start: int, stop: int) -> tuple[Ints, Floats]:
        """The factors of the points and their values, each as (stop − start, width)."""
        return self.factors[start:stop], self.values[start:stop]

    def probability_below(self, limits: Floats) -> float:
        """The share of draws in which no point passes its factor's limit."""
        return float((self.values <= limits[self.factors]).all(axis=1).mean())


def _run_chains(
    segments: Segments, tolerance: float, n: int, seed: int, threads: int
) -> tuple[list[Ints], Floats]:
    """n covers, and the chains' numbers of points."""
    sizes = np.diff(segments.blocks.indptr)
    # Half of the chains start from few large blocks, and half from many small ones.
    starts = [segments.greedy_cover(scores) for scores in (sizes, segments.mass)]
    seeds = stream(seed, "chains").integers(2**63, size=CHAINS)
    chains = [
        CoverChain(segments.blocks, segments.mass, starts[index % 2], int(seeds[index]))
        for index in range(CHAINS)
    ]
    # A block splits only while two points overlap, which is about as rare as the tolerance.
    steps = math.ceil((len(starts[0]) + segments.mass.sum()) * min(2 / tolerance, 100))
    # The thinning is chosen on the first draws, so that a larger ensemble begins with the same.
    for attempt in range(ROUNDS):
        thinning = steps * 4**attempt
        _advance(chains, thinning, BURN_IN, threads)
        covers = _advance(chains, thinning, LEAST_DRAWS, threads)
        trace = _sizes(covers)
        if rhat(trace) < 1.05 and effective_size(trace) > 0.4 * trace.size:
            break
    covers += _advance(chains, thinning, math.ceil(n / CHAINS) - LEAST_DRAWS, threads)
    trace = _sizes(covers)
    remedy = "They mix faster with a larger `tolerance`, which a DiscreteSmith lets you set."
    warn_of_poor_mixing(
        "chains over the hitting factors", rhat(trace), effective_size(trace), trace.size, remedy
    )
    return covers[:n], trace


def _sizes(covers: list[Ints]) -> Floats:
    """The numbers of points, one row a chain."""
    return np.array([len(cover) for cover in covers], dtype=float).reshape(-1, CHAINS).T


def _advance(chains: list[CoverChain], steps: int, draws: int, threads: int) -> list[Ints]:
    """So many draws from every chain, interleaved."""

    def run(chain: CoverChain) -> list[Ints]:
        covers = []
        for _ in range(draws):
            stop_if_interrupted()
            covers.append(chain.advance(steps))
        return covers

    runs = parallel_map(run, chains, threads)
    return [cover for step in zip(*runs, strict=True) for cover in step]
