"""Each gauge's most extreme days in a series, and how often two gauges share them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoextremes._checks import check_memory
from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Bools, Floats, Ints
from geoextremes.fitting.sample import Sample
from geoextremes.series.facts import has_durations

DAYS_A_YEAR = 3
# With fewer steps in a year, the most extreme three are not extreme.
_FEWEST_STEPS = 20


@dataclass(frozen=True, eq=False)
class ExtremeDays:
    """The steps at which some station is extreme, as rows; the stations are columns.

    `share` is the part of a station's steps that are extreme.
    """

    stations: pd.Index
    years: Ints
    extreme: Bools
    observed: Bools
    share: float

    @classmethod
    def of(cls, series: Any, sample: Sample, minima: bool) -> "ExtremeDays":
        """From the `series` argument of `fit`. Other stations and years than the sample's go."""
        wide = _over_duration(_by_station(series, sample.stations), sample)
        years = _years(wide.index)
        shared = np.isin(years, sample.years)
        if not shared.any():
            raise InputError(
                f"series runs from {years.min()} to {years.max()}, and the maxima from "
                f"{sample.years[0]} to {sample.years[-1]}. Give the series that they came from."
            )
        values, years = wide.to_numpy(float)[shared], years[shared]
        observed = np.isfinite(values)
        counts = pd.DataFrame(observed).groupby(years).sum().to_numpy()
        steps = np.quantile(counts[counts > 0], 0.75) if counts.any() else 0
        if steps < _FEWEST_STEPS:
            raise InputError(
                f"series has about {steps:.0f} values a year at a station. Give the daily or "
                "hourly values that the maxima came from."
            )
        share = DAYS_A_YEAR / steps
        extreme = np.column_stack(
            [_highest(own, share) for own in (-values if minima else values).T]
        )
        kept = extreme.any(axis=1)
        return cls(wide.columns, years[kept], extreme[kept], observed[kept], share)

    def counts(self, sample: Sample, ends: Ints) -> tuple[Floats, Floats]:
        """As (pairs, years): the steps that are extreme at both stations, and at only one."""
        columns = self.stations.get_indexer(sample.stations)
        # A year counts where it has a maximum, so that values left out of a fit are so here too.
        usable = np.isfinite(sample.values) & (columns >= 0)[:, None]
        both, one = np.zeros((2, len(ends), len(sample.years)))
        first, second = ends.T
        for position, year in enumerate(sample.years):
            cells = np.ix_(self.years == year, columns)
            observed = (self.observed[cells] & usable[:, position]).astype(np.float32)
            extreme = self.extreme[cells] * observed
            alone = extreme.T @ (observed - extreme)
            both[:, position] = (extreme.T @ extreme)[first, second]
            one[:, position] = alone[first, second] + alone[second, first]
        return both, one


def _by_station(series: Any, stations: list[str]) -> pd.DataFrame:
    """Times by stations."""
    timed = isinstance(series, pd.DataFrame) and isinstance(series.index, pd.DatetimeIndex)
    if timed and "value" not in series:
        series = series.rename_axis(index="time", columns=None).reset_index()
        series = series.melt("time", var_name="station")
    if not isinstance(series, pd.DataFrame) or not {"station", "time", "value"} <= set(series):
        raise InputError(
            "series must be a table with the columns station, time and value, as read_stations "
            "gives for the daily or hourly values that the maxima came from."
        )
    codes, names = pd.factorize(series["station"])
    column = np.append(pd.Index(stations).get_indexer(names.astype(str)), -1)[codes]
    values = pd.to_numeric(series["value"], errors="coerce").to_numpy(float, na_value=np.nan)
    wanted = (column >= 0) & np.isfinite(values) & series["time"].notna().to_numpy()
    _check_stations(stations, np.unique(column[wanted]))
    row, times = pd.factorize(series["time"][wanted], sort=True)
    check_memory(
        32.0 * len(times) * len(stations),
        f"A series of {len(times):,} times at {len(stations):,} stations",
        "Give fewer years, and make sure that the stations share their time steps.",
    )
    wide = np.full((len(times), len(stations)), np.nan)
    wide[row, column[wanted]] = values[wanted]
    if np.isfinite(wide).sum() < wanted.sum():
        raise InputError("series holds several values for one station and time. Keep one.")
    return pd.DataFrame(wide, times, stations)


def _check_stations(stations: list[str], found: Ints) -> None:
    lacking = np.delete(np.array(stations, object), found)
    if len(found) < 2:
        raise InputError(
            f"series has values at {len(found)} of the stations of the maxima, such as "
            f"{listing(lacking, 3)}. Give the series that they came from, under the same names."
        )
    if len(lacking):
        warn(f"series lacks these stations, so they say nothing of dependence: {listing(lacking)}.")


def _over_duration(wide: pd.DataFrame, sample: Sample) -> pd.DataFrame:
    """Running totals, where the maxima are over longer than a step: such storms are wider."""
    if not has_durations(sample.table) or len(wide) < 2:
        return wide
    step = pd.Timedelta(np.median(pd.to_timedelta(np.diff(wide.index))))
    duration = sample.table["duration"].max()
    if duration < 0.75 * step:
        raise InputError(
            f"The maxima are over {duration}, and series has steps of {step}. Give the series "
            "that they came from."
        )
    steps = round(duration / step) if pd.notna(duration) else 1
    if steps == 1:
        return wide
    # One storm fills several overlapping windows, so only windows that do not overlap count.
    return wide.rolling(steps).mean().iloc[steps - 1 :: steps]


def _years(times: pd.Index) -> Ints:
    try:
        if isinstance(times, pd.DatetimeIndex) or isinstance(times[0], str):
            return pd.DatetimeIndex(times).year.to_numpy()
        return np.array([time.year for time in times])
    except (AttributeError, ValueError):
        raise InputError("The times of series are not dates. Read it with read_stations.") from None


def _highest(values: Floats, share: float) -> Bools:
    """About `share` of the known values. Tied values count all or none, whichever is nearer."""
    known = np.sort(values[np.isfinite(values)])
    wanted = round(share * len(known))
    if not wanted:
        return np.zeros(len(values), bool)
    above, reaching = values > known[-wanted], values >= known[-wanted]
    return reaching if reaching.sum() - wanted <= wanted - above.sum() else above
