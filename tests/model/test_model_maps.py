import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import geoextremes as gx
from geoextremes.model import maps

UTM = "EPSG:32632"
Q = [0.025, 0.5, 0.975]


def test_unconditional_maps_are_scipys_gev(model, grid):
    law = stats.genextreme(-0.1, 30 + 0.01 * grid.layers["altitude"].astype(float), 8)
    np.testing.assert_allclose(model.quantile(grid, Q), law.ppf(np.reshape(Q, (3, 1, 1))))
    np.testing.assert_allclose(model.return_level(grid, 100), law.isf(0.01))
    np.testing.assert_allclose(model.exceedance(grid, [60, -500]), [law.sf(60), law.sf(-500)])
    np.testing.assert_allclose(
        model.exceedance(grid, model.return_level(grid, 50)), np.where(grid.mask, 0.02, np.nan)
    )


def test_results_are_labelled(model, grid, event):
    fields = model.simulate(grid, 2, event)
    assert fields.dims == ("realization", "y", "x") and fields.attrs["units"] == "mm"
    assert "BrownResnick" in fields.attrs["model"] and fields.attrs["method"]
    assert (fields.notnull() == grid.mask).all()
    xr.testing.assert_identical(model.simulate(grid, 2, event, fields.attrs["seed"]), fields)
    assert model.quantile(grid, 0.5).dims == ("y", "x")
    assert model.exceedance(event, [1, 2]).sel(point="b").dims == ("level",)


@pytest.mark.parametrize("process", [gx.BrownResnick(15, 1), gx.Schlather(15, 1), gx.Smith(90)])
def test_a_target_at_a_station_takes_its_value(process, grid, event):
    model = gx.Model(process, {"1": 30, "altitude": 0.01}, 8, 0.1, crs=UTM)
    assert (model.simulate(grid, 5, event, 1)[:, 4, 5] == 71.3).all()
    assert (model.quantile(grid, Q, event, 1)[:, 4, 5] == 71.3).all()
    assert model.exceedance(grid, [71.2, 71.3], event, 1)[:, 4, 5].values.tolist() == [1, 0]
    fields = model.simulate(event, 5, event, 1)
    in_degrees = pd.DataFrame({"lon": fields.lon, "lat": fields.lat, "altitude": 0})
    assert (fields == event.value.values).all()
    assert (model.simulate(in_degrees, 5, event, 1) == event.value.values).all()


def test_fields_approach_the_data_next_to_a_station(model, event):
    fields = model.simulate(event.assign(x=event.x + 1), 200, event, 1)
    np.testing.assert_allclose(fields.median("realization"), event.value, rtol=0.003)
    assert (fields.std("realization") > 0).all()


def test_conditional_maps_and_fields_follow_the_process_cdf(model, event):
    point = pd.DataFrame({"x": [615_000], "y": [5_188_000], "altitude": [2000]})

    def frechet(values, altitude):
        return -1 / stats.genextreme.logcdf(values, -0.1, 30 + 0.01 * altitude, 8)

    stations = event[["x", "y"]].values / 1000, frechet(event.value, event.altitude)
    levels = model.quantile(point, [0.1, 0.5, 0.9], event, 1, draws=20_000)[:, 0].values
    exact = [model.process.cdf([[615, 5188]], [frechet(v, 2000)], stations) for v in levels]
    np.testing.assert_allclose(exact, [0.1, 0.5, 0.9], atol=0.01)
    above = model.exceedance(point, levels, event, 2, draws=20_000)[:, 0]
    np.testing.assert_allclose(1 - above, exact, atol=0.01)
    drawn = model.simulate(point, 4000, event, 3).values
    np.testing.assert_allclose((drawn <= levels).mean(axis=0), exact, atol=0.025)
    # The same comparison tells the conditional law from the unconditional one.
    assert abs((model.simulate(point, 4000, None, 3) <= levels[1]).mean() - exact[1]) > 0.1


def test_a_geographic_grid_gives_what_its_points_give(model, event):
    grid = gx.Grid.from_bounds((10.3, 46.8, 10.6, 47), 0.1).with_layers(altitude=700)
    lon, lat = (axis.ravel() for axis in np.meshgrid(grid.x, grid.y))
    points = pd.DataFrame({"lon": lon, "lat": lat, "altitude": 700})
    np.testing.assert_allclose(
        model.quantile(grid, Q, event, 1).values.reshape(3, -1), model.quantile(points, Q, event, 1)
    )


def test_one_seed_gives_one_result_for_any_threads_and_tiles(model, grid, event, monkeypatch):
    one = (
        model.simulate(grid, 40, event, 5, threads=1),
        model.quantile(grid, Q, event, 5, threads=1),
    )
    monkeypatch.setattr(maps, "_TILE_SITES", 4)
    xr.testing.assert_identical(model.simulate(grid, 40, event, 5, threads=2), one[0])
    xr.testing.assert_identical(model.quantile(grid, Q, event, 5, threads=2), one[1])
    assert not model.simulate(grid, 40, event, 6).equals(one[0])


def test_minima_mirror_maxima(model, grid, event):
    cold = gx.Model(model.process, {"1": -30, "altitude": -0.01}, 8, 0.1, crs=UTM, minima=True)
    frost = event.assign(value=-event.value)
    for low, high in [
        (cold.simulate(grid, 3, frost, 1), -model.simulate(grid, 3, event, 1)),
        (cold.quantile(grid, 0.25, frost, 1), -model.quantile(grid, 0.75, event, 1)),
        (cold.exceedance(grid, -60, frost, 1), model.exceedance(grid, 60, event, 1)),
        (cold.return_level(grid, 20), -model.return_level(grid, 20)),
    ]:
        np.testing.assert_allclose(low, high)


def test_an_event_is_mapped_in_its_own_year_or_carried_to_another(model, grid, event):
    loc = {"1": 30 - 0.2 * 2000, "altitude": 0.01, "year": 0.2}
    warming, event = gx.Model(model.process, loc, 8, 0.1, crs=UTM), event.assign(year=2000)
    then = warming.quantile(grid, Q, event, 1)
    np.testing.assert_allclose(then, model.quantile(grid, Q, event, 1), rtol=1e-6)
    later = warming.quantile(grid, Q, event, 1, covariates={"year": 2050})
    np.testing.assert_allclose(later, then + 10, rtol=1e-6)
    assert (then.attrs["covariates"], later.attrs["covariates"]) == ("year=2000", "year=2050")
    level = warming.return_level(grid, 100, covariates={"year": 2050})
    np.testing.assert_allclose(level, model.return_level(grid, 100) + 10)
    with pytest.raises(gx.InputError, match=r"needs the covariate year.*--covariate year="):
        warming.return_level(grid, 100)


def test_the_anomaly_is_the_difference_of_two_medians(model, grid, event):
    anomaly = model.anomaly(grid, event, 1)
    expected = (model.quantile(grid, 0.5, event, 1) - model.quantile(grid, 0.5)).values
    expected[4, 5] = 71.3 - stats.genextreme.median(-0.1, 41, 8)
    np.testing.assert_allclose(anomaly, expected)


def test_pixels_with_a_negative_scale_are_nodata(model, grid, event):
    shrinking = gx.Model(model.process, 50, {"1": 23, "altitude": -0.02}, 0.1, crs=UTM)
    positive = grid.layers["altitude"] < 1150
    for make in (lambda: shrinking.quantile(grid, Q, event), lambda: shrinking.simulate(grid, 2)):
        with pytest.warns(gx.GeoExtremesWarning, match="scale is negative .* 6% of the pixels"):
            assert (make().notnull() == positive).all()


def test_extrapolation_is_announced(fitted, foothills, recwarn):
    fitted.return_level(gx.Grid.around(foothills, 5), 10)
    assert not recwarn.list
    with pytest.warns(gx.GeoExtremesWarning, match="extrapolated at .* lat spans 36.9"):
        fitted.return_level(gx.Grid.from_raster(gx.sample_path("colorado_dem.tif")), 10)


def test_targets_in_another_country_are_announced(model, event):
    elsewhere = gx.Grid.from_bounds((10, 58, 11, 59), 0.5).with_layers(altitude=0)
    with pytest.warns(gx.GeoExtremesWarning, match=r"pixels lie 1,2\d\d km or more"):
        model.quantile(elsewhere, 0.5, event, 1)


def test_a_point_that_is_listed_twice_gets_one_value(model, event):
    points = event.assign(x=event.x + 500).iloc[[0, 1, 0]]
    fields = model.simulate(points, 3, event, 1).values
    assert (fields[:, 0] == fields[:, 2]).all() and (fields[:, 0] != fields[:, 1]).all()


def test_a_station_without_a_value_is_left_out_with_a_note(model, grid, event):
    with pytest.warns(gx.GeoExtremesWarning, match="Left out .* station b"):
        found = model.quantile(grid, Q, event.assign(value=[71.3, np.nan, 52.5]), 1)
    xr.testing.assert_identical(found, model.quantile(grid, Q, event.drop(index=1), 1))


def test_an_event_needs_only_names_and_values_in_any_unit(fitted, foothills):
    grid, event = gx.Grid.around(foothills, 20), foothills[foothills.year == 1965]
    bare = pd.DataFrame({"station": event.station.values, "value": event.value.values / 10})
    bare.attrs["units"] = "cm"
    np.testing.assert_allclose(
        fitted.quantile(grid, Q, bare, 1), fitted.quantile(grid, Q, event, 1), rtol=1e-5
    )


def test_categories_are_covariates(tmp_path, foothills):
    table = foothills.assign(zone=np.where(foothills.altitude > 1800, "high", "low"))
    gx.fit(table, "brown-resnick", loc="factor(zone)").model.save(tmp_path / "model.json")
    event = table[table.year == 1965]
    beside = event.assign(lon=event.lon + 1e-5)
    median = gx.load(tmp_path / "model.json").quantile(beside, 0.5, event[["station", "value"]], 1)
    np.testing.assert_allclose(median, event.value, rtol=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda e: e.assign(value=[71, -90, 50]),
            "support.*station b has -90 where the GEV ends at -40.5",
        ),
        (lambda e: e.assign(x=611_000, y=[5_191_000, 5e6, 5_191_000]), "one place: a and c"),
        (lambda e: e.assign(x=e.x * 100), "stations a, b, c do not fit the CRS"),
        (lambda e: e.drop(columns="altitude"), "covariate altitude"),
        (lambda e: e.assign(altitude=[1, 2, None]), "covariate altitude.*station c"),
        (lambda e: e.assign(value=[1, np.inf, "x"]), "stations b, c is not a finite"),
        (lambda e: pd.concat([e, e]), "several values for stations a, b, c"),
        (lambda e: e[:0], "no station value"),
        (lambda e: e.drop(columns="value"), "column named value"),
        (lambda e: (e[["x", "y"]].values, e.value), "given must be"),
    ],
)
def test_a_bad_event_is_named(model, grid, event, change, message):
    with pytest.raises(gx.InputError, match=message):
        model.quantile(grid, Q, change(event))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, g: m.quantile(g, [0.5, 1]), r"q must be .* \(0, 1\)"),
        (lambda m, g: m.quantile(g, []), "q must be"),
        (lambda m, g: m.exceedance(g, np.nan), "level must be"),
        (lambda m, g: m.return_level(g, 1), "period must be"),
        (lambda m, g: m.simulate(g, 0), "n must be"),
        (lambda m, g: m.simulate("dem.tif", 1), "where must be"),
        (lambda m, g: m.simulate(gx.Grid.from_bounds(g.bounds, 1e4, UTM), 1), "covariate altitude"),
        (lambda m, g: m.quantile(g, 0.5, covariates={"year": 2050}), "covariates sets year"),
        (lambda m, g: m.quantile(g, 0.5, uncertainty=True), "no parameter uncertainty"),
        (lambda m, g: m.anomaly(g, None), "that of an event"),
        (lambda m, g: gx.Model(m.process, 0, -1, 0, crs=UTM), "scale must be"),
        (lambda m, g: gx.Model(m.process, 0, 1, 0, crs=4326), "geographic"),
        (lambda m, g: gx.Model("smith", 0, 1, 0, crs=UTM), "process must be"),
        (lambda m, g: gx.Model(None, 0, 1, 0, crs=UTM).simulate(g, 1), "Fit a process"),
    ],
)
def test_bad_arguments_are_named(model, grid, call, message):
    with pytest.raises(gx.InputError, match=message):
        call(model, grid)


def test_requests_too_large_are_refused_before_any_work(model, grid):
    huge = gx.Grid.from_bounds((6e5, 5.1e6, 7e5, 5.2e6), 1, UTM).with_layers(altitude=500)
    with pytest.raises(gx.InputError, match="99 maps of 10,000,000,000 pixels would need"):
        model.quantile(huge, np.arange(1, 100) / 100)
    with pytest.raises(gx.InputError, match="A field may have"):
        model.simulate(huge, 1)
    with pytest.raises(gx.InputError, match="fields of 1,000,000 pixels would need"):
        model.simulate(
            gx.Grid.from_bounds(huge.bounds, 100, UTM), 10**7, covariates={"altitude": 0}
        )
