"""Running totals, told by their shape and turned into the amount of each step.

Values lie along the last axis. `clock` numbers their steps, so that a gap shows in it.
"""

import re
from dataclasses import dataclass

import numpy as np

from geoextremes._errors import option, warn
from geoextremes._types import Bools, Floats, Ints
from geoextremes.series.calendars import DAY, HOUR, spell_duration

# Agencies also call one step's amount accumulated, so these words only lower the bar.
HINT = re.compile(r"(?i)cumul|acumul|kumul|accum|running|since|\b(tp|rainn?c|apcp)\b")
# These rise for months by their nature.
LEVELS = re.compile(r"(?i)snow (depth|water|amount|thickness)|water level|\b(swe|sd|sn[dw])\b")
_PERIODS = (DAY, 12 * HOUR, 6 * HOUR, 3 * HOUR, HOUR)
# A fall to under this share of the level is a reset; a smaller one is noise or evaporation.
_RESET_SHARE = 0.8
_DAYS_JUDGED = 1000


@dataclass(frozen=True)
class Running:
    """A running total: reset by the clock every `period` steps, or else at any time.

    `phases` are the first steps after a reset; there are two where clocks change for the summer.
    A counter with a `capacity` rolls over on reaching it.
    """

    step: int
    period: int = 0
    phases: tuple[int, ...] = ()
    restarts_at_zero: bool = False
    capacity: float = 0.0

    @property
    def memory(self) -> int:
        """How many earlier steps an amount may depend on."""
        return max(DAY // self.step, 3)

    def stamps(self, day_start: int) -> str:
        """Which end of its step a reading marks. A daily one bears the date of its day."""
        opens_the_day = [phase * self.step for phase in self.phases] == [day_start * HOUR]
        is_daily_reset = self.period * self.step == DAY
        return "start" if self.step >= DAY or (is_daily_reset and opens_the_day) else "end"

    def amounts(self, totals: Floats, clock: Ints) -> Floats:
        """The amount of each step; NaN where it cannot be told, as after a gap."""
        totals = totals.astype(np.float64)
        follows = np.diff(clock, prepend=clock[0]) == 1
        by_rule = self._between_clock_resets if self.period else self._between_any_resets
        # Rounding takes off what the subtraction adds: 61.4, not 61.400000000001.
        return np.round(by_rule(totals, clock, follows), 11)

    def _between_clock_resets(self, totals: Floats, clock: Ints, follows: Bools) -> Floats:
        change = np.where(follows, totals - _previous(totals), np.nan)
        phase = clock % self.period
        resets = np.isin(phase, self.phases)
        if len(self.phases) > 1:
            # The falls before and after a day show which of the two clocks it kept.
            seen = np.where(resets & (change < -_tolerance(totals)), phase, np.nan)
            earlier, later = _held(seen), _held(seen[..., ::-1])[..., ::-1]
            resets = (np.fmin(earlier, later) == phase) & (np.fmax(earlier, later) == phase)
        return np.maximum(np.where(resets, totals, change), 0)

    def _between_any_resets(self, totals: Floats, clock: Ints, follows: Bools) -> Floats:
        from scipy.ndimage import maximum_filter1d

        totals = _without_glitches(totals)
        held = _held(totals)
        before = _previous(held)
        resets = held < _RESET_SHARE * before - _tolerance(totals)
        restart = held + self.capacity - before if self.capacity else held * self.restarts_at_zero
        change = np.where(resets, restart, held - before)
        level = np.nancumsum(change, axis=-1)
        # Only what passes the highest recent level is rain, so that noise does not add up.
        highest = maximum_filter1d(
            level, self.memory, mode="nearest", origin=(self.memory - 1) // 2
        )
        amounts = np.maximum(highest - _previous(highest), 0)
        known = follows & ~np.isnan(totals + _previous(totals))
        return np.where(known & (self.restarts_at_zero | ~resets), amounts, np.nan)


def find_running(
    values: Floats, clock: Ints, step: int, hinted: bool, certain: bool
) -> Running | None:
    """How a series adds up, or None if it does not. With `certain`, it is known to."""
    if len(clock) < 2:
        return Running(step) if certain else None
    count = _DAYS_JUDGED * DAY // step
    judged = values[..., :count], clock[:count]
    if step < DAY and (found := _reset_by_clock(*judged, step, hinted or certain)):
        return found
    # Day by day, the noise of a weighing gauge is small beside the rain.
    strides = {1, max(DAY // step, 1)}
    if not certain and not any(_keeps_rising(values[..., ::n], hinted) for n in strides):
        return None
    totals = _without_glitches(values)
    tolerance = _tolerance(totals)
    resets = totals < _RESET_SHARE * _previous(totals) - tolerance
    if capacity := _capacity(totals, resets):
        return Running(step, restarts_at_zero=True, capacity=capacity)
    return Running(step, restarts_at_zero=bool((resets & (totals <= tolerance)).any()))


def _capacity(totals: Floats, resets: Bools) -> float:
    """The round number at which a counter rolls over, as WRF's buckets do; 0 if there is none."""
    if resets.sum() < 2 or (top := np.nanmax(totals)) <= 0:
        return 0.0
    round_numbers = 10 ** np.floor(np.log10(top)) * np.array([1, 2, 2.5, 5, 10])
    capacity = float(round_numbers[round_numbers >= top][0])
    is_reached = top > 0.97 * capacity and np.median(_previous(totals)[resets]) > 0.8 * capacity
    landings = totals[resets]
    carries_over = np.median(landings) > 0 and landings.std() > 0.3 * landings.mean()
    return capacity if is_reached and carries_over else 0.0


def report_running(whose: str, running: Running) -> None:
    """Say that a series was differenced without being asked."""
    reset = f", reset every {spell_duration(running.period * running.step)}" * (running.period > 0)
    warn(
        f"The values of {whose} look like running totals{reset}, so the amount of each step was "
        f"taken from their differences. Confirm it with {option('cumulative', True)}, or deny it "
        "with cumulative=False (--no-cumulative)."
    )


def _reset_by_clock(values: Floats, clock: Ints, step: int, hinted: bool) -> Running | None:
    """Totals that fall at one time of the cycle only, and rise at the others."""
    values = values.reshape(-1, len(clock))
    tolerance = _tolerance(values)
    change = np.where(np.diff(clock) == 1, np.diff(values), np.nan)
    falls, rises = (change < -tolerance).sum(axis=0), (change > tolerance).sum(axis=0)
    if np.count_nonzero(falls) < (2 if hinted else max(5, 0.03 * len(clock) * step / DAY)):
        return None
    rests = np.count_nonzero((np.abs(change) <= tolerance) & (values[:, 1:] > tolerance))
    if not hinted and (rests < 5 or (values < -tolerance).any()):
        return None
    for length in _PERIODS:
        if length % step or (period := length // step) < 2:
            continue
        phase = clock[1:] % period
        phases = _reset_phases(np.bincount(phase, falls, period), step)
        rising = set(phase[rises > 0].tolist()) - set(phases)
        times_of_day = len(np.unique(clock[1:][falls > 0] * step % DAY))
        if phases and len(rising) >= min(3, period - 1) and (length == DAY or times_of_day > 1):
            return Running(step, period, phases)
    return None


def _reset_phases(falls: Ints, step: int) -> tuple[int, ...]:
    """The one phase, or the two an hour apart, at which nearly all falls lie."""
    first, second = np.argsort(-falls)[:2].tolist()
    if falls[first] >= 0.95 * falls.sum():
        return (first,)
    an_hour_apart = abs(first - second) * step in (HOUR, DAY - HOUR) and len(falls) * step == DAY
    are_all = falls[first] + falls[second] >= 0.95 * falls.sum()
    return (first, second) if an_hour_apart and are_all else ()


def _keeps_rising(values: Floats, hinted: bool) -> bool:
    """Whether a series rises by fits and starts, rests in between, and seldom falls."""
    # Ordinary rain falls back about as often as it rises, which its first steps show.
    head = values[..., :2000]
    drops = np.count_nonzero(head[..., 1:] < 0.5 * head[..., :-1])
    if drops > 20 + np.count_nonzero(head[..., 1:] > head[..., :-1]) / 2:
        return False
    tolerance = _tolerance(values) / 100
    change = np.diff(values)
    rises = change > tolerance
    resets = values[..., 1:] < _RESET_SHARE * values[..., :-1] - tolerance
    if rises.sum() < max(3 if hinted else 15, 3 * resets.sum()):
        return False
    gains = change[rises]
    if -change[(change < 0) & ~resets].sum() > 0.3 * gains.sum():
        return False
    above_floor = values[..., 1:] > np.nanmin(values) + tolerance
    rests = (np.abs(change) <= 0.25 * gains.mean()) & above_floor
    waits = np.diff(np.flatnonzero(rises))
    is_uneven = gains.std() > 0.3 * gains.mean() or waits.std() > 0.3 * waits.mean()
    return hinted or bool(is_uneven and rests.sum() >= 0.1 * np.isfinite(change).sum())


def _without_glitches(totals: Floats) -> Floats:
    """NaN where a full gauge reads zero, or leaps, and then returns to its level."""
    change = np.diff(totals)
    if not (change > 0).any():
        return totals
    is_full = totals > 20 * np.median(change[change > 0])
    readings = np.where(totals > 0, totals, np.nan)
    earlier = _previous(_held(np.where(totals > 0, totals * is_full, np.nan)))
    later = _previous(_held(readings[..., ::-1]))[..., ::-1]
    resumes = (earlier > 0) & (later >= 0.98 * earlier)
    dips = resumes & (totals < _RESET_SHARE * earlier) & (later <= 1.25 * earlier)
    leaps = resumes & (totals - later > np.maximum(later - earlier, 0.05 * earlier))
    return np.where(dips | leaps, np.nan, totals)


def _tolerance(values: Floats) -> float:
    """Above the rounding of values packed into 16 bits."""
    return 1e-4 * float(np.fmax.reduce(values, axis=None, initial=0))


def _previous(values: Floats) -> Floats:
    return np.concatenate([np.full((*values.shape[:-1], 1), np.nan), values[..., :-1]], axis=-1)


def _held(values: Floats) -> Floats:
    """Each NaN replaced by the last value before it."""
    positions = np.where(np.isnan(values), 0, np.arange(values.shape[-1]))
    return np.take_along_axis(values, np.maximum.accumulate(positions, axis=-1), axis=-1)
