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
# The least distance between the draws of a mean, in autocorrelation times.
SPACING = 1 / 3
# A chain with a longer memory, in sweeps, may give a mean fewer draws.
USUAL_MEMORY = 20
REMEDY = "Check the station values; a nugget, a lower smooth or fewer stations mix faster."
# The sweeps of each chain that are kept for the diagnostics.
MOST_TRACED = 2**16


class Chain(Protocol):
    def advance(self, trace: Floats) -> None: ...

    def labels(self) -> Ints: ...


def warn_of_partitions(attrs: Attrs, n: int | None = None) -> None:
    """Judge the diagnostics of n partitions, by default the `draws` of the attrs."""
    if "rhat" in attrs:
        agreement, effective = float(attrs["rhat"]), float(attrs["effective_size"])
        count = n or int(attrs["draws"])
        warn_of_poor_mixing("partition chains", agreement, effective, count, REMEDY)


class _Run:
    """Chains and their trace. `burst` sweeps take well under a second; a pilot stage stops growing
    at `most_sweeps`."""

    def __init__(self, chains: Sequence[Chain], burst: int, most_sweeps: int, threads: int) -> None:
        self.chains, self.burst, self.threads = chains, max(burst, 1), threads
        self.most_sweeps = most_sweeps
        self.most_memory = max(most_sweeps // PILOT_TIMES, 2)
        self.trace = self._run(FIRST_SWEEPS // 2)

    @property
    def memory(self) -> float:
        """The longest autocorrelation time among the statistics, in sweeps."""
        return max(part.size / effective_size(part) for part in self.trace.transpose(2, 0, 1))

    @property
    def rhat(self) -> float:
        return max(rhat(part) for part in self.trace.transpose(2, 0, 1))

    def _advance(self, chain: Chain, sweeps: int) -> Floats:
        trace = np.empty((sweeps, STATISTICS))
        for start in range(0, sweeps, self.burst):
            stop_if_interrupted()
            chain.advance(trace[start : start + self.burst])
        return trace

    def _run(self, sweeps: int) -> Floats:
        return np.stack(parallel_map(lambda c: self._advance(c, sweeps), self.chains, self.threads))

    def _observe(
        self, each: int, gap: int, observe: Callable[[Any], Any]
    ) -> tuple[list[tuple[Any, ...]], Floats]:
        """`each` turns of one state from every chain, `gap` sweeps apart, and the trace's start."""

        def run(chain: Chain) -> tuple[list[Any], Floats]:
            states, traces = [], []
            for draw in range(each):
                trace = self._advance(chain, gap)
                states.append(observe(chain))
                if draw * gap < MOST_TRACED:
                    traces.append(trace)
            return states, np.concatenate(traces)

        states, traces = zip(*parallel_map(run, self.chains, self.threads), strict=True)
        return list(zip(*states, strict=True)), np.stack(traces)

    def _report(self, n: int, gaps: Floats, thinning: int) -> Attrs:
        # The share of a first-order autoregression with this memory that thinning leaves.
        decay = math.atanh(min(1 / self.memory, 1 - 1e-12))
        share = 1 / np.mean(1 / np.tanh(decay * gaps))
        effective = float(min(n, max(n * share, len(self.chains))))
        return {"rhat": self.rhat, "effective_size": effective, "thinning": thinning}


class ChainRun(_Run):
    """Chains after burn-in, for ensembles: the states are an autocorrelation time apart."""

    def __init__(self, chains: Sequence[Chain], burst: int, most_sweeps: int, threads: int) -> None:
        super().__init__(chains, burst, most_sweeps, threads)
        self.trace = self._run(FIRST_SWEEPS)
        self.thinning = self._settle()
        self.gaps: list[int] = []

    @property
    def settled(self) -> bool:
        return self.rhat < 1.03 and self.trace.shape[1] >= PILOT_TIMES * self.memory

    def _settle(self) -> int:
        """Lengthen the trace until it can be trusted, and return the thinning that it asks for."""
        while not self.settled and self.trace.shape[1] < self.most_sweeps:
            sweeps = self.trace.shape[1]
            # The older part of the trace becomes burn-in.
            self.trace = np.hstack([self.trace[:, sweeps // 2 :], self._run(sweeps)])
        return min(math.ceil(self.memory), self.most_memory)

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
            turns, trace = self._observe(stop - done, self.thinning, observe)
            states += [state for turn in turns for state in turn]
            self.trace = np.hstack([self.trace, trace])[:, -MOST_TRACED:]
            self.gaps += [self.thinning] * (stop - done)
            done = stop
        return states[:n]

    def diagnostics(self, n: int) -> Attrs:
        """R-hat, and what n collected draws are worth."""
        return self._report(n, np.array(self.gaps or [self.thinning]), self.thinning)


class SpreadRun(_Run):
    """One run that is its own pilot, for means. Its first eighth is burn-in."""

    def collect(
        self, counts: Sequence[int], observe: Callable[[Any], Any]
    ) -> tuple[list[Any], Attrs]:
        """`observe(chain)` for states spread evenly over the run, and their diagnostics.

        Their number is one of the rising `counts`: the last, unless the chains are slow.
        """
        each = math.ceil(counts[-1] / len(self.chains))
        turns: list[tuple[Any, ...]] = []
        whole = self.trace[:, :0]
        gap = 1
        wanted = max(each + each // 7 + 1, 2 * FIRST_SWEEPS)
        while wanted > gap * len(turns):
            # Most states will not be used, so no more are held than a few for each draw.
            while wanted > 3 * gap * max(each, FIRST_SWEEPS):
                turns = turns[1::2]
                gap *= 2
            more, trace = self._observe(math.ceil(wanted / gap) - len(turns), gap, observe)
            turns += more
            whole = np.hstack([whole, trace])
            self.trace = whole[:, whole.shape[1] // 8 :][:, -MOST_TRACED:]
            n = self._affordable(counts)
            wanted = self._length_wanted(gap * len(turns), math.ceil(n / len(self.chains)))
        each = math.ceil(n / len(self.chains))
        picks = np.linspace(len(turns) - 1, len(turns) // 8, each).round().astype(int)
        states = [state for pick in picks for state in turns[pick]][:n]
        spacing = gap * (len(turns) - len(turns) // 8) / each
        return states, self._report(n, np.array([spacing]), round(spacing))

    def _affordable(self, counts: Sequence[int]) -> int:
        most = counts[-1] * USUAL_MEMORY / self.memory
        return max([counts[0], *(count for count in counts if count <= most)])

    def _length_wanted(self, sweeps: int, each: int) -> int:
        """The run's next length. It is `sweeps` once the run is long enough, or at its limit."""
        times = max(SPACING * each, PILOT_TIMES) * 8 / 7
        needed = times * min(self.memory, self.most_memory)
        if needed > sweeps:
            return math.ceil(np.clip(needed, 1.1 * sweeps, 2 * sweeps))
        if self.rhat > GOOD_RHAT and sweeps < self.most_sweeps:
            return math.ceil(1.3 * sweeps)
        return sweeps
