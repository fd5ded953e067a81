"""Depth, duration and frequency at any place: tables, maps and design storms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS

from geoextremes._checks import check_number
from geoextremes._errors import InputError
from geoextremes._files import PathLike
from geoextremes._types import Attrs, Floats, Seed
from geoextremes.geo.catchments import Catchments
from geoextremes.geo.grid import Grid
from geoextremes.margins.durations.curves import knots_for
from geoextremes.model import answers, storage
from geoextremes.model.arguments import interval
from geoextremes.model.duration_parts import GROWTH, DurationParts
from geoextremes.model.durations.hyetograph import alternating_blocks, block_ends, storm_table
from geoextremes.model.durations.levels import (
    Duration,
    check_periods,
    in_order,
    point_depths,
    spell,
    to_seconds,
    warn_of_extrapolation,
    yearly_tails,
)
from geoextremes.model.model import Model, model_from
from geoextremes.model.places import Where
from geoextremes.model.question import Effort, ask
from geoextremes.model.targets import Covariates
from geoextremes.series.calendars import HOUR


class DurationModel:
    """Rainfall maxima over sliding windows of any duration. Get one from `fit_durations` or `load`.

    Notes
    -----
    The methods share these arguments, beside those that `Model` describes.

    - `where`: as for a Model. None stands for the stations of the fit.
    - `duration`: text such as "5min", "1h" or "2d", or a timedelta. One outside the fitted range
      is extrapolated, with a warning.
    - `partial_duration`: the period is the mean time between storms that pass the level, as in
      NOAA Atlas 14, rather than between years that do. It may then be a year or less.
    """

    def __init__(self, parts: DurationParts) -> None:
        self._parts = parts

    @property
    def durations(self) -> pd.TimedeltaIndex:
        """Those that were fitted."""
        return pd.TimedeltaIndex(self._parts.margins.law.seconds.astype("m8[s]"), name="duration")

    @property
    def crs(self) -> CRS:
        """The CRS in which distance is measured."""
        return self._parts.middle.crs

    @property
    def units(self) -> str | None:
        """The unit of the depths, where it is known."""
        return self._parts.middle.units

    def at(self, duration: Duration) -> Model:
        """The ordinary model of one duration's depths, for conditional maps, fields and storms.

        Parameters
        ----------
        duration : str or timedelta

        Returns
        -------
        Model
        """
        seconds = _one("duration", duration)
        warn_of_extrapolation(self._parts.margins.law, np.array([seconds]))
        return model_from(self._parts.at(seconds))

    def return_level(
        self,
        where: Where | None,
        period: ArrayLike,
        duration: Duration | Sequence[Duration] | None = None,
        intensity: bool = False,
        *,
        partial_duration: bool = False,
        covariates: Covariates = None,
        confidence: float | None = None,
        seed: Seed = None,
        chunks: int | None = None,
        progress: bool = False,
    ) -> xr.DataArray:
        """The depth, or the mean intensity, that is passed once in `period` years on average.

        Depth rises with duration and period, and intensity does not rise with duration.

        Parameters
        ----------
        where : Grid, DataFrame, Catchments or None
        period : float or list of float
            In years: above 1, or above 0 with `partial_duration`.
        duration : str, timedelta or a list of them, optional
            By default those that were fitted.
        intensity : bool
            Divide the depth by the duration in hours.
        confidence : float, optional
            Such as 0.9, for the two ends of the level's confidence interval instead.
        partial_duration, covariates, seed, chunks, progress
            See `DurationModel`. Without a seed, every call gives the same result.

        Returns
        -------
        DataArray
            Along `duration` and `period`, where they are lists, and `quantile`, with `confidence`.
        """
        years = check_periods(period, partial_duration)
        ends = None if confidence is None else interval("confidence", confidence)
        law = self._parts.margins.law
        seconds = law.seconds if duration is None else to_seconds("duration", duration)
        warn_of_extrapolation(law, seconds)
        tails = yearly_tails(years, partial_duration)
        effort, seed = Effort(None, chunks, progress), 0 if seed is None else seed
        places = self._parts.stations if where is None else where
        question = ask(self._parts.middle, places, None, seed, covariates, False, effort)
        if isinstance(where, Catchments):
            asked = (where, None, question.seed, covariates, ends is not None, effort)
            values, attrs = self._areal_depths(asked, seconds, tails, ends)
        else:
            values, attrs = point_depths(question, seconds, tails, ends)
        attrs |= self._attrs(intensity, partial_duration)
        if intensity:
            values = values / (seconds / HOUR).reshape(-1, *[1] * (values.ndim - 1))
        result = question.label(values, _axes(seconds, years, ends), "value", attrs)
        single = {
            "duration": duration is not None and _is_single(duration),
            "period": not np.ndim(period),
        }
        return result.isel({axis: 0 for axis, alone in single.items() if alone})

    def hyetograph(
        self,
        where: pd.DataFrame | Catchments | None,
        period: float,
        duration: Duration | None = None,
        step: Duration | None = None,
        *,
        peak: float = 0.5,
        partial_duration: bool = False,
        covariates: Covariates = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """A design storm by alternating blocks, which holds the level of every shorter duration.

        Parameters
        ----------
        where : DataFrame, Catchments or None
            Points or areas.
        period : float
            In years.
        duration : str or timedelta, optional
            That of the storm; by default the longest that was fitted.
        step : str or timedelta, optional
            That of a block; by default about the shortest that was fitted, for up to 288 blocks.
        peak : float
            When the largest block falls, from 0 for the start to 1 for the end.
        partial_duration, covariates, seed
            See `DurationModel`.

        Returns
        -------
        DataFrame
            One row for each `point` or `catchment` and block: its `start` and `end`, its `depth`,
            its `intensity` an hour, and the `cumulative` depth. `write_hyetograph` writes it.

        References
        ----------
        Chow, Maidment and Mays (1988), Applied Hydrology.
        """
        if isinstance(where, Grid) or np.ndim(period):
            raise InputError("A hyetograph is for one period, and for points or Catchments.")
        peak, fitted = check_number("peak", peak, 0, 1, "[]"), self._parts.margins.law.seconds
        total = fitted[-1] if duration is None else _one("duration", duration)
        ends = block_ends(total, None if step is None else _one("step", step), fitted[0])
        asked = ends
        if len(ends) > 1 and (isinstance(where, Catchments) or len(ends) > 1000):
            inner = fitted[(ends[0] < fitted) & (fitted < total)]
            asked = np.exp(knots_for(np.r_[ends[0], inner, total])).round()
        options: dict[str, Any] = {"partial_duration": partial_duration, "covariates": covariates}
        levels = self.return_level(where, period, list(asked.astype("m8[s]")), seed=seed, **options)
        with np.errstate(divide="ignore"):
            curves = np.log(levels.values.T)
        depths = np.exp([np.interp(np.log(ends), np.log(asked), curve) for curve in curves]).T
        table = storm_table(
            alternating_blocks(depths, peak), ends[0], levels.get_index(levels.dims[-1])
        )
        table.attrs = {key: levels.attrs[key] for key in ("units", "series") if key in levels.attrs}
        table.attrs["period"] = float(period)
        return table

    def save(self, path: PathLike) -> None:
        """Write the model as JSON, which `load` reads in this and every later version.

        Parameters
        ----------
        path : str or Path

        Returns
        -------
        None
        """
        storage.write(self._parts, path)

    def __repr__(self) -> str:
        middle, fitted = self._parts.middle, self._parts.margins.law.seconds
        shortest, longest = spell(fitted[[0, -1]])
        return (
            f"<DurationModel: {len(fitted)} durations from {shortest} to {longest} at "
            f"{len(self._parts.stations)} station(s); {self._description()}; CRS {middle.crs.name}>"
        )

    def _description(self) -> str:
        middle = self._parts.middle
        if middle.process is None:
            return middle.description
        (duration,) = spell(np.array([60 * round(self._parts.margins.seconds / 60)]))
        return f"{middle.description}; the range at {duration}, {GROWTH} {self._parts.growth:.2f}"

    def _attrs(self, intensity: bool, partial_duration: bool) -> Attrs:
        attrs: Attrs = {
            "long_name": f"return level of {'intensity' if intensity else 'depth'}",
            "series": "partial duration" if partial_duration else "annual maxima",
            "model": self._description(),
        }
        return attrs | {"units": f"{self.units}/h"} if intensity and self.units else attrs

    def _areal_depths(
        self, asked: tuple[Any, ...], seconds: Floats, tails: Floats, ends: Floats | None
    ) -> tuple[Floats, Attrs]:
        """Each duration has its own storms. One seed keeps their errors alike."""
        questions = (ask(self._parts.at(length), *asked) for length in seconds)
        if ends is None:
            found = [answers.level_maps(own.at_estimates(), tails, None) for own in questions]
        else:
            found = [answers.bound_maps(own, tails, ends) for own in questions]
        return in_order(np.array([values for values, _ in found]), seconds), found[
            seconds.argmax()
        ][1]


def parts_of(model: DurationModel) -> DurationParts:
    """What a DurationModel is made of, for the layers above."""
    return model._parts


def _is_single(duration: Any) -> bool:
    return not np.ndim(duration)


def _one(name: str, duration: Duration) -> float:
    if not _is_single(duration):
        raise InputError(f"{name} must be one length, such as '1h'; got {duration!r}.")
    return float(to_seconds(name, duration)[0])


def _axes(seconds: Floats, years: Floats, ends: Floats | None) -> dict[str, Any]:
    axes: dict[str, Any] = {
        "duration": ("duration", seconds.astype("m8[s]"), {"long_name": "duration"}),
        "period": ("period", years, {"long_name": "return period", "units": "year"}),
    }
    if ends is not None:
        axes["quantile"] = ("quantile", ends, {"long_name": "confidence bound", "units": "1"})
    return axes
