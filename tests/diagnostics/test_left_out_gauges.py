"""Scores at gauges left out, the choice of a model by them, and the report's verdict."""

import numpy as np
import pandas as pd
import pytest
from known_fields import CRS, network, spatial
from scipy import stats

import geoextremes as gx
from geoextremes.cli.main import main
from geoextremes.diagnostics.folds import LEVELS, judged, make_folds
from geoextremes.diagnostics.selection import _simplest_good
from geoextremes.diagnostics.verdict import verdict
from geoextremes.fitting.result import record_of


@pytest.fixture(scope="module")
def maxima():
    return network(gauges=24, years=20, process=gx.BrownResnick(60, 1)).maxima


def test_the_crps_is_that_of_a_normal_law():
    x = np.array([0.0, 1.0, -1.5])
    rows = pd.DataFrame({"station": "a", "year": 1, "value": x})
    cases = judged(rows, np.tile(stats.norm.ppf(LEVELS), (3, 1)), minima=False)
    exact = x * (2 * stats.norm.cdf(x) - 1) + 2 * stats.norm.pdf(x) - np.pi**-0.5
    np.testing.assert_allclose(cases["crps"], exact, 0.01)


def test_each_gauge_is_hidden_once_and_from_the_whole_fit(maxima):
    folds = make_folds(record_of(spatial(maxima)).sample, False, 5, 2, seed=1)
    assert sum(len(fold.hidden) for fold in folds) == len(maxima)
    assert not any(fold.hidden["station"].isin(fold.known.stations).any() for fold in folds)


def test_the_true_model_is_calibrated_and_an_event_helps(maxima):
    fit = spatial(maxima, "brown-resnick", loc="altitude")
    scores = gx.diagnostics.leave_out(fit, folds=3, seed=1, events=10)
    model = scores.xs("model", level="method")
    assert model["coverage"].between(0.8, 0.98).all()
    assert model["ratio"].between(0.8, 1.1).all()
    assert model.loc["event", "width"] < 0.8 * model.loc["ungauged", "width"]
    assert len(gx.plot.leave_out(scores).axes) == 3


@pytest.mark.filterwarnings("ignore:.*gauges .* reject")
def test_the_verdict_condemns_a_constant():
    fit = gx.fit(network(years=60).maxima, None, crs=CRS)
    scores = gx.diagnostics.leave_out(fit, folds=3, seed=1)
    headline, reasons = verdict(fit, gx.diagnostics.misfit(fit), scores)
    assert "contradicts its own gauges" in headline
    assert "worse than kriging" in reasons[1]


def test_the_misfit_is_a_binomial_test(maxima):
    fit = spatial(maxima)
    first, rows = gx.diagnostics.misfit(fit).iloc[0], maxima[maxima.station == "s000"]
    passed = int((rows.value > fit.model.return_level(rows[:1], 10).item()).sum())
    assert first["passed"] == passed
    assert first["p_value"] == pytest.approx(stats.binomtest(passed, len(rows), 0.1).pvalue)
    curve = gx.diagnostics.return_curves(fit, ["s000"]).dropna(subset="value")
    np.testing.assert_allclose(curve.sort_values("period")["value"], np.sort(rows.value))


def test_select_finds_the_covariate_that_matters(maxima):
    fit = gx.select(maxima, "brown-resnick", crs=CRS, folds=2, seed=1)
    chosen = fit.selection[fit.selection["chosen"]]
    assert list(chosen["task"]) == ["ungauged", "event"]
    assert chosen["loc"].str.contains("altitude").all()
    assert "log_loc_altitude" in fit.params


def test_select_drops_the_trend_of_an_even_climate():
    maxima = network(gauges=60).maxima
    maxima["value"] = stats.genextreme.rvs(-0.1, 30, 9, len(maxima), random_state=1)
    table = gx.select(maxima, None, crs=CRS, folds=3, seed=1).selection
    assert table.loc[table["chosen"], ["loc", "scale"]].to_numpy().tolist() == [["1", "1"]]


@pytest.mark.parametrize(
    ("excess", "stderr", "chosen"),
    [
        ([0.1, 0, 0], [0.15, 0, 1], 0),
        ([-0.5, 0, 0], [1, 0, 1], 1),
        ([-3, 0, 0], [1, 0, 1], 0),
        ([2, 0, -0.8], [1, 0, 1], 1),
        ([0.1, 0, -2], [0.15, 0, 1], 2),
    ],
)
def test_the_usual_model_gives_way_to_evidence_and_not_to_noise(excess, stderr, chosen):
    """In percent of the middle model's loss, over 100 gauges."""
    losses = 1 + np.array(excess) / 100 + np.outer(np.tile([-1, 1], 50), stderr) / 10
    assert _simplest_good(pd.DataFrame(losses), 1) == chosen


@pytest.mark.filterwarnings("ignore:.*gauges .* reject")
@pytest.mark.parametrize(
    ("gauges", "options", "said"),
    [
        (24, [], "margins that follow the gauges"),
        (6, [], "fewer than 10 gauges"),
        (24, ["--fixed", "scale=12"], "--fixed holds scale"),
        (24, ["--auto", "--seed", "1"], "Left-out scores"),
    ],
)
def test_the_command_line_prefers_spatial_margins(maxima, tmp_path, capsys, gauges, options, said):
    table = maxima[maxima.station < f"s{gauges:03}"].drop(columns="altitude")
    table.to_csv(tmp_path / "maxima.csv", index=False)
    main(["fit", str(tmp_path / "maxima.csv"), "--crs", CRS, "--process", "none", *options])
    assert said in "".join(capsys.readouterr())
