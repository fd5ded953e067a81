"""Maxima over fixed and sliding windows, and the rows of an event that suit one duration."""

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, warn
from geoextremes.margins.durations.law import DurationMargins
from geoextremes.margins.protocol import Margins
from geoextremes.series.calendars import DAY, spell_duration
from geoextremes.series.durations import to_timedeltas

NOTABLE_FACTOR = 1.005
# The gain of a sliding window over one of n steps falls as this power of n
# (Young and McEnroe 2003).
_STEPS_POWER = -1.5


def is_fixed(table: pd.DataFrame) -> pd.Series:
    window = table.get("window", pd.Series("", table.index))
    if strange := sorted(set(window.dropna().astype(str)) - {"fixed", "sliding", ""}):
        raise InputError(f"The column window holds {listing(strange)}. Write fixed or sliding.")
    return window.astype(object).eq("fixed")


def sliding_factors(table: pd.DataFrame, seconds: pd.Series, fixed_factor: float) -> pd.Series:
    """A window that moves in coarse steps splits storms, and so has the lower maximum."""
    step = seconds.clip(upper=DAY).where(is_fixed(table))
    if "step" in table:
        step = to_timedeltas(table["step"]).dt.total_seconds().fillna(step)
    return 1 + (fixed_factor - 1) * (seconds / step).clip(lower=1).fillna(np.inf) ** _STEPS_POWER


def of_own_duration(given: pd.DataFrame, margins: Margins) -> pd.DataFrame:
    """The rows of an event that have the duration of the margins, where both state one."""
    if not isinstance(margins, DurationMargins):
        return given
    own = spell_duration(round(margins.seconds))
    if "duration" in given and given["duration"].notna().any():
        given = given[to_timedeltas(given["duration"]).dt.total_seconds() == margins.seconds]
        if given.empty:
            raise InputError(
                f"The model is that of {own}, and given has no values of that duration. Take the "
                "model at the event's duration."
            )
    rows = given.reset_index(drop=True)
    factors = sliding_factors(
        rows, pd.Series(margins.seconds, rows.index), margins.law.fixed_factor
    )
    if factors.max() > NOTABLE_FACTOR:
        warn(
            f"given holds maxima over fixed or coarse windows of {own}, which are used as they "
            f"stand. The model's slide, and are {factors.max():.3g} times as high on average: "
            "multiply the values by that, and drop the columns window and step."
        )
    return given
