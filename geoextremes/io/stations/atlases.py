"""The annual maxima behind rainfall atlases: NOAA's Atlas 14 and Canada's IDF files."""

import re

import pandas as pd

from geoextremes._errors import InputError
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series.durations import split_duration

_TITLE = re.compile(rb"\s*(\d+-\w+), *Annual Max[^\n]*")
_STATION = re.compile(r"([^,]+),(.*),([^,]*),\s*(-?[\d.]+),\s*(-?[\d.]+),\s*(-?[\d.]*)[\s,]*")
_MAXIMUM = re.compile(r"\s*((-?\d\d?)/-?\d\d?/(\d{4}))[\s,]+(\S+?)[\s,]*")
_CANADIAN = re.compile(r"Table 1 ?: Annual Maximum \(mm\)(.*?)(?:Table 2|\Z)", re.DOTALL)


def read_atlas(data: bytes) -> Sheet | None:
    """The sheet of such a file; None for any other text."""
    if title := _TITLE.match(data):
        return _read_atlas14(data.decode().split("\n"), title[0].decode(), title[1].decode())
    if re.search(rb"Table 1 ?: Annual Maximum", data[:5000]):
        return _read_canadian(data.decode())
    return None


def _read_atlas14(lines: list[str], title: str, duration: str) -> Sheet:
    """A line about a station, with its height in feet, and then a line for each year."""
    first_month = int(match[1]) if (match := re.search(r"WaterYear=(\d+)", title)) else 1
    station: list[str] = []
    rows = {}
    for number, line in enumerate(lines, 1):
        if station and (found := _MAXIMUM.fullmatch(line)):
            year = int(found[3]) + (1 < first_month <= int(found[2]))
            value = "" if found[4].startswith("-") else found[4]
            rows[number] = [*station, str(year), duration, found[1], value]
        elif found := _STATION.fullmatch(line):
            station = [part.strip() for part in found.groups()]
        elif line.strip() and line.strip() != title.strip():
            raise InputError(f"line {number} is neither a station nor a maximum. Correct it.")
    if not rows or not split_duration(duration):
        raise InputError("it has the title of Atlas 14's maxima, but none of them.")
    names = ["station", "name", "state", "lat", "lon", "altitude (ft)", "year", "duration"]
    cells = pd.DataFrame(list(rows.values()), list(rows), [*names, "date", "value"], "category")
    cells["date"] = pd.to_datetime(cells["date"].astype(str), format="%m/%d/%Y", errors="coerce")
    return Sheet(cells, preamble=[[title]], notes=["NOAA Atlas 14, a block for each station"])


def _read_canadian(text: str) -> Sheet | None:
    """The first of several tables, under lines that name and place the station."""
    table = _CANADIAN.search(text)
    station = re.search(r"(?m)^ *(\S.*?) {2,}[A-Z]{2} +(\d{3}\w{4}) *$", text)
    place = re.search(r"Latitude: *(.+?[NS]) +Longitude: *(.+?[EW]) +Elev\S* *(-?[\d.]+)", text)
    headings = table and re.search(r"(?m)^ *Year((?: +\d+ (?:min|h))+)", table[1])
    if not (table and station and place and headings):
        return None
    names = ["year", *re.findall(r"\d+ \w+", headings[1])]
    rows = [line.split() for line in re.findall(r"(?m)^ *\d{4}(?: +-?[\d.]+)+", table[1])]
    if not rows or any(len(row) != len(names) for row in rows):
        raise InputError("its table of annual maxima is not whole. Download it again.")
    about = {"station": station[2], "name": station[1]}
    about |= dict(zip(("lat", "lon", "altitude"), place.groups(), strict=True))
    cells = pd.DataFrame(rows, range(1, len(rows) + 1), names).assign(**about).astype("category")
    units = dict.fromkeys(names[1:], "mm")
    return Sheet(cells, row_word="row", units=units, notes=["Table 1 of a Canadian IDF file"])
