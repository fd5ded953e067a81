import pickle

import numpy as np
import pandas as pd
import pytest
from fitting_cases import CRS, simulated
from scipy import stats

import geoextremes as gx
from geoextremes.fitting import search
from geoextremes.fitting.dependence import values_of

pytestmark = pytest.mark.filterwarnings("error")
MARGINS = {"loc": 30, "loc_x": 0.1, "scale": 10, "shape": 0.15}


@pytest.fixture(scope="module")
def table():
    return simulated(missing=0.2)


@pytest.fixture(scope="module")
def fit(table):
    return gx.fit(table, loc="x")


def errors(fit, truth):
    """How many standard errors each estimate is from the truth."""
    return ((fit.params - pd.Series(truth)[fit.params.index]) / fit.stderr)[fit.stderr != 0].abs()


@pytest.mark.parametrize(
    ("process", "options"),
    [
        (gx.BrownResnick(30, 1), {"margins": "two-step"}),
        (gx.BrownResnick(30, 1), {"margins": "ranks"}),
        (gx.BrownResnick(50, 1.2, nugget=0.3, ratio=0.4, angle=150), {"nugget": True}),
        (gx.Schlather(25, 1, correlation="whittle-matern"), {"correlation": "whittle-matern"}),
        (
            gx.Schlather(8, 1, correlation="bessel"),
            {"correlation": "bessel", "fixed": {"smooth": 1}},
        ),
        (gx.ExtremalT(30, 0.6, 3, correlation="cauchy"), {"correlation": "cauchy"}),
        (gx.GeometricGaussian(40, 1.4, 3), {}),
        (gx.Smith([[400, -150], [-150, 250]]), {}),
        (gx.Smith(300), {"anisotropy": False}),
    ],
    ids=repr,
)
def test_parameters_are_recovered_with_a_third_missing(process, options):
    # Cauchy's range and smooth trade off, so they need a long record.
    years = 2000 if options.get("correlation") == "cauchy" else 300
    table = simulated(process, stations=16, years=years, missing=1 / 3)
    options = {"anisotropy": getattr(process, "ratio", 1) != 1 or None} | options
    fit = gx.fit(table, process.name, "x", **options)
    assert fit.converged
    assert (errors(fit, values_of(process) | MARGINS) < 3.5).all()
    assert (fit.stderr < 0.5 * fit.params.abs()).all()


def test_the_recovery_test_fails_when_the_years_are_mismatched():
    table = simulated(stations=16, years=300, missing=1 / 3)
    table.loc[table.station < "s04", "year"] += 1
    fit = gx.fit(table, loc="x")
    assert errors(fit, {"range": 30, "smooth": 1} | MARGINS).max() > 3.5


@pytest.mark.parametrize("shape", [0.0, -0.35])
def test_gumbel_and_bounded_tails(shape):
    fit = gx.fit(simulated(years=150, shape=shape), loc="x")
    assert (errors(fit, {"range": 30, "smooth": 1} | MARGINS | {"shape": shape}) < 3.5).all()


def test_one_station_alone_agrees_with_scipy(table):
    rows = table[table.station == "s03"]
    c, loc, scale = stats.genextreme.fit(rows.value, -0.1, loc=30, scale=10)
    fit = gx.fit(rows, None)
    np.testing.assert_allclose(fit.params, [loc, scale, -c], atol=1e-3)
    assert fit.loglik == pytest.approx(stats.genextreme.logpdf(rows.value, c, loc, scale).sum())


def test_units_origin_and_row_order_do_not_matter(table, fit):
    moved = table.assign(x=table.x * 1000 + 6e5, y=table.y * 1000 + 5e6, value=table.value / 1e3)
    moved.attrs["crs"] = "+proj=laea +lon_0=8 +lat_0=47 +x_0=6e5 +y_0=5e6 +units=m"
    other = gx.fit(moved.sample(frac=1, random_state=0), loc="x")
    names, factors = ["range", "smooth", "loc_x", "scale", "shape"], [1, 1, 1e3, 1e3, 1]
    np.testing.assert_allclose(other.params[names] * factors, fit.params[names], rtol=1e-5)
    np.testing.assert_allclose(other.stderr[names] * factors, fit.stderr[names], rtol=1e-4)


def test_a_raw_polynomial_in_the_year_loses_nothing(table):
    raw, centred = (gx.fit(table, loc=f"poly({t}, 3)") for t in ("year", "year - 1970"))
    assert raw.loglik == pytest.approx(centred.loglik, abs=1e-4)
    assert raw.stderr["loc_year^3"] == pytest.approx(centred.stderr.iloc[5], rel=1e-4)


def test_threads_change_no_bit():
    table = simulated(stations=60, years=120)
    one, two = (gx.fit(table, threads=threads) for threads in (1, 2))
    assert len(one._estimate.likelihood.pairwise[1].batches) > 2
    assert one.params.equals(two.params)
    assert one.stderr.equals(two.stderr)


@pytest.mark.parametrize("margins", ["joint", "ranks"])
def test_minima_mirror_maxima(table, margins):
    lows = table.assign(value=-table.value)
    lows.attrs["minima"] = True
    up, down = (gx.fit(data, loc="x", margins=margins) for data in (table, lows))
    signs = np.where(up.params.index.str.startswith("loc"), -1, 1)
    np.testing.assert_allclose(down.params * signs, up.params, rtol=1e-5)
    place = pd.DataFrame({"x": [5.0], "y": [5.0]})
    levels = [fit.model.return_level(place, 50).item() for fit in (up, down)]
    assert levels[0] == pytest.approx(-levels[1], rel=1e-5)


def test_the_other_schemes_map_with_the_surfaces_fitted_alone(table):
    alone = gx.fit(table, None, "x")
    for margins in ("two-step", "ranks"):
        coefficients = gx.fit(
            table, loc="x", margins=margins
        ).model._components.margins.coefficients
        assert coefficients == pytest.approx(alone.params.to_dict())


def test_a_trend_in_time_is_mapped_for_a_given_year(table, tmp_path):
    warming = table.assign(value=table.value + 0.5 * (table.year - 1970))
    fit = gx.fit(warming, loc="spline(x, 2) + year", scale="y", scale_link="log")
    assert abs(fit.params["loc_year"] - 0.5) < 3 * fit.stderr["loc_year"]
    fit.model.save(tmp_path / "model.json")
    model, place = gx.load(tmp_path / "model.json"), pd.DataFrame({"x": [5.0], "y": [5.0]})
    with pytest.warns(gx.GeoExtremesWarning, match="extrapolated to 2050"):
        early, late = [model.return_level(place, 20, covariates={"year": t}) for t in (1950, 2050)]
    assert (late - early).item() == pytest.approx(100 * fit.params["loc_year"], rel=1e-5)


def test_holding_parameters_at_their_estimates_changes_nothing(table, fit):
    held = gx.fit(table, loc="x", fixed=fit.params[["smooth", "loc", "shape"]])
    np.testing.assert_allclose(held.params, fit.params, rtol=1e-5)
    assert held.stderr["smooth"] == 0
    assert list(held.covariance) == ["range", "loc_x", "scale"]


def test_three_ways_to_cut_off_pairs_agree(table, fit):
    places = table.groupby("station")[["x", "y"]].first()
    near = np.linalg.norm(places.values - places.values[:, None], axis=2) <= 70
    matrix = pd.DataFrame(near, places.index, places.index).iloc[::-1]
    ways = [{"max_distance": 70}, {"weights": lambda h: h <= 70}, {"weights": matrix}]
    logliks = {gx.fit(table, loc="x", **way).loglik for way in ways}
    assert len(logliks) == 1
    assert logliks.pop() > fit.loglik + 100


def test_pairs_with_no_shared_year_do_no_harm(table, fit):
    later = table.assign(station=table.station + "b", year=table.year + 100, y=table.y + 500)
    both = gx.fit(pd.concat([table, later]), loc="x", crs=CRS)
    assert both.loglik == pytest.approx(2 * fit.loglik)
    np.testing.assert_allclose(both.params, fit.params, rtol=1e-5)


def test_short_and_constant_stations_are_named_and_left_out(table, fit):
    years = range(1950, 1970)
    flat = pd.DataFrame({"station": "stuck", "year": years, "x": 1.0, "y": 2.0, "value": 7.0})
    short = flat.assign(station="brief", x=3.0, value=[20, 30] + [np.nan] * 18)
    with pytest.warns(gx.GeoExtremesWarning) as caught:
        other = gx.fit(pd.concat([table, flat, short]), loc="x", crs=CRS)
    assert [str(w.message).split()[-1] for w in caught] == ["brief.", "stuck."]
    assert other.loglik == pytest.approx(fit.loglik)


def test_a_bound_is_reported():
    table = simulated(gx.Smith(300), years=60, seed=1)
    with pytest.warns(gx.ConvergenceWarning, match="bound: smooth = 2"):
        fit = gx.fit(table, "geometric-gaussian", "x", fixed={"variance": 3})
    assert fit.on_bound == ["smooth"]
    assert list(fit.stderr.index[fit.stderr.isna()]) == ["smooth"]
    assert "on bound" in fit.summary()


def test_an_unfinished_search_is_reported(table, monkeypatch):
    monkeypatch.setattr(search, "MOST_STEPS", 1)
    with pytest.warns(gx.ConvergenceWarning, match="did not converge"):
        fit = gx.fit(table)
    assert not fit.converged
    assert "did not converge" in fit.summary()


@pytest.mark.parametrize("seed", [0, 1, 6])
def test_one_pair_cannot_determine_two_parameters(seed):
    table = simulated(missing=0.2, seed=seed)
    with pytest.warns(gx.ConvergenceWarning, match="do not determine range, smooth"):
        fit = gx.fit(table[table.station < "s02"])
    assert not fit.converged


def test_the_summary_states_the_model(fit):
    text = repr(pickle.loads(pickle.dumps(fit)))
    assert all(part in text for part in ("(h/range)^smooth", "loc ~ x", "ξ > 0 is a heavy tail"))
    distance = float(text.partition("θ = 1.7 at ")[2].split()[0])
    assert fit.process.extremal_coefficient(distance) == pytest.approx(1.7, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"process": "gauss"}, "process must be one of"),
        ({"margins": "both"}, "margins must be one of"),
        ({"loc": "altitude"}, "'altitude' is missing"),
        ({"loc": "x + I(2*x)"}, r"cannot tell loc_I\(2\*x\)"),
        ({"loc": "log(x)"}, r"log\(x\) is missing or not finite for station s"),
        ({"fixed": {"dof": 2}}, "fixed names 'dof'"),
        ({"fixed": {"smooth": 3}}, "smooth must be"),
        ({"fixed": {"scale": -1}}, "scale must be"),
        ({"fixed": {"loc": 0, "scale": 1, "shape": -0.5}}, "covers the data"),
        ({"correlation": "cauchy"}, "no correlation"),
        ({"nugget": 0.1}, "Hold it with fixed"),
        ({"process": None, "nugget": True}, "no dependence"),
        ({"max_distance": 0.01}, "closest pair"),
        ({"weights": lambda h: -h}, "at least 0"),
        ({"min_years": 99}, "No station can be fitted"),
    ],
)
def test_bad_options(table, options, message):
    with pytest.raises(gx.InputError, match=message):
        gx.fit(table, **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.rename(columns={"year": "time"}), "block_maxima"),
        (lambda t: t.drop(columns="value"), "lacks the columns value"),
        (lambda t: pd.concat([t, t[:1]]), "more than one value for station s0. in 1950"),
        (lambda t: t.assign(value=t.value.where(t.index > 0, np.inf)), "not finite"),
        (lambda t: t.assign(x=t.x + (t.year > 1970)), "change from row to row"),
        (lambda t: t.assign(x=t.x // 99, y=0.0), "at one place"),
        (lambda t: t[t.station == "s01"], "no two stations share a year"),
        (lambda t: t[:0], "no rows"),
    ],
)
def test_bad_tables(table, change, message):
    with pytest.raises(gx.InputError, match=message):
        gx.fit(change(table))
