"""One sheet to a long table. Its text columns stay categorical until the checks are done."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoextremes._checks import check_memory
from geoextremes._errors import InputError, listing, option, warn
from geoextremes._types import Floats
from geoextremes.io.stations import aliases, rows, stated, wide
from geoextremes.io.stations import roles as casting
from geoextremes.io.stations.about import about_stations, constant, other_columns
from geoextremes.io.stations.numbers import (
    distinct,
    labels,
    numbers,
    without_codes,
    without_unused,
)
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.roles import TIME_ROLES, Roles
from geoextremes.io.stations.sheet import Sheet
from geoextremes.io.stations.source import SPLIT_IT
from geoextremes.io.stations.when import read_when
from geoextremes.series import spelling, units

_HIGH_CODES = (99.99, 999, 999.9, 999.99, 9999, 9999.9, 99999, 99999.9, 999999, 32767, 1e20)


def tidy(sheet: Sheet, options: ReadOptions, known: Collection[str]) -> pd.DataFrame:
    """The long table of a sheet. `known` holds the ids of the locations file, if there is one."""
    rows.drop_clutter(sheet)
    rows.apply_where(sheet, options)
    options = _choose_variable(sheet, options)
    roles = casting.assign_roles(sheet, options)
    if "variable" in roles:
        rows.refuse_mixture(sheet.cells[roles["variable"]])
    if "value" not in roles and options.layout != "wide":
        wide.refuse_calendar_columns(sheet, roles)
    if options.layout != "long" and (names := wide.time_columns(sheet, roles)):
        table = _from_time_columns(sheet, roles, options, names)
    elif options.layout != "long" and (names := wide.station_columns(sheet, roles, options, known)):
        table = _from_station_columns(sheet, roles, options, names)
    elif options.layout == "wide":
        raise InputError(
            "a wide table needs years as column names, or a column of years or dates. Name that "
            f"column with {option('year')} or {option('time')}."
        )
    else:
        names = [roles.get("value") or casting.value_column(sheet, roles)]
        table = _from_long(sheet, roles | {"value": names[0]}, options)
    table["value"] = _without_missing(table["value"].to_numpy(), sheet, options)
    table = _filled_rows(table, is_wide=len(names) > 1)
    table.attrs = sheet.attrs | _attrs(sheet, roles, options, names)
    return table


def _choose_variable(sheet: Sheet, options: ReadOptions) -> ReadOptions:
    """In a file that stacks variables, `value` may name one of them instead of a column."""
    wanted = options.roles.get("value")
    stacks = [name for name in sheet.cells if aliases.role_name(name) == "variable"]
    if not wanted or not stacks or casting.find_column(sheet, wanted):
        return options
    rows.select(sheet, stacks[0], wanted)
    return replace(options, roles={r: name for r, name in options.roles.items() if r != "value"})


def _from_long(sheet: Sheet, roles: Roles, options: ReadOptions) -> pd.DataFrame:
    values = numbers(sheet, roles["value"], options, "value")
    about = about_stations(sheet, roles, options, ~np.isnan(values))
    when = read_when(sheet, roles, options, about["station"].codes, ~np.isnan(values))
    sheet.notes.append(f"long table with {casting.describe(roles)}")
    if "accumulation" in roles:
        _report_accumulations(sheet, roles["accumulation"], options)
    others = other_columns(sheet, roles, options)
    return pd.DataFrame(about | when | {"value": values} | others, copy=False)


def _from_time_columns(
    sheet: Sheet, roles: Roles, options: ReadOptions, names: list[str]
) -> pd.DataFrame:
    values = _matrix(sheet, options, names).T
    free = [name for name in sheet.cells if name not in {*names, *roles.values()}]
    if not {"station", "name"} & set(roles) and free[:1] == [sheet.cells.columns[0]]:
        roles = {"station": free[0]} | roles
    about = about_stations(sheet, roles, options, ~np.isnan(values).all(axis=1))
    about |= other_columns(sheet, roles, options, names)
    headings = [str(aliases.year_of(name) or name) for name in names]
    role = "year" if aliases.year_of(names[0]) else "time"
    header = Sheet(pd.DataFrame({role: headings}), row_word="heading")
    when = read_when(
        header, {role: role}, options, np.zeros(len(names), int), np.ones(len(names), bool)
    )
    sheet.notes.append(
        f"wide table with {casting.describe(roles)}, columns {names[0]} to {names[-1]}"
    )
    return _melt(about, when, values)


def _from_station_columns(
    sheet: Sheet, roles: Roles, options: ReadOptions, names: list[str]
) -> pd.DataFrame:
    values = _matrix(sheet, options, names)
    roles = {role: name for role, name in roles.items() if role in TIME_ROLES}
    needed = np.asarray(~np.isnan(values).all(axis=0))
    when = read_when(sheet, roles, options, np.zeros(len(needed), np.intp), needed)
    ids = [re.sub(r" \(column \d+\)$|(?<=\d)\.0$", "", name) for name in names]
    ids = [spelling.BRACKETED.sub(lambda m: "" if units.recognise(m[1]) else m[0], n) for n in ids]
    sheet.notes.append(f"wide table with {casting.describe(roles)}, stations {listing(names, 5)}")
    if unread := [name for name in sheet.cells if name not in {*names, *roles.values()}]:
        warn(f"The columns {listing(unread)} were not read as stations.")
    return _melt({"station": labels(pd.Series(ids))}, when, values)


def _matrix(sheet: Sheet, options: ReadOptions, names: list[str]) -> Floats:
    check_memory(100 * len(names) * len(sheet.cells), "its long table", SPLIT_IT)
    return np.array([numbers(sheet, name, options, "value") for name in names])


def _melt(about: dict[str, Any], when: dict[str, Any], values: Floats) -> pd.DataFrame:
    """Values on (station, time) as rows."""
    station, time = np.divmod(np.arange(values.size), values.shape[1])
    columns = {name: column[station] for name, column in about.items()}
    columns |= {name: column[time] for name, column in when.items()}
    return pd.DataFrame(columns | {"value": values.ravel()}, copy=False)


def _report_accumulations(sheet: Sheet, name: str, options: ReadOptions) -> None:
    if count := int((numbers(sheet, name, options) > 1).sum()):
        warn(
            f"{count} values were gathered over more than one day (column {name!r}) and count as "
            f"one day's. To leave them out, select rows with {option('where')}."
        )


def _filled_rows(table: pd.DataFrame, is_wide: bool) -> pd.DataFrame:
    """Rows without a station or a time have no value either, or they would have been refused."""
    blank = table["station"].isna()
    if is_wide and "year" in table:
        blank |= table["value"].isna()
    for name in {"time", "year"} & set(table):
        blank |= table[name].isna()
    table = table[~blank].reset_index(drop=True) if blank.any() else table
    table["station"] = without_unused(table["station"].array)
    if "year" in table:
        table["year"] = table["year"].astype(np.int64)
    return table


def _without_missing(values: Floats, sheet: Sheet, options: ReadOptions) -> Floats:
    prose = " ".join(cell for row in sheet.preamble for cell in row)
    declared = re.findall(
        r"(?i)missing(?: values?| data)?(?: code)?\W*?(?:is|=|:) *(-?[\d.]*\d)", prose
    )
    cleaned = without_codes(values, -99, (*options.missing, *declared))
    # High codes could be measurements, so they must stand far above everything else.
    top = np.fmax.reduce(cleaned, initial=-np.inf)
    is_code = np.isclose(top, _HIGH_CODES, rtol=1e-7).any()
    if is_code and top > 5 * cleaned[cleaned < top].max(initial=-np.inf) > 0:
        warn(f"The value {top:g}, far above all others, was read as a code for no value.")
        cleaned = np.where(cleaned == top, np.nan, cleaned)
    if cleaned is not values and len(
        codes := np.unique(values[np.isnan(cleaned) & ~np.isnan(values)])
    ):
        sheet.notes.append(f"missing code {listing(f'{code:g}' for code in codes)}")
    return cleaned


def _attrs(sheet: Sheet, roles: Roles, options: ReadOptions, names: list[str]) -> dict[str, Any]:
    """The unit, the CRS and the kind of extreme."""
    attrs: dict[str, Any] = {"precipitation": aliases.quantity_of(names[0]) == "precipitation"}
    if "crs" in roles and (crs := constant(sheet, roles["crs"])):
        attrs["crs"] = crs
    if "extreme" in roles and constant(sheet, roles["extreme"]) == "minimum":
        attrs["minima"] = True
    found = {stated.unit_of(sheet, name) for name in names} - {None}
    if not found and "units" in roles:
        found = {units.normalise(text) for text in distinct(sheet.cells[roles["units"]])[1] if text}
    if len(found) > 1:
        raise InputError(
            f"its values are in different units ({listing(sorted(map(str, found)))}). Convert "
            f"them to one, or select rows with {option('where')}."
        )
    unit = found.pop() if found else None
    name = names[0] if len(names) == 1 else "value"
    unit = unit or sheet.attrs.get("units") or stated.unit_in_preamble(sheet, name)
    if unit and options.units and units.normalise(unit) != options.units:
        warn(
            f"The file gives its unit as {unit!r}, and {option('units', options.units)} overrides "
            f"it. To convert the values instead, use {option('to_units')}."
        )
    if unit := options.units or unit:
        attrs["units"] = units.normalise(unit)
    sheet.notes.append(f"unit {attrs.get('units', 'not stated')}")
    return attrs
