"""A Model's answers for catchments, its return periods, and its event sets."""

import pickle

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy import stats

import geoextremes as gx

UTM = 32632
GRID = gx.Grid.from_bounds((400e3, 5100e3, 440e3, 5140e3), 8000, UTM)
POLYGONS = {
    "wide": shapely.box(402e3, 5102e3, 438e3, 5138e3),
    "corner": shapely.box(402e3, 5102e3, 420e3, 5120e3),
}
BASINS = gx.Catchments(POLYGONS, GRID)
PROCESS = gx.BrownResnick(15, 1)
RAIN = gx.Model(PROCESS, {"1": -10, "x": 0.1}, 10, 0.1, crs=UTM, units="mm")
COLD = gx.Model(PROCESS, -12, 3, -0.2, crs=UTM, units="degC", minima=True)
EVENT = pd.DataFrame({"station": ["a", "b"], "x": [410e3, 430e3], "y": 5112e3, "value": [70, 30]})
POINTS = EVENT.drop(columns="value")


@pytest.mark.parametrize("model", [RAIN, COLD, gx.Model(gx.Schlather(20, 1), 0, 1, 0, crs=UTM)])
def test_a_catchment_of_one_point_has_its_gev(model):
    alone = gx.Catchments(POINTS.assign(catchment=["a", "b"]))
    periods = [1.01, 2, 100, 1e6]
    expected = model.return_level(POINTS, periods).values
    assert model.return_level(alone, periods).values == pytest.approx(expected, abs=1e-3)
    years = model.simulate(alone, 3000, seed=1)
    probabilities = 1 / model.return_period(POINTS, years.values).values
    assert stats.kstest(probabilities, "uniform").pvalue.min() > 1e-3


def test_a_catchment_at_a_given_station_has_its_value():
    alone = gx.Catchments(POINTS.assign(catchment=["a", "b"]))
    assert (RAIN.simulate(alone, 3, EVENT, seed=1) == [70, 30]).all()
    assert RAIN.exceedance(alone, 30, EVENT).values.tolist() == [1, 0]


@pytest.mark.parametrize("statistic", ["peak", "mean"])
@pytest.mark.parametrize(("model", "given"), [(RAIN, None), (RAIN, EVENT), (COLD, None)])
def test_levels_and_probabilities_are_those_of_simulated_years(model, given, statistic):
    basins = gx.Catchments(POLYGONS, GRID, statistic=statistic)
    years = model.simulate(basins, 3000, given, seed=1)
    levels = model.quantile(basins, [0.2, 0.9], given, seed=2)
    assert levels.dims == ("quantile", "catchment")
    assert abs((years < levels).mean("realization") - levels["quantile"]).max() < 0.04
    beyond = model.exceedance(basins, levels[0, ::-1], given, seed=3)
    assert beyond.values == pytest.approx(0.2 if model is COLD else 0.8, abs=0.04)


def test_the_mean_is_that_of_the_fields_and_the_peak_lies_below_it():
    whole = shapely.box(*GRID.bounds)
    mean = RAIN.simulate(gx.Catchments(whole, GRID, statistic="mean"), 2000, seed=1)
    fields = RAIN.simulate(GRID, 2000, seed=2).mean(["y", "x"])
    assert stats.ks_2samp(mean.values[:, 0], fields).pvalue > 1e-3
    assert RAIN.simulate(gx.Catchments(whole, GRID), 2000, seed=1).mean() < 0.95 * mean.mean()


def test_the_reduction_has_its_closed_form_for_gumbel_margins():
    """The peak is then Gumbel, lower by half the mean semivariogram in scales."""
    model = gx.Model(PROCESS, 30, 2, 0, crs=UTM, units="degC")
    sides = np.random.default_rng(0).uniform(0, 36, (2, 10**6))
    sides = sides - sides[:, ::-1]
    point = 30 - 2 * np.log(-np.log(0.99))
    expected = 1 - 2 * np.hypot(*sides).mean() / 15 / 2 / point
    found = model.reduction_factor(gx.Catchments(POLYGONS["wide"]), 100)
    assert 0 < found.attrs["monte_carlo_error"] < 1e-3
    assert found.item() == pytest.approx(expected, abs=3 * found.attrs["monte_carlo_error"])


def test_its_own_points_give_what_a_far_finer_grid_does():
    model = gx.Model(gx.BrownResnick(5, 0.7, nugget=0.3), 30, 10, 0.1, crs=UTM, units="mm")
    fine = gx.Grid.from_bounds(GRID.bounds, 1000, UTM)
    own, finer = (gx.Catchments(POLYGONS["wide"], grid) for grid in (None, fine))
    assert model.return_level(own, 10).item() == pytest.approx(
        model.return_level(finer, 10).item(), rel=0.01
    )


@pytest.mark.parametrize("given", [None, EVENT])
def test_one_seed_gives_one_result_for_any_threads_and_chunks(given):
    whole = RAIN.simulate(BASINS, 700, given, seed=1, threads=1)
    xr.testing.assert_equal(whole, RAIN.simulate(BASINS, 700, given, seed=1, threads=2))
    sent = pickle.dumps(RAIN.simulate(BASINS, 700, given, seed=1, chunks=300))
    xr.testing.assert_equal(whole, pickle.loads(sent).compute())


def test_a_basins_level_does_not_depend_on_the_others():
    alone = RAIN.return_level(gx.Catchments(POLYGONS["corner"], GRID), 50).item()
    assert RAIN.return_level(BASINS, 50).sel(catchment="corner") == pytest.approx(alone)


def test_uncertainty_widens_levels_as_at_a_point():
    places = pd.DataFrame({"station": list("abcdef"), "x": 4e5 + 7e3 * np.arange(6), "y": 5112e3})
    drawn = RAIN.simulate(places, 25, seed=1).to_dataframe().reset_index()
    maxima = drawn.rename(columns={"realization": "year", "point": "station"})
    model = gx.fit(maxima, fixed={"smooth": 1}, crs=UTM).model
    alone = gx.Catchments(POINTS[:1].assign(catchment="a"))
    for options in ({"uncertainty": 20}, {"uncertainty": 40, "confidence": 0.8}):
        found, expected = (
            model.return_level(where, [10, 100], seed=1, **options) for where in (alone, POINTS[:1])
        )
        assert found.values == pytest.approx(expected.values, rel=2e-3)
    assert model.simulate(BASINS, 9, EVENT, seed=1, uncertainty=3).attrs["parameter_draws"] == 3


def test_a_catchment_meets_the_peak_given_for_its_own_area():
    area = gx.Area(POLYGONS["corner"], 60, statistic="peak", crs=UTM)
    ends = RAIN.quantile(BASINS, [0.1, 0.9], area, seed=1, draws=300).sel(catchment="corner")
    assert ends.values == pytest.approx(60, rel=0.04)


@pytest.mark.parametrize("where", [GRID, POINTS, BASINS])
@pytest.mark.parametrize("model", [RAIN, COLD])
def test_return_period_is_the_inverse_of_return_level(model, where):
    levels = model.return_level(where, [1.5, 10, 1000])
    levels[0] = np.nan
    periods = model.return_period(where, levels)
    assert periods.dims == levels.dims and periods.attrs["units"] == "year"
    assert periods[0].isnull().all()
    assert abs(periods[1:] / periods["period"] - 1).max() < 1e-4


def test_return_period_reads_tables_and_other_units_and_years():
    expected = 1 / stats.genextreme.sf([70, 30], -0.1, [31, 33], 10)
    inches = xr.DataArray([30 / 25.4, 70 / 25.4], {"point": ["b", "a"]}, attrs={"units": "in"})
    for values in ("value", EVENT["value"], EVENT[::-1], inches):
        assert RAIN.return_period(EVENT, values).values == pytest.approx(expected)
    assert np.isinf(COLD.return_period(POINTS, -40)).all()
    trend = gx.Model(PROCESS, {"1": -170, "year": 0.1}, 10, 0.1, crs=UTM)
    later = trend.return_level(GRID, 50, covariates={"year": 2050})
    assert trend.return_period(GRID, later).values == pytest.approx(50)
    with pytest.raises(gx.InputError, match="one for each place"):
        RAIN.return_period(GRID, [1, 2, 3])


@pytest.mark.parametrize("model", [RAIN, COLD])
def test_the_storms_of_a_year_have_a_simulated_field_as_their_maximum(model):
    sign = -1 if model is COLD else 1
    storms = sign * model.storms(GRID, 500, None, seed=1)
    maxima = np.full((500, *GRID.shape), -np.inf)
    np.maximum.at(maxima, storms["year"].values, storms.values)
    fields = sign * model.simulate(GRID, 2000, seed=2).values
    for summary in (np.min, np.mean, np.max, np.std):
        ours, truth = summary(maxima, axis=(1, 2)), summary(fields, axis=(1, 2))
        assert stats.ks_2samp(ours, truth).pvalue > 1e-3


@pytest.mark.parametrize("where", [GRID, BASINS])
def test_an_event_set_holds_the_return_level_and_streams(where, tmp_path):
    storms = RAIN.storms(where, 8000, 20, seed=1)
    above = storms > RAIN.return_level(where, 20)
    assert above.any(storms.dims[1:]).all() and storms.min() >= 0
    rates = (above * storms["frequency"]).sum("storm")
    assert rates.values == pytest.approx(-np.log(0.95), rel=0.18)
    gx.write_netcdf(RAIN.storms(where, 8000, 20, seed=1, chunks=100), tmp_path / "storms.nc")
    written = xr.load_dataset(tmp_path / "storms.nc")
    assert np.array_equal(written["intensity"], storms)
    assert np.array_equal(written["year"], storms["year"])


def test_a_lazy_event_set_joins_its_blocks(monkeypatch):
    monkeypatch.setattr("geoextremes.model.event_set._PROPOSALS_A_BLOCK", 8)
    lazy = pickle.loads(pickle.dumps(RAIN.storms(GRID, 90, seed=1, chunks=4)))
    assert len(lazy.chunks[0]) > 2
    xr.testing.assert_equal(lazy.compute(), RAIN.storms(GRID, 90, seed=1, threads=2))


def test_questions_without_an_answer_are_refused():
    with pytest.raises(gx.InputError, match="Fit a process"):
        gx.Model(None, 30, 10, 0.1, crs=UTM).return_level(BASINS, 10)
    with pytest.raises(gx.InputError, match="Give Catchments"):
        RAIN.reduction_factor(GRID, 10)
    with pytest.raises(gx.InputError, match="grid with that layer"):
        gx.Model(PROCESS, {"altitude": 1}, 10, 0.1, crs=UTM).return_level(BASINS, 10)
    patchy = gx.Model(gx.Schlather(0.1, 1), 30, 2, -0.2, crs=UTM, units="degC")
    with pytest.raises(gx.InputError, match="hardly any storm covers"):
        patchy.return_level(gx.Catchments(POLYGONS["wide"], GRID), 10)
    with pytest.raises(gx.InputError, match="hardly any storm covers"):
        patchy.simulate(BASINS, 1, seed=1)
