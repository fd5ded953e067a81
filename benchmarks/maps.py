"""The jobs of rasters.py on real and large networks, beside kriging.

Fitting is not timed, except on the command line. The Swiss and Canadian jobs need the real data.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
import xarray as xr
from harness import duration, isolated, real_data, row, timed, unit
from pyproj import Transformer

import geoextremes as gx

Q = [0.025, 0.5, 0.975]
SWISS, CANADA = "EPSG:21781", "EPSG:3347"
CONTINENT = (3_700_000, 700_000, 8_950_000, 3_400_000)
MODEL = gx.Model(gx.BrownResnick(60, 0.7), 30, 8, 0.1, crs=CANADA)
Case = tuple[gx.Model, gx.Grid | pd.DataFrame, pd.DataFrame | gx.Cells]


def swiss(stations: int, **options: object) -> tuple[gx.Model, pd.DataFrame, pd.DataFrame]:
    """A fit, some of the stations in 2000, and the others."""
    maxima = gx.read_stations(real_data() / "swiss/rainfall_maxima.csv", crs=SWISS)
    trend = "lon + lat"
    model = gx.fit(maxima, "brown-resnick", loc=trend, scale=trend, crs=SWISS, **options).model
    event = maxima[maxima.year == 2000].sample(frac=1, random_state=1)
    return model, event[:stations], event[stations:].drop(columns="value")


def swiss_points() -> Case:
    model, event, others = swiss(63)
    return model, others, event


def swiss_megapixel(**options: object) -> Case:
    model, event, _ = swiss(50, **options)
    return model, gx.Grid.from_bounds((645_000, 195_000, 770_000, 320_000), 125, SWISS), event


def canada() -> Case:
    """The daily maxima of 1983 at 420 gauges, which crowd along the southern border."""
    folder, text = real_data() / "networks", {"station": str}
    maxima = pd.read_csv(folder / "canada_durations.csv", dtype=text).query("duration_min == 1440")
    places = pd.read_csv(folder / "canada_stations.csv", dtype=text).drop_duplicates(["lon", "lat"])
    maxima = maxima.merge(places)[["station", "lon", "lat", "year", "value"]]
    event = maxima[maxima.year == 1983].sample(420, random_state=1)
    maxima = maxima[maxima.station.isin(event.station)]
    fit = gx.fit(maxima, "brown-resnick", margins="spatial", nugget=True, crs=CANADA, min_years=4)
    return fit.model, gx.Grid.from_bounds(CONTINENT, 30_000, CANADA), event


def continent(stations: int) -> Case:
    """Half of the stations are uniform, and half lie around 20 towns."""
    rng = np.random.default_rng(1)
    places = rng.uniform(CONTINENT[:2], CONTINENT[2:], (stations, 2))
    half = stations // 2
    places[half:] = places[rng.integers(20, size=half)] + rng.normal(0, 120_000, (half, 2))
    event = pd.DataFrame(places, columns=["x", "y"])
    event["value"] = MODEL.simulate(event, 1, seed=1)[0].values
    return MODEL, gx.Grid.from_bounds(CONTINENT, 30_000, CANADA), event


def cells() -> Case:
    """30 × 30 cells of 12 km, whose peaks are those of one field at their centres."""
    west, south = CONTINENT[:2]
    bounds = (west, south, west + 360_000, south + 360_000)
    peaks = MODEL.simulate(gx.Grid.from_bounds(bounds, 12_000, CANADA), 1, seed=1)[0]
    given = gx.Cells(
        xr.DataArray(peaks.values, {"y": peaks.y, "x": peaks.x}), crs=CANADA, statistic="peak"
    )
    return MODEL, gx.Grid.from_bounds(bounds, 1200, CANADA), given


def kriging(event: pd.DataFrame, x: np.ndarray, y: np.ndarray, style: str) -> float | None:
    """Seconds for PyKrige's mean and variance of the log values, with its variogram fitted."""
    if not find_spec("pykrige"):
        return None
    from pykrige.ok import OrdinaryKriging

    def work() -> None:
        kriged = OrdinaryKriging(event.x, event.y, np.log(event.value), "exponential")
        kriged.execute(style, x, y)

    return timed(work)


def run(case: Callable[[], Case]) -> tuple[float, dict]:
    model, where, given = case()
    attrs = {}
    repeats = 5 if isinstance(where, pd.DataFrame) else 1
    return timed(lambda: attrs.update(model.quantile(where, Q, given, 1).attrs), repeats), attrs


def beside(case: Callable[[], Case]) -> float | None:
    """Kriging's time. A table's x and y are taken in the model's CRS."""
    model, where, given = case()
    if isinstance(given, gx.Cells):
        return None
    if "x" not in given:
        x, y = Transformer.from_crs(4326, model.crs, always_xy=True).transform(given.lon, given.lat)
        given = given.assign(x=x, y=y)
    style = "points" if isinstance(where, pd.DataFrame) else "grid"
    return kriging(given, np.asarray(where.x), np.asarray(where.y), style)


def report(job: str, seconds: float, more: str, kriged: float | None) -> None:
    """One row, with the time in U, and as a multiple of kriging's."""
    ours = f"{duration(seconds)}, {seconds / unit():.3g} U{more}"
    if kriged is None:
        row(job, ours)
    else:
        row(job, ours, f"PyKrige: {duration(kriged)}", f"{seconds / kriged:.2g}× its time")


def measure(job: str, case: Callable[[], Case]) -> None:
    (seconds, attrs), peak = isolated(run, case)
    errors = [f", `{name}` {attrs[name]:.1g}" for name in attrs if name.endswith("_error")]
    report(job, seconds, f", {peak:.2f} GB{''.join(errors)}", isolated(beside, case)[0])


def command(*options: str) -> None:
    folder = real_data() / "swiss"
    words = [sys.executable, "-m", "geoextremes", "map", folder / "rainfall_maxima.csv", *options]
    words += ["--crs", SWISS, "--dem", folder / "dem_2km.tif", "--year", "2000", "--seed", "1"]
    with tempfile.TemporaryDirectory() as out:
        words += ["--out", f"{out}/maps.tif"]
        seconds = timed(lambda: subprocess.run(words, check=True, capture_output=True))
    job = " ".join(["geoextremes map", *options])
    report(f"`{job}`, 79 Swiss stations, with start-up and fit", seconds, "", None)


def commands() -> None:
    command()
    command("--uncertainty")
    command("--margins", "joint", "--uncertainty")


MAPS = "Three quantile maps,"
REAL_JOBS = {
    "points": partial(measure, "Three quantiles at 16 points, 63 Swiss stations", swiss_points),
    "megapixel": partial(measure, f"{MAPS} 1000×1000, 50 Swiss stations", swiss_megapixel),
    "spatial": partial(
        measure,
        f"{MAPS} 1000×1000, 50 Swiss stations, spatial margins",
        partial(swiss_megapixel, margins="spatial", nugget=True),
    ),
    "canada": partial(measure, f"{MAPS} 175×90, 420 Canadian gauges, spatial margins", canada),
    "uncertainty": commands,
}
JOBS = {
    **{
        str(k): partial(measure, f"{MAPS} 175×90, {k:,} simulated stations", partial(continent, k))
        for k in (420, 1000, 2000)
    },
    "cells": partial(measure, f"{MAPS} 300×300, 900 cells", cells),
}
