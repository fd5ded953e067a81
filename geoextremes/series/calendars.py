"""Time axes in any calendar, as whole seconds and as numbered steps."""

import re
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoextremes._errors import InputError
from geoextremes._types import Ints

HOUR, DAY = 3600, 86400
_EPOCH = "seconds since 1970-01-01"
_LENGTHS = {"d|days?": DAY, "h|hrs?|hours?": HOUR, "min|mins|minutes?": 60, "s|seconds?": 1}


def time_dimension(data: Any) -> str | None:
    """The dimension of an xarray object whose coordinate holds dates, whatever its name."""
    for name in data.dims:
        if name in data.coords and data[name].size:
            first = data[name].values[0]
            if isinstance(first, np.datetime64) or hasattr(first, "calendar"):
                return str(name)
    return None


def wall_times(column: pd.Series) -> NDArray[np.datetime64]:
    """Dates without their zone, on its standard time all year."""
    if column.dt.tz is None:
        return column.to_numpy()
    utc = column.dt.tz_convert(None)
    return (utc + (column.dt.tz_localize(None) - utc).min()).to_numpy()


def parse_length(name: str, length: str | timedelta) -> int:
    """The seconds in '3d', '6 hours' or a timedelta."""
    if isinstance(length, np.timedelta64):
        length = pd.Timedelta(length)
    if isinstance(length, timedelta) and length.total_seconds() >= 1:
        return int(length.total_seconds())
    for word, seconds in _LENGTHS.items():
        if match := re.fullmatch(rf"(?i)\s*([1-9]\d{{0,8}})[ -]?({word})\s*", str(length)):
            return int(match[1]) * seconds
    raise InputError(f"{name} must be a length such as '3d', '6h' or '30min'; got {length!r}.")


def spell_length(seconds: int) -> str:
    """The inverse of `parse_length`."""
    word, size = next((word, size) for word, size in _LENGTHS.items() if seconds % size == 0)
    return f"{seconds // size}{word.partition('|')[0]}"


def spell_duration(seconds: int) -> str:
    """A length in hours at most, as rainfall durations are written: a day is '24h'."""
    return f"{seconds // HOUR}h" if seconds % HOUR == 0 else spell_length(seconds)


@dataclass(frozen=True)
class Months:
    """The start of each month from January of `first_year` on, in seconds since 1970."""

    first_year: int
    starts: Ints

    @classmethod
    def spanning(cls, first_year: int, last_year: int, calendar: str | None = None) -> "Months":
        """The months of some years, with room for the blocks that reach past them."""
        months = np.arange(12 * (first_year - 2), 12 * (last_year + 3))
        if calendar is None:
            return cls(
                first_year - 2, (months - 12 * 1970).astype("M8[M]").astype("M8[s]").view(np.int64)
            )
        import cftime

        firsts = [
            cftime.datetime(month // 12, month % 12 + 1, 1, calendar=calendar, has_year_zero=True)
            for month in months.tolist()
        ]
        return cls(first_year - 2, _seconds(firsts, calendar))

    def containing(self, seconds: Ints) -> Ints:
        """The position of the month of each time."""
        return np.searchsorted(self.starts, seconds, side="right") - 1


def to_seconds(times: Any, calendar: str | None = None) -> tuple[Ints, Months]:
    """Times as seconds, with their months. `calendar` is that of real dates which skip days."""
    if times.dtype == object:
        calendar = times[0].calendar
        return _seconds(times, calendar), Months.spanning(
            times.min().year, times.max().year, calendar
        )
    if np.isnat(times).any():
        raise InputError("Some times are missing. Drop those rows first.")
    seconds = times.astype("M8[s]", copy=False).view(np.int64)
    years = np.array([seconds.min(), seconds.max()]).astype("M8[s]").astype("M8[Y]").view(np.int64)
    first, last = (years + 1970).tolist()
    real = Months.spanning(first, last)
    if calendar is None:
        return seconds, real
    own = Months.spanning(first, last, calendar)
    return seconds + (own.starts - real.starts)[real.containing(seconds)], own


def _seconds(times: Any, calendar: str | None) -> Ints:
    import cftime

    return np.round(cftime.date2num(times, _EPOCH, calendar=calendar)).astype(np.int64)


def infer_step(gaps: Ints) -> int | None:
    """The step of a series in seconds, from the gaps between its times; None for months.

    Gaps of several days are taken as missing days, so that a sparse record cannot pass as whole.
    """
    if not len(gaps):
        return DAY
    lengths, counts = np.unique(gaps, return_counts=True)
    if lengths[0] >= 28 * DAY and 2 * counts[lengths <= 31 * DAY].sum() > len(gaps):
        return None
    return int(min(lengths[counts.argmax()], DAY))
