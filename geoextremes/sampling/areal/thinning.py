"""From Markov chains of fields to an ensemble: burn-in, thinning and diagnostics.

The diagnostics are split R-hat and the effective size of ranks (Vehtari et al. 2021).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._types import Attrs, Floats, Progress
from geoextremes.sampling.chains import effective_size, rhat, warn_of_poor_mixing

_FIRST_PILOT = 32
# The pilot's last half spans this many autocorrelation times in each chain, and in all together.
_TIMES_A_CHAIN, _TIMES_IN_ALL = 3, 32
_LEAST_KEPT = 20
_WATCHED_SITES = 6


@dataclass(frozen=True, eq=False)
class StoredFields:
    """An ensemble that is drawn already."""

    fields: Floats
    attrs: Attrs
    block: int = 1

    def draw(self, start: int, stop: int, threads: int, progress: Progress = None) -> Floats:
        if progress:
            progress(stop - start)
        return self.fields[start:stop].copy()


def merged(*parts: Attrs) -> Attrs:
    """All the attrs, the later ones winning, with every approximation named."""
    attrs = {key: value for part in parts for key, value in part.items()}
    if notes := [str(part["approximation"]) for part in parts if "approximation" in part]:
        attrs["approximation"] = "; ".join(notes)
    return attrs


def run_chains(
    advance: Callable[[int], Floats], n: int, most_thinning: int, remedy: str, progress: Progress
) -> tuple[Floats, Attrs]:
    """`n` fields, about one autocorrelation time apart, and their diagnostics.

    `advance(steps)` moves every chain, and returns their fields as (chains, sites).
    """
    chains, sites = advance(1).shape
    kept = max(math.ceil(n / chains), _LEAST_KEPT)
    check_memory(16.0 * kept * chains * sites, f"{n:,} fields of {sites:,} sites", "Lower n.")
    burn_in, thinning = _pilot(advance, most_thinning)
    fields = np.empty((kept, chains, sites))
    for step in range(kept):
        fields[step] = advance(thinning)
        if progress:
            progress((step + 1) * n // kept - step * n // kept)
    traces = _traces([_watch(state) for state in fields])
    share = min(map(effective_size, traces)) / (kept * chains)
    worst = max(map(rhat, traces))
    warn_of_poor_mixing("areal chains", worst, share * n, n, remedy)
    attrs: Attrs = {"chains": chains, "burn_in": burn_in, "thinning": thinning}
    attrs |= {"effective_size": round(share * n, 1), "rhat": round(worst, 3)}
    return fields.reshape(-1, sites)[-n:], attrs


def _pilot(advance: Callable[[int], Floats], most_thinning: int) -> tuple[int, int]:
    """Double the run until its last half shows the autocorrelation time; all of it is burn-in."""
    advance(length := _FIRST_PILOT // 2)
    while True:
        traces = _traces([_watch(advance(1)) for _ in range(length)])
        time = traces[0].size / min(map(effective_size, traces))
        times = max(_TIMES_A_CHAIN, _TIMES_IN_ALL / traces.shape[1])
        if length >= times * min(time, most_thinning):
            return 2 * length, min(round(time), most_thinning)
        length *= 2


def _watch(fields: Floats) -> Floats:
    """The maximum, the spread and some single sites, as (statistics, chains)."""
    logs = np.log(np.maximum(fields, 1e-300))
    # Steps of the golden ratio scatter the sites over a grid of any width.
    sites = (np.arange(1, _WATCHED_SITES + 1) * 0.618034 % 1 * fields.shape[1]).astype(int)
    # Rounding makes a constant of whatever the condition fixes.
    return np.vstack([logs.max(axis=1), logs.std(axis=1), logs[:, sites].T]).round(6)


def _traces(watched: list[Floats]) -> Floats:
    """Ranks, as (statistics, chains, steps)."""
    values = np.stack(watched, axis=-1)
    return np.array([np.searchsorted(np.sort(trace, axis=None), trace) for trace in values], float)
