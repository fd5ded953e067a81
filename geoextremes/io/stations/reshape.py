"""Tables with a column for each hour, day, month or duration, rewritten with one row a value."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoextremes._checks import check_memory
from geoextremes._errors import InputError, listing, option, warn
from geoextremes._types import Floats
from geoextremes.io.stations import aliases, calendar_columns, duration_columns, rows, stated
from geoextremes.io.stations.flags import is_flag
from geoextremes.io.stations.headings import Headings
from geoextremes.io.stations.numbers import numbers
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.roles import TIME_ROLES, Roles, find_column, holds_days
from geoextremes.io.stations.sheet import Sheet
from geoextremes.io.stations.source import SPLIT_IT
from geoextremes.series import spelling, units


def to_long(sheet: Sheet, options: ReadOptions) -> ReadOptions:
    """Rewrite such a sheet, and return the options that then describe it."""
    wanted = options.roles.get("value")
    if options.layout == "long" or (wanted and find_column(sheet, wanted)):
        return options
    roles = _named_roles(sheet, options)
    groups = calendar_columns.find(sheet, roles) or duration_columns.find(sheet, roles, options)
    if not groups:
        return options
    chosen = _of_values(sheet, groups, wanted)
    if chosen.part != "duration":
        calendar_columns.settle_rows(sheet, roles, chosen)
    name = chosen.stem if aliases.quantity_of(chosen.stem) else "value"
    check_memory(150 * len(chosen.names) * len(sheet.cells), "its long table", SPLIT_IT)
    values = np.column_stack([numbers(sheet, n, options, "value") for n in chosen.names]).ravel()
    if chosen.part == "duration":
        added = duration_columns.columns(chosen, len(sheet.cells))
        named = dict(options.roles)
    else:
        added = {"time": calendar_columns.times(sheet, roles, options, chosen).ravel()}
        named = {r: n for r, n in options.roles.items() if r not in TIME_ROLES} | {"time": "time"}
    added |= {name: values} | _units(sheet, chosen, name) | _flags(sheet, groups, chosen)
    about = sheet.cells[_kept(sheet, roles, groups, chosen)]
    sheet.cells = about.iloc[np.repeat(np.arange(len(about)), len(chosen.names))].assign(**added)
    if "time" in added:
        _drop_impossible_days(sheet, values)
    sheet.notes.append(f"a column for each {chosen.part}, {chosen.names[0]} to {chosen.names[-1]}")
    return replace(options, roles=named | {"value": name}, layout="long")


def _named_roles(sheet: Sheet, options: ReadOptions) -> Roles:
    """The roles that names alone give."""
    roles: Roles = {}
    for name in sheet.cells:
        short = {"mm": "month", "m": "month", "dd": "day", "d": "day"}.get(spelling.key(name))
        if role := aliases.role_name(name) or short:
            roles.setdefault(role, name)
    if "time" in roles and holds_days(sheet.cells[roles["time"]]):
        roles.setdefault("day", roles.pop("time"))
    asked = {role: find_column(sheet, name) for role, name in options.roles.items()}
    return roles | {role: name for role, name in asked.items() if name}


def _of_values(sheet: Sheet, groups: list[Headings], wanted: str | None) -> Headings:
    """The one set of headings that holds measurements."""
    found = [group for group in groups if not is_flag(group.stem)] or groups
    if wanted:
        found = [g for g in found if spelling.key(g.stem) == spelling.key(wanted)] or found
    if len(found) > 1:
        found = [group for group in found if not _is_rate(sheet, group.names[0])] or found
    if len(found) > 1:
        raise InputError(
            f"several sets of columns could hold the values: "
            f"{listing(repr(group.stem) for group in found)}. Choose one with {option('value')}."
        )
    return found[0]


def _is_rate(sheet: Sheet, name: str) -> bool:
    return units.kind(stated.unit_of(sheet, name) or "none") == "rate"


def _units(sheet: Sheet, chosen: Headings, name: str) -> dict[str, Any]:
    """A unit in the headings becomes that of the values, or a column if they differ."""
    found = [stated.unit_of(sheet, heading) for heading in chosen.names]
    known = set(filter(None, found))
    if len(known) == 1:
        sheet.units[name] = known.pop()
    return {"units": pd.Categorical(found * len(sheet.cells))} if len(known) > 1 else {}


def _flags(sheet: Sheet, groups: list[Headings], chosen: Headings) -> dict[str, Any]:
    return {
        group.stem: pd.Categorical(sheet.cells[group.names].to_numpy(dtype=object).ravel())
        for group in groups
        if is_flag(group.stem) and group is not chosen and group.keys == chosen.keys
    }


def _kept(sheet: Sheet, roles: Roles, groups: list[Headings], chosen: Headings) -> list[str]:
    """The columns that describe a whole row, and not its summaries."""
    used = {name for group in groups for name in group.names}
    if chosen.part != "duration":
        used |= {roles[role] for role in TIME_ROLES if role in roles}
    return [
        name
        for name in sheet.cells
        if name not in used and (name in roles.values() or not _is_summary(name))
    ]


def _is_summary(name: str) -> bool:
    is_measured = aliases.quantity_of(name) or is_flag(name) or duration_columns.names_one(name)
    return bool(is_measured or aliases.SUMMARY.match(spelling.key(name)))


def _drop_impossible_days(sheet: Sheet, values: Floats) -> None:
    """The cells for 30 February are blank, zero or a code, unless the row has slipped."""
    impossible = sheet.cells["time"].isna().to_numpy()
    if (filled := impossible & (values > 0) & (values < 88)).any():
        lines = listing(dict.fromkeys(sheet.cells.index[filled]))
        warn(
            f"Values for days that do not exist were left out ({sheet.row_word} {lines}). Check "
            "that those rows are not shifted."
        )
    rows.keep(sheet, ~impossible)
