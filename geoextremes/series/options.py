"""What the user asked of `block_maxima`."""

from dataclasses import dataclass

from geoextremes._errors import option, warn
from geoextremes.series.blocks import Blocks
from geoextremes.series.calendars import DAY, HOUR, Months


@dataclass(frozen=True)
class BlockOptions:
    """The arguments of `block_maxima`, checked, with lengths in seconds.

    `durations` is (None,) if none was asked for, and `listed` says that they came as a list.
    """

    first_month: int
    n_months: int
    minima: bool
    durations: tuple[int | None, ...]
    listed: bool
    daily: bool
    average: bool
    day_start: int
    stamps: str | None
    step: int | None
    min_coverage: float
    cumulative: bool | None

    @property
    def takes_totals(self) -> bool:
        """Whether steps are added up, or averaged, before the extreme is taken."""
        return self.daily or self.durations != (None,)

    def blocks(
        self, months: Months, step: int | None, duration: int | None, stamps: str | None
    ) -> Blocks:
        """The blocks of a series with some step. The user's `stamps` override those given."""
        shift = (step or 1) * ((self.stamps or stamps) == "end")
        if step and step < DAY:
            shift += self.day_start * HOUR
        return Blocks(
            months,
            self.first_month,
            self.n_months,
            step,
            shift,
            self.daily,
            duration,
            self.average,
            self.minima,
        )

    def doubts_stamps(self, step: int | None, first_second: int, stamps: str | None) -> bool:
        """Whether days depend on which end of its step a time marks, and nothing says which."""
        if not self.daily or self.stamps or stamps or step is None:
            return False
        return step < DAY and first_second % step == 0


def report_stamps() -> None:
    """Say which end of its step a time was taken for."""
    warn(
        "Each time was taken as the start of its step. Most agencies stamp rainfall at the "
        f"end: say which with {option('stamps', 'end')} or 'start'."
    )
