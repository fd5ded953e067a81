"""A simpler many-cell sampler beside the product's: python benchmarks/study_redrawn_parts.py.

By max-stability a field is the maximum of PARTS independent fields, each divided by PARTS. A step
redraws one part, and keeps it unless the cell means leave their windows, or move further from them.
"""

import time

import numpy as np
from study_downscaling import ERROR, GRID, MODEL, PIXELS, as_cells, cell_means

from geoextremes.sampling.chains import effective_size

PARTS, CHAINS, STEPS, FIELDS = 48, 16, 6000, 200


def in_millimetres(frechet: np.ndarray) -> np.ndarray:
    return 30 + 10 * (frechet**0.15 - 1) / 0.15


def redrawn_parts(values: np.ndarray, seed: int) -> tuple[float, float]:
    """The share of chains inside the windows by half-time, and their effective size after it."""
    sites = np.stack(np.meshgrid(GRID.x, GRID.y), axis=-1).reshape(-1, 2) / 1000
    supply = MODEL.process.simulate(sites, (PARTS + STEPS) * CHAINS, seed=seed, threads=1) / PARTS
    supply = supply.reshape(-1, CHAINS, PIXELS, PIXELS)
    parts, misfit, highest = supply[:PARTS], np.full(CHAINS, np.inf), np.zeros((STEPS, CHAINS))
    for step, fresh in enumerate(supply[PARTS:]):
        field = np.maximum(fresh, np.delete(parts, step % PARTS, axis=0).max(axis=0))
        means = cell_means(in_millimetres(field), len(values))
        missed = np.maximum(np.abs(means / values - 1) - ERROR, 0).sum(axis=(1, 2))
        kept = missed <= misfit
        parts[step % PARTS, kept], misfit[kept] = fresh[kept], missed[kept]
        highest[step] = np.where(kept, field.max(axis=(1, 2)), highest[step - 1])
        if step == STEPS // 2:
            inside = misfit == 0
    trace = np.log(highest[STEPS // 2 :, inside].T)
    return inside.mean(), effective_size(trace) if inside.any() else 0


def main() -> None:
    truth = MODEL.simulate(GRID, 1, seed=0).values[0]
    print("| Cells | Redrawn parts: chains that get in | Effective a second | `Cells` |")
    print("|---" * 4 + "|")
    for side in (1, 2, 4):
        values, start = cell_means(truth, side), time.process_time()
        inside, effective = redrawn_parts(values, side)
        middle = time.process_time()
        ours = MODEL.simulate(GRID, FIELDS, as_cells(values), 1, threads=1).attrs["effective_size"]
        rates = effective / (middle - start), ours / (time.process_time() - middle)
        print(f"| {side**2} | {inside:.0%} | {rates[0]:.1f} | {rates[1]:.1f} |", flush=True)


if __name__ == "__main__":
    main()
