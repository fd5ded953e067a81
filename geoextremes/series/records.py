"""One station's rows as stretches of even steps that each hold that step's own value."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from geoextremes._errors import InputError, listing, option, warn
from geoextremes._types import Floats, Ints
from geoextremes.series import steps
from geoextremes.series.calendars import DAY, Months, spell_length
from geoextremes.series.options import BlockOptions, report_stamps
from geoextremes.series.running import Running, find_running, report_running


@dataclass(frozen=True)
class Stretch:
    """Part of a record with one step, which is None for months."""

    seconds: Ints
    times: Any
    values: Floats
    step: int | None
    stamps: str | None
    is_log: bool = False


@dataclass
class Records:
    """Divides records into stretches, and gathers what the user should hear of it.

    `usual` is the table's commonest step, and `kind` that of its unit. `accumulated` is true if
    its heading suggests running totals, and false if it names a level, such as the depth of snow.
    """

    options: BlockOptions
    months: Months
    usual: int | None
    kind: str | None
    stamps: str | None
    accumulated: bool | None
    stations_by_step: dict[int | None, list[str]] = field(default_factory=lambda: defaultdict(list))
    running: dict[str, Running] = field(default_factory=dict)
    logs: list[str] = field(default_factory=list)
    doubts_stamps: bool = False

    def stretches(self, name: str, seconds: Ints, times: Any, values: Floats) -> Iterator[Stretch]:
        """The stretches of a record that is in order of time."""
        whole = Stretch(seconds, times, values, self.usual, self.stamps)
        if self._may_be_log() and steps.is_event_log(seconds, values):
            yield self._from_log(name, whole)
            return
        parts = [(slice(None), self.usual)]
        if self.options.step is None:
            parts = steps.steady_parts(seconds, self.usual, self.options.stamps or self.stamps)
        for rows, step in parts:
            if name not in self.stations_by_step[step][-1:]:
                self.stations_by_step[step].append(name)
            part = Stretch(seconds[rows], times[rows], values[rows], step, self.stamps)
            part = self._differenced(name, part)
            self.doubts_stamps |= self.options.doubts_stamps(step, part.seconds[0], part.stamps)
            yield part

    def _may_be_log(self) -> bool:
        if self.options.minima or self.options.average or self.accumulated is False:
            return False
        return self.kind == "amount" or (self.kind is None and self.options.takes_totals)

    def _from_log(self, name: str, log: Stretch) -> Stretch:
        shortest = DAY if self.options.daily else self.options.durations[0]
        step = self.options.step or steps.log_step(log.seconds, shortest)
        if step is None:
            raise InputError(
                f"Station {name} has a row for each tip, at uneven times. Give the "
                f"{option('duration')} to add them up over, or {option('daily', True)}."
            )
        amounts = log.values
        change = np.diff(amounts, prepend=amounts[0])
        counts_up = np.mean(change > 0) > 0.8 and self.options.cumulative is None
        if self.options.cumulative or counts_up:
            amounts = np.where(change < 0, amounts, change)
            self.running[name] = Running(step)
        self.logs.append(name)
        at_end = (self.options.stamps or log.stamps) == "end"
        seconds, totals = steps.gathered(log.seconds, amounts, step, at_end)
        times = seconds.astype("M8[s]").astype(log.times.dtype)
        return Stretch(seconds, times, totals, step, log.stamps, is_log=True)

    def _differenced(self, name: str, part: Stretch) -> Stretch:
        certain = bool(self.options.cumulative)
        may_add_up = self.kind in (None, "amount") and self.accumulated is not False
        if self.options.cumulative is False or not (certain or may_add_up):
            return part
        step = part.step or 31 * DAY
        clock = part.seconds // step if part.step else self.months.containing(part.seconds)
        hinted = bool(self.accumulated or self.running)
        running = find_running(part.values, clock, step, hinted, certain)
        if running is None:
            return part
        self.running[name] = running
        stamps = part.stamps or running.stamps(self.options.day_start)
        return replace(part, values=running.amounts(part.values, clock), stamps=stamps)

    def report(self) -> None:
        """Warn once of each thing that was assumed."""
        if self.running and self.options.cumulative is None:
            report_running(f"stations {listing(self.running)}", next(iter(self.running.values())))
        if self.logs:
            warn(
                f"Stations {listing(self.logs)} have rows at uneven times and only when it rains, "
                "as a tipping bucket's log does. Times without a row were taken as dry, unless "
                f"there is none for {steps.LONGEST_DRY_SPELL // DAY} days."
            )
        if len(self.stations_by_step) > 1:
            self._report_steps()
        if self.doubts_stamps:
            report_stamps()

    def _report_steps(self) -> None:
        named = "; ".join(
            f"{spell_length(step) if step else 'a month'} at {listing(names, 3)}"
            for step, names in self.stations_by_step.items()
        )
        outcome = "Each was used for the durations that it divides."
        if self.kind in ("temperature", "discharge") and not self.options.takes_totals:
            outcome = "Longer steps may miss a short extreme."
        elif not self.options.takes_totals:
            outcome = (
                f"All maxima are over {spell_length(self.usual) if self.usual else 'a month'}, the "
                f"commonest, which longer steps cannot give. Choose with {option('duration')} or "
                f"{option('daily', True)}."
            )
        warn(f"The steps differ between gauges or change within a record: {named}. {outcome}")
