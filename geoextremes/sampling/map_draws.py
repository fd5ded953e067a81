"""The extremal functions behind a pointwise map: steps 1 and 2, for a mean and not an ensemble.

A mean loses little when its draws are somewhat alike. So the chain is thinned less than for
fields, and the run that measures its memory supplies the draws as well.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from geoextremes._ext.augmented import AugmentedChain
from geoextremes._runtime import stop_if_interrupted, stream
from geoextremes._types import Attrs
from geoextremes.sampling.augmented import Tables
from geoextremes.sampling.mcmc import SPACING, STATISTICS, SpreadRun
from geoextremes.sampling.partitions import (
    State,
    augmented_chains,
    effort,
    functions_of,
    state_of,
)
from geoextremes.sampling.stations import ExtremalFunctions, Stations

# A warm chain's burn-in, in autocorrelation times. It leaves about e⁻⁴ of the start's offset.
WARM_TIMES = 2
STARTS_KEPT = 16


@dataclass(frozen=True, eq=False)
class WarmStart:
    """States of a settled chain, from which chains under nearby parameters can go on."""

    stations: Stations
    states: list[State]
    memory: float
    burn_in: int
    thinning: int

    def report(self, n: int) -> Attrs:
        """What n draws are worth, if their chain has the memory of the settled one."""
        effective = n * math.tanh(self.thinning / self.memory)
        return {"effective_size": effective, "thinning": self.thinning, "warm_sweeps": self.burn_in}

    def draw(self, stations: Stations, n: int, seed: int) -> ExtremalFunctions:
        """n draws for the same sites with other values, or another process of the same kind."""
        rng = stream(seed, "warm")
        labels, values, scales = self.states[rng.integers(len(self.states))]
        chain = AugmentedChain(Tables(stations), False, int(rng.integers(2**63)))
        # Each function keeps its depth below the stations.
        chain.restore(labels, stations.values - (self.stations.values - values), scales)
        chain.advance(np.empty((self.burn_in, STATISTICS)))
        between = np.empty((self.thinning, STATISTICS))
        states = []
        for _ in range(n):
            stop_if_interrupted()
            chain.advance(between)
            states.append(state_of(chain))
        return functions_of(states)


def draw_for_maps(
    stations: Stations, counts: Sequence[int], seed: int, threads: int
) -> tuple[ExtremalFunctions, Attrs, WarmStart]:
    """Draws from the augmented chain, and its diagnostics, which the caller is to judge.

    Their number is the last of `counts`, or an earlier one if the chain is slow.
    """
    run = SpreadRun(augmented_chains(stations, seed), *effort(stations), threads)
    states, attrs = run.collect(counts, state_of)
    starts = states[:: max(len(states) // STARTS_KEPT, 1) | 1]
    afforded = min(run.memory, run.most_memory)
    burn_in, thinning = math.ceil(WARM_TIMES * afforded), math.ceil(SPACING * afforded)
    warm = WarmStart(stations, starts, run.memory, burn_in, thinning)
    return functions_of(states), {"partition_method": "augmented", **attrs}, warm
