"""Checks of a whole long table: duplicate rows and co-located stations."""

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, option, warn
from geoextremes._types import Bools, Ints
from geoextremes.io.stations import aliases
from geoextremes.io.stations.numbers import without_unused
from geoextremes.io.stations.zones import without_summer_time
from geoextremes.series import spelling
from geoextremes.series.facts import has_durations
from geoextremes.series.plausible import name_rows
from geoextremes.series.steps import is_event_log

DUPLICATES = ("error", "first", "last", "max", "min", "mean", "sum")
# Beside the station and the time, these tell rows of maxima apart.
_APART = ("duration", "window")


def _keys(table: pd.DataFrame) -> Ints:
    """One number for each station, time and duration."""
    keys = table["station"].cat.codes.to_numpy().astype(np.int64)
    for name in {"year", "time"} & set(table):
        when = table[name].to_numpy().view(np.int64)
        keys *= when.max() - when.min() + 1
        keys += when
    for name in _APART:
        if name in table and has_durations(table):
            codes, kinds = pd.factorize(table[name], use_na_sentinel=False)
            keys = keys * len(kinds) + codes
    return keys


def without_duplicates(table: pd.DataFrame, rule: str) -> pd.DataFrame:
    """One row for each station and time."""
    keys = _keys(table)
    if (keys[1:] > keys[:-1]).all() or np.diff(np.sort(keys)).all():
        return table
    if "time" in table and rule == "error":
        again = pd.Series(keys).duplicated().to_numpy()
        if _are_tips(table, keys, again):
            rule = "sum"
        elif found := without_summer_time(table["time"], again):
            warn(
                f"An hour repeats where clocks go back, as in {found[1]}. The times were put on "
                "standard time."
            )
            return without_duplicates(table.assign(time=found[0]), "error")
    repeated = pd.Series(keys).duplicated(keep=False).to_numpy()
    twins = table[repeated].assign(_key=keys[repeated])
    groups = twins.groupby("_key", sort=False)["value"]
    conflicting = groups.transform("max") > groups.transform("min")
    if rule == "error" and conflicting.any():
        raise _conflict(twins[conflicting])
    chosen = groups.transform("first" if rule == "error" else rule)
    chosen = chosen.where(groups.transform("count") > 0)
    if len(reported := twins[groups.transform("count") > 1].drop_duplicates("_key")):
        kept = "one of each" if rule == "error" else f"the {rule} of each"
        doubt = _kinds(twins[conflicting])
        warn(f"Duplicate rows were reduced to {kept}: {name_rows(reported)}.{doubt}")
    # The row that holds the chosen value brings its date and its flags along.
    best = twins.loc[(twins["value"] != chosen).sort_values(kind="stable").index]
    best = best.drop_duplicates("_key").index
    table.loc[best, "value"] = chosen[best]
    return table.drop(twins.index.difference(best)).reset_index(drop=True)


def _are_tips(table: pd.DataFrame, keys: Ints, again: Bools) -> bool:
    """A bucket may tip twice within the minute or the second of its log."""
    rows = np.flatnonzero(again)
    own = table[table["station"] == table["station"].iloc[rows[0]]].dropna(subset="value")
    values = own["value"].to_numpy()
    if (keys[rows] != keys[rows - 1]).any() or not len(own) or values.max() <= 0:
        return False
    are_alike = np.mean(values[values > 0] == values[values > 0].min()) > 0.8
    seconds = np.sort(own["time"].to_numpy().astype("M8[s]").view(np.int64))
    return bool(are_alike and is_event_log(seconds, values))


def _kinds(twins: pd.DataFrame) -> str:
    """Advice, if a column shows that the rows measure different things, and else nothing."""
    for name in twins.columns.difference(["value", "date", "_key"]):
        column = twins[name]
        is_label = column.dtype.kind != "f" or not (column % 1 > 0).any()
        is_few = 1 < column.nunique() <= min(50, max(2, len(twins) / 2))
        is_other = aliases.quantity_of(name) or (spelling.is_auxiliary(name) and name != "period")
        if is_label and is_few and not is_other and not twins.duplicated(["_key", name]).any():
            return (
                f" They differ in {name!r} ({listing(column.dropna().unique())}), so they may "
                f"measure different things. Choose one with {option('where')}, or if those are "
                "durations, name the column `duration`."
            )
    return ""


def _conflict(twins: pd.DataFrame) -> InputError:
    named = name_rows(twins.drop_duplicates("_key"))
    if {"year", "time"} & set(twins) and (advice := _kinds(twins)):
        return InputError(f"Several rows give values for {named}.{advice}")
    first = twins[twins["_key"] == twins["_key"].iloc[0]]
    differing = [name for name in first if name != "value" and first[name].nunique() > 1]
    hint = f" They also differ in {listing(differing)}." if differing else ""
    if not {"year", "time"} & set(twins):
        return InputError(
            f"Duplicate rows give different values for {named}.{hint} No years or dates were "
            f"found: name them with {option('year')} or {option('time')}, or select rows with "
            f"{option('where')}."
        )
    return InputError(
        f"Duplicate rows give different values for {named}.{hint} Correct them; or if they measure "
        f"the same thing, choose with {option('duplicates', 'max')}, 'min', 'mean', 'first' or "
        "'last'."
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
