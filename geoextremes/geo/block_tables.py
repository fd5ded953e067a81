"""Block maxima of a long table of series."""

from typing import Any

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Floats, Ints
from geoextremes.geo.blocks import Planner
from geoextremes.geo.calendars import to_seconds
from geoextremes.geo.reading.checks import report_implausible
from geoextremes.geo.reading.dates import wall_times
from geoextremes.geo.reading.request import option

_ABOUT_STATION = ("station", "name", "lon", "lat", "x", "y", "altitude")


def table_maxima(table: pd.DataFrame, plan: Planner, min_coverage: float) -> pd.DataFrame:
    """A row for each station and complete block."""
    _check_columns(table)
    all_codes, ids = pd.factorize(table["station"], use_na_sentinel=False)
    codes, times, values = _sorted_series(table, all_codes)
    seconds, months = to_seconds(times, table.attrs.get("calendar"))
    bounds = np.searchsorted(codes, np.arange(len(ids) + 1))
    gaps = np.diff(seconds)
    gaps = gaps[(codes[1:] == codes[:-1]) & (gaps > 0)]
    blocks = plan(seconds, gaps[:: len(gaps) // 100_000 + 1], months, table.attrs)
    attrs, factor = blocks.describe(table.attrs)
    years, starts, stops = blocks.edges()
    found: list[tuple[Any, ...]] = []
    for code in np.flatnonzero(np.diff(bounds)):
        rows = slice(bounds[code], bounds[code + 1])
        slots = blocks.slots(seconds[rows])
        blocks.refuse_crowding(slots, times[rows], f"Station {ids[code]}")
        met = (stops > slots[0]) & (starts <= slots[-1])
        value, position, coverage = blocks.extremes(values[rows], slots, starts[met], stops[met])
        found.append(
            (np.full(len(value), code), years[met], times[rows][position], value, coverage)
        )
    names = ("code", "year", "date", "value", "coverage")
    maxima = pd.DataFrame(
        dict(zip(names, map(np.concatenate, zip(*found, strict=True)), strict=True))
    )
    maxima["value"] *= factor
    whole = (maxima["coverage"] >= min_coverage - 1e-12) & maxima["value"].notna()
    attrs["dropped"] = _report_dropped(maxima, whole, ids, min_coverage)
    maxima = maxima[whole].reset_index(drop=True)
    about = _about_stations(table, all_codes).iloc[maxima.pop("code")].reset_index(drop=True)
    extra = [name for name in about if name not in _ABOUT_STATION and name not in maxima]
    result = pd.concat([about.filter(_ABOUT_STATION), maxima, about[extra]], axis=1)
    result.attrs = {key: item for key, item in attrs.items() if key != "calendar"}
    report_implausible(result)
    return result


def _check_columns(table: pd.DataFrame) -> None:
    if "time" not in table and "year" in table:
        raise InputError("The table has years and no times, so it already holds block maxima.")
    if lacking := [name for name in ("station", "time", "value") if name not in table]:
        raise InputError(f"The table has no column {listing(lacking)}. Read it with read_stations.")
    time, value = table["time"], table["value"]
    if not (pd.api.types.is_datetime64_any_dtype(time) and pd.api.types.is_numeric_dtype(value)):
        raise InputError(
            "time must hold dates and value numbers. Read the table with read_stations."
        )


def _sorted_series(table: pd.DataFrame, codes: Ints) -> tuple[Ints, Any, Floats]:
    """The rows that have a value, by station and time."""
    times, values = wall_times(table["time"]), table["value"].to_numpy(np.float64, na_value=np.nan)
    if not (present := np.isfinite(values)).all():
        codes, times, values = codes[present], times[present], values[present]
    if not len(values):
        raise InputError("The table has no values.")
    if not ((codes[1:] > codes[:-1]) | (codes[1:] == codes[:-1]) & (times[1:] >= times[:-1])).all():
        # Sorting small integers is linear, and is enough for a table in order of time.
        small = codes.astype(np.min_scalar_type(codes.max()))
        in_order = (times[1:] >= times[:-1]).all()
        order = np.argsort(small, kind="stable") if in_order else np.lexsort((times, small))
        codes, times, values = codes[order], times[order], values[order]
    return codes, times, values


def _about_stations(table: pd.DataFrame, codes: Ints) -> pd.DataFrame:
    """A row for each station, with the columns that never change within a station."""
    # Codes number the stations as they appear, so their running maximum rises at each first row.
    firsts = np.searchsorted(np.maximum.accumulate(codes), np.arange(codes.max() + 1))

    def is_fixed(column: pd.Series) -> bool:
        kinds = pd.factorize(column)[0]
        return kinds.max() >= 0 and np.array_equal(kinds[firsts][codes], kinds)

    def may_be_fixed(column: pd.Series) -> bool:
        return column.iloc[:5000].groupby(codes[:5000]).nunique(dropna=False).max() == 1

    others = [name for name in table if name not in (*_ABOUT_STATION, "time", "value")]
    varying = [name for name in others if not (may_be_fixed(table[name]) and is_fixed(table[name]))]
    return table.iloc[firsts].drop(columns=["time", "value", *varying])


def _report_dropped(
    maxima: pd.DataFrame, whole: pd.Series, ids: pd.Index, min_coverage: float
) -> dict[str, list[int]]:
    short = maxima[~whole]
    dropped = {str(ids[code]): years.tolist() for code, years in short.groupby("code")["year"]}
    if dropped:
        named = listing(f"{station} ({spell_years(years)})" for station, years in dropped.items())
        warn(
            f"{len(short):,} of {len(maxima):,} station-years were dropped, having under "
            f"{100 * min_coverage:g}% of their values (at most {100 * short['coverage'].max():.1f}%): "
            f"{named}. {option('min_coverage')} sets the share."
        )
    if len(empty := ids.delete(maxima["code"].unique())):
        warn(f"Stations with no value in any block were left out: {listing(empty)}.")
    return dropped


def spell_years(years: list[int]) -> str:
    """Years in runs: '1950-1953, 1960'."""
    runs = np.split(np.array(years), np.flatnonzero(np.diff(years) != 1) + 1)
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
