"""The time of each row: a year for maxima, a time for a series."""

from typing import Any

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, option
from geoextremes._types import Bools, Floats, Ints
from geoextremes.io.stations import dates, zones
from geoextremes.io.stations.numbers import other_column
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.roles import Roles
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import spelling

_ROWS_JUDGED = 100_000


def read_when(
    sheet: Sheet, roles: Roles, options: ReadOptions, stations: Ints, needed: Bools
) -> dict[str, Any]:
    """`time`, or `year` and perhaps `date`. The `needed` rows must have one."""
    has_dates = bool({"time", "month", "day_of_year"} & set(roles))
    if "year" in roles:
        years = dates.whole_numbers(sheet.cells[roles["year"]], "year")
        if not has_dates or _is_annual(stations, years):
            _require(sheet, roles["year"], np.isnan(years) & needed, "a year", option("year"))
            return {"year": years} | (_dates_of_maxima(sheet, roles, options) if has_dates else {})
    if not has_dates:
        return {}
    times = _times(sheet, roles, options)
    remedy = option("date_format", "%d/%m/%y") if "time" in roles else option("time")
    _require(
        sheet,
        next(roles[role] for role in ("time", "day", "day_of_year", "month") if role in roles),
        np.isnat(times) & needed,
        "a date",
        remedy,
    )
    shift = zones.summer_shift(sheet, stations)
    if shift is not None and (times[~np.isnat(times)].view(np.int64) % 86400).any():
        times = times - shift
        sheet.notes.append("times put on standard time")
    years = _years(times[:_ROWS_JUDGED])
    if len(np.unique(years[~np.isnan(years)])) > 2 and _is_annual(stations, years, strictly=True):
        return {"year": _years(times), "date": times}
    return {"time": times}


def stamps_by_name(roles: Roles, times: pd.Series) -> str | None:
    """Which end of a step shorter than a day the times mark, if their heading says so."""
    words = {w for role in ("time", "hour") for w in spelling.words(roles.get(role, ""))}
    starts = words & {"start", "begin", "beginning", "from", "von", "debut", "inicio"}
    ends = words & {"end", "ending", "until", "ende", "bis", "fin", "fim"}
    if bool(starts) == bool(ends) or times.iloc[:100].dt.hour.nunique() < 2:
        return None
    return "end" if ends else "start"


def _years(times: dates.Times) -> Floats:
    return np.where(np.isnat(times), np.nan, times.astype("M8[Y]").astype(np.int64) + 1970)


def _is_annual(stations: Ints, years: Floats, strictly: bool = False) -> bool:
    """Whether stations have one row a year; a few more are duplicates, and are reported so."""
    keys = (stations[:_ROWS_JUDGED] * 1e6 + years[:_ROWS_JUDGED])[~np.isnan(years[:_ROWS_JUDGED])]
    return len(pd.unique(keys)) >= len(keys) * (1 if strictly else 0.6)


def _times(sheet: Sheet, roles: Roles, options: ReadOptions) -> dates.Times:
    if "time" in roles:
        times = dates.times(sheet, roles["time"], options)
    elif "day_of_year" in roles and "day" not in roles:
        year, day = (dates.whole_numbers(sheet.cells[roles[r]]) for r in ("year", "day_of_year"))
        times = dates.from_parts(year, 1, 1) + (day - 1).astype("m8[D]")
        times[_years(times) != year] = dates.NO_TIME
    else:
        year, month = (dates.whole_numbers(sheet.cells[roles[r]], r) for r in ("year", "month"))
        of_month = dates.whole_numbers(sheet.cells[roles["day"]]) if "day" in roles else 1
        times = dates.from_parts(year, month, of_month)
    if "hour" in roles and not (times[~np.isnat(times)].view(np.int64) % 86400).any():
        clock = dates.time_of_day(sheet, roles)
        _require(sheet, roles["hour"], np.isnat(clock), "a time of day", option("time"))
        times = times + clock
    return times


def _dates_of_maxima(sheet: Sheet, roles: Roles, options: ReadOptions) -> dict[str, Any]:
    """Nothing depends on these, so dates that cannot be read stay as they were written."""
    if not {"time", "day", "day_of_year"} & set(roles):
        return {"month": other_column(sheet, roles["month"], options)}
    try:
        times = _times(sheet, roles, options)
        if not np.isnat(times).all():
            return {"date": times}
    except InputError:
        pass
    return {"date": other_column(sheet, roles["time"], options)} if "time" in roles else {}


def _require(sheet: Sheet, name: str, lacking: Bools, what: str, remedy: str) -> None:
    if lacking.any():
        raise InputError(
            f"{sheet.place(name, int(lacking.argmax()))}, which does not give {what}. Correct or "
            f"delete that row, or describe the column with {remedy}."
        )
