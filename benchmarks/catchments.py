"""Simulated years of one basin, return levels of many, and an event set."""

import time

import harness
import numpy as np
import shapely

import geoextremes as gx

CRS, WEST, SOUTH, PIXEL = 32632, 300_000, 4_900_000, 1000
MODEL = gx.Model(
    gx.BrownResnick(25, 0.8, nugget=0.1), {"1": 30, "x": 0.01}, 10, 0.15, crs=CRS, units="mm"
)


def basins(count: int, statistic: str = "peak") -> gx.Catchments:
    """Discs of 450 km², each on about 500 pixels, side by side."""
    side = int(np.ceil(np.sqrt(count)))
    centres = 13_300 + 25_100 * np.array(list(np.ndindex(side, side))[:count])
    discs = shapely.buffer(shapely.points(centres + np.array([WEST, SOUTH])), 12_000)
    extent = 26_000 * side
    grid = gx.Grid.from_bounds((WEST, SOUTH, WEST + extent, SOUTH + extent), PIXEL, CRS)
    return gx.Catchments(discs, grid, crs=CRS, statistic=statistic)


def levels(count: int) -> tuple[float, float]:
    """Seconds from polygons to 100-year levels, and their largest relative Monte Carlo error."""
    start = time.perf_counter()
    found = MODEL.return_level(basins(count), 100)
    return time.perf_counter() - start, found.attrs["monte_carlo_error"] / float(found.min())


def main(years: int = 10_000, many: int = 500) -> None:
    peak, mean = (
        harness.timed(lambda kind=kind: MODEL.simulate(basins(1, kind), years, seed=1))
        for kind in ("peak", "mean")
    )
    harness.row(
        f"{years:,} years of the peak over a basin of 500 pixels",
        harness.duration(peak),
        f"the mean of as many fields: {harness.duration(mean)}",
        f"{mean / peak:.1f}× faster",
    )
    (few, _), _ = harness.isolated(levels, many // 10)
    (seconds, error), memory = harness.isolated(levels, many)
    harness.row(
        f"100-year levels of {many} such basins, Monte Carlo error at most {error:.2%}",
        f"{harness.duration(seconds)}, {memory:.2f} GB",
        f"{many // 10} basins: {harness.duration(few)}",
        f"{seconds / few:.1f}× for 10× the basins",
    )
    grid = gx.Grid.from_bounds((WEST, SOUTH, WEST + 50_000, SOUTH + 50_000), PIXEL, CRS)
    storms = harness.timed(lambda: MODEL.storms(grid, years // 10, seed=1))
    fields = harness.timed(lambda: MODEL.simulate(grid, years // 10, seed=1))
    harness.row(
        f"The 10-year storms of {years // 10:,} years on 50 × 50",
        harness.duration(storms),
        f"as many fields: {harness.duration(fields)}",
        f"{storms / fields:.1f}× the time",
    )


if __name__ == "__main__":
    main()
