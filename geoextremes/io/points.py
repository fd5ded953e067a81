"""Writing results at points, for a GIS or a spreadsheet."""

import math
from pathlib import Path

import pandas as pd
import xarray as xr

from geoextremes._errors import InputError
from geoextremes._files import PathLike
from geoextremes.geo.crs import WGS84, unwrapped
from geoextremes.io.geotiff import band_names
from geoextremes.io.tables import write_table
from geoextremes.io.vectors import write_vectors

# SQLite holds 2,000 columns.
MOST_COLUMNS = 1990


def write_points(dataarray: xr.DataArray, path: PathLike) -> None:
    """Write a result at points as a GeoPackage, GeoJSON or CSV.

    Parameters
    ----------
    dataarray : DataArray
        A result for a table of points.
    path : path
        A .gpkg or .geojson gets one feature a point, in longitude and latitude, and a column
        such as `quantile=0.5` for each map. A .csv gets one row for each point and map.

    Returns
    -------
    None
    """
    at_points = isinstance(dataarray, xr.DataArray) and "point" in dataarray.dims
    if not (at_points and {"lon", "lat"} <= set(dataarray.coords)):
        raise InputError("write_points takes a result at points. For a Grid, use write_geotiff.")
    if Path(path).suffix.lower() == ".csv":
        table = dataarray.transpose("point", ...).to_dataframe(dataarray.name or "value")
        write_table(table.reset_index(), path)
        return
    import geopandas as gpd

    data = dataarray.transpose(..., "point")
    check_columns(math.prod(data.shape[:-1]))
    names = band_names(data.expand_dims("row", -1))
    table = pd.DataFrame(data.values.reshape(len(names), -1).T, columns=names)
    table.insert(0, "point", data["point"].values)
    if "units" in data.attrs:
        table["units"] = str(data.attrs["units"])
    places = gpd.points_from_xy(unwrapped(data["lon"].values, 0), data["lat"].values, crs=WGS84)
    write_vectors(gpd.GeoDataFrame(table, geometry=places), path, data.attrs)


def check_columns(count: int) -> None:
    """Refuse more maps than a table of features holds."""
    if count > MOST_COLUMNS:
        raise InputError(
            f"A vector file holds {MOST_COLUMNS:,} maps, not {count:,}. Write CSV or NetCDF."
        )
