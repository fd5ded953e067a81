"""Dependence fitted to a series' most extreme days."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import geoextremes as gx

PROCESS = gx.BrownResnick(25, 1)


@cache
def network(seed=0, years=15):
    """Days by stations with gaps, and their maxima."""
    rng = np.random.default_rng(seed)
    km, days = rng.uniform(0, 60, (8, 2)), pd.date_range("1990-01-01", periods=365 * years)
    rain = np.maximum(100 * (PROCESS.simulate(km, len(days), seed=seed) / 365) ** 0.1 - 60, 0)
    rain[rng.random(rain.shape) < 0.03] = np.nan
    daily = pd.DataFrame(rain, days, list("abcdefgh"))
    maxima = daily.groupby(days.year.rename("year")).max().reset_index()
    places = {"station": daily.columns, "x": 4e5 + 1e3 * km[:, 0], "y": 5.1e6 + 1e3 * km[:, 1]}
    return daily, maxima.melt("year", var_name="station").merge(pd.DataFrame(places))


def test_the_process_is_recovered_within_its_stated_errors():
    fits = [
        gx.fit(own[1], series=own[0], crs=32632, margins="ranks") for own in map(network, range(8))
    ]
    names = ["range", "smooth"]
    scores = np.array([(fit.params[names] - [25, 1]) / fit.stderr[names] for fit in fits])
    assert np.abs(scores.mean(axis=0)).max() < 1
    assert np.sqrt(np.square(scores).mean()) == pytest.approx(1, abs=0.45)
    assert "most extreme days" in fits[0].summary()


@pytest.mark.parametrize("margins", ["spatial", "two-step", "ranks"])
def test_the_process_depends_on_neither_margins_nor_layout_nor_sign(margins):
    daily, maxima = network()
    expected = gx.fit(maxima, series=daily, crs=32632).params[["range", "smooth"]]
    long = (-daily).rename_axis("time").reset_index().melt("time", var_name="station")
    minima = maxima.assign(value=-maxima.value)
    fit = gx.fit(minima, series=long[::-1], crs=32632, margins=margins, minima=True)
    assert fit.params[expected.index].values == pytest.approx(expected.values, rel=1e-4)
    basin = gx.Catchments(maxima.drop_duplicates("station").assign(catchment="all"))
    low, high = fit.model.return_level(basin, 10, confidence=0.6, uncertainty=10, seed=1).values
    assert low < fit.model.return_level(basin, 10).item() < high


def test_the_bootstrap_agrees_with_the_sandwich():
    daily, maxima = network()
    fit = gx.fit(maxima, series=daily, crs=32632, margins="ranks")
    assert fit.bootstrap(60, seed=1).std().values == pytest.approx(fit.stderr.values, rel=0.35)


def test_a_series_that_does_not_belong_is_refused():
    daily, maxima = network()
    cases = {
        "under the same names": daily.add_prefix("x"),
        "runs from 2090": daily.shift(100 * 365 + 30, "D"),
        "about 12 values a year": daily.resample("MS").sum(),
        "several values": pd.concat([daily, daily]),
        "columns station, time and value": maxima,
    }
    for message, series in cases.items():
        with pytest.raises(gx.InputError, match=message):
            gx.fit(maxima, series=series, crs=32632)
    with pytest.warns(gx.GeoExtremesWarning, match="lacks these stations.*: h"):
        gx.fit(maxima, series=daily.drop(columns="h"), crs=32632)


@pytest.mark.filterwarnings("ignore::geoextremes.GeoExtremesWarning")
@pytest.mark.parametrize(("name", "days"), [("trentino", 330), ("colorado", 190)])
def test_thirty_real_gauges_give_the_reduction_of_all(real_data, name, days):
    daily = pd.read_csv(real_data / f"networks/{name}_daily.csv", index_col=0, parse_dates=True)
    places = pd.read_csv(real_data / f"networks/{name}_stations.csv")
    year = daily.index.year.rename("year")
    daily = daily.where(daily.groupby(year).transform("count") >= days)
    yearly = daily.groupby(year).max()
    seen = yearly.loc[:, yearly.count() >= 10].sample(30, axis=1, random_state=0)
    maxima = seen.reset_index().melt("year", var_name="station").dropna().merge(places)
    model = gx.fit(maxima, margins="spatial", nugget=True, series=daily).model
    east = places.lon > places.lon.median()
    for part in (places, places[east], places[~east]):
        peaks = daily[part.station].mean(axis=1).groupby(year).max()
        truth = peaks.mean() / yearly[part.station].mean(axis=1).mean()
        periods = 100 / (np.arange(100) + 0.5)
        peak = model.return_level(gx.Catchments(part.assign(catchment="a")), periods).mean()
        point = model.return_level(part, periods).mean()
        assert float(peak / point) == pytest.approx(truth, rel=0.1)


@pytest.mark.filterwarnings("error::geoextremes.GeoExtremesWarning")
def test_only_a_fit_to_maxima_alone_warns_of_its_peaks(tmp_path):
    daily, maxima = network()
    basin = gx.Catchments(maxima.drop_duplicates("station").assign(catchment="all"))
    gx.fit(maxima, series=daily, crs=32632).model.return_level(basin, 10)
    gx.fit(maxima, crs=32632).model.save(tmp_path / "model.json")
    with pytest.warns(gx.GeoExtremesWarning, match="series="):
        gx.load(tmp_path / "model.json").return_level(basin, 10)
