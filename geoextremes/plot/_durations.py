"""Curves of depth or intensity along duration, with their bands and the observed maxima."""

import math
import warnings
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from numpy.typing import ArrayLike

from geoextremes._errors import GeoExtremesWarning, InputError
from geoextremes._types import Floats
from geoextremes.fitting.durations.table import SECONDS, depth_rows
from geoextremes.geo.catchments import Catchments
from geoextremes.model.durations.levels import spell
from geoextremes.model.durations.model import DurationModel, parts_of
from geoextremes.model.targets import Covariates
from geoextremes.series import units
from geoextremes.series.calendars import HOUR

_MOST_PANELS, _MOST_TICKS = 6, 10
# A table rounds coordinates; this is about 100 m.
_SAME_PLACE_DEGREES = 1e-3


def idf(
    model: DurationModel,
    where: pd.DataFrame | Catchments | None = None,
    maxima: pd.DataFrame | None = None,
    period: ArrayLike = (2, 10, 100),
    *,
    intensity: bool = True,
    confidence: float | None = 0.9,
    partial_duration: bool = False,
    covariates: Covariates = None,
) -> Figure:
    """Draw the intensity-duration-frequency curves of the first six places.

    Parameters
    ----------
    model : DurationModel
    where : DataFrame or Catchments, optional
        By default the stations of the fit, with the longest records of `maxima` first.
    maxima : DataFrame, optional
        The fitted table. A place at a station shows its values, coloured by their return periods.
    period : list of float
        In years, one for each curve.
    intensity : bool
        False draws depths.
    confidence : float or None
        That of the bands.
    partial_duration, covariates
        See `DurationModel`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(model, DurationModel):
        raise InputError(f"idf draws a model from fit_durations; got a {type(model).__name__}.")
    parts = parts_of(model)
    rows = None if maxima is None else _observed(model, maxima)
    places = _first_places(model, where, rows)
    seconds = np.exp(parts.margins.law.knots).round()
    asked = (places, np.atleast_1d(period), list(seconds.astype("m8[s]")), intensity)
    options: dict[str, Any] = {"partial_duration": partial_duration, "covariates": covariates}
    levels = model.return_level(*asked, **options)
    bands = confidence and model.return_level(*asked, confidence=confidence, **options).values
    years = levels["period"].values
    colours = ScalarMappable(LogNorm(min(years.min(), 2) / 2, years.max() * 1.5), "viridis_r")
    figure, axes = _layout(min(levels.shape[-1], _MOST_PANELS))
    for place, ax in enumerate(axes):
        own = levels[..., place]
        for index, colour in enumerate(colours.to_rgba(years)):
            ax.plot(seconds, own[:, index], color=colour, label=f"{years[index]:g} years")
            if isinstance(bands, np.ndarray):
                ends = bands[:, index, :, place].T
                ax.fill_between(seconds, *ends, color=colour, alpha=0.25, linewidth=0)
        if rows is not None and "point" in own.coords:
            _draw_maxima(ax, _at(model, own, rows), intensity, partial_duration, colours)
        _dress(ax, own, parts.margins.law.seconds, intensity)
    axes[0].legend(reverse=True, frameon=False, fontsize=9)
    notes = [f"{100 * confidence:g}% confidence bands"] if confidence else []
    notes += ["dots are annual maxima, coloured by return period"] if rows is not None else []
    figure.suptitle("; ".join([f"Return levels ({levels.attrs['series']})", *notes]), wrap=True)
    return figure


def _observed(model: DurationModel, maxima: pd.DataFrame) -> pd.DataFrame:
    """The depths as they were fitted. The fit has said what there is to say of them."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeoExtremesWarning)
        rows = depth_rows(maxima, parts_of(model).margins.law.fixed_factor, 2)
    if model.units and rows.attrs.get("units"):
        rows["value"] = units.convert(rows["value"].to_numpy(), rows.attrs["units"], model.units)
    return rows


def _first_places(model: DurationModel, where: Any, rows: pd.DataFrame | None) -> Any:
    if isinstance(where, Catchments):
        return where
    if where is None:
        where = parts_of(model).stations
        if rows is not None:
            counts = rows["station"].value_counts()
            where = where.sort_values("station", key=lambda names: -names.map(counts))
    if not isinstance(where, pd.DataFrame):
        raise InputError("Curves are drawn at points or Catchments. For a Grid, use plot.maps.")
    return where.head(_MOST_PANELS)


def _at(model: DurationModel, place: xr.DataArray, rows: pd.DataFrame) -> pd.DataFrame:
    stations = parts_of(model).stations
    apart = np.hypot(stations["lon"] - float(place["lon"]), stations["lat"] - float(place["lat"]))
    return rows[rows["station"].isin(stations["station"][apart < _SAME_PLACE_DEGREES])]


def _draw_maxima(
    ax: Axes, rows: pd.DataFrame, intensity: bool, partial_duration: bool, colours: ScalarMappable
) -> None:
    records = rows.groupby(["station", SECONDS])["value"]
    tail = ((records.rank(ascending=False) - 0.44) / (records.transform("size") + 0.12)).to_numpy()
    years = -1 / np.log1p(-tail) if partial_duration else 1 / tail
    values = rows["value"] * (HOUR / rows[SECONDS] if intensity else 1)
    ax.scatter(rows[SECONDS], values, 12, colours.to_rgba(years), edgecolors="0.3", linewidths=0.3)


def _layout(count: int) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    size = max(4.6 * columns, 7), max(3.8 * rows, 5)
    figure, grid = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def _dress(ax: Axes, levels: xr.DataArray, fitted: Floats, intensity: bool) -> None:
    name = levels["point" if "point" in levels.coords else "catchment"].item()
    unit = levels.attrs.get("units")
    ax.set(xscale="log", yscale="log", xlabel="duration")
    ax.set_ylabel(("intensity" if intensity else "depth") + (f" ({unit})" if unit else ""))
    ax.set_title(str(name), fontsize=11, parse_math=False)
    ticks = fitted[:: math.ceil(len(fitted) / _MOST_TICKS)]
    ax.set_xticks(ticks, spell(ticks), fontsize=8, rotation=45)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_minor_locator(NullLocator())
    ax.grid(color="0.9")
    ax.set_axisbelow(True)
