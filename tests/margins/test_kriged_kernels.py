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


@given(st.integers(0, 2**32), st.integers(1, 60), st.floats(-12, 12))
def test_the_tail_of_a_mixture(seed, count, level):
    rng = np.random.default_rng(seed)
    centres, deviations = rng.normal(size=(3, count)), rng.uniform(0.3, 2, (3, count))
    weights = rng.dirichlet(np.ones(count))
    tails, densities = kriged.mixture_tails(centres, deviations, weights, np.full(3, level))
    laws = stats.norm(centres, deviations)
    np.testing.assert_allclose(tails, laws.sf(level) @ weights, rtol=1e-10, atol=1e-300)
    expected = np.sqrt(2 * np.pi) * laws.pdf(level) @ weights
    np.testing.assert_allclose(densities, expected, rtol=1e-10, atol=1e-300)
