"""From a DEM on disk to a GeoTIFF: time and peak memory, with 50 stations given."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from harness import HEADER, duration, isolated, row, timed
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
        write_dem(dem := Path(folder, "dem.tif"), side, crs, masked=kind == "fields")
        return timed(work)


def main() -> None:
    quarter, _ = isolated(job, "maps", 500)
    whole, peak = isolated(job, "maps", 1000)
    row(
        "Three conditional quantile maps, 1000×1000 DEM to GeoTIFF, k = 50",
        f"{duration(whole)}, {peak:.2f} GB",
        f"500×500: {duration(quarter)}",
        f"{whole / quarter:.1f}× the time for 4× the pixels",
    )
    for crs, name in zip(BOXES, ("projected", "lon/lat"), strict=True):
        seconds, peak = isolated(job, "fields", 512, crs)
        row(
            f"{FIELDS} conditional fields, masked 512×512 DEM, {name}, k = 50",
            f"{duration(seconds / FIELDS)} a field, {peak:.2f} GB",
        )


if __name__ == "__main__":
    print(HEADER)
    main()
