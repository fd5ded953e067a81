import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import geoextremes as gx
from geoextremes.sampling.max_linear.factors import FrechetLaw

TRIANGLE = gx.MaxLinear(np.tril(np.ones((3, 3))))
ROWS = [0, 1, 2]


def random_matrix(rng, rows, columns):
    """Few distinct entries, so that sites often share several factors."""
    matrix = rng.choice([0, 0.5, 1, 2], (rows, columns))
    matrix[np.arange(rows), rng.integers(columns, size=rows)] = 1
    matrix[rng.integers(rows, size=columns), np.arange(columns)] = 1
    return matrix


def draw_factors(matrix, values, n, **options):
    """Conditional draws of the factors, read from rows of an identity matrix."""
    rows, columns = matrix.shape
    model = gx.MaxLinear(np.vstack([matrix, np.eye(columns)]), **options)
    return model.simulate(rows + np.arange(columns), n, (np.arange(rows), values), seed=5)


def algorithm_one(matrix, values, law):
    """The upper bounds, and the probability of each smallest hitting scenario, by search."""
    with np.errstate(divide="ignore"):
        bounds = (values[:, None] / matrix).min(axis=0)
    hits = np.isclose(matrix * bounds, values[:, None], rtol=1e-12, atol=0)
    for rank in itertools.count(1):
        weights = {
            scenario: np.prod(np.where(chosen, bounds * law.pdf(bounds), law.cdf(bounds)))
            for scenario in itertools.combinations(range(len(bounds)), rank)
            if hits[:, chosen := np.isin(range(len(bounds)), scenario)].any(axis=1).all()
        }
        if weights:
            return bounds, {key: weight / sum(weights.values()) for key, weight in weights.items()}


def worst_p_value(law, **options):
    """The least p-value, over random models, of Algorithm II's draws under Algorithm I's law."""
    rng, n, p_values, choices = np.random.default_rng(1), 3000, [], 0
    for _ in range(15):
        matrix = random_matrix(rng, 3, 8)
        values = (matrix * law.rvs(8, random_state=rng)).max(axis=1)
        bounds, scenarios = algorithm_one(matrix, values, law)
        factors = draw_factors(matrix, values, n, **options)
        hit = np.isclose(factors, bounds, rtol=1e-12, atol=0)
        counts = [(hit == np.isin(range(8), key)).all(axis=1).sum() for key in scenarios]
        assert sum(counts) == n
        choices += len(scenarios) > 1
        p_values += [
            stats.binomtest(count, n, min(share, 1)).pvalue
            for count, share in zip(counts, scenarios.values(), strict=True)
        ]
        p_values.append(stats.kstest((law.cdf(factors) / law.cdf(bounds))[~hit], "uniform").pvalue)
    assert choices >= 8
    return min(p_values) * len(p_values)


@pytest.mark.parametrize(
    ("values", "hitting", "classes", "candidates"),
    [
        ([1, 2, 3], [[1, 0, 0], [0, 1, 0], [0, 0, 1]], [[0], [1], [2]], [[0], [1], [2]]),
        ([1, 1, 3], [[1, 0, 0], [1, 1, 0], [0, 0, 1]], [[0, 1], [2]], [[0], [2]]),
        ([1, 1, 1], [[1, 0, 0], [1, 1, 0], [1, 1, 1]], [[0, 1, 2]], [[0]]),
    ],
)
def test_examples_one_to_three(values, hitting, classes, candidates):
    parts = TRIANGLE.decompose(ROWS, values)
    assert parts.upper_bounds.tolist() == values
    assert parts.hitting_matrix.toarray().tolist() == hitting
    assert [sites.tolist() for sites in parts.classes] == classes
    assert [factors.tolist() for factors in parts.candidates] == candidates
    assert np.concatenate(parts.weights).tolist() == [1] * len(classes)
    labels = [label for label, sites in enumerate(classes) for _ in sites]
    assert TRIANGLE.partitions(ROWS, values, 2).tolist() == [labels, labels]
    for column, drawn in enumerate(draw_factors(TRIANGLE.coefficients, values, 2000).T):
        if [column] in candidates:
            assert (drawn == values[column]).all()
        else:
            assert stats.kstest(1 / drawn - 1, "expon").pvalue > 0.001


@pytest.mark.parametrize(
    ("law", "options"),
    [
        (stats.invweibull(1), {}),
        (stats.invweibull(2.5), {"alpha": 2.5}),
        (stats.lognorm(1), {"factors": stats.lognorm(1)}),
        (stats.beta(2, 2), {"factors": stats.beta(2, 2)}),
    ],
)
def test_algorithm_two_agrees_with_algorithm_one(law, options):
    assert worst_p_value(law, **options) > 0.001


def test_the_comparison_catches_wrong_weights(monkeypatch):
    monkeypatch.setattr(FrechetLaw, "log_weight", lambda self, z: -2 * np.log(z))
    assert worst_p_value(stats.invweibull(1)) < 1e-6


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(1, 12), st.booleans())
def test_samples_reproduce_the_observations(seed, rows, columns, use_sparse):
    matrix = random_matrix(np.random.default_rng(seed), rows, columns)
    # Copies of the rows are targets that the sampler does not know to be observed.
    twice = np.vstack([matrix, matrix])
    model, sites = gx.MaxLinear(sparse.coo_matrix(twice) if use_sparse else twice), np.arange(rows)
    values = model.simulate(sites, 1, seed=seed)[0]
    fields = model.simulate(np.arange(2 * rows), 5, (sites, values), seed=1)
    assert (fields[:, :rows] == values).all()
    np.testing.assert_allclose(fields[:, rows:], fields[:, :rows], rtol=1e-12)


def test_large_dense_and_sparse_products_equal_the_plain_one():
    matrix = np.random.default_rng(0).random((150, 120)) ** 8
    stacked = np.vstack([matrix, np.eye(120)])
    fields = gx.MaxLinear(stacked).simulate(np.arange(270), 20, seed=1)
    assert (fields[:, :150] == (matrix * fields[:, None, 150:]).max(axis=2)).all()
    same = gx.MaxLinear(sparse.csc_array(stacked)).simulate(np.arange(270), 20, seed=1)
    assert (same == fields).all()


@pytest.mark.parametrize("options", [{"alpha": 2}, {"factors": stats.gamma(2)}, {"tolerance": 0.1}])
def test_cdf_agrees_with_the_samples(options):
    model = gx.MaxLinear(np.random.default_rng(3).random((5, 9)), **options)
    values = model.simulate([0, 1], 1, seed=2)[0]
    for observed in (None, ([0, 1], values)):
        fields = model.simulate([2, 3, 4], 20_000, observed, seed=3)
        levels = np.quantile(fields, 0.7, axis=0) * 1.001
        share = (fields <= levels).all(axis=1).mean()
        assert model.cdf([2, 3, 4], levels, observed) == pytest.approx(share, abs=0.018)
    assert model.cdf([0], values[0], observed) == 1
    assert model.cdf([0], 0.999 * values[0], observed) == 0
    assert model.cdf([2], 0) == 0 and model.cdf([2], np.inf) == 1


def test_extremal_coefficient():
    model = gx.MaxLinear([[1, 1, 0], [0, 3, 3], [2, 2, 0], [0, 0, 1]], alpha=2)
    thetas = [model.extremal_coefficient(rows) for rows in ([0, 2], [0, 1], [0, 3])]
    assert thetas == pytest.approx([1, 1.5, 2])


@pytest.mark.parametrize("padding", [0, 62])
def test_a_tolerance_gives_the_law_that_rejection_does(padding):
    rng = np.random.default_rng(2)
    matrix = rng.random((4, 7))
    values = 1.2 * np.linalg.norm(matrix, 1.5, axis=1)
    factors = rng.exponential(size=(600_000, 7)) ** (-1 / 1.5)
    misses = [
        np.log((row * factors).max(axis=1) / x) for row, x in zip(matrix, values, strict=True)
    ]
    kept = factors[(np.abs(misses) < 0.25).all(axis=0)]
    assert len(kept) > 3000
    # Independent sites between the four make rows share their bit in the kernel's signatures.
    wide = sparse.block_diag([matrix, np.eye(padding)]).toarray()
    order = np.r_[0, 1, 4 : 4 + padding, 2, 3]
    padded = np.r_[values, np.full(padding, 2)][order]
    drawn = draw_factors(wide[order], padded, 3000, alpha=1.5, tolerance=0.25)[:, :7]
    assert (np.abs(np.log((matrix * drawn[:, None]).max(axis=2) / values)) <= 0.25).all()
    assert stats.ks_2samp(drawn, kept).pvalue.min() > 0.001


def test_a_small_tolerance_recovers_the_exact_law_from_rounded_values():
    matrix = np.random.default_rng(4).random((8, 12))
    exact, sites = gx.MaxLinear(matrix), np.arange(6)
    values = exact.simulate(sites, 1, seed=1)[0]
    with pytest.raises(gx.InputError, match="raise `tolerance`"):
        exact.simulate([6], 1, (sites, values.round(3)))
    loose = gx.MaxLinear(matrix, tolerance=2e-4)
    level = 1.01 * np.median(exact.simulate([6, 7], 500, (sites, values), seed=1), axis=0)
    expected = exact.cdf([6, 7], level, (sites, values))
    assert loose.cdf([6, 7], level, (sites, values.round(3))) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("tolerance", [0, 0.1])
def test_one_seed_gives_one_result_however_it_is_drawn(tolerance):
    model = gx.MaxLinear(np.random.default_rng(0).random((6, 20_000)), tolerance=tolerance)
    observed = ([0, 1], model.simulate([0, 1], 1, seed=1)[0])
    whole = model.simulate([2, 3], 150, observed, seed=7, threads=2)
    sampler = pickle.loads(pickle.dumps(model.field_sampler([2, 3], 150, observed, 7, 1)))
    assert sampler.block < 100
    assert (np.vstack([sampler.draw(0, 37, 1), sampler.draw(37, 150, 1)]) == whole).all()


def test_conditioning_on_a_mean():
    fields = TRIANGLE.simulate(ROWS, 50, gx.Mean(4.0), seed=1)
    np.testing.assert_allclose(fields.mean(axis=1), 4)
    assert (np.diff(fields, axis=1) >= 0).all()


def test_the_model_keeps_its_own_coefficients():
    matrix = np.array([[1, -0.0], [1, 1]])
    model = gx.MaxLinear(matrix)
    matrix[:] = 5
    assert model.decompose([0], [2]).upper_bounds.tolist() == [2, np.inf]


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, -1.0]], r"non-negative; mend \(0, 1\)"),
        ([[1], [np.nan]], r"finite .* \(1, 0\)"),
        ([[np.inf]], "finite"),
        ([[1, 0], [0, 0.0]], "Rows 1 of coefficients are all zero"),
    ],
)
def test_bad_coefficients(form, matrix, message):
    with pytest.raises(gx.InputError, match=message):
        gx.MaxLinear(form(matrix))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gx.MaxLinear([1, 2]), "shape"),
        (lambda: gx.MaxLinear([[1]], alpha=0), "alpha"),
        (lambda: gx.MaxLinear([[1]], factors=stats.norm()), "no negative values"),
        (lambda: gx.MaxLinear([[1]], factors=stats.poisson(1)), "continuous"),
        (lambda: gx.MaxLinear([[1]], factors=stats.expon(), tolerance=0.1), "need Fréchet"),
        (lambda: TRIANGLE.simulate([3], 1), "from 0 to 2; got 3"),
        (lambda: TRIANGLE.simulate([0.5], 1), "whole numbers"),
        (lambda: TRIANGLE.decompose([2, 1], [1, 2]), "cannot produce the values at rows 1:"),
        (lambda: TRIANGLE.decompose([2, 1], [0, 2]), "rows 2 must be positive"),
        (lambda: TRIANGLE.decompose([1, 1], [2, 2]), "several values at rows 1"),
        (lambda: TRIANGLE.decompose([0, 1], [2]), "one number for each"),
        (lambda: TRIANGLE.partitions([0], [2], 1, "gibbs"), "method"),
        (
            lambda: gx.MaxLinear([[1, 0], [1, 1], [0, 1]]).decompose(ROWS, [1, 1, 1]),
            "rows 0, 1, 2 are tied",
        ),
        (
            lambda: gx.MaxLinear([[1]], factors=stats.uniform()).decompose([0], [2]),
            "cannot produce",
        ),
        (lambda: gx.MaxLinear([[1]], factors=stats.pareto(1)).decompose([0], [0.5]), "no density"),
        (lambda: gx.MaxLinear([[1]], tolerance=0.1).simulate([0], 1, ([0], [1e-9])), "far below"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(gx.InputError, match=message):
        call()
