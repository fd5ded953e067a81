"""Dombry, Éyi-Minko and Ribatet (2013), its slides, and Opitz (2013)."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from page import picture, table

import geoextremes as gx
from geoextremes.model.components import Components
from geoextremes.model.event import read_event
from geoextremes.model.model import components_of, model_from

BROWN_RESNICK = [gx.BrownResnick(*pair) for pair in ((69, 1.5), (54, 1.0), (25, 0.5))]
SCHLATHER = [gx.Schlather(*pair) for pair in ((128, 1.5), (144, 1.0), (208, 0.5))]
MODELS = list(zip(BROWN_RESNICK + SCHLATHER, (5, 10, 15) * 2, strict=True))
BAND = [0.025, 0.5, 0.975]


def sections(folder: Path, real_data: Path | None) -> str:
    """Write the pictures into the folder, and return Markdown for a page in its parent."""
    parts = [figure_one(folder), extremal_coefficients(folder)]
    if real_data:
        parts.append(zurich(folder, real_data / "swiss" / "rainfall_maxima.csv"))
    return "\n".join([*parts, temperatures(folder), opitz_limits()])


def label(process: gx.BrownResnick, k: int) -> str:
    return f"{type(process).__name__}({process.range:g}, {process.smooth:g}), k = {k}"


def storm_shares(model: gx.Model, event: pd.DataFrame, n: int) -> np.ndarray:
    given = read_event(event, components_of(model), {})
    labels = model.process.partitions(given.coordinates, given.frechet, n, seed=1)
    return 100 * np.bincount(labels.max(axis=1), minlength=6) / n


def figure_one(folder: Path) -> str:
    line, rng, inside = np.linspace(-100, 100, 401), np.random.default_rng(1), []
    figure = Figure((10, 5.5), layout="constrained")
    for axes, (process, k) in zip(figure.subplots(2, 3, sharex=True).flat, MODELS, strict=True):
        truth = process.simulate(line, 1, seed=rng)[0]
        seen = rng.choice(len(line), k, replace=False)
        band = np.quantile(process.simulate(line, 1000, (line[seen], truth[seen]), rng), BAND, 0)
        inside.append(np.delete((band[0] <= truth) & (truth <= band[2]), seen).mean())
        axes.plot(line, np.log(truth), color="0.6", linewidth=1)
        axes.plot(line, np.log(band.T), color="black", linewidth=0.8)
        axes.hlines(-np.log(-np.log(BAND)), -100, 100, "0.6", "dashed", linewidth=0.8)
        axes.plot(line[seen], np.log(truth[seen]), "s", markersize=4)
        axes.set_title(label(process, k), fontsize=10)
    return f"""## Conditional quantiles (2013, Figure 1)

The 0.025, 0.5 and 0.975 quantiles of 1,000 conditional paths, on the Gumbel scale. The grey path
gave the data, and the dashed lines are the unconditional quantiles. The paper finds that path in
the band "most of the time"; here it is inside at {np.mean(inside):.0%} of the unobserved points.

{picture(figure, folder, "quantiles.png", "Conditional quantiles of six models")}
"""


def extremal_coefficients(folder: Path) -> str:
    line, rng, lags = np.linspace(0, 200, 41), np.random.default_rng(2), np.arange(1, 31)
    figure, gaps = Figure((10, 3.4), layout="constrained"), []
    panels = figure.subplots(1, 2, sharey=True)
    for index, (process, _) in enumerate(MODELS):
        # Five stations take the exact partition sampler, and fifteen the chain.
        k = 15 if process.smooth < 1 else 5
        stations = rng.uniform(0, 200, k)
        events = process.simulate(stations, 1000, seed=rng)
        fields = np.vstack([process.simulate(line, 1, (stations, z), rng, 1) for z in events])
        uniform = np.exp(-1 / fields)
        by_path = np.array([abs(uniform[:, h:] - uniform[:, :-h]).mean(axis=1) / 2 for h in lags])
        madogram = by_path.mean(axis=1)
        errors = 4 / (1 - 2 * madogram) ** 2 * by_path.std(axis=1) / np.sqrt(len(fields))
        theta, truth = (
            (1 + 2 * madogram) / (1 - 2 * madogram),
            process.extremal_coefficient(5 * lags),
        )
        gaps += zip(abs(theta - truth), errors, strict=True)
        axes = panels[index // 3]
        axes.plot(5 * lags, truth, color="0.6")
        axes.plot(5 * lags, theta, "o+x"[index % 3], markersize=4, label=label(process, k))
        axes.set(xlabel="h", ylabel="θ(h)")
        axes.legend(fontsize=9)
    worst, error = max(gaps)
    return f"""## Extremal coefficients (the slides, Figures 5 and 6)

One conditional path for each of 1,000 simulated events is a draw from the process itself, so its
F-madogram (marks) must give θ(h) (lines), as it does in the slides. The largest gap is {worst:.3f},
where the Monte Carlo standard error is {error:.3f}.

{picture(figure, folder, "madogram.png", "Estimated and true extremal coefficients")}
"""


def zurich(folder: Path, path: Path) -> str:
    maxima = gx.read_stations(path, crs="EPSG:21781", units="mm")
    fit = gx.fit(maxima, "brown-resnick", loc="x + y", scale="x + y")
    event = maxima[maxima.year == 2000]
    event = event.iloc[np.argsort(np.hypot(event.x - 683_200, event.y - 248_000))[:24]]
    # The paper's dependence, with the margins fitted here.
    own = fit.model
    model = model_from(
        Components(gx.BrownResnick(38, 0.69), components_of(own).margins, own.crs, "mm")
    )
    shares = storm_shares(model, event, 15_000)
    grid = gx.Grid.from_bounds((653_000, 218_000, 713_000, 278_000), 1200, "EPSG:21781")
    maps = model.quantile(grid, BAND, event, seed=1)
    ratio = own.interval_ratio(grid, event, seed=1)
    storms = table(
        ["Storms, %", *"1234"],
        ["Published", 66.2, 28.0, 4.8, 0.5],
        ["geoextremes", *shares[:4].round(1)],
    )
    fitted = (f"{fit.params[name]:.3g} ({fit.stderr[name]:.2g})" for name in ("range", "smooth"))
    widths = f"median {float(ratio.median()):.2f}, largest {float(ratio.max()):.2f}"
    estimates = table(
        ["", "range, km", "smooth", "Interval width, with over without parameter uncertainty"],
        ["Published, 51 stations", "38 (14)", "0.69 (0.07)", "at most 1.10"],
        ["geoextremes, 79 stations", *fitted, widths],
    )
    return f"""## Rainfall around Zurich in 2000 (2013, Table 3 and Figure 3)

MeteoSwiss summer maxima at the 24 stations nearest to Zurich. The storms and the quantile maps use
the paper's `BrownResnick(38, 0.69)`. Its margins are not published, so these are fitted here.

{storms}

{picture(gx.plot.maps(maps, event), folder, "zurich.png", "Conditional rainfall quantiles")}

{estimates}
"""


def temperatures(folder: Path) -> str:
    heat = gx.read_stations(gx.sample_path("colorado_temperature.csv"))
    fit = gx.fit(heat, "schlather", loc="altitude + lat", shape="altitude")
    model, event = fit.model, heat[heat.year == 1980]
    grid = gx.Grid.from_raster(gx.sample_path("colorado_dem.tif"))
    maps, anomaly = model.quantile(grid, BAND, event, seed=1), model.anomaly(grid, event, seed=1)
    shares = storm_shares(model, event, 10_000)
    fitted = (f"{fit.params[name]:.3g} ({fit.stderr[name]:.2g})" for name in ("range", "smooth"))
    spread = f"{float(anomaly.min()):.1f} to {float(anomaly.max()):.1f}"
    comparison = table(
        ["", "range, km", "smooth", "1, 2, 3, 4, more storms, %", "Anomaly, °C"],
        ["Published, 16 stations", "260 (149)", "0.52 (0.12)", "2, 22, 65, 11, 1", "2.5 to 4.75"],
        [
            f"Colorado, {len(event)} stations",
            *fitted,
            ", ".join(f"{share:.0f}" for share in (*shares[:4], shares[4:].sum())),
            spread,
        ],
    )
    return f"""## A hot summer (2013, Table 4 and Figure 5)

The paper's Swiss temperatures are not public, so its analysis is repeated on the Colorado sample
for 1980: a Schlather process, with location and shape linear in altitude. The location also
follows latitude, as this region is four degrees tall. The data differ, so the figures may too.

{comparison}

{picture(gx.plot.maps(maps, event), folder, "heat.png", "Conditional temperature quantiles")}
{picture(gx.plot.maps(anomaly, event), folder, "anomaly.png", "Temperature anomaly")}
"""


def opitz_limits() -> str:
    dofs, sites = [0.01, 0.1, 1, 10, 100], [0.0, 1e6]
    processes = [gx.ExtremalT(1, 1, dof) for dof in dofs]
    simulated = (1 / (1 / p.simulate(sites, 400_000, seed=1).max(axis=1)).mean() for p in processes)
    comparison = table(
        ["dof", *map(str, dofs)],
        ["Published", "1.5 as dof → 0", "", "", "", "2 as dof → ∞"],
        ["Formula", *(f"{p.extremal_coefficient(1e6):.3f}" for p in processes)],
        ["From `cdf`", *(f"{-np.log(p.cdf(sites, 1)):.3f}" for p in processes)],
        ["From 400,000 draws", *(f"{theta:.3f}" for theta in simulated)],
    )
    return f"""## Extremal-t limits (Opitz 2013, Remark 4.1)

The extremal coefficient of two uncorrelated sites.

{comparison}
"""
