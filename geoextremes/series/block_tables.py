"""Block maxima of a long table of series."""

from typing import Any

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, option, warn
from geoextremes._types import Floats, Ints
from geoextremes.series.blocks import Planner
from geoextremes.series.calendars import to_seconds, wall_times
from geoextremes.series.facts import FACT_COLUMNS, with_facts, write_facts
from geoextremes.series.plausible import report_implausible
from geoextremes.series.spelling import is_auxiliary

_ABOUT_STATION = ("station", "name", "lon", "lat", "x", "y", "altitude")


def table_maxima(table: pd.DataFrame, plan: Planner, min_coverage: float) -> pd.DataFrame:
    """A row for each station and complete block."""
    _check_columns(table)
    table = with_facts(table).drop(columns=list(FACT_COLUMNS), errors="ignore")
    codes, ids = _factorize(table["station"])
    times, values = wall_times(table["time"]), table["value"].to_numpy(np.float64, na_value=np.nan)
    seconds, months = to_seconds(times, table.attrs.get("calendar"))
    stations = _rows_by_station(codes, len(ids))
    records = [_record(rows, seconds, values) for rows in stations]
    if not any(map(len, records)):
        raise InputError("The table has no values.")
    gaps = np.concatenate([np.diff(seconds[rows[: 10**6 // len(ids) + 50]]) for rows in records])
    blocks = plan(seconds, gaps[gaps > 0], months, table.attrs)
    attrs, factor = blocks.describe(table.attrs)
    years, starts, stops = blocks.edges()
    found: list[tuple[Any, ...]] = []
    for code, rows in enumerate(records):
        if len(slots := blocks.slots(seconds[rows])):
            blocks.refuse_crowding(slots, times[rows], f"Station {ids[code]}")
            met = (stops > slots[0]) & (starts <= slots[-1])
            value, at, coverage = blocks.extremes(values[rows], slots, starts[met], stops[met])
            found.append((np.full(len(value), code), years[met], times[rows[at]], value, coverage))
    columns = map(np.concatenate, zip(*found, strict=True))
    maxima = pd.DataFrame(
        dict(zip(("code", "year", "date", "value", "coverage"), columns, strict=True))
    )
    maxima["value"] *= factor
    whole = (maxima["coverage"] >= min_coverage - 1e-12) & maxima["value"].notna()
    attrs["dropped"] = _report_dropped(maxima, whole, ids, min_coverage)
    maxima = maxima[whole].reset_index(drop=True)
    about = (
        _about_stations(table, codes, [rows[0] for rows in stations])
        .iloc[maxima.pop("code")]
        .reset_index(drop=True)
    )
    extra = [name for name in about if name not in _ABOUT_STATION and name not in maxima]
    result = pd.concat([about.filter(_ABOUT_STATION), maxima, about[extra]], axis=1)
    result.attrs = {key: item for key, item in attrs.items() if key != "calendar"}
    write_facts(result)
    report_implausible(result)
    return result


def _check_columns(table: pd.DataFrame) -> None:
    if "time" not in table and "year" in table:
        raise InputError("The table has years and no times, so it already holds block maxima.")
    if lacking := [name for name in ("station", "time", "value") if name not in table]:
        raise InputError(f"The table has no column {listing(lacking)}. Read it with read_stations.")
    if table.empty:
        raise InputError("The table has no rows.")
    time, value = table["time"], table["value"]
    if not (pd.api.types.is_datetime64_any_dtype(time) and pd.api.types.is_numeric_dtype(value)):
        raise InputError(
            "time must hold dates and value numbers. Read the table with read_stations."
        )


def _factorize(station: pd.Series) -> tuple[Ints, pd.Index]:
    """Number the stations. Hashing text is slow, so a run of one station's rows is hashed once."""
    head = station.iloc[:1000]
    if head.nunique() > 10 or (
        head.dtype != object and getattr(head.dtype, "storage", "") != "python"
    ):
        return pd.factorize(station, use_na_sentinel=False)
    names = np.asarray(station.array)
    try:
        firsts = np.flatnonzero(np.r_[True, names[1:] != names[:-1]])
    except TypeError:
        raise InputError("Some rows have no station. Drop them, or fill it in.") from None
    codes, ids = pd.factorize(station.iloc[firsts], use_na_sentinel=False)
    return np.repeat(
        codes.astype(np.min_scalar_type(len(ids))), np.diff(firsts, append=len(names))
    ), ids


def _rows_by_station(codes: Ints, count: int) -> list[Ints]:
    # A stable sort of small integers takes linear time.
    small = codes.astype(np.min_scalar_type(count), copy=False)
    in_order = (small[1:] >= small[:-1]).all()
    order = np.arange(len(small)) if in_order else np.argsort(small, kind="stable")
    bounds = np.searchsorted(
        small if in_order else small[order], np.arange(1, count, dtype=small.dtype)
    )
    return np.split(order, bounds)


def _record(rows: Ints, seconds: Ints, values: Floats) -> Ints:
    """Those of a station's rows that have a value, in order of time."""
    rows = rows[np.isfinite(values[rows])]
    stamps = seconds[rows]
    return rows if (stamps[1:] >= stamps[:-1]).all() else rows[np.argsort(stamps)]


def _about_stations(table: pd.DataFrame, codes: Ints, firsts: list[int]) -> pd.DataFrame:
    """A row for each station, with the columns that never change within a station."""

    def is_fixed(column: pd.Series) -> bool:
        kinds = pd.factorize(column)[0]
        is_mark = kinds.max() == 0 and is_auxiliary(str(column.name))
        return kinds.max() >= 0 and not is_mark and np.array_equal(kinds[firsts][codes], kinds)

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
            f"{100 * min_coverage:g}% of their values (at most {short['coverage'].max():.1%}): "
            f"{named}. {option('min_coverage')} sets the share."
        )
    if len(empty := ids.delete(maxima["code"].unique())):
        warn(f"Stations with no value in any block were left out: {listing(empty)}.")
    return dropped


def spell_years(years: list[int]) -> str:
    """Years in runs: '1950-1953, 1960'."""
    runs = np.split(np.array(years), np.flatnonzero(np.diff(years) != 1) + 1)
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
