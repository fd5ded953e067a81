"""A model says when an answer is impossible, or is not founded on its data."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from fitting_cases import simulated

import geoextremes as gx

PLACES = pd.DataFrame({"station": list("abc"), "lon": [9.0, 9.2, 9.4], "lat": 46.5})


@pytest.fixture(scope="module")
def warming():
    table = simulated(stations=5, years=40)
    index = (table.year - table.year.min()) / 40
    table = table.assign(index=index, value=table.value + 20 * index)
    return table, gx.fit(table, loc="index", margins="two-step")


def test_extrapolation_in_time_is_named_after_saving(warming, tmp_path):
    table, fit = warming
    fit.model.save(tmp_path / "model.json")
    with pytest.warns(gx.GeoExtremesWarning, match="index is extrapolated to 12; the fit saw 0 to"):
        gx.load(tmp_path / "model.json").return_level(table[:1], 100, covariates={"index": 12})


def test_a_gauge_moves_with_any_covariate_in_time(warming):
    table, fit = warming
    event = table[table.year == table.year.min()]
    later = fit.model.quantile(event[:1].assign(index=1.0), 0.5, event, seed=1).item()
    assert later == pytest.approx(event.value.iloc[0] + fit.params["loc_index"], rel=1e-6)


def test_the_saved_model_of_a_failed_fit_warns(warming, tmp_path):
    table, fit = warming
    path = tmp_path / "model.json"
    fit.model.save(path)
    content = json.loads(path.read_text())
    assert content["fit"]["converged"] is True
    content["fit"]["converged"] = False
    path.write_text(json.dumps(content))
    with pytest.warns(gx.ConvergenceWarning, match="did not converge"):
        assert "converge" in gx.load(path).return_level(table[:1], 10).attrs["warning"]


def test_an_interval_from_few_draws_warns(warming):
    table, fit = warming
    with pytest.warns(gx.GeoExtremesWarning, match="Raise uncertainty to 80"):
        fit.model.return_level(table[:1], 100, confidence=0.95, uncertainty=5, seed=1)


@pytest.mark.parametrize(("units", "expected"), [("m3/s", 0), ("degC", 2 - 4.600149)])
def test_flows_stop_at_zero_and_temperatures_do_not(units, expected, recwarn):
    model = gx.Model(None, 2, 1, 0, crs=32632, units=units, minima=True)
    np.testing.assert_allclose(model.return_level(PLACES, 100), expected, atol=1e-6)
    assert len(recwarn) == (expected == 0)
    np.testing.assert_allclose(model.return_level(PLACES, 100, chunks=2), expected, atol=1e-6)


def test_levels_meet_points_by_label():
    model = gx.Model(None, {"1": -400, "lon": 50}, 10, 0.1, crs=32632)
    levels = model.return_level(PLACES, 100)
    np.testing.assert_allclose(model.exceedance(PLACES, levels[::-1]), 0.01)
    np.testing.assert_allclose(model.exceedance(PLACES[1:], levels), 0.01)
    with pytest.raises(gx.InputError, match=r"no single.*x, y, z"):
        model.exceedance(PLACES.assign(station=list("xyz"), lat=47.0), levels)


def test_a_map_of_levels_is_converted_to_the_models_unit():
    model = gx.Model(None, 40, 10, 0.1, crs=32632, units="mm")
    inches = (model.return_level(PLACES, 100) / 25.4).assign_attrs(units="in")
    np.testing.assert_allclose(model.exceedance(PLACES, inches), 0.01)


def test_an_event_keeps_its_unit_through_a_merge():
    model = gx.Model(gx.BrownResnick(30, 1), 40, 10, 0.1, crs=32632, units="mm")
    event = gx.read_stations(PLACES.assign(year=2000, value=[5.0, 6.0, 7.0]), units="cm")
    merged = event.merge(pd.DataFrame({"station": list("abc"), "owner": "x"}))
    with pytest.warns(gx.GeoExtremesWarning, match="to mm from cm"):
        np.testing.assert_allclose(model.quantile(PLACES, 0.5, merged, seed=1), [50, 60, 70])


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_fork_after_threads_gives_the_same_fields():
    program = """
import multiprocessing, numpy as np, geoextremes as gx
def work():
    given = np.arange(6.0), np.linspace(1, 3, 6)
    return gx.BrownResnick(3, 1).simulate([0.5], 2, given, 1, threads=2)
expected = work()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert np.array_equal(pool.apply_async(work).get(60), expected)
"""
    assert subprocess.run([sys.executable, "-c", program], timeout=120).returncode == 0
