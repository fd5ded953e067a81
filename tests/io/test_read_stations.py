"""Layouts, units, locations, checks and limits of read_stations."""

import csv
import gzip
import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import geoextremes as gx
from geoextremes.io.stations import source
from geoextremes.io.stations.parsing import parse
from geoextremes.io.stations.read import read_points
from geoextremes.series import units

pytestmark = pytest.mark.filterwarnings("error::geoextremes.GeoExtremesWarning")

ROWS = [("01", 2000, 5.0), ("01", 2001, 6.0), ("02", 2001, 8.0)]
LONG = "station,year,value\n01,2000,5\n01,2001,6\n02,2001,8\n"
PLACES = "id,name,lat,lon,elev (ft),slope\n1,Hill,47,8,1000,3\n2,Dale,46,7,-999,4\n3,Fen,45,6,0,5\n"


def read(text, locations=None, **options):
    return gx.read_stations(
        io.StringIO(text), locations=locations and io.StringIO(locations), **options
    )


def rows(table):
    return list(zip(table.station, table.year, table.value, strict=True))


def warns(message):
    return pytest.warns(gx.GeoExtremesWarning, match=message)


@pytest.mark.parametrize(
    "text",
    [
        "year,01,02\n2000,5,\n2001,6,8\n",
        "Maxima\n\nJahr;01;02\n2000;5,0;-999\n2001;6,0;8,0\n",
        "date,01,02\n2000,5,NA\n2001,6,8\n",
        "water year,01,02\n1999/00,5,\n2000/01,6,8\n",
        "station,2000,2001\n01,5,6\n02,,8\n",
        "Pegel,X2000,X2001\n01,5,6\n02,-,8\n",
        "id,2001,2000\n01,6,5\n02,8,\n",
        ",2000,2001\n01,5,6\n02,,8\n",
        "id,name,year,value\n1,01,2000,5\n2,01,2001,6\n3,02,2001,8\n4,02,,\n",
    ],
)
def test_layouts(text):
    assert rows(read(text)) == ROWS


def test_wide_series_and_named_stations():
    text = "date,Mill Rd (in),Bern (in)\n2000-01-01,1,2\n2000-01-02,,3\n"
    with warns("read as stations.*layout='wide'"):
        read(text)
    table = read(text, layout="wide")
    assert table.station.tolist() == ["Mill Rd", "Mill Rd", "Bern", "Bern"]
    np.testing.assert_allclose(table.value, [25.4, np.nan, 50.8, 76.2])
    named_like_columns = read("year,ALT,Regen\n2000,1,2\n", "id,lon,lat\nALT,8,46\nRegen,13,49\n")
    assert named_like_columns.lon.tolist() == [8, 13]
    assert read("id,2000-01-01,2000-01-02\nA,1,2\nB,3,4\n").time.dt.day.tolist() == [1, 2, 1, 2]


def test_dates_alone_make_maxima():
    table = read("site,date,peak\nA,2000-06-01,3\nA,2001-02-03,4\nA,2003-09-09,5\n")
    assert table.year.tolist() == [2000, 2001, 2003] and table.date.dt.month.tolist() == [6, 2, 9]


def test_an_event_needs_no_year_and_no_names():
    assert list(read("station,value\nA,1\nB,\n")) == ["station", "value"]
    assert read("station,value\nA,\nstation,1\n").station.tolist() == ["A", "station"]
    assert read("lon,lat,value\n8,47,1\n9,47,2\n").station.nunique() == 2
    points = read_points(io.StringIO("x,y,slope\n600000,200000,1\n601000,200000,2\n"), 21781)
    assert points.lon[0] == approx(7.4386, abs=1e-3) and points.slope.tolist() == [1, 2]


def test_dataframes_are_read_and_left_alone():
    frame = pd.DataFrame(
        {"Site": [7.0, 8.0], "Year": 2000, "rain_in": [1.0, -9999], "soil": "clay"}
    )
    before = frame.copy()
    table = gx.read_stations(frame)
    assert table.station.tolist() == ["7", "8"] and table.soil[0] == "clay"
    np.testing.assert_array_equal(table.value, [25.4, np.nan])
    pd.testing.assert_frame_equal(gx.read_stations(table), table)
    table.loc[0, ["year", "soil"]] = 1, "sand"
    pd.testing.assert_frame_equal(frame, before)
    wide = pd.DataFrame({"01": [5, 6], "02": [None, 8]}, [2000, 2001])
    assert rows(gx.read_stations(wide)) == ROWS


def test_many_files(tmp_path):
    (tmp_path / "a [1].csv").write_text("year,rain_in\n2000,1\n")
    (tmp_path / "b.csv").write_text("Year;Rain (0.1 mm)\n2000;15\n")
    for sources in (tmp_path, str(tmp_path / "*.csv"), sorted(tmp_path.iterdir())):
        assert rows(gx.read_stations(sources)) == [("a [1]", 2000, 25.4), ("b", 2000, 1.5)]
    (tmp_path / "c.csv").write_text("year,rain\n2000,1\n")
    with pytest.raises(gx.InputError, match=r"c\.csv.*no unit"):
        gx.read_stations(tmp_path)
    with pytest.raises(gx.InputError, match="no file at"):
        gx.read_stations(tmp_path / "d.csv")


def test_station_netcdf(tmp_path):
    days = pd.date_range("2000-01-01", periods=3)
    ids = ("site", np.array([b"07", b"08"]), {"cf_role": "timeseries_id"})
    rain = (("t", "site"), np.arange(6.0).reshape(3, 2), {"units": "inches"})
    data = xr.Dataset(
        {"pr": rain, "wmo": ids}, {"t": days, "lon": ("site", [8, 9]), "lat": ("site", [47, 46])}
    )
    data.to_netcdf(tmp_path / "a.nc")
    table = gx.read_stations(tmp_path / "a.nc", to_units="in")
    assert table.station.tolist() == ["07"] * 3 + ["08"] * 3 and table.lat[3] == 46
    assert table.value.tolist() == [0, 2, 4, 1, 3, 5] and table.time[4] == days[1]
    data.pr.expand_dims(y=[1, 2]).to_netcdf(tmp_path / "grid.nc")
    with pytest.raises(gx.InputError, match="block_maxima"):
        gx.read_stations(tmp_path / "grid.nc")


def test_overrides():
    text = "a|b|c|value|kind\n01|2000|5|0|x\n01|2001|6|0|x\n02|2001|8|0|x\n02|2001|9|0|z\n"
    table = read(
        text, station="a", year="B", value="c", where={"kind": "x"}, header_row=1, separator="|"
    )
    assert rows(table) == ROWS and table.value_file.tolist() == [0, 0, 0]
    assert (
        "value = 'c'" in table.attrs["reading"]
        and "3 values at 2 stations" in table.attrs["reading"]
    )
    assert read("station;year;value\nA;2000;1,234\n", decimal=",").value[0] == 1.234
    assert read("station,lon,lat,y\nA,8,47,3\n", value="y").value[0] == 3
    polish = io.BytesIO("station,value\nŁódź,1\n".encode("cp1250"))
    assert gx.read_stations(polish, encoding="cp1250").station[0] == "Łódź"
    with pytest.raises(gx.InputError, match=r"value='rain'.*'station', 'year', 'value'"):
        read(LONG, value="rain")


def test_missing_codes():
    cells = ["-9999", "-99.9", "NA", "M", "---", "T", "Ice", "-1", "3"]
    text = "station,lon,lat,value\n" + "".join(f"S{n},-1,{n},{c}\n" for n, c in enumerate(cells))
    table = read(text, missing=["Ice", -1])
    assert table.value.dropna().to_dict() == {5: 0, 8: 3} and (table.lon == -1).all()
    with warns("999.9, far above"):
        assert read(LONG.replace(",8", ",999.9")).value.count() == 2
    assert read("station,value\nA,999.9\nB,870\n").value.count() == 2


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("year,rain\n2000,10\n", None, 10),
        ("year,flow_in\n2000,10\n", None, 10),
        ("year,rain_cm\n2000,10\n", "cm", 10),
        ("year,rain_tenths_mm\n2000,10\n", "mm", 1),
        ("year,rain [1/100 in]\n2000,10\n", "mm", 2.54),
        ("year,rain,unit\n2000,10,inches\n", "mm", 254),
        ("year,rain,unit\n2000,10,MM\n2001,10,mm.\n", "mm", 10),
        ("year,rain\n,(inch)\n2000,10\n", "mm", 254),
        ("Units: inches\nyear,rain\n2000,10\n", "mm", 254),
        ("Annual maximum rainfall in inches\nyear,value\n2000,10\n", "mm", 254),
        ("TX : Maximum temperature in 0.1 &#176;C\nyear,TX\n2000,10\n", "degC", 1),
        ("SD : snow in cm\nRR : rain, to the nearest 0.1 mm\nyear,RR\n2000,10\n", None, 10),
    ],
)
def test_units_come_from_the_file(text, unit, value):
    table = read(text)
    assert (table.attrs.get("units"), table.value[0]) == (unit, approx(value))


def test_units_from_the_user():
    assert read(LONG, units="degF", to_units="°C").value[0] == approx(-15)
    with warns("'in'.*overrides"):
        assert read("year,rain_in\n2000,1\n", units="mm").value[0] == 1
    with pytest.raises(gx.InputError, match="states no unit"):
        read(LONG, to_units="mm")
    with pytest.raises(gx.InputError, match="Cannot convert 'mm' to 'K'"):
        read(LONG, units="mm", to_units="K")
    assert units.convert(1, "kg m**-2 s**-1", "mm", seconds=86400) == 86400
    assert units.convert(1, "mm hr-1", "mm/day") == approx(24)
    assert units.convert(393, "0.1 mm", "mm") == 39.3


def test_locations():
    table = read(LONG, PLACES)
    assert table.loc[0, ["name", "lon", "lat", "altitude", "slope"]].tolist() == [
        "Hill",
        8,
        47,
        304.8,
        3,
    ]
    assert np.isnan(table.altitude[2])
    assert read(LONG.replace("01,2", "Hill,2").replace("02,", "Fen,"), PLACES).lon.tolist() == [
        8,
        8,
        6,
    ]
    with warns("1 of 2 stations are not placed by the locations file: 09"):
        assert read(LONG.replace("02,", "09,"), PLACES).lon.count() == 2
    with pytest.raises(gx.InputError, match="None of the stations"):
        read("station,value\nA,1\n", PLACES)
    projected = read(LONG, "id,E,N\n1,600000,200000\n2,610000,200000\n", x="E", y="N", crs=21781)
    assert projected.x[0] == 600000 and projected.lat[0] == approx(46.951, abs=1e-3)


def test_coordinates_are_checked():
    head = "station,lon,lat,value\n" + "".join(f"S{n},8.{n},47.{n},1\n" for n in range(6))
    with warns("stations X look swapped"):
        read(head + "X,47.1,8.3,1\n")
    with warns("Stations X lie far"):
        read(head + "X,8.1,-47.3,1\n")
    with warns("more than one position.*: A"):
        assert set(read("station,lon,lat,year,value\nA,8,47,1,1\nA,9,47,2,1\n").lon) == {9}
    with pytest.raises(gx.InputError, match="station A do not fit"):
        read("station,x,y,value\nA,8.5,47.3,1\n", crs=21781)
    with pytest.raises(gx.InputError, match="far from the lon and lat"):
        read("station,x,y,lon,lat,value\nA,600000,200000,8.5,47.3,1\n", crs=21781)


def test_duplicates():
    text = LONG + "01,2000,7\n01,2000,\n"
    with pytest.raises(gx.InputError, match=r"01 in 2000.*duplicates='max'"):
        read(text)
    for rule, value in {"first": 5, "last": 7, "max": 7, "min": 5, "mean": 6}.items():
        with warns("01 in 2000"):
            assert sorted(rows(read(text, duplicates=rule))) == [("01", 2000, value), *ROWS[1:]]


def test_colocated_stations():
    text = (
        "station,lon,lat,year,value\nB,8,47,1,9\nB,8,47,2,9\nA,8,47,2,5\nA,8,47,3,6\nA,8,47,4,7\n"
    )
    with warns("B and A.*merge_colocated"):
        assert len(read(text)) == 5
    merged = read(text, merge_colocated=True)
    assert rows(merged) == [("A", 1, 9), ("A", 2, 5), ("A", 3, 6), ("A", 4, 7)]


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("station,date,rain_mm\nA,2000-01-01,2500\nA,2000-01-02,1\n", r"A on 2000-01-01 \(2500\)"),
        ("station,year,rain\nA,2000,-7\n", r"A in 2000 \(-7\)"),
        ("station,year,tmax (°C)\nA,2000,310\n", r"A in 2000 \(310\)"),
        (LONG + "02,2002,700\n", r"02 in 2002 \(700\)"),
    ],
)
def test_implausible_values_are_named(text, named):
    with warns(named):
        read(text)


def test_limits(tmp_path, monkeypatch):
    with pytest.raises(gx.InputError, match="line 2 is longer than the limit"):
        read("a,b\n" + "1" * 5_000_000)
    monkeypatch.setattr(source, "MAX_COLUMNS", 2)
    with pytest.raises(gx.InputError, match="3 columns; the limit is 2"):
        read(LONG)
    monkeypatch.setattr(source, "MAX_BYTES", 10**5)
    (tmp_path / "big.gz").write_bytes(gzip.compress(LONG.encode() * 10**4))
    with pytest.raises(gx.InputError, match=r"big\.gz.*more than the limit"):
        gx.read_stations(tmp_path / "big.gz")


def test_a_file_too_large_for_memory_is_refused_unread(tmp_path, monkeypatch):
    monkeypatch.setattr("geoextremes._checks._memory_at_hand", lambda: 10**8)
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(10**8)
    with pytest.raises(gx.InputError, match=r"big\.csv.*GB of memory"):
        gx.read_stations(tmp_path / "big.csv")


def test_large_files_read_as_small_ones_do():
    days = pd.date_range("1900-01-01", periods=30_000)
    rain = np.random.default_rng(0).gamma(1, 5, len(days))
    text = pd.DataFrame({"station": "1.10", "date": days, "rain": rain}).to_csv(index=False)
    assert len(text) > 10**6
    table = read(text + "\n" * 10**5)
    assert set(table.station) == {"1.10"} and table.value.tolist() == rain.tolist()
    assert read(text + "\n" * 10**5 + "1.10,2000-01-01,T\n").value.tolist() == [*rain, 0]
    with pytest.raises(gx.InputError, match=r"line 30002, column 'rain', holds '1\.2\.3'"):
        read(text + "1.10,2000-01-01,1.2.3\n" + "\n" * 10**5)


@given(st.lists(st.lists(st.text('ab1,"é; ', max_size=4).map(str.strip), min_size=3, max_size=3)))
def test_splitting_undoes_the_csv_module(table):
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(table)
    cells, counts = parse(stream.getvalue().encode(), 0, 0, ",", 3, [])
    filled = {line: row for line, row in enumerate(table) if any(row)}
    assert dict(zip(cells.index, cells.to_numpy().tolist(), strict=True)) == filled
    assert (counts == 3).all()


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.integers(0, 17))
def test_decimals_are_rounded_as_python_rounds_them(numbers, digits):
    texts = [f"{number:.{digits}f}" for number in numbers] + list(map(repr, numbers))
    cells, _ = parse("\n".join(texts).encode(), 0, 0, ",", 1, [0])
    assert cells[0].tolist() == list(map(float, texts))
