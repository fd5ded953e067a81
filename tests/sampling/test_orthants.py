"""The QMC probabilities and the truncated draws, against quadrature and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from geoextremes.sampling.orthant import log_orthants
from geoextremes.sampling.truncated import draw_below


def equicorrelated(size, rho):
    return np.full((size, size), rho) + (1 - rho) * np.eye(size)


def by_quadrature(upper, rho, dof=0):
    """Given a common factor and Student's radius, the variables are independent."""
    factor = np.linspace(-80, 12, 1500)[:, None]
    log_radius, radial = np.zeros(1), np.zeros(1)
    if dof:
        log_radius = np.linspace(-14 - 25 / dof, 3, 1200)
        radial = stats.chi(dof, scale=dof**-0.5).logpdf(np.exp(log_radius)) + log_radius
        radial += np.log(log_radius[1] - log_radius[0])
    total = stats.norm.logpdf(factor) + radial + np.log(92 / 1499)
    for bound, count in zip(*np.unique(upper, return_counts=True), strict=True):
        room = (bound * np.exp(log_radius) - np.sqrt(rho) * factor) / np.sqrt(1 - rho)
        total = total + count * special.log_ndtr(room)
    return special.logsumexp(total)


@pytest.mark.parametrize("dof", [0, 0.7, 1.5, 4.2, 60])
@pytest.mark.parametrize("size", [1, 2, 10, 80])
def test_probability_and_its_error_estimate(size, dof):
    upper = np.resize([1.0, -0.5, 2.0], size)
    value, error = log_orthants(equicorrelated(size, 0.6), upper, dof, 1e-3)
    assert error[0] < 2e-3
    assert value[0] == pytest.approx(by_quadrature(upper, 0.6, dof), abs=5 * error[0] + 1e-6)


@pytest.mark.parametrize("bound", [2.0, 0.0, -2.0, -4.0, -5.0, -6.0, -9.0])
@pytest.mark.parametrize("rho", [0.05, 0.5])
def test_six_digits_on_both_sides_of_the_change_of_precision(bound, rho):
    upper = bound + np.array([0, 0.5, 1])
    value, error = log_orthants(equicorrelated(3, rho), upper, 0, 1e-7)
    assert error[0] < 1e-6
    assert value[0] == pytest.approx(by_quadrature(upper, rho), abs=5e-6)


@pytest.mark.parametrize(("bound", "dof"), [(-23, 0), (-50, 0), (-1e5, 50)])
def test_tiny_probabilities_are_no_zeros(bound, dof):
    upper = np.full(10, float(bound))
    truth = by_quadrature(upper, 0.5, dof)
    assert truth < np.log(1e-170)
    value, _ = log_orthants(equicorrelated(10, 0.5), upper, dof, 1e-3)
    assert value[0] == pytest.approx(truth, abs=0.01)


def test_bounds_beyond_the_range_of_single_precision():
    value, _ = log_orthants(np.eye(2), [-1e45, 1e70], 2, 1e-3)
    assert value[0] == pytest.approx(stats.t(2).logcdf(-1e45), abs=0.01)


@given(st.integers(0, 2**32), st.sampled_from([0, 1, 3.5]))
def test_three_dimensional_orthant(seed, dof):
    root = np.random.default_rng(seed).normal(size=(3, 4))
    covariance = root @ root.T
    rho = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
    truth = 1 / 8 + np.arcsin(rho[np.triu_indices(3, 1)]).sum() / (4 * np.pi)
    value, _ = log_orthants(covariance, np.zeros(3), dof, 3e-4, seed=seed)
    assert np.exp(value[0]) == pytest.approx(truth, rel=3e-3)


def test_singular_covariance():
    value, _ = log_orthants(np.array([[1.0, -1], [-1, 1]]), [1.0, 0.5])
    assert np.exp(value[0]) == pytest.approx(special.ndtr(1) - special.ndtr(-0.5), abs=5e-4)


def test_threads_change_no_bit():
    one, two = (log_orthants(equicorrelated(9, 0.3), np.ones(9), 3, threads=t) for t in (1, 2))
    assert np.array_equal(one, two)


@pytest.mark.parametrize("dof", [0, 1.3, 6])
@pytest.mark.parametrize("upper", [[1.0, 0.0, 2.0, -0.5], [-9.0, -12.0, -10.0, 3.0]])
def test_truncated_draws(upper, dof):
    draws = draw_below(
        equicorrelated(4, 0.5), np.array(upper), dof, 20_000, np.random.default_rng(1)
    )
    assert (draws <= upper).all()
    tighter = np.quantile(draws, 0.7, axis=0)
    truth = np.exp(by_quadrature(tighter, 0.5, dof) - by_quadrature(upper, 0.5, dof))
    assert (draws <= tighter).all(axis=1).mean() == pytest.approx(truth, abs=0.012)
