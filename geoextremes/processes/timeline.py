"""A pandas Series as values at integer times, and back."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from geoextremes._checks import as_floats, check_memory
from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Ints

# Steps of uneven length, longest first.
_CALENDAR_STEPS = ("YS", "YE", "QS", "QE", "MS", "ME")


class Timeline:
    """The observed `values` of a series at `times`, counted in steps from its first row.

    `length` is the number of steps up to and including the last row, observed or not.
    """

    def __init__(self, series: Any, freq: Any = None) -> None:
        if not isinstance(series, pd.Series):
            raise InputError(f"series must be a pandas Series; got a {type(series).__name__}.")
        if series.isna().all():
            raise InputError("series holds no value. Use simulate for unconditional paths.")
        if series.index.hasnans or not series.index.is_unique:
            wrong = series.index[series.index.duplicated() | series.index.isna()]
            raise InputError(f"The index has missing or repeated times: {listing(wrong)}. Mend it.")
        series = series.sort_index()
        self.index = series.index
        self.step = (
            _date_step(self.index, freq) if isinstance(self.index, pd.DatetimeIndex) else None
        )
        if self.step is None and freq is not None:
            raise InputError("freq applies to an index of dates only. Leave it out.")
        positions, known = self._positions(), series.notna().to_numpy()
        self.length = int(positions[-1]) + 1
        check_memory(32.0 * self.length, f"{self.length:,} time steps", "Count time in steps.")
        self.times, self.values = positions[known], as_floats("series", series[known])

    def labels(self, times: Ints) -> pd.Index:
        """Times as the series would index them."""
        first = self.index[0]
        if self.step is not None:
            labels = pd.date_range(
                first, periods=times[-1] + 1, freq=self.step, unit=self.index.unit
            )
        elif isinstance(self.index, pd.PeriodIndex):
            labels = pd.period_range(first, periods=times[-1] + 1)
        else:
            labels = pd.RangeIndex(first, first + times[-1] + 1)
        consecutive = times[-1] - times[0] + 1 == len(times)
        return (labels[times[0] :] if consecutive else labels[times]).rename(self.index.name)

    def _positions(self) -> Ints:
        index = self.index
        if self.step is not None:
            positions = _on_steps(index, self.step)
        elif isinstance(index, pd.PeriodIndex):
            positions = pd.period_range(index[0], index[-1]).get_indexer(index)
        elif pd.api.types.is_integer_dtype(index):
            positions = np.asarray(index - index[0])
        else:
            raise InputError(
                f"The index must hold integers, dates or periods; got {index.dtype}. "
                "Convert it, for instance with pandas.to_datetime."
            )
        if (positions < 0).any():
            raise InputError(
                f"The times {listing(index[positions < 0])} fall between the time steps. "
                "Give the right freq, or resample the series."
            )
        return positions.astype(np.int64)


def _on_steps(index: pd.DatetimeIndex, step: Any) -> Ints:
    """Each date's number of steps from the first, or −1."""
    seconds = max((index[0] + 2 * step - (index[0] + step)).total_seconds(), 1e-9)
    steps = (index[-1] - index[0]).total_seconds() / seconds
    check_memory(32.0 * steps, f"{steps:,.0f} steps of {step.freqstr}", "Give a longer freq.")
    return pd.date_range(index[0], index[-1], freq=step).get_indexer(index)


def _date_step(index: pd.DatetimeIndex, freq: Any) -> Any:
    stated = freq if freq is not None else index.freq or index.inferred_freq
    if stated is not None:
        try:
            step = to_offset(stated)
        except (TypeError, ValueError):
            step = None
        if step is None or step.n <= 0:
            raise InputError(f"freq must be a pandas time step such as 'D' or 'MS'; got {freq!r}.")
        return step
    if len(index) < 2:
        raise InputError("One date does not show the time step. Give freq, such as 'D' or 'MS'.")
    steps = [*map(to_offset, _CALENDAR_STEPS), to_offset((index[1:] - index[:-1]).min())]
    for step in steps:
        if (_on_steps(index, step) >= 0).all():
            warn(f"The dates are uneven; their step is taken to be {step.freqstr!r}. Give freq.")
            return step
    raise InputError("The dates do not show their time step. Give freq, such as 'D' or 'MS'.")
