"""The error of the nearest-neighbour generator: python benchmarks/study_large_grids.py.

The first sites visited have all earlier ones as parents, so their margins are exact. Comparing the
other sites with them, field by field, cancels most of the Monte Carlo error.
Conditional fields are set against the pointwise formula, which uses no Gaussian field on the grid.
"""

from unittest import mock

import numpy as np
from cases import TABLE_2, event, grid, name_of
from scipy.spatial.distance import cdist

import geoextremes as gx
from geoextremes.sampling.gaussian import EXACT_SITES, NeighbourFields

SIDE, FIELDS = 112, 600


LEVELS = np.array([0.05, 0.5, 0.95])


def unconditional() -> None:
    print("| Process | θ(h), computed | Margins, sampled | Their standard error |")
    print("|---|---|---|---|")
    levels = np.arange(1, 20) / 20
    for process in TABLE_2.values():
        sampler = process.field_sampler(grid(SIDE), FIELDS, None, 1, 2)
        uniform = np.exp(-1 / sampler.draw(0, FIELDS, 2))
        exact = sampler.site_order.columns < EXACT_SITES
        gaps = np.array([(uniform <= p).mean(1) - (uniform[:, exact] <= p).mean(1) for p in levels])
        gap, error = abs(gaps.mean(axis=1)), gaps.std(axis=1) / np.sqrt(FIELDS)
        figures = (sampler.attrs["theta_error"], gap.max(), error.max())
        print(f"| {name_of(process)} | {' | '.join(f'{x:.4f}' for x in figures)} |", flush=True)


def shares_below(process: gx.BrownResnick, n: int) -> list[str]:
    """Percent of the fields below the formula's quantiles: next to the stations, and anywhere."""
    given, sites = event(process, 50), grid(SIDE)
    near, anywhere = cdist(given[0], sites).argmin(axis=1), np.arange(0, len(sites), 41)
    fields = process.simulate(sites, n, given, seed=2)
    law, cells = process.pointwise_law(given, 3, 1), []
    for pixels in (near, anywhere):
        below = fields[:, None, pixels] <= law.quantile(sites[pixels], LEVELS, 1)
        shares = 100 * below.mean(axis=2)
        pairs = zip(shares.mean(axis=0), shares.std(axis=0) / np.sqrt(n), strict=True)
        cells.append(", ".join(f"{share:.1f} ± {error:.1f}" for share, error in pairs))
    return cells


def conditional() -> None:
    print("| Below the 5, 50 and 95% quantiles | Next to a station | Anywhere |\n|---|---|---|")
    for process in TABLE_2.values():
        print(f"| {name_of(process)} | {' | '.join(shares_below(process, 300))} |", flush=True)
    grow = NeighbourFields.grow

    def forgetful(self: NeighbourFields, known: np.ndarray, *rest: object) -> np.ndarray:
        return grow(self, 0 * known, *rest)

    with mock.patch.object(NeighbourFields, "grow", forgetful):
        cells = shares_below(TABLE_2["brown"], 30)
    print(f"| Broken on purpose: storms forget their first stage | {' | '.join(cells)} |")


if __name__ == "__main__":
    conditional()
    print()
    unconditional()
