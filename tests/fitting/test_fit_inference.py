import json

import numpy as np
import pytest
from fitting_cases import simulated
from scipy import stats

import geoextremes as gx
from geoextremes.model.parameter_law import ParameterLaw

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(scope="module")
def table():
    return simulated(years=100, missing=0.2)


@pytest.fixture(scope="module")
def fit(table):
    return gx.fit(table, loc="x")


@pytest.mark.parametrize("margins", ["joint", "two-step", "ranks"])
def test_sandwich_errors_agree_with_the_bootstrap(margins):
    fit = gx.fit(simulated(stations=8, years=200, missing=0.2), loc="x", margins=margins)
    # 150 replicates give a standard deviation to 6%.
    np.testing.assert_allclose(fit.bootstrap(150, seed=1).std(), fit.stderr, rtol=0.2)


def test_the_influence_of_a_year_on_a_fit_to_ranks_is_that_of_dropping_it():
    table = simulated(stations=8, years=200)
    fit = gx.fit(table, margins="ranks")
    refits = [gx.fit(table[table.year != year], margins="ranks") for year in range(1950, 1962)]
    moved = [np.log(fit.params["range"] / refit.params["range"]) for refit in refits]
    line = stats.linregress(fit._estimate.linked_influence[:12, 0], moved)
    assert line.rvalue > 0.98
    assert line.slope == pytest.approx(1, abs=0.15)


def test_the_bootstrap_is_seeded_for_any_threads(fit):
    assert fit.bootstrap(4, 5, threads=1).equals(fit.bootstrap(4, 5, threads=2))
    ends = fit.confint(0.8, method="bootstrap", names="range", n=10, seed=5).loc["range"]
    assert ends["upper"] == pytest.approx(fit.bootstrap(10, 5)["range"].quantile(0.9))


def test_for_a_true_likelihood_the_tic_is_near_the_aic():
    fit = gx.fit(simulated(stations=1, years=4000), None)
    assert fit.tic / 2 + fit.loglik == pytest.approx(3, abs=0.3)


@pytest.mark.parametrize(
    ("margins", "name"),
    [
        ("joint", "range"),
        ("joint", "loc"),
        ("joint", "shape"),
        ("two-step", "range"),
        ("ranks", "smooth"),
    ],
)
def test_profile_ends_are_where_the_test_of_that_value_starts_to_reject(table, margins, name):
    fit = gx.fit(table, loc="x", margins=margins)
    ends = fit.confint(method="profile", names=name).loc[name]
    assert ends["lower"] < ends["estimate"] < ends["upper"]
    for end in ends[["lower", "upper"]]:
        held = gx.fit(table, loc="x", margins=margins, fixed={name: end})
        assert fit.likelihood_ratio(held)["p_value"] == pytest.approx(0.05, abs=1e-3)


def test_two_step_margins_have_the_intervals_of_the_surfaces_alone(table):
    two, alone = gx.fit(table, loc="x", margins="two-step"), gx.fit(table, None, "x")
    for method in ("sandwich", "profile"):
        found = two.confint(method=method, names=list(alone.params.index))
        np.testing.assert_allclose(found, alone.confint(method=method), rtol=1e-6)


def test_the_adjusted_test_has_its_size_where_the_plain_one_does_not():
    tests = []
    for seed in range(40):
        table = simulated(stations=8, years=60, seed=seed)
        tests.append(
            gx.fit(table, None, "x + year", "y").likelihood_ratio(gx.fit(table, None, "x"))
        )
    assert stats.kstest([test["p_value"] for test in tests], "uniform").pvalue > 0.01
    assert stats.kstest([test["statistic"] for test in tests], stats.chi2(2).cdf).pvalue < 0.01


def test_real_effects_are_found(table, fit):
    assert fit.likelihood_ratio(gx.fit(table))["p_value"] < 1e-4
    student = simulated(gx.ExtremalT(60, 1, 4), years=100)
    pair = [gx.fit(student, name, "x") for name in ("extremal-t", "schlather")]
    assert pair[0].likelihood_ratio(pair[1])["p_value"] < 0.01
    skewed = simulated(gx.Smith([[900, 300], [300, 200]]), years=100)
    pair = [gx.fit(skewed, "smith", "x", anisotropy=flag) for flag in (True, False)]
    assert pair[0].likelihood_ratio(pair[1])["p_value"] < 1e-4


def test_an_absent_effect_is_not(table, fit):
    larger = gx.fit(table, loc="spline(x, 3)", anisotropy=True)
    assert larger.likelihood_ratio(fit)["p_value"] > 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loc": "y", "fixed": {"shape": 0}}, "its loc is not a special case"),
        ({"loc": "x + y"}, "not nested"),
        ({"process": "schlather"}, "schlather is not a special case"),
        ({"fixed": {"nugget": 0.1}}, "its nugget"),
        ({"margins": "two-step"}, "joint and the other two-step"),
        ({"margins": "ranks"}, "ranks"),
        ({"max_distance": 80}, "weigh the pairs differently"),
        ({"process": None}, "has none"),
    ],
)
def test_fits_that_are_not_nested_are_refused(table, fit, options, message):
    with pytest.raises(gx.InputError, match=message):
        fit.likelihood_ratio(gx.fit(table, **options))


def test_compare_puts_the_true_model_first(table, fit):
    fits = {"flat": gx.fit(table), "true": fit, "smith": gx.fit(table, "smith", "x")}
    ranking = gx.compare(fits)
    assert ranking.index[0] == "true"
    assert ranking.loc["flat", "delta_tic"] == pytest.approx(fits["flat"].tic - fit.tic)
    assert gx.compare(*fits.values()).index[0] == 1
    with pytest.raises(gx.InputError, match="different data"):
        gx.compare(fit, gx.fit(table[1:]))


def test_parameter_draws_have_the_sandwich_covariance(fit):
    law = ParameterLaw.from_dict(
        json.loads(json.dumps(fit.model._components.parameter_law.to_dict()))
    )
    draws = law.draw(fit.process, fit.model._components.margins, 2000, np.random.default_rng(1))
    values = np.array([[p.range, p.smooth, *m.coefficients.values()] for p, m in draws])
    scale = np.outer(fit.stderr, fit.stderr)
    np.testing.assert_allclose(np.cov(values.T) / scale, fit.covariance / scale, atol=0.12)


def test_draws_stay_valid_and_damage_is_named(fit):
    margins, rng = fit.model._components.margins, np.random.default_rng(1)
    wide = ParameterLaw(("smooth", "scale"), ((3.0, 0.0), (0.0, 30.0)))
    draws = wide.draw(fit.process, margins, 50, rng)
    assert max(process.smooth for process, _ in draws) == 2
    assert min(drawn.coefficients["scale"] for _, drawn in draws) > 0
    with pytest.raises(gx.InputError, match="lacks: dof"):
        ParameterLaw(("dof",), ((1.0,),)).draw(fit.process, margins, 1, rng)
    with pytest.raises(gx.InputError, match="damaged"):
        ParameterLaw.from_dict({"names": ["range"], "root": [[1, 2]]})
