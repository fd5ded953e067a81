"""What a table knows of its values, kept in columns because `attrs` do not survive a merge."""

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, option, warn
from geoextremes._types import Floats
from geoextremes.series import units
from geoextremes.series.calendars import spell_duration

FACT_COLUMNS = ("units", "extreme")


def write_facts(table: pd.DataFrame) -> None:
    """Copy the unit, and that the values are minima, from `attrs` into columns."""
    if unit := table.attrs.get("units"):
        # Categories cost a long series one byte a row.
        column = pd.Categorical.from_codes(np.zeros(len(table), np.int8), [unit], ordered=True)
        table["units"] = column if "time" in table else unit
    if table.attrs.get("minima"):
        table["extreme"] = "minimum"


def with_facts(table: pd.DataFrame, several_durations: bool = False) -> pd.DataFrame:
    """A table whose `attrs["units"]` and `attrs["minima"]` are true of all its rows.

    Parameters
    ----------
    table : pandas.DataFrame
        Perhaps merged, concatenated or read back from CSV. It is not changed.
    several_durations : bool
        Accept rows of different durations and windows.

    Returns
    -------
    pandas.DataFrame
        The same rows. Values in several units are converted to one; minima beside maxima are
        refused. An attribute is absent if nothing states it.
    """
    table = table.copy(deep=False)
    _restore_units(table)
    _restore_minima(table)
    if not several_durations:
        _check_one_duration(table)
    return table


def _stated(table: pd.DataFrame, name: str) -> list[str]:
    """The different things that a column says. A merge may have doubled it."""
    if name in table:
        return [text for text in table[name].dropna().unique() if isinstance(text, str) and text]
    if f"{name}_x" not in table or f"{name}_y" not in table:
        return []
    sides = sorted({*_stated(table, f"{name}_x"), *_stated(table, f"{name}_y")})
    if len(sides) > 1 and name not in table.attrs:
        warn(
            f"The columns {name}_x and {name}_y disagree ({listing(sides)}), so neither is used. "
            f"Rename the one that describes `value` to {name!r}."
        )
    return sides if len(sides) == 1 else []


def _restore_units(table: pd.DataFrame) -> None:
    stated = _stated(table, "units")
    if not stated or "value" not in table:
        return
    known = list(dict.fromkeys(map(units.normalise, stated)))
    own = table.attrs.get("units")
    if len(known) == 1 and own and units.normalise(own) != known[0]:
        warn(
            f"attrs['units'] is {own!r}, which is used, but the column `units` says {known[0]!r}. "
            "After converting values, set both."
        )
        return
    target = known[0] if len(known) == 1 else common_unit(known)
    if "units" in table and (unstated := int(table["units"].isna().sum())):
        warn(f"{unstated:,} rows state no units, and are taken to be in {target} like the others.")
    table.attrs["units"] = target
    if len(known) > 1:
        table["value"] = in_one_unit(table, table["units"], target)
        table["units"] = target


def common_unit(known: list[str]) -> str:
    """The unit that a mixture is brought to: millimetres if it holds amounts, else the first."""
    return "mm" if "amount" in map(units.kind, known) else units.customary(known[0])


def in_one_unit(table: pd.DataFrame, row_units: pd.Series, target: str) -> Floats:
    """The values in `target`. Intensities and depths convert over each row's duration."""
    values = table["value"].to_numpy(np.float64, na_value=np.nan, copy=True)
    for unit in row_units.dropna().unique():
        rows = (row_units == unit).to_numpy(bool, na_value=False)
        kinds = {units.kind(unit), units.kind(target)}
        if kinds == {"rate", "amount"} and has_durations(table):
            seconds = table["duration"].dt.total_seconds().to_numpy()[rows]
            per_second = units.convert(values[rows], unit, target, seconds=1.0)
            is_depth = units.kind(target) == "amount"
            values[rows] = per_second * seconds if is_depth else per_second / seconds
            continue
        try:
            values[rows] = units.convert(values[rows], unit, target)
        except InputError:
            raise InputError(
                f"The rows are in different units, and {unit!r} does not convert to {target!r}. "
                f"Select the rows of one quantity; in a file, with {option('where')}."
            ) from None
    return values


def has_durations(table: pd.DataFrame) -> bool:
    """Whether a table says over how long each value was gathered."""
    return "duration" in table and table["duration"].dtype.kind == "m"


def _restore_minima(table: pd.DataFrame) -> None:
    if "minima" in table.attrs or "minimum" not in _stated(table, "extreme"):
        return
    if "extreme" in table and (table["extreme"] != "minimum").any():
        raise InputError(
            "Some rows hold minima and others do not, as the column `extreme` says. Take them "
            "apart; or if all are minima, set that column to 'minimum'."
        )
    table.attrs["minima"] = 1


def _check_one_duration(table: pd.DataFrame) -> None:
    if has_durations(table) and table["duration"].nunique() > 1:
        lengths = np.unique(table["duration"].dropna().dt.total_seconds()).astype(int)
        raise InputError(
            f"The table holds several durations ({listing(map(spell_duration, lengths))}). Select "
            f"one, in a file with {option('where')}, or fit them together with fit_durations."
        )
    if "window" in table and {"fixed", "sliding"} <= set(_stated(table, "window")):
        warn(
            "The table mixes maxima over fixed and sliding windows (column `window`). Those over "
            "fixed days are lower, by a factor of about 1.13: scale them, or fit the kinds apart."
        )
