"""Columns for hours, days, months and durations; archives; and points from a GIS."""

import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from daily_rain import days, hours
from pytest import approx

import geoextremes as gx
from geoextremes.cli.main import main
from geoextremes.io.stations.read import read_points

pytestmark = pytest.mark.filterwarnings("error::geoextremes.GeoExtremesWarning")

RAIN = days()
FRENCH = "janv. févr. mars avril mai juin juil. août sept. oct. nov. déc."
ROMAN = "I II III IV V VI VII VIII IX X XI XII"
HOUR = pd.Timedelta("1h")


def read(text, **options):
    return gx.read_stations(io.StringIO(text), **options)


def assert_series(table, expected):
    found = table.set_index("time").value.sort_index()
    assert found.index.tolist() == expected.index.tolist()
    assert found.tolist() == approx(expected.tolist())


def pivoted(series, rows, column, heading=str):
    keys = [pd.Index(key, name=name) for name, key in rows.items()]
    return series.groupby([*keys, column]).max().unstack().rename(columns=heading)


YEAR, MONTH, DAY = RAIN.index.year, RAIN.index.month, RAIN.index.day
WIDE = {
    "days": pivoted(RAIN, {"Year": YEAR, "Month": MONTH}, DAY),
    "named days": pivoted(RAIN, {"AÑO": YEAR, "MES": MONTH}, DAY, "P{:02}".format).fillna(-99.9),
    "days of a date": pivoted(
        RAIN, {"Data": RAIN.index.strftime("01/%m/%Y")}, DAY, "Dia {}".format
    ),
    "yearbook": pivoted(RAIN, {"Année": YEAR, "Jour": DAY}, MONTH, lambda n: FRENCH.split()[n - 1]),
    "numbered months": pivoted(RAIN, {"Year": YEAR, "Day": DAY}, MONTH),
    "Roman": pivoted(RAIN, {"Rok": YEAR, "Dzień": DAY}, MONTH, lambda n: ROMAN.split()[n - 1]),
    "dates": pivoted(RAIN, {"Year": YEAR, "Date": DAY}, MONTH, lambda n: FRENCH.split()[n - 1]),
    "years": pivoted(RAIN, {"Month": MONTH, "Day": DAY}, YEAR),
}


@pytest.mark.parametrize("name", WIDE)
def test_calendar_columns(name):
    table = WIDE[name].assign(Total=WIDE[name].sum(axis=1))
    assert_series(read(table.to_csv(sep=";", decimal=",")), RAIN)
    assert_series(gx.read_stations(table.reset_index()), RAIN)


@pytest.mark.parametrize(("first", "heading"), [(1, "H{:02}"), (0, "{:02}:00"), (0, "HR{:02}Val")])
def test_hours_as_columns(first, heading):
    rain = hours(RAIN[:40])
    table = pivoted(rain, {"date": rain.index.date}, rain.index.hour + first, heading.format)
    assert_series(read(table.to_csv()), rain.shift(first, freq="h"))


def test_months_of_a_water_year_and_a_year_in_the_title():
    names = "Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep"
    table = read(f"station,year,{names}\nA,1999/00,{','.join(map(str, range(12)))}\n")
    assert table.time.tolist() == pd.date_range("1999-10", periods=12, freq="MS").tolist()
    page = WIDE["yearbook"].loc[2004].to_csv()
    assert_series(read(f"Pluie journalière, 2004\n\n{page}"), RAIN["2004"])


def test_pages_of_a_yearbook():
    pages = [f"Year {year}\n{WIDE['yearbook'].loc[year].to_csv()}" for year in (2003, 2004)]
    assert_series(read(f"Total{',9' * 12}\n\n".join(pages)), RAIN)


@pytest.mark.parametrize("separator", [",", " "])
def test_rows_that_end_with_their_month(separator):
    rows = [["Year", "Month", *range(1, 32)]]
    rows += [[*month, *values.dropna()] for month, values in WIDE["days"].iterrows()]
    assert_series(read("\n".join(separator.join(map(str, row)) for row in rows)), RAIN)


def test_numbered_stations_are_not_days_or_minutes():
    for names in (range(1, 32), range(1, 13), range(10, 70, 10)):
        table = pd.DataFrame(1.5, pd.Index([2001, 2002], name="year"), names)
        assert read(table.to_csv()).station.nunique() == len(names)


def test_dly(tmp_path):
    lines = []
    for (year, month), values in WIDE["days"].iterrows():
        for element, tenths in (("PRCP", 10 * values), ("TMAX", 0 * values + 251)):
            cells = "".join(f"{n:5.0f}  7" if n >= 0 else "-9999   " for n in tenths)
            lines.append(f"ASN00099001{year}{month:02}{element}{cells}".rstrip())
    path, places = tmp_path / "ASN00099001.dly", tmp_path / "ghcnd-stations.txt"
    path.write_text("\n".join(lines).replace("  914  7", "  914 G7"))
    places.write_text("ASN00099001 -33.8607  151.2050   39.0    QUARRY HILL\n")
    table = gx.read_stations(path, value="PRCP", locations=places, keep_flagged=True)
    assert_series(table, RAIN)
    assert table.loc[0, ["name", "lon", "units"]].tolist() == ["QUARRY HILL", 151.205, "mm"]
    with pytest.warns(gx.GeoExtremesWarning, match="quality"):
        assert gx.read_stations(path, value="PRCP").value.max() == 58.6
    assert gx.read_stations(path, value="TMAX").value.max() == 25.1


def test_archives_and_folders_with_metadata(tmp_path):
    members = {
        "Metadaten_Geographie_7.txt": "Stations_id;Geogr.Breite;Geogr.Laenge\n7;49.1;9.8\n8;49;9\n",
        "Metadaten_Fehlwerte_7.txt": "Stations_ID;Von_Datum;Anzahl\n7;20030101;4\n",
        "readme.html": "<html></html>",
        "station_7.txt": "STATIONS_ID;MESS_DATUM;RS\n7;20030101;2.5\n",
        "station_8.txt": "STATIONS_ID;MESS_DATUM;RS\n8;20030101;3.5\n",
    }
    (tmp_path / "folder").mkdir()
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, text in members.items():
            archive.writestr(f"data/{name}", text)
            (tmp_path / "folder" / name).write_text(text)
    for name in ("all.zip", "folder"):
        table = gx.read_stations(tmp_path / name)
        assert table[["value", "lon"]].to_numpy().tolist() == [[2.5, 9.8], [3.5, 9]]
        assert "Not read: Metadaten_Fehlwerte_7.txt, readme.html" in table.attrs["reading"]


@pytest.mark.parametrize("source", ["daily", "daily/*.csv", "link.csv"])
def test_maxima_never_overwrites_an_input(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "daily").mkdir()
    path = tmp_path / "daily" / "A.csv"
    RAIN.rename("rain").rename_axis("date").to_csv(path)
    (tmp_path / "link.csv").symlink_to(path)
    before = path.read_text()
    assert main(["maxima", source, "--out", "daily/A.csv"]) == 2 and path.read_text() == before


@pytest.mark.parametrize(
    "text",
    [
        "station,year,5min,1 h,24hr\nA,2001,6,20,48\n",
        "Jahr;5 Min.;1 Std;1 Tag\n2001;6;20;48\n",
        "Year  5 min    1 h   24 h\n2001    6.0   20.0   48.0\n",
        "station,duration,2001\nA,5min,6\nA,1h,20\nA,24h,48\n",
        "year,minutes,S1,S2\n2001,5,6,\n2001,60,20,\n2001,1440,48,\n",
        "year,5,60,1440\n2001,6,20,48\n",
        "id,year,D5,D60,D1440\nA,2001,6,20,48\n",
        "station,year,max_5m,date_5m,max_1h,date_1h,max_1d\nA,2001,6,2001-05-01,20,2001-05-01,48\n",
        "station,year,5 min (mm/h),60 min (mm/h),24 h (mm/h)\nA,2001,72,20,2\n",
        "station,year,5min (mm/h),1h (mm/h),24h (mm/h),5min (mm),1h (mm),24h (mm)\n"
        "A,2001,70,20,2,6,20,48\n",
        "station,year,dur_min,depth_mm\nA,2001,5,6\nA,2001,60,20\nA,2001,1440,48\n",
        "station,year,Duration (h),value\nA,2001,0.08333,6\nA,2001,1,20\nA,2001,24,48\n",
        "station,year,durée,intensité (mm/h)\nA,2001,5 mn,72\nA,2001,1 h,20\nA,2001,1 jour,2\n",
        "station,year,duration,value\nA,2001,00:05,6\nA,2001,PT1H,20\nA,2001,1 days 00:00:00,48\n",
        "id,year,varighet,value (l/s/ha)\nA,2001,5,200\nA,2001,60,55.5555\nA,2001,1440,5.55555\n",
    ],
)
def test_durations(text):
    table = read(text)
    assert (table.duration / HOUR).tolist() == approx([1 / 12, 1, 24])
    assert table.value.tolist() == approx([6, 20, 48], rel=1e-5) and set(table.year) == {2001}
    assert read(text, where={"duration": "1h"}).value.tolist() in ([20], [55.5555])


def test_durations_that_need_a_word():
    with pytest.warns(gx.GeoExtremesWarning, match="read as hours"):
        assert read("station,year,1,6,24\nA,2001,20,30,48\n").duration.max() == 24 * HOUR
    with pytest.warns(gx.GeoExtremesWarning, match="intensities"):
        read("station,year,5min,1h\nA,2001,72,20\n")
    both = read("station,year,24 h,1 day\nA,2001,54,48\n")
    assert both.window.tolist() == ["sliding", "fixed"]
    storms = "".join(f"A,{2000 + n},{n + 2},{30 + n}\n" for n in range(6))
    assert read("station,year,duration,value\n" + storms).duration.dtype == float


def test_atlas_formats():
    blocks = read(
        "6-h, Annual Maximum, WaterYear=10 (October - September), Units in Inches\n"
        "01-0001, MILL, NORTH , TX, 29.5, -95.1, 1000\n11/03/1987 2.00\n10/02/1988 -9.99\n"
    )
    row = blocks.loc[0, ["name", "year", "duration", "value", "altitude"]].tolist()
    assert row == ["MILL, NORTH", 1988, 6 * HOUR, 50.8, 304.8] and len(blocks) == 1
    canadian = read(
        " HERON NARROWS          BC     109S417\n"
        " Latitude:  49 30'N    Longitude: 123 15'W    Elevation/Altitude: 60   m\n"
        "Table 1 : Annual Maximum (mm)/Maximum annuel (mm)\n"
        "   Year  5 min    1 h\n  Année\n   1961    6.1   19.0\n   1962  -99.9   25.4\n"
        "   Mean    6.1   22.2\nTable 2a : Return Period Rainfall Amounts (mm)\n"
    )
    assert canadian.value.tolist() == [6.1, 19, 25.4] and set(canadian.lon) == {-123.25}


@pytest.mark.parametrize("form", ["frame", "a.shp", "a.gpkg", "a.geojson"])
def test_points_from_a_gis(form, tmp_path):
    gpd = pytest.importorskip("geopandas")
    fields = {"station": ["007", "B"], "year": 2001, "rain_mm": [30.0, 40.0], "lon": 0.0}
    points = gpd.points_from_xy([9.0, 9.5], [46.0, 46.5], crs=4326).to_crs(32632)
    source = gpd.GeoDataFrame(fields, geometry=points)
    if form.endswith("json"):
        source = source.drop(columns="lon")
    if form != "frame":
        source.to_file(tmp_path / form)
        source = tmp_path / form
    values = pd.DataFrame({"station": ["007", "B"], "value": 1.0})
    located = gx.read_stations(values, locations=source)
    for table in (gx.read_stations(source), located, read_points(source, crs=21781)):
        np.testing.assert_allclose(table[["lon", "lat"]], [[9, 46], [9.5, 46.5]])
        assert table.station.tolist() == ["007", "B"]


def test_shapes_are_not_points():
    line = {"type": "LineString", "coordinates": [[9, 46], [10, 47]]}
    with pytest.raises(gx.InputError, match="LineString"):
        read(json.dumps({"features": [{"geometry": line, "properties": {"value": 1}}]}))
