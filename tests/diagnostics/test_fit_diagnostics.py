from functools import partial
from html.parser import HTMLParser

import numpy as np
import pytest
from fitting_cases import CRS, simulated
from scipy import stats

import geoextremes as gx
from geoextremes import diagnostics
from geoextremes.cli.main import main
from geoextremes.diagnostics import empirical
from geoextremes.diagnostics.cross_validation import _LEVELS, _judge
from geoextremes.diagnostics.kriging import Kriging

TRUTH = {"range": 30, "smooth": 1, "loc": 30, "loc_x": 0.1, "scale": 10, "shape": 0.15}


@pytest.fixture(scope="module")
def table():
    return simulated(years=300, missing=0.2)


@pytest.fixture(scope="module")
def right(table):
    return gx.fit(table, loc="x", fixed=TRUTH)


@pytest.fixture(scope="module")
def wrong(table):
    return gx.fit(table, loc="x", fixed=TRUTH | {"range": 300, "loc": 35})


def test_rank_statistics_use_the_shared_years():
    values = np.random.default_rng(0).integers(9, size=(2, 30)).astype(float)
    values[0, :4] = values[1, -3:] = np.nan
    first, second = values[:, 4:-3]
    assert empirical.kendall(values)[0, 1] == pytest.approx(stats.kendalltau(first, second)[0])
    gaps = np.abs(stats.rankdata(first) - stats.rankdata(second))
    assert empirical.madogram(values)[0, 1] == pytest.approx(gaps.sum() / (2 * (23**2 - 1)))


def test_the_madogram_of_short_independent_records_is_unbiased():
    nu = empirical.madogram(np.random.default_rng(0).random((200, 6)))
    assert nu[np.triu_indices(200, 1)].mean() == pytest.approx(1 / 6, abs=0.002)


def test_student_concurrence_is_the_tau_of_simulated_pairs():
    g = np.array([0.01, 0.3, 1.0])
    found = empirical.concurrence_probability(gx.Schlather(1, 1).spectral, g)
    fields = [gx.Schlather(1, 1).simulate([0, h], 20000, seed=1) for h in (0.01005, 0.3567, 99)]
    np.testing.assert_allclose(found, [stats.kendalltau(*z.T)[0] for z in fields], atol=0.015)


@pytest.mark.parametrize(
    ("make", "column"),
    [(diagnostics.extremal_coefficients, "theta"), (diagnostics.concurrence, "concurrence")],
)
def test_binned_pairs_follow_the_right_model_only(right, wrong, make, column):
    good, bad = (diagnostics.binned(make(fit), 3) for fit in (right, wrong))
    assert list(good["pairs"]) == [15, 15, 15]
    assert (good[column] - good["fitted"]).abs().max() < 0.08
    assert (bad[column] - bad["fitted"]).abs().min() > 0.15


def test_a_shared_trend_is_not_taken_for_dependence(table, right):
    rising = gx.fit(table.assign(value=table.value + table.year), loc="x + year")
    thetas = [diagnostics.extremal_coefficients(fit)["theta"] for fit in (right, rising)]
    np.testing.assert_allclose(*thetas, atol=0.03)


@pytest.mark.parametrize(
    ("make", "column"),
    [(diagnostics.gev_qq, "value"), (partial(diagnostics.group_maxima, n=40, seed=99), "observed")],
)
def test_qq_bands_hold_the_right_model_only(wrong, make, column):
    def inside(fit):
        table = make(fit)
        return table[column].between(table["lower"], table["upper"]).mean()

    # One record's order statistics leave the band together, so several records are averaged.
    records = (simulated(missing=0.2, seed=seed) for seed in range(8))
    assert np.mean([inside(gx.fit(table, loc="x", fixed=TRUTH)) for table in records]) > 0.88
    assert inside(wrong) < 0.4


def test_storms_of_two_stations_match_the_closed_form(table, right):
    event = table[table.year == 1950][:2]
    result = diagnostics.storms(right, event, n=20000, seed=1)
    z = (1 + 0.15 * (event.value - 30 - 0.1 * event.x).to_numpy() / 10) ** (1 / 0.15)
    a = np.sqrt(2 * np.hypot(*np.diff(event[["x", "y"]], axis=0)[0]) / 30)
    w = a / 2 + np.log(z[1] / z[0]) / a
    one, two = stats.norm.pdf(w) * z[1] / a, stats.norm.cdf(w) * stats.norm.cdf(a - w)
    assert result.counts[1] == pytest.approx(one / (one + two), abs=0.012)
    assert result.shared.loc[tuple(event.station)] == result.counts[1]


def test_validation_is_calibrated_for_the_right_model_only(right, wrong):
    good, bad = (
        diagnostics.cross_validate(f, cases=120, neighbours=3, seed=1) for f in (right, wrong)
    )
    pits = [r.cases.query("method == 'conditional'")["pit"] for r in (good, bad)]
    assert stats.kstest(pits[0], "uniform").pvalue > 0.01
    assert good.scores.loc["conditional", "coverage"] > 0.89
    assert bad.scores.loc["conditional", "coverage"] < 0.8
    assert good.scores.loc["conditional", "crps"] < 0.85 * good.scores.loc["unconditional", "crps"]


def test_validation_mirrors_for_minima_on_any_threads(table, right):
    mirrored = TRUTH | {"loc": -30, "loc_x": -0.1}
    lows = gx.fit(table.assign(value=-table.value), loc="x", fixed=mirrored, minima=True)
    up, down = (
        diagnostics.cross_validate(fit, years=[1960], neighbours=2, seed=1, threads=threads).cases
        for fit, threads in ((right, 1), (lows, 2))
    )
    np.testing.assert_allclose(up[["crps", "upper"]], down[["crps", "lower"]] * [1, -1], rtol=1e-4)
    np.testing.assert_allclose(up["pit"], 1 - down["pit"], atol=1e-5)


def test_crps_against_the_normal_closed_form():
    exact = 0.7 * (2 * stats.norm.cdf(0.7) - 1) + 2 * stats.norm.pdf(0.7) - np.pi**-0.5
    assert _judge(0.7, stats.norm.ppf(_LEVELS), 0)["crps"] == pytest.approx(exact, rel=1e-3)


def test_kriging_of_brownian_motion_is_the_bridge():
    sites = np.column_stack([np.arange(12.0), np.zeros(12)])
    walks = np.random.default_rng(0).normal(size=(12, 4000)).cumsum(axis=0)
    kriging = Kriging.fit(sites, walks)
    assert (kriging.power, kriging.slope) == pytest.approx((1, 0.5), abs=0.03)
    law = Kriging(0, 0.5, 1).predict(sites[[0, 4]], np.array([1.0, 3.0]), sites[[1]])
    assert law.median() == pytest.approx(1.5)
    assert law.ppf(0.9) == pytest.approx(1.5 + 0.75**0.5 * stats.t.ppf(0.9, 2))


def test_bad_requests(right, table):
    for call, message in [
        (lambda: diagnostics.gev_qq(right.model), "result of fit"),
        (lambda: diagnostics.cross_validate(gx.fit(table, None)), "needs a process"),
        (lambda: diagnostics.cross_validate(right, years=[1066]), "unlike 1066"),
        (lambda: diagnostics.group_maxima(right, {"a": ["nowhere"]}), "nowhere"),
        (lambda: diagnostics.concurrence(right, min_years=999), "Lower min_years"),
        (lambda: gx.plot.gev_qq(table), "diagnostics.gev_qq"),
    ]:
        with pytest.raises(gx.InputError, match=message):
            call()


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


NAME = r"<em>A & $\b{$"


@pytest.fixture
def csv(tmp_path):
    table = simulated(stations=4, years=30).replace({"station": {"s01": NAME}})
    table.to_csv(tmp_path / "maxima.csv", index=False)
    return [str(tmp_path / "maxima.csv"), "--crs", CRS, "--loc", "x"]


def test_the_report_is_self_contained_and_keeps_names_as_text(csv, tmp_path):
    out = tmp_path / "report.html"
    options = ["--out", str(out), "--cases", "5", "--seed", "1", "--title", f"{NAME}!"]
    assert main(["report", *csv, *options]) == 0
    page = Page(out)
    assert page.text.count(NAME) == 4
    assert not {"em", "script", "link"} & {tag for tag, _ in page.tags}
    sources = [attrs["src"] for _, attrs in page.tags if "src" in attrs]
    assert [source[:15] for source in sources] == ["data:image/png;"] * 8


def test_a_check_that_cannot_be_made_is_explained_on_the_page(tmp_path):
    fit = gx.fit(simulated(stations=1), None)
    with pytest.warns(gx.GeoExtremesWarning, match="section Pairs is left out"):
        gx.plot.report(fit, tmp_path / "report.html")
    assert "No two stations share" in Page(tmp_path / "report.html").text


def test_the_fit_command_prints_and_saves(csv, tmp_path, capsys):
    out = str(tmp_path / "model.json")
    assert main(["fit", *csv, "--fixed", "smooth=0.9", "--intervals", "profile", "--out", out]) == 0
    assert "95% profile intervals" in capsys.readouterr().out
    assert gx.load(out).process.smooth == 0.9
    assert main(["report", out, "--out", str(tmp_path / "report.html")]) == 2
    assert "holds no data" in capsys.readouterr().err
