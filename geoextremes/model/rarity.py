"""Return periods of values, and the reduction of return levels over catchments."""

import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from geoextremes._checks import as_floats
from geoextremes._errors import InputError, listing
from geoextremes._types import Attrs, Floats
from geoextremes.geo.crs import numbers
from geoextremes.geo.georeference import is_raster, north_up
from geoextremes.geo.matching import values_at
from geoextremes.margins.protocol import Margins
from geoextremes.model import catchment_laws
from geoextremes.model.basins import Basins
from geoextremes.model.catchment_years import WeightedSites
from geoextremes.model.floor import floored
from geoextremes.model.places import Pixels, Places, Points
from geoextremes.model.question import Question
from geoextremes.model.targets import warn_of_nodata
from geoextremes.series import units

Values: TypeAlias = xr.DataArray | pd.Series | ArrayLike | str


def stated_covariates(values: Values, margins: Margins) -> dict[str, float]:
    """The year or warming index for which a result says that it was made."""
    stated = values.attrs.get("covariates", "") if isinstance(values, xr.DataArray) else ""
    pairs = re.findall(r"([^,=\s][^,=]*)=(-?[\d.]+(?:e[-+]\d+)?)(?:,|$)", str(stated))
    return {name: float(value) for name, value in pairs if name in margins.covariates}


def return_periods(question: Question, values: Values) -> xr.DataArray:
    """One over the yearly probability of passing each value at its place."""
    places = question.targets.places
    aligned = _aligned(values, places)
    levels = as_floats("values", aligned.to_numpy())
    if question.model.units and aligned.attrs.get("units"):
        levels = units.convert(levels, aligned.attrs["units"], question.model.units)
    leading = aligned.dims[: -len(places.dims)]
    tails, attrs = _tails(question, levels.reshape(-1, *levels.shape[len(leading) :]))
    with np.errstate(divide="ignore", over="ignore"):
        periods = 1 / tails.reshape(levels.shape)
    attrs |= {"long_name": f"return period of block {question.model.extremes}", "units": "year"}
    axes = {str(name): aligned[name].variable for name in leading}
    result = question.label(periods, axes, "return_period", attrs)
    others = {k: own.variable for k, own in aligned.coords.items() if set(own.dims) <= {*leading}}
    return result.assign_coords({k: own for k, own in others.items() if k not in result.coords})


def reduction_factors(question: Question, years: Floats) -> tuple[Floats, Attrs]:
    """Each catchment's return levels over the weighted mean of those of its points."""
    if not isinstance(question.targets.places, Basins):
        raise InputError("A reduction factor is that of an area. Give Catchments.")
    areal, attrs = catchment_laws.levels(question, 1 / years, None)
    catchments = WeightedSites.of(question)
    frechet = -1 / np.log1p(-1 / years)
    at_points = catchments.sites.gev(question.model.margins).from_frechet(frechet[:, None])
    usual = floored(at_points, question.model) @ catchments.weights.T
    attrs["monte_carlo_error"] = float(attrs["monte_carlo_error"]) / np.abs(usual).min()
    attrs |= {"long_name": "reduction factor of the return level", "units": "1"}
    return floored(areal, question.model) / usual, attrs


def _tails(question: Question, levels: Floats) -> tuple[Floats, Attrs]:
    if isinstance(question.targets.places, Basins):
        tails, attrs = catchment_laws.tails(question, levels, None)
        attrs["probability_error"] = attrs.pop("monte_carlo_error")
        return tails, attrs
    usable, sites, lost = question.targets.read()
    warn_of_nodata(lost, len(sites), question.targets.places.noun)
    wanted, tails = levels[:, usable], np.zeros(levels.shape)
    tails[:, ~usable] = np.nan
    for drawn in question.draws.sets if len(sites) else ():
        with np.errstate(divide="ignore", over="ignore"):
            rates = 1 / sites.gev(drawn.margins).to_frechet(wanted)
        tails[:, usable] -= np.expm1(-rates) / len(question.draws)
    attrs = {"method": "GEV distribution, in closed form"}
    if not (question.draws.uncertain or question.seeded):
        attrs["seed"] = "none"
    return tails, attrs


def _aligned(values: Any, places: Places) -> xr.DataArray:
    """Values whose last dimensions are those of a result at the places."""
    shape = (len(places.catchments),) if isinstance(places, Basins) else places.shape
    if isinstance(values, pd.DataFrame) and "value" in values:
        values = _column(values, "value", places)
    elif isinstance(values, str) and isinstance(places, Points):
        values = _column(places.table, values, places)
    elif isinstance(values, pd.Series) and isinstance(places, Basins):
        named = places.catchments.isin(values.index).all()
        values = xr.DataArray(values.rename_axis("catchment")) if named else values.to_numpy()
    if isinstance(values, xr.DataArray):
        if isinstance(places, Basins) and "catchment" in values.dims:
            return places.aligned(values)
        if isinstance(places, Pixels) and is_raster(values):
            return _on_grid(values, places)
        if type(places) is Points and ("point" in values.dims or is_raster(values)):
            return _at_points(values, places)
        if not {"point", "catchment"} & {*values.dims} and not is_raster(values):
            spread = values.expand_dims(dict(zip(places.dims, shape, strict=True)))
            return spread.transpose(..., *places.dims)
    array = as_floats("values", values)
    if array.ndim and array.shape[-len(shape) :] != shape:
        raise InputError(
            f"values must be one number, or have one for each place: the shape {shape}. Got "
            f"{array.shape}."
        )
    array = np.broadcast_to(array, np.broadcast_shapes(array.shape, shape))
    leading = [f"dim_{axis}" for axis in range(array.ndim - len(shape))]
    return xr.DataArray(array, dims=[*leading, *places.dims])


def _column(table: pd.DataFrame, name: str, places: Places) -> xr.DataArray:
    if name not in table:
        raise InputError(f"The points have no column {name!r}; they have {listing(table, 20)}.")
    unit = table.attrs.get("units") if name == "value" else None
    values = xr.DataArray(numbers(table, name), dims=places.dims[-1], attrs={"units": unit})
    if type(places) is Points and "station" in table and "station" in places.table:
        return values.assign_coords(point=table["station"].to_numpy())
    if isinstance(places, Basins) and "catchment" in table:
        return values.assign_coords(catchment=table["catchment"].to_numpy())
    return values


def _at_points(values: xr.DataArray, places: Points) -> xr.DataArray:
    if "point" not in values.dims:
        values, _, _ = north_up(values)
    own_dims = ["point"] if "point" in values.dims else ["y", "x"]
    values = values.transpose(..., *own_dims)
    leading = values.shape[: -len(own_dims)]
    found = [values_at(values[index], places.table, "value") for index in np.ndindex(leading)]
    return _stacked(found, values, len(leading), places)


def _stacked(planes: list[Any], like: xr.DataArray, leading: int, places: Places) -> xr.DataArray:
    """Values at the places, for each entry along the first dimensions of `like`."""
    coords = {name: like[name].variable for name in like.dims[:leading]}
    stacked = np.reshape(planes, like.shape[:leading] + places.shape)
    return xr.DataArray(stacked, coords, (*coords, *places.dims), attrs=like.attrs)


def _on_grid(values: xr.DataArray, places: Pixels) -> xr.DataArray:
    """Maps on other pixels are resampled."""
    grid = places.grid
    if values.dims[-2:] == places.dims and values.shape[-2:] == grid.shape:
        unplaced = not {"y", "x"} <= set(values.coords)
        if unplaced or (np.array_equal(values.y, grid.y) and np.array_equal(values.x, grid.x)):
            return values
    values, _, _ = north_up(values)
    planes = [grid.with_layers(values=values[index]) for index in np.ndindex(values.shape[:-2])]
    return _stacked([own.layers["values"][:, :] for own in planes], values, values.ndim - 2, places)
