"""A process, GEV margins and a CRS: fields and maps in the units of the data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS

from geoextremes._checks import check_count
from geoextremes._errors import InputError
from geoextremes._files import PathLike
from geoextremes._types import Seed
from geoextremes.geo.catchments import Catchments
from geoextremes.geo.crs import projected_crs
from geoextremes.geo.georeference import is_raster
from geoextremes.margins.trends import TrendSurfaces
from geoextremes.model import storage
from geoextremes.model.answers import bound_maps, fields, level_maps, tail_maps
from geoextremes.model.arguments import as_asked, in_units, interval, several, warn_of_few_draws
from geoextremes.model.components import Components
from geoextremes.model.conditions import Given
from geoextremes.model.event_set import event_set
from geoextremes.model.maps import LEVEL
from geoextremes.model.places import Where
from geoextremes.model.question import Effort, ask
from geoextremes.model.rarity import Values, reduction_factors, return_periods, stated_covariates
from geoextremes.model.targets import Covariates
from geoextremes.processes.protocol import Process

Trend: TypeAlias = float | Mapping[str, float]


class Model:
    """A max-stable process with GEV margins that vary in space. Get one from `fit` or `load`.

    Parameters
    ----------
    process : BrownResnick, Schlather, ExtremalT, GeometricGaussian, Smith or None
        With its range in km. None gives trend surfaces alone.
    loc, scale, shape : float or mapping
        A constant, or coefficients by term, such as `{"1": 27, "altitude": 0.01}`.
    crs
        The projected CRS in which distance, and `x` and `y` in km, are measured.
    units : str, optional
    scale_link : {"identity", "log"}
    minima : bool
        Whether the values are block minima.

    Notes
    -----
    The methods share these arguments.

    - `where`: a Grid, or a DataFrame of points with `lon` and `lat` (or `x` and `y` in the units
      of the CRS) and the covariates. Results end in the dimensions (y, x), or (point). For
      Catchments they end in (catchment), and are those of the yearly peak of the areal mean.
    - `given`: a DataFrame with one event's `value` at each `station`; an Area or Cells; or a
      list of these. Stations of the fit need no coordinates or covariates.
    - `seed`: one seed gives one result for any `threads` and `chunks`. It is kept in the attrs.
    - `covariates`: values that hold everywhere, such as `{"year": 2050}`. The default is the
      event's own; others carry the event, at its probability, into that year or climate.
    - `uncertainty`: True, or a number of parameter sets to draw from the fit's sampling law.
      With spatial margins, fields, quantiles and exceedances average over the kriging variance
      even without it; a return level is that of the kriged parameters.
    - `draws`: the Monte Carlo effort of a conditional map.
    - `chunks`: return a lazy dask array, in this many realizations or pixels a side.
    - `progress`: show a progress bar.
    - `exact`: switch off the approximations that make large jobs fast, which the attribute
      `approximation` names. Monte Carlo error remains.
    """

    def __init__(
        self,
        process: Process | None,
        loc: Trend,
        scale: Trend,
        shape: Trend,
        *,
        crs: Any,
        units: str | None = None,
        scale_link: str = "identity",
        minima: bool = False,
    ) -> None:
        margins = TrendSurfaces.from_coefficients(loc, scale, shape, scale_link, minima)
        self._components = Components(process, margins, projected_crs(crs), units)

    @property
    def process(self) -> Process | None:
        """The dependence between places; None for trend surfaces alone."""
        return self._components.process

    @property
    def crs(self) -> CRS:
        """The CRS in which distance is measured."""
        return self._components.crs

    @property
    def units(self) -> str | None:
        """The unit of the values, where it is known."""
        return self._components.units

    def simulate(
        self,
        where: Where,
        n: int,
        given: Given = None,
        seed: Seed = None,
        *,
        covariates: Covariates = None,
        uncertainty: bool | int = False,
        threads: int | None = None,
        chunks: int | None = None,
        progress: bool = False,
        exact: bool = False,
    ) -> xr.DataArray:
        """Draw fields.

        A target within 10 cm of a given station takes that station's value. With `uncertainty`,
        consecutive runs of realizations share one set of parameters.

        Parameters
        ----------
        where : Grid, DataFrame or Catchments
            Pixels, points with `lon` and `lat` and the covariates, or areas.
        n : int
            The number of fields.
        given : DataFrame, Area, Cells or a list of them, optional
            What is known of the event.
        seed, covariates, uncertainty, threads, chunks, progress, exact
            See `Model`.

        Returns
        -------
        DataArray
            Along the dimension `realization`.

        References
        ----------
        Dombry, Éyi-Minko and Ribatet (2013), Conditional simulation of max-stable processes.

        Examples
        --------
        >>> from geoextremes import BrownResnick, Grid
        >>> model = Model(BrownResnick(30, 1), 30, 8, 0.1, crs=32632)
        >>> grid = Grid.from_bounds((8.0, 47.0, 8.4, 47.3), 0.1)
        >>> model.simulate(grid, 5, seed=1).shape
        (5, 3, 4)
        """
        n = check_count("n", n)
        effort = Effort(threads, chunks, progress, exact)
        question = ask(
            self._components, where, given, seed, covariates, uncertainty, effort, sampled=True
        )
        values, attrs = fields(question, n)
        axis = ("realization", np.arange(n, dtype=np.int32), {"standard_name": "realization"})
        attrs["long_name"] = f"{question.kind} field of block {question.model.extremes}"
        return question.label(values, {"realization": axis}, "value", attrs)

    def quantile(
        self,
        where: Where,
        q: ArrayLike,
        given: Given = None,
        seed: Seed = None,
        *,
        covariates: Covariates = None,
        uncertainty: bool | int = False,
        draws: int | None = None,
        threads: int | None = None,
        chunks: int | None = None,
        progress: bool = False,
        exact: bool = False,
    ) -> xr.DataArray:
        """The values below which some probabilities lie.

        With `uncertainty` they are quantiles of the law averaged over the drawn parameters.

        Parameters
        ----------
        where : Grid, DataFrame or Catchments
            Pixels, points with `lon` and `lat` and the covariates, or areas.
        q : float or list of float
            Between 0 and 1.
        given : DataFrame, Area, Cells or a list of them, optional
            What is known of the event.
        seed, covariates, uncertainty, draws, threads, chunks, progress, exact
            See `Model`.

        Returns
        -------
        DataArray
            Along the dimension `quantile`, unless `q` is one number.

        References
        ----------
        Dombry, Éyi-Minko and Ribatet (2013), Conditional simulation of max-stable processes.

        Examples
        --------
        >>> from geoextremes import BrownResnick, Grid
        >>> model = Model(BrownResnick(30, 1), 30, 8, 0.1, crs=32632)
        >>> grid = Grid.from_bounds((8.0, 47.0, 8.4, 47.3), 0.1)
        >>> round(float(model.quantile(grid, 0.5)[0, 0]), 1)
        33.0
        """
        wanted = several("q", q, 0, 1)
        effort = Effort(threads, chunks, progress, exact)
        question = ask(self._components, where, given, seed, covariates, uncertainty, effort)
        tail = wanted if question.model.margins.minima else 1 - wanted
        values, attrs = level_maps(question, tail, draws)
        attrs["long_name"] = f"{question.kind} quantile of block {question.model.extremes}"
        axes = {"quantile": ("quantile", wanted, {"long_name": "probability", "units": "1"})}
        return as_asked(question.label(values, axes, "value", attrs), q)

    def exceedance(
        self,
        where: Where,
        level: ArrayLike,
        given: Given = None,
        seed: Seed = None,
        *,
        covariates: Covariates = None,
        uncertainty: bool | int = False,
        draws: int | None = None,
        threads: int | None = None,
        chunks: int | None = None,
        progress: bool = False,
        exact: bool = False,
    ) -> xr.DataArray:
        """The probability of a value above a level (below it, for minima).

        Parameters
        ----------
        where : Grid, DataFrame or Catchments
            Pixels, points with `lon` and `lat` and the covariates, or areas.
        level : float, list of float or DataArray
            One or more numbers, or one map on `where`, such as `return_level(where, 100)`.
        given : DataFrame, Area, Cells or a list of them, optional
            What is known of the event.
        seed, covariates, uncertainty, draws, threads, chunks, progress, exact
            See `Model`.

        Returns
        -------
        DataArray
            Along the dimension `level`, for a list.

        Examples
        --------
        >>> from geoextremes import BrownResnick, Grid
        >>> model = Model(BrownResnick(30, 1), 30, 8, 0.1, crs=32632)
        >>> grid = Grid.from_bounds((8.0, 47.0, 8.4, 47.3), 0.1)
        >>> round(float(model.exceedance(grid, 30)[0, 0]), 3)
        0.632
        """
        by_place = isinstance(level, xr.DataArray) and (
            is_raster(level) or "point" in level.dims or "catchment" in level.dims
        )
        wanted = None if by_place else several("level", level, -np.inf, np.inf)
        effort = Effort(threads, chunks, progress, exact)
        question = ask(self._components, where, given, seed, covariates, uncertainty, effort)
        if isinstance(level, xr.DataArray) and by_place:
            places = question.targets.places.adding(LEVEL, in_units(level, self.units))
            question = replace(question, targets=replace(question.targets, places=places))
        values, attrs = tail_maps(question, wanted, draws)
        side = "below" if question.model.margins.minima else "above"
        attrs |= {"long_name": f"{question.kind} probability {side} the level", "units": "1"}
        if wanted is None:
            return question.label(values[0], {}, "probability", attrs)
        axes = {"level": ("level", wanted, {"units": self.units} if self.units else {})}
        return as_asked(question.label(values, axes, "probability", attrs), level)

    def return_level(
        self,
        where: Where,
        period: ArrayLike,
        *,
        covariates: Covariates = None,
        uncertainty: bool | int = False,
        confidence: float | None = None,
        seed: Seed = None,
        chunks: int | None = None,
        progress: bool = False,
    ) -> xr.DataArray:
        """The level passed once in `period` years on average.

        With `uncertainty` it is the level that is passed with probability 1/period on average
        over the drawn parameters.

        Parameters
        ----------
        where : Grid, DataFrame or Catchments
            Pixels, points with `lon` and `lat` and the covariates, or areas.
        period : float or list of float
            In years, above 1.
        confidence : float, optional
            Such as 0.95, for the two ends of the level's confidence interval instead.
        covariates, uncertainty, seed, chunks, progress
            See `Model`.

        Returns
        -------
        DataArray
            Along the dimension `period`, for a list, and `quantile`, with `confidence`.

        Examples
        --------
        >>> from geoextremes import BrownResnick, Grid
        >>> model = Model(BrownResnick(30, 1), 30, 8, 0.1, crs=32632)
        >>> grid = Grid.from_bounds((8.0, 47.0, 8.4, 47.3), 0.1)
        >>> round(float(model.return_level(grid, 100)[0, 0]), 1)
        76.7
        """
        years = several("period", period, 1, 1e12)
        ends = None if confidence is None else interval("confidence", confidence)
        uncertainty = uncertainty or ends is not None
        effort = Effort(None, chunks, progress)
        question = ask(self._components, where, None, seed, covariates, uncertainty, effort)
        axes = {"period": ("period", years, {"long_name": "return period", "units": "year"})}
        if ends is None:
            question = question if uncertainty else question.at_estimates()
            values, attrs = level_maps(question, 1 / years, None)
        else:
            warn_of_few_draws(len(question.draws), ends[0])
            values, attrs = bound_maps(question, 1 / years, ends)
            axes["quantile"] = ("quantile", ends, {"long_name": "confidence bound", "units": "1"})
        attrs["long_name"] = f"return level of block {question.model.extremes}"
        return as_asked(question.label(values, axes, "value", attrs), period)

    def return_period(
        self,
        where: Where,
        values: Values,
        *,
        covariates: Covariates = None,
        uncertainty: bool | int = False,
        seed: Seed = None,
    ) -> xr.DataArray:
        """How many years pass on average between values as extreme: `return_level`'s inverse.

        Parameters
        ----------
        where : Grid, DataFrame or Catchments
            Pixels, points with `lon` and `lat` and the covariates, or areas.
        values : float, array, Series, DataArray or str
            One number, a value for each place, a stack of such maps, or the name of a column of
            the points. NaN stays NaN.
        covariates, uncertainty, seed
            See `Model`. A result given as `values` brings its own covariates.

        Returns
        -------
        DataArray
            In years, with the dimensions of `values`. It is infinite past the end of the GEV.

        Examples
        --------
        >>> from geoextremes import BrownResnick, Grid
        >>> model = Model(BrownResnick(30, 1), 30, 8, 0.1, crs=32632)
        >>> grid = Grid.from_bounds((8.0, 47.0, 8.4, 47.3), 0.1)
        >>> round(float(model.return_period(grid, 76.7)[0, 0]))
        100
        """
        if covariates is None:
            covariates = stated_covariates(values, self._components.margins)
        question = ask(self._components, where, None, seed, covariates, uncertainty)
        return return_periods(question, values)

    def reduction_factor(
        self,
        catchments: Catchments,
        period: ArrayLike,
        *,
        covariates: Covariates = None,
        seed: Seed = None,
        progress: bool = False,
    ) -> xr.DataArray:
        """A catchment's return level over the mean of the return levels of its points.

        Parameters
        ----------
        catchments : Catchments
        period : float or list of float
            In years, above 1.
        covariates, seed, progress
            See `Model`.

        Returns
        -------
        DataArray
            Along the dimensions `period`, for a list, and `catchment`.

        Examples
        --------
        >>> import shapely
        >>> from geoextremes import BrownResnick, Catchments
        >>> model = Model(BrownResnick(30, 1), 30, 8, 0.1, crs=32632, units="mm")
        >>> basin = Catchments(shapely.box(8.0, 47.0, 8.4, 47.3))
        >>> round(model.reduction_factor(basin, 100, seed=1).item(), 2)
        0.96
        """
        years = several("period", period, 1, 1e12)
        effort = Effort(progress=progress)
        question = ask(self._components, catchments, None, seed, covariates, False, effort)
        values, attrs = reduction_factors(question, years)
        axes = {"period": ("period", years, {"long_name": "return period", "units": "year"})}
        return as_asked(question.label(values, axes, "reduction_factor", attrs), period)

    def storms(
        self,
        where: Where,
        years: int,
        period: float | None = 10,
        seed: Seed = None,
        *,
        covariates: Covariates = None,
        threads: int | None = None,
        chunks: int | None = None,
        progress: bool = False,
    ) -> xr.DataArray:
        """An event set: the single storms of simulated years that pass a return level somewhere.

        Parameters
        ----------
        where : Grid, DataFrame or Catchments
            Pixels, points with `lon` and `lat` and the covariates, or areas.
        years : int
            The number of years to simulate.
        period : float or None
            Of the level. None or 1 sets no threshold, and keeps every storm that is its year's
            maximum somewhere.
        chunks : int, optional
            Return a lazy array, in chunks of about this many storms, to stream to a file.
        seed, covariates, threads, progress
            See `Model`.

        Returns
        -------
        DataArray
            Named `intensity`, along the dimension `storm`, with the coordinates `year`, from 0,
            and `frequency`, which is 1/years.

        Examples
        --------
        >>> from geoextremes import BrownResnick, Grid
        >>> model = Model(BrownResnick(30, 1), 30, 8, 0.1, crs=32632)
        >>> grid = Grid.from_bounds((8.0, 47.0, 8.4, 47.3), 0.1)
        >>> model.storms(grid, 100, seed=1).dims
        ('storm', 'y', 'x')
        """
        effort = Effort(threads, chunks, progress)
        question = ask(self._components, where, None, seed, covariates, False, effort)
        return event_set(question, years, period)

    def anomaly(
        self,
        where: Where,
        given: Given,
        seed: Seed = None,
        *,
        covariates: Covariates = None,
        draws: int | None = None,
        threads: int | None = None,
        chunks: int | None = None,
        progress: bool = False,
        exact: bool = False,
    ) -> xr.DataArray:
        """How unusual an event was.

        Parameters
        ----------
        where : Grid, DataFrame or Catchments
            Pixels, points with `lon` and `lat` and the covariates, or areas.
        given : DataFrame, Area, Cells or a list of them
            What is known of the event.
        seed, covariates, draws, threads, chunks, progress, exact
            See `Model`.

        Returns
        -------
        DataArray
            The conditional median less the unconditional one.
        """
        effort = Effort(threads, chunks, progress, exact)
        question = ask(self._components, where, given, seed, covariates, False, effort)
        if not question.conditions:
            raise InputError("An anomaly is that of an event. Give it with given= (--year).")
        conditional, attrs = level_maps(question, np.array([0.5]), draws)
        usual, _ = level_maps(question.unconditional(), np.array([0.5]), None)
        attrs["long_name"] = "conditional less unconditional median"
        return question.label((conditional - usual)[0], {}, "anomaly", attrs)

    def interval_ratio(
        self,
        where: Where,
        given: Given = None,
        seed: Seed = None,
        *,
        coverage: float = 0.95,
        covariates: Covariates = None,
        uncertainty: bool | int = True,
        draws: int | None = None,
        threads: int | None = None,
        chunks: int | None = None,
        progress: bool = False,
        exact: bool = False,
    ) -> xr.DataArray:
        """How much parameter uncertainty widens the central interval.

        Parameters
        ----------
        where : Grid, DataFrame or Catchments
            Pixels, points with `lon` and `lat` and the covariates, or areas.
        given : DataFrame, Area, Cells or a list of them, optional
            What is known of the event.
        coverage : float
            The probability inside the interval.
        seed, covariates, uncertainty, draws, threads, chunks, progress, exact
            See `Model`.

        Returns
        -------
        DataArray
            The width with it over that without; 1 at a given station, where both are a point.
        """
        ends = interval("coverage", coverage)
        effort = Effort(threads, chunks, progress, exact)
        question = ask(
            self._components, where, given, seed, covariates, uncertainty or True, effort
        )
        wide, attrs = level_maps(question, ends, draws)
        plain, _ = level_maps(question.at_estimates(), ends, draws)
        point = plain[0] == plain[1]
        ratio = (abs(wide[0] - wide[1]) + point) / (abs(plain[0] - plain[1]) + point)
        name = f"width of the {100 * coverage:g}% interval, with over without parameter uncertainty"
        return question.label(ratio, {}, "ratio", attrs | {"long_name": name, "units": "1"})

    def save(self, path: PathLike) -> None:
        """Write the model as JSON, which `load` reads in this and every later version.

        Parameters
        ----------
        path : str or Path

        Returns
        -------
        None
        """
        storage.write(self._components, path)

    def __repr__(self) -> str:
        return f"<Model: {self._components.description}; CRS {self.crs.name}>"


def model_from(components: Components) -> Model:
    """The Model that answers for these components."""
    model = Model.__new__(Model)
    model._components = components
    return model


def components_of(model: Model) -> Components:
    """What a Model is made of, for the layers above."""
    return model._components
