"""Skill on real rain: python benchmarks/study_peaks_trentino.py [CELL_DEGREES ...].

The gauges of Trentino are averaged into cells day by day, as a perfect climate model would give
them. The cells' yearly peaks are downscaled and scored at the gauges. The model and the reference
period come from every second year, and the other years are scored; then the two swap.
"""

import sys
import warnings
from pathlib import Path

import harness
import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import geoextremes as gx
from geoextremes.model.areal_mapping import by_l_moments

LEAST_GAUGES, LEAST_DAYS, LEAST_YEARS, LATTICE = 3, 330, 10, 4
# The mean quantile score at these is the CRPS. The first and the last bound the central 95%.
QUANTILES = (np.arange(20) + 0.5) / 20
METHODS = (
    "peaks",
    "unconditional fields, rescaled to the quantile-mapped value",
    "unconditional fields, rescaled to the value",
    "the cell's value, quantile-mapped",
)


def yearly_maxima(daily: pd.DataFrame) -> pd.DataFrame:
    years = daily.groupby(daily.index.year.rename("year"))
    return years.max().where(years.count() >= LEAST_DAYS)


def read(folder: Path, size: float) -> tuple[pd.DataFrame, pd.DataFrame, xr.DataArray]:
    """The gauges with their cells' centres, their maxima as (year, gauge), and the cells' peaks."""
    daily = pd.read_csv(folder / "networks/trentino_daily.csv", index_col=0, parse_dates=True)
    gauges = pd.read_csv(folder / "networks/trentino_stations.csv").drop(columns="name")
    for axis in ("lon", "lat"):
        gauges[f"cell_{axis}"] = (size * (np.floor(gauges[axis] / size) + 0.5)).round(6)
    daily = daily[gauges["station"]]
    cells = daily.T.groupby([gauges["cell_lat"].to_numpy(), gauges["cell_lon"].to_numpy()])
    peaks = yearly_maxima(cells.mean().where(cells.count() >= LEAST_GAUGES).T)
    peaks = peaks.loc[:, (peaks[::2].count() >= LEAST_YEARS) & (peaks[1::2].count() >= LEAST_YEARS)]
    peaks = xr.DataArray(peaks.rename_axis(columns=["lat", "lon"]), dims=("year", "cell"))
    return gauges, yearly_maxima(daily), peaks.unstack("cell").assign_attrs(units="mm")


def crps(quantiles: np.ndarray, truth: np.ndarray) -> np.ndarray:
    excess = truth - quantiles
    return 2 * (excess * (QUANTILES[:, None] - (excess < 0))).mean(axis=0)


def baselines(
    model: gx.Model, gauges: pd.DataFrame, peaks: xr.DataArray, past: xr.DataArray, size: float
) -> list[np.ndarray]:
    """Quantiles as (years, quantiles, gauges), for all the methods but the first."""
    own = {axis: xr.DataArray(gauges[f"cell_{axis}"], dims="gauge") for axis in ("lat", "lon")}
    law = by_l_moments(past.sel(own).values, pool_shape=True)
    frechet = law.to_frechet(peaks.sel(own).values).clip(0.145, 1e4)[:, None]
    steps = size * ((np.arange(LATTICE) + 0.5) / LATTICE - 0.5)
    centres = gauges[["cell_lon", "cell_lat"]].to_numpy()
    centres, cell = np.unique(centres, axis=0, return_inverse=True)
    lattice = centres[:, None] + np.array([(east, north) for east in steps for north in steps])
    points = np.vstack([gauges[["lon", "lat"]], lattice.reshape(-1, 2)])
    free = model.simulate(pd.DataFrame(points, columns=["lon", "lat"]), 4000, seed=1).values
    at_gauges = free[:, : len(gauges)]
    means = free[:, len(gauges) :].reshape(len(free), len(centres), -1).mean(axis=2)[:, cell]
    wanted = by_l_moments(means, pool_shape=False).from_frechet(frechet)
    mapped = by_l_moments(at_gauges, pool_shape=False).from_frechet(frechet)
    shares = np.quantile(at_gauges / means, QUANTILES, axis=0)
    return [shares * wanted, shares * peaks.sel(own).values[:, None], mapped + 0 * shares]


def score(
    folder: Path, size: float, fitted: slice, scored: slice, **fitting: object
) -> pd.DataFrame:
    """A row for each method, year and gauge."""
    gauges, maxima, peaks = read(folder, size)
    table = maxima[fitted].rename_axis(columns="station").stack().dropna().rename("value")
    table = table.reset_index().merge(gauges[["station", "lon", "lat"]])
    table.attrs["units"] = "mm"
    model = gx.fit(table, "brown-resnick", "lon + lat", "lon + lat", nugget=True, **fitting).model
    known = peaks.count("year").to_series().loc[lambda counts: counts > 0].index
    gauges = gauges[gauges.set_index(["cell_lat", "cell_lon"]).index.isin(known)]
    past, peaks = peaks[fitted], peaks[scored]
    cells = gx.Cells(peaks, statistic="peak", reference=past, size=size)
    points = gauges[["station", "lon", "lat"]]
    drawn = gx.downscale(model, points, cells, 512, QUANTILES, seed=1).values
    others = baselines(model, gauges, peaks, past, size)
    rows = []
    for at, (year, truth) in enumerate(maxima[scored][gauges["station"]].iterrows()):
        usable = np.isfinite(truth.to_numpy() + others[1][at, 0])
        for method, ensembles in zip(METHODS, [drawn, *others], strict=True):
            quantiles, seen = ensembles[at][:, usable], truth.to_numpy()[usable]
            found = {"crps": crps(quantiles, seen)}
            found["inside"] = (quantiles[0] <= seen) & (seen <= quantiles[-1])
            rows.append(pd.DataFrame(found).assign(method=method, year=year))
    return pd.concat(rows)


def main(*sizes: float) -> None:
    warnings.simplefilter("ignore", gx.GeoExtremesWarning)
    folder, halves = harness.real_data(), (slice(0, None, 2), slice(1, None, 2))
    if folder is None:
        sys.exit("Set GEOEXTREMES_TEST_DATA to the folder of real files.")
    names = "Cells | Method | CRPS (mm) | More than peaks | In 95%"
    print(f"| {names} |\n" + "|---" * 5 + "|")
    for size in sizes or (0.25, 0.35, 0.5):
        found = pd.concat(
            score(folder, size, *pair, margins="spatial") for pair in (halves, halves[::-1])
        )
        by_year = found.pivot_table("crps", "year", "method")
        for method in METHODS:
            own = found[found["method"] == method].mean(numeric_only=True)
            more = by_year[method] - by_year["peaks"]
            gain = f"{more.mean():.2f} ± {stats.sem(more):.2f}" * (method != "peaks")
            inside = f"{own['inside']:.0%}" * (method != METHODS[-1])
            row = f"{size}° | {method} | {own['crps']:.2f} | {gain} | {inside}"
            print(f"| {row} |", flush=True)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
