"""Block maxima of a long table of series."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, option, warn
from geoextremes._types import Floats, Ints
from geoextremes.series import units
from geoextremes.series.blocks import Blocks, is_covered, report_broken
from geoextremes.series.calendars import DAY, infer_step, to_seconds, wall_times
from geoextremes.series.facts import FACT_COLUMNS, with_facts, write_facts
from geoextremes.series.options import BlockOptions
from geoextremes.series.plausible import name_rows, report_implausible
from geoextremes.series.records import Records, Stretch
from geoextremes.series.spelling import is_auxiliary
from geoextremes.series.steps import without_jitter

_ABOUT_STATION = ("station", "name", "lon", "lat", "x", "y", "altitude")
_OF_SERIES = ("calendar", "stamps", "accumulated")
_ABOUT_BLOCK = ("year", "duration", "date", "value", "coverage", "window", "step")


def table_maxima(table: pd.DataFrame, options: BlockOptions) -> pd.DataFrame:
    """A row for each station, duration and complete block."""
    _check_columns(table)
    table = with_facts(table, several_durations=True)
    codes, ids = _factorize(table["station"])
    stations = _rows_by_station(codes, len(ids))
    maxima, attrs = _all_blocks(table, stations, ids, options)
    whole = (
        is_covered(maxima["coverage"].to_numpy(), options.min_coverage) & maxima["value"].notna()
    )
    attrs["dropped"] = _report_dropped(maxima, whole, ids, options)
    maxima = maxima[whole].reset_index(drop=True)
    about = _about_stations(table, codes, [rows[0] for rows in stations])
    about = about.iloc[maxima["code"]].reset_index(drop=True)
    is_broken = maxima["is_broken"]
    maxima = maxima[_block_columns(options, attrs)]
    extra = [name for name in about if name not in (*_ABOUT_STATION, *maxima)]
    result = pd.concat([about.filter(_ABOUT_STATION), maxima, about[extra]], axis=1)
    result.attrs = {key: item for key, item in attrs.items() if key not in _OF_SERIES}
    if options.listed:
        del result.attrs["duration_seconds"]
    write_facts(result)
    if is_broken.any():
        report_broken(name_rows(result[is_broken].drop_duplicates(["station", "year"])))
    report_implausible(result)
    return result


def _block_columns(options: BlockOptions, attrs: dict[str, Any]) -> list[str]:
    if options.listed:
        return list(_ABOUT_BLOCK)
    is_amount = attrs.get("units") and units.kind(attrs["units"]) == "amount"
    return ["year", "date", "value", "coverage"] + ["window"] * bool(
        options.takes_totals or is_amount
    )


def _all_blocks(
    table: pd.DataFrame, stations: list[Ints], ids: pd.Index, options: BlockOptions
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The extremes of every block that a record meets, and the attrs of the result."""
    times, values = wall_times(table["time"]), table["value"].to_numpy(np.float64, na_value=np.nan)
    seconds, months = to_seconds(times, table.attrs.get("calendar"))
    seconds = without_jitter(seconds)
    filled = [_record(rows, seconds, values) for rows in stations]
    if not any(map(len, filled)):
        raise InputError("The table has no values.")
    gaps = np.concatenate([np.diff(seconds[rows[: 10**6 // len(ids) + 50]]) for rows in filled])
    unit = table.attrs.get("units")
    usual = options.step or infer_step(gaps[gaps > 0])
    records = Records(
        options,
        months,
        usual,
        kind=unit and units.kind(unit),
        stamps=table.attrs.get("stamps"),
        accumulated=table.attrs.get("accumulated"),
    )
    found: list[dict[str, Any]] = []
    used: dict[int | None, Blocks] = {}
    for code, rows in enumerate(filled):
        if not len(rows):
            continue
        for stretch in records.stretches(str(ids[code]), seconds[rows], times[rows], values[rows]):
            for duration, blocks in _blocks_of(stretch, records):
                extremes = _extremes(stretch, blocks, f"Station {ids[code]}")
                extremes["value"] *= blocks.describe(table.attrs)[1]
                found.append(extremes | {"code": code, "duration": duration or 0})
                if duration not in used or (blocks.step or DAY) < (used[duration].step or DAY):
                    used[duration] = blocks
    for duration in set(options.durations) - set(used):
        # No step divides it, and making its blocks says so.
        step = next(iter(records.stations_by_step), usual)
        used[duration] = options.blocks(months, step, duration, None)
    described = used[options.durations[0]]
    described.check_day_start(options.day_start)
    records.report()
    if not found:
        raise InputError(f"No record has even steps. Give their {option('step')}.")
    return _joined(found, options.minima), described.describe(table.attrs)[0]


def _blocks_of(stretch: Stretch, records: Records) -> Iterator[tuple[int | None, Blocks]]:
    """The durations that a stretch can give, with their blocks."""
    options, step = records.options, stretch.step
    if options.daily and (step is None or DAY % step):
        return
    for duration in options.durations:
        if duration and (step is None or duration % (DAY if options.daily else step)):
            continue
        blocks = options.blocks(records.months, step, duration, stretch.stamps)
        if (
            options.takes_totals
            or step == records.usual
            or stretch.is_log
            or records.kind in ("temperature", "discharge")
        ):
            yield duration, blocks
        elif step and records.usual and records.usual % step == 0:
            # Amounts over different steps do not compare, so all are brought to the usual one.
            is_rate = records.kind == "rate"
            yield duration, replace(blocks, duration=records.usual, average=is_rate)


def _extremes(stretch: Stretch, blocks: Blocks, whose: str) -> dict[str, Any]:
    slots = blocks.slots(stretch.seconds)
    blocks.refuse_crowding(slots, stretch.times, whose)
    years, starts, stops = blocks.edges()
    met = (stops > slots[0]) & (starts <= slots[-1])
    edges = starts[met], stops[met]
    value, position, coverage = blocks.extremes(stretch.values, slots, *edges)
    is_broken = (coverage < 1).any() and blocks.misses_more(stretch.values, slots, *edges, value)
    return {
        "year": years[met],
        "date": stretch.times[position],
        "value": value,
        "coverage": coverage,
        "window": blocks.window,
        "step": blocks.unit,
        "is_broken": is_broken,
    }


def _joined(found: list[dict[str, Any]], minima: bool) -> pd.DataFrame:
    """One row for each block, also where the step changes within it."""
    maxima = pd.DataFrame(
        {
            name: np.concatenate([np.broadcast_to(part[name], len(part["year"])) for part in found])
            for name in found[0]
        }
    )
    keys = ["code", "duration", "year"]
    if maxima.duplicated(keys).any():
        maxima["coverage"] = maxima.groupby(keys)["coverage"].transform("sum").clip(upper=1)
        maxima = maxima.sort_values("value", ascending=minima).drop_duplicates(keys)
    return maxima.sort_values(keys).astype({"duration": "m8[s]", "step": "m8[s]"})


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

    table = table.drop(columns=list(FACT_COLUMNS), errors="ignore")
    others = [name for name in table if name not in (*_ABOUT_STATION, "time", "value")]
    varying = [name for name in others if not (may_be_fixed(table[name]) and is_fixed(table[name]))]
    return table.iloc[firsts].drop(columns=["time", "value", *varying])


def _report_dropped(
    maxima: pd.DataFrame, whole: pd.Series, ids: pd.Index, options: BlockOptions
) -> dict[str, list[int]]:
    short = maxima[~whole]
    dropped = {str(ids[code]): sorted(set(years)) for code, years in short.groupby("code")["year"]}
    if dropped:
        named = listing(f"{station} ({spell_years(years)})" for station, years in dropped.items())
        rows = "maxima" if options.listed else "station-years"
        counted = "values" if options.durations == (None,) else "totals free of gaps"
        warn(
            f"{len(short):,} of {len(maxima):,} {rows} were dropped, having under "
            f"{100 * options.min_coverage:g}% of their {counted} (at most "
            f"{short['coverage'].max():.1%}): {named}. {option('min_coverage')} sets the share."
        )
    if len(empty := ids.delete(maxima["code"].unique())):
        warn(f"Stations with no value in any block were left out: {listing(empty)}.")
    return dropped


def spell_years(years: list[int]) -> str:
    """Years in runs: '1950-1953, 1960'."""
    runs = np.split(np.array(years), np.flatnonzero(np.diff(years) != 1) + 1)
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
