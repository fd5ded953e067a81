"""Fields of every family against closed forms, and what users rely on in any ensemble."""

import pickle
import signal
import threading

import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import strategies as st
from scipy import stats

import geoextremes as gx
from geoextremes._ext import gaussian as kernel
from geoextremes.sampling import dense, fields, gaussian, site_order
from geoextremes.sampling.variogram import as_axes, table_of

FAMILIES = [
    (gx.BrownResnick(30, 0.6, nugget=0.2), 1),
    (gx.BrownResnick(60, 1.6, ratio=0.3, angle=35), 2),
    (gx.BrownResnick(60, 2.0), 2),
    (gx.BrownResnick(60, 1.0, vertical_ratio=0.2), 3),
    (gx.Schlather(40, 2.0), 2),
    (gx.Schlather(30, 1.5, correlation="whittle-matern", nugget=0.1), 3),
    (gx.Schlather(10, 0.5, correlation="bessel"), 2),
    (gx.ExtremalT(30, 0.7, 5.5, correlation="cauchy", ratio=0.5, angle=-20), 2),
    (gx.ExtremalT(50, 1.0, 0.3), 2),
    (gx.ExtremalT(50, 1.0, 0.01), 1),
    (gx.GeometricGaussian(50, 1.0, 3.0), 2),
]


def scattered(count, dimensions=2, seed=0):
    return np.random.default_rng(seed).uniform(0, 100, (count, dimensions))


def assert_max_stable(process, sites, draws):
    """Margins, and 1 / max(Z(a), Z(b)), which is exponential with rate θ."""
    for site in (0, len(sites) // 2, -1):
        assert stats.kstest(1 / draws[:, site], "expon").pvalue > 2e-4
    theta = process.extremal_coefficient(sites[1:] - sites[:-1])
    scaled = theta / np.maximum(draws[:, 1:], draws[:, :-1])
    assert np.abs(scaled.mean(axis=0) - 1).max() < 4.5 / np.sqrt(len(draws))


@pytest.fixture
def neighbour_generator(monkeypatch):
    """Sends small sets of sites down the path of large ones."""
    monkeypatch.setattr(site_order, "MOST_DENSE", 0)
    monkeypatch.setattr(site_order, "FACTOR_BYTES", 0)


@pytest.mark.parametrize(("process", "dimensions"), FAMILIES, ids=repr)
def test_unconditional_law(process, dimensions):
    sites = scattered(150, dimensions)
    draws = process.simulate(sites, 6000, seed=1)
    assert_max_stable(process, sites, draws)
    levels = np.array([3.0, 1.5, 6, 2, 4])
    below = (draws[:, :5] <= levels).all(axis=1).mean()
    assert below == pytest.approx(process.cdf(sites[:5], levels), abs=0.025)


@pytest.mark.parametrize("process", [gx.BrownResnick(25, 0.5), gx.ExtremalT(80, 1.5, 3)], ids=repr)
def test_neighbour_generator_keeps_the_law_and_says_so(process, neighbour_generator):
    sites = scattered(1500)
    sampler = process.field_sampler(sites, 1000, None, 1, 1)
    assert sampler.attrs["gaussian_generator"] == "vecchia"
    assert "approximation" in sampler.attrs
    assert sampler.attrs["theta_error"] < 0.01
    assert_max_stable(process, sites, sampler.draw(0, 1000, 2))


@pytest.mark.parametrize("process", [gx.BrownResnick(25, 0.5), gx.Schlather(30, 1.5)], ids=repr)
def test_computed_semivariograms_give_the_fields_of_stored_ones(process):
    sampler = process.field_sampler(scattered(4000), 3, None, 1, 2)
    stored = sampler.draw(0, 3, 1)
    sampler.site_order.stored = None
    assert sampler.draw(0, 3, 1) == pytest.approx(stored, rel=2e-3)


@pytest.mark.parametrize("process", [gx.BrownResnick(25, 1.9), gx.Schlather(208, 0.5)], ids=repr)
def test_single_precision_factor_keeps_the_variogram(process):
    sites = process.place(scattered(640))
    generator = dense.DenseFields(table_of(process.spectral), as_axes(sites), 0, 1).factor
    panels = np.split(np.array(generator.panels[0], float), generator.offsets[1:-1])
    factor = np.vstack([np.pad(panel.T, [(0, 0), (0, 640 - len(panel))]) for panel in panels])
    made = ((factor[:, None] - factor[None, :40]) ** 2).sum(axis=2) / 2
    assert made == pytest.approx(process.spectral.between(sites, sites[:40]), rel=1e-4)


@pytest.mark.parametrize(("columns", "rows", "k"), [(24, 26, 0), (25, 23, 7)])
@pytest.mark.parametrize("process", [gx.BrownResnick(25, 1.2), gx.Schlather(50, 0.5)], ids=repr)
def test_mirrored_fields_drawn_in_stages_have_the_right_variogram(process, columns, rows, k):
    grid = np.stack(np.meshgrid(np.arange(columns) * 3.0, np.arange(rows) * 2.0), -1).reshape(-1, 2)
    stations = process.place(np.vstack([grid[40], scattered(k)]))[:k]
    order = site_order.SiteOrder(process.spectral, stations, process.place(grid[3:]), 2)
    generator, rng = order.generator, np.random.default_rng(1)
    assert isinstance(generator, dense.MirroredFields)
    assert len(generator.stages) > 1
    assert np.array_equal(order.sites[:2, order.columns].T, process.place(grid[3:]))
    # A log-Gaussian field may be shifted by any constant.
    first = generator.draw(rng, 30_000, generator.stages[0]) + (0 if process.spectral.dof else 9)
    draws = np.hstack([first, generator.grow(first, order.size, rng)]).astype(float)
    covariance = draws.T @ draws / len(draws)
    made = (np.diag(covariance)[:, None] + np.diag(covariance)) / 2 - covariance
    truth = process.spectral.between(order.sites.T, order.sites.T)
    np.testing.assert_allclose(made, truth, rtol=0.045)


def conditional_gap(process, side, n):
    """The worst gap between fields on a grid and the conditional CDF, in standard errors.

    Each is at two pixels of the last stage: next to a station, or the farthest from all.
    """
    grid = np.stack(np.meshgrid(*2 * [np.linspace(0, 100, side)]), -1).reshape(-1, 2)
    given = np.array([[20.0, 31.0], [41.0, 22.0], [62.0, 57.0]]), np.array([0.6, 3.0, 1.2])
    sampler = process.field_sampler(grid, n, given, 1, 1)
    draws, order = sampler.draw(0, n, 1), sampler.site_order
    late = np.flatnonzero(order.columns[: len(grid)] >= order.generator.stages[0])
    distances = np.linalg.norm(grid[late] - given[0][:, None], axis=2)
    gaps = []
    for nearness in (*distances, -distances.min(axis=0)):
        pair = late[np.argsort(nearness)[:2]]
        for levels in np.quantile(draws[:, pair], [0.3, 0.85], axis=0):
            truth = process.cdf(grid[pair], levels, given)
            error = np.sqrt(truth * (1 - truth) / n)
            gaps.append(abs((draws[:, pair] <= levels).all(axis=1).mean() - truth) / error)
    return max(gaps)


STAGED = [gx.BrownResnick(40, 0.8), gx.ExtremalT(120, 1.0, 2.5), gx.ExtremalT(120, 1.0, 0.04)]


@pytest.mark.parametrize("process", STAGED[:2], ids=repr)
def test_conditional_fields_of_the_neighbour_generator(process, neighbour_generator):
    assert conditional_gap(process, 20, 1500) < 3.5


@pytest.mark.parametrize("process", STAGED, ids=repr)
def test_conditional_fields_of_the_mirrored_generator(process):
    assert conditional_gap(process, 23, 1500) < 3.5


def test_that_fails_when_storms_forget_their_first_stage(neighbour_generator, monkeypatch):
    grow = gaussian.NeighbourFields.grow
    monkeypatch.setattr(
        gaussian.NeighbourFields, "grow", lambda self, known, *rest: grow(self, 0 * known, *rest)
    )
    assert conditional_gap(STAGED[0], 20, 500) > 6


def test_exact_switches_the_neighbour_generator_off(neighbour_generator):
    spectral = gx.BrownResnick(25, 0.5).spectral
    sampler = fields.ExactFields(spectral, scattered(100), 1, 1, exact=True)
    assert "approximation" not in sampler.attrs
    assert sampler.attrs["gaussian_generator"] == "cholesky"
    with pytest.raises(gx.InputError, match="exact=False"):
        fields.ExactFields(spectral, scattered(150_000), 1, 1, exact=True)


def test_normals():
    draws = kernel.normals(10**6, 1).astype(float)
    assert stats.kstest(draws, "norm").pvalue > 1e-3
    assert max(abs(np.mean(draws[lag:] * draws[:-lag])) for lag in (1, 16, 32)) < 0.004


def test_conditional_cdf_at_many_stations_agrees_with_fields_and_formula():
    process, sites = gx.ExtremalT(150, 1.0, 2.5), scattered(22)
    given = (sites[2:], process.simulate(sites[2:], 1, seed=1)[0])
    draws = process.simulate(sites[:2], 8000, given, seed=2)
    levels = process.pointwise_law(given, 3, 1).quantile(sites[:2], np.array([0.6]), 1)[0]
    assert (draws <= levels).mean(axis=0) == pytest.approx(0.6, abs=0.025)
    joint = (draws <= levels).all(axis=1).mean()
    assert process.cdf(sites[:2], levels, given) == pytest.approx(joint, abs=0.02)


def test_the_formula_agrees_with_fields_given_dozens_of_storms():
    process, stations = gx.BrownResnick(3, 1), scattered(40)
    given, sites = (stations, process.simulate(stations, 1, seed=1)[0]), stations[:12] + 1.5
    law, q = process.pointwise_law(given, 3, 1), np.array([0.1, 0.5, 0.9])
    assert process.partitions(*given, 50, seed=1).max(axis=1).min() > 16
    draws = process.simulate(sites, 8000, given, seed=2)
    shares = (draws[:, None] <= law.quantile(sites, q, 1)).mean(axis=0)
    assert np.abs(shares - q[:, None]).max() < 0.025


@pytest.mark.parametrize("k", [1, 4, 14])
@pytest.mark.parametrize("process", [gx.BrownResnick(54, 1), gx.ExtremalT(99, 1, 0.04)], ids=repr)
def test_fields_equal_the_data_at_the_stations(process, k):
    stations = scattered(k)
    values = np.random.default_rng(k).uniform(0.8, 1.3, k)
    sites = np.vstack([stations[::-1], stations + 1e-7, stations[:1] + 5, stations[:1] + 5])
    draws = process.simulate(sites, 30, (stations, values), seed=1)
    assert (draws[:, :k] == values[::-1]).all()
    assert np.median(draws[:, k : 2 * k], axis=0) == pytest.approx(values, rel=0.01)
    assert np.array_equal(draws[:, -1], draws[:, -2])
    assert process.cdf(stations[:1], values[0], (stations, values)) == 1
    assert process.cdf(stations[:1], 0.99 * values[0], (stations, values)) == 0


@pytest.mark.parametrize("k", [0, 5, 20])
def test_one_seed_gives_one_result_however_it_is_drawn(k):
    process, sites = gx.Schlather(144, 1), scattered(1300)
    given = (scattered(k, seed=1), np.linspace(1, 2, k)) if k else None
    whole = process.simulate(sites, 70, given, seed=7, threads=1)
    assert np.array_equal(whole, process.simulate(sites, 70, given, seed=7, threads=2))
    sampler = pickle.loads(pickle.dumps(process.field_sampler(sites, 70, given, 7, 2)))
    pieces = [sampler.draw(*span, 2) for span in ((0, 1), (1, 41), (41, 70))]
    assert np.array_equal(whole, np.vstack(pieces))
    assert not np.array_equal(whole, process.simulate(sites, 70, given, seed=8))


@pytest.mark.parametrize("k", [5, 20])
def test_a_larger_ensemble_begins_with_the_same_fields(k):
    process, sites = gx.BrownResnick(54, 1), scattered(700)
    given = scattered(k, seed=1), np.linspace(1, 2, k)
    larger = process.simulate(sites, 70, given, seed=7)
    for n in (1, 60):
        assert np.array_equal(process.simulate(sites, n, given, seed=7), larger[:n])


def test_a_larger_smith_ensemble_begins_with_the_same_fields():
    process, given = gx.Smith(4.0), ([0.0, 1.5, 4.0], [1.0, 1.4, 0.8])
    few, many = (process.simulate([0.7, 3.0], n, given, seed=1) for n in (3, 450))
    assert np.array_equal(few, many[:3])


@pytest.mark.parametrize("far", [1e14, 1e30, 1e200])
def test_a_site_beyond_the_table_is_refused(far):
    process, given = gx.BrownResnick(1, 1), ([0.0, 1.0], [50.0, 80.0])
    with pytest.raises(gx.InputError, match="ranges from other sites"):
        process.simulate([far], 1, given, seed=1)
    with pytest.raises(gx.InputError, match="ranges from other sites"):
        process.pointwise_law(given, 1, 1).quantile(np.array([far]), np.array([0.5]), 1)


@for_all(st.floats())
def test_the_kernel_reads_inside_the_table_at_any_distance(distance):
    table = table_of(gx.BrownResnick(1, 1).spectral)
    g = kernel.variogram(table, np.zeros((3, 1)), as_axes(np.array([[distance]]))).item()
    truth = abs(distance) if abs(distance) < 2**40 else np.nan
    assert g == pytest.approx(truth, rel=1e-8, abs=1e-18, nan_ok=True)


def test_distant_groups_keep_their_dependence_or_warn():
    process, given = gx.BrownResnick(1, 2), ([[0, 0], [0.5, 0]], [2.0, 3.0])
    sites = np.array([[1e5, 0], [1e5, 0.5], [1e5, 0.1]])
    assert_max_stable(process, sites, process.simulate(sites, 3000, given, seed=1))
    with pytest.warns(gx.ConvergenceWarning, match="distant groups"):
        process.simulate(sites * [100, 1], 1, given, seed=1)


def test_values_near_zero_end_in_an_error(monkeypatch):
    monkeypatch.setattr(fields, "MOST_SPARE_PROPOSALS", 0)
    with pytest.raises(gx.InputError, match="close to 0"):
        gx.BrownResnick(54, 1).simulate([1.0, 2.0], 1, ([0.0], [1e-30]), seed=1)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_long_run(threads, monkeypatch, request):
    """Left alone, this run would not end."""
    # A shell's background job starts with Ctrl-C ignored.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    monkeypatch.setattr(fields, "MOST_SPARE_PROPOSALS", np.inf)
    main = threading.main_thread().ident
    threading.Timer(0.5, signal.pthread_kill, (main, signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        gx.BrownResnick(54, 1).simulate([1e-9], 3000, ([0.0], [1e-30]), 1, threads)
