"""Wang and Stoev (2011): Figures 2 and 3, and Tables 2 and 3."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from page import picture

import geoextremes as gx

MAR3 = gx.Marma([0.7, 0.5, 0.3])
OBSERVED, AHEAD, SAMPLES, RUNS = 100, 50, 500, 1000
LAGS = np.array([1, 2, 3, 4, 5, 10, 20, 30, 40])
TABLE_2 = [70.6, 50.3, 35.6, 25.3, 17.8, 2.9, 0.1, 0, 0]
COVERAGE = [0.956, 0.952, 0.954, 0.957, 0.966, 0.947, 0.943, 0.951, 0.955]
WIDTHS = [13.06, 26.6, 37.8, 45.6, 51.2, 62.8, 66.0, 66.2, 65.4]
# The laws have atoms, which rounding must not move to the wrong side of a level.
ROUNDING = 1 + 1e-9


def sections(folder: Path) -> str:
    """Write the pictures into the folder, and return Markdown for a page in its parent."""
    return "\n".join([figure_two(folder), tables_two_and_three(), figure_three(folder)])


def figure_two(folder: Path) -> str:
    path = pd.Series(MAR3.simulate(np.arange(OBSERVED + AHEAD), 1, seed=2)[0])
    path.index += 1
    past = path.iloc[:OBSERVED]
    median, upper = MAR3.forecast(past, AHEAD, SAMPLES, seed=1).quantile([0.5, 0.95], axis=1).values
    projection = MAR3.project(past, AHEAD)
    figure = Figure((7, 3), layout="constrained")
    axes = figure.subplots()
    axes.plot(path, color="0.3", linewidth=1, label="process")
    axes.plot(projection.index, upper, label="conditional 95% quantile")
    axes.plot(projection.index, median, label="conditional median")
    axes.plot(projection, linestyle="--", label="projection predictor")
    axes.axvline(OBSERVED + 0.5, color="0.7", linewidth=1)
    axes.set(xlabel="time", ylabel="X")
    figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize="small")
    never_above = int((projection <= median * ROUNDING).sum())
    return f"""## Wang and Stoev, Figure 2: a MAR(3) forecast

`Marma([0.7, 0.5, 0.3])`, observed at {OBSERVED} times, with {SAMPLES} conditional paths.
The path is our own draw.

{picture(figure, folder, "mar3-forecast.png", "A MAR(3) path and its forecasts")}

| | Published | Ours |
|---|---|---|
| Σψ | 3.4 | {MAR3.scale:.4f} |
| Unconditional 95% quantile | 66.29 | {-MAR3.scale / np.log(0.95):.2f} |
| The projection does not pass the median | always | at {never_above} of {AHEAD} times |
"""


def tables_two_and_three() -> str:
    results = []
    for run, path in enumerate(MAR3.simulate(np.arange(OBSERVED + AHEAD), RUNS, seed=RUNS)):
        past = pd.Series(path[:OBSERVED])
        paths = MAR3.forecast(past, AHEAD, SAMPLES, seed=run).to_numpy()[LAGS - 1]
        least = MAR3.project(past, AHEAD).to_numpy()[LAGS - 1]
        upper = np.quantile(paths, 0.95, axis=1)
        below = 100 * (paths <= least[:, None] * ROUNDING).mean(axis=1)
        results.append([below, path[OBSERVED - 1 + LAGS] <= upper * ROUNDING, upper - least])
    means, errors = np.mean(results, axis=0), np.std(results, axis=0) / np.sqrt(RUNS)
    quantities = [
        ("P(X ≤ projection), %", TABLE_2, 1),
        ("Coverage of the 95% bound", COVERAGE, 3),
        ("Width of the interval", WIDTHS, 1),
    ]
    lines = [_line("Steps ahead", LAGS, 0), "|---" * (len(LAGS) + 1) + "|"]
    for (name, published, digits), mean, error in zip(quantities, means, errors, strict=True):
        lines += [
            _line(f"**{name}**: published", published, digits),
            _line("ours", mean, digits),
            _line("our standard error", error, digits),
        ]
    table = "\n".join(lines)
    return f"""## Wang and Stoev, Tables 2 and 3: the projection predictor and coverage

Means over {RUNS:,} such paths. The paper used as many, so its figures have the same standard error.
An interval runs from the least possible value, which is the projection, to the 95% quantile.

{table}
"""


def figure_three(folder: Path) -> str:
    model, axis = gx.DiscreteSmith(1, mesh=0.16), np.linspace(-2, 2, 100)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    stations = np.random.default_rng(3).uniform(-1.7, 1.7, (7, 2))
    values = model.simulate(stations, 1, seed=1)[0]
    # Sites a hair from the stations are computed like any other, not copied from the data.
    sites = np.vstack([stations + 1e-12, grid])
    fields = model.simulate(sites, SAMPLES, (stations, values), seed=2)
    maps = np.quantile(fields[:, 7:], [0.5, 0.95], axis=0).reshape(2, 100, 100)
    figure, norm = Figure((7, 3.2), layout="constrained"), LogNorm(maps.min(), maps.max())
    panels = figure.subplots(1, 2, sharey=True)
    for axes, quantile, title in zip(panels, maps, ("median", "95% quantile"), strict=True):
        image = axes.pcolormesh(axis, axis, quantile, norm=norm, cmap="YlGnBu")
        axes.plot(*stations.T, "x", color="tab:red")
        for station, value in zip(stations, values, strict=True):
            axes.annotate(f"{value:.2f}", station, (5, -3), textcoords="offset points", size=8)
        axes.set(title=f"Conditional {title}", aspect="equal")
    figure.colorbar(image, ax=panels, format=ScalarFormatter())
    miss = np.abs(fields[:, :7] / values - 1).max()
    return f"""## Wang and Stoev, Figure 3: quantile maps of the discrete Smith model

{SAMPLES} conditional fields on a 100×100 grid over [−2, 2]², with Σ the identity. The paper's text
does not list its seven observations, so ours are drawn from the model.

{picture(figure, folder, "discrete-smith-maps.png", "Conditional median and 95% quantile")}

| | Published | Ours |
|---|---|---|
| Mesh | 0.16 (2,500 centres on [−4, 4]²) | {model.mesh:g} (storm radius {model.extent:.1f}) |
| Bound on the error of θ | not stated | {model.error:.2g} |
| Largest relative miss at a station | none: sampling is exact | {miss:.0e} |
"""


def _line(name: str, numbers: np.ndarray | list[float], digits: int) -> str:
    return f"| {name} | " + " | ".join(f"{number:.{digits}f}" for number in numbers) + " |"
