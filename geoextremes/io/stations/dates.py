"""Cells to times and years."""

import datetime as dt
import re
from contextlib import suppress
from functools import lru_cache
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from geoextremes._errors import InputError, option, warn
from geoextremes._types import Floats, Ints
from geoextremes.io.stations.clocks import bare_clock, clock_seconds
from geoextremes.io.stations.numbers import MISSING, distinct
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.sheet import Sheet
from geoextremes.io.stations.zones import SUMMER
from geoextremes.series.calendars import wall_times
from geoextremes.series.spelling import month_of

Times = NDArray[np.datetime64]
NO_TIME = np.datetime64("NaT", "s")
_STAMP = re.compile(
    r"(?i)(?P<date>.+?)(?:[T ,_]+(?P<clock>\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?)"
    r" ?(?P<word>[A-Z]{1,4})?(?P<zone>[-+]\d\d(?::?\d\d)?)?)?"
)
_PACKED = re.compile(r"(\d{4})(\d\d)(?:(\d\d)(?:[T :]?(\d\d):?(\d\d)?(\d\d)?)?)?(?:\.0)?")
_THREE = re.compile(r"(\d{1,2})[-/. ]+(\d{1,2})[-/. ]+(\d{4})")
_SERIAL = re.compile(r"\d{5}([.,]\d+)?")
_EPOCH = dt.date(1970, 1, 1).toordinal()


def looks_like_date(text: str) -> bool:
    """Whether a text is a date with its day, in some order."""
    return len(text) > 7 and any(_stamp(text, first) is not None for first in (True, False))


def times(sheet: Sheet, name: str, options: ReadOptions) -> Times:
    """A column as times without a zone; NaT where a cell is not a date."""
    column = sheet.cells[name]
    if pd.api.types.is_datetime64_any_dtype(column.dtype):
        return wall_times(column).astype("M8[s]")
    codes, texts = distinct(column)
    if any("24:00" in text for text in texts[:2000]) and _ends_days(texts[:2000]):
        sheet.attrs["stamps"] = "end"
    return parse_times(texts, options.date_format, name)[codes]


def _ends_days(texts: list[str]) -> bool:
    """Whether midnight is written as 24:00, which makes each time the end of its step."""
    clocks = {match[1] for text in texts if (match := re.search(r"[T ](\d\d?:\d\d)", text))}
    return "24:00" in clocks and not clocks & {"0:00", "00:00"}


def parse_times(texts: list[str], date_format: str | None, name: str) -> Times:
    """Times from texts in one style."""
    numeric = (text for text in texts if text[:1].isdigit())
    if date_format is None and all(map(_SERIAL.fullmatch, chain([next(numeric, "")], numeric))):
        warn(
            f"Column {name!r} was read as spreadsheet day numbers, counted from 1900. Confirm it "
            f"with {option('date_format', 'excel')}, or write the dates out."
        )
        date_format = "excel"
    if date_format == "excel":
        days = pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce").to_numpy(
            float
        )
        return _from_seconds(
            np.where(abs(days) < 1e6, np.round((days - 25569) * 1440) * 60, np.nan)
        )
    if date_format not in (None, "dmy", "mdy"):
        return _formatted(texts, str(date_format))
    if (times := _iso_times(texts)) is not None:
        return times
    day_first = date_format == "dmy" if date_format else _is_day_first(texts, name)
    stamps = np.array([_stamp(text, day_first) or (np.nan, np.nan) for text in texts])
    # Clocks that change for the summer are put back to standard time, so that no hour repeats.
    shifts = np.nan_to_num(stamps[:, 1] - np.fmin.reduce(stamps[:, 1]))
    return _from_seconds(stamps[:, 0] - shifts)


def _iso_times(texts: list[str]) -> Times | None:
    """The quick way through the commonest styles, 2024-01-31 and 20240131."""
    joined = "\n".join(filter(None, texts)) + "\n"
    if re.fullmatch(r"(?:(?:1[6-9]|2[0-3])\d{6}\n)*+", joined):
        texts = [text and f"{text[:4]}-{text[4:6]}-{text[6:]}" for text in texts]
    elif not re.fullmatch(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?\n)*+", joined):
        return None
    try:
        return np.array(texts, dtype="M8[s]")
    except ValueError:
        return None


def _from_seconds(seconds: Floats) -> Times:
    return np.where(
        np.isnan(seconds), NO_TIME, np.nan_to_num(seconds).astype(np.int64).view("M8[s]")
    )


def _formatted(texts: list[str], date_format: str) -> Times:
    if "%" not in date_format:
        raise InputError(
            f"date_format must be 'dmy', 'mdy', 'excel' or a pattern such as '%d/%m/%y'; got "
            f"{date_format!r}."
        )
    parsed: list[dt.datetime | None] = []
    this_year = dt.date.today().year
    for text in texts:
        try:
            time = _by_pattern(text, date_format)
            ahead = "%y" in date_format and time.year > this_year
            parsed.append(time.replace(year=time.year - 100) if ahead else time)
        except (ValueError, re.error):
            parsed.append(None)
    return np.array(parsed, dtype="M8[s]")


def _by_pattern(text: str, date_format: str) -> dt.datetime:
    """As `strptime`, which knows no hour 24."""
    try:
        return dt.datetime.strptime(text, date_format).replace(tzinfo=None)
    except ValueError:
        for hour in reversed(list(re.finditer("(?=24)", text)) if "%H" in date_format else []):
            with suppress(ValueError):
                earlier = f"{text[: hour.start()]}23{text[hour.start() + 2 :]}"
                time = dt.datetime.strptime(earlier, date_format).replace(tzinfo=None)
                if time.time() == dt.time(23):
                    return time + dt.timedelta(hours=1)
        raise


def _is_day_first(texts: list[str], name: str) -> bool:
    pairs = {(int(m[1]), int(m[2])): m[0] for text in texts if (m := _THREE.match(text))}
    day_first = [text for (first, _), text in pairs.items() if first > 12]
    month_first = [text for (_, second), text in pairs.items() if second > 12]
    if day_first and month_first:
        raise InputError(
            f"column {name!r} has the day first in {day_first[0]!r} and the month first in "
            f"{month_first[0]!r}. Write all its dates in one way."
        )
    unclear = [text for (first, second), text in pairs.items() if first != second]
    if unclear and not day_first and not month_first:
        raise InputError(
            f"dates such as {unclear[0]!r} in column {name!r} may have the day first or the month "
            f"first. Pass {option('date_format', 'dmy')} or 'mdy'."
        )
    return bool(day_first)


@lru_cache(maxsize=2**16)
def _stamp(text: str, day_first: bool) -> tuple[float, float] | None:
    """Seconds since 1970 on the text's own clock, and that clock's offset from UTC."""
    ahead = 0
    if packed := _PACKED.fullmatch(text):
        date: Any = int(packed[1]), int(packed[2]), int(packed[3] or 1)
        clock, zone = ":".join(part or "00" for part in packed.groups()[3:]), None
    elif match := _STAMP.fullmatch(text):
        date, clock, zone = _date(match["date"], day_first), match["clock"], match["zone"]
        ahead = 3600 * bool(not zone and SUMMER.fullmatch(match["word"] or ""))
    else:
        return None
    try:
        seconds = (dt.date(*date).toordinal() - _EPOCH) * 86400 + clock_seconds(clock or "0:00")
    except (TypeError, ValueError):
        return None
    if np.isnan(seconds) or (packed and not 1600 < date[0] < 2400):
        return None
    if not zone:
        return seconds - ahead, np.nan
    return seconds, int(zone[0] + "1") * (
        int(zone[1:3]) * 3600 + int(zone[3:].lstrip(":") or 0) * 60
    )


def _date(text: str, day_first: bool) -> tuple[int | None, ...] | None:
    if match := _THREE.fullmatch(text):
        first, second, year = map(int, match.groups())
        return (year, second, first) if day_first else (year, first, second)
    if match := re.fullmatch(r"(\d{4})[-/. 年](\d{1,2})(?:[-/. 月](\d{1,2})日?)?", text):
        return int(match[1]), int(match[2]), int(match[3] or 1)
    if match := re.fullmatch(r"(\d\d?)[-/](\d{4})", text):
        return int(match[2]), int(match[1]), 1
    if match := re.fullmatch(r"(1[89]\d\d|20\d\d)-?([0-3]\d\d)", text):
        day = dt.date(int(match[1]), 1, 1) + dt.timedelta(int(match[2]) - 1)
        return (day.year, day.month, day.day) if day.year == int(match[1]) else None
    if match := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        return tuple(map(int, match.groups()))
    # A month by name; a weekday, which may look like one (mardi), comes before it.
    months = [month for word in re.findall(r"[^\W\d]{3,}", text) if (month := month_of(word))]
    digits = sorted(re.findall(r"\d+", text), key=len)
    if months and 0 < len(digits) < 3 and len(digits[-1]) == 4:
        return int(digits[-1]), months[-1], int(digits[0]) if len(digits) == 2 else 1
    return None


def time_of_day(sheet: Sheet, roles: dict[str, str]) -> Any:
    """The time since midnight in the hour and minute columns."""
    codes, texts = distinct(sheet.cells[roles["hour"]])
    texts = list(map(bare_clock, texts))
    if any(text.isdigit() and len(text) > 2 for text in texts):
        texts = [text.zfill(4) if text.isdigit() else text for text in texts]
    seconds = np.array([clock_seconds(text or "0") for text in texts])[codes]
    if np.fmax.reduce(seconds) == 86400 and np.fmin.reduce(seconds) > 0:
        sheet.attrs["stamps"] = "end"
    if "minute" in roles:
        seconds = seconds + 60 * whole_numbers(sheet.cells[roles["minute"]])
    return _from_seconds(seconds) - np.datetime64(0, "s")


def whole_numbers(column: pd.Series, role: str = "") -> Floats:
    """Years, months or days; NaN where a cell is none. The year 1999/00 is 2000."""
    codes, texts = distinct(column)
    return np.array([_whole_number(text, role) for text in texts])[codes]


def _whole_number(text: str, role: str) -> float:
    if role == "year" and re.fullmatch(r"0\d", text):
        return np.nan
    if match := re.fullmatch(r"(\d{1,6})([.,]0*)?|(\d)[, ](\d{3})", text):
        return int(match[1] or match[3] + match[4])
    if role == "year" and (match := re.fullmatch(r"(\d{4}) ?[-/–] ?(\d{2}|\d{4})", text)):
        return int(match[1]) + 1 if str(int(match[1]) + 1).endswith(match[2]) else np.nan
    if role == "month" and not MISSING.fullmatch(text):
        return month_of(text) or np.nan
    return np.nan


def from_parts(year: Floats, month: Floats | int, day: Floats | int) -> Times:
    """Times from calendar parts; NaT where there is no such day."""
    valid = (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    months: Ints = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    first = months.min()
    starts = np.arange(first, months.max() + 2).astype("M8[M]").astype("M8[D]").astype(np.int64)
    valid &= day <= np.diff(starts)[months - first]
    return _from_seconds(np.where(valid, (starts[months - first] + day - 1) * 86400.0, np.nan))
