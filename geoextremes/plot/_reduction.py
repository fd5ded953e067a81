"""Pictures of results for catchments."""

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from geoextremes._errors import InputError

_MOST_NAMED, _MOST_SERIES = 40, 12


def reduction(factors: xr.DataArray) -> Figure:
    """Areal reduction factors against area, and against return period.

    Parameters
    ----------
    factors : DataArray
        From `Model.reduction_factor`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if getattr(factors, "name", None) != "reduction_factor" or "period" not in factors.coords:
        raise InputError("This draws the result of Model.reduction_factor. Give that.")
    missing = [name for name in ("period", "catchment") if name not in factors.dims]
    factors = factors.expand_dims(missing).transpose("period", "catchment").sortby("period")
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    names = list(map(_plain, factors["catchment"].values))
    areas = np.ravel(factors["area"]) if "area" in factors.coords else names
    colours = plt.get_cmap("viridis")(np.linspace(0, 0.85, factors.sizes["period"]))
    for own, colour in zip(factors, colours, strict=True):
        left.plot(areas, own, "o", ms=4, color=colour, label=f"{float(own['period']):g} years")
    for name, own in zip(names, factors.T, strict=True):
        style = {"label": name} if len(names) <= _MOST_SERIES else {"color": "0.6", "lw": 0.5}
        right.plot(factors["period"], own, "o-", ms=3, **style)
    left.set(xlabel="catchment", ylabel="reduction factor")
    right.set(xlabel="return period (years)")
    if "area" in factors.coords:
        left.set(xlabel="area (km²)")
    for axes in (left, right) if "area" in factors.coords else (right,):
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    for axes, count in ((left, len(factors)), (right, len(names))):
        if count <= _MOST_SERIES:
            axes.legend()
    return figure


def catchments(result: xr.DataArray) -> Figure:
    """Each catchment's return levels, quantiles or probabilities, side by side.

    Parameters
    ----------
    result : DataArray
        From a Model, for Catchments.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if "catchment" not in getattr(result, "dims", ()):
        raise InputError("This draws a result for Catchments. For a grid use plot.maps.")
    result = result.transpose(..., "catchment")
    values = result.values.reshape(-1, result.shape[-1])
    order = np.argsort(values.mean(axis=0))
    rows = np.arange(len(order))
    height = 2 + 0.22 * min(len(order), _MOST_NAMED)
    figure, axes = plt.subplots(figsize=(7, height), layout="constrained")
    axes.hlines(rows, values.min(axis=0)[order], values.max(axis=0)[order], "0.8", lw=1)
    for index, own in list(zip(np.ndindex(result.shape[:-1]), values, strict=True))[:_MOST_SERIES]:
        labels = (f"{dim} {float(result[index][dim]):g}" for dim in result.dims[:-1])
        axes.plot(own[order], rows, "o", ms=4, label=", ".join(labels))
    if len(order) <= _MOST_NAMED:
        axes.set_yticks(rows, map(_plain, result["catchment"].values[order]))
    else:
        axes.set_ylabel("catchments, in rising order")
    unit = result.attrs.get("units", "1")
    axes.set_xlabel(_plain(result.attrs.get("long_name", "") + f" ({unit})" * (unit != "1")))
    if result.ndim > 1:
        figure.legend(loc="outside right upper")
    return figure


def _plain(text: object) -> str:
    """Matplotlib reads text between dollar signs as a formula."""
    return str(text).replace("$", r"\$")
