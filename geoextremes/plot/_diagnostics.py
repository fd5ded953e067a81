"""Pictures of the tables in `geoextremes.diagnostics`."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.cluster import hierarchy

from geoextremes._errors import InputError, listing
from geoextremes.diagnostics import Storms, Validation, binned

DATA, MODEL, FAINT = "#1f5fa8", "#d1495b", "#b8c2cc"
_MOST_DOTS, _MOST_STEPS, _MOST_LABELS = 20_000, 1000, 60


def extremal_coefficients(pairs: pd.DataFrame, *, bins: int = 15) -> Figure:
    """The F-madogram and θ against distance: each pair, binned means, and the model.

    Parameters
    ----------
    pairs : DataFrame
        From `diagnostics.extremal_coefficients`.
    bins : int

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_table(pairs, "extremal_coefficients", "madogram")
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    as_madogram = pairs.assign(fitted=(pairs["fitted"] - 1) / (2 * pairs["fitted"] + 2))
    _against_distance(left, as_madogram, "madogram", bins, "F-madogram", 1 / 6)
    _against_distance(right, pairs, "theta", bins, "extremal coefficient θ", 2)
    right.set_ylim(1, min(right.get_ylim()[1], 2.6))
    right.legend(loc="lower right")
    return figure


def concurrence(pairs: pd.DataFrame, *, bins: int = 15) -> Figure:
    """The chance of sharing a storm against distance: each pair, binned means, and the model.

    Parameters
    ----------
    pairs : DataFrame
        From `diagnostics.concurrence`.
    bins : int

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_table(pairs, "concurrence", "concurrence")
    figure, axes = plt.subplots(figsize=(6.5, 4), layout="constrained")
    _against_distance(axes, pairs, "concurrence", bins, "concurrence probability", 0)
    axes.legend(loc="upper right")
    return figure


def gev_qq(table: pd.DataFrame, stations: int | Sequence[str] = 12) -> Figure:
    """One QQ plot a station: those named, or this many with the largest share outside the band.

    Parameters
    ----------
    table : DataFrame
        From `diagnostics.gev_qq`.
    stations : int or list of str

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_table(table, "gev_qq", "station", "expected")
    outside = ~table["value"].between(table["lower"], table["upper"])
    shares = outside.groupby(table["station"]).mean().sort_values(ascending=False, kind="stable")
    if isinstance(stations, int):
        names = list(shares.index[: max(stations, 0)])
    else:
        names = [str(name) for name in np.atleast_1d(stations)]
    if (absent := [name for name in names if name not in shares]) or not names:
        raise InputError(f"stations must be among those fitted; got {listing(absent) or 'none'}.")
    unit = f" ({table.attrs['units']})" if table.attrs.get("units") else ""
    panels = {name: table[table["station"] == name] for name in names}
    return _qq(panels, "value", unit, columns=6 if len(names) > 12 else 4)


def group_maxima(table: pd.DataFrame) -> Figure:
    """One QQ plot a group of stations.

    Parameters
    ----------
    table : DataFrame
        From `diagnostics.group_maxima`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    check_table(table, "group_maxima", "group", "observed")
    return _qq(dict(list(table.groupby("group", sort=False))), "observed", " (Gumbel scale)", 4)


def storms(result: Storms) -> Figure:
    """The chains, the law of the number of storms, and which stations shared one.

    Parameters
    ----------
    result : Storms

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(result, Storms):
        raise InputError("Give the result of diagnostics.storms.")
    layout: Any = [["trace", "shared"], ["counts", "shared"]]
    figure, axes = plt.subplot_mosaic(
        layout, figsize=(11, 5.8), layout="constrained", width_ratios=(2, 3)
    )
    trace = result.trace.iloc[:: math.ceil(len(result.trace) / _MOST_STEPS)]
    axes["trace"].plot(trace.index, trace.to_numpy(), linewidth=0.6, alpha=0.7)
    title = f"{trace.shape[1]} chains" if trace.shape[1] > 1 else "draws"
    axes["trace"].set(xlabel="step", ylabel="storms", title=title)
    axes["counts"].bar(result.counts.index, result.counts.to_numpy(), color=DATA)
    axes["counts"].set(xlabel="number of storms", ylabel="probability")
    for axis in (axes["trace"].yaxis, axes["counts"].xaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _shared(axes["shared"], result.shared)
    return figure


def cross_validate(result: Validation) -> Figure:
    """For each method, predictions against the hidden values, and the histogram of the PIT.

    Parameters
    ----------
    result : Validation

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(result, Validation):
        raise InputError("Give the result of diagnostics.cross_validate.")
    figure, axes = plt.subplots(2, 3, figsize=(10, 6), layout="constrained", sharey="row")
    for (method, cases), top, bottom in zip(
        result.cases.groupby("method", sort=False), *axes, strict=True
    ):
        top.vlines(cases["value"], cases["lower"], cases["upper"], color=FAINT, linewidth=0.6)
        top.plot(cases["value"], cases["median"], ".", color=DATA, markersize=4)
        _diagonal(top, cases["value"])
        top.set(title=method, xlabel="hidden value")
        bottom.hist(cases["pit"], bins=10, range=(0, 1), density=True, color=DATA, rwidth=0.92)
        bottom.axhline(1, color=MODEL)
        bottom.set_xlabel("PIT")
    _frame(axes[0, 0], result.cases[["value", "median"]])
    axes[0, 0].set_ylabel("median and 95% interval")
    axes[1, 0].set_ylabel("density")
    return figure


def check_table(table: Any, maker: str, *columns: str) -> None:
    if not (isinstance(table, pd.DataFrame) and set(columns) <= set(table) and len(table)):
        raise InputError(f"Give rows of the table that diagnostics.{maker} returns.")


def _against_distance(
    axes: Axes, pairs: pd.DataFrame, column: str, bins: int, label: str, independence: float
) -> None:
    means = binned(pairs, bins)
    shown = pairs.sort_values("distance").iloc[:: math.ceil(len(pairs) / _MOST_DOTS)]
    size = 2 if len(shown) > 300 else 6
    axes.plot(shown["distance"], shown[column], ".", color=FAINT, markersize=size, label="pairs")
    axes.axhline(independence, color="black", linestyle=":", linewidth=1, label="independence")
    if shown["fitted"].notna().any():
        # With anisotropy the model is a cloud against distance, not a curve.
        curve = np.abs(np.diff(shown["fitted"])).sum() <= 3 * np.ptp(shown["fitted"].to_numpy())
        style = "-" if curve and len(shown) > 1 else "."
        axes.plot(
            *shown[["distance", "fitted"]].T.values, style, color=MODEL, ms=size, label="model"
        )
    axes.plot(means["distance"], means[column], "o", color=DATA, markersize=5, label="binned")
    axes.set(xlabel="distance (km)", ylabel=label, xlim=(0, None))


def _qq(panels: dict[Any, pd.DataFrame], column: str, unit: str, columns: int) -> Figure:
    columns = min(columns, len(panels))
    rows, side = math.ceil(len(panels) / columns), min(11 / columns, 2.8)
    width, height = side * columns + 0.8, side * rows + 0.6
    # Fixed margins: a layout engine takes seconds over a hundred panels.
    margins = {"left": 0.8 / width, "right": 1 - 0.1 / width, "wspace": 0.25, "hspace": 0.35}
    margins |= {"bottom": 0.6 / height, "top": 1 - 0.3 / height}
    figure = plt.figure(figsize=(width, height))
    cells: Any = figure.add_gridspec(rows, columns, **margins)
    for cell, (name, table) in zip(cells, panels.items(), strict=False):
        axes = figure.add_subplot(cell)
        axes.fill_between(table["expected"], table["lower"], table["upper"], color="#dfe5ea")
        _diagonal(axes, table["expected"])
        axes.plot(table["expected"], table[column], ".", color=DATA, markersize=4)
        axes.set_title(short(name, round(12 * side)), fontsize=9, parse_math=False, y=1)
        _frame(axes, table[[column, "expected"]])
        axes.locator_params(nbins=4)
        axes.tick_params(labelsize=8)
    figure.supxlabel(f"model{unit}", y=0.08 / height, fontsize=10, parse_math=False)
    figure.supylabel(f"observed{unit}", x=0.08 / width, fontsize=10, parse_math=False)
    return figure


def _frame(axes: Axes, values: pd.DataFrame) -> None:
    """Fit the y axis to these values, which wide intervals would squeeze."""
    low, high = np.quantile(values, [0, 1])
    if high > low:
        axes.set_ylim(low - (high - low) / 10, high + (high - low) / 10)


def _diagonal(axes: Axes, values: pd.Series) -> None:
    ends = [values.min(), values.max()]
    axes.plot(ends, ends, color=MODEL, linewidth=1)


def _shared(axes: Axes, shared: pd.DataFrame) -> None:
    if len(shared) > 2:
        apart = 1 - shared.to_numpy()[np.triu_indices(len(shared), 1)]
        order = hierarchy.leaves_list(hierarchy.linkage(apart, "average"))
        shared = shared.iloc[order, order]
    image = axes.imshow(shared, vmin=0, vmax=1, cmap="Blues", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, shrink=0.7, label="probability of one storm")
    ticks = range(0, len(shared), math.ceil(len(shared) / _MOST_LABELS))
    labels = [short(shared.index[tick], 14) for tick in ticks]
    style: dict[str, Any] = {"fontsize": 6 if len(ticks) > 25 else 8, "parse_math": False}
    axes.set_xticks(ticks, labels, rotation=90, **style)
    axes.set_yticks(ticks, labels, **style)


def short(name: Any, most: int) -> str:
    text = " ".join(str(name).split())
    return text if len(text) <= most else f"{text[: most - 1]}…"
