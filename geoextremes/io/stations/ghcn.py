"""NOAA's GHCN-Daily: its fixed-width files, its tenths and its quality flags."""

import re

import numpy as np
import pandas as pd

from geoextremes._checks import check_memory
from geoextremes._errors import InputError
from geoextremes._types import Floats
from geoextremes.io.stations import dates
from geoextremes.io.stations.numbers import distinct
from geoextremes.io.stations.sheet import Sheet
from geoextremes.io.stations.source import SPLIT_IT
from geoextremes.series import spelling

COLUMNS = ("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME")
_ID = r"[A-Z]{2}[0-9A-Z]{9}"
_MONTH_LINE = re.compile(rf"{_ID}\d{{6}}[A-Z0-9*]{{4}}[ \d-]{{4}}\d...[ \d-]{{4}}\d".encode())
_DAY_LINE = re.compile(rf"{_ID},\d{{8}},[A-Z0-9]{{4}},-?\d+,.?,.?,.?,\d*\n".encode())
_STATION_LINE = re.compile(
    rf"{_ID} [ \d-]{{3}}\.\d{{4}} [ \d-]{{4}}\.\d{{4}} [ \d.-]{{6}} ".encode()
)
_WIDTH = 21 + 31 * 8
_UNITS = {
    **dict.fromkeys(("PRCP", "MDPR", "EVAP", "WESD", "WESF"), "0.1 mm"),
    **dict.fromkeys(("TMAX", "TMIN", "TAVG", "TOBS"), "0.1 degC"),
    **dict.fromkeys(("AWND", "WSF1", "WSF2", "WSF5", "WSFG"), "0.1 m/s"),
    **dict.fromkeys(("SNOW", "SNWD"), "mm"),
}


def lacks_header(data: bytes) -> bool:
    """Whether a text is the CSV of one station or year, whose columns are `COLUMNS`."""
    return _DAY_LINE.match(data) is not None


def read_fixed(data: bytes) -> Sheet | None:
    """The sheet of a .dly file or of ghcnd-stations.txt; None for any other text."""
    if _MONTH_LINE.match(data):
        return _read_months(data)
    if not _STATION_LINE.match(data):
        return None
    spans = {"station": (0, 11), "lat": (12, 20), "lon": (21, 30), "altitude": (31, 37)}
    lines = [line for line in data.decode().splitlines() if line.strip()]
    cells = {
        name: [line[a:b] for line in lines] for name, (a, b) in (spans | {"name": (41, 71)}).items()
    }
    return Sheet(pd.DataFrame(cells, range(1, len(lines) + 1)), notes=["GHCN-Daily's stations"])


def _read_months(data: bytes) -> Sheet:
    """A line for each month and element, with 31 cells of a value and three flags."""
    check_memory(25 * len(data), "its long table", SPLIT_IT)
    lines = data.rstrip().split(b"\n")
    for number, line in enumerate(lines, 1):
        if not _MONTH_LINE.match(line) or not _WIDTH - 3 <= len(line.rstrip()) <= _WIDTH:
            raise InputError(
                f"line {number} is not a whole month of GHCN-Daily. Download it again."
            )
    padded = np.array([line.ljust(_WIDTH) for line in lines], dtype=f"S{_WIDTH}")
    characters = padded.view("S1").reshape(len(lines), _WIDTH)
    cells = characters[:, 21:].reshape(-1, 8)
    line_of = np.repeat(np.arange(len(lines)), 31)
    year, month = (np.asarray(_texts(characters[:, a:b]), float) for a, b in ((11, 15), (15, 17)))
    columns = {
        "ID": _texts(characters[:, :11])[line_of],
        "DATE": dates.from_parts(
            year[line_of], month[line_of], np.tile(np.arange(1.0, 32), len(lines))
        ),
        "ELEMENT": _texts(characters[:, 17:21])[line_of],
        "DATA_VALUE": _texts(cells[:, :5]),
    }
    columns |= {name: _texts(cells[:, n : n + 1]) for n, name in enumerate(COLUMNS[4:7], 5)}
    table = pd.DataFrame(columns, line_of + 1)
    return Sheet(table[table["DATE"].notna()], notes=["GHCN-Daily's .dly"])


def _texts(characters: np.ndarray) -> pd.Categorical:
    joined = np.ascontiguousarray(characters).view(f"S{characters.shape[1]}").ravel()
    kinds, codes = np.unique(joined, return_inverse=True)
    return pd.Categorical.from_codes(codes, pd.Index([kind.decode("latin-1") for kind in kinds]))


def _is_ghcn(sheet: Sheet, roles: dict[str, str]) -> bool:
    if "station" not in roles:
        return False
    ids = list(filter(None, distinct(sheet.cells[roles["station"]].iloc[:100])[1]))
    return bool(ids) and all(re.fullmatch(rf"(GHCND:)?(?=.*\d\d){_ID}", name) for name in ids)


def unit(sheet: Sheet, roles: dict[str, str], element: str, values: Floats) -> str | None:
    """The archive's own files hold whole tenths. Orders from its web site have decimals."""
    known = _UNITS.get(element.upper())
    if not known or not _is_ghcn(sheet, roles):
        return None
    found = np.unique(values[:100_000])
    found = found[~np.isnan(found)]
    if (found % 1).any():
        return None
    if spelling.key(roles["value"]) == "datavalue":
        return known
    # Orders in whole degrees Fahrenheit stay under 135.
    in_tenths = {"0.1 mm": len(found) >= 20, "0.1 degC": np.abs(found).max(initial=0) > 135}
    return known if in_tenths.get(known) else None


def failed_checks(
    sheet: Sheet, roles: dict[str, str], name: str, texts: list[str]
) -> list[bool] | None:
    """Which texts of a column report a failed check; None if it is not GHCN's quality flag."""
    key = spelling.key(name)
    if key.endswith("attributes") and any(text.count(",") >= 2 for text in texts):
        return [bool(re.match(r"[A-Z ]?,[A-Z],", text)) for text in texts]
    beside = {spelling.key(other) for other in sheet.cells}
    is_quality = re.fullmatch(r".*q(uality)?flag|q", key)
    if is_quality and ({"mflag", "sflag", "measurementflag"} & beside or _is_ghcn(sheet, roles)):
        return [bool(re.fullmatch("[DGIKLMNORSTWXZ]", text)) for text in texts]
    return None
