"""Runs partition chains: burns them in, thins them by their measured memory, and judges them."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from geoextremes._runtime import parallel_map, stop_if_interrupted
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.sampling.chains import effective_size, rhat, warn_of_poor_mixing

# Fixed, so that a seed's result does not depend on the threads.
CHAINS = 4
STATISTICS = 3
FIRST_SWEEPS = 48
# A pilot run is trusted once it is this many autocorrelation times long.
PILOT_TIMES = 20
GOOD_RHAT = 1.05
# The states that each chain gives before the thinning is first checked again.
FIRST_STAGE = 32
REMEDY = "Check the station values; a nugget, a lower smooth or fewer stations mix faster."
# The sweeps of each chain that are kept for the diagnostics.
MOST_TRACED = 2**16


class Chain(Protocol):
    def advance(self, trace: Floats) -> None: ...

    def labels(self) -> Ints: ...


class ChainRun:
    """Chains after burn-in. `burst` sweeps take well under a second; a pilot stage stops growing
    at `most_sweeps`."""

    def __init__(self, chains: Sequence[Chain], burst: int, most_sweeps: int, threads: int) -> None:
        self.chains, self.burst, self.threads = chains, max(burst, 1), threads
        self.most_sweeps = most_sweeps
        self._run(FIRST_SWEEPS // 2)
        self.trace = self._run(FIRST_SWEEPS)
        self.thinning = self._settle()
        self.gaps: list[int] = []

    def _settle(self) -> int:
        """Lengthen the trace until it can be trusted, and return the thinning that it asks for."""
        while not self.settled and self.trace.shape[1] < self.most_sweeps:
            sweeps = self.trace.shape[1]
            # The older part of the trace becomes burn-in.
            self.trace = np.hstack([self.trace[:, sweeps // 2 :], self._run(sweeps)])
        return min(math.ceil(self.memory), max(self.most_sweeps // PILOT_TIMES, 2))

    @property
    def memory(self) -> float:
        """The longest autocorrelation time among the statistics, in sweeps."""
        return max(part.size / effective_size(part) for part in self.trace.transpose(2, 0, 1))

    @property
    def rhat(self) -> float:
        return max(rhat(part) for part in self.trace.transpose(2, 0, 1))

    @property
    def settled(self) -> bool:
        return self.rhat < 1.03 and self.trace.shape[1] >= PILOT_TIMES * self.memory

    def _advance(self, chain: Chain, sweeps: int) -> Floats:
        trace = np.empty((sweeps, STATISTICS))
        for start in range(0, sweeps, self.burst):
            stop_if_interrupted()
            chain.advance(trace[start : start + self.burst])
        return trace

    def _run(self, sweeps: int) -> Floats:
        return np.stack(parallel_map(lambda c: self._advance(c, sweeps), self.chains, self.threads))

    def collect(self, n: int, observe: Callable[[Any], Any]) -> list[Any]:
        """`observe(chain)` for n thinned states, taken from the chains in turn.

        The stages end at fixed counts, so a larger n begins with the same states.
        """
        each = math.ceil(n / len(self.chains))
        states: list[Any] = []
        done = 0
        while done < each:
            if done:
                # Rare long excursions can escape the pilot, and show only in the longer run.
                self.thinning = max(self.thinning, self._settle())
            stop = min(max(2 * done, FIRST_STAGE), each)
            states += self._collect(stop - done, observe)
            self.gaps += [self.thinning] * (stop - done)
            done = stop
        return states[:n]

    def _collect(self, each: int, observe: Callable[[Any], Any]) -> list[Any]:
        room = MOST_TRACED - self.trace.shape[1]

        def run(chain: Chain) -> tuple[list[Any], Floats]:
            states, traces = [], [np.empty((0, STATISTICS))]
            for draw in range(each):
                trace = self._advance(chain, self.thinning)
                states.append(observe(chain))
                if draw * self.thinning < room:
                    traces.append(trace)
            return states, np.concatenate(traces)

        states, traces = zip(*parallel_map(run, self.chains, self.threads), strict=True)
        self.trace = np.hstack([self.trace, np.stack(traces)])
        return [state for turn in zip(*states, strict=True) for state in turn]

    def judge(self, n: int) -> Attrs:
        """The diagnostics of n collected draws, with a warning when they are poor."""
        agreement = self.rhat
        # The share of a first-order autoregression with this memory that thinning leaves.
        decay = math.atanh(min(1 / self.memory, 1 - 1e-12))
        share = 1 / np.mean(1 / np.tanh(decay * np.array(self.gaps or [self.thinning])))
        effective = float(min(n, max(n * share, len(self.chains))))
        warn_of_poor_mixing("partition chains", agreement, effective, n, REMEDY)
        return {"rhat": agreement, "effective_size": effective, "thinning": self.thinning}
