"""Peaks of areal means and event sets, against storms drawn by brute force."""

import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import geoextremes as gx
from geoextremes.margins.gev import GEV
from geoextremes.sampling.averages import Averages
from geoextremes.sampling.partitions import draw_functions
from geoextremes.sampling.stations import Stations
from geoextremes.sampling.storms.exceedances import Exceedances, areal_exceedances
from geoextremes.sampling.storms.functions import Observed, StormSource
from geoextremes.sampling.storms.means import LOG_SIZES, ArealMean
from geoextremes.sampling.storms.rates import StormRates
from geoextremes.sampling.storms.years import Areas, YearlyPeaks

SITES = np.array([[0, 0], [9, 2], [-7, 5], [2, -10], [-4, -6], [6, 8]], float)
# The second lies in the first, and the third overlaps it.
WEIGHTS = np.array([[0.4, 0.1, 0.3, 0.2, 0, 0], [0.5, 0, 0.5, 0, 0, 0], [0, 0.2, 0, 0, 0.3, 0.5]])
PROCESSES = {"log-Gaussian": gx.BrownResnick(20, 1, nugget=0.1), "Student": gx.ExtremalT(30, 1, 2)}
LOC, SCALE = np.linspace(25, 40, 6), np.linspace(14, 7, 6)
MARGINS = {
    "rain": (np.linspace(-0.1, 0.3, 6), 0.0),
    "heat": (np.full(6, -0.25), -np.inf),
    "heavy": (np.linspace(0.8, 1.3, 6), 0.0),
}


def brute_storms(kind, years, seed=0):
    """The first 120 terms of the spectral representation, as (years, storms, sites)."""
    rng, process = np.random.default_rng(seed), PROCESSES[kind]
    h = np.linalg.norm(SITES[:, None] - SITES, axis=2)
    normals = rng.standard_normal((years, 120, len(SITES)), np.float32)
    if kind == "Student":
        field = normals @ np.linalg.cholesky(np.exp(-h / process.range)).T.astype(np.float32)
        shapes = 2 * np.maximum(field, 0) ** 2
    else:
        g = h / process.range + process.nugget * (h > 0)
        centred = np.eye(6) - 1 / 6
        values, vectors = np.linalg.eigh(-centred @ g @ centred)
        root = (vectors * np.sqrt(np.maximum(values, 0))).astype(np.float32)
        shapes = np.exp(normals @ root.T - (root**2).sum(axis=1) / 2)
    return shapes / rng.standard_exponential((years, 120, 1), np.float32).cumsum(axis=1)


usual_storms = cache(lambda kind: brute_storms(kind, 6000))


def brute_means(storms, margins):
    shape, floor = MARGINS[margins]
    values = np.maximum(GEV(LOC, SCALE, shape).from_frechet(storms), floor)
    return np.stack([values[..., row > 0] @ row[row > 0] for row in WEIGHTS], axis=-1)


def areas(kind, margins, observed=None):
    (shape, floor), process = MARGINS[margins], PROCESSES[kind]
    means = [ArealMean(w[w > 0], LOC[w > 0], SCALE[w > 0], shape[w > 0], floor) for w in WEIGHTS]
    storms = StormSource(process.spectral, process.place(SITES), 1, observed)
    return Areas(storms, sparse.csr_array(WEIGHTS), means)


def least_p_value(ours, truth):
    """Differences between areas tell whether they share their storms."""
    contrasts = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0], [1, 0, -1]]).T
    return stats.ks_2samp(ours @ contrasts, truth @ contrasts, method="asymp").pvalue.min()


@pytest.mark.parametrize("margins", MARGINS)
@pytest.mark.parametrize("kind", PROCESSES)
def test_peaks_have_the_joint_law_of_brute_force(kind, margins):
    truth = brute_means(usual_storms(kind), margins).max(axis=1)
    assert least_p_value(YearlyPeaks(areas(kind, margins), 6000, 1).draw(0, 6000, 1), truth) > 1e-3

    process, mean = PROCESSES[kind], areas(kind, margins).means[0]
    storms = StormSource(process.spectral, process.place(SITES[:4]), 1)
    law, tail = StormRates(storms, mean, np.random.default_rng(1), 5000), np.array([0.9, 0.5, 0.05])
    assert (truth[:, :1] > law.level(tail)).mean(axis=0) == pytest.approx(tail, abs=0.02)
    assert law.tail(law.level(tail)) == pytest.approx(tail, rel=1e-4)


def test_stopping_early_is_noticed(monkeypatch):
    honest = ArealMean.harmless_size
    monkeypatch.setattr(ArealMean, "harmless_size", lambda *given: 5 * honest(*given))
    ours = YearlyPeaks(areas("log-Gaussian", "rain"), 6000, 1).draw(0, 6000, 1)
    assert least_p_value(ours, brute_means(usual_storms("log-Gaussian"), "rain").max(axis=1)) < 1e-3


@pytest.mark.parametrize("kind", PROCESSES)
def test_peaks_given_stations_are_those_of_the_years_that_match(kind):
    gauges, frechet, process = [0, 5], np.array([1.4, 0.8]), PROCESSES[kind]
    matching = []
    for seed in range(5):
        storms = brute_storms(kind, 10_000, seed)
        misses = np.log(storms[:, :, gauges].max(axis=1) / frechet)
        matching.append(storms[(np.abs(misses) < 0.15).all(axis=1)])
    truth = brute_means(np.concatenate(matching), "rain").max(axis=1)
    stations = Stations(process.spectral, process.place(SITES[gauges]), frechet)
    functions, _ = draw_functions(stations, 4000, 1, 1)
    observed = Observed(stations, Averages.of_stations(stations.sites), functions)
    ours = YearlyPeaks(areas(kind, "rain", observed), 4000, 1).draw(0, 4000, 1)
    assert len(truth) > 500
    assert least_p_value(ours, truth) > 1e-3
    assert least_p_value(YearlyPeaks(areas(kind, "rain"), 4000, 1).draw(0, 4000, 1), truth) < 1e-9


@given(st.integers(0, 2**32), st.floats(-1, 2), st.sampled_from([0.0, -np.inf]), st.floats(0, 8))
def test_no_storm_passes_the_bound(seed, shape, floor, roughness):
    rng = np.random.default_rng(seed)
    weights, shapes = rng.dirichlet(np.ones(5)), shape + rng.choice([0, 0.3]) * rng.normal(size=5)
    mean = ArealMean(weights, rng.uniform(-5, 50, 5), rng.uniform(1, 20, 5), shapes, floor)
    logs = roughness * rng.normal(size=(200, 5))
    logs[rng.random(logs.shape) < 0.1 * np.arange(5)] = -np.inf
    logs -= np.log(np.exp(logs) @ weights)[:, None]
    highest = mean.of(logs[:, None] + LOG_SIZES[:, None]).max(axis=0)
    assert (highest <= mean.bounds + 1e-6 * (1 + np.abs(mean.bounds))).all()


def test_the_chance_of_a_dry_year_is_that_of_every_site_staying_dry():
    process = PROCESSES["log-Gaussian"]
    mean = ArealMean(np.array([0.3, 0.7]), np.full(2, 2.0), np.full(2, 10.0), np.full(2, -0.3), 0)
    storms = StormSource(process.spectral, process.place(SITES[:2]), 1)
    law = StormRates(storms, mean, np.random.default_rng(1), 5000)
    dry = GEV(2, 10, -0.3).to_frechet(0)
    expected = process.cdf(SITES[:2], dry)
    assert 1 - law.tail(np.array([-1.0, 0.0])) == pytest.approx([0, expected], abs=0.01)


def test_the_stated_error_of_a_level_is_its_spread_over_seeds():
    process, mean = PROCESSES["Student"], areas("Student", "rain").means[0]
    storms, tail = StormSource(process.spectral, process.place(SITES[:4]), 1), np.array([0.01])
    laws = [StormRates(storms, mean, np.random.default_rng(seed), 200) for seed in range(60)]
    spread = np.std([law.level(tail) for law in laws])
    assert np.mean([law.level_error(tail) for law in laws]) == pytest.approx(spread, rel=0.3)


@pytest.fixture
def screened(monkeypatch):
    monkeypatch.setattr("geoextremes.sampling.storms.exceedances.MOST_UNSCREENED", 0)


@pytest.mark.usefixtures("screened")
@pytest.mark.parametrize("kind", PROCESSES)
def test_storms_above_a_threshold_are_those_of_brute_force(kind):
    process, truth, rng = PROCESSES[kind], usual_storms(kind), np.random.default_rng(2)
    years, logs = Exceedances(process.spectral, process.place(SITES), 1).above(3, 6000, rng)
    passing = truth[truth.max(axis=2) > 3]
    assert abs(len(logs) - len(passing)) < 3.5 * math.sqrt(2 * len(passing))
    assert np.bincount(years).var() == pytest.approx(len(logs) / 6000, rel=0.1)
    assert stats.ks_2samp(np.exp(logs), passing, method="asymp").pvalue.min() > 1e-3

    levels, truth = np.array([45.0, 40, 50]), brute_means(truth, "rain")
    _, means = areal_exceedances(areas(kind, "rain"), levels, 6000, rng)
    passing = truth[(truth > levels).any(axis=2)]
    assert abs(len(means) - len(passing)) < 3.5 * math.sqrt(2 * len(passing))
    assert least_p_value(means, passing) > 1e-3


@pytest.mark.usefixtures("screened")
@pytest.mark.parametrize("process", [*PROCESSES.values(), gx.Smith(150.0)], ids=str)
def test_storms_at_more_sites_than_probes_pass_each_at_the_rate_of_its_margin(process):
    sites = process.place(3.0 * np.array(list(np.ndindex(9, 9))))
    _, logs = Exceedances(process.spectral, sites, 1).above(10, 10_000, np.random.default_rng(3))
    above = logs > math.log(10)
    assert above.sum(axis=0) == pytest.approx(1000, abs=130)
    theta = process.extremal_coefficient(math.hypot(24, 24))
    assert above[:, [0, -1]].any(axis=1).sum() == pytest.approx(1000 * theta, abs=130)
