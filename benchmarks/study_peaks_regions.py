"""Regions against one chain for all cells: python benchmarks/study_peaks_regions.py [SMOOTH ...].

Each row compares an answer with the exact one of another seed. The exact answer's own row shows
what Monte Carlo error alone does. Differences are in conditional standard deviations.
"""

import sys

import numpy as np
import xarray as xr
from scipy import stats
from study_peaks import Case, truths

SIDE, FIELDS, QUANTILES = 15, 100, [0.05, 0.5, 0.95]


def compare(fields: xr.DataArray, exact: xr.DataArray) -> str:
    spread = exact.std("realization")
    shift = np.sqrt((((fields - exact).mean("realization") / spread) ** 2).mean())
    ratio = (fields.std("realization") / spread).mean()
    # A seam would be a row or a column of larger steps between neighbours.
    steps = np.hstack(
        [
            abs(fields.diff(axis)).mean(["realization", other])
            / abs(exact.diff(axis)).mean(["realization", other])
            for axis, other in ("xy", "yx")
        ]
    )
    p = stats.ks_2samp(fields.max(["y", "x"]), exact.max(["y", "x"])).pvalue
    return f"{shift:.3f} | {ratio:.3f} | {steps.min():.2f} to {steps.max():.2f} | {p:.2g}"


def main(*smooths: float) -> None:
    names = "Smooth | Answer | Means | Spread, ratio | Steps, ratio | p, maximum | Quantile maps"
    print(f"| {names} |\n" + "|---" * 7 + "|")
    for smooth in smooths or (0.5, 1):
        case = Case(SIDE, 3, smooth)
        cells = case.cells(truths(case, 1, np.random.default_rng(1))[1][0])

        def answers(seed: int, exact: bool, case: Case = case, cells: object = cells) -> tuple:
            fields = case.model.simulate(case.grid, FIELDS, cells, seed, exact=exact)
            maps = case.model.quantile(case.grid, QUANTILES, cells, seed, draws=256, exact=exact)
            return fields, maps

        truth, true_maps = answers(1, True)
        for name, exact in (("exact", True), ("regions", False)):
            fields, maps = answers(2, exact)
            miss = np.sqrt((((maps - true_maps) / truth.std("realization")) ** 2).mean())
            print(f"| {smooth:g} | {name} | {compare(fields, truth)} | {miss:.3f} |", flush=True)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
