"""Spatial margins against known fields, and through every method of a Model."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from known_fields import CRS, network, spatial
from scipy import stats

import geoextremes as gx
from geoextremes.fitting.spatial.at_gauges import GaugeRecords, estimate_gauges, gev_terms

pytestmark = pytest.mark.filterwarnings("error::geoextremes.ConvergenceWarning")


@pytest.fixture(scope="module")
def known():
    return network(process=gx.BrownResnick(20, 1))


@pytest.fixture(scope="module")
def fit(known):
    return spatial(known.maxima, "brown-resnick", loc="altitude")


@pytest.fixture(scope="module")
def points(known):
    """A gauge, two places among the gauges, and one outside."""
    return known.places.iloc[[0, 30, 31, 32]].assign(x=lambda own: own.x + np.array([0, 0, 0, 120]))


@pytest.mark.parametrize("amounts", [False, True])
@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.3])
def test_the_density_and_its_derivatives(amounts, shape):
    values, linked = np.array([15.0, 20.0, 28.0]), np.array([[3.0], [-1.0], [shape]])
    linked[:2] = linked[:2] if amounts else [[np.exp(3)], [2]]
    terms = gev_terms(values, linked, amounts, False)
    expected = stats.genextreme.logpdf(values, -shape, np.exp(3), np.exp(2))
    np.testing.assert_allclose(terms.loglik, expected)
    for k, step in enumerate(1e-5 * np.eye(3)[..., None]):
        above, below = (gev_terms(values, linked + own, amounts, False) for own in (step, -step))
        np.testing.assert_allclose(terms.score[k], (above.loglik - below.loglik) / 2e-5, 1e-4, 1e-8)
        if k < 2:
            slopes = (below.score - above.score)[:2] / 2e-5
            np.testing.assert_allclose(terms.information[k], slopes, 1e-4, 1e-8)


@pytest.mark.parametrize("shape", [-0.2, 0.15])
def test_short_records_bias_neither_the_shape_nor_the_scales(shape):
    """Plain maximum likelihood would put the log scale about 0.14 too low."""
    values = stats.genextreme.rvs(-shape, size=8000, random_state=1)
    gauge, year = np.divmod(np.arange(8000), 8)
    zero, one = np.zeros((3, 8000)), np.ones((1, 8000))
    found = estimate_gauges(
        GaugeRecords(values, gauge, year, zero, one, np.array([2]), False, False)
    )
    assert found.converged
    assert found.shared[0] == pytest.approx(shape, abs=0.04)
    np.testing.assert_allclose(found.own.mean(axis=1), 0, atol=0.04)


def test_short_records_do_not_bias_the_logarithms_of_amounts():
    values = stats.genextreme.rvs(-0.1, 1, 0.35, size=40_000, random_state=1)
    gauge, year = np.divmod(np.arange(40_000), 10)
    known = np.outer([0, np.log(0.35), 0.1], np.ones(40_000))
    nothing = np.empty((0, 40_000)), np.empty(0, int)
    found = estimate_gauges(GaugeRecords(values, gauge, year, known, *nothing, True, False))
    assert abs(found.own[0].mean()) < 0.006
    assert abs(found.own[1].mean()) < 0.015


def test_levels_follow_the_truth_where_a_trend_alone_warns(known, fit):
    with pytest.warns(gx.GeoExtremesWarning, match="gauges .* reject.*margins='spatial'"):
        plain = gx.fit(network(years=60).maxima, None, crs=CRS)
    ours, theirs = (
        np.std(np.log(own.model.return_level(known.places, 10).values / known.level(10)))
        for own in (fit, plain)
    )
    assert ours < 0.55 * theirs
    assert gx.diagnostics.misfit(fit)["rejects"].mean() < 0.1
    ends = fit.confint()
    for name, truth in {"range": 20, "smooth": 1, "log_loc_altitude": 5e-4, "shape": 0.1}.items():
        assert ends.loc[name, "lower"] < truth < ends.loc[name, "upper"]
    assert "log_loc ~ altitude + field" in fit.summary()


def test_intervals_hold_the_true_levels():
    held = []
    for seed in range(8):
        known = network(seed, years=20)
        model = spatial(known.maxima, loc="altitude").model
        lower, upper = model.return_level(known.places, 20, confidence=0.9).values
        held.append((lower < known.level(20)) & (known.level(20) < upper))
    assert 0.83 < np.mean(held) < 0.96


def test_a_rare_levels_interval_is_as_skewed_as_drawn_parameters_make_it():
    model = gx.load(Path(__file__).with_name("model_version_2.json"))
    places = pd.DataFrame({"x": [0.0, 30.0], "y": [0.0, -20.0], "altitude": [200.0, 800.0]})
    drawn = model.return_level(places, 100, confidence=0.9, uncertainty=2000, seed=1)
    np.testing.assert_allclose(model.return_level(places, 100, confidence=0.9), drawn, rtol=0.025)


def test_intervals_widen_away_from_the_gauges_as_drawn_fields_say(fit, points):
    formula = fit.model.return_level(points, 50, confidence=0.8)
    drawn = fit.model.return_level(points, 50, confidence=0.8, uncertainty=400, seed=1)
    np.testing.assert_allclose(formula, drawn, rtol=0.05)
    ratio = (formula[1] / formula[0]).values
    assert ratio[0] < ratio[1] < ratio[3]
    assert "first order" in formula.attrs["approximation"]


@pytest.mark.parametrize("conditional", [False, True])
def test_quantiles_average_over_the_kriging_variance_as_fields_do(known, fit, points, conditional):
    given = known.maxima[known.maxima.year == 1980][1:6] if conditional else None
    q = np.array([0.05, 0.5, 0.95])
    levels = fit.model.quantile(points, q, given, seed=1)
    fields = fit.model.simulate(points, 4000, given, seed=2).values
    shares = (fields[:, None] < levels.values).mean(axis=0)
    assert np.abs((shares.T - q) / np.sqrt(q * (1 - q) / 4000)).max() < 4
    np.testing.assert_allclose(fit.model.exceedance(points, levels[2], given, seed=1), 0.05, 1e-3)
    assert conditional or levels[2, 3] > 1.03 * fit.model.return_level(points, 20)[3]


def test_tiles_and_chunks_agree(known, fit):
    grid = gx.Grid.from_bounds((-20, -20, 20, 20), 8, CRS).with_layers(altitude=300)
    given = known.maxima[known.maxima.year == 1980][:4]
    for ask in (
        lambda **own: fit.model.return_level(grid, 50, confidence=0.9, **own),
        lambda **own: fit.model.quantile(grid, 0.9, given, **own),
        lambda **own: fit.model.quantile(grid, 0.9, uncertainty=3, **own),
        lambda **own: fit.model.simulate(grid, 5, given, **own),
        lambda **own: fit.model.simulate(grid, 5, uncertainty=2, **own),
    ):
        np.testing.assert_array_equal(ask(seed=1), ask(seed=1, chunks=3))


def test_minima_mirror_maxima_in_any_unit(known, points):
    warm = known.maxima.assign(value=known.maxima.value / 10 + 280)
    cold = warm.assign(value=-1.8 * warm.value)
    high, low = spatial(warm).model, spatial(cold, minima=True).model
    np.testing.assert_allclose(-1.8 * high.quantile(points, 0.9), low.quantile(points, 0.1), 1e-5)
    ends = [model.return_level(points, 50, confidence=0.9).values for model in (high, low)]
    np.testing.assert_allclose(-1.8 * ends[0][::-1], ends[1], 1e-5)


def test_a_trend_in_time_is_shared_by_gauges_of_different_periods(known, points):
    table = known.maxima[(known.maxima.year < 1990) ^ (known.maxima.x > 0)]
    table = table.assign(value=table.value * np.exp(0.02 * (table.year - 1985)))
    fit = spatial(table, loc="altitude + year", min_years=4)
    assert abs(fit.params["log_loc_year"] - 0.02) < 2 * fit.stderr["log_loc_year"] < 0.02
    lower, upper = fit.model.return_level(points, 10, confidence=0.95, covariates={"year": 1985})
    assert lower[0] < known.level(10)[0] < upper[0] < 2 * lower[0]


def test_the_shape_gets_a_field_only_where_it_varies(fit):
    assert "shape ~ 1 + field" not in repr(fit.model)
    known = network(gauges=40, years=60, shape_slope=0.004)
    model = spatial(known.maxima).model
    assert "shape ~ 1 + field" in repr(model)
    growth = np.divide(*model.return_level(known.places, [1000, 10]).values)
    assert np.corrcoef(growth, known.level(1000) / known.level(10))[0, 1] > 0.8


def test_a_gauge_keeps_its_record_inside_a_bounded_law():
    table = network(missing=0).maxima
    values = stats.genextreme.rvs(0.4, 30, 1, len(table), random_state=1)
    values[7] = 35.0
    fit = spatial(table.assign(value=values), fixed={"shape": -0.4})
    assert fit.model.return_level(table[7:8], 1e9).item() > 35
    assert np.isfinite(fit.loglik)


def test_too_few_gauges_and_strange_names_are_refused(known):
    with pytest.raises(gx.InputError, match=r"need 7 gauges or more; there are 6.*joint"):
        spatial(known.maxima[known.maxima.station < "s006"], loc="x + y")
    with pytest.raises(gx.InputError, match="this model has log_loc, log_dispersion, shape"):
        spatial(known.maxima, fixed={"loc": 3})


def test_gridded_maxima_are_fitted_as_their_table():
    rng = np.random.default_rng(1)
    axes = {"year": np.arange(2000, 2020), "lat": [46, 46.1, 46.2], "lon": [7, 7.1, 7.2, 7.3]}
    height = xr.DataArray(
        rng.uniform(0, 900, (3, 4)), {name: axes[name] for name in ("lat", "lon")}
    )
    rain = xr.DataArray(rng.gumbel(30, 8, (20, 3, 4)), axes) * np.exp(height / 2000)
    rain[:, 0, 0] = np.nan
    data = xr.Dataset({"rain": rain.assign_attrs(units="mm"), "altitude": height})
    table = data.to_dataframe().dropna().reset_index().rename(columns={"rain": "value"})
    table["station"] = table.lon.astype(str) + table.lat.astype(str)
    fits = [gx.fit(own, None, loc="altitude", margins="spatial") for own in (data, table)]
    pd.testing.assert_series_equal(fits[0].params, fits[1].params, rtol=1e-3)
    assert fits[0].model.units == "mm"
    with pytest.raises(gx.InputError, match="further dimensions member"):
        gx.fit(rain.expand_dims(member=2))
    with pytest.raises(gx.InputError, match="block_maxima"):
        gx.fit(rain.rename(year="time"))


def test_a_saved_model_answers_as_before(fit, points, tmp_path):
    fit.model.save(tmp_path / "model.json")
    models = fit.model, gx.load(tmp_path / "model.json")
    np.testing.assert_array_equal(
        *(own.simulate(points, 2, seed=1, uncertainty=2) for own in models)
    )
    content = json.loads((tmp_path / "model.json").read_text())
    content["margins"]["fields"]["loc"]["residuals"].pop()
    (tmp_path / "model.json").write_text(json.dumps(content))
    with pytest.raises(gx.InputError, match="damaged"):
        gx.load(tmp_path / "model.json")


def test_format_version_2_is_still_read():
    model = gx.load(Path(__file__).with_name("model_version_2.json"))
    places = pd.DataFrame({"x": [0.0, 30.0], "y": [0.0, -20.0], "altitude": [200.0, 800.0]})
    np.testing.assert_allclose(model.return_level(places, 100), [111.17683, 137.13471], 1e-6)
    np.testing.assert_allclose(
        model.return_level(places, 100, confidence=0.9)[1], [176.65264, 220.02940], 1e-6
    )
