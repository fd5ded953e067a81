"""Fields and maps given cells' peaks, and effective fields a second given means."""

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


def peaks(pixels: int, side: int) -> gx.Cells:
    """The median one of 11 years. The process at the cells' centres, with less of its roughness,
    stands in for their peaks."""
    width = pixels / side
    coarse = gx.Grid.from_bounds(square(pixels).bounds, 1000 * width, CRS)
    smoother = gx.Model(gx.BrownResnick(60, 0.7), 28, 9, 0.15, crs=CRS, units="mm")
    years = smoother.simulate(coarse, 11, seed=0)
    return gx.Cells(years[np.argsort(years.mean(["y", "x"]).values)[5]], statistic="peak")


def measure_peaks(pixels: int, side: int, n: int | None) -> tuple[float, float]:
    """Seconds for n fields or for three quantile maps, and the effective size."""
    grid, cells = square(pixels), peaks(pixels, side)
    start = time.perf_counter()
    if n is None:
        result = MODEL.quantile(grid, [0.025, 0.5, 0.975], cells, seed=1)
    else:
        result = MODEL.simulate(grid, n, cells, seed=1)
    return time.perf_counter() - start, result.attrs["effective_size"]


def given_peaks(scale: float = 1) -> None:
    """`scale` shrinks the sides, for a quick check."""
    small, large, larger = (round(scale * side) for side in (10, 30, 42))
    (seconds, effective), memory = harness.isolated(measure_peaks, 5 * small, small, 100)
    free = harness.timed(lambda: MODEL.simulate(square(5 * small), 100, seed=1))
    harness.row(
        f"{small**2} cells' peaks, {5 * small}×{5 * small}, 100 fields",
        f"{harness.duration(seconds)}, {effective:,.0f} effective, {memory:.2f} GB",
        f"{harness.duration(free)} unconditional",
        f"{seconds / effective / (free / 100):,.0f}× an effective field",
    )
    first = None
    for side in (large, larger):
        (seconds, _), memory = harness.isolated(measure_peaks, 10 * side, side, None)
        first = first or seconds / side**2
        harness.row(
            f"{side**2:,} cells' peaks, {10 * side}×{10 * side}, 3 quantile maps",
            f"{harness.duration(seconds)}, {memory:.2f} GB",
            f"{harness.duration(seconds / side**2)} a cell",
            f"{seconds / side**2 / first:.2f}× that of {large**2:,} cells",
        )


def main() -> None:
    given_peaks()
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
