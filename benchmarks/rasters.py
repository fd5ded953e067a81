"""Conditional rasters, in time and peak memory: `python benchmarks/rasters.py [JOB ...]`.

The jobs here go from a DEM on disk to a GeoTIFF; maps.py has the others.
"""

import sys
import tempfile
from pathlib import Path

import maps
import numpy as np
import pandas as pd
import rasterio
from harness import HEADER, duration, isolated, real_data, row, timed, unit
from rasterio.transform import from_bounds

import geoextremes as gx

UTM = "EPSG:32632"
# The paper's Table 2: a square of 141.4 km.
BOXES = {UTM: (500_000, 5_100_000, 641_400, 5_241_400), "EPSG:4326": (9, 46.05, 10.85, 47.32)}
MODEL = gx.Model(gx.BrownResnick(25, 0.5), {"1": 30, "altitude": 0.01}, 8, 0.1, crs=UTM)
FIELDS = 10


def event() -> pd.DataFrame:
    x, y = np.random.default_rng(1).uniform(BOXES[UTM][:2], BOXES[UTM][2:], (50, 2)).T
    stations = pd.DataFrame({"x": x, "y": y, "altitude": 800})
    return stations.assign(value=MODEL.simulate(stations, 1, seed=1)[0].values)


def write_dem(path: Path, side: int, crs: str, masked: bool) -> None:
    """Hills; when masked, only those of the inscribed disc."""
    u = np.linspace(-1, 1, side, dtype=np.float32)
    altitude = 800 + 500 * np.outer(np.sin(9 * u), np.cos(7 * u))
    if masked:
        altitude[np.hypot(u, u[:, None]) > 1] = np.nan
    transform = from_bounds(*BOXES[crs], side, side)
    with rasterio.open(path, "w", "GTiff", side, side, 1, crs, transform, "float32") as raster:
        raster.write(altitude, 1)


def job(kind: str, side: int, crs: str = UTM) -> float:
    given = event()

    def work() -> None:
        grid = gx.Grid.from_raster(dem)
        if kind == "maps":
            result = MODEL.quantile(grid, [0.025, 0.5, 0.975], given, seed=1)
        else:
            result = MODEL.simulate(grid, FIELDS, given, seed=1)
        gx.write_geotiff(result, dem.with_name("result.tif"))

    with tempfile.TemporaryDirectory() as folder:
        dem = Path(folder, "dem.tif")
        write_dem(dem, side, crs, masked=kind == "fields")
        return timed(work)


def dem_maps() -> None:
    quarter, _ = isolated(job, "maps", 500)
    whole, peak = isolated(job, "maps", 1000)
    x, y = np.linspace(BOXES[UTM][:2], BOXES[UTM][2:], 1000).T
    maps.report(
        "Three quantile maps, 1000×1000 DEM to GeoTIFF, 50 stations",
        whole,
        f", {peak:.2f} GB; 500×500: {duration(quarter)}",
        isolated(maps.kriging, event(), x, y, "grid")[0],
    )


def dem_fields() -> None:
    for crs, name in zip(BOXES, ("projected", "lon/lat"), strict=True):
        seconds, peak = isolated(job, "fields", 512, crs)
        job_name = f"One of {FIELDS} conditional fields, masked 512×512 DEM, {name}, 50 stations"
        maps.report(job_name, seconds / FIELDS, f", {peak:.2f} GB", None)


def main(*names: str) -> None:
    jobs = {"dem": dem_maps, "fields": dem_fields} | maps.JOBS
    if real_data():
        jobs |= maps.REAL_JOBS
    unknown = set(names) - set(jobs)
    if unknown:
        sys.exit(f"No such job: {', '.join(unknown)}. Choose from {', '.join(jobs)}.")
    row("U: a float64 product of 2500×2500 by 2500×1000", duration(unit()))
    for name in names or jobs:
        jobs[name]()


if __name__ == "__main__":
    print(HEADER)
    main(*sys.argv[1:])
