"""Blocks of the year, and the extremes of a series within them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoextremes._checks import check_count
from geoextremes._errors import InputError, option, warn
from geoextremes._types import Bools, Floats, Ints
from geoextremes.series import units
from geoextremes.series.calendars import DAY, Months, spell_length
from geoextremes.series.spelling import month_of

_INITIALS = "JFMAMJJASOND"
# A total with gaps is reported if it passes the maximum by this factor.
_MISSED_BY = 1.1


def parse_season(season: Any, start_month: int) -> tuple[int, int]:
    """The first month of a block and its number of months."""
    if check_count("start_month", start_month) > 12:
        raise InputError(f"start_month must be a month from 1 to 12; got {start_month}.")
    if season is None:
        return start_month, 12
    if start_month != 1:
        raise InputError("Give season or start_month, not both: a season has its own first month.")
    if isinstance(season, str) and 1 < len(season) <= 12 and season.upper() in _INITIALS * 2:
        return (_INITIALS * 2).index(season.upper()) + 1, len(season)
    parts = (
        re.split(r"\s*[-–,]\s*", season) if isinstance(season, str) else np.ravel(season).tolist()
    )
    months = [int(part) if str(part).isdecimal() else month_of(str(part)) or 0 for part in parts]
    are_months = 0 < len(months) <= 12 and all(1 <= month <= 12 for month in months)
    if are_months and (len(months) <= 2 or (np.diff(months) % 12 == 1).all()):
        return months[0], (months[-1] - months[0]) % 12 + 1
    raise InputError(
        "season must be consecutive months, as 'JJA', 'Oct-Mar' or the first and last month "
        f"(10, 3); got {season!r}."
    )


@dataclass(frozen=True)
class Blocks:
    """Numbers the steps of a series, and finds its extremes in each year's block.

    `step` is in seconds, or None for months. A step belongs to the block in which it starts, and
    a total to the block of its last step.
    """

    months: Months
    first_month: int
    n_months: int
    step: int | None
    # Taken from each stamp to give the start of its step, on a clock whose day starts at 0.
    shift: int = 0
    daily: bool = False
    duration: int | None = None
    average: bool = False
    minima: bool = False

    def __post_init__(self) -> None:
        if self.daily and (self.step is None or DAY % self.step):
            raise InputError(f"Days cannot be made from steps of {self.step_name}.")
        if self.duration and (self.step is None or self.duration % self.unit):
            raise InputError(
                f"A duration of {spell_length(self.duration)} is not a whole number of steps of "
                f"{'1d' if self.daily else self.step_name}. Choose one that is."
            )
        if self.duration and self.duration > 366 * DAY:
            raise InputError(f"duration must be a year at most; got {spell_length(self.duration)}.")

    @property
    def step_name(self) -> str:
        """The step, for a message."""
        return spell_length(self.step) if self.step else "a month"

    @property
    def unit(self) -> int:
        """The seconds in the values that are counted for coverage: steps, or days made of them."""
        return DAY if self.daily else self.step or 0

    @property
    def window(self) -> str:
        """'fixed' if a total is one step or whole days, and 'sliding' if it may start sooner."""
        is_fixed = self.unit >= DAY or (self.duration or self.unit) == self.unit
        return "fixed" if is_fixed else "sliding"

    def check_day_start(self, day_start: int) -> None:
        """Refuse an hour for the start of days that the steps cannot show."""
        if day_start and (self.step is None or self.step >= DAY):
            raise InputError(f"day_start needs steps shorter than a day, not {self.step_name}.")

    def slots(self, seconds: Ints) -> Ints:
        """The number of the step that each stamp stands for."""
        starts = seconds - self.shift
        return starts // self.step if self.step else self.months.containing(starts)

    def edges(self) -> tuple[Ints, Ints, Ints]:
        """The year in which each block ends, its first slot, and the slot after its last."""
        first = np.arange(self.first_month - 1, len(self.months.starts) - self.n_months, 12)
        after = first + self.n_months
        years = self.months.first_year + (after - 1) // 12
        if self.step is None:
            return years, first, after
        return (
            years,
            -(-self.months.starts[first] // self.step),
            -(-self.months.starts[after] // self.step),
        )

    @property
    def lead(self) -> int:
        """How many slots before a block its first total reaches back."""
        return (self.duration - self.unit) // self.step if self.duration and self.step else 0

    def refuse_crowding(self, slots: Ints, times: Any, whose: str) -> None:
        """Refuse a series with two values in one step."""
        if (crowded := np.diff(slots) == 0).any():
            raise InputError(
                f"{whose} has more than one value in the step of {self.step_name} at "
                f"{times[crowded.argmax()]}. Remove duplicate times; if the times are uneven, "
                f"give a {option('step')} as short as their least gap."
            )

    def describe(self, attrs: dict[str, Any]) -> tuple[dict[str, Any], float]:
        """The attrs of the result, and the factor that turns summed rates into amounts."""
        attrs, factor = {key: item for key, item in attrs.items() if key != "minima"}, 1.0
        unit = str(attrs.get("units", "")).strip()
        kind = units.kind(unit) if unit else None
        span = self.duration or self.unit
        if (self.daily or self.duration) and not self.average:
            if kind == "rate":
                attrs["units"] = units.amount_of(unit)
                attrs.pop("standard_name", None)
                factor = units.convert(1.0, unit, attrs["units"], seconds=self.step)
            elif kind in ("temperature", "discharge") and span != self.step:
                raise InputError(f"Totals of {unit} mean nothing. Pass {option('average', True)}.")
        if span:
            attrs["duration_seconds"] = span
        return attrs | ({"minima": 1} if self.minima else {}), factor

    def extremes(
        self, values: Floats, slots: Ints, starts: Ints, stops: Ints
    ) -> tuple[Floats, Ints, Floats]:
        """Each block's extreme along the last axis, the position of its last step, and coverage."""
        positions: Ints = np.arange(len(slots))
        n_steps = 1
        if self.daily and self.step and (n_steps := DAY // self.step) > 1:
            values, slots, positions = _day_totals(values, slots, n_steps)
            starts, stops = starts // n_steps, stops // n_steps
        width = self.duration // self.unit if self.duration else 1
        if width > 1:
            values, n_steps = _sliding_totals(values, slots, width), n_steps * width
        ranked = np.fmax(-values if self.minima else values, -np.inf)
        best, is_met = _best_in_blocks(ranked, slots, starts, stops)
        found = np.where(is_met, np.take_along_axis(values, best, axis=-1), np.nan)
        # Windows that reach back before the block are not held against it.
        firsts = np.where(stops - starts >= width, starts + width - 1, starts)
        coverage = _share_present(values, slots, firsts, stops)
        return found / (n_steps if self.average else 1), positions[best], coverage

    def misses_more(
        self, values: Floats, slots: Ints, starts: Ints, stops: Ints, found: Floats
    ) -> Bools:
        """Whether a window with gaps holds clearly more than each block's maximum, `found`."""
        if (
            self.minima
            or self.average
            or not self.step
            or (self.duration or self.unit) == self.step
        ):
            return np.zeros(found.shape, dtype=bool)
        per_unit = self.unit // self.step
        ends = (slots // per_unit + 1) * per_unit
        lows = np.searchsorted(slots, ends - (self.duration or self.unit) // self.step)
        sums = np.insert(np.nancumsum(values, axis=-1, dtype=np.float64), 0, 0, axis=-1)
        totals = sums[..., 1:] - sums[..., lows]
        best = _best_in_blocks(totals, slots, starts, stops)[0]
        return (np.take_along_axis(totals, best, axis=-1) > _MISSED_BY * found) & (found >= 0)


def is_covered(coverage: Floats, min_coverage: float) -> Bools:
    """Which blocks have enough of their values."""
    return coverage >= min_coverage - 1e-12


def report_broken(where: str) -> None:
    """Say that some maxima are known to be too low."""
    warn(
        f"A total with a missing step holds over {_MISSED_BY - 1:.0%} more than the largest whole "
        f"one, so the maximum is too low: {where}. Fill those gaps, or leave the years out."
    )


def _best_in_blocks(ranked: Floats, slots: Ints, starts: Ints, stops: Ints) -> tuple[Ints, Bools]:
    """The position of each block's highest value, and whether the block has any step."""
    best = np.zeros((*ranked.shape[:-1], len(starts)), dtype=np.int64)
    lows, highs = np.searchsorted(slots, starts), np.searchsorted(slots, stops)
    for block, (low, high) in enumerate(zip(lows.tolist(), highs.tolist(), strict=True)):
        if high > low:
            best[..., block] = ranked[..., low:high].argmax(axis=-1)
    return np.minimum(best + lows, len(slots) - 1), highs > lows


def _share_present(values: Floats, slots: Ints, starts: Ints, stops: Ints) -> Floats:
    lows, highs = np.searchsorted(slots, starts), np.searchsorted(slots, stops)
    counts = np.broadcast_to(highs - lows, (*values.shape[:-1], len(starts)))
    if not (present := ~np.isnan(values)).all():
        so_far = np.insert(present.cumsum(axis=-1, dtype=np.int32), 0, 0, axis=-1)
        counts = so_far[..., highs] - so_far[..., lows]
    return counts / np.maximum(stops - starts, 1)


def _day_totals(values: Floats, slots: Ints, n_steps: int) -> tuple[Floats, Ints, Ints]:
    """Totals of whole days (NaN if a step is missing), their days, and their first positions."""
    days = slots // n_steps
    firsts = np.flatnonzero(np.diff(days, prepend=days[0] - 1))
    totals = np.add.reduceat(values, firsts, axis=-1, dtype=np.float64)
    totals[..., np.diff(firsts, append=len(days)) < n_steps] = np.nan
    return totals, days[firsts], firsts


def _sliding_totals(values: Floats, slots: Ints, width: int) -> Floats:
    """The total of `width` steps ending at each step; NaN if one of them is missing.

    Sums of doubling length are combined, since differences of a running sum would lose digits.
    """
    totals = np.full(values.shape, np.nan)
    if (count := len(slots) - width + 1) < 1:
        return totals
    whole, sums, done = totals[..., width - 1 :], values.astype(np.float64), 0
    whole[...] = np.where(slots[width - 1 :] - slots[:count] == width - 1, 0, np.nan)
    for bit in range(width.bit_length()):
        if width >> bit & 1:
            whole += sums[..., done : done + count]
            done += 1 << bit
        sums = sums[..., : -(1 << bit)] + sums[..., 1 << bit :]
    return totals
