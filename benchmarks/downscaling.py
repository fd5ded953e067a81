"""Effective fields a second, given one area and given many cells."""

import time

import harness
import numpy as np
import shapely
import xarray as xr

import geoextremes as gx

CRS, WEST, SOUTH = 32632, 475_000, 5_200_000
MODEL = gx.Model(gx.BrownResnick(25, 0.5), 30, 10, 0.15, crs=CRS, units="mm")


def square(pixels: int) -> gx.Grid:
    return gx.Grid.from_bounds(
        (WEST, SOUTH, WEST + 1000 * pixels, SOUTH + 1000 * pixels), 1000, CRS
    )


def condition(grid: gx.Grid, side: int) -> gx.Area | gx.Cells:
    """The mean, or side × side cell means, of the median one of 101 unconditional fields."""
    free = MODEL.simulate(grid, 101, seed=0)
    truth = free[np.argsort(free.mean(["y", "x"]).values)[50]]
    if side == 0:
        return gx.Area(shapely.box(*grid.bounds), float(truth.mean()), crs=CRS)
    step = grid.shape[0] // side
    means = truth.coarsen(y=step, x=step).mean()
    return gx.Cells(xr.DataArray(means, attrs={"units": "mm"}), crs=CRS)


def measure(pixels: int, side: int, n: int) -> tuple[float, float, float]:
    """Seconds with set-up and burn-in, the effective size, and seconds for n free fields."""
    grid = square(pixels)
    given = condition(grid, side)
    start = time.perf_counter()
    attrs = MODEL.simulate(grid, n, given, seed=1).attrs
    seconds = time.perf_counter() - start
    return seconds, attrs["effective_size"], harness.timed(lambda: MODEL.simulate(grid, n, seed=1))


def main() -> None:
    for job, pixels, side, n in [
        ("One area, 50×50", 50, 0, 1600),
        ("4×4 cells, 48×48", 48, 4, 480),
        ("10×10 cells, 50×50", 50, 10, 100),
    ]:
        (seconds, effective, free), memory = harness.isolated(measure, pixels, side, n)
        harness.row(
            f"{job}, {n:,} fields",
            f"{harness.duration(seconds)}, {effective:,.0f} effective, {memory:.2f} GB",
            f"{harness.duration(free)} unconditional",
            f"{seconds / effective / (free / n):,.0f}× an effective field",
        )


if __name__ == "__main__":
    print(harness.HEADER)
    main()
