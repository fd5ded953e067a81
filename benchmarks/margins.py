"""Spatial margins: fits of three sizes, select, a megapixel map, and SpatialExtremes' latent."""

import time
import warnings

import harness
import numpy as np
import pandas as pd
import xarray as xr
from study_margins import CRS, network

import geoextremes as gx

LEVELS = (np.arange(50) + 0.5) / 50
# The posterior predictive law at the hidden gauges, from fields kriged in each state of the chain.
PEER = """
library(SpatialExtremes)
set.seed(1)
rain <- {rain}; sites <- {sites}; hidden <- {hidden}; truth <- {truth}
colnames(sites) <- c("east", "north")
hyper <- list(
  sills = list(loc = c(1, 12), scale = c(1, 1), shape = c(1, 0.04)),
  ranges = list(loc = c(5, 3), scale = c(5, 3), shape = c(5, 3)),
  smooths = list(loc = c(1, 1), scale = c(1, 1), shape = c(1, 1)),
  betaMeans = list(loc = c(25, 0, 0), scale = c(9, 0, 0), shape = 0),
  betaIcov = list(loc = diag(1e-2, 3), scale = diag(1e-2, 3), shape = matrix(1)))
prop <- list(gev = c(3, 0.1, 0.3), ranges = c(1, 0.8, 1.2), smooths = c(0, 0, 0))
start <- list(sills = c(10, 1, 0.01), ranges = c(20, 15, 15), smooths = c(1, 1, 1),
              beta = list(loc = c(25, 0, 0), scale = c(9, 0, 0), shape = 0.15))
seconds <- system.time(fit <- latent(rain, sites, "powexp", y ~ east + north, y ~ east + north,
  y ~ 1, hyper = hyper, prop = prop, start = start, n = {states}, thin = 5,
  burn.in = {states}))[["elapsed"]]
k <- nrow(sites); own <- 1:k; apart <- as.matrix(dist(rbind(sites, hidden)))
drawn <- function(chain, design) t(apply(chain, 1, function(state) {{
  p <- ncol(design); trend <- design %*% state[1:p]
  cov <- state[p + 1] * exp(-apart / state[p + 2])
  weights <- solve(cov[own, own], cov[own, -own])
  trend[-own] + crossprod(weights, state[p + 3 + own] - trend[own]) +
    sqrt(pmax(state[p + 1] - colSums(weights * cov[own, -own]), 0)) * rnorm(nrow(hidden))
}}))
design <- cbind(1, rbind(sites, hidden))
loc <- drawn(fit$chain.loc, design); scale <- pmax(drawn(fit$chain.scale, design), 0.1)
shape <- drawn(fit$chain.shape, design[, 1, drop = FALSE])
q <- (1:50 - 0.5) / 50
scores <- sapply(1:nrow(hidden), function(j) {{
  values <- loc[, j] + scale[, j] * (rexp(50 * nrow(loc))^-shape[, j] - 1) / shape[, j]
  miss <- outer(quantile(values, q), truth[, j], function(level, value) value - level)
  2 * mean(pmax(q * miss, (q - 1) * miss))
}})
cat("\\n", seconds, mean(scores), "\\n")
"""


def seconds_of_fit(maxima: pd.DataFrame | xr.DataArray, **options: object) -> float:
    warnings.simplefilter("ignore", gx.GeoExtremesWarning)
    fit, start = gx.fit, time.perf_counter()
    fit(maxima, loc="x + y", scale="x + y", margins="spatial", nugget=True, **options)
    return time.perf_counter() - start


def gauges(count: int) -> float:
    return seconds_of_fit(network(0, count, years=50, missing=0)[0], crs=CRS)


def cells(path: str) -> float:
    return seconds_of_fit(xr.load_dataset(path, decode_coords="all"))


def small(count: int = 100, side: int = 1000) -> None:
    maxima = network(0, count, years=50, missing=0)[0]
    joint = harness.timed(lambda: gx.fit(maxima, loc="x + y", scale="x + y", crs=CRS, nugget=True))
    seconds = seconds_of_fit(maxima, crs=CRS)
    harness.row(
        f"Spatial fit, {count} gauges × 50 years",
        harness.duration(seconds),
        f"joint fit {harness.duration(joint)}",
        f"{seconds / joint:.1f}× the time",
    )
    chosen = harness.timed(lambda: gx.select(maxima, crs=CRS, seed=1))
    harness.row("select on them", harness.duration(chosen), "", f"{chosen / seconds:.0f} fits")
    model = gx.fit(maxima, None, loc="x + y", crs=CRS, margins="spatial").model
    grid = gx.Grid.from_bounds((-50, -50, 50, 50), 100 / side, CRS)
    level = harness.timed(lambda: model.return_level(grid, 100))
    both = level + harness.timed(lambda: model.return_level(grid, 100, confidence=0.95))
    harness.row(
        f"Their 100-year level with its interval, {side:,} × {side:,} pixels",
        harness.duration(both),
        f"the level alone {harness.duration(level)}",
        f"{both / level:.1f}× the time",
    )


def beside_latent(maxima: pd.DataFrame, states: int = 1000) -> None:
    """Every fourth gauge is hidden from both."""
    wide = maxima.pivot(index="year", columns="station", values="value")
    places = maxima.drop_duplicates("station").set_index("station", drop=False).loc[wide.columns]
    places.attrs = maxima.attrs
    hidden = np.arange(len(places)) % 4 == 0
    known = maxima[maxima.station.isin(places.index[~hidden])]
    start = time.perf_counter()
    model = gx.fit(known, None, "x + y", "x + y", margins="spatial").model
    seconds = time.perf_counter() - start
    miss = wide.to_numpy()[:, hidden, None] - model.quantile(places[hidden], LEVELS).to_numpy().T
    crps = 2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean()
    sites = (places[["x", "y"]] - places[["x", "y"]].mean()).to_numpy() / 1000
    arrays = {"rain": wide.to_numpy()[:, ~hidden], "truth": wide.to_numpy()[:, hidden]}
    arrays |= {"sites": sites[~hidden], "hidden": sites[hidden]}
    code = PEER.format(states=states, **{name: harness.in_r(own) for name, own in arrays.items()})
    peer = harness.run_r(code) if harness.has_r("SpatialExtremes") else None
    harness.row(
        "Swiss spatial margins, scored at 20 hidden gauges",
        f"{harness.duration(seconds)}, CRPS {crps:.3f}",
        f"latent, {6 * states:,} sweeps: {harness.duration(peer[0])}, CRPS {peer[1]:.3f}"
        if peer
        else "",
        f"{peer[0] / seconds:.0f}× faster" if peer else "",
    )


def main() -> None:
    warnings.simplefilter("ignore", gx.GeoExtremesWarning)
    small()
    jobs = [("2,000 gauges × 50 years", gauges, 2000)]
    folder = harness.real_data()
    if folder:
        beside_latent(gx.read_stations(folder / "swiss/rainfall_maxima.csv", crs="EPSG:21781"))
        path = str(folder / "truth/ukcp_5km_annual_max_1h.nc")
        jobs.append(("14,400 cells × 60 years", cells, path))
    for name, work, argument in jobs:
        seconds, peak = harness.isolated(work, argument)
        ours = f"{harness.duration(seconds)}, {peak:.2f} GB"
        harness.row(f"Spatial fit, {name}", ours, "", f"{seconds / harness.unit():.0f} U")


if __name__ == "__main__":
    print(harness.HEADER)
    main()
