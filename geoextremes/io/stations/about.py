"""The columns of a sheet that describe its stations, and those that are only carried along."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, option, warn
from geoextremes._types import Floats, Ints
from geoextremes.io.stations import rows, stated
from geoextremes.io.stations.numbers import (
    distinct,
    labels,
    numbers,
    other_column,
    without_codes,
)
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.roles import PLACE_ROLES, Roles
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import units

_RESERVED = {"station", "name", "time", "year", "date", "value", *PLACE_ROLES}


def about_stations(sheet: Sheet, roles: Roles, options: ReadOptions, needed: Any) -> dict[str, Any]:
    """The station, name and coordinates of each row: from its columns, or else the preamble."""
    about = _columns_about(sheet, roles, options)
    if "station" not in about:
        found = {r: text for r, text in stated.facts(sheet).items() if r not in ("units", *about)}
        if ("lon" in found) != ("lat" in found):
            found = {role: text for role, text in found.items() if role not in ("lon", "lat")}
        if found:
            single = Sheet(pd.DataFrame([found]), row_word="preamble entry", decimal=sheet.decimal)
            first = np.zeros(len(sheet.cells), dtype=int)
            above = _columns_about(single, {role: role for role in found}, options)
            about = {role: column[first] for role, column in above.items()} | about
            sheet.notes.append(f"{listing(found)} from the lines above the table")
    if "station" not in about:
        about = {"station": _unnamed_stations(sheet, about)} | about
    if (nameless := about["station"].isna() & needed).any():
        column = roles.get("station") or roles["name"]
        raise InputError(
            f"{sheet.place(column, int(nameless.argmax()))}, so its value has no station. Fill in "
            "the station on every row."
        )
    names = [about[role].categories for role in ("station", "name") if role in about]
    if sheet.guessed_encoding and (odd := [n for c in names for n in c if not n.isascii()]):
        warn(
            f"The file is not UTF-8, and was read as Windows-1252. If names such as {odd[0]!r} "
            f"look wrong, give its {option('encoding')}."
        )
    return about


def _columns_about(sheet: Sheet, roles: Roles, options: ReadOptions) -> dict[str, Any]:
    about: dict[str, Any] = {}
    if named := roles.get("station") or roles.get("name"):
        about["station"] = labels(sheet.cells[named])
    if "station" in roles and "name" in roles:
        about["name"] = labels(sheet.cells[roles["name"]])
    for role in (role for role in PLACE_ROLES if role in roles):
        name = roles[role]
        column = numbers(sheet, name, options, role)
        column = without_codes(column, -99 if role == "lat" else -999)
        if role == "altitude":
            column = _in_metres(column, sheet, name)
        if role in ("lon", "lat") and re.search(r"(?i)[(\[°_ ](w|s|west|south)\W*$", name):
            column = -np.abs(column)
        about[role] = column
    return about


def _in_metres(heights: Floats, sheet: Sheet, name: str) -> Floats:
    codes: Ints = np.zeros(1, np.intp)
    texts = [stated.unit_of(sheet, name) or ""]
    if column := stated.unit_column(sheet, name):
        codes, texts = distinct(sheet.cells[column])
    found = [units.recognise(text) for text in texts]
    metres = np.array([units.convert(1.0, u, "m") if u in ("ft", "cm") else 1.0 for u in found])
    return heights if (metres == 1).all() else heights * metres[codes]


def _unnamed_stations(sheet: Sheet, about: dict[str, Any]) -> pd.Categorical:
    """Stations are numbered by place, unless the file holds one, which takes the file's name."""
    place = pd.DataFrame({role: about[role] for role in PLACE_ROLES[:4] if role in about})
    codes = np.zeros(len(sheet.cells), dtype=int)
    if not place.empty:
        codes = place.groupby(list(place), sort=False, dropna=False).ngroup().to_numpy()
    names = (
        [f"{sheet.stem}-{n + 1}" for n in range(codes.max() + 1)] if codes.any() else [sheet.stem]
    )
    sheet.notes.append(f"no station column: named {listing(names, 3)}")
    return pd.Categorical.from_codes(codes, pd.Index(names, dtype=str))


def other_columns(
    sheet: Sheet, roles: Roles, options: ReadOptions, skipped: Collection[str] = ()
) -> dict[str, Any]:
    """The columns that have no place of their own in the table."""
    carried = ("variable", "duration", "accumulation")
    used = {name for role, name in roles.items() if role not in carried}
    return {
        f"{name}_file" if name in _RESERVED else name: other_column(sheet, name, options)
        for name in sheet.cells
        if name not in used and name not in skipped
    }


def constant(sheet: Sheet, name: str) -> str | None:
    """The one text of a column that describes the whole table."""
    rows.refuse_mixture(sheet.cells[name])
    return next(filter(None, distinct(sheet.cells[name])[1]), None)
