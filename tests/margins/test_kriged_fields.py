"""A field against the textbook formulas of universal kriging."""

import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from geoextremes.fitting.spatial.reml import Restricted, error_correlation
from geoextremes.margins.field import Covariance
from geoextremes.margins.gauges import ErrorCorrelation, Errors, Gauges

COVARIANCE = Covariance(1.0, 30.0, 0.3, ratio=2.25, angle=90.0, climb=0.1)


def design(sites):
    return np.column_stack([np.ones(len(sites)), sites[:, 0]])


def case(count, width):
    """A field, some targets of which the first are gauges, and their exact mean and covariance."""
    rng = np.random.default_rng(1)
    sites, present = rng.uniform(0, width, (count, 3)), rng.random((count, 20)) < 0.7
    targets = np.vstack(
        [sites[:3], sites[3] + [[2, 0, 0], [3, 0, 0]], rng.uniform(0, width, (15, 3))]
    )
    years, apart = present.sum(axis=1), cdist(sites[:, :2], sites[:, :2])
    shared = present.astype(float) @ present.T
    noise = 0.6 * np.exp(-apart / 20) + 0.4 * np.eye(count)
    noise *= 3 * shared / np.outer(years, years)

    def signal(first, second):
        distance = cdist(first * [1.5, 1 / 1.5, 0.1], second * [1.5, 1 / 1.5, 0.1])
        return np.exp(-distance / 30) + 0.09 * (distance == 0)

    total = signal(sites, sites) + noise
    estimates = 5 + np.linalg.cholesky(total) @ rng.standard_normal(count)
    system = np.block([[total, design(sites)], [design(sites).T, np.zeros((2, 2))]])
    right = np.vstack([signal(sites, targets), design(targets).T])
    weights = np.linalg.solve(system, right)
    errors = Errors(3 / years, ErrorCorrelation(0.6, 0, 20, 1))
    gauges = Gauges(sites[:, :2], present)
    field = Restricted(gauges, sites[:, 2], estimates, errors, design(sites)).field(COVARIANCE)
    return field, targets, estimates @ weights[:count], signal(targets, targets) - right.T @ weights


def test_mean_and_variance_are_those_of_universal_kriging():
    field, targets, mean, covariance = case(40, 100)
    np.testing.assert_allclose(field.mean(targets, design(targets)), mean)
    np.testing.assert_allclose(field.variance(targets, design(targets)), np.diag(covariance))


def test_draws_have_the_covariance_of_the_kriging_errors():
    field, targets, _, covariance = case(40, 100)
    draws = np.vstack([field.draw(targets, design(targets), seed, 100) for seed in range(60)])
    deviation = np.sqrt(np.diag(covariance))
    misses = (draws.T @ draws / len(draws) - covariance) / np.outer(deviation, deviation)
    assert covariance[3, 4] > 0.4 * deviation[3] * deviation[4]
    assert np.abs(misses).max() < 0.07


def test_neighbourhoods_of_a_large_network_are_nearly_exact():
    field, targets, mean, covariance = case(600, 300)
    deviation = np.sqrt(np.diag(covariance))
    assert not field.gauges.exact
    assert np.abs((field.mean(targets, design(targets)) - mean) / deviation).max() < 0.1
    np.testing.assert_allclose(np.sqrt(field.variance(targets, design(targets))), deviation, 0.02)
    line = np.column_stack([np.linspace(0, 300, 6000), np.full((6000, 2), 150.0)])
    assert np.abs(np.diff(field.departure(line), 2)).max() < 0.002


@pytest.mark.parametrize("count", [40, 450])
def test_a_site_does_not_depend_on_the_others(count):
    field = case(count, 100)[0]
    sites = np.random.default_rng(2).uniform(0, 30, (300, 3))

    def answers(own, sites):
        columns = design(sites)
        return own.mean(sites, columns), own.variance(sites, columns), *own.draw(sites, columns, 1)

    part = answers(pickle.loads(pickle.dumps(field)), sites[251:262])
    np.testing.assert_array_equal(part, np.array(answers(field, sites))[:, 251:262])


def test_the_correlation_of_errors_is_recovered_through_gaps():
    rng = np.random.default_rng(3)
    sites, present = rng.uniform(0, 100, (60, 2)), rng.random((60, 300)) < 0.6
    correlation = 0.7 * np.exp(-cdist(sites, sites) / 25) + 0.3 * np.eye(60)
    scores = np.linalg.cholesky(correlation) @ rng.standard_normal(present.shape)
    found = error_correlation(Gauges(sites, present), np.where(present, scores, np.nan))
    lags = np.array([8.0, 25.0, 70.0])
    np.testing.assert_allclose(found(lags), 0.7 * np.exp(-lags / 25), atol=0.05)
