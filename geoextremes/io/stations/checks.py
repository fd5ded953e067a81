"""Checks of a whole long table: duplicate rows and co-located stations."""

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, option, warn
from geoextremes._types import Ints
from geoextremes.io.stations.numbers import without_unused
from geoextremes.series.plausible import name_rows

DUPLICATES = ("error", "first", "last", "max", "min", "mean")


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
