"""Checks of a whole long table: duplicate rows, co-located stations and implausible values."""

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, option, warn
from geoextremes._types import Bools, Ints
from geoextremes.io.stations.numbers import without_unused
from geoextremes.series import units

DUPLICATES = ("error", "first", "last", "max", "min", "mean")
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


def _keys(table: pd.DataFrame) -> Ints:
    """One number for each station and time."""
    keys = table["station"].cat.codes.to_numpy().astype(np.int64)
    for name in {"year", "time"} & set(table):
        when = table[name].to_numpy().view(np.int64)
        keys *= when.max() - when.min() + 1
        keys += when
    return keys


def without_duplicates(table: pd.DataFrame, rule: str) -> pd.DataFrame:
    """One row for each station and time."""
    keys = _keys(table)
    if (keys[1:] > keys[:-1]).all() or np.diff(np.sort(keys)).all():
        return table
    repeated = pd.Series(keys).duplicated(keep=False).to_numpy()
    twins = table[repeated].assign(_key=keys[repeated])
    groups = twins.groupby("_key", sort=False)["value"]
    conflicting = groups.transform("max") > groups.transform("min")
    if rule == "error" and conflicting.any():
        raise _conflict(twins[conflicting])
    chosen = groups.transform("first" if rule == "error" else rule)
    if len(reported := twins[groups.transform("count") > 1].drop_duplicates("_key")):
        kept = "one of each" if rule == "error" else f"the {rule} of each"
        warn(f"Duplicate rows were reduced to {kept}: {name_rows(reported)}.")
    # The row that holds the chosen value brings its date and its flags along.
    best = twins.loc[(twins["value"] != chosen).sort_values(kind="stable").index]
    best = best.drop_duplicates("_key").index
    table.loc[best, "value"] = chosen[best]
    return table.drop(twins.index.difference(best)).reset_index(drop=True)


def _conflict(twins: pd.DataFrame) -> InputError:
    first = twins[twins["_key"] == twins["_key"].iloc[0]]
    differing = [name for name in first if name != "value" and first[name].nunique() > 1]
    hint = (
        f" They also differ in {listing(differing)}: {option('where')} selects rows."
        if differing
        else ""
    )
    if not {"year", "time"} & set(twins):
        hint += (
            f" No years or dates were found: name them with {option('year')} or {option('time')}."
        )
    return InputError(
        f"Duplicate rows give different values for {name_rows(twins.drop_duplicates('_key'))}."
        f"{hint} Correct them, or choose with {option('duplicates', 'max')}, 'min', 'mean', "
        "'first' or 'last'."
    )


def merge_stations(table: pd.DataFrame, groups: list[list[str]]) -> pd.DataFrame:
    """Each group as one station, whose longest record gives the name and has the first say."""
    ids, codes = table["station"].cat.categories, table["station"].cat.codes.to_numpy()
    empty = table["value"].isna().to_numpy()
    lengths = np.bincount(codes[~empty], minlength=len(ids))
    target = np.arange(len(ids))
    for group in groups:
        members = ids.get_indexer(group)
        target[members] = members[lengths[members].argmax()]
    merged = table.assign(station=pd.Categorical.from_codes(target[codes], ids))
    order = np.lexsort((codes != target[codes], -lengths[codes], empty))
    kept = order[~pd.Series(_keys(merged)[order]).duplicated().to_numpy()]
    merged["station"] = without_unused(merged["station"].array)
    return merged.iloc[np.sort(kept)].reset_index(drop=True)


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
            odd |= values > _WETTEST_DAY_MM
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


def _stands_out(table: pd.DataFrame) -> Bools:
    """Maxima over ten times their station's median; the wettest storms on record reach seven."""
    values = table["value"]
    if not values.count() or not values.quantile(0.05) > 0:
        return np.zeros(len(values), dtype=bool)
    groups = values.groupby(table["station"], observed=True)
    usual = groups.transform("median").where(groups.transform("count") >= 5, values.median())
    return (values > 10 * usual).to_numpy()
