"""One functional, met exactly, against the exact conditional law and against rejection."""

import numpy as np
import pytest
from scipy import stats

import geoextremes as gx
from geoextremes.sampling.areal import completion

LINE = np.array([0.0, 1.0, 2.5, 4.0])
COEFFICIENTS = np.array([[1, 0.4, 0.1], [0.5, 0.9, 0.2], [0.1, 0.6, 0.7], [0, 0.2, 1.0]])
CASES = {
    "brown-resnick": (gx.BrownResnick(2, 1), LINE),
    "schlather": (gx.Schlather(3, 1), LINE),
    "extremal-t": (gx.ExtremalT(4, 1, 3), LINE),
    "geometric-gaussian": (gx.GeometricGaussian(2, 1, 2), LINE),
    "max-linear": (gx.MaxLinear(COEFFICIENTS), np.arange(4)),
    "max-linear, alpha 2": (gx.MaxLinear(COEFFICIENTS, alpha=2), np.arange(4)),
}
N = 1500


def distance(first, second):
    """The largest Kolmogorov distance over the sites; rounding keeps atoms together."""
    return stats.ks_2samp(np.log(first).round(6), np.log(second).round(6)).statistic.max()


def near_value(free, function, q, half_width):
    """Fields whose functional lies near its q quantile, rescaled to meet it."""
    found = function(free)
    value = np.quantile(found, q)
    kept = np.abs(np.log(found / value)) < half_width
    return value, free[kept] * (value / found[kept, None])


@pytest.fixture(scope="module")
def free():
    names = ["brown-resnick", "schlather", "max-linear"]
    return {name: CASES[name][0].simulate(CASES[name][1], 300_000, seed=1) for name in names}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("value", [0.6, 30.0])
def test_a_point_evaluation_gives_the_exact_conditional_law(name, value):
    process, sites = CASES[name]
    exact = process.simulate(sites, 10_000, (sites[1:2], [value]), seed=2)
    fields = process.simulate(sites, N, gx.Mean(value, [0, 1, 0, 0]), seed=3)
    assert distance(fields, exact) < 0.065


@pytest.mark.parametrize("name", ["brown-resnick", "schlather", "max-linear"])
@pytest.mark.parametrize("q", [0.08, 0.5, 0.95])
@pytest.mark.parametrize(("kind", "function"), [(gx.Mean, np.mean), (gx.Maximum, np.max)])
def test_mean_and_maximum_agree_with_rejection(free, name, q, kind, function):
    value, kept = near_value(free[name], lambda z: function(z, axis=1), q, 0.1 if q > 0.9 else 0.04)
    fields = CASES[name][0].simulate(CASES[name][1], N, kind(value), seed=4)
    assert len(kept) > 2000
    assert distance(fields, kept) < 0.07


def test_the_comparison_fails_when_fields_are_only_rescaled(free, monkeypatch):
    def rescaled(condition, alpha, rng, base, storms):
        return base * condition.value / base.mean(axis=1, keepdims=True), np.zeros(len(base))

    monkeypatch.setattr(completion, "_solved", rescaled)
    value, kept = near_value(free["brown-resnick"], lambda z: z.mean(axis=1), 0.95, 0.1)
    assert distance(gx.BrownResnick(2, 1).simulate(LINE, N, gx.Mean(value), seed=4), kept) > 0.14


@pytest.mark.parametrize("function", [np.min, np.ptp], ids=["rising", "not monotone"])
def test_a_users_functional_agrees_with_rejection(free, function):
    value, kept = near_value(free["brown-resnick"], lambda z: function(z, axis=1), 0.8, 0.04)
    condition = gx.Functional(
        (lambda z: min(z.tolist()))
        if function is np.min
        else (lambda z: max(v := z.tolist()) - min(v)),
        value,
    )
    sampler = gx.BrownResnick(2, 1).field_sampler(LINE, 300, condition, 5, 1)
    fields = sampler.draw(0, 300, 1)
    np.testing.assert_allclose(function(fields, axis=1), value, rtol=1e-10)
    assert distance(fields, kept) < 0.13
    assert ("approximation" in sampler.attrs) == (function is np.ptp)


@pytest.mark.parametrize(
    ("process", "q"),
    [
        (gx.BrownResnick(5, 1), 0.01),
        (gx.BrownResnick(5, 1), 0.9999),
        (gx.Smith(9), 0.9999),
        (gx.DiscreteSmith(9, mesh=1), 0.9999),
    ],
)
def test_the_value_is_met_in_both_tails(process, q):
    sites = np.arange(20.0)
    low = np.quantile(process.simulate(sites, 3000, seed=6).mean(axis=1), 0.01)
    value = low if q < 0.5 else 1 / (1 - q)
    sampler = process.field_sampler(sites, 100, gx.Mean(value), 7, 1)
    np.testing.assert_allclose(sampler.draw(0, 100, 1).mean(axis=1), value, rtol=1e-10)
    assert sampler.attrs["effective_size"] > 20
    assert 0.05 < sampler.attrs["acceptance_rate"] <= 1


def test_a_small_max_linear_model_uses_the_ratios():
    sampler = gx.MaxLinear(COEFFICIENTS).field_sampler(np.arange(4), 10, gx.Mean(2), 1, 1)
    assert "ratios" in sampler.attrs["method"]


def test_a_poor_chain_warns(monkeypatch):
    monkeypatch.setattr(completion, "_MOST_THINNING", 1)
    with pytest.warns(gx.ConvergenceWarning, match="mixed poorly"):
        gx.BrownResnick(2, 1).simulate(LINE, 200, gx.Mean(0.25), seed=1)


def test_threads_change_nothing():
    one, two = (gx.Schlather(3, 1).simulate(LINE, 30, gx.Maximum(4), 8, t) for t in (1, 2))
    np.testing.assert_array_equal(one, two)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gx.Mean(-1), "value"),
        (lambda: gx.Mean(1, [1, 1]), "2 weights for 4 sites"),
        (lambda: gx.Mean(1, [0, 0, 0, 0]), "all 0"),
        (lambda: gx.Mean(1, [1, -1, 1, 1]), "not negative"),
        (lambda: gx.Maximum(1e-6), "rules it out"),
        (lambda: gx.Functional(3, 1), "callable"),
        (lambda: gx.Functional(np.var, 1), "not homogeneous"),
        (lambda: gx.Functional(np.sqrt, 1), "one finite number"),
    ],
)
def test_bad_conditions_are_refused(make, message):
    with pytest.raises(gx.InputError, match=message):
        gx.BrownResnick(2, 1).simulate(LINE, 5, make(), seed=1)
