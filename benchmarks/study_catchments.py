"""The reduction of a catchment's mean yearly peak, against what dense daily gauges give.

python benchmarks/study_catchments.py FOLDER reads NAME_daily.csv and NAME_stations.csv there.
Truth is the mean yearly peak of all gauges' daily mean, over their mean yearly maximum. The
models see 30 of the gauges, in several random draws.
"""

import sys
import warnings
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
from scipy import optimize

import geoextremes as gx
from geoextremes.geo.crs import locate, metric_crs
from geoextremes.model.model import components_of, model_from

GAUGES, DRAWS = 30, 5
PROBABILITIES = (np.arange(200) + 0.5) / 200
# A year counts at a gauge with this share of the days, and for an area with this many gauges.
COMPLETE, FEWEST_GAUGES = 0.9, 5


def textbook(area: float) -> float:
    """Leclerc and Schaake's (1972) formula for the curves of the US Weather Bureau, at 24 h."""
    depth = 1.1 * 24**0.25
    return 1 - np.exp(-depth) + np.exp(-depth - 0.01 * area / 2.59)


def complete_years(daily: pd.DataFrame) -> pd.DataFrame:
    counts = daily.groupby(daily.index.year).transform("count")
    return daily.where(counts >= COMPLETE * counts.max(axis=None))


def true_reduction(daily: pd.DataFrame) -> float:
    maxima = daily.groupby(daily.index.year).max()
    peaks = daily.mean(axis=1).groupby(daily.index.year).max()
    years = maxima.count(axis=1) >= FEWEST_GAUGES
    return peaks[years].mean() / maxima[years].mean(axis=1).mean()


def parts_of(places: pd.DataFrame) -> pd.DataFrame:
    """The whole network and its four halves, as a table of points."""
    east, north = places.lon > places.lon.median(), places.lat > places.lat.median()
    chosen = {"whole": east | ~east, "west": ~east, "east": east, "south": ~north, "north": north}
    return pd.concat(places[rows].assign(catchment=name) for name, rows in chosen.items())


def by_least_squares(fit: gx.Fit, daily: pd.DataFrame, places: pd.DataFrame) -> gx.Model:
    """The same margins, with a process that comes nearest to θ = 2 − χ on the same days."""
    share = 3 / daily.groupby(daily.index.year).size().median()
    extreme, known = (daily >= daily.quantile(1 - share)).to_numpy(float), daily.notna().to_numpy()
    either = extreme.T @ known + known.T @ extreme
    pairs = np.nonzero(np.triu(either, 1))
    theta = 2 - 2 * (extreme.T @ extreme)[pairs] / either[pairs]
    km = locate(places, fit.model.crs).set_index("station").loc[daily.columns, ["x", "y"]].values
    distances = np.linalg.norm(km[pairs[0]] - km[pairs[1]], axis=1)

    def process(values: np.ndarray) -> gx.BrownResnick:
        return gx.BrownResnick(values[0], values[1], nugget=values[2])

    found = optimize.least_squares(
        lambda values: process(values).extremal_coefficient(distances) - theta,
        [30, 1, 0.1],
        bounds=([0.01, 0.05, 0], [1e4, 2, 100]),
    )
    return model_from(replace(components_of(fit.model), process=process(found.x)))


def model_reduction(model: gx.Model, points: pd.DataFrame) -> pd.Series:
    periods = 1 / PROBABILITIES
    peaks = model.return_level(gx.Catchments(points), periods).mean("period")
    maxima = model.return_level(points, periods).mean("period")
    return peaks.to_series() / pd.Series(maxima.values).groupby(points.catchment.values).mean()


def study(folder: Path, name: str) -> pd.DataFrame:
    daily = pd.read_csv(folder / f"{name}_daily.csv", index_col="date", parse_dates=True)
    daily = complete_years(daily).dropna(axis=1, how="all").rename_axis("time")
    places = pd.read_csv(folder / f"{name}_stations.csv").query("station in @daily.columns")
    points = parts_of(places)
    parts = locate(points, metric_crs(places)).groupby("catchment", sort=False)
    table = pd.DataFrame(
        {
            part: {
                "area": shapely.multipoints(own[["x", "y"]]).convex_hull.area,
                "truth": true_reduction(daily[own.station]),
            }
            for part, own in parts
        }
    ).T
    table["textbook"] = textbook(table.area)
    found: dict[str, list[pd.Series]] = defaultdict(list)
    long_enough = daily.columns[daily.groupby(daily.index.year).max().count() >= 10]
    for draw in range(DRAWS):
        own = daily[np.random.default_rng(draw).choice(long_enough, GAUGES, replace=False)]
        maxima = own.groupby(own.index.year.rename("year")).max().reset_index()
        maxima = maxima.melt("year", var_name="station").dropna().merge(places)
        maxima.attrs["units"] = "mm"
        fit = gx.fit(maxima, margins="spatial", nugget=True, series=own)
        models = {
            "series": fit.model,
            "least squares": by_least_squares(fit, own, places),
            "series, defaults": gx.fit(maxima, series=own).model,
            "maxima": gx.fit(maxima, margins="spatial", nugget=True).model,
            "maxima, ranks": gx.fit(maxima, margins="ranks", nugget=True).model,
        }
        for method, model in models.items():
            found[method].append(model_reduction(model, points) / table.truth)
    for method, ratios in found.items():
        table[method] = pd.DataFrame(ratios).apply(lambda own: f"{own.min():.2f}–{own.max():.2f}")
    return table


if __name__ == "__main__":
    warnings.simplefilter("ignore", gx.GeoExtremesWarning)
    folder = Path(sys.argv[1])
    for path in sorted(folder.glob("*_daily.csv")):
        name = path.name.removesuffix("_daily.csv")
        print(name, study(folder, name).round(2).to_string(), sep="\n", flush=True)
