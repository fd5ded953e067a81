"""block_maxima against pandas' own grouping and rolling, and its command."""

import csv

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import geoextremes as gx
from geoextremes.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::geoextremes.GeoExtremesWarning")


def rain(freq="D", end="2003-12-31 23:00", gaps=0.02, seed=0):
    times, rng = pd.date_range("2000-01-01", end, freq=freq), np.random.default_rng(seed)
    return pd.Series(rng.gamma(0.5, 5, len(times)), times).mask(rng.random(len(times)) < gaps)


def table(**stations):
    parts = [
        pd.DataFrame({"station": k, "time": s.index, "value": s.values})
        for k, s in stations.items()
    ]
    return pd.concat(parts, ignore_index=True)


def array(series, **attrs):
    values = np.c_[series, 2 * series]
    return xr.DataArray(values, {"t": series.index.values, "x": [0, 1]}, ("t", "x"), attrs=attrs)


@pytest.mark.parametrize(
    ("options", "months", "width"),
    [
        ({}, range(1, 13), 1),
        ({"start_month": 10}, [10, 11, 12, *range(1, 10)], 1),
        ({"season": "JJA", "minima": True}, [6, 7, 8], 1),
        ({"season": "DJF", "duration": "3d"}, [12, 1, 2], 3),
        ({"season": "Nov-Mar", "duration": "7 days", "minima": True}, [11, 12, 1, 2, 3], 7),
        ({"season": (4, 9), "duration": pd.Timedelta(days=10)}, range(4, 10), 10),
    ],
)
def test_agrees_with_pandas(options, months, width):
    series = rain()
    totals = series.rolling(width).sum()[series.index.month.isin(months)].dropna()
    groups = totals.groupby(totals.index.year + (totals.index.month > months[-1]))
    dates = groups.idxmin() if options.get("minima") else groups.idxmax()
    shuffled = table(A=series, B=rain(seed=1)).dropna().sample(frac=1, random_state=0)
    found = gx.block_maxima(shuffled, min_coverage=0, **options).query("station == 'A'")
    assert found.year.tolist() == dates.index.tolist() and found.date.tolist() == dates.tolist()
    assert found.value.tolist() == approx(totals[dates].tolist())
    assert bool(found.attrs.get("minima")) == options.get("minima", False)
    for data in (array(series), array(series).chunk(t=100, x=1)):
        gridded = gx.block_maxima(data, min_coverage=0, **options)
        assert gridded.dims == ("year", "x") and (gridded.chunks is None) == (data.chunks is None)
        np.testing.assert_allclose(gridded, np.outer(totals[dates], [1, 2]))
        np.testing.assert_array_equal(gridded.date[:, 1], dates)


@pytest.mark.parametrize(("stamps", "day_start"), [("start", 0), ("end", 0), ("end", 6)])
def test_hours_make_days(stamps, day_start):
    hours = rain("h", "2001-12-31 23:00", gaps=0.001)
    shifted = hours.shift(-day_start - (stamps == "end"), freq="h")
    totals = shifted.resample("D").sum(min_count=24).rolling(2).sum()["2000":]
    expected = totals.groupby(totals.index.year).max().tolist()
    options = {"daily": True, "duration": "2d", "stamps": stamps, "day_start": day_start}
    assert gx.block_maxima(table(A=hours).dropna(), **options).value.tolist() == approx(expected)
    assert gx.block_maxima(array(hours).chunk(t=999), **options)[:, 0].values == approx(expected)


def test_sliding_hours_and_rates():
    hours = rain("3h")
    totals = hours.rolling(2).sum().groupby(hours.index.year).max().to_numpy()
    amounts = gx.block_maxima(array(hours, units="mm h-1"), duration="6h")
    assert amounts.units == "mm" and amounts[:, 0].values == approx(3 * totals)
    means = gx.block_maxima(array(hours, units="K"), duration="6h", average=True)
    assert means.units == "K" and means[:, 0].values == approx(totals / 2)
    with pytest.raises(gx.InputError, match="average=True"):
        gx.block_maxima(array(hours, units="K"), duration="6h")
    with pytest.warns(gx.GeoExtremesWarning, match="stamps='end'"):
        gx.block_maxima(table(A=hours), daily=True, min_coverage=0)


def test_absent_rows_are_missing_days():
    series = rain(gaps=0)
    series = series.drop(series["2001"].index).drop(series["2002-01":"2002-02"].index)
    with pytest.warns(gx.GeoExtremesWarning, match=r"A \(2001-2002\).*min_coverage"):
        maxima = gx.block_maxima(table(A=series))
    assert maxima.year.tolist() == [2000, 2003] and maxima.attrs["dropped"] == {"A": [2001, 2002]}
    assert gx.block_maxima(table(A=series), min_coverage=0.8).coverage.tolist() == [1, 306 / 365, 1]
    with pytest.warns(gx.GeoExtremesWarning, match="dropped: 2001-2002"):
        assert gx.block_maxima(array(series)).year.values.tolist() == [2000, 2003]
    assert gx.block_maxima(table(A=series[::2])).empty
    assert len(gx.block_maxima(table(A=rain("7D", gaps=0)), step="7d")) == 4
    assert gx.block_maxima(table(A=rain("MS", gaps=0)[1:])).coverage.tolist() == [11 / 12, 1, 1, 1]


def test_incomplete_cells_are_nan():
    data = array(rain(gaps=0))
    data[:100, 0] = np.nan
    maxima = gx.block_maxima(data)
    assert np.argwhere(maxima.isnull().values).tolist() == [[0, 0]] and maxima.date[0, 0].isnull()


@pytest.mark.parametrize(("calendar", "days"), [("360_day", 360), ("noleap", 365)])
def test_model_calendars(calendar, days, tmp_path):
    times = xr.date_range("2000-01-01", periods=2 * days, calendar=calendar, use_cftime=True)
    data = xr.DataArray(np.arange(2 * days), {"time": times}, name="pr")
    maxima = gx.block_maxima(data.chunk(time=50), min_coverage=1)
    assert maxima.values.tolist() == [days - 1, 2 * days - 1] and maxima.date[0] == times[days - 1]
    maxima.to_netcdf(tmp_path / "maxima.nc")


def test_columns_about_stations_are_kept():
    series = table(A=rain(), B=rain(seed=1))
    series = series.assign(lon=8.0, slope=(series.station == "B") * 2.0, wind=series.index)
    maxima = gx.block_maxima(series)
    assert list(maxima) == ["station", "lon", "year", "date", "value", "coverage", "slope"]
    assert maxima.slope.tolist() == [0] * 4 + [2] * 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"season": "JAS0"}, "season must be"),
        ({"season": [1, 3, 5]}, "consecutive"),
        ({"season": "JJA", "start_month": 10}, "not both"),
        ({"duration": 3}, "such as '3d'"),
        ({"duration": "6h"}, "not a whole number of steps of 1d"),
        ({"min_coverage": 90}, "min_coverage"),
        ({"day_start": 6}, "shorter than a day"),
        ({"step": "2d"}, "Station A has more than one value"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gx.InputError, match=message):
        gx.block_maxima(table(A=rain()), **options)


def test_command_writes_what_reads_back(tmp_path, capsys):
    names = ["=1+1", "-A", "@B", "007"]
    series = table(**{name: rain(seed=n) for n, name in enumerate(names)})
    series = series.assign(x=6e5 + 1e3 * pd.factorize(series.station)[0], y=2e5)
    source, out = tmp_path / "daily.csv", tmp_path / "maxima.csv"
    series.to_csv(source, index=False)
    options = ["--units", "in", "--crs", "EPSG:21781", "--season", "DJF", "--minima"]
    assert main(["maxima", str(source), "--out", str(out), *options]) == 0
    said = capsys.readouterr().err
    assert "converted to mm" in said and "007 (2000, 2004)" in said
    cells = {cell for row in csv.reader(out.read_text().splitlines()) for cell in row}
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)
    expected = gx.block_maxima(gx.read_stations(source, 21781, "in"), season="DJF", minima=True)
    back = gx.read_stations(out)
    pd.testing.assert_frame_equal(back, expected)
    assert [back.attrs[key] for key in ("units", "crs", "minima")] == ["mm", "EPSG:21781", True]


def test_command_leaves_earlier_files_whole(tmp_path, monkeypatch, capsys):
    source, out = tmp_path / "daily.csv", tmp_path / "maxima.csv"
    table(A=rain()).to_csv(source, index=False)
    out.write_text("earlier")
    command = ["maxima", str(source), "--out"]
    assert main([*command, str(source)]) == 2 and "one of the inputs" in capsys.readouterr().err
    assert main([*command, str(tmp_path / "none" / "a.csv")]) == 2
    assert main([*command, str(out), "--min-coverage", "1"]) == 2

    def interrupted(self, path, **options):
        path.write_text("half")
        raise KeyboardInterrupt

    monkeypatch.setattr(pd.DataFrame, "to_csv", interrupted)
    assert main([*command, str(out)]) == 130
    assert out.read_text() == "earlier" and len(list(tmp_path.iterdir())) == 2
