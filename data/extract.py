"""Extract the Colorado sample from COmonthlyMet.rda of the R package fields.

apt install r-cran-fields && pip install rdata
python data/extract.py /usr/lib/R/site-library/fields/data/COmonthlyMet.rda
"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rasterio
import rdata
from affine import Affine

HERE = Path(__file__).parent
WEST, SOUTH, EAST, NORTH = -105.6, 37, -102, 41
FIRST_YEAR, LEAST_YEARS = 1948, 35
# The DEM has cells of 2.5 arc minutes, and is cut a little beyond the stations' box.
CELL, MARGIN = 1 / 24, 0.11


def maxima(source: dict[str, Any], variable: str, months: slice, factor: float) -> pd.DataFrame:
    """The largest of some months in each year that has them all, at the long-lived stations."""
    years = np.asarray(source["CO.years"], int)
    monthly = np.ma.filled(np.ma.asarray(source[variable], float), np.nan)
    values = monthly[years >= FIRST_YEAR, months].max(axis=1)
    stations = pd.DataFrame(
        {
            "station": source["CO.id"],
            "name": [name.strip() for name in source["CO.names"]],
            "lon": source["CO.loc"]["lon"].to_numpy(),
            "lat": source["CO.loc"]["lat"].to_numpy(),
            "altitude": np.asarray(source["CO.elev"], int),
        }
    )
    inside = stations.lon.between(WEST, EAST, "neither") & stations.lat.between(
        SOUTH, NORTH, "neither"
    )
    kept = inside.to_numpy() & (np.isfinite(values).sum(axis=0) >= LEAST_YEARS)
    station, year = np.nonzero((np.isfinite(values) & kept).T)
    value = (factor * values[year, station]).round(1)
    return stations.iloc[station].assign(year=FIRST_YEAR + year, value=value)


def write_dem(grid: dict[str, Any], path: Path) -> None:
    lon, lat = np.asarray(grid["x"]), np.asarray(grid["y"])
    columns = (lon > WEST - MARGIN) & (lon < EAST + MARGIN)
    rows = (lat > SOUTH - MARGIN) & (lat < NORTH + MARGIN)
    altitude = np.asarray(grid["z"])[np.ix_(columns, rows)].T[::-1].round().astype(np.int16)
    west = (round(lon[columns][0] / CELL) - 0.5) * CELL
    north = (round(lat[rows][-1] / CELL) + 0.5) * CELL
    place = {"crs": "EPSG:4326", "transform": Affine(CELL, 0, west, 0, -CELL, north)}
    height, width = altitude.shape
    packing = {"dtype": "int16", "nodata": -32768, "compress": "deflate", "predictor": 2}
    with rasterio.open(path, "w", "GTiff", width, height, 1, **place, **packing) as raster:
        raster.write(altitude, 1)
        raster.descriptions, raster.units = ("altitude",), ("m",)


def main(path: str) -> None:
    source = rdata.read_rda(path, default_encoding="ascii")
    # The help page says mm, but the values are cm: Boulder had 244 mm in May 1995.
    rainfall = maxima(source, "CO.ppt", slice(3, 9), 10).assign(units="mm")
    temperature = maxima(source, "CO.tmax", slice(5, 8), 1).assign(units="degC")
    rainfall.to_csv(HERE / "colorado_rainfall.csv", index=False, lineterminator="\n")
    temperature.to_csv(HERE / "colorado_temperature.csv", index=False, lineterminator="\n")
    write_dem(source["CO.elevGrid"], HERE / "colorado_dem.tif")


if __name__ == "__main__":
    main(sys.argv[1])
