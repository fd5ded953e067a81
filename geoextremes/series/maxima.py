"""Block maxima of station tables and of gridded series."""

from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any

import pandas as pd

from geoextremes._checks import check_choice, check_count, check_number
from geoextremes._errors import InputError, option, warn
from geoextremes._types import Ints
from geoextremes.series.block_arrays import array_maxima
from geoextremes.series.block_tables import table_maxima
from geoextremes.series.blocks import Blocks, parse_season
from geoextremes.series.calendars import DAY, HOUR, Months, infer_step, parse_length


def block_maxima(
    series: Any,
    *,
    start_month: int = 1,
    season: str | tuple[int, int] | None = None,
    minima: bool = False,
    duration: str | timedelta | None = None,
    daily: bool = False,
    average: bool = False,
    day_start: int = 0,
    stamps: str | None = None,
    step: str | timedelta | None = None,
    min_coverage: float = 0.9,
) -> Any:
    """The largest value of each year or season, at each station or cell.

    Parameters
    ----------
    series : pandas.DataFrame or xarray.DataArray
        A table with `station`, `time` and `value`, as from `read_stations`; or an array with a
        time dimension in any calendar. An array backed by dask stays lazy.
    start_month : int
        The first month of the year: 10 for water years from October.
    season : str or (int, int), optional
        Part of the year: "JJA", "Nov-Mar" or (11, 3). A block bears the year in which it ends.
    minima : bool
        Take the smallest values instead.
    duration : str, optional
        Take sliding totals over this long, such as "3d" or "6h". A total with a missing step is
        missing, and a total belongs to the block in which it ends.
    daily : bool
        First add shorter steps up to fixed days.
    average : bool
        Take means over `duration` and over days, instead of totals.
    day_start : int
        The hour at which days, and so blocks, start in a series with shorter steps.
    stamps : {"start", "end"}, optional
        Whether a time marks the start or the end of its step. The default is the start, except
        for arrays marked as GRIB accumulations, as ERA5's are.
    step : str, optional
        The spacing of the series, if it is not its commonest gap or is longer than a day.
    min_coverage : float
        The share of a block's steps, by the calendar, that must have a value.

    Returns
    -------
    pandas.DataFrame or xarray.DataArray
        A table with `year`, `date`, `value`, `coverage` and the columns that describe each
        station; `attrs["dropped"]` maps stations to their incomplete years. An array has `year`
        in place of time, a `date` coordinate, and NaN in incomplete years. Totals of a rate are
        amounts: mm/day becomes mm.

    Examples
    --------
    >>> days = pd.date_range("2001-01-01", "2002-12-31")
    >>> series = pd.DataFrame({"station": "A", "time": days, "value": 1.0})
    >>> series.loc[[100, 101, 500], "value"] = [30.0, 20.0, 40.0]
    >>> block_maxima(series, duration="2d")[["year", "date", "value"]]
       year       date  value
    0  2001 2001-04-12   50.0
    1  2002 2002-05-16   41.0
    """
    first_month, n_months = parse_season(season, start_month)
    check_number("min_coverage", min_coverage, 0, 1, "[]")
    if check_count("day_start", day_start, least=0) > 23:
        raise InputError(f"day_start must be an hour from 0 to 23; got {day_start}.")
    make = partial(
        Blocks,
        first_month=first_month,
        n_months=n_months,
        daily=daily,
        duration=None if duration is None else parse_length("duration", duration),
        average=average,
        minima=minima,
    )
    fixed_step = None if step is None else parse_length("step", step)
    stamps = stamps and check_choice("stamps", stamps, ("start", "end"))
    plan = partial(_plan, make, fixed_step, stamps, day_start)
    if isinstance(series, pd.DataFrame):
        return table_maxima(series, plan, min_coverage)
    if hasattr(series, "dims") and hasattr(series, "variable"):
        return array_maxima(series, plan, min_coverage)
    raise InputError(
        "block_maxima takes a table from read_stations or one xarray DataArray; got a "
        f"{type(series).__name__}."
    )


def _plan(
    make: Callable[..., Blocks],
    step: int | None,
    stamps: str | None,
    day_start: int,
    seconds: Ints,
    gaps: Ints,
    months: Months,
    attrs: dict[str, Any],
) -> Blocks:
    step = step or infer_step(gaps)
    blocks = make(months, step=step)
    if stamps is None and attrs.get("GRIB_stepType") == "accum":
        stamps = "end"
    if step is None or step >= DAY:
        if day_start:
            raise InputError(f"day_start needs steps shorter than a day, not {blocks.step_name}.")
        return replace(blocks, shift=(step or 1) * (stamps == "end"))
    if stamps is None and blocks.daily and seconds[0] % step == 0:
        warn(
            "Each time was taken as the start of its step. Most agencies stamp rainfall at the "
            f"end: say which with {option('stamps', 'end')} or 'start'."
        )
    return replace(blocks, shift=day_start * HOUR + step * (stamps == "end"))
