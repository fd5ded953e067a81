"""Fields and joint probabilities of max-linear models, X_i = max_j a_ij Z_j.

Conditional fields follow Algorithm II of Wang and Stoev (2011), whose law is their equation (23).
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from geoextremes._runtime import parallel_map, stream
from geoextremes._types import Attrs, Floats, Ints, Progress
from geoextremes.sampling.max_linear.factors import FactorLaw, Loadings
from geoextremes.sampling.max_linear.hitting import ExactHits
from geoextremes.sampling.max_linear.tolerance import ToleranceHits

Hits: TypeAlias = ExactHits | ToleranceHits


@dataclass(frozen=True)
class Pins:
    """The targets that are observed sites, and their values."""

    targets: Ints
    values: Floats

    @classmethod
    def find(cls, sites: Floats | Ints, observed: Floats | Ints, values: Floats) -> "Pins":
        sites, observed = sites.reshape(len(sites), -1), observed.reshape(len(observed), -1)
        known = dict(zip(map(tuple, observed.tolist()), values, strict=True))
        maybe = np.flatnonzero(np.isin(sites[:, 0], observed[:, 0]))
        found = np.array([known.get(site, 0.0) for site in map(tuple, sites[maybe].tolist())])
        return cls(maybe[found > 0], found[found > 0])


NO_PINS = Pins(np.empty(0, dtype=np.intp), np.empty(0))


class BlockFields(ABC):
    """A FieldSampler whose realizations come in blocks, each with its own random streams."""

    def __init__(self, size: int, numbers: int, pins: Pins, attrs: Attrs) -> None:
        """`numbers` is how many values the work on one realization holds."""
        self.size, self.pins, self.attrs = size, pins, attrs
        self.block = 2 ** round(math.log2(min(max(2**20 / numbers, 1), 1024)))

    def draw(self, start: int, stop: int, threads: int, progress: Progress = None) -> Floats:
        out = np.empty((stop - start, self.size))

        def fill(first: int) -> None:
            low, high = max(first, start), min(first + self.block, stop)
            out[low - start : high - start] = self.begin_block(first, high)[low - first :]
            if progress:
                progress(high - low)

        parallel_map(fill, range(start - start % self.block, stop, self.block), threads)
        out[:, self.pins.targets] = self.pins.values
        return out

    @abstractmethod
    def begin_block(self, start: int, stop: int) -> Floats:
        """The first realizations of the block at `start`; they do not depend on `stop`."""


class MaxLinearFields(BlockFields):
    """Draws every factor that the targets feel, and takes the max-times product."""

    def __init__(
        self, targets: Loadings, law: FactorLaw, hits: Hits | None, pins: Pins, seed: int
    ) -> None:
        self.targets, self.used = targets.compact()
        self.law, self.hits, self.seed = law, hits, seed
        self.tails = law.tail(hits.bounds[self.used]) if hits else 0.0
        numbers = max(len(targets), len(self.used), hits.width if hits else 0)
        attrs: Attrs = hits.attrs if hits else {"method": "exact max-linear sampling"}
        super().__init__(len(targets), numbers, pins, attrs)

    def begin_block(self, start: int, stop: int) -> Floats:
        # Below a bound, the tail of a factor is that of the bound plus a unit exponential.
        shape = stop - start, len(self.used)
        tails = self.tails + stream(self.seed, "factors", start).standard_exponential(shape)
        factors = self.law.inverse_tail(tails)
        if self.hits:
            hitting, values = self.hits.draw(start, stop)
            columns = np.searchsorted(self.used, hitting).clip(max=len(self.used) - 1)
            felt = np.nonzero(self.used[columns] == hitting)
            np.maximum.at(factors, (felt[0], columns[felt]), values[felt])
        return self.targets.times(factors)


def max_linear_cdf(targets: Loadings, levels: Floats, law: FactorLaw, hits: Hits | None) -> float:
    """P(targets ≤ levels), which holds when every factor is below the limit that they set."""
    if (levels <= 0).any():
        return 0.0
    limits = targets.upper_bounds(levels)
    if hits is None:
        return math.exp(-law.tail(limits).sum())
    tighter = limits < hits.bounds
    excess = law.tail(limits[tighter]) - law.tail(hits.bounds[tighter])
    return math.exp(-excess.sum()) * hits.probability_below(limits)
