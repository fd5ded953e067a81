"""The fit of all durations, against a known law and real gauges."""

import duration_cases as cases
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import geoextremes as gx
from geoextremes.fitting.durations import readings

pytestmark = pytest.mark.filterwarnings("ignore:A longer duration")
PLACES = cases.scattered(24)
TABLE = cases.maxima(PLACES)
ONE = TABLE[TABLE["station"] == "g00"]


def log_errors(model, places, minutes, period=10):
    levels = model.return_level(places, period, [f"{length}min" for length in minutes])
    return np.log(levels.values / cases.true_law(places, minutes).isf(1 / period))


def rms(errors):
    return np.sqrt(np.mean(errors**2))


def test_a_known_law_is_found_between_gauges_and_durations():
    model = gx.fit_durations(TABLE[TABLE["duration"] != "3h"])
    assert rms(log_errors(model, PLACES, cases.MINUTES)) < 0.06
    errors = log_errors(model, cases.scattered(50, seed=1), [20, 180, 360])
    assert rms(errors) < 0.08
    assert abs(errors.mean()) < 0.03


def test_short_records_are_not_biased():
    places = cases.scattered(80)
    with pytest.warns(gx.GeoExtremesWarning, match="only 5 years"):
        model = gx.fit_durations(cases.maxima(places, years=5))
    assert abs(log_errors(model, places, cases.MINUTES).mean()) < 0.04


def test_daily_gauges_strengthen_the_recording_ones():
    recording = TABLE["station"] < "g04"
    both = gx.fit_durations(TABLE[recording | (TABLE["duration"] == "24h")])
    alone = gx.fit_durations(TABLE[recording])
    assert rms(log_errors(both, PLACES[4:], [60])) < 0.7 * rms(log_errors(alone, PLACES[4:], [60]))


def test_durations_that_repeat_a_year_do_not_narrow_its_interval(monkeypatch):
    """With a shape of 0, the variance of a Gumbel quantile by maximum likelihood is known."""
    minutes, years = np.geomspace(10, 1440, 10).round(), 100
    gumbel = -np.log(-np.log((np.arange(years) + 0.5) / years))
    columns = {f"{length:g}min": length**0.3 * (10 + 3 * gumbel) for length in minutes}
    table = pd.DataFrame(columns).assign(year=range(years)).melt("year", var_name="duration")
    y = -np.log(-np.log(0.9))
    width = 2 * 1.645 * 3 * np.sqrt((1.109 + 0.514 * y + 0.608 * y**2) / years)

    def found():
        ends = gx.fit_durations(table, shape=0).return_level(None, 10, "2h", confidence=0.9)
        return np.ptp(ends.values) / 120**0.3

    assert found() == pytest.approx(width, rel=0.15)
    monkeypatch.setattr(readings, "_between_durations", lambda _, log_d: np.eye(len(log_d)))
    assert found() < 0.7 * width


def test_intervals_hold_the_truth():
    inside = []
    for seed in range(4):
        places = cases.scattered(40, seed)
        factors = np.random.default_rng(seed).lognormal(0, 0.15, len(places))
        table = cases.maxima(places, 25, seed)
        table["value"] *= np.resize(factors, len(table))
        truth = factors * cases.true_law(places, cases.MINUTES).isf(0.1)
        ends = gx.fit_durations(table).return_level(None, 10, confidence=0.9).values
        inside.append((ends[:, 0] <= truth) & (truth <= ends[:, 1]))
    assert 0.85 < np.mean(inside) < 0.96


def test_trends_in_time_are_found():
    years = TABLE["year"] - 2000
    loc = cases.true_law(PLACES, cases.MINUTES).args[1].ravel()
    loc = np.tile(loc, 40)
    values = np.exp(0.01 * years) * (loc + (TABLE["value"] - loc) * np.exp(-0.01 * years))
    model = gx.fit_durations(TABLE.assign(value=values), loc="year", scale="year")
    for year, period in [(1985, 2), (2015, 2), (1985, 50), (2015, 50)]:
        change = np.exp(0.01 * (year - 2000))
        truth = cases.true_law(PLACES, cases.MINUTES, 0.33 / change).isf(1 / period) * change
        levels = model.return_level(PLACES, period, covariates={"year": year})
        assert (levels / truth).mean() == pytest.approx(1, abs=0.06)
    with pytest.raises(gx.InputError, match="needs the covariate year"):
        model.return_level(PLACES, 10)


def test_the_range_grows_with_duration():
    sites, minutes = PLACES[["lon", "lat"]].to_numpy() * [75.5, 111.2], [60, 360, 1440]
    processes = [gx.BrownResnick(10 * (length / 60) ** 0.5, 1) for length in minutes]
    frechet = np.stack([own.simulate(sites, 80, seed=1) for own in processes], axis=1)
    model = gx.fit_durations(cases.from_frechet(PLACES, frechet, minutes), "brown-resnick")
    for hours in (1, 4, 24):
        truth = gx.BrownResnick(10 * hours**0.5, 1).extremal_coefficient(20)
        found = model.at(f"{hours}h").process.extremal_coefficient(20)
        assert found == pytest.approx(truth, abs=0.06)


def test_fixed_windows_are_raised_and_named():
    daily = ONE["duration"] == "24h"
    fixed = ONE.assign(value=ONE["value"] / np.where(daily, 1.13, 1))
    fixed["window"] = np.where(daily, "fixed", "sliding")
    expected = gx.fit_durations(ONE).return_level(None, 10).values
    with pytest.warns(gx.GeoExtremesWarning, match="40 maxima over fixed .* 1.13 at 24h"):
        assert gx.fit_durations(fixed).return_level(None, 10).values == pytest.approx(expected)
    assert (
        gx.fit_durations(fixed, fixed_factor=1).return_level(None, 10, "24h") < expected[-1] / 1.1
    )


def test_a_series_goes_through_block_maxima():
    time = pd.date_range("2001", "2021", freq="h", inclusive="left")
    rain = np.random.default_rng(1).gamma(0.03, 4, len(time))
    series = pd.DataFrame({"station": "a", "time": time, "value": rain, "units": "mm"})
    table = gx.block_maxima(series, duration=["1h", "6h", "24h"])
    with pytest.warns(gx.GeoExtremesWarning, match="1.13 at 1h, 1.01 at 6h"):
        levels = gx.fit_durations(table).return_level(None, 2).values[:, 0]
    medians = table.groupby("duration")["value"].median() * [1.13, 1.01, 1]
    assert levels == pytest.approx(medians, rel=0.08)


def test_a_falling_year_is_named():
    table = ONE.assign(value=ONE.groupby("year")["value"].cummax())
    table.loc[(table["year"] == 1990) & (table["duration"] == "24h"), "value"] = 11
    with pytest.warns(gx.GeoExtremesWarning, match="1 case.* g00 in 1990 has 11 in 24h but .* 12h"):
        gx.fit_durations(table)


def test_the_form_of_the_table_does_not_matter():
    expected = gx.fit_durations(ONE).return_level(None, 10).values
    minutes = ONE["duration"].dt.total_seconds() / 60
    for table in (
        ONE.sample(frac=1, random_state=1),
        ONE.assign(value=ONE["value"] * 60 / minutes, units="mm/h"),
        ONE[["year", "value"]].assign(duration_min=minutes),
    ):
        assert gx.fit_durations(table).return_level(None, 10).values == pytest.approx(expected)


def test_a_daily_and_a_recording_gauge_may_share_a_place():
    table = TABLE[TABLE["station"] < "g03"]
    split = table.assign(station=table["station"] + np.where(table["duration"] == "24h", "d", ""))
    expected = gx.fit_durations(table).return_level(PLACES, 10).values
    assert gx.fit_durations(split).return_level(PLACES, 10).values == pytest.approx(expected, 1e-3)


@pytest.mark.filterwarnings("ignore::geoextremes.GeoExtremesWarning")
def test_a_climate_with_dry_years_is_fitted():
    table = cases.maxima(PLACES[:8], dispersion=1.2)
    table = table[table["duration"].isin(pd.to_timedelta(["1h", "24h"]))]
    assert (table["value"] == 0).mean() > 0.05
    truth = cases.true_law(PLACES[:8], [60, 1440], 1.2).isf(0.1)
    levels = gx.fit_durations(table).return_level(None, 10)
    assert (levels / truth).mean() == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (ONE.drop(columns="duration"), {}, "lacks the columns duration"),
        (ONE[ONE["duration"] == "1h"], {}, "two durations or more"),
        (pd.concat([ONE, ONE[:1]]), {}, "more than one value .* g00 in 1981"),
        (ONE.assign(value=1 / ONE["value"]), {}, "look like intensities"),
        (ONE.assign(value=ONE["value"].where(ONE["year"] != 1990, -99)), {}, "1990 are negative"),
        (ONE.assign(units="degC"), {}, "maxima of depths"),
        (ONE.assign(window="daily"), {}, "fixed or sliding"),
        (ONE[ONE["year"] < 1984], {}, "fewer than 5 values"),
        (ONE, {"process": "schlather"}, "no two stations"),
        (ONE, {"shape": "lon"}, "shape must be"),
        (ONE, {"loc": "altitude"}, "'altitude' is missing"),
        (ONE, {"loc": "duration"}, "already changes with duration"),
        (TABLE.drop(columns=["lon", "lat"]), {}, "no usable coordinates"),
    ],
)
def test_bad_input_is_refused(table, options, message):
    with pytest.raises(gx.InputError, match=message):
        gx.fit_durations(table, **options)


@pytest.mark.filterwarnings("ignore::geoextremes.GeoExtremesWarning")
def test_real_gauges_accept_their_levels(real_data):
    folder = real_data / "networks"
    table = gx.read_stations(
        folder / "canada_durations.csv", locations=folder / "canada_stations.csv"
    )
    table = table[(table["lon"] < -121) & (table["lat"] < 49.3)]
    levels = gx.fit_durations(table).return_level(None, 10).to_series()
    above = table["value"] > levels[zip(table["duration"], table["station"], strict=True)].values
    records = above.groupby([table["duration"], table["station"]]).agg(["sum", "size"])
    rejects = records.apply(lambda row: stats.binomtest(*row, 0.1).pvalue < 0.05, axis=1)
    assert rejects.groupby("duration").mean().max() < 0.1
