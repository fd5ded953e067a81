"""Block maxima of station tables and of gridded series."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import pandas as pd

from geoextremes._checks import check_choice, check_count, check_number
from geoextremes._errors import InputError
from geoextremes._keywords import suggests_keywords
from geoextremes.series.block_arrays import array_maxima
from geoextremes.series.block_tables import table_maxima
from geoextremes.series.blocks import parse_season
from geoextremes.series.calendars import parse_length
from geoextremes.series.options import BlockOptions


@suggests_keywords
def block_maxima(
    series: Any,
    *,
    start_month: int = 1,
    season: str | tuple[int, int] | None = None,
    minima: bool = False,
    duration: str | timedelta | Sequence[str | timedelta] | None = None,
    daily: bool = False,
    average: bool = False,
    day_start: int = 0,
    stamps: str | None = None,
    step: str | timedelta | None = None,
    min_coverage: float = 0.9,
    cumulative: bool | None = None,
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
    duration : str or list of str, optional
        Take sliding totals over this long, such as "3d" or "6h". A total with a missing step is
        missing, and a total belongs to the block in which it ends. A list adds the column, or
        the dimension, `duration`.
    daily : bool
        First add shorter steps up to fixed days.
    average : bool
        Take means over `duration` and over days, instead of totals.
    day_start : int
        The hour at which days, and so blocks, start in a series with shorter steps.
    stamps : {"start", "end"}, optional
        Whether a time marks the start or the end of its step. The default is the start, unless
        time bounds, GRIB's attributes or running totals show that it is the end.
    step : str, optional
        The spacing of the series. By default it is found for each gauge, up to a day.
    min_coverage : float
        The share of a block's steps, by the calendar, that must have a value; with `duration`,
        the share of its totals.
    cumulative : bool, optional
        Whether the values are running totals, to be differenced. By default their shape decides,
        and a warning says so.

    Returns
    -------
    pandas.DataFrame or xarray.DataArray
        A table with `year`, `date`, `value`, `coverage` and the columns that describe each
        station; `attrs["dropped"]` maps stations to their incomplete years. An array has `year`
        in place of time, a `date` coordinate, and NaN in incomplete years. Totals of a rate are
        amounts: mm/day becomes mm. `window` tells totals over "fixed" steps or days from
        "sliding" ones, and with a list of durations `step` is what the window moved by.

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
    if cumulative not in (None, True, False):
        raise InputError(f"cumulative must be True, False or None; got {cumulative!r}.")
    options = BlockOptions(
        first_month=first_month,
        n_months=n_months,
        minima=minima,
        durations=_durations(duration),
        listed=pd.api.types.is_list_like(duration),
        daily=daily,
        average=average,
        day_start=day_start,
        stamps=stamps and check_choice("stamps", stamps, ("start", "end")),
        step=None if step is None else parse_length("step", step),
        min_coverage=min_coverage,
        cumulative=None if cumulative is None else bool(cumulative),
    )
    if isinstance(series, pd.DataFrame):
        return table_maxima(series, options)
    if hasattr(series, "dims") and hasattr(series, "variable"):
        return array_maxima(series, options)
    raise InputError(
        "block_maxima takes a table from read_stations or one xarray DataArray; got a "
        f"{type(series).__name__}."
    )


def _durations(duration: Any) -> tuple[int | None, ...]:
    """The seconds in one duration or in a list of them, from the shortest."""
    if duration is None:
        return (None,)
    lengths = list(duration) if pd.api.types.is_list_like(duration) else [duration]
    if not lengths:
        raise InputError("duration is an empty list. Name some, as in ['1h', '6h', '24h'].")
    return tuple(sorted({parse_length("duration", length) for length in lengths}))
