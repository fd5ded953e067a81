"""Pictures of how the margins fit and predict the gauges."""

import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from geoextremes.plot._diagnostics import DATA, FAINT, MODEL, check_table, short

_MOST_NAMED = 12
_TICKS = (1.1, 2, 5, 10, 20, 50, 200)


def misfit(gauges: pd.DataFrame) -> Figure:
    """A map of the gauges, coloured by how far their 10-year level is off.

    Parameters
    ----------
    gauges : DataFrame
        From `diagnostics.misfit`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_table(gauges, "misfit", "rejects")
    score = (gauges["passed"] - gauges["expected"]) / np.sqrt(0.9 * gauges["expected"])
    size = np.clip(6000 / len(gauges), 3, 70)
    figure, axes = plt.subplots(figsize=(8, 5.5), layout="compressed")
    edge = {"edgecolors": "#7d8994", "linewidths": 0.5 * (size > 10)}
    dots = axes.scatter(gauges["lon"], gauges["lat"], size, score, cmap="RdBu_r", **edge)
    dots.set_clim(-4, 4)
    label = "years beyond the 10-year level, less expected (standard errors)"
    figure.colorbar(dots, ax=axes, label=label, extend="both")
    rejecting = gauges[gauges["rejects"]].sort_values("p_value")
    ring = {"facecolors": "none", "edgecolors": "black", "linewidths": min(size / 40, 1.2)}
    axes.scatter(rejecting["lon"], rejecting["lat"], 2.5 * size, **ring)
    for name, lon, lat in rejecting[["station", "lon", "lat"]].head(_MOST_NAMED).to_numpy():
        axes.annotate(
            short(name, 14),
            (lon, lat),
            (7, 5),
            textcoords="offset points",
            fontsize=7,
            parse_math=False,
        )
    title = f"{len(rejecting):,} of {len(gauges):,} gauges reject their 10-year level (ringed)"
    axes.set(xlabel="longitude", ylabel="latitude", title=title)
    axes.set_aspect(1 / max(math.cos(math.radians(gauges["lat"].mean())), 0.1), "datalim")
    return figure


def return_curves(curves: pd.DataFrame) -> Figure:
    """Return level against period at some gauges, with its 95% band and the observations.

    Parameters
    ----------
    curves : DataFrame
        From `diagnostics.return_curves`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_table(curves, "return_curves", "level")
    stations = curves.groupby("station", sort=False)
    columns = min(3, len(stations))
    rows = math.ceil(len(stations) / columns)
    figure = plt.figure(figsize=(3.4 * columns + 0.3, 2.7 * rows + 0.3), layout="constrained")
    for k, (name, table) in enumerate(stations, start=1):
        axes = figure.add_subplot(rows, columns, k)
        curve, seen = table.dropna(subset="level"), table.dropna(subset="value")
        axes.fill_between(_gumbel(curve["period"]), curve["lower"], curve["upper"], color="#dfe5ea")
        axes.plot(_gumbel(curve["period"]), curve["level"], color=MODEL)
        axes.plot(_gumbel(seen["period"]), seen["value"], ".", color=DATA)
        axes.set_xticks(_gumbel(np.array(_TICKS)), map(str, _TICKS))
        axes.set_title(f"{short(name, 24)} ({len(seen)} years)", fontsize=10, parse_math=False)
    unit = f" ({curves.attrs['units']})" if curves.attrs.get("units") else ""
    figure.supxlabel("return period (years)", fontsize=10)
    figure.supylabel(f"return level{unit}", fontsize=10, parse_math=False)
    return figure


def leave_out(scores: pd.DataFrame) -> Figure:
    """The model's left-out scores beside kriging's.

    Parameters
    ----------
    scores : DataFrame
        From `diagnostics.leave_out`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_table(scores, "leave_out", "tail")
    titles = {"crps": "CRPS", "tail": "tail score", "coverage": "coverage of the 90% interval"}
    figure, panels = plt.subplots(1, 3, figsize=(10, 3.2), layout="constrained")
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        bars = scores[column].unstack()[["model", "kriging"]]
        bars.plot.bar(ax=axes, color=[DATA, FAINT], rot=0, legend=False, title=title, xlabel="")
    panels[-1].axhline(0.9, color="black", linestyle=":", linewidth=1)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    return figure


def _gumbel(period: pd.Series | np.ndarray) -> np.ndarray:
    return -np.log(-np.log1p(-1 / np.asarray(period)))
