"""The Swiss joint fits beside SpatialExtremes' fitmaxstab, and a fit of 500 stations."""

import time

import harness
import numpy as np
import pandas as pd

import geoextremes as gx

# Our name for a family, and fitmaxstab's.
FAMILIES = {"brown-resnick": "brown", "extremal-t": "tpowexp"}
PEER = """
library(SpatialExtremes)
data(rainfall)
sites <- cbind(east = coord[, 1] - 700, north = coord[, 2] - 250)
held <- if ("{model}" == "brown") list() else list(nugget = 0)
arguments <- list(rain, sites, "{model}", loc.form = y ~ east + north,
                  scale.form = y ~ east + north, shape.form = y ~ 1)
seconds <- system.time(fit <- do.call(fitmaxstab, c(arguments, held)))[["elapsed"]]
cat("\\n", seconds, sprintf("%.2f", fit$logLik), "\\n")
"""


def swiss(maxima: pd.DataFrame, process: str) -> None:
    def work() -> gx.Fit:
        return gx.fit(maxima, process, "x + y", "x + y")

    loglik, seconds = work().loglik, harness.timed(work, 5)
    beside = ratio = ""
    if harness.has_r("SpatialExtremes") and (
        peer := harness.run_r(PEER.format(model=FAMILIES[process]))
    ):
        beside = f"SpatialExtremes {harness.duration(peer[0])}, log-likelihood {peer[1]:.2f}"
        ratio = f"{peer[0] / seconds:.0f}× faster"
    ours = f"{harness.duration(seconds)}, log-likelihood {loglik:.2f}"
    harness.row(f"Swiss joint {process} fit with standard errors", ours, beside, ratio)


def large(process: gx.BrownResnick | gx.ExtremalT, stations: int, years: int = 100) -> float:
    """The seconds that a joint fit to all pairs takes."""
    rng = np.random.default_rng(1)
    sites = rng.uniform(-150, 150, (stations, 2))
    z = process.simulate(sites, years, seed=1)
    values = 30 + 0.03 * sites[:, 0] + 10 * (z**0.15 - 1) / 0.15
    year, station = np.indices(z.shape).reshape(2, -1)
    table = pd.DataFrame({"station": station, "year": year, "value": values.ravel()})
    table = table.assign(x=sites[station, 0], y=sites[station, 1])
    crs, fit = "+proj=laea +lon_0=8 +lat_0=47 +units=km", gx.fit
    start = time.perf_counter()
    if not fit(table, process.name, "x + y", "x + y", crs=crs).converged:
        raise RuntimeError("The fit did not converge.")
    return time.perf_counter() - start


def main() -> None:
    if folder := harness.real_data():
        maxima = gx.read_stations(folder / "swiss/rainfall_maxima.csv", crs="EPSG:21781")
        for process in FAMILIES:
            swiss(maxima, process)
    for process in (gx.BrownResnick(30, 0.8), gx.ExtremalT(200, 0.8, 4)):
        (seconds, peak), (half, _) = (harness.isolated(large, process, n) for n in (500, 250))
        harness.row(
            f"Joint {process.name} fit, 500 stations × 100 years, all pairs",
            f"{harness.duration(seconds)}, {peak:.2f} GB",
            f"250 stations: {harness.duration(half)}",
            f"{seconds / half:.1f}× the time for 4× the pairs",
        )


if __name__ == "__main__":
    print(harness.HEADER)
    main()
