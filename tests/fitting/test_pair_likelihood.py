import itertools

import numpy as np
import pytest
from fitting_cases import simulated
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import geoextremes as gx
from geoextremes.fitting.dependence import Dependence, Family
from geoextremes.fitting.likelihood import Likelihood
from geoextremes.fitting.pairs import Pairs, PairSum
from geoextremes.fitting.sample import Sample
from geoextremes.fitting.transforms import Trends, blank_surfaces
from geoextremes.processes.parameters import FamilyOptions


def kernel(u1, u2, g, dof):
    """The log density of (log z1, log z2), and its derivatives in u1, u2, g and dof."""
    pairs = Pairs(np.array([[0, 1]]), np.ones((1, 2)), np.ones(1))
    pair_sum = PairSum(pairs, np.ones((2, 1), bool), 1)
    totals, slopes = pair_sum(np.array([[u1], [u2]]), lambda _: np.array([[g, 1.0]]), dof)
    return totals[0, 0], [*slopes[:, 0], totals[2, 0], totals[1, 0]]


def pair_cdf(u1, u2, g, dof):
    """The published distribution functions."""

    def half(own, other):
        if not dof:
            a = np.sqrt(2 * g)
            return special.ndtr(a / 2 + (other - own) / a) * np.exp(-own)
        argument = (np.exp((other - own) / dof) - 1 + g) * np.sqrt((dof + 1) / (g * (2 - g)))
        return special.stdtr(dof + 1, argument) * np.exp(-own)

    return np.exp(-half(u1, u2) - half(u2, u1))


DOFS = st.sampled_from([0, 0.3, 1, 4.4, 100])


@given(st.floats(-1, 2), st.floats(-1, 2), st.floats(0.3, 1.3), DOFS)
def test_the_density_is_the_mixed_derivative_of_the_cdf(u1, u2, g, dof):
    h = 2e-4
    corners = itertools.product((-1, 1), repeat=2)
    mixed = sum(i * j * pair_cdf(u1 + i * h, u2 + j * h, g, dof) for i, j in corners) / (4 * h * h)
    assert np.exp(kernel(u1, u2, g, dof)[0]) == pytest.approx(mixed, rel=1e-5, abs=1e-8)


@given(st.floats(-3, 12), st.floats(-3, 12), st.floats(-9, 0.3).map(np.exp), DOFS)
def test_the_kernel_derivatives_match_differences(u1, u2, g, dof):
    point, steps = np.array([u1, u2, g, dof]), np.diag([1e-6, 1e-6, 1e-5 * g, 1e-5 * dof])
    for slope, step in list(zip(kernel(*point)[1], steps, strict=True))[: 4 if dof else 3]:
        rise = kernel(*point + step)[0] - kernel(*point - step)[0]
        assert slope == pytest.approx(rise / (2 * step.max()), rel=1e-4, abs=1e-4)


def test_a_density_far_below_the_smallest_double_keeps_its_logarithm():
    a, u2 = 0.01, 5.0
    w, v = a / 2 + u2 / a, a / 2 - u2 / a
    two_storms = special.log_ndtr(w) + special.log_ndtr(v) - u2
    expected = -1 + np.logaddexp(two_storms, stats.norm.logpdf(w) - np.log(a))
    assert kernel(0, u2, a * a / 2, 0)[0] == pytest.approx(expected, rel=1e-12)


def test_the_sum_is_that_of_its_weighted_pairs_over_their_shared_years():
    table = simulated(stations=4, years=21, missing=0.2)
    table = table[(table.station != "s00") | (table.year > 1959)]
    held = {"range": 25, "smooth": 0.8, "loc": 29, "scale": 11, "shape": 0.1}
    fit = gx.fit(table, fixed=held, weights=lambda h: 10 / h)
    margin, expected = stats.genextreme(-0.1, 29, 11), 0.0
    for _, rows in table.groupby("year"):
        u = -np.log(-margin.logcdf(rows.value))
        jacobian = margin.logpdf(rows.value) - stats.gumbel_r.logpdf(u)
        for i, j in itertools.combinations(range(len(rows)), 2):
            h = np.hypot(*(rows[["x", "y"]].values[i] - rows[["x", "y"]].values[j]))
            density = kernel(u[i], u[j], (h / 25) ** 0.8, 0)[0] + jacobian[i] + jacobian[j]
            expected += 10 / h * density
    assert fit.loglik == pytest.approx(expected, rel=1e-10)


CORRELATED = itertools.product(
    ["schlather", "extremal-t", "geometric-gaussian"],
    ["powered-exponential", "whittle-matern", "cauchy", "bessel"],
)
MODELS = [(None, None), ("brown-resnick", None), ("smith", None), *CORRELATED]


@pytest.mark.parametrize(("name", "correlation"), MODELS)
@pytest.mark.parametrize(
    ("shape", "link", "minima"),
    [(0.0, "identity", False), (1e-7, "log", True), (-0.1, "log", False)],
)
def test_gradients_match_finite_differences(name, correlation, shape, link, minima):
    sample = Sample.from_table(simulated(stations=6, years=12, missing=0.2, shape=-0.2))
    formulas = {"loc": "x + year", "scale": "y", "shape": "x"}
    trends = Trends.build(sample, blank_surfaces(sample, formulas, link, minima), {})
    theta, pairwise = trends.start(), None
    theta[-2] = shape
    if name:
        family = Family.specify(name, FamilyOptions(correlation, name != "smith", True))
        middling = family.start(40.0, lambda p: -abs(p.extremal_coefficient(40) - 1.5))
        pair_sum = PairSum(Pairs.choose(sample), np.isfinite(sample.values), 1)
        pairwise = (Dependence(middling, family.free, 40.0), pair_sum)
        theta = np.append(theta, np.full(len(family.free), 0.1))
    objective = Likelihood(trends, pairwise).objective
    steps = np.eye(len(theta)) * 1e-5
    differences = [(objective(theta + s)[0] - objective(theta - s)[0]) / 2e-5 for s in steps]
    assert np.isfinite(differences).all()
    np.testing.assert_allclose(objective(theta)[1], differences, rtol=1e-5, atol=1e-8)
