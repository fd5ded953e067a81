"""The durations of a table of maxima: in headings, in a column, or in the file's name."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoextremes._errors import option, warn
from geoextremes._types import Ints
from geoextremes.io.stations import rows
from geoextremes.io.stations.headings import Headings, grouped
from geoextremes.io.stations.layout import is_datum
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.roles import Roles, mostly, sample
from geoextremes.io.stations.sheet import Sheet
from geoextremes.io.stations.stated import unit_of
from geoextremes.series import spelling, units
from geoextremes.series.calendars import DAY
from geoextremes.series.durations import plain_unit, split_duration, to_timedeltas
from geoextremes.series.facts import has_durations, in_one_unit

_BARE = re.compile(r"(?i)((?:[dpih]|dur|max)?)[ _]?(\d{1,5})(?:\.0)?")
_MOST_DURATIONS = 40


def find(sheet: Sheet, roles: Roles, options: ReadOptions) -> list[Headings]:
    """The largest sets of headings such as 5min and 1 h, in a table with a row for each year."""
    if {"month", "day", "day_of_year", "duration"} & set(roles) or not _is_yearly(sheet, roles):
        return []
    free = [name for name in sheet.cells if name not in roles.values()]
    groups = grouped(free, "duration", lambda name: _split_spelt(sheet, name))
    groups = [group for group in groups if len(group.keys) > 1]
    groups = [g for g in groups if any(_holds_numbers(sheet.cells[name]) for name in g.names)]
    if groups:
        most = max(len(group.keys) for group in groups)
        return [group for group in groups if len(group.keys) == most]
    bare = [g for g in grouped(free, "duration", _split_bare) if _are_durations(g, roles, options)]
    return [replace(g, keys=[key * plain_unit(g.keys, "") for key in g.keys]) for g in bare]


def _is_yearly(sheet: Sheet, roles: Roles) -> bool:
    if "year" in roles or "time" not in roles:
        return "year" in roles
    head = sheet.cells.iloc[:200]
    years = head[roles["time"]].astype(str).str.extract(r"(\d{4})")[0]
    keys = head[[roles[role] for role in ("station", "name") if role in roles]].assign(year=years)
    return years.nunique() > 2 and not keys.duplicated().any()


def names_one(name: str) -> bool:
    """Whether a heading holds a duration."""
    return split_duration(name) is not None


def _split_spelt(sheet: Sheet, name: str) -> tuple[str, int] | None:
    found = split_duration(spelling.BRACKETED.sub("", name)) or split_duration(name)
    # A height of 2 m is no duration.
    if not found or (found[1] in (120, 600) and re.search(r"(?i)[a-z].*\d ?m(?![a-z])", name)):
        return None
    is_rate = units.kind(unit_of(sheet, name) or "none") == "rate"
    return " ".join(spelling.words(found[0])) + " intensity" * is_rate, found[1]


def _split_bare(name: str) -> tuple[str, int] | None:
    match = _BARE.fullmatch(spelling.BRACKETED.sub("", name).strip())
    return (match[1], int(match[2])) if match else None


def _holds_numbers(column: pd.Series) -> bool:
    is_date = any(re.search(r"\d[-/:]\d", text) for text in sample(column))
    return mostly(is_datum, column) and not is_date


def _are_durations(group: Headings, roles: Roles, options: ReadOptions) -> bool:
    """Bare numbers are stations, unless another column is, or they are the customary minutes."""
    keys = np.array(group.keys)
    if len(keys) < 2 or keys[0] < 1 or (np.diff(keys) <= 0).any():
        return False
    are_minutes = (keys[keys > 12] % 5 == 0).all() and (keys[keys > 120] % 60 == 0).all()
    if {"station", "name"} & set(roles):
        return bool((are_minutes and keys[-1] >= 15) or 24 in keys)
    is_customary = are_minutes and 60 in keys and (np.diff(keys, 2) != 0).any()
    return bool(is_customary and options.layout != "wide")


def columns(headings: Headings, n_rows: int) -> dict[str, Any]:
    """The duration of each cell. Beside 24 h, 1 day means a fixed day."""
    keys = np.array(headings.keys)
    added: dict[str, Any] = {"duration": np.tile(keys.astype("m8[s]"), n_rows)}
    if (keys == DAY).sum() > 1:
        in_days = [re.search(r"(?i)\d[ _-]?[dtjg]", name) for name in headings.names]
        added["window"] = np.tile(["fixed" if found else "sliding" for found in in_days], n_rows)
    return added


def stacked_kinds(sheet: Sheet, roles: Roles, stations: Ints) -> Ints:
    """A number for each station and duration, which has one row a year in a table of maxima."""
    if "duration" not in roles:
        return stations
    codes, kinds = pd.factorize(sheet.cells[roles["duration"]])
    return stations if len(kinds) > _MOST_DURATIONS else stations * (len(kinds) + 1.0) + codes


def add_durations(table: pd.DataFrame, sheet: Sheet, roles: Roles) -> None:
    """Give a table of maxima the column `duration`, as timedeltas, if its sheet states them."""
    if "duration" not in roles:
        named = re.search(r"(?i)(?<![a-z])dur(?:ation)?_?(\d+[a-z]+)", sheet.stem)
        if named and "year" in table and (found := split_duration(named[1])):
            table["duration"] = np.timedelta64(found[1], "s")
            sheet.notes.append(f"duration {named[1]} from the file's name")
        return
    column = table[roles["duration"]]
    if column.nunique() > _MOST_DURATIONS or _are_storms(table, column):
        return
    if "time" in table:
        if not spelling.key(roles["duration"]).startswith("minute"):
            rows.refuse_mixture(column)
        return
    table["duration"] = to_timedeltas(column).to_numpy()
    if {"step", "window"} <= set(table):
        table["step"] = to_timedeltas(table["step"]).to_numpy()


def _are_storms(table: pd.DataFrame, column: pd.Series) -> bool:
    """Whether a column says how long each year's storm lasted, and so sets no rows apart."""
    if "year" not in table or table.duplicated(["station", "year"]).any():
        return False
    return bool(column.groupby(table["station"].array.codes).nunique().median() > 2)


def as_depths(table: pd.DataFrame, notes: list[str]) -> None:
    """Turn the intensities of a table of several durations into depths."""
    if not has_durations(table) or table["duration"].nunique() < 2:
        return
    unit = table.attrs.get("units")
    if unit and units.is_intensity(unit):
        table["value"] = in_one_unit(table, pd.Series(unit, table.index), "mm")
        table.attrs["units"] = "mm"
        notes.append(f"Intensities in {unit} were turned into depths in mm.")
    elif not unit or units.kind(unit) == "amount":
        usual = table.groupby("duration")["value"].median().dropna().to_numpy()
        if usual[0] > 1.2 * usual[-1] > 0:
            warn(
                "The values fall as the duration grows, as intensities do and depths cannot. If "
                f"they are intensities, give their unit, as in {option('units', 'mm/h')}."
            )
