"""Depths by duration and return period, for maps, points and catchments."""

import itertools
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoextremes._errors import InputError, listing, option, warn
from geoextremes._runtime import spans, stream
from geoextremes._types import Attrs, Floats, Ints
from geoextremes.margins.durations.curves import PERIODS
from geoextremes.margins.durations.field import DRAWS
from geoextremes.margins.durations.law import DurationLaw, DurationMargins
from geoextremes.model.arguments import several
from geoextremes.model.maps import evaluate_maps
from geoextremes.model.question import Question
from geoextremes.model.sites import Sites
from geoextremes.series.calendars import spell_duration
from geoextremes.series.durations import to_timedeltas

Duration: TypeAlias = str | timedelta | np.timedelta64
_MOST_DURATIONS = 1000
# In years. Below it a level is passed in every year, to within rounding.
_LEAST_PERIOD = 0.05
# The sites of one batch, times the sets of parameters.
_BATCH = 2**14


def to_seconds(name: str, durations: Any) -> Floats:
    """One duration or several, each as text or a timedelta."""
    given = np.atleast_1d(np.asarray(durations))
    if given.ndim > 1 or not 1 <= len(given) <= _MOST_DURATIONS:
        raise InputError(f"{name} must be one length or a list of up to {_MOST_DURATIONS:,}.")
    if given.dtype.kind == "m":
        seconds = given / np.timedelta64(1, "s")
    else:
        items = np.atleast_1d(np.array(durations, object))
        seconds = np.array([_seconds_of(name, item) for item in items])
    if not (seconds >= 1).all():
        raise InputError(f"{name} must be a second or more, such as '5min'; got {durations!r}.")
    return seconds.round()


def _seconds_of(name: str, item: Any) -> float:
    if isinstance(item, timedelta | np.timedelta64):
        return float(pd.Timedelta(item).total_seconds())
    # A bare number could be minutes or hours.
    if isinstance(item, str) and not item.strip().replace(".", "").isdigit():
        with suppress(InputError):
            return float(to_timedeltas(pd.Series([item])).dt.total_seconds().iloc[0])
    raise InputError(
        f"{name} must be a length with its unit, such as '5min', '1h' or '2d', or a timedelta; "
        f"got {item!r}."
    )


def spell(seconds: Floats) -> list[str]:
    return [spell_duration(round(length)) for length in seconds]


def warn_of_extrapolation(law: DurationLaw, seconds: Floats) -> None:
    beyond = seconds[(seconds < law.seconds[0]) | (seconds > law.seconds[-1])]
    if len(beyond):
        shortest, longest = spell(law.seconds[[0, -1]])
        warn(
            f"The curves are extrapolated to {listing(spell(beyond), 4)}; the fit saw durations "
            f"from {shortest} to {longest}. Nothing in the data shows that they hold there."
        )


def check_periods(period: ArrayLike, partial_duration: bool) -> Floats:
    years = several("period", period, _LEAST_PERIOD, 1e12)
    if not partial_duration and years.min() <= 1:
        raise InputError(
            f"A period of annual maxima must be above 1 year; got {years.min():g}. For the time "
            f"between storms, set {option('partial_duration', True)}."
        )
    return years


def yearly_tails(years: Floats, partial_duration: bool) -> Floats:
    """The probability that a year's maximum passes each level (Langbein 1949)."""
    tails = -np.expm1(-1 / years) if partial_duration else 1 / years
    if np.any(beyond := (tails > 1 / PERIODS[0]) | (years > PERIODS[1])):
        warn(
            f"The curves are extrapolated to periods of {listing(f'{t:g}' for t in years[beyond])} "
            f"years. They are held in order for annual maxima of {PERIODS[0]:g} to "
            f"{PERIODS[1]:,.0f} years."
        )
    return tails


@dataclass(frozen=True, eq=False)
class _Depths:
    """A statistic of sites: the depths, or their quantiles `ends` over the `draws`."""

    law: DurationLaw
    shared: Mapping[str, Floats]
    draws: Ints | None
    seconds: Floats
    gumbel: Floats
    ends: Floats | None

    def __call__(self, sites: Sites, threads: int) -> Floats:
        batches = spans(len(sites), _BATCH // len(self.shared["shape"]) // 64 * 64 or 64)
        return np.hstack([self._of(sites[start:stop]) for start, stop in batches])

    def _of(self, sites: Sites) -> Floats:
        curves, found = self.law.curves(sites.columns, self.shared, self.draws), []
        for seconds in self.seconds:
            depths = curves.at(seconds).from_gumbel(self.gumbel[:, None, None])
            if self.ends is not None:
                depths = np.quantile(depths, self.ends, axis=-1).swapaxes(0, 1)
            found.append(depths.reshape(-1, len(sites)))
        return np.vstack(found)


def point_depths(
    question: Question, seconds: Floats, tails: Floats, ends: Floats | None
) -> tuple[Any, Attrs]:
    """As (durations, periods, *targets), or with `ends` as (durations, periods, 2, *targets)."""
    margins, law = question.model.margins, question.model.parameter_law
    assert isinstance(margins, DurationMargins)
    assert law is not None
    shared = {name: np.array([value]) for name, value in margins.shared.items()}
    draws = None if ends is None else np.arange(DRAWS)
    if ends is not None:
        roots = law.roots(shared)
        normal = stream(question.seed, "shared").standard_normal((DRAWS // 2, len(roots["shape"])))
        # Opposite pairs, as those of the fields.
        normal = np.stack([normal, -normal], axis=1).reshape(DRAWS, -1)
        shared = {name: shared[name] + normal @ root for name, root in roots.items()}
    statistic = _Depths(margins.law, shared, draws, seconds, -np.log(-np.log1p(-tails)), ends)
    shape = (len(seconds), len(tails), *([] if ends is None else [len(ends)]))
    maps = evaluate_maps(question, statistic, int(np.prod(shape)))
    attrs: Attrs = {"method": "GEV distribution, in closed form"}
    attrs |= {"seed": "none"} if ends is None else {"parameter_draws": DRAWS}
    return maps.reshape(*shape, *question.targets.places.shape), attrs


def in_order(depths: Floats, seconds: Floats) -> Floats:
    """Depths along their first axis, without the Monte Carlo errors that turn their order."""
    rising = np.argsort(seconds)
    ordered = depths.copy()
    for before, after in itertools.pairwise(rising):
        most = ordered[before] * seconds[after] / seconds[before]
        ordered[after] = np.minimum(np.maximum(ordered[after], ordered[before]), most)
    return ordered
