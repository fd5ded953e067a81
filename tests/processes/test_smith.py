import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import geoextremes as gx
from geoextremes._errors import SiteError
from geoextremes.processes.registry import process_from_dict, process_to_dict

TILTED = [[4, 1.5], [1.5, 2]]
STATIONS = np.array([[0, 0], [1.5, 0.3], [0.4, 2], [-1, 1], [2.5, 2], [-0.5, -1.5]])
TARGETS = np.array([[0.5, 0.6], [1.4, 0.3], [3.5, -1], [40, 40]])


def theta(covariance, lag):
    return 2 * stats.norm.cdf(np.sqrt(lag @ np.linalg.solve(covariance, lag)) / 2)


def event(process, seed=4):
    return STATIONS, process.simulate(STATIONS, 1, seed=seed)[0]


def test_extremal_coefficient():
    lags = np.array([[1, 0], [1, 2], [-1, 2]])
    expected = [theta(TILTED, lag) for lag in lags]
    assert gx.Smith(TILTED).extremal_coefficient(lags) == pytest.approx(expected)
    assert gx.Smith(TILTED).extremal_coefficient(1) == pytest.approx(expected[0])
    assert gx.DiscreteSmith(TILTED).extremal_coefficient(1) == pytest.approx(expected[0], abs=1e-3)


@pytest.mark.parametrize("covariance", [[[3]], TILTED, [[2, 0, 1], [0, 1, 0], [1, 0, 3]]])
def test_fields_have_smiths_law(covariance):
    sites = np.random.default_rng(0).uniform(0, 5, (100, len(covariance)))
    sites[-1] += 1e4
    fields = gx.Smith(covariance).simulate(sites, 4000, seed=1)
    assert stats.kstest(1 / fields, "expon").pvalue.min() > 1e-4
    for other in (1, 50, 99):
        scale = theta(covariance, sites[0] - sites[other])
        assert stats.kstest(scale / fields[:, [0, other]].max(axis=1), "expon").pvalue > 0.001


def test_joint_cdf_agrees_with_the_fields():
    process = gx.Smith(TILTED)
    share = (process.simulate(STATIONS, 40_000, seed=1) <= 3).all(axis=1).mean()
    assert process.cdf(STATIONS, 3) == pytest.approx(share, abs=0.008)


@given(st.integers(1, 3), st.integers(1, 200), st.integers(0, 1000))
def test_no_site_misses_a_storm(dimensions, size, seed):
    # log Z + |s|²/2 is a maximum of planes, so it is convex.
    ends = np.random.default_rng(seed).uniform(-6, 6, (2, size, dimensions))
    sites = np.vstack([*ends, ends.mean(axis=0)])
    lifted = np.log(gx.Smith(1).simulate(sites, 3, seed=seed)) + 0.5 * (sites**2).sum(axis=1)
    first, second, middle = np.split(lifted, 3, axis=1)
    assert (middle <= (first + second) / 2 + 1e-9).all()


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_the_discrete_extremal_coefficient_tends_to_smiths(dimensions):
    lags = np.vstack([np.zeros(3), np.outer(np.linspace(0.2, 4, 12), [1, 0, 0]), [1, 1, 1]])
    lags, worst = lags[:, :dimensions], []
    for error in (0.2, 0.02, 0.002):
        model = gx.DiscreteSmith(1, error=error)
        misses = model.extremal_coefficient(lags) - gx.Smith(1).extremal_coefficient(lags)
        worst.append(np.abs(misses).max())
        assert worst[-1] <= model.error <= error * (1 + 1e-9)
    assert worst[2] < worst[1] / 3 < worst[0] / 9


@pytest.mark.parametrize("tolerance", [0, 0.2])
def test_storms_on_a_mesh_have_the_law_of_its_matrix(tolerance):
    model = gx.DiscreteSmith(TILTED, mesh=0.9, extent=2.5, tolerance=tolerance)
    _, values = observed = event(model)
    matrix = model.to_max_linear(np.vstack([STATIONS, TARGETS]))
    for ours, theirs in [(None, None), (observed, (np.arange(6), values))]:
        storms = model.simulate(TARGETS, 5000, ours, seed=1)
        factors = matrix.simulate(6 + np.arange(4), 5000, theirs, seed=2)
        assert (
            stats.ks_2samp(storms.round(8), factors.round(8), method="asymp").pvalue.min() > 0.001
        )


def test_discrete_samples_reproduce_the_observations():
    model = gx.DiscreteSmith(TILTED)
    for seed in range(10):
        _, values = observed = event(model, seed)
        fields = model.simulate(np.vstack([STATIONS, STATIONS + 1e-9]), 20, observed, seed=1)
        assert (fields[:, :6] == values).all()
        np.testing.assert_allclose(fields[:, 6:], fields[:, :6], rtol=1e-7)


def test_smith_fields_pass_within_the_tolerance_of_many_stations():
    process, stations = gx.Smith(1), np.random.default_rng(1).uniform(0, 5, (70, 2))
    values = process.simulate(stations, 1, seed=1)[0]
    fields = process.simulate(
        np.vstack([stations, stations + 1e-9]), 50, (stations, values), seed=1
    )
    assert (fields[:, :70] == values).all()
    assert np.abs(np.log(fields[:, 70:] / values)).max() <= 0.05 + 1e-7


def calibration(conditioned):
    """The p-value of the ranks of Smith truths, at a site near the stations, in their ensembles."""
    rng, ranks, sites = np.random.default_rng(0), [], np.array([0, 1.3, 1.9])
    for seed, truth in enumerate(gx.Smith(1).simulate(sites, 300, seed=1)):
        fields = conditioned.simulate(sites[2:], 100, (sites[:2], truth[:2]), seed=seed)
        ranks.append(((fields < truth[2]).sum() + rng.random()) / 101)
    return stats.kstest(ranks, "uniform").pvalue


def test_conditional_smith_fields_are_calibrated():
    assert calibration(gx.Smith(1)) > 0.001


def test_a_mesh_without_a_tolerance_is_not_calibrated_for_smith_values():
    assert calibration(gx.DiscreteSmith(1, mesh=0.01)) < 1e-4


def test_two_stations_share_a_storm_as_often_as_in_the_continuous_model():
    a, (first, second) = 1.2, (1.5, 0.9)
    w = a / 2 + np.log(second / first) / a
    together = stats.norm.pdf(w) / (a * first**2 * second)
    apart = stats.norm.cdf(w) * stats.norm.cdf(a - w) / (first * second) ** 2
    labels = gx.Smith(1).partitions([[0, 0], [0.72, 0.96]], [first, second], 8000, seed=1)
    assert (labels[:, 0] == 0).all()
    assert (labels[:, 1] == 0).mean() == pytest.approx(together / (together + apart), abs=0.03)


@pytest.mark.parametrize("process", [gx.Smith(TILTED), gx.DiscreteSmith(TILTED, mesh=0.5)])
def test_maps_and_cdf_agree_with_the_fields(process):
    observed, q = event(process), np.array([0.05, 0.5, 0.95])
    fields = process.simulate(TARGETS, 10_000, observed, seed=1)
    law = pickle.loads(pickle.dumps(process.pointwise_law(observed, 2, 1, 10_000)))
    quantiles = law.quantile(TARGETS, q, 1)
    assert ((fields < 0.9999 * quantiles[:, None]).mean(axis=1) < q[:, None] + 0.025).all()
    assert ((fields < 1.0001 * quantiles[:, None]).mean(axis=1) > q[:, None] - 0.025).all()
    assert quantiles[:, 3] == pytest.approx(-1 / np.log(q), rel=1e-3)
    assert (law.quantile(TARGETS[1:2], q, 2) == quantiles[:, 1:2]).all()
    levels = np.vstack([1.001 * quantiles, np.zeros(4), np.full(4, np.inf)])
    shares = (fields > levels[:, None]).mean(axis=1)
    assert law.exceedance(TARGETS, levels, 1) == pytest.approx(shares, abs=0.025)
    assert (law.quantile(STATIONS, q, 1) == observed[1]).all()
    joint = (fields <= levels[1]).all(axis=1).mean()
    assert process.cdf(TARGETS, levels[1], observed) == pytest.approx(joint, abs=0.025)


def test_one_seed_gives_one_result_however_it_is_drawn():
    process, sites = gx.Smith(TILTED), np.random.default_rng(0).uniform(-5, 5, (20_000, 2))
    for observed in (None, event(process)):
        whole = process.simulate(sites, 100, observed, seed=7, threads=2)
        sampler = pickle.loads(pickle.dumps(process.field_sampler(sites, 100, observed, 7, 1)))
        assert (np.vstack([sampler.draw(0, 37, 1), sampler.draw(37, 100, 1)]) == whole).all()


@pytest.mark.parametrize("process", [gx.Smith(TILTED), gx.DiscreteSmith(2, error=0.01)])
def test_processes_are_values(process):
    assert {process_from_dict(process_to_dict(process))} == {process}


@pytest.fixture
def gauges():
    """A gauge ringed by four others, 5 km away."""
    x, y = np.array([[0, 5, -5, 0, 0], [0, 0, 0, 5, -5]]) * 1e3 + [[2.68e6], [1.25e6]]
    table = pd.DataFrame({"station": ["peak", *"abcd"], "x": x, "y": y, "value": 30.0})
    table.attrs["crs"] = "EPSG:2056"
    return table


def test_a_model_says_that_it_approximates(gauges):
    model = gx.Model(gx.Smith(300), 27, 9, 0.1, crs="EPSG:2056")
    fields = model.simulate(gauges.drop(columns="value"), 5, given=gauges, seed=1)
    maps = model.quantile(gauges.drop(columns="value"), [0.1, 0.9], given=gauges, seed=1)
    for result in (fields, maps):
        np.testing.assert_allclose(result, 30, rtol=1e-6)
        assert "DiscreteSmith" in result.attrs["method"] and result.attrs["tolerance"] == 0.05
        assert "mesh" in result.attrs["approximation"]
        assert 0 < result.attrs["discretization_error"] < 0.004


def test_a_model_names_the_gauges_that_it_cannot_produce(gauges):
    model = gx.Model(gx.Smith(300), 27, 9, 0.1, crs="EPSG:2056")
    gauges.loc[0, "value"] = 60
    for call in (model.simulate, model.exceedance):
        with pytest.raises(gx.InputError, match=r"at stations peak: .* rougher process"):
            call(gauges, 5, given=gauges)


def test_the_other_stations_are_possible_without_those_named():
    rng = np.random.default_rng(0)
    stations, values = rng.uniform(0, 2, (30, 2)), 1 / rng.exponential(size=30)
    with pytest.raises(SiteError) as caught:
        gx.Smith(1).simulate(stations, 1, (stations, values))
    rest = np.delete(np.arange(30), caught.value.sites)
    fields = gx.Smith(1).simulate(stations, 5, (stations[rest], values[rest]), seed=1)
    assert (fields[:, caught.value.sites] < values[caught.value.sites]).all()


@pytest.mark.parametrize("process", [gx.Smith(TILTED), gx.DiscreteSmith(TILTED, error=0.02)])
def test_conditioning_on_a_mean(process):
    np.testing.assert_allclose(process.simulate(STATIONS, 20, gx.Mean(3), seed=1).mean(axis=1), 3)


def test_the_tolerance_that_an_error_states_is_the_one_needed():
    observed = [-0.2, 0, 0.2], [1, 2, 1]
    with pytest.raises(gx.InputError, match=r"sites 1: .* above 0\.337"):
        gx.DiscreteSmith(1, mesh=0.001, tolerance=0.33).simulate([1], 1, observed)
    assert gx.DiscreteSmith(1, mesh=0.001, tolerance=0.34).simulate([1], 1, observed, seed=1) > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gx.Smith(0), "covariance"),
        (lambda: gx.Smith([[1, 2], [2, 1]]), "positive-definite"),
        (lambda: gx.Smith([[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: gx.Smith(TILTED).simulate([[0, 0, 0]], 1), "3 dimensions and the covariance 2"),
        (lambda: gx.Smith(1).simulate([[0, 0], [1e15, 0]], 1), "too many storm widths"),
        (lambda: gx.Smith(1).simulate([1], 1, ([0], [1e-12])), "far below"),
        (lambda: gx.Smith(1).simulate([[1, 1]], 1, ([0], [1])), "dimensions"),
        (lambda: gx.DiscreteSmith(1, error=1e-4, mesh=0.5), "above error"),
        (lambda: gx.DiscreteSmith(1, mesh=1e-6).to_max_linear([[0, 0]]), "coarser mesh"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(gx.InputError, match=message):
        call()
