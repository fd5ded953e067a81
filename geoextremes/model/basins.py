"""Catchments as targets: read as their points, and labelled by their names."""

import copy

import numpy as np
import pandas as pd
import xarray as xr

from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Floats
from geoextremes.geo.catchments import Catchments, weighted_points
from geoextremes.geo.crs import locate
from geoextremes.model.components import Components
from geoextremes.model.places import Points

# Neighbours on a lattice are near enough that θ has risen by at most this much from 0.
_MOST_THETA_STEP = 0.6


class Basins(Points):
    """`shape` counts the points, and `weights` has a row for each catchment."""

    dims = ("catchment",)
    noun = "catchments' points"
    remedy = "Give the Catchments a grid with that layer (grid=, --dem, --layer) or column"

    def __init__(self, catchments: Catchments, model: Components, exact: bool) -> None:
        widest, categories = _widest_spacing(model), model.margins.categories
        points = weighted_points(catchments, model.crs, widest, exact, categories)
        super().__init__(locate(points.table, model.crs))
        self.catchments, self.grid = catchments.names, catchments.grid
        self.statistic, self.method = catchments.statistic, points.method
        self.weights, self.areas, self.thinned = points.weights, points.areas, points.thinned
        self.levels: Floats | None = None
        spread_out = np.diff(self.weights.indptr).max() > 1
        if model.notes.of_maxima and self.statistic == "peak" and spread_out:
            warn(
                "The storms' sizes were fitted to the maxima alone, which can put a large basin's "
                "peak at half the truth. Fit with the daily or hourly values as series= (--series)."
            )

    def adding(self, name: str, values: xr.DataArray) -> "Basins":
        """The same catchments, with a level for each."""
        levels = self.aligned(values)
        if levels.ndim > 1:
            raise InputError(f"Give one {name} for each catchment; got {dict(values.sizes)}.")
        basins = copy.copy(self)
        basins.levels = levels.to_numpy().astype(float)
        return basins

    def aligned(self, values: xr.DataArray) -> xr.DataArray:
        """Values in the catchments' order, along their last dimension."""
        if "catchment" not in values.indexes:
            if values.sizes.get("catchment") != len(self.catchments):
                raise InputError(f"Give a value for each of the {len(self.catchments)} catchments.")
            return values.transpose(..., "catchment")
        own = values.indexes["catchment"]
        lacking = self.catchments[~self.catchments.isin(own.drop_duplicates(keep=False))]
        if len(lacking):
            raise InputError(f"Give one value for each of the catchments {listing(lacking)}.")
        return values.isel(catchment=own.get_indexer_for(self.catchments)).transpose(
            ..., "catchment"
        )

    def label(self, data: xr.DataArray) -> xr.DataArray:
        data = data.assign_coords(catchment=pd.Index(self.catchments).to_numpy())
        if np.isfinite(self.areas).all():
            about = {"long_name": "area of the catchment", "units": "km2"}
            data = data.assign_coords(area=("catchment", self.areas, about))
        if "long_name" in data.attrs:
            data.attrs["long_name"] += _MEANINGS[self.statistic]
        return data.assign_attrs(statistic=self.statistic, points=self.method)


_MEANINGS = {"peak": " of the catchment's mean", "mean": ", averaged over the catchment"}


def _widest_spacing(model: Components) -> float:
    """In km. It matters only where storms are far smaller than the catchment."""
    if model.process is None:
        return np.inf
    distances = np.geomspace(1e-3, 1e4, 57)
    theta = model.process.extremal_coefficient(distances)
    too_far = distances[theta > theta[0] + _MOST_THETA_STEP]
    return float(too_far[0]) if len(too_far) else np.inf
