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
from geoextremes.io.stations import aliases, duration_columns, flags, reshape, rows, stated, wide
from geoextremes.io.stations import roles as casting
from geoextremes.io.stations.about import about_stations, constant, other_columns
from geoextremes.io.stations.numbers import (
    distinct,
    labels,
    numbers,
    other_column,
    without_codes,
    without_unused,
)
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.roles import TIME_ROLES, Roles
from geoextremes.io.stations.sheet import Sheet
from geoextremes.io.stations.source import SPLIT_IT
from geoextremes.io.stations.value_units import set_unit
from geoextremes.io.stations.when import read_when, stamps_by_name
from geoextremes.series import spelling, units
from geoextremes.series.codes import high_codes, report_high_codes
from geoextremes.series.running import HINT

_DECLARED = re.compile(
    r"(?i)(?:missing|no[ _]?data|fill|fehl(?:wert|kennung)e?|manquantes?|faltantes?|mancanti)"
    r"(?:[ _]?values?| data)?(?: code)?\W*?(?:is|=|:) *(-?[\d.]*\d)"
)


def tidy(sheet: Sheet, options: ReadOptions, known: Collection[str]) -> pd.DataFrame:
    """The long table of a sheet. `known` holds the ids of the locations file, if there is one."""
    options = _select_and_reshape(sheet, options)
    roles = casting.assign_roles(sheet, options)
    if "variable" in roles:
        rows.refuse_mixture(sheet.cells[roles["variable"]])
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
        roles["value"] = names[0]
        if column := stated.unit_column(sheet, names[0]):
            roles["units"] = column
        table = _from_long(sheet, roles, options)
    table["value"] = _without_missing(table["value"].to_numpy(), sheet, options)
    if "value" in roles and not options.keep_flagged:
        flags.apply_flags(table, sheet, roles, options)
    duration_columns.add_durations(table, sheet, roles)
    table.attrs = sheet.attrs | _attrs(sheet, roles, names)
    if "time" not in table:
        table.attrs.pop("accumulated", None)
    elif stamps := stamps_by_name(roles, table["time"]):
        table.attrs["stamps"] = stamps
    set_unit(table, sheet, roles, options, names)
    return _filled_rows(table, is_wide=len(names) > 1 or "duration" in roles)


def _select_and_reshape(sheet: Sheet, options: ReadOptions) -> ReadOptions:
    """The user's rows of a sheet, in a layout that the rest of the reader knows."""
    rows.drop_clutter(sheet)
    # Durations that are headings become a column, and can be chosen only then.
    later = {n: c for n, c in options.where.items() if not casting.find_column(sheet, n)}
    rows.apply_where(sheet, {n: c for n, c in options.where.items() if n not in later})
    rows.prefer_checked(sheet)
    options = reshape.to_long(sheet, _choose_variable(sheet, options))
    rows.apply_where(sheet, later)
    return options


def _choose_variable(sheet: Sheet, options: ReadOptions) -> ReadOptions:
    """In a file that stacks variables, `value` may name one of them instead of a column."""
    wanted = options.roles.get("value")
    stacks = [name for name in sheet.cells if aliases.role_name(name) == "variable"]
    if not wanted or not stacks or casting.find_column(sheet, wanted):
        return options
    rows.select(sheet, stacks[0], wanted)
    return replace(options, roles={r: name for r, name in options.roles.items() if r != "value"})


def _from_long(sheet: Sheet, roles: Roles, options: ReadOptions) -> pd.DataFrame:
    flags.split_suffixes(sheet, roles["value"])
    values = numbers(sheet, roles["value"], options, "value")
    about = about_stations(sheet, roles, options, ~np.isnan(values))
    kinds = duration_columns.stacked_kinds(sheet, roles, about["station"].codes)
    when = read_when(sheet, roles, options, kinds, ~np.isnan(values))
    sheet.notes.append(f"long table with {casting.describe(roles)}")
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
    duration = roles.get("duration")
    roles = {role: name for role, name in roles.items() if role in TIME_ROLES}
    needed = np.asarray(~np.isnan(values).all(axis=0))
    when = read_when(sheet, roles, options, np.zeros(len(needed), np.intp), needed)
    if duration:
        when[duration] = other_column(sheet, duration, options)
    ids = [re.sub(r" \(column \d+\)$|(?<=\d)\.0$", "", name) for name in names]
    ids = [spelling.BRACKETED.sub(lambda m: "" if units.recognise(m[1]) else m[0], n) for n in ids]
    sheet.notes.append(f"wide table with {casting.describe(roles)}, stations {listing(names, 5)}")
    if unread := [name for name in sheet.cells if name not in {*names, *roles.values(), duration}]:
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
    cleaned = without_codes(values, -99, (*options.missing, *_DECLARED.findall(prose)))
    if high := high_codes(cleaned):
        report_high_codes(high)
        cleaned = np.where(np.isin(cleaned, high), np.nan, cleaned)
    if cleaned is not values and len(
        codes := np.unique(values[np.isnan(cleaned) & ~np.isnan(values)])
    ):
        sheet.notes.append(f"missing code {listing(f'{code:g}' for code in codes)}")
    return cleaned


def _attrs(sheet: Sheet, roles: Roles, names: list[str]) -> dict[str, Any]:
    """The CRS, the kind of extreme, and what the heading says of running totals."""
    attrs: dict[str, Any] = {"precipitation": aliases.quantity_of(names[0]) == "precipitation"}
    if HINT.search(names[0].replace("_", " ")):
        attrs["accumulated"] = True
        if "start of day" in names[0].lower():
            attrs["stamps"] = "end"
    elif "value" in roles and aliases.quantity_of(names[0]) == "other":
        attrs["accumulated"] = False
    if "crs" in roles and (crs := constant(sheet, roles["crs"])):
        attrs["crs"] = crs
    if "extreme" in roles and constant(sheet, roles["extreme"]) == "minimum":
        codes, texts = distinct(sheet.cells[roles["extreme"]])
        if (unmarked := np.array([not text for text in texts])[codes]).any():
            raise InputError(
                f"{sheet.place(roles['extreme'], int(unmarked.argmax()))}, but other rows are "
                f"minima. Fill it in, or select them with {option('where')}."
            )
        attrs["minima"] = True
    return attrs
