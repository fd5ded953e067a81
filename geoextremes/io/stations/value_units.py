"""The unit of a file's values, from wherever the file or the user states it."""

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, option, warn
from geoextremes.io.stations import ghcn, stated
from geoextremes.io.stations.flags import stated_variable
from geoextremes.io.stations.numbers import distinct
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.roles import Roles
from geoextremes.io.stations.scale import factor_column, scaled, scaled_by_row
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import units
from geoextremes.series.facts import common_unit, in_one_unit


def set_unit(
    table: pd.DataFrame, sheet: Sheet, roles: Roles, options: ReadOptions, names: list[str]
) -> None:
    """Set `attrs["units"]`, and bring all values to it. `names` are the columns of values."""
    name = names[0] if len(names) == 1 else "value"
    unit = _in_headings(sheet, names) or _in_column(table, sheet, roles)
    unit = unit or sheet.attrs.get("units") or stated.unit_in_preamble(sheet, name)
    if not unit and "value" in roles:
        unit = ghcn.unit(sheet, roles, stated_variable(sheet, roles), table["value"].to_numpy())
    if unit and options.units and units.normalise(unit) != options.units:
        warn(
            f"The file gives its unit as {unit!r}, and {option('units', options.units)} overrides "
            f"it. To convert the values instead, use {option('to_units')}."
        )
    if unit := options.units or unit:
        table.attrs["units"] = units.normalise(unit)
    if factors := factor_column(sheet, name):
        table["value"] = scaled_by_row(table, factors)
    elif sheet.preamble:
        table["value"] = scaled(table["value"].to_numpy(), sheet, name, table.attrs.get("units"))
    sheet.notes.append(f"unit {table.attrs.get('units', 'not stated')}")


def _in_headings(sheet: Sheet, names: list[str]) -> str | None:
    found = {stated.unit_of(sheet, name) for name in names} - {None}
    if len(found) > 1:
        raise _mixture(sorted(map(str, found)))
    return found.pop() if found else None


def _in_column(table: pd.DataFrame, sheet: Sheet, roles: Roles) -> str | None:
    """Rows in several units of one kind are converted."""
    if "units" not in roles:
        return None
    codes, texts = distinct(sheet.cells[roles["units"]])
    spelt = [units.normalise(text) if text else None for text in texts]
    found = list(dict.fromkeys(filter(None, spelt)))
    if len(found) < 2:
        return found[0] if found else None
    row_units = pd.Series(np.array(spelt, dtype=object)[codes])
    if "value" not in roles or (row_units.isna() & table["value"].notna()).any():
        raise _mixture(found)
    target = common_unit(found)
    table["value"] = in_one_unit(table, row_units, target)
    sheet.notes.append(f"rows in {listing(found)}")
    return target


def _mixture(found: list[str]) -> InputError:
    return InputError(
        f"its values are in different units ({listing(found)}). Convert them to one, or select "
        f"rows with {option('where')}."
    )
