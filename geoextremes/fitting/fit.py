"""From a table of maxima to a fitted model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from geoextremes._checks import check_choice, check_number
from geoextremes._errors import InputError, did_you_mean, listing, warn
from geoextremes._runtime import resolve_threads, serial_blas
from geoextremes._types import Floats
from geoextremes.fitting.day_likelihood import fit_to_days
from geoextremes.fitting.dependence import Family, values_of
from geoextremes.fitting.estimate import fit_pairwise, fit_surfaces, without_dependence
from geoextremes.fitting.extreme_days import ExtremeDays
from geoextremes.fitting.maxima import read_maxima
from geoextremes.fitting.misfit import contradicted, gauge_misfit, rejection
from geoextremes.fitting.pairs import Pairs
from geoextremes.fitting.record import Specification
from geoextremes.fitting.result import Fit, record_of, warn_of_faults
from geoextremes.fitting.sample import Sample
from geoextremes.fitting.spatial.smoothing import Smoothed, are_amounts, smooth
from geoextremes.fitting.spatial_result import SpatialFit
from geoextremes.fitting.summary import all_faults
from geoextremes.fitting.transforms import Ranks, Standardised, Trends, blank_surfaces
from geoextremes.geo.crs import check_distinct
from geoextremes.geo.grid import Grid
from geoextremes.margins.spatial import names_by_parameter
from geoextremes.margins.trends import SCALE_LINKS
from geoextremes.model.model import components_of
from geoextremes.processes.parameters import FamilyOptions

MARGINS = ("spatial", "joint", "two-step", "ranks")
_FEW_YEARS = 10
_MOST_STATIONS_IN_ALL_PAIRS = 300
# A station's coordinates may differ by rounding from row to row.
_MOST_DRIFT_KM = 1e-3


def fit(
    maxima: pd.DataFrame | xr.DataArray | xr.Dataset,
    process: str | None = "brown-resnick",
    loc: str = "1",
    scale: str = "1",
    shape: str = "1",
    crs: Any = None,
    *,
    margins: str = "joint",
    series: pd.DataFrame | None = None,
    correlation: str | None = None,
    nugget: bool = False,
    anisotropy: bool | None = None,
    scale_link: str = "identity",
    grid: Grid | None = None,
    fixed: Mapping[str, float] | None = None,
    weights: Callable[[Floats], ArrayLike] | pd.DataFrame | None = None,
    max_distance: float | None = None,
    minima: bool | None = None,
    min_years: int = 5,
    threads: int | None = None,
) -> Fit:
    """Fit GEV margins, and a max-stable process by pairwise likelihood.

    Each pair of stations uses the years that it shares, and years are taken as independent.

    Parameters
    ----------
    maxima : DataFrame, DataArray or Dataset
        One row a station and year: `station`, `year`, `value`, coordinates and covariates.
        Or gridded maxima along `year`, as from `block_maxima`; each cell is then a station.
    process : {"brown-resnick", "schlather", "extremal-t", "smith", "geometric-gaussian"} or None
        None fits the trend surfaces alone.
    loc, scale, shape : str
        Formulas such as "lon * lat + spline(altitude, 3) + (year - 2000)". `x` and `y` are in km.
        A positive shape is a heavy tail.
    crs : optional
        The projected CRS in which distance is measured. By default the table's own, or else a
        local one.
    margins : {"joint", "spatial", "two-step", "ranks"}
        "spatial" follows the gauges, and is the one to use for maps: the formulas are the trend,
        and Gaussian fields add what it misses. The others have trend surfaces only, estimated
        with the process or before it, or fit the process to each station's ranks.
    series : DataFrame, optional
        The daily or hourly values that the maxima came from. The process is then fitted to each
        station's three most extreme days a year, after the margins. Use it for catchments.
    correlation : {"powered-exponential", "whittle-matern", "cauchy", "bessel"}, optional
        For schlather, extremal-t and geometric-gaussian.
    nugget, anisotropy : bool
        Also estimate `nugget`, or `ratio` and `angle`. Only smith is anisotropic by default.
    scale_link : {"identity", "log"}
        With "log" the formula is that of the scale's logarithm. Spatial margins have their
        own links.
    grid : Grid, optional
        Its layers supply, at the stations, the covariates that `maxima` lacks.
    fixed : mapping, optional
        Values to hold, by their names in `Fit.params`, such as `{"smooth": 1, "shape": 0}`.
    weights : callable or DataFrame, optional
        The weights of the pairs: a function of distance in km, or a station-by-station table.
        By default they are equal, or with spatial margins 1/k for a station's k-th nearest.
    max_distance : float, optional
        Leave out pairs farther apart than this, in km.
    minima : bool, optional
        Whether the values are block minima. By default, what `block_maxima` recorded.
    min_years : int
        Stations with fewer values, or with constant ones, are left out with a warning.
    threads : int, optional
        The result does not depend on it.

    Returns
    -------
    Fit

    Warns
    -----
    ConvergenceWarning
        If the search did not converge, ended on a bound, or left a parameter undetermined.
    GeoExtremesWarning
        If too many gauges reject their fitted 10-year level.

    References
    ----------
    Padoan, Ribatet and Sisson (2010), Likelihood-based inference for max-stable processes.
    Hrafnkelsson and others (2021), Max-and-Smooth.

    Examples
    --------
    >>> import geoextremes as gx
    >>> maxima = gx.read_stations(gx.sample_path("colorado_rainfall.csv"))
    >>> list(gx.fit(maxima, None, loc="lon").params.index)
    ['loc', 'loc_lon', 'scale', 'shape']
    """
    check_choice("margins", margins, MARGINS)
    check_choice("scale_link", scale_link, SCALE_LINKS)
    held, threads = held_values(fixed), resolve_threads(threads)
    nugget = bool(flag("nugget", nugget))
    family = None
    if process is not None:
        options = FamilyOptions(correlation, nugget, flag("anisotropy", anisotropy), held)
        family = Family.specify(process, options)
    elif any(x is not None for x in (correlation, weights, max_distance)) or nugget or anisotropy:
        raise InputError("Trend surfaces alone have no dependence or pairs. Drop those options.")
    elif series is not None:
        raise InputError("series serves to fit a process. Name one, or leave series out.")
    elif margins == "ranks":
        raise InputError("With margins='ranks' and no process there is nothing to fit.")

    formulas = {"loc": loc, "scale": scale, "shape": shape}
    data = read_maxima(maxima, crs, grid, formulas.values(), flag("minima", minima), min_years)
    days = None if series is None else ExtremeDays.of(series, data.sample, data.minima)
    specification = Specification(
        family, formulas, margins, scale_link, held, weights, max_distance,
        data.minima, data.crs, data.units, days,
    )  # fmt: skip
    result = fit_sample(data.sample, specification, threads)
    warn_of_fit(result)
    return result


def fit_sample(sample: Sample, specification: Specification, threads: int) -> Fit:
    """Fit a checked sample, without the warnings of `warn_of_fit`."""
    with serial_blas():
        return fit_dependence(sample, specification, fit_margins(sample, specification), threads)


def fit_margins(sample: Sample, specification: Specification) -> Trends | Smoothed:
    """Spatial margins, fitted; or else trend surfaces, ready to be fitted."""
    formulas, minima, fixed = specification.formulas, specification.minima, specification.fixed
    if specification.margins != "spatial":
        template = blank_surfaces(sample, formulas, specification.scale_link, minima)
        _check_fixed(specification, list(template.coefficients))
        return Trends.build(sample, template, fixed)
    _check_unmoved(sample)
    template = blank_surfaces(sample, formulas, "log", minima)
    amounts = are_amounts(sample, specification.units)
    by_parameter = names_by_parameter(template, amounts).values()
    _check_fixed(specification, [name for names in by_parameter for name in names])
    return smooth(sample, template, amounts, fixed)


def fit_dependence(
    sample: Sample, specification: Specification, margins: Trends | Smoothed, threads: int
) -> Fit:
    """The rest of a fit, after `fit_margins`."""
    scheme: Trends | Ranks
    if isinstance(margins, Smoothed):
        scheme = Standardised.under(margins.margins, sample)
    elif specification.margins == "ranks":
        scheme = Ranks(sample.values, specification.minima)
    else:
        scheme = margins
    if specification.family is not None and specification.days is not None:
        pairs = _pairs(sample, specification)
        estimate = fit_to_days(scheme, specification.family, pairs, sample, specification.days)
    elif specification.family is not None:
        pairs, joint = _pairs(sample, specification), specification.margins == "joint"
        estimate = fit_pairwise(scheme, specification.family, pairs, joint, threads)
    elif isinstance(scheme, Trends):
        estimate = fit_surfaces(scheme)
    else:
        estimate = without_dependence(scheme)
    if isinstance(margins, Smoothed):
        return SpatialFit(estimate, sample, margins, specification)
    given = specification.fixed, specification.crs, specification.units
    return Fit(estimate, sample, margins, *given, specification)


def warn_of_fit(result: Fit) -> None:
    """Say whatever makes a fit unreliable."""
    record = record_of(result)
    if len(record.sample.years) < _FEW_YEARS:
        warn(f"With only {len(record.sample.years)} years the standard errors are unreliable.")
    warn_of_faults(all_faults(record))
    # A fit to ranks is about dependence, and has no margins until its model is asked for.
    if record.specification.margins != "ranks":
        misfit = gauge_misfit(record.sample, components_of(result.model).margins)
        if contradicted(misfit):
            warn(rejection(misfit, record.specification.margins == "spatial"))


def _pairs(sample: Sample, specification: Specification) -> Pairs:
    _check_unmoved(sample)
    check_distinct(sample.table)
    weights, max_distance = specification.weights, specification.max_distance
    near = specification.margins == "spatial"
    if specification.days is not None:
        # A catchment's mean rests on pairs at all distances.
        near = len(sample.stations) > _MOST_STATIONS_IN_ALL_PAIRS
    if near and weights is None and max_distance is None:
        return Pairs.nearest(sample)
    return Pairs.choose(sample, weights, max_distance)


def _check_fixed(specification: Specification, coefficients: list[str]) -> None:
    family = specification.family
    known = [*values_of(family.template if family else None), *coefficients]
    strange = [name for name in specification.fixed if name not in known]
    if strange:
        raise InputError(
            f"fixed names {listing(map(repr, strange))}; this model has "
            f"{listing(known, 30)}.{did_you_mean(strange[0], known)}"
        )


def held_values(fixed: Any) -> dict[str, float]:
    """The argument `fixed`, checked."""
    if fixed is not None and not isinstance(fixed, Mapping | pd.Series):
        raise InputError(f"fixed must map names to values, as in {{'smooth': 1}}; got {fixed!r}.")
    pairs = () if fixed is None else fixed.items()
    return {name: check_number(f"fixed[{name!r}]", value) for name, value in pairs}


def flag(name: str, value: Any) -> bool | None:
    """An argument that is True, False or None."""
    if value is not None and not isinstance(value, bool | np.bool_):
        remedy = f" Hold it with fixed={{'nugget': {value!r}}}." if name == "nugget" else ""
        raise InputError(f"{name} must be True or False; got {value!r}.{remedy}")
    return None if value is None else bool(value)


def _check_unmoved(sample: Sample) -> None:
    places = sample.table.groupby("station")[["x", "y"]]
    drift = (places.max() - places.min()).max(axis=1)
    if len(moved := drift.index[drift > _MOST_DRIFT_KM]):
        raise InputError(
            f"The coordinates of the stations {listing(moved)} change from row to row. Give each "
            "station one place, or give its parts different names."
        )
