"""Levels, design storms and files of a model of all durations."""

import json
from datetime import timedelta
from pathlib import Path

import duration_cases as cases
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import geoextremes as gx

pytestmark = pytest.mark.filterwarnings("ignore:A longer duration")
STORED = Path(__file__).with_name("durations_version_2.json")
PLACES = cases.scattered(12)
GRID = gx.Grid.from_bounds((8.0, 47.0, 9.0, 47.6), 0.1)
BASIN = gx.Catchments({"upper reach": shapely.box(8.2, 47.1, 8.6, 47.4)})


@pytest.fixture(scope="module")
def table():
    sites = PLACES[["lon", "lat"]].to_numpy() * [75.5, 111.2]
    processes = [gx.BrownResnick(2 * length**0.5, 1) for length in cases.MINUTES]
    frechet = np.stack([own.simulate(sites, 40, seed=1) for own in processes], axis=1)
    return cases.from_frechet(PLACES, frechet)


@pytest.fixture(scope="module")
def model(table):
    return gx.fit_durations(table, "brown-resnick")


@pytest.mark.parametrize("confidence", [None, 0.9])
def test_levels_and_their_bounds_are_in_order(model, confidence):
    durations = pd.to_timedelta(np.geomspace(10, 1440, 15).round(), "min")
    asked = (GRID, [1.02, 2, 100, 10_000], durations)
    depths = model.return_level(*asked, confidence=confidence)
    assert (depths.diff("duration") > 0).all()
    assert (depths.diff("period") > 0).all()
    intensities = model.return_level(*asked, intensity=True, confidence=confidence)
    assert (intensities.diff("duration") < 0).all()
    assert intensities.sel(duration="24h").values == pytest.approx(depths[-1].values / 24)
    assert (depths.attrs["units"], intensities.attrs["units"]) == ("mm", "mm/h")


def test_one_duration_is_an_ordinary_model(model, table):
    levels = model.return_level(PLACES, [2, 100], "2h")
    assert levels.dims == ("period", "point")
    assert model.at("2h").return_level(PLACES, [2, 100]).values == pytest.approx(levels.values)
    ends = model.return_level(GRID, 100, "2h", confidence=0.9).values
    assert model.at("2h").return_level(GRID, 100, confidence=0.9).values == pytest.approx(
        ends, 0.08
    )
    event = table[(table["year"] == 1990) & (table["duration"] == "3h")]
    fields = model.at("3h").simulate(PLACES, 2, given=event[:6], seed=1)
    assert fields[0, :6].values == pytest.approx(event["value"][:6])
    assert np.isfinite(model.at("3h").simulate(GRID, 4, seed=1, uncertainty=2)).all()


def test_an_event_must_suit_the_duration(model, table):
    event, daily = table[table["year"] == 1990], model.at("24h")
    median = daily.quantile(PLACES[:1], 0.5, event[event["station"] < "g03"], seed=1)
    assert median.item() == pytest.approx(event["value"].iloc[-len(PLACES)])
    with pytest.raises(gx.InputError, match="no values of that duration"):
        daily.quantile(PLACES, 0.5, event[event["duration"] == "1h"])
    with pytest.warns(gx.GeoExtremesWarning, match="fixed or coarse windows of 24h.* 1.13 times"):
        daily.quantile(PLACES[:1], 0.5, event[-2:].assign(window="fixed"))


def test_intervals_widen_away_from_gauges(model):
    places = pd.concat([PLACES[:1], PLACES[:1].assign(station="far", lat=48.5)])
    low, high = model.return_level(places, 10, "1h", confidence=0.9).values
    assert np.log(high / low)[1] > 1.3 * np.log(high / low)[0]


def test_chunks_do_not_change_a_map(model):
    pytest.importorskip("dask")
    asked = (GRID, [10, 100], ["1h", "6h"])
    for confidence in (None, 0.9):
        lazy = model.return_level(*asked, confidence=confidence, chunks=4)
        xr.testing.assert_equal(lazy.compute(), model.return_level(*asked, confidence=confidence))


def test_the_one_year_level_is_passed_once_a_year(model):
    level = model.return_level(PLACES[:1], 1, "1h", partial_duration=True).item()
    period = 1 / (1 - np.exp(-1))
    assert level == pytest.approx(model.return_level(PLACES[:1], period, "1h").item())
    with pytest.raises(gx.InputError, match="period"):
        model.return_level(PLACES, 1, "1h")


def test_durations_may_be_written_in_several_ways(model):
    forms = ["90min", "1.5 h", timedelta(minutes=90), np.timedelta64(90, "m")]
    assert len({model.return_level(PLACES[:1], 10, form).item() for form in forms}) == 1
    for bad in (60, "60", "soon", "0h", [], timedelta(0), np.timedelta64("NaT")):
        with pytest.raises(gx.InputError, match="duration must be"):
            model.return_level(PLACES, 10, bad)


def test_extrapolation_warns(model):
    with pytest.warns(gx.GeoExtremesWarning, match="extrapolated to 5min, 48h.* 10min to 24h"):
        model.return_level(PLACES, 10, ["5min", "1h", "2d"])
    with pytest.warns(gx.GeoExtremesWarning, match="extrapolated to 48h"):
        model.at("2d")
    with pytest.warns(gx.GeoExtremesWarning, match="periods of 100000 years"):
        model.return_level(PLACES, 1e5, "1h")


@pytest.mark.parametrize("peak", [0, 0.3, 0.5, 1])
def test_a_design_storm_holds_every_shorter_level(model, peak):
    storm = model.hyetograph(PLACES[:1], 50, "6h", "10min", peak=peak)
    levels = model.return_level(PLACES[:1], 50, storm["end"]).values[:, 0]
    wettest = [storm["depth"].rolling(count).sum().max() for count in range(1, 37)]
    assert wettest == pytest.approx(levels, rel=0.005)
    assert storm["cumulative"].iloc[-1] == pytest.approx(levels[-1])
    assert storm["depth"].argmax() == pytest.approx(35 * peak, abs=0.6)
    assert storm["intensity"].values == pytest.approx(6 * storm["depth"])


def test_a_catchment_has_lower_levels_and_a_flatter_storm(model):
    levels = model.return_level(BASIN, 10, ["10min", "6h"])
    assert levels.dims == ("duration", "catchment")
    factors = [model.at(length).reduction_factor(BASIN, 10).item() for length in ("10min", "6h")]
    assert factors[0] < factors[1] < 1
    storm = model.hyetograph(BASIN, 10, "6h")
    assert [storm["depth"].max(), storm["depth"].sum()] == pytest.approx(levels.values[:, 0])
    assert set(storm["catchment"]) == {"upper reach"}


def test_storms_are_written_for_swmm(model, tmp_path):
    storm = model.hyetograph(PLACES[:2].assign(station=["a b", "A;b"]), 10, "90min", "30min")
    gx.write_hyetograph(storm[:3], tmp_path / "one.dat")
    lines = pd.read_csv(tmp_path / "one.dat", sep=" ", comment=";", names=["time", "value"])
    assert list(lines["time"]) == ["0:00", "0:30", "1:00", "1:30"]
    assert lines["value"].values == pytest.approx([*storm["intensity"][:3], 0], rel=1e-5)
    gx.write_hyetograph(storm, tmp_path / "both.inp")
    text = (tmp_path / "both.inp").read_text()
    assert "a_b INTENSITY 0:30 1.0 TIMESERIES a_b\nA_b_ INTENSITY" in text
    with pytest.raises(gx.InputError, match="holds one storm"):
        gx.write_hyetograph(storm, tmp_path / "both.dat")
    with pytest.raises(gx.InputError, match="whole number of steps"):
        model.hyetograph(PLACES, 10, "1h", "25min")


def test_saved_models_answer_alike(model, tmp_path):
    model.save(tmp_path / "all.json")
    again = gx.load(tmp_path / "all.json")
    xr.testing.assert_identical(*(m.return_level(GRID, 10, confidence=0.9) for m in (model, again)))
    model.at("45min").save(tmp_path / "one.json")
    models = gx.load(tmp_path / "one.json"), again.at("45min")
    xr.testing.assert_identical(*(m.simulate(GRID, 2, seed=1, uncertainty=2) for m in models))


def test_a_stored_file_keeps_its_answers():
    model, place = gx.load(STORED), pd.DataFrame({"lon": [8.5], "lat": [47.3], "year": [2010]})
    levels = model.return_level(place, [2, 100], ["20min", "24h"]).values.ravel()
    assert levels == pytest.approx([13.1018, 35.3707, 63.7283, 152.0599], rel=1e-5)
    assert model.at("2h").process.range == pytest.approx(53.1291, rel=1e-5)


@pytest.mark.parametrize(
    "path",
    [
        "durations/range_exponent",
        "margins/fitted_seconds",
        "margins/shared",
        "margins/log_loc/offset",
        "margins/log_loc/in_time",
        "margins/log_loc/field/weights",
        "margins/log_loc/field/readings/owner",
        "margins/log_dispersion/field/spread/own_root",
        "parameter_law",
        "stations",
    ],
)
@pytest.mark.parametrize("damage", [None, [1.0, 0.0], {}])
def test_a_damaged_file_is_refused(path, damage, tmp_path):
    content = part = json.loads(STORED.read_text())
    *parents, last = path.split("/")
    for key in parents:
        part = part[key]
    part[last] = damage
    (tmp_path / "model.json").write_text(json.dumps(content))
    with pytest.raises(gx.InputError, match="damaged"):
        gx.load(tmp_path / "model.json")
