"""From what a user calls maxima to a checked sample."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr
from pyproj import CRS

from geoextremes._checks import check_count
from geoextremes.fitting.gridded import cells_as_stations
from geoextremes.fitting.layers import with_layers
from geoextremes.fitting.sample import Sample, usable_rows
from geoextremes.fitting.screening import screen
from geoextremes.fitting.zeros import censor_zeros
from geoextremes.geo.crs import locate, metric_crs, plain_table
from geoextremes.geo.grid import Grid
from geoextremes.series import units as unit_names
from geoextremes.series.facts import with_facts


class Maxima(NamedTuple):
    """A sample whose `x` and `y` are in km of `crs`."""

    sample: Sample
    crs: CRS
    units: str | None
    minima: bool


def read_maxima(
    maxima: pd.DataFrame | xr.DataArray | xr.Dataset,
    crs: Any,
    grid: Grid | None,
    formulas: Iterable[str],
    minima: bool | None,
    min_years: int,
) -> Maxima:
    """Check and locate the values, add the formulas' covariates, and warn of what misleads."""
    if isinstance(maxima, xr.DataArray | xr.Dataset):
        maxima = cells_as_stations(maxima, crs)
    if isinstance(maxima, pd.DataFrame):
        maxima = with_facts(plain_table(maxima))
    rows = usable_rows(maxima, check_count("min_years", min_years, 2))
    minima = bool(maxima.attrs.get("minima")) if minima is None else minima
    units = maxima.attrs.get("units")
    kind = unit_names.kind(units or "none")
    if kind != "temperature":
        rows = censor_zeros(rows, minima)
    metric = metric_crs(rows, crs)
    rows = locate(rows, metric)
    sample = Sample.from_table(rows if grid is None else with_layers(rows, grid, formulas))
    screen(sample, amounts=kind in ("amount", "rate"))
    return Maxima(sample, metric, units, minima)
