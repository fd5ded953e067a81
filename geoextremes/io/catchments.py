"""Writing results for catchments, for a GIS or a spreadsheet."""

import math
from pathlib import Path

import pandas as pd
import xarray as xr

from geoextremes._errors import InputError, listing, warn
from geoextremes._files import PathLike
from geoextremes.geo.catchments import Catchments
from geoextremes.io.geotiff import band_names
from geoextremes.io.points import check_columns
from geoextremes.io.tables import write_table
from geoextremes.io.vectors import write_vectors


def write_catchments(result: xr.DataArray, catchments: Catchments, path: PathLike) -> None:
    """Write a result for `catchments`, in their order.

    A .csv gets one row for each catchment and value. A .gpkg or .geojson gets the polygons with
    their attributes, and a column such as `period=100` for each value.
    """
    if Path(path).suffix.lower() == ".csv":
        table = result.transpose("catchment", ...).to_dataframe().reset_index()
        table = table.rename(columns={"area": "area_km2"})
        write_table(table.assign(units=result.attrs.get("units")), path)
        return
    check_polygons(catchments)
    data = result.transpose(..., "catchment")
    check_columns(math.prod(data.shape[:-1]))
    names = band_names(data.expand_dims("row", -1))
    added = pd.DataFrame(data.values.reshape(len(names), -1).T, columns=names)
    features = catchments.features.reset_index(drop=True)
    # A GeoPackage does not tell upper case from lower.
    replaced = [name for name in features if str(name).lower() in names]
    if replaced:
        warn(f"The new results take the place of the catchments' columns {listing(replaced)}.")
    if "units" in data.attrs and "units" not in map(str.lower, map(str, features)):
        added["units"] = str(data.attrs["units"])
    write_vectors(features.drop(columns=replaced).join(added), path, data.attrs)


def check_polygons(catchments: Catchments) -> None:
    """Refuse catchments that cannot be written as features."""
    if catchments.features is None:
        raise InputError("Catchments given as points have no outline. Write a .csv or .nc file.")
