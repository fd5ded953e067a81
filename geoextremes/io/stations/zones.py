"""Clocks that change for the summer, put back to standard time so that no hour repeats."""

import re

import numpy as np
import pandas as pd

from geoextremes._types import Bools, Ints
from geoextremes.io.stations.numbers import distinct
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import spelling
from geoextremes.series.calendars import HOUR

SUMMER = re.compile(r"(?i)[A-Z]{1,3}DT|[CEWM]EST|[MOW]ESZ|BST|BRST|CLST|HA[ACENPR]")
_NAME = re.compile(r"tz(cd|code|name)?|(time)?zone|zeitzone|fuseau(horaire)?|(utc|gmt|tz)offset")
_OFFSET = re.compile(r"(?i)(?:UTC|GMT)? ?([-+]?)(\d\d?)(?::?(\d\d))?")
# One zone for each set of dates and hours at which clocks go back.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("Australia/Sydney", "Pacific/Auckland", "America/Sao_Paulo", "America/Santiago"),
)


def summer_shift(sheet: Sheet, stations: Ints) -> np.ndarray | None:
    """How far each row's clock is ahead of standard time, by a column of zones."""
    for name in sheet.cells:
        if not _NAME.fullmatch(spelling.key(name)):
            continue
        codes, texts = distinct(sheet.cells[name])
        if any(map(SUMMER.fullmatch, texts)):
            return np.array([HOUR * bool(SUMMER.fullmatch(t)) for t in texts], "m8[s]")[codes]
        if spelling.key(name) != "zone" and all(map(_OFFSET.fullmatch, filter(None, texts))):
            offsets = pd.Series(np.array([_seconds(text) for text in texts])[codes])
            ahead = offsets - offsets.groupby(stations).transform("min")
            return ahead.fillna(0).to_numpy(np.int64).astype("m8[s]")
    return None


def _seconds(offset: str) -> float:
    if not (match := _OFFSET.fullmatch(offset)):
        return np.nan
    return int(match[1] + "1") * (int(match[2]) * HOUR + int(match[3] or 0) * 60)


def without_summer_time(times: pd.Series, repeats: Bools) -> tuple[pd.Series, str] | None:
    """Standard times and a zone, if its clock explains all that repeats and all that is skipped."""
    for zone in _ZONES:
        if times[repeats].dt.tz_localize(zone, "NaT", "shift_forward").notna().any():
            continue
        local = times.dt.tz_localize(zone, ambiguous=~repeats, nonexistent="NaT")
        if local.notna().all():
            utc = local.dt.tz_convert(None)
            return (utc + (times - utc).min()).astype(times.dtype), zone
    return None
