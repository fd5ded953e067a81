"""Pictures of maps and fields."""

import math
import textwrap
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator
from pyproj import CRS

from geoextremes._files import PathLike, replacing
from geoextremes._types import Floats
from geoextremes.geo.crs import (
    WGS84,
    km_per_unit,
    numbers,
    parse_crs,
    plain_table,
    transform,
    unwrapped,
)
from geoextremes.geo.georeference import is_raster, north_up
from geoextremes.io.geotiff import band_names
from geoextremes.series import units

_MOST_PANELS, _MOST_PIXELS_A_SIDE = 6, 1000
_PANEL_INCHES = 4.0


def maps(data: xr.DataArray, stations: pd.DataFrame | None = None, *, cmap: Any = None) -> Figure:
    """Draw the first six maps of a result on one colour scale.

    Parameters
    ----------
    data : DataArray
        Quantiles, probabilities, return levels or fields, on a Grid or at points.
    stations : DataFrame, optional
        Drawn as dots. One event's `value` colours them, where the maps are in the same unit.
    cmap : str or matplotlib Colormap, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    shown, crs, extent = _upright(data)
    panels = shown.values.reshape(-1, *shown.shape[-2:])
    x, y, observed = _station_marks(stations, data, crs, extent)
    style = _style(data, np.r_[panels.ravel(), [] if observed is None else observed], cmap)
    figure, axes = _layout(len(panels), extent, crs)
    size = _mark_size(x, y, extent)
    for ax, panel, name in zip(axes, panels, band_names(shown), strict=True):
        if is_raster(data):
            drawn: Any = ax.imshow(panel, extent=extent, interpolation="nearest", **style)
        else:
            drawn = ax.scatter(shown["lon"], shown["lat"], 50, panel[0], marker="s", **style)
        if observed is None:
            ax.scatter(x, y, size / 2, "black", edgecolors="white", linewidths=0.5)
        else:
            marks = ax.scatter(x, y, size, observed, edgecolors="black", linewidths=0.6, **style)
            marks.set_path_effects([withStroke(linewidth=1.8, foreground="white")])
        _dress(ax, _title(name, data), extent, crs)
    bar = figure.colorbar(drawn, ax=axes, shrink=0.85, pad=0.015, extend=_ends(panels, style))
    unit = str(data.attrs.get("units", ""))
    bar.set_label({"1": str(data.name), "degC": "°C"}.get(unit, unit), parse_math=False)
    figure.suptitle(_heading(data, figure), parse_math=False)
    return figure


def save(figure: Figure, path: PathLike) -> None:
    """Write a figure, and release it."""
    try:
        with replacing(path) as draft:
            figure.savefig(draft, dpi=130, format=Path(path).suffix[1:].lower() or "png")
    finally:
        plt.close(figure)


def preview(data: xr.DataArray) -> xr.DataArray:
    """The part of a raster that is drawn: its first maps, thinned to a screen's resolution."""
    step = math.ceil(max(data.shape[-2:]) / _MOST_PIXELS_A_SIDE)
    return _first_panels(data)[..., ::step, ::step]


def _first_panels(data: xr.DataArray) -> xr.DataArray:
    room, index = _MOST_PANELS, {}
    for axis in data.dims[:-2][::-1]:
        index[axis] = slice(room)
        room = max(1, room // data.sizes[axis])
    return data.isel(index)


def _upright(data: xr.DataArray) -> tuple[xr.DataArray, CRS, tuple[float, float, float, float]]:
    """What is drawn, with two last axes; its CRS; and its west, east, south and north edges."""
    if isinstance(data, xr.DataArray) and "point" in data.dims:
        lon, lat = data["lon"].values, data["lat"].values
        pad = 0.08 * max(np.ptp(lon), np.ptp(lat), 0.1)
        shown = _first_panels(data.expand_dims("row").transpose(..., "row", "point"))
        return shown, WGS84, (lon.min() - pad, lon.max() + pad, lat.min() - pad, lat.max() + pad)
    data, crs, t = north_up(data)
    extent = t.c, t.c + t.a * data.sizes["x"], t.f + t.e * data.sizes["y"], t.f
    return preview(data), crs, extent


def _station_marks(
    stations: pd.DataFrame | None, data: xr.DataArray, crs: CRS, extent: tuple[float, ...]
) -> tuple[Floats, Floats, Floats | None]:
    if stations is None:
        return np.empty(0), np.empty(0), None
    stations = plain_table(stations)
    one_event = "station" not in stations or stations["station"].is_unique
    coloured = one_event and "value" in stations and data.name == "value"
    rows = stations.dropna(subset="value") if coloured else stations
    rows = rows if one_event else rows.drop_duplicates("station")
    if {"lon", "lat"} <= set(rows):
        x, y = transform(numbers(rows, "lon"), numbers(rows, "lat"), WGS84, crs)
    else:
        own = parse_crs(rows.attrs.get("crs", crs))
        x, y = transform(numbers(rows, "x"), numbers(rows, "y"), own, crs)
    if crs.is_geographic:
        x = unwrapped(x, (extent[0] + extent[1]) / 2)
    if not coloured:
        return x, y, None
    source, target = rows.attrs.get("units"), data.attrs.get("units")
    values = numbers(rows, "value")
    return x, y, units.convert(values, source, target) if source and target else values


def _mark_size(x: Floats, y: Floats, extent: tuple[float, ...]) -> float:
    """In square points: the marks cover a sixth of their own part of the panel at most."""
    if len(x) < 2:
        return 26
    share = np.ptp(x) * np.ptp(y) / ((extent[1] - extent[0]) * (extent[3] - extent[2]))
    return float(np.clip(share * (72 * _PANEL_INCHES) ** 2 / (6 * len(x)), 5, 26))


def _style(data: xr.DataArray, values: Floats, cmap: Any) -> dict[str, Any]:
    """The few most extreme pixels of a heavy tail would leave all the others one colour."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.002, 0.99]) if finite.size else (0.0, 1.0)
    if data.name in ("anomaly", "ratio"):
        centre = float(data.name == "ratio")
        norm: Normalize = CenteredNorm(centre, max(high - centre, centre - low) or 1)
        wet = data.name == "anomaly" and _kind(data) in ("amount", "rate")
        return {"norm": norm, "cmap": cmap or ("BrBG" if wet else "RdBu_r")}
    if data.name == "probability":
        return {"norm": Normalize(0, high or 1), "cmap": cmap or "magma_r"}
    usual = "RdYlBu_r" if _kind(data) == "temperature" else "YlGnBu"
    return {"norm": Normalize(low, high), "cmap": cmap or usual}


def _kind(data: xr.DataArray) -> str | None:
    return units.kind(str(data.attrs["units"])) if data.attrs.get("units") else None


def _ends(panels: Floats, style: dict[str, Any]) -> str:
    below, above = (panels < style["norm"].vmin).any(), (panels > style["norm"].vmax).any()
    return ("neither", "min", "max", "both")[int(below) + 2 * int(above)]


def _aspect(extent: tuple[float, ...], crs: CRS) -> float:
    """The length of a unit northwards over that of one eastwards."""
    return 1 / math.cos(math.radians((extent[2] + extent[3]) / 2)) if crs.is_geographic else 1.0


def _layout(count: int, extent: tuple[float, ...], crs: CRS) -> tuple[Figure, list[Axes]]:
    tall = (extent[3] - extent[2]) / (extent[1] - extent[0]) * _aspect(extent, crs)
    tall = float(np.clip(tall, 0.3, 2.5))
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    width = _PANEL_INCHES * (1.3 if count == 1 else 1) / math.sqrt(tall)
    size = max(columns * width + 1.6, 5.5), rows * (width * tall + 0.3) + 0.9
    figure, grid = plt.subplots(
        rows, columns, figsize=size, sharex=True, sharey=True, squeeze=False, layout="compressed"
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return figure, list(grid.flat[:count])


def _dress(ax: Axes, title: str, extent: tuple[float, ...], crs: CRS) -> None:
    ax.set(xlim=extent[:2], ylim=extent[2:], aspect=_aspect(extent, crs), facecolor="0.87")
    ax.set_title(title, fontsize=11, parse_math=False)
    ax.tick_params(labelsize=9)
    for axis, sides in ((ax.xaxis, "EW"), (ax.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda v, _, s=sides: _tick(v, s, crs)))
    if crs.is_projected:
        ax.set(xlabel="x (km)", ylabel="y (km)")
    ax.label_outer()


def _tick(value: float, sides: str, crs: CRS) -> str:
    if crs.is_projected:
        return f"{value * km_per_unit(crs):.7g}"
    degrees = round((value + 180) % 360 - 180, 6)
    return f"{abs(degrees):g}°{sides[int(degrees < 0)]}"


def _title(band: str, data: xr.DataArray) -> str:
    """'quantile=0.025' as '2.5% quantile', and so on."""
    words = []
    for axis, _, value in (part.partition("=") for part in band.split(", ") if "=" in part):
        if axis == "quantile":
            words.append("median" if value == "0.5" else f"{100 * float(value):g}% quantile")
        elif axis == "period":
            words.append(f"{value}-year level")
        else:
            unit = data[axis].attrs.get("units", "") if axis == "level" else ""
            words.append(f"{axis} {value} {unit}".strip())
    return ", ".join(words)


def _heading(data: xr.DataArray, figure: Figure) -> str:
    text = str(data.attrs.get("long_name", data.name or ""))
    if "given" in data.attrs:
        text += f", given {data.attrs['given']}"
    if "covariates" in data.attrs:
        text += f" ({data.attrs['covariates']})"
    return textwrap.fill(text[:1].upper() + text[1:], int(10 * figure.get_figwidth()))
