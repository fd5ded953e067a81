"""The kernels of kriged maps against SciPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

from geoextremes._ext import kriged


@given(st.integers(0, 2**32), st.integers(0, 40), st.floats(1e-3, 1e3))
def test_the_exponential_covariance(seed, count, extent):
    others = np.random.default_rng(seed).uniform(0, extent, (count + 3, 3))
    sites, others = others[count:], others[: count + 1]
    distance = cdist(sites, others)
    found = kriged.exponential(sites, np.ascontiguousarray(others.T), 2.0, 0.5)
    expected = 2 * np.exp(-distance) + 0.5 * (distance == 0)
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-300)


def mixtures(seed, count, sites):
    rng = np.random.default_rng(seed)
    centres, deviations = rng.normal(size=(count, sites)), rng.uniform(0.3, 2, (count, sites))
    weights = rng.dirichlet(np.ones(count))
    laws = stats.norm(centres, deviations)
    return kriged.NormalMixtures(centres, deviations, weights, 0.3), laws, weights


@given(st.integers(0, 2**32), st.integers(1, 60), st.integers(0, 40), st.floats(-12, 12))
def test_the_tail_of_a_mixture(seed, count, sites, level):
    ours, laws, weights = mixtures(seed, count, sites)
    found = ours.tails(np.full((1, sites), level))[0]
    np.testing.assert_allclose(found, weights @ laws.sf(level), rtol=1e-10, atol=1e-250)


@given(st.integers(0, 2**32), st.integers(1, 60), st.integers(1, 40), st.floats(-7, 7))
def test_the_quantile_of_a_mixture(seed, count, sites, score):
    ours, laws, weights = mixtures(seed, count, sites)
    levels = ours.levels(np.array([score]))[0]
    smaller_tail = weights @ (laws.cdf(levels) if score < 0 else laws.sf(levels))
    np.testing.assert_allclose(stats.norm.isf(smaller_tail), abs(score), atol=1e-4)
