"""How well fit_durations predicts what it has not seen, and whether its intervals hold.

    python benchmarks/study_durations.py [years | gauges | daily | intervals | atlas ...]

All but `intervals` need GEOEXTREMES_TEST_DATA. Scores are ratios of CRPS, so under 1 is better.
"""

import sys
import warnings
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from harness import real_data
from scipy import special, stats
from scipy.spatial.distance import cdist

import geoextremes as gx

LEVELS = (np.arange(50) + 0.5) / 50
FOLDS = 4


def canada() -> pd.DataFrame:
    folder, names = real_data() / "networks", {"station": str}
    table = pd.read_csv(folder / "canada_durations.csv", dtype=names)
    table["duration"] = pd.to_timedelta(table.pop("duration_min"), "min")
    table = table.merge(pd.read_csv(folder / "canada_stations.csv", dtype=names))
    return table.drop(columns="name").assign(units="mm")


def show(name: str, figures: Iterable[float], digits: int = 3) -> None:
    figures = list(figures)
    cells = (f"{figure:.{digits}f}" for figure in [*figures, np.mean(figures)])
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def crps(quantiles: np.ndarray, rows: pd.DataFrame) -> float:
    miss = rows["value"].to_numpy()[:, None] - quantiles
    return 2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean()


def score(model: gx.Model, rows: pd.DataFrame) -> float:
    places = rows.drop_duplicates("station")[["station", "lon", "lat", "altitude"]]
    return crps(model.quantile(places, LEVELS).sel(point=rows["station"].to_numpy()).values.T, rows)


def own_score(known: pd.DataFrame, rows: pd.DataFrame) -> float:
    """That of each gauge's own GEV by L-moments, with the shape of the region."""
    groups = known.groupby("station")["value"]
    moments = groups.apply(lambda values: pd.Series(stats.lmoment(values, [1, 2, 3]))).unstack()
    z = 2 / (3 + np.average(moments[2], weights=groups.size())) - np.log(2) / np.log(3)
    c = 7.859 * z + 2.9554 * z**2
    mean, spread, _ = moments.loc[rows["station"]].to_numpy().T[..., None]
    scale = spread * c / (1 - 2**-c) / special.gamma(1 + c)
    loc = mean - scale * (1 - special.gamma(1 + c)) / c
    return crps(stats.genextreme.ppf(LEVELS, c, loc, scale), rows)


def rejecting(model: gx.Model, rows: pd.DataFrame) -> float:
    """The share of gauges whose record rejects their 10-year level at 5%."""
    levels = model.return_level(rows.drop_duplicates("station"), 10).to_series()
    above = (rows["value"] > rows["station"].map(levels)).groupby(rows["station"])
    counts = zip(above.sum(), above.size(), strict=True)
    return np.mean([stats.binomtest(k, n, 0.1).pvalue < 0.05 for k, n in counts])


def long_enough(table: pd.DataFrame) -> pd.DataFrame:
    return table[table.groupby(["station", "duration"])["value"].transform("size") >= 5]


def years() -> None:
    """At the fitted gauges: odd years from even ones, against each gauge's own GEV."""
    table = canada()
    model = gx.fit_durations(table)
    records = long_enough(table).groupby("duration")
    show("Gauges that reject", (rejecting(model.at(length), rows) for length, rows in records))
    known = long_enough(table[table["year"] % 2 == 0])
    hidden = table[table["year"] % 2 == 1].merge(known[["station", "duration"]].drop_duplicates())
    hidden = dict(list(hidden.groupby("duration")))
    own = {d: own_score(known[known["duration"] == d], rows) for d, rows in hidden.items()}
    model = gx.fit_durations(known)
    show("Left-out years", (score(model.at(d), rows) / own[d] for d, rows in hidden.items()))
    without = ((d, gx.fit_durations(known[known["duration"] != d])) for d in hidden)
    show("And duration", (score(model.at(d), hidden[d]) / own[d] for d, model in without))


def folds(table: pd.DataFrame) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    names = np.random.default_rng(1).permutation(sorted(set(table["station"])))
    for fold in range(FOLDS):
        out = table["station"].isin(names[fold::FOLDS])
        yield table[~out], table[out]


def separate(table: pd.DataFrame, duration: pd.Timedelta) -> gx.Model:
    rows = table[table["duration"] == duration]
    return gx.fit(rows, None, margins="spatial").model


def gauges() -> None:
    """At left-out gauges, against a spatial fit of each duration by itself."""
    totals = 0
    for known, hidden in folds(canada()):
        model = gx.fit_durations(known)
        totals += np.array(
            [
                [len(rows) * score(own, rows) for own in (model.at(d), separate(known, d))]
                for d, rows in hidden.groupby("duration")
            ]
        )
    show("Left-out gauges", totals[:, 0] / totals[:, 1], 4)


def daily() -> None:
    """Three gauges in four keep only their 24 hours: their scores over those without them."""
    totals = 0
    for others, recording in folds(canada()):
        days = others[others["duration"] == "24h"]
        models = gx.fit_durations(pd.concat([recording, days])), gx.fit_durations(recording)
        groups = others.groupby("duration")
        totals += np.array([[score(own.at(d), rows) for own in models] for d, rows in groups])
    show("With daily gauges", totals[:, 0] / totals[:, 1])


MINUTES = np.array([5, 15, 30, 60, 180, 360, 1440])


def simulated(
    rng: np.random.Generator, count: int, field_sd: float, storm_km: float
) -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Maxima at `count` gauges; those and 20 other places; their 10- and 100-year depths.

    The law is that of Koutsoyiannis and others (1998), which is not the fitted form. A year's
    maxima are max-stable along duration, and Gaussian-dependent in space.
    """
    km, hours = rng.uniform(0, 200, (count + 20, 2)), MINUTES / 60
    distances = cdist(km, km)
    level, dispersion, exponent = rng.multivariate_normal(
        np.zeros(len(km)), field_sd**2 * np.exp(-distances / 80), 3
    )[..., None]
    loc = 18 * np.exp(level) * hours * (hours + 0.1) ** -(0.7 + exponent / 5)
    law = stats.genextreme(-0.1, loc, loc * 0.33 * np.exp(dispersion / 2))
    root = np.linalg.cholesky(np.exp(-distances / storm_km))
    # Each kind of storm has its own length, and adds to the durations near that.
    kinds = np.linspace(-5, 5.5, 12)
    shares = special.softmax(-((np.log(hours)[:, None] - kinds) ** 2) / 6, axis=1)
    storms = -1 / special.log_ndtr(root @ rng.standard_normal((40, len(km), len(kinds))))
    depths = law.ppf(np.exp(-1 / (storms[:, :, None] * shares).max(axis=-1)))
    places = pd.DataFrame({"lon": 8 + km[:, 0] / 76, "lat": 46 + km[:, 1] / 111})
    year, station, duration = np.indices(depths.shape).reshape(3, -1)
    table = pd.DataFrame({"year": year, "station": station, "value": depths.ravel()})
    table["duration"] = pd.to_timedelta(MINUTES[duration], "min")
    table = table[(station < count) & (year >= rng.integers(0, 21, len(km))[station])]
    truth = law.ppf(np.array([0.9, 0.99])[:, None, None]).transpose(2, 0, 1)
    return table.join(places, "station"), places, truth


def intervals(repeats: int = 25) -> None:
    """The share of true 10- and 100-year depths inside 90% intervals: at gauges, and between."""
    for count, field_sd, storm_km in (30, 0.2, 40), (30, 0.2, 1), (30, 0, 40), (1, 0, 1):
        inside = []
        for seed in range(repeats * (4 if count == 1 else 1)):
            table, places, truth = simulated(np.random.default_rng(seed), count, field_sd, storm_km)
            ends = gx.fit_durations(table).return_level(places, [10, 100], confidence=0.9).values
            inside.append((ends[:, :, 0] <= truth) & (truth <= ends[:, :, 1]))
        shares = np.mean(inside, axis=(0, 1))
        figures = [*shares[:, :count].mean(axis=1), *shares[:, count:].mean(axis=1)]
        show(f"{count} gauges, field {field_sd}, storms of {storm_km} km", figures)


def atlas() -> None:
    """Depths over those of NOAA Atlas 14, with the 90% interval of that ratio."""
    folder = real_data()
    maxima = gx.read_stations(str(folder / "maxima" / "atlas14*"))
    published = pd.read_csv(folder / "truth" / "atlas14_published_quantiles.csv")
    published = published[published["duration_min"].isin([60, 1440])]
    for window, shape in ("sliding", "duration"), ("fixed", "duration"), ("fixed", "1"):
        model = gx.fit_durations(maxima.assign(window=window), shape=shape)
        for (name, minutes), rows in published.groupby(["nearest_station", "duration_min"]):
            asked = rows[:1], rows["ari_years"], f"{minutes}min"
            levels = model.return_level(*asked, partial_duration=True).values[:, 0]
            ends = model.return_level(*asked, partial_duration=True, confidence=0.9).values[..., 0]
            ratios = np.column_stack([levels, ends]) / (25.4 * rows[["depth_in"]].to_numpy())
            cells = (f"{level:.2f} ({low:.2f}–{high:.2f})" for level, low, high in ratios)
            print(f"| {name}, {minutes} min, {window}, shape {shape} | {' | '.join(cells)} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {study.__name__: study for study in (years, gauges, daily, intervals, atlas)}
    for name in sys.argv[1:] or studies:
        studies[name]()
