"""Station tables from files."""

from typing import Any

import pandas as pd
import pyproj

from geoextremes.geo.units import normalise


def read_stations(path: Any, crs: Any = None, units: str | None = None) -> pd.DataFrame:
    """Read a clean long table."""
    if isinstance(path, pd.DataFrame):
        table = path.astype({"station": str})
    else:
        paths = path if isinstance(path, list) else [path]
        table = pd.concat(
            [pd.read_csv(p, dtype={"station": str}) for p in paths], ignore_index=True
        )
    if crs is not None and {"x", "y"} <= set(table):
        table.attrs["crs"] = pyproj.CRS(crs).to_string()
        to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
        table["lon"], table["lat"] = to_degrees.transform(table["x"], table["y"])
    if units is not None:
        table.attrs["units"] = normalise(units)
    return table
