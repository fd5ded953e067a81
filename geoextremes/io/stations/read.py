"""Station tables from the files that agencies publish and people save."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from geoextremes._checks import check_choice, check_count
from geoextremes._errors import InputError, listing
from geoextremes._keywords import suggests_keywords
from geoextremes.geo.crs import parse_crs
from geoextremes.io.stations import checks, places
from geoextremes.io.stations.archives import gather
from geoextremes.io.stations.duration_columns import as_depths
from geoextremes.io.stations.joining import read_files, read_lists
from geoextremes.io.stations.locations import shares_stations
from geoextremes.io.stations.numbers import as_text
from geoextremes.io.stations.options import ReadOptions
from geoextremes.series.facts import write_facts
from geoextremes.series.plausible import report_implausible
from geoextremes.series.units import normalise

_ORDER = (
    "station",
    "name",
    "lon",
    "lat",
    "x",
    "y",
    "altitude",
    "year",
    "duration",
    "time",
    "date",
    "value",
)
_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " "}


@suggests_keywords
def read_stations(
    path: Any,
    crs: Any = None,
    units: str | None = None,
    *,
    locations: Any = None,
    to_units: str | None = None,
    value: str | None = None,
    station: str | None = None,
    time: str | None = None,
    year: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    x: str | None = None,
    y: str | None = None,
    altitude: str | None = None,
    columns: Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    layout: str | None = None,
    sheet: str | int | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    date_format: str | None = None,
    missing: Any = (),
    duplicates: str = "error",
    merge_colocated: bool = False,
    keep_flagged: bool = False,
) -> pd.DataFrame:
    """Read maxima or series at stations into one long table.

    The layout, the columns and the spelling of numbers and dates are worked out from the file.
    Where it could be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    path : path, pattern, folder, open file, DataFrame, or a list of them
        Delimited text (perhaps compressed, or in a zip archive), .xlsx, JSON records, station
        NetCDF, GHCN's .dly, or points in a shapefile, GeoPackage, GeoJSON or GeoDataFrame.
    crs : str or pyproj.CRS, optional
        The CRS of the `x` and `y` columns, or of points that state none.
    units : str, optional
        The unit that the file's values are in, such as "mm", "in" or "0.1 mm".
    locations : path, DataFrame or GeoDataFrame, optional
        A list of stations with their coordinates, or their points.
    to_units : str, optional
        The unit of the result. By default inches become mm and tenths become whole units.
    value, station, time, year, lon, lat, x, y, altitude : str, optional
        The column that holds each. With `locations`, the coordinates are sought in that file.
    columns : list of str, optional
        Names for all the columns, in order, for a file with no header.
    where : dict, optional
        Keep the rows in which each named column has a value, or one of a list of values.
    layout : {"long", "wide"}, optional
        A wide table has a column for each station, or for each year.
    sheet : str or int, optional
        The name of a workbook's sheet, or its position from 0.
    separator, decimal, encoding : str, optional
        The character between fields, the decimal mark, and the text's encoding.
    header_row : int, optional
        The line of the column names, counted from 1; 0 for none.
    date_format : str, optional
        "dmy", "mdy", "excel" for day numbers, or a `strptime` pattern.
    missing : number, str or list, optional
        More codes for no value.
    duplicates : {"error", "first", "last", "max", "min", "mean", "sum"}
        What to do when rows give different values for one station and time.
    merge_colocated : bool
        Join stations that stand at one place. The longest record gives the name, and the others
        fill its gaps.
    keep_flagged : bool
        Keep values that failed quality control, and totals of several days.

    Returns
    -------
    pandas.DataFrame
        `station` (text), the coordinates that are known, `year` for maxima or `time` for a
        series, `duration` if maxima state one, `value`, `units` if known, and the other columns.
        Intensities at several durations become depths. `attrs["reading"]` says what was
        understood; `attrs["units"]` and `attrs["crs"]` are set when they are known.

    Examples
    --------
    >>> import io
    >>> text = "Station;Jahr;Regen (mm)\\nBern;2005;86,4\\nBern;2006;51,0"
    >>> maxima = read_stations(io.StringIO(text))
    >>> maxima[["station", "year", "value"]]
      station  year  value
    0    Bern  2005   86.4
    1    Bern  2006   51.0
    """
    named = {"value": value, "station": station, "time": time, "year": year}
    placing = {"lon": lon, "lat": lat, "x": x, "y": y, "altitude": altitude}
    check_choice("duplicates", duplicates, checks.DUPLICATES)
    crs = None if crs is None else parse_crs(crs)
    options = ReadOptions(
        roles=_given(named if locations is not None else named | placing),
        units=None if units is None else normalise(units),
        columns=columns.split(",")
        if isinstance(columns, str)
        else columns and list(map(str, columns)),
        where=where or {},
        layout=layout and check_choice("layout", layout, ("long", "wide")),
        sheet=sheet,
        separator=_check_separator(separator),
        decimal=decimal and check_choice("decimal", decimal, (".", ",")),
        encoding=encoding,
        header_row=header_row and check_count("header_row", header_row, least=0),
        date_format=date_format,
        missing=[
            as_text(code) for code in (missing if pd.api.types.is_list_like(missing) else [missing])
        ],
        keep_flagged=keep_flagged,
        crs=crs,
    )
    notes: list[str] = []
    listed = None
    if locations is not None:
        asked = ReadOptions(_given(placing | {"station": station}), decimal=decimal, crs=crs)
        listed = read_lists(locations, asked, notes)
    files = gather(path)
    table = read_files(files.data, options, listed, to_units, notes)
    if listed is None and files.places and {"lon", "x"}.isdisjoint(table):
        listed = read_lists(files.places, ReadOptions(crs=crs), notes)
        listed = listed if shares_stations(table, listed) else None
    if files.skipped:
        notes.append(f"Not read: {listing(file.name for file in files.skipped)}.")
    if to_units is None:
        as_depths(table, notes)
    is_precipitation = table.attrs.pop("precipitation", False)
    table = checks.without_duplicates(table, duplicates)
    table = places.place(table, listed, crs, merge_colocated)
    report_implausible(table, is_precipitation)
    return _finish(table, [*notes, _summary(table)])


def read_points(path: Any, crs: Any = None) -> pd.DataFrame:
    """Read places that have no values: the coordinates of each row, and its other columns."""
    notes: list[str] = []
    points = read_lists(path, ReadOptions(crs=crs), notes, need_ids=False)
    if "x" in points and (crs := points.attrs.get("crs") if crs is None else crs) is not None:
        points = places.with_degrees(points.set_index("station"), crs).reset_index()
        points.attrs["crs"] = parse_crs(crs).to_string()
    if "lon" in points:
        places.check_degrees(points.set_index("station"))
    return _finish(points, notes)


def _given(roles: dict[str, str | None]) -> dict[str, str]:
    return {role: str(name) for role, name in roles.items() if name is not None}


def _check_separator(separator: str | None) -> str | None:
    separator = separator and _SEPARATOR_WORDS.get(separator, separator)
    if separator is not None and (len(separator.encode()) != 1 or separator in '"\r\n'):
        raise InputError(f"separator must be one character, 'tab' or 'space'; got {separator!r}.")
    return separator


def _summary(table: pd.DataFrame) -> str:
    count = len(table["station"].cat.categories)
    summary = f"{table['value'].count():,} values at {count:,} station{'s' * (count > 1)}"
    for name in {"year", "time"} & set(table):
        summary += f", {table[name].min()} to {table[name].max()}".replace(" 00:00:00", "")
    return summary + "."


def _finish(table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The columns in their order, text as text, and the account of the reading."""
    columns = {}
    for name in [name for name in _ORDER if name in table] + [n for n in table if n not in _ORDER]:
        column = table[name].array
        if isinstance(column, pd.Categorical):
            column = column.categories.array.take(column.codes, allow_fill=True)
        columns[name] = column
    result = pd.DataFrame(columns, copy=False)
    result.attrs = table.attrs | {"reading": "\n".join(notes)}
    write_facts(result)
    return result
