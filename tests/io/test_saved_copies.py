"""One table, saved in the ways that people and programs save it, gives one result."""

import bz2
import gzip
import io
import re
import unicodedata
import warnings
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import geoextremes as gx

MAXIMA = """station,lon,lat,altitude,year,value
007,-0.5,47.378,556,2000,52.4
007,-0.5,47.378,556,2001,61.0
Genève,6.128,46.25,2502,2000,44.1
Genève,6.128,46.25,2502,2001,139.9
"""
DAYS = pd.date_range("2000-01-30", periods=15)
RAIN = [1.5 * n for n in range(15)]


def read(content, **options):
    return gx.read_stations(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def each_line(edit, text=MAXIMA):
    return "".join(edit(line) + "\n" for line in text.splitlines())


def below_header(row):
    return MAXIMA.replace("value\n", f"value\n{row}\n")


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return stream.getvalue()


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return stream.getvalue()


CLEAN = pd.read_csv(io.StringIO(MAXIMA), dtype={"station": str, "altitude": float})
GERMAN = MAXIMA.replace(",", ";").replace(".", ",")
SILENT_COPIES = {
    "clean": MAXIMA,
    "bom": MAXIMA.encode("utf-8-sig"),
    "utf16": MAXIMA.replace(",", "\t").encode("utf-16"),
    "utf16 unmarked": MAXIMA.encode("utf-16-le"),
    "decomposed accents": unicodedata.normalize("NFD", MAXIMA),
    "crlf": MAXIMA.replace("\n", "\r\n"),
    "cr": MAXIMA.replace("\n", "\r"),
    "no last line end": MAXIMA.rstrip(),
    "gzip": gzip.compress(MAXIMA.encode()),
    "bzip2": bz2.compress(MAXIMA.encode()),
    "bzip2, fastest": bz2.compress(MAXIMA.encode(), 1),
    "zip": zipped(data=MAXIMA),
    "xlsx": workbook(
        notes=[["Read me"]], data=[["Rainfall"], [], list(CLEAN), *CLEAN.to_numpy().tolist()]
    ),
    "json": CLEAN.to_json(orient="records"),
    "decimal comma": GERMAN,
    "quoted decimal comma": each_line(lambda n: '"' + n.replace(";", '","') + '"', GERMAN),
    "thousands points": GERMAN.replace("2502", "2.502"),
    "thousands spaces": GERMAN.replace("2502", "2\xa0502"),
    "thousands commas": MAXIMA.replace("2502", '"2,502"'),
    "bars": MAXIMA.replace(",", " | "),
    "spaces": MAXIMA.replace(",", "   "),
    "spaces and decimal comma": GERMAN.replace(";", " "),
    "separator line": "sep=;\n" + GERMAN,
    "titles": "Annual maxima, by station\nExported:,2024-01-31\n\n" + MAXIMA,
    "padded title": "Station rainfall,,,,,\n,,,,,\n" + MAXIMA,
    "commented header": "# made by hand\n# " + MAXIMA,
    "group names": "Site,Place,,,Record,\n" + MAXIMA,
    "units row": below_header(",deg,deg,m,,mm"),
    "dashes": below_header("---,---,---,---,---,---"),
    "empty rows": below_header("  \n,,,,,") + ",,,,,\n\n",
    "repeated header": MAXIMA.replace("61.0\n", "61.0\n" + MAXIMA.splitlines(True)[0]),
    "footnote": MAXIMA + "\nSource: the weather office\n",
    "code fence": f"```csv\n{MAXIMA}```\n",
    "trailing separators": each_line(lambda line: line + ","),
    "trailing separators on data": each_line(lambda n: n + "," * (not n.startswith("station"))),
    "reversed columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "row numbers": CLEAN.to_csv(),
    "row names of R": '"station" "lon" "lat" "altitude" "year" "value"\n'
    + "".join(f'"{n}" {row}\n' for n, row in enumerate(MAXIMA.split()[1:], 1)).replace(",", " "),
    "wrapped headings": MAXIMA.replace("altitude", '"Altitude\n(m)"').replace("lon", '"lon\n(°E)"'),
    "other names": " Station ID ,[Longitude],LAT (deg),Elev. (m),YEAR,Max" + MAXIMA[35:],
    "typographic minus": MAXIMA.replace("-", "−"),
    "accountant's minus": MAXIMA.replace("-0.5", "(0.5)"),
    "full-width digits": MAXIMA.replace("52.4", "５２.４"),
    "exponents": MAXIMA.replace("52.4", "5.24E+01"),
    "years with a point": re.sub(r",(200\d),", r",\1.0,", MAXIMA),
    "units in cells": re.sub(r"(\d)\n", r"\1 mm\n", MAXIMA),
    "degrees and minutes": MAXIMA.replace("-0.5", "-000:30:00").replace("46.25", "46°15′00″N"),
    "hemispheres": MAXIMA.replace("-0.5", "0.5 W").replace("46.25", "461500N"),
    "longitudes to 360": MAXIMA.replace("-0.5", "359.5"),
    "coordinates once": MAXIMA.replace("-0.5,47.378,556,2001", ",,,2001"),
}
REPORTED_COPIES = {
    "cp1252": (MAXIMA.encode("cp1252"), "Windows-1252"),
    "one stray byte": (MAXIMA.encode().replace("è".encode(), b"\xe8", 1), "Windows-1252"),
    "totals": (MAXIMA + "Total,,,,,297.4\n", "'Total' .line 6. was left out"),
    "row twice": (MAXIMA + MAXIMA.splitlines(True)[1], "Duplicate rows.*007 in 2000"),
    "unknown value name": (MAXIMA.replace("value", "hq"), "'hq' was taken as the value"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SILENT_COPIES)
def test_copy_reads_the_same(name):
    pd.testing.assert_frame_equal(read(SILENT_COPIES[name])[list(CLEAN)], CLEAN)


@pytest.mark.parametrize("name", REPORTED_COPIES)
def test_copy_reads_the_same_with_a_warning(name):
    content, message = REPORTED_COPIES[name]
    with pytest.warns(gx.GeoExtremesWarning, match=message):
        pd.testing.assert_frame_equal(read(content), CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (MAXIMA[:36], "no rows of data"),
        (MAXIMA.replace("61.0", "61,5"), "line 3 has more fields"),
        (MAXIMA.replace("61.0", "#DIV/0!"), "line 3, column 'value', holds '#DIV/0!'.*missing="),
        (MAXIMA.replace("52.4", "about 52"), "line 2, column 'value', holds 'about 52'"),
        (MAXIMA.replace("61.0", "inf"), "not a finite number"),
        (MAXIMA.replace("2001", "n/a"), "line 3, column 'year'"),
        (MAXIMA.replace("\n007", "\n", 1), "line 2.*no station"),
        (MAXIMA.replace("\n007", '\n"'), "quotation mark on line 2"),
        ("station;year;value\nA;2000;1.234\nA;2001;987\n", "decimals or thousands"),
        (MAXIMA.replace("2000", "00"), "line 2, column 'year'"),
        (MAXIMA.replace("value", "y"), "value='y'"),
        (MAXIMA.replace("47.378", "147.378"), "stations 007 .*swapped"),
        (MAXIMA.replace("-0.5", "661130"), "stations 007 .*projected"),
        ("station;year;value\nA;2000;1,234\n", "decimals or thousands.*decimal="),
        ("station year value\nA 2000 1\nB 2000\nC 2000 3 4 5\nDD 2 1\n", "line 3 has 2 fields"),
        (gzip.compress(MAXIMA.encode())[:-20], "whole"),
        (workbook(a=[["A", 1]], b=[["B", 2]]), "sheets 'a', 'b'.*sheet="),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "Save it as plain .xlsx"),
        (b"\x89HDF" + bytes(100), "not readable NetCDF"),
        (bytes(range(26)) * 100, "not text"),
        ("<!DOCTYPE html>\n<p>404</p>", "web page"),
    ],
)
def test_damage_is_named(content, message):
    with pytest.raises(gx.InputError, match=message):
        read(content)


def test_short_row_is_reported():
    with pytest.warns(gx.GeoExtremesWarning, match=r"fewer than 6 fields.*: 5"):
        assert read(MAXIMA[:-7]).value.isna().tolist() == [False, False, False, True]


def daily(spell, header="date"):
    rows = (f'A,"{spell(day)}",{rain}\n' for day, rain in zip(DAYS, RAIN, strict=True))
    return f"station,{header},rain\n" + "".join(rows)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%d", "%Y%m%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y"),
        *("%d-%b-%Y", "%B %d, %Y", "%a, %d %B %Y", "%Y-%m-%dT00:00+01:00", "%Y%m%d0000"),
        "%m/%d/%Y 12:00:00 AM",
    ],
)
def test_date_spellings(pattern):
    table = read(daily(lambda day: day.strftime(pattern)))
    assert table.time.tolist() == DAYS.tolist() and table.value.tolist() == RAIN


@pytest.mark.parametrize(
    ("header", "pattern"),
    [
        ("Year,Month,Day", '%Y","%m","%d'),
        ("YYYY,MM,DD", '%Y","%b","%d'),
        ("year,doy", '%Y","%j'),
        ("year,date,time", '%Y","%Y-%m-%d","00:00'),
        ("Messtag", "%d.%m.%Y"),
    ],
)
def test_dates_in_other_columns(header, pattern):
    table = read(daily(lambda day: day.strftime(pattern), header))
    assert table.time.tolist() == DAYS.tolist() and list(table) == ["station", "time", "value"]


def test_spreadsheet_day_numbers():
    with pytest.warns(gx.GeoExtremesWarning, match="day numbers"):
        table = read(daily(lambda day: (day - pd.Timestamp("1899-12-30")).days))
    assert table.time.tolist() == DAYS.tolist()


def test_unclear_dates_need_an_option():
    text = "date,rain\n01/02/1950,1\n02/02/1950,2\n"
    with pytest.raises(gx.InputError, match=r"day first or the month first.*date_format='dmy'"):
        read(text)
    assert read(text, date_format="dmy").time[0] == pd.Timestamp("1950-02-01")
    assert read(text, date_format="mdy").time[0] == pd.Timestamp("1950-01-02")
    with pytest.raises(gx.InputError, match="day first in '13/02/1950'"):
        read(text + "13/02/1950,1\n02/14/1950,1\n")
    with pytest.raises(gx.InputError, match=r"line 2.*date_format="):
        read(text.replace("1950", "50"))
    assert read(text.replace("1950", "50"), date_format="%d/%m/%y").time[0].year == 1950
    with pytest.raises(gx.InputError, match="'30/02/1950'"):
        read(text + "30/02/1950,1\n")


def test_summer_time_repeats_no_hour():
    hours = pd.date_range("2020-10-25", periods=6, freq="h", tz="Europe/Paris")
    frame = pd.DataFrame({"time": hours, "rain": 1.0})
    for table in (gx.read_stations(frame), read(frame.to_csv(index=False))):
        assert table.time.dt.hour.tolist() == [23, 0, 1, 2, 3, 4]


@given(
    st.lists(st.tuples(st.integers(0, len(MAXIMA)), st.sampled_from(',;" \n\t#-1x\0é')), max_size=6)
)
def test_mangled_text_is_read_or_refused(edits):
    text = MAXIMA
    for position, character in edits:
        text = text[:position] + character + text[position + 1 :]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", gx.GeoExtremesWarning)
        try:
            assert read(text).value.notna().any()
        except gx.InputError as error:
            assert str(error).endswith(".")
