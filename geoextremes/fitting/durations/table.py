"""A table of maxima of several durations, checked and brought to depths over sliding windows."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, option, warn
from geoextremes.fitting.sample import name_cells
from geoextremes.geo.crs import plain_table
from geoextremes.model.windows import NOTABLE_FACTOR, is_fixed, sliding_factors
from geoextremes.series import units
from geoextremes.series.calendars import spell_duration
from geoextremes.series.durations import to_timedeltas
from geoextremes.series.facts import in_one_unit, with_facts

# The column of each row's duration, as a whole number.
SECONDS = "duration in seconds"
_CELL = ["station", "year", SECONDS]


def depth_rows(maxima: Any, fixed_factor: float, min_years: int) -> pd.DataFrame:
    """The rows to fit: one depth for each station, year and duration, with `attrs["units"]`."""
    table = _with_depths(_with_durations(maxima))
    attrs = dict(table.attrs)
    table = _one_value_a_cell(table)
    _name_falling_years(table)
    table = _long_records(_as_sliding(table, fixed_factor), min_years)
    if table[SECONDS].nunique() < 2:
        raise InputError(
            f"All usable maxima have the duration {spell_duration(table[SECONDS].iloc[0])}. Give "
            "two durations or more, as block_maxima(duration=[...]) does, or use fit."
        )
    table.attrs = attrs
    return table


def by_duration(table: pd.DataFrame, step: Callable[[pd.DataFrame], pd.DataFrame]) -> pd.DataFrame:
    """A step of `fit` on each duration's rows. Its warnings say at which durations they arose."""
    parts, said = [], dict[str, list[str]]()
    for seconds in np.unique(table[SECONDS]):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                parts.append(step(table[table[SECONDS] == seconds]))
            except InputError as error:
                raise InputError(f"At {spell_duration(seconds)}: {error}") from None
        for warning in caught:
            said.setdefault(str(warning.message), []).append(spell_duration(seconds))
    for message, durations in said.items():
        warn(f"At {listing(durations)}: {message}")
    return pd.concat(parts, ignore_index=True)


def _with_durations(maxima: Any) -> pd.DataFrame:
    if not isinstance(maxima, pd.DataFrame):
        raise InputError(
            f"maxima must be a DataFrame; got a {type(maxima).__name__}. Read a file with "
            "read_stations."
        )
    table = plain_table(maxima).reset_index(drop=True)
    if "time" in table and "year" not in table:
        raise InputError(
            "The table is a series in time. Take its maxima first, with block_maxima(series, "
            "duration=['1h', '6h', '24h']) (geoextremes maxima --duration 1h 6h 24h)."
        )
    named = [name for name in table if str(name).lower().startswith("duration")]
    column = named[0] if len(named) == 1 else "duration"
    if missing := [name for name in ("year", column, "value") if name not in table]:
        raise InputError(
            f"The table lacks the columns {listing(missing)}; it has {listing(table, 20)}. Give "
            "one row for each station, year and duration, as read_stations does."
        )
    table = table[table["value"].notna()]
    if table.empty:
        raise InputError("The table has no values. Give the maxima of at least one station.")
    table = table.assign(duration=to_timedeltas(table[column]), station=table.get("station", "1"))
    lacking = table[["station", "year"]].isna().any(axis=1) | ~(table["duration"] > pd.Timedelta(0))
    if lacking.any():
        raise InputError(
            f"Rows {listing(table.index[lacking])} have no station, no year or no duration. Fill "
            "them in, or drop the rows."
        )
    table[SECONDS] = table["duration"].dt.total_seconds().round().astype(int)
    return table.assign(station=table["station"].astype(str))


def _with_depths(table: pd.DataFrame) -> pd.DataFrame:
    values = pd.to_numeric(table["value"], errors="coerce").astype(float)
    table = with_facts(table.assign(value=values), several_durations=True)
    unit = table.attrs.get("units")
    kind = units.kind(unit or "none")
    if table.attrs.get("minima") or kind in ("temperature", "discharge"):
        raise InputError(
            "fit_durations takes maxima of depths, which grow with duration; got "
            f"{'minima' if table.attrs.get('minima') else unit}. Use fit for each duration."
        )
    if (faulty := ~(np.isfinite(values) & (values >= 0))).any():
        raise InputError(
            f"The values of {name_cells(table[faulty])} are negative, or not finite numbers. "
            f"Correct them, or name the code of missing values with {option('missing')}."
        )
    if unit and kind == "rate":
        depth = "in" if units.normalise(unit).startswith("in/") else "mm"
        table["value"] = in_one_unit(table, pd.Series(unit, table.index), depth)
        table.attrs["units"] = depth
    return table


def _one_value_a_cell(table: pd.DataFrame) -> pd.DataFrame:
    """Where a year has both kinds of window, the sliding one serves."""
    fixed = is_fixed(table)
    if (twice := table.assign(fixed=fixed).duplicated([*_CELL, "fixed"])).any():
        raise InputError(
            f"There is more than one value of one duration for {name_cells(table[twice])}. Keep "
            "one maximum for each station, year and duration."
        )
    return table[~(fixed & table.duplicated(_CELL, keep=False))].sort_values(_CELL)


def _name_falling_years(table: pd.DataFrame) -> None:
    """Of a table sorted by duration within station and year."""
    before = table.groupby(["station", "year"])[["value", SECONDS]].shift()
    falling = table["value"] < before["value"] * (1 - 1e-6)
    if falling.sum() > before["value"].count() / 2:
        raise InputError(
            "The values fall with duration, so they look like intensities. State their unit with "
            f"{option('units')}, such as mm/h."
        )
    if falling.any():
        rows = pd.concat([table[[*_CELL, "value"]], before], axis=1)[falling].head(8)
        cases = "; ".join(
            f"station {station} in {year} has {value:g} in {spell_duration(seconds)} but "
            f"{earlier:g} in {spell_duration(int(shorter))}"
            for station, year, seconds, value, earlier, shorter in rows.itertuples(index=False)
        )
        warn(
            f"A longer duration has the smaller depth in {falling.sum():,} case(s): {cases}. They "
            "are fitted as they stand. Look for gaps in the series, or errors."
        )


def _as_sliding(table: pd.DataFrame, fixed_factor: float) -> pd.DataFrame:
    seconds = table[SECONDS]
    factor = sliding_factors(table, seconds, fixed_factor)
    raised = factor > NOTABLE_FACTOR
    if raised.any():
        largest = factor[raised].groupby(seconds).max()
        cases = listing(f"{own:.3g} at {spell_duration(length)}" for length, own in largest.items())
        warn(
            f"{raised.sum():,} maxima over fixed windows, or over windows of few steps, are raised "
            f"to those over sliding windows, by factors of {cases}. To fit them as they stand, "
            f"set {option('fixed_factor')} to 1."
        )
    return table.assign(value=table["value"] * factor)


def _long_records(table: pd.DataFrame, min_years: int) -> pd.DataFrame:
    records = table.groupby(["station", SECONDS])["value"]
    unusable = (records.transform("size") < min_years) | (records.transform("nunique") == 1)
    cause = f"fewer than {min_years} values (min_years), or values that are all equal"
    if unusable.all():
        raise InputError(f"Every record has {cause}. Give longer records.")
    if unusable.any():
        lengths = table[unusable].groupby("station")[SECONDS].unique()
        cases = (f"{name} ({listing(map(spell_duration, own))})" for name, own in lengths.items())
        warn(f"The fit leaves out records with {cause}: {listing(cases)}.")
    return table[~unusable]
