"""The error of the nearest-neighbour generator: python benchmarks/study_large_grids.py.

The first sites visited have all earlier ones as parents, so their margins are exact. Comparing the
other sites with them, field by field, cancels most of the Monte Carlo error.
"""

import numpy as np
from cases import TABLE_2, grid, name_of

from geoextremes.sampling.gaussian import COARSE_PARENTS

SIDE, FIELDS = 112, 600


def main() -> None:
    print("| Process | θ(h), computed | Margins, sampled | Their standard error |")
    print("|---|---|---|---|")
    levels = np.arange(1, 20) / 20
    for process in TABLE_2.values():
        sampler = process.field_sampler(grid(SIDE), FIELDS, None, 1, 2)
        uniform = np.exp(-1 / sampler.draw(0, FIELDS, 2))
        exact = sampler.site_order.columns < COARSE_PARENTS
        gaps = np.array([(uniform <= p).mean(1) - (uniform[:, exact] <= p).mean(1) for p in levels])
        gap, error = abs(gaps.mean(axis=1)), gaps.std(axis=1) / np.sqrt(FIELDS)
        figures = (sampler.attrs["theta_error"], gap.max(), error.max())
        print(f"| {name_of(process)} | {' | '.join(f'{x:.4f}' for x in figures)} |", flush=True)


if __name__ == "__main__":
    main()
