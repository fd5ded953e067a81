"""A process, GEV trend surfaces and a CRS: fields and maps in the units of the data."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS

from geoextremes._checks import as_floats, check_count, check_number
from geoextremes._errors import InputError
from geoextremes._files import PathLike
from geoextremes._types import Floats, Seed
from geoextremes.geo.crs import covariate, projected_crs, row_names
from geoextremes.geo.georeference import is_raster
from geoextremes.geo.grid import Grid
from geoextremes.margins.trends import TrendSurfaces
from geoextremes.model import storage
from geoextremes.model.ensemble import fields
from geoextremes.model.event import Event, read_event
from geoextremes.model.maps import LEVEL, bound_maps, level_maps, tail_maps
from geoextremes.model.request import Request
from geoextremes.processes.base import SpatialProcess
from geoextremes.processes.registry import FAMILIES

Where: TypeAlias = Grid | pd.DataFrame
Trend: TypeAlias = float | Mapping[str, float]
Covariates: TypeAlias = Mapping[str, float] | None

MOST_MAPS = 1000
# Each conditional draw of the parameters runs its own chain; an unconditional one is a formula.
_CONDITIONAL_VARIANTS, _UNCONDITIONAL_VARIANTS = 100, 1000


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
      of the CRS) and the covariates. Results end in the dimensions (y, x), or (point).
    - `given`: a DataFrame with one event's `value` at each `station`; an Area or Cells; or a
      list of these. Stations of the fit need no coordinates or covariates.
    - `seed`: one seed gives one result for any `threads` and `chunks`. It is kept in the attrs.
    - `covariates`: values that hold everywhere, such as `{"year": 2050}`. The default is the
      event's own; others carry the event, at its probability, into that year or climate.
    - `uncertainty`: True, or a number of parameter sets to draw from the fit's sampling law.
    - `draws`: the Monte Carlo effort of a conditional map.
    - `chunks`: return a lazy dask array, in this many realizations or pixels a side.
    - `progress`: show a progress bar.
    """

    _process: Any
    _margins: TrendSurfaces
    _crs: CRS
    _units: str | None
    _stations: pd.DataFrame | None
    _parameter_law: Any

    def __init__(
        self,
        process: SpatialProcess | None,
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
        self._hold(process, margins, crs, units, None, None)

    @classmethod
    def _fitted(
        cls,
        process: Any,
        margins: TrendSurfaces,
        crs: CRS,
        units: str | None,
        stations: pd.DataFrame | None,
        parameter_law: Any,
    ) -> "Model":
        """`stations` has one located row a station, and the covariates that are fixed in time."""
        if stations is not None:
            names = dict.fromkeys(["x", "y", "lon", "lat", *margins.covariates])
            kept = {name: covariate(stations, name) for name in names if name in stations}
            stations = pd.DataFrame({"station": row_names(stations)} | kept)
        model = cls.__new__(cls)
        model._hold(process, margins, crs, units, stations, parameter_law)
        return model

    def _hold(
        self, process: Any, margins: TrendSurfaces, crs: Any, units: Any, stations: Any, law: Any
    ) -> None:
        if process is not None and getattr(process, "_name", None) not in FAMILIES:
            raise InputError(
                f"process must be a spatial process, such as BrownResnick(30, 1); got {process!r}."
            )
        if not isinstance(units, str | None):
            raise InputError(f"units must be text, such as 'mm'; got {units!r}.")
        self._process, self._margins, self._crs = process, margins, projected_crs(crs)
        self._units, self._stations, self._parameter_law = units, stations, law

    @property
    def process(self) -> Any:
        """The dependence between places; None for trend surfaces alone."""
        return self._process

    @property
    def crs(self) -> CRS:
        """The CRS in which distance is measured."""
        return self._crs

    @property
    def units(self) -> str | None:
        """The unit of the values, where it is known."""
        return self._units

    def simulate(
        self,
        where: Where,
        n: int,
        given: Any = None,
        seed: Seed = None,
        *,
        covariates: Covariates = None,
        uncertainty: bool | int = False,
        threads: int | None = None,
        chunks: int | None = None,
        progress: bool = False,
    ) -> xr.DataArray:
        """Draw `n` fields, along the dimension `realization`.

        A target within 10 cm of a given station takes that station's value. With `uncertainty`,
        consecutive runs of realizations share one set of parameters.
        """
        n = check_count("n", n)
        request = Request.make(self, where, given, seed, covariates, threads, chunks, progress)
        request = request.with_uncertainty(uncertainty, _CONDITIONAL_VARIANTS)
        values, attrs = fields(request, n)
        axis = ("realization", np.arange(n, dtype=np.int32), {"standard_name": "realization"})
        attrs["long_name"] = f"{_kind(request)} field of block {self._extremes}"
        return request.label(values, {"realization": axis}, "value", attrs)

    def quantile(
        self,
        where: Where,
        q: ArrayLike,
        given: Any = None,
        seed: Seed = None,
        *,
        covariates: Covariates = None,
        uncertainty: bool | int = False,
        draws: int | None = None,
        threads: int | None = None,
        chunks: int | None = None,
        progress: bool = False,
    ) -> xr.DataArray:
        """The values below which the probabilities `q` lie, along the dimension `quantile`.

        With `uncertainty` they are quantiles of the law averaged over the drawn parameters.
        """
        wanted = _several("q", q, 0, 1)
        request = Request.make(self, where, given, seed, covariates, threads, chunks, progress)
        request = request.with_uncertainty(uncertainty, _variants(request))
        values, attrs = level_maps(request, self._tail(wanted), draws)
        attrs["long_name"] = f"{_kind(request)} quantile of block {self._extremes}"
        axes = {"quantile": ("quantile", wanted, {"long_name": "probability", "units": "1"})}
        return _as_asked(request.label(values, axes, "value", attrs), q)

    def exceedance(
        self,
        where: Where,
        level: ArrayLike,
        given: Any = None,
        seed: Seed = None,
        *,
        covariates: Covariates = None,
        uncertainty: bool | int = False,
        draws: int | None = None,
        threads: int | None = None,
        chunks: int | None = None,
        progress: bool = False,
    ) -> xr.DataArray:
        """The probability of a value above `level` (below it, for minima).

        `level` is one or more numbers, along the dimension `level`, or one map on `where`, such
        as `model.return_level(where, 100)`.
        """
        by_place = isinstance(level, xr.DataArray) and (is_raster(level) or "point" in level.dims)
        wanted = None if by_place else _several("level", level, -np.inf, np.inf)
        request = Request.make(self, where, given, seed, covariates, threads, chunks, progress)
        request = request.with_uncertainty(uncertainty, _variants(request))
        if isinstance(level, xr.DataArray) and by_place:
            request = replace(request, targets=request.targets.adding(LEVEL, level))
        values, attrs = tail_maps(request, wanted, draws)
        side = "below" if self._margins.minima else "above"
        attrs |= {"long_name": f"{_kind(request)} probability {side} the level", "units": "1"}
        if wanted is None:
            return request.label(values[0], {}, "probability", attrs)
        axes = {"level": ("level", wanted, {"units": self.units} if self.units else {})}
        return _as_asked(request.label(values, axes, "probability", attrs), level)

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
        """The level passed once in `period` years on average, along the dimension `period`.

        With `uncertainty` it is the level that is passed with probability 1/period on average
        over the drawn parameters. With `confidence`, such as 0.95, the result holds the two ends
        of the level's confidence interval instead, along a further dimension `quantile`.
        """
        years = _several("period", period, 1, 1e12)
        request = Request.make(self, where, None, seed, covariates, None, chunks, progress)
        axes = {"period": ("period", years, {"long_name": "return period", "units": "year"})}
        if confidence is None:
            request = request.with_uncertainty(uncertainty, _UNCONDITIONAL_VARIANTS)
            values, attrs = level_maps(request, 1 / years, None)
        else:
            ends = _interval("confidence", confidence)
            request = request.with_uncertainty(uncertainty or True, _UNCONDITIONAL_VARIANTS)
            values, attrs = bound_maps(request, 1 / years, ends)
            axes["quantile"] = ("quantile", ends, {"long_name": "confidence bound", "units": "1"})
        attrs["long_name"] = f"return level of block {self._extremes}"
        return _as_asked(request.label(values, axes, "value", attrs), period)

    def anomaly(
        self,
        where: Where,
        given: Any,
        seed: Seed = None,
        *,
        covariates: Covariates = None,
        draws: int | None = None,
        threads: int | None = None,
        chunks: int | None = None,
        progress: bool = False,
    ) -> xr.DataArray:
        """The conditional median less the unconditional one: how unusual the event was."""
        request = Request.make(self, where, given, seed, covariates, threads, chunks, progress)
        if not request.conditional:
            raise InputError("An anomaly is that of an event. Give it with given= (--year).")
        conditional, attrs = level_maps(request, np.array([0.5]), draws)
        usual, _ = level_maps(request.unconditional(), np.array([0.5]), None)
        attrs["long_name"] = "conditional less unconditional median"
        return request.label((conditional - usual)[0], {}, "anomaly", attrs)

    def interval_ratio(
        self,
        where: Where,
        given: Any = None,
        seed: Seed = None,
        *,
        coverage: float = 0.95,
        covariates: Covariates = None,
        uncertainty: bool | int = True,
        draws: int | None = None,
        threads: int | None = None,
        chunks: int | None = None,
        progress: bool = False,
    ) -> xr.DataArray:
        """The width of the central interval with parameter uncertainty over that without.

        It is 1 at a given station, where both intervals are a point.
        """
        ends = _interval("coverage", coverage)
        request = Request.make(self, where, given, seed, covariates, threads, chunks, progress)
        uncertain = request.with_uncertainty(uncertainty or True, _variants(request))
        wide, attrs = level_maps(uncertain, ends, draws)
        plain, _ = level_maps(request, ends, draws)
        point = plain[0] == plain[1]
        ratio = (abs(wide[0] - wide[1]) + point) / (abs(plain[0] - plain[1]) + point)
        name = f"width of the {100 * coverage:g}% interval, with over without parameter uncertainty"
        return uncertain.label(ratio, {}, "ratio", attrs | {"long_name": name, "units": "1"})

    def save(self, path: PathLike) -> None:
        """Write the model as JSON, which `load` reads in this and every later version."""
        storage.write(self, path)

    def __repr__(self) -> str:
        return f"<Model: {self._description}; CRS {self.crs.name}>"

    def _event(self, given: pd.DataFrame, constants: Covariates = None) -> Event:
        stations = self._stations
        return read_event(given, self._margins, self.crs, self.units, stations, constants or {})

    def _tail(self, q: Floats) -> Floats:
        """The probability on the extreme side of each quantile."""
        return q if self._margins.minima else 1 - q

    @property
    def _extremes(self) -> str:
        return "minima" if self._margins.minima else "maxima"

    @property
    def _description(self) -> str:
        trends = ", ".join(f"{name} ~ {text}" for name, text in self._margins.formulas.items())
        process = re.sub(r"\d+\.\d{6,}", lambda long: f"{float(long[0]):.5g}", repr(self.process))
        return f"GEV {trends}" if self.process is None else f"{process} with GEV {trends}"


def load(path: PathLike) -> Model:
    """Read a model that `Model.save` or `geoextremes fit` wrote."""
    return Model._fitted(*storage.read(path))


def _several(name: str, value: ArrayLike, low: float, high: float) -> Floats:
    """One number or a list of them, each strictly between `low` and `high`."""
    values = np.atleast_1d(as_floats(name, value))
    if values.ndim > 1 or not 1 <= len(values) <= MOST_MAPS:
        raise InputError(
            f"{name} must be a number or a list of up to {MOST_MAPS:,}; got shape {values.shape}."
        )
    return np.array([check_number(name, float(number), low, high) for number in values])


def _interval(name: str, probability: float) -> Floats:
    inside = check_number(name, probability, 0, 1)
    return np.array([(1 - inside) / 2, (1 + inside) / 2]).round(15)


def _as_asked(result: xr.DataArray, asked: ArrayLike) -> xr.DataArray:
    """One number gives one map, as in xarray's own `quantile`."""
    return result if np.ndim(asked) else result[0]


def _kind(request: Request) -> str:
    return "conditional" if request.conditional else "unconditional"


def _variants(request: Request) -> int:
    return _CONDITIONAL_VARIANTS if request.conditional else _UNCONDITIONAL_VARIANTS
