"""Values that the weather cannot have produced."""

import numpy as np
import pandas as pd

from geoextremes._errors import option, warn
from geoextremes._types import Bools, Floats
from geoextremes.series import units

# A little past the world records.
_WETTEST_DAY_MM = 1900.0
_AIR_TEMPERATURES = (-95.0, 60.0)


def name_rows(table: pd.DataFrame, values: bool = False, most: int = 10) -> str:
    """Rows for a message: 'A in 1990 (12.5), B in 1991 (3)'."""
    head = table.head(most)
    names = head["station"].astype(str).tolist()
    for when, word in (("year", "in"), ("time", "on")):
        if when in head:
            stamps = (str(stamp).removesuffix(" 00:00:00") for stamp in head[when])
            names = [f"{name} {word} {stamp}" for name, stamp in zip(names, stamps, strict=True)]
    if values:
        names = [f"{name} ({value:g})" for name, value in zip(names, head["value"], strict=True)]
    return ", ".join(names) + (f" and {len(table) - most} more" if len(table) > most else "")


def report_implausible(table: pd.DataFrame, is_precipitation: bool = False) -> None:
    """Warn of values that the weather cannot have produced. They stay in the table."""
    unit, values = table.attrs.get("units"), table["value"].to_numpy()
    kind = units.kind(unit) if unit else None
    odd: Bools = np.zeros(len(values), dtype=bool)
    if kind == "temperature":
        low, high = units.convert(np.array(_AIR_TEMPERATURES), "degC", str(unit))
        odd = (values < low) | (values > high)
    elif is_precipitation or unit == "mm":
        odd = values < 0
        if unit == "mm" and "time" in table:
            odd |= _leaps_past(values, _WETTEST_DAY_MM)
    if "year" in table and kind in (None, "amount") and not table.attrs.get("minima"):
        odd |= _stands_out(table)
    if odd.any() and np.isin(values[odd], (-1, -0.1)).all():
        warn(
            f"Negative amounts were kept: {name_rows(table[odd], values=True, most=3)}. If they "
            "mark dry days, as at some agencies, they leave maxima alone but lower totals; if "
            f"they mark gaps, pass {option('missing')}."
        )
    elif odd.any():
        warn(
            f"Implausible values were kept: {name_rows(table[odd], values=True)}. Correct them, or "
            f"if they are codes for no value, pass {option('missing')}."
        )


def _leaps_past(values: Floats, limit: float) -> Bools:
    """Values over a limit, except in a running total, which climbs past it and stays."""
    over = values > limit
    rows = np.flatnonzero(over[1:]) + 1
    climbs = np.abs(values[rows] - values[rows - 1]) < 0.1 * limit
    is_running = climbs.sum() > 0.9 * len(rows) and len(np.unique(values[rows])) > 3
    return np.zeros_like(over) if is_running else over


def _stands_out(table: pd.DataFrame) -> Bools:
    """Maxima over ten times their station's median; the wettest storms on record reach seven."""
    values = table["value"]
    if not values.count() or not values.quantile(0.05) > 0:
        return np.zeros(len(values), dtype=bool)
    groups = values.groupby(
        [table[name] for name in ("station", "duration") if name in table], observed=True
    )
    overall = (
        values.groupby(table["duration"]).transform("median")
        if "duration" in table
        else values.median()
    )
    usual = groups.transform("median").where(groups.transform("count") >= 5, overall)
    return (values > 10 * usual).to_numpy()
