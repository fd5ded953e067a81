import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import geoextremes as gx

MAR3 = gx.Marma([0.7, 0.5, 0.3])
MIXED = gx.Marma([0.6, 0.45], [1.5, 0.2, 0.9])


def by_recursion(model, length, n, seed):
    """Paths from equation (26) itself, after a long start."""
    noise = 1 / np.random.default_rng(seed).exponential(size=(length + 200, n))
    paths = noise.copy()
    for t in range(10, len(paths)):
        earlier = [phi * paths[t - lag] for lag, phi in enumerate(model.ar, 1)]
        shocks = [theta * noise[t - lag] for lag, theta in enumerate(model.ma, 1)]
        paths[t] = np.max([noise[t], *earlier, *shocks], axis=0)
    return paths[200:].T


def test_weights_of_the_papers_process():
    assert MAR3.psi[:6] == pytest.approx([1, 0.7, 0.5, 0.35, 0.25, 0.175])
    assert MAR3.scale == pytest.approx(3.4, rel=1e-11)
    assert MAR3.cdf([5], 66.29) == pytest.approx(0.95, abs=1e-5)
    assert gx.Marma([], [2, 0, 1]).psi.tolist() == [1, 2, 0, 1]
    assert gx.Marma([]).psi.tolist() == [1]


@given(
    st.lists(st.floats(0, 0.9), max_size=3),
    st.lists(st.floats(0, 3), max_size=3),
    st.sampled_from([1e-2, 1e-6]),
)
def test_weights_follow_equation_28_and_stop_by_equation_30(ar, ma, error):
    alpha = [1.0]
    for _ in range(1200):
        alpha.append(max((phi * a for phi, a in zip(ar, alpha[::-1], strict=False)), default=0))
    shifted = [np.r_[np.zeros(k), alpha][:1200] * theta for k, theta in enumerate([1, *ma])]
    psi, model = np.max(shifted, axis=0), gx.Marma(ar, ma, error=error)
    last = model.truncation
    np.testing.assert_allclose(model.psi, psi[: last + 1], rtol=1e-10, atol=1e-300)
    assert psi[last + 1 :].sum() <= error * psi.sum() < 1.002 * psi[last:].sum()


def test_simulation_has_the_law_of_the_recursion():
    ours, truth = MIXED.simulate([0, 2, 10**12], 10_000, seed=1), by_recursion(MIXED, 3, 10_000, 2)
    assert stats.ks_2samp(ours[:, 2], truth[:, 0]).pvalue > 0.001
    assert stats.ks_2samp(ours[:, :2].max(axis=1), truth[:, ::2].max(axis=1)).pvalue > 0.001
    theta = 1 / np.mean(MIXED.scale / truth[:, ::2].max(axis=1))
    assert MIXED.extremal_coefficient([0, -2, 10**6]) == pytest.approx([1, theta, 2], abs=0.04)


def test_tables_two_and_three():
    runs, lags = 1000, np.array([1, 2, 3, 4, 5, 10, 20, 30, 40])
    below, covered, widths = [], [], []
    for seed, path in enumerate(by_recursion(MAR3, 140, runs, 3)):
        past = pd.Series(path[:100])
        paths = MAR3.forecast(past, 40, 500, seed=seed).to_numpy()[lags - 1]
        least = MAR3.project(past, 40).to_numpy()[lags - 1]
        upper = np.quantile(paths, 0.95, axis=1)
        below.append((paths <= least[:, None] * (1 + 1e-9)).mean(axis=1))
        covered.append(path[99 + lags] <= upper * (1 + 1e-9))
        widths.append(upper - least)
    # Each figure of the paper has the Monte Carlo error that ours has.
    for ours, published, digit in [
        (below, [0.706, 0.503, 0.356, 0.253, 0.178, 0.029, 0.001, 0, 0], 0.001),
        (covered, [0.956, 0.952, 0.954, 0.957, 0.966, 0.947, 0.943, 0.951, 0.955], 0.001),
        (widths, [13.06, 26.6, 37.8, 45.6, 51.2, 62.8, 66.0, 66.2, 65.4], 0.1),
    ]:
        error = np.std(ours, axis=0) * np.sqrt(2 / runs)
        assert (np.abs(np.mean(ours, axis=0) - published) < 3 * error + digit / 2).all()


def test_filled_gaps_are_calibrated():
    rng, ranks = np.random.default_rng(0), []
    for seed, path in enumerate(by_recursion(MIXED, 20, 400, 4)):
        observed = np.r_[True, rng.random(19) < 0.5] & (np.arange(20) != 9)
        filled = MIXED.fill(pd.Series(path).where(observed), 200, seed=seed).to_numpy()
        assert (filled[observed] == path[observed, None]).all()
        # The law has atoms, within which the rank is drawn.
        low, high = ((filled[9] < path[9] * side).mean() for side in (1 - 1e-9, 1 + 1e-9))
        ranks.append(rng.uniform(low, high))
    assert stats.kstest(ranks, "uniform").pvalue > 0.001


def test_projection_is_equation_35_and_runs_through_gaps():
    series = pd.Series([10.0, 7.0, 6.0], [1990, 1991, 1992], name="flow")
    expected = pd.Series([4.2, 3.0, 2.1], pd.RangeIndex(1993, 1996), name="flow")
    pd.testing.assert_series_equal(MAR3.project(series, 3), expected)
    assert MAR3.project(pd.Series([10, np.nan, np.nan]), 1).to_dict() == {3: pytest.approx(3.5)}


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(-3, 9, name="t"),
        pd.period_range("2000-01", periods=12, freq="M"),
        pd.date_range("2000-01-31", periods=12, freq="ME"),
        pd.date_range("2000-03-22", periods=12, freq="D", tz="Europe/Zurich"),
    ],
)
def test_absent_rows_are_gaps_in_any_index(index):
    values, kept = MAR3.simulate(np.arange(10), 1, seed=1)[0], [9, 0, 1, 4, 6]
    series, freq = pd.Series(values, index[:10]), getattr(index, "freq", None)
    options = {"freq": freq} if isinstance(index, pd.DatetimeIndex) else {}
    filled = MAR3.fill(series.iloc[kept], 5, seed=2, **options)
    assert filled.index.equals(index[:10]) and filled.index.name == index.name
    expected = MAR3.simulate(np.arange(10), 5, (sorted(kept), values[sorted(kept)]), seed=2)
    assert (filled.to_numpy() == expected.T).all()
    forecast = MAR3.forecast(series, 2, 5, seed=3)
    assert forecast.index.equals(index[10:]) and forecast.attrs["seed"] == 3


def test_a_guessed_time_step_is_announced():
    series = pd.Series([1.0, 2.0, 3.0], pd.to_datetime(["2000-02-01", "2000-03-01", "2000-06-01"]))
    with pytest.warns(gx.GeoExtremesWarning, match="'MS'"):
        assert len(MAR3.fill(series, 1)) == 5


def test_a_tolerance_takes_rounded_values():
    series = pd.Series(by_recursion(MAR3, 60, 1, 5)[0]).round(2)
    with pytest.raises(gx.InputError, match="tolerance above"):
        MAR3.forecast(series, 1)
    paths = gx.Marma(MAR3.ar, tolerance=0.01).forecast(series, 1, 2000, seed=1)
    assert paths.attrs["rhat"] < 1.05
    assert paths.median(axis=None) == pytest.approx(MAR3.project(series, 1).item(), rel=0.011)


DAYS = pd.date_range("2001-05-01", periods=3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gx.Marma([0.5, 1]), "stationary"),
        (lambda: gx.Marma([0.5], [-1]), "ma must be finite non-negative"),
        (lambda: gx.Marma([1 - 1e-9]).psi, "so near 1"),
        (lambda: MIXED.project(pd.Series([1.0]), 1), "Use forecast"),
        (lambda: MAR3.forecast([1.0], 1), "pandas Series"),
        (lambda: MAR3.forecast(pd.Series([1.0]), 0), "steps"),
        (lambda: MAR3.fill(pd.Series([np.nan])), "no value"),
        (lambda: MAR3.fill(pd.Series([1, 2], [4, 4])), "repeated times: 4"),
        (lambda: MAR3.fill(pd.Series([1, 2], ["a", "b"])), "integers, dates or periods"),
        (lambda: MAR3.fill(pd.Series([1, 2, 3], DAYS), freq="2D"), "between the time steps"),
        (lambda: MAR3.fill(pd.Series([1, 2, 3], DAYS), freq="often"), "freq must be"),
        (lambda: MAR3.fill(pd.Series([1, 0, 3], DAYS)), "times 2001-05-02 must be positive"),
        (lambda: MAR3.fill(pd.Series([1, 9, 3], DAYS)), "produce the values at times 2001-05-02"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(gx.InputError, match=message):
        call()
