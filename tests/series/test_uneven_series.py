"""Running totals, changing steps, logs of tips, gaps, and what an array says of itself."""

import warnings

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from daily_rain import PEAKS, days, hours, long_table
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import geoextremes as gx
from geoextremes.cli.main import main

pytestmark = pytest.mark.filterwarnings("error::geoextremes.GeoExtremesWarning")

RAIN = days()
HOURS = hours(RAIN)
RIGHT = list(PEAKS.values())
HOUR = pd.Timedelta("1h")


def warns(message):
    return pytest.warns(gx.GeoExtremesWarning, match=message)


def cells(series, name="pr", **attrs):
    values = np.c_[series, series]
    return xr.DataArray(values, {"time": series.index}, ("time", "x"), name, attrs)


def since(series, groups):
    """Totals within groups of steps, stamped at the end of each step."""
    return series.groupby(groups).cumsum().shift(freq=series.index[1] - series.index[0])


def weighed():
    """A noisy bucket that evaporates, is emptied to its antifreeze, and now and then reads 0."""
    level = 120 + since(HOURS - 0.002, (HOURS.index - pd.Timedelta("50D")).to_period("Q"))
    level += np.random.default_rng(0).uniform(-0.03, 0.03, len(level))
    level.iloc[[700, 701, 9000]] = 0
    level.iloc[3000] += 400
    return level


LOCAL_DAYS = HOURS.index.tz_localize("Etc/GMT-1").tz_convert("Europe/Rome").date
TOTALS = {
    "since midnight": since(HOURS, HOURS.index.date),
    "since midnight, stamped at the start": HOURS.groupby(HOURS.index.date).cumsum(),
    "since 09:00": since(HOURS, (HOURS.index - 9 * HOUR).date),
    "since local midnight": since(HOURS, LOCAL_DAYS),
    "buckets of 6 hours": since(hours(RAIN, 8), np.arange(8 * len(RAIN)) // 2),
    "since the start": since(HOURS, np.zeros(len(HOURS))),
    "month to date": RAIN.groupby(RAIN.index.to_period("M")).cumsum(),
    "water year": RAIN.groupby(RAIN.index.to_period("Y-SEP")).cumsum(),
    "rolling over at 100": since(HOURS, np.zeros(len(HOURS))).round(1) % 100,
    "weighing gauge": weighed(),
}


@pytest.mark.parametrize("name", TOTALS)
def test_running_totals_are_differenced(name):
    right = approx(RIGHT, abs=0.15 if name == "weighing gauge" else 1e-9)
    with warns("running totals|dropped"):
        found = gx.block_maxima(long_table(A=TOTALS[name]), daily=True, min_coverage=0.5)
    assert found.value.tolist() == right
    with warns("running totals|dropped"):
        assert gx.block_maxima(cells(TOTALS[name]), daily=True)[:, 0].values == right


def test_every_hour_of_a_total_since_nine_is_right():
    options = {"duration": ["1h", "5h"], "min_coverage": 0.5}
    found = gx.block_maxima(long_table(A=TOTALS["since 09:00"][:-1]), cumulative=True, **options)
    expected = gx.block_maxima(long_table(A=HOURS), **options)
    assert found.value.tolist() == approx(expected.value.tolist())


def test_the_user_decides_on_running_totals(tmp_path, capsys):
    totals = long_table(A=TOTALS["water year"])
    assert gx.block_maxima(totals, cumulative=False).value.max() == totals.value.max()
    totals.to_csv(tmp_path / "a.csv", index=False)
    assert main(["maxima", str(tmp_path / "a.csv"), "--cumulative"]) == 0
    printed = capsys.readouterr()
    assert ",91.4," in printed.out and "warning" not in printed.err


def test_a_lazy_array_is_judged_only_with_cause():
    lazy = cells(TOTALS["since midnight"][:-1]).chunk(time=5000)
    with dask.config.set(scheduler=pytest.fail):
        unjudged = gx.block_maxima(lazy)
    with warns("cumulative=True"):
        unjudged.compute(scheduler="sync")
    with warns("reset every 24h"):
        found = gx.block_maxima(lazy.assign_attrs(GRIB_stepType="accum"), daily=True)
    assert found[:, 0].values == approx(RIGHT)


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([1, 4, 24]), st.sampled_from([0, 0.1]))
def test_ordinary_rain_is_no_running_total(seed, steps, drizzle):
    rain = hours(days({2003: 50}, seed), steps) + drizzle
    hinted = cells(rain, "tp", long_name="Accumulated precipitation")
    assert (
        gx.block_maxima(hinted)[0, 0] == gx.block_maxima(long_table(A=rain)).value[0] == rain.max()
    )


@pytest.mark.parametrize(
    "values",
    [
        np.arange(len(HOURS)),
        HOURS.index.hour,
        HOURS.index.day,
        HOURS.ewm(halflife=30).mean().round(2),
        RAIN.reindex(HOURS.index, method="ffill") / 24,
        (10 + 8 * np.sin(HOURS.index.hour / 4)).to_numpy().round(),
    ],
)
def test_other_shapes_are_no_running_total(values):
    series = pd.Series(np.asarray(values, float), HOURS.index)
    assert gx.block_maxima(long_table(None, A=series)).value.max() == series.max()


def test_gauges_with_different_steps_give_the_durations_that_they_can():
    table = long_table(day=RAIN, hour=HOURS, half=hours(RAIN, 48))
    with warns("steps differ.*1d at day; 1h at hour; 30min at half"):
        found = gx.block_maxima(table, duration=["1h", "24h"]).query("year == 2004")
    assert list(zip(found.station, found.duration / HOUR, found.window, strict=True)) == [
        ("day", 24, "fixed"),
        ("hour", 1, "fixed"),
        ("hour", 24, "sliding"),
        ("half", 1, "sliding"),
        ("half", 24, "sliding"),
    ]
    assert found.value.iloc[[0, 2]].tolist() == approx([91.4, HOURS.rolling(24).sum().max()])


def test_maxima_of_single_steps_are_brought_to_one_length():
    halves = hours(RAIN, 48)[:"2003"]
    with warns("All maxima are over 1h"):
        found = gx.block_maxima(long_table(A=HOURS, B=HOURS, C=halves))
    assert found.value.iloc[-1] == approx(halves.rolling(2).sum().max())


@pytest.mark.parametrize("steps", [(1, 24), (24, 1), (24, 144), (48, 8)])
def test_a_step_that_changes_within_a_year(steps):
    record = pd.concat([hours(RAIN[:"2004-05"], steps[0]), hours(RAIN["2004-06":], steps[1])])
    with warns("change within a record"):
        found = gx.block_maxima(long_table(A=record), daily=True, stamps="start")
    assert found.value.tolist() == approx(RIGHT) and found.coverage.min() > 0.99


@pytest.mark.parametrize("stamps", [None, "start", "end"])
def test_a_day_at_a_change_of_step_is_no_hour(stamps):
    rain = RAIN[:"2003"].copy()
    rain[["2003-06-01", "2003-06-30"]] = 200
    parts = [hours(rain[:"2003-05"]), rain["2003-06"], hours(rain["2003-07":])]
    if stamps == "end":
        parts = [part.shift(freq=part.index[1] - part.index[0]) for part in parts]
    with warns("change within"):
        found = gx.block_maxima(long_table(A=pd.concat(parts)), duration="1h", stamps=stamps)
    assert found.value.tolist() == [max(parts[0].max(), parts[2].max())]


def test_snow_that_lies_is_no_running_total():
    lying = TOTALS["water year"].rename_axis("date")
    assert gx.block_maxima(gx.read_stations(lying.rename("snow (cm)"))).value.max() == lying.max()
    assert gx.block_maxima(cells(lying.rename_axis("time"), "sd")).max() == lying.max()


def tips(resolution):
    starts = HOURS.index.repeat((5 * HOURS).round().astype(int))
    within = pd.to_timedelta(np.random.default_rng(2).uniform(0, 3599, len(starts)), "s")
    return pd.Series(0.2, (starts + within).floor(resolution).sort_values())


@pytest.mark.parametrize("form", ["seconds", "minutes", "counter", "wet hours"])
def test_logs_of_tips(form):
    counter = tips("s").cumsum()
    log = {
        "seconds": tips("s"),
        "minutes": tips("min"),
        "counter": counter[~counter.index.duplicated(keep="last")],
        "wet hours": HOURS[HOURS > 0],
    }[form]
    with warns("tipping bucket|sum of each|running totals"):
        found = gx.block_maxima(gx.read_stations(long_table(A=log)), daily=True, stamps="start")
    assert found.value.tolist() == approx(RIGHT)


def test_a_silent_log_is_not_dry_and_single_tips_are_no_maxima():
    log = tips("s")
    log = log[~log.index.duplicated() & ((log.index < "2003-03") | (log.index > "2003-10"))]
    with warns("tipping bucket|dropped"):
        assert gx.block_maxima(long_table(A=log), duration="1h").year.tolist() == [2004]
    with pytest.raises(gx.InputError, match="duration="):
        gx.block_maxima(long_table(A=log))


def test_coverage_counts_usable_windows():
    rain = RAIN[:"2003"].copy()
    assert gx.block_maxima(long_table(A=rain), duration="60d").coverage[0] == 1
    rain.iloc[[50, 100]] = np.nan
    assert gx.block_maxima(long_table(A=rain), duration="10d").coverage[0] == 336 / 356


def test_a_storm_split_by_a_gap_is_named():
    rain = RAIN[:"2003"] * 0
    rain.iloc[100:105] = [50, 50, np.nan, 50, 50]
    with warns("too low: A in 2003"):
        gx.block_maxima(long_table(A=rain.dropna()), duration="5d")
    with warns("too low"):
        gx.block_maxima(cells(rain), duration="5d")


@pytest.mark.parametrize("lazy", [False, True])
def test_a_list_of_durations_is_each_of_them(lazy):
    array, table = cells(HOURS, units="mm/h"), long_table(A=HOURS, B=2 * HOURS)
    array = array.chunk(time=4000) if lazy else array
    lengths = ["24hr", HOUR, "6h", "1d"]
    gridded, rows = (gx.block_maxima(data, duration=lengths) for data in (array, table))
    assert gridded.dims == ("duration", "year", "x") and gridded.units == "mm"
    assert gridded.window.values.tolist() == ["fixed", "sliding", "sliding"]
    for width in (1, 6, 24):
        totals = HOURS.rolling(width).sum().groupby(HOURS.index.year).max().to_numpy()
        assert gridded.sel(duration=width * HOUR)[:, 0].values == approx(totals)
        assert rows.value[rows.duration == width * HOUR].values == approx([*totals, *2 * totals])


def test_the_command_takes_several_durations(tmp_path):
    source, out = str(tmp_path / "hours.csv"), str(tmp_path / "maxima.csv")
    long_table(A=HOURS).to_csv(source, index=False)
    assert main(["maxima", source, "--duration", "1h", "24h", "--units", "mm", "--out", out]) == 0
    expected = gx.block_maxima(long_table(A=HOURS), duration=["1h", "24h"])
    pd.testing.assert_frame_equal(gx.read_stations(out), expected, check_dtype=False)
    assert main(["maxima", "--duration", "6h", source, "--out", out]) == 0
    assert "duration" not in gx.read_stations(out)


@pytest.mark.parametrize(
    ("fill", "attrs"),
    [
        (32767, {"missing_value": 32767}),
        (777, {"_FillValue": np.float32(777)}),
        (2500, {"valid_range": [0.0, 1000.0]}),
        (1e20, {}),
        (9999, {}),
        (-9999, {}),
    ],
)
def test_fill_values_of_an_array(fill, attrs):
    warnings.filterwarnings("ignore", ".*(valid_range|code for no value)")
    rain = RAIN.copy()
    rain.iloc[[40, 400]] = fill
    array = cells(rain.astype("f4"), **attrs)
    found = gx.block_maxima(array)
    assert found[:, 0].values == approx(RIGHT) and not found.attrs.keys() & attrs.keys()
    assert gx.block_maxima(array, minima=True).min() == 0


def test_packed_numbers_and_stale_attributes():
    methods = "area: mean where land time: mean (interval: 1 h)"
    packed = cells((10 * RAIN).round().astype("i2"), scale_factor=0.1, cell_methods=methods)
    found = gx.block_maxima(packed)
    assert found[:, 0].values == approx(RIGHT) and "scale_factor" not in found.attrs
    assert found.cell_methods == "area: mean where land time: maximum"
    converted = cells(RAIN, valid_range=[0.0, 0.01])
    assert gx.block_maxima(converted)[:, 0].values == approx(RIGHT)


@pytest.mark.parametrize("stamp", ["0h", "12h", "24h"])
def test_time_bounds(stamp, tmp_path):
    rain = RAIN.copy()
    rain["2003-12-31"] = 130
    run = cells(rain.shift(freq=stamp), units="mm").to_dataset()
    run["time_bnds"] = ("time", "ends"), np.c_[rain.index, rain.index + 24 * HOUR]
    run.time.attrs["bounds"] = "time_bnds"
    run.to_netcdf(tmp_path / "a.nc", encoding={"time": {"units": "hours since 2003-01-01"}})
    with xr.open_dataset(tmp_path / "a.nc") as opened:
        assert gx.block_maxima(2 * opened.pr)[:, 0].values == approx([260, 182.8])
    assert gx.block_maxima(gx.read_stations(tmp_path / "a.nc")).value[0] == 130
    if stamp == "0h":
        with warns("bounds 'time_bnds' are not with the array"):
            gx.block_maxima(run.pr)
