"""Calibration and skill of downscaling: python benchmarks/study_downscaling.py [TRUTHS [SIDE ...]].

Draw a truth, average it over SIDE × SIDE cells, blur each mean within the error, condition on the
result, and rank the truth in the ensemble. A right sampler makes the ranks uniform.
"""

import sys
import warnings

import numpy as np
import xarray as xr
from scipy import stats

import geoextremes as gx
from geoextremes.sampling.areal import many_conditions

CRS, PIXELS, PIXEL_METRES = 32632, 8, 6000.0
WEST, SOUTH = 476_000.0, 5_200_000.0
ERROR, FIELDS = 0.02, 79
STATISTICS = ("pixel", "maximum", "spread")
MODEL = gx.Model(gx.BrownResnick(25, 0.5), 30, 10, 0.15, crs=CRS, units="mm")
WIDTH = PIXELS * PIXEL_METRES
GRID = gx.Grid.from_bounds((WEST, SOUTH, WEST + WIDTH, SOUTH + WIDTH), PIXEL_METRES, CRS)


def cell_means(fields: np.ndarray, side: int) -> np.ndarray:
    """From (..., PIXELS, PIXELS) to (..., side, side)."""
    blocks = fields.reshape(*fields.shape[:-2], side, PIXELS // side, side, PIXELS // side)
    return blocks.mean(axis=(-3, -1))


def spread_out(values: np.ndarray) -> np.ndarray:
    """From cells to their pixels."""
    factor = PIXELS // values.shape[-1]
    return values.repeat(factor, axis=-1).repeat(factor, axis=-2)


def observed(means: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Values v with |mean − v| ≤ ERROR × v. Uniform in log v, they have a flat likelihood."""
    return means * np.exp(-rng.uniform(np.log1p(-ERROR), np.log1p(ERROR), means.shape))


def as_cells(values: np.ndarray) -> gx.Cells:
    side = len(values)
    centres = (np.arange(side) + 0.5) * WIDTH / side
    coords = {"y": SOUTH + centres[::-1], "x": WEST + centres}
    data = xr.DataArray(values, coords, ("y", "x"), attrs={"units": "mm"})
    return gx.Cells(data, ERROR, crs=CRS, size=WIDTH / side)


def ranks(
    ensemble: np.ndarray, truth: np.ndarray, side: int, rng: np.random.Generator
) -> np.ndarray:
    """The truth's rank, spread over (0, 1), at a random pixel, for the maximum and in one cell."""
    fields = np.concatenate([truth[None], ensemble])
    row, column = rng.integers(PIXELS, size=2)
    spread = spread_out(cell_means(fields**2, side) - cell_means(fields, side) ** 2)
    values = np.array([fields[:, row, column], fields.max(axis=(1, 2)), spread[:, row, column]])
    return ((values < values[:, :1]).sum(axis=1) + rng.random(3)) / len(fields)


def crps(ensemble: np.ndarray, truth: np.ndarray) -> float:
    """The fair score, averaged over pixels."""
    n = len(ensemble)
    weights = (2 * np.arange(n) - n + 1) / max(n * (n - 1), 1)
    return np.abs(ensemble - truth).mean() - np.tensordot(weights, np.sort(ensemble, 0), 1).mean()


def study(side: int, truths: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray, int]:
    """Ranks of the sampler and of rescaling, the CRPS of those and of flat cells, and warnings."""
    rng = np.random.default_rng([seed, side])
    free = MODEL.simulate(GRID, truths * (FIELDS + 1), seed=rng).values
    found, scores = [], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for truth, *others in free.reshape(truths, FIELDS + 1, PIXELS, PIXELS):
            values, others = observed(cell_means(truth, side), rng), np.array(others)
            sampled = MODEL.simulate(GRID, FIELDS, as_cells(values), rng, threads=1).values
            rescaled = others * spread_out(values / cell_means(others, side))
            found.append([ranks(fields, truth, side, rng) for fields in (sampled, rescaled)])
            scores.append([crps(f, truth) for f in (sampled, rescaled, spread_out(values)[None])])
    poor = sum(warning.category is gx.ConvergenceWarning for warning in caught)
    return np.array(found), np.array(scores), poor


def uniformity(found: np.ndarray) -> list[float]:
    """Kolmogorov–Smirnov p-values of ranks of shape (truths, statistics)."""
    return [stats.kstest(column, "uniform").pvalue for column in found.T]


def main(truths: int = 200, *sides: int) -> None:
    # Shorter chains than the default keep the study affordable, and make it no easier to pass.
    many_conditions.MOST_THINNING = 4
    print(f"| Cells | Method | {' | '.join(STATISTICS)} | in central 90% | CRPS (mm) |")
    print("|---" * 7 + "|")
    for side in sides or (1, 2, 4):
        found, scores, poor = study(side, truths)
        for k, method in enumerate(["`Cells`", "rescaled fields"]):
            tests = " | ".join(f"{p:.2g}" for p in uniformity(found[:, k]))
            inside = ", ".join(f"{s:.0%}" for s in (np.abs(found[:, k] - 0.5) < 0.45).mean(axis=0))
            print(f"| {side**2} | {method} | {tests} | {inside} | {scores[:, k].mean():.2f} |")
        print(f"| {side**2} | cell value | | | | | {scores[:, 2].mean():.2f} |", flush=True)
        gain = scores[:, 1] - scores[:, 0]
        note = f"CRPS gain on rescaling {gain.mean():.3f} ± {stats.sem(gain):.3f}; {poor} warnings"
        print(note, file=sys.stderr)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
