"""From a table of maxima to a fitted model."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoextremes._checks import check_choice, check_count, check_number
from geoextremes._errors import InputError, did_you_mean, listing, warn
from geoextremes._runtime import resolve_threads, serial_blas
from geoextremes._types import Floats
from geoextremes.fitting.dependence import Family, values_of
from geoextremes.fitting.estimate import fit_pairwise, fit_surfaces
from geoextremes.fitting.layers import with_layers
from geoextremes.fitting.pairs import Pairs
from geoextremes.fitting.result import Fit, warn_of_faults
from geoextremes.fitting.sample import Sample, usable_rows
from geoextremes.fitting.screening import screen
from geoextremes.fitting.transforms import Ranks, Trends, blank_surfaces
from geoextremes.fitting.zeros import censor_zeros
from geoextremes.geo.crs import check_distinct, locate, metric_crs
from geoextremes.geo.grid import Grid
from geoextremes.margins.trends import SCALE_LINKS
from geoextremes.processes.parameters import FamilyOptions
from geoextremes.series import units as unit_names
from geoextremes.series.facts import with_facts

_FEW_YEARS = 10
# A station's coordinates may differ by rounding from row to row.
_MOST_DRIFT_KM = 1e-3


def fit(
    maxima: pd.DataFrame,
    process: str | None = "brown-resnick",
    loc: str = "1",
    scale: str = "1",
    shape: str = "1",
    crs: Any = None,
    *,
    margins: str = "joint",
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
    """Fit a max-stable process and GEV trend surfaces by pairwise likelihood.

    Each pair of stations uses the years that it shares, and years are taken as independent.

    Parameters
    ----------
    maxima : DataFrame
        One row a station and year: `station`, `year`, `value`, coordinates and covariates.
    process : {"brown-resnick", "schlather", "extremal-t", "smith", "geometric-gaussian"} or None
        None fits the trend surfaces alone.
    loc, scale, shape : str
        Formulas such as "lon * lat + spline(altitude, 3) + (year - 2000)". `x` and `y` are in km.
        A positive shape is a heavy tail.
    crs : optional
        The projected CRS in which distance is measured. By default the table's own, or else a
        local one.
    margins : {"joint", "two-step", "ranks"}
        Estimate the surfaces with the process, or before it, or fit the process to each
        station's ranks.
    correlation : {"powered-exponential", "whittle-matern", "cauchy", "bessel"}, optional
        For schlather, extremal-t and geometric-gaussian.
    nugget, anisotropy : bool
        Also estimate `nugget`, or `ratio` and `angle`. Only smith is anisotropic by default.
    scale_link : {"identity", "log"}
        With "log" the formula is that of the scale's logarithm.
    grid : Grid, optional
        Its layers supply, at the stations, the covariates that `maxima` lacks.
    fixed : mapping, optional
        Values to hold, by their names in `Fit.params`, such as `{"smooth": 1, "shape": 0}`.
    weights : callable or DataFrame, optional
        The weights of the pairs: a function of distance in km, or a station-by-station table.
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

    References
    ----------
    Padoan, Ribatet and Sisson (2010), Likelihood-based inference for max-stable processes.

    Examples
    --------
    >>> import geoextremes as gx
    >>> maxima = gx.read_stations(gx.sample_path("colorado_rainfall.csv"))
    >>> list(gx.fit(maxima, None, loc="lon").params.index)
    ['loc', 'loc_lon', 'scale', 'shape']
    """
    check_choice("margins", margins, ("joint", "two-step", "ranks"))
    check_choice("scale_link", scale_link, SCALE_LINKS)
    held, threads = _held_values(fixed), resolve_threads(threads)
    nugget = bool(_flag("nugget", nugget))
    family = None
    if process is not None:
        options = FamilyOptions(correlation, nugget, _flag("anisotropy", anisotropy), held)
        family = Family.specify(process, options)
    elif any(x is not None for x in (correlation, weights, max_distance)) or nugget or anisotropy:
        raise InputError("Trend surfaces alone have no dependence or pairs. Drop those options.")
    elif margins == "ranks":
        raise InputError("With margins='ranks' and no process there is nothing to fit.")

    if isinstance(maxima, pd.DataFrame):
        maxima = with_facts(maxima)
    rows = usable_rows(maxima, check_count("min_years", min_years, 2))
    minima = _flag("minima", bool(maxima.attrs.get("minima")) if minima is None else minima)
    kind = unit_names.kind(maxima.attrs.get("units") or "none")
    if kind != "temperature":
        rows = censor_zeros(rows, bool(minima))
    metric = metric_crs(rows, crs)
    rows, formulas = locate(rows, metric), {"loc": loc, "scale": scale, "shape": shape}
    sample = Sample.from_table(rows if grid is None else with_layers(rows, grid, formulas.values()))
    screen(sample, amounts=kind in ("amount", "rate"))
    template = blank_surfaces(sample, formulas, scale_link, bool(minima))
    known = [*values_of(family.template if family else None), *template.coefficients]
    if strange := [name for name in held if name not in known]:
        raise InputError(
            f"fixed names {listing(map(repr, strange))}; this model has "
            f"{listing(known, 30)}.{did_you_mean(strange[0], known)}"
        )
    if len(sample.years) < _FEW_YEARS:
        warn(f"With only {len(sample.years)} years the standard errors are unreliable.")

    with serial_blas():
        trends = Trends.build(sample, template, held)
        if family is None:
            estimate = fit_surfaces(trends)
        else:
            _check_places(sample)
            pairs = Pairs.choose(sample, weights, max_distance)
            scheme = Ranks(sample.values, bool(minima)) if margins == "ranks" else trends
            estimate = fit_pairwise(scheme, family, pairs, margins == "joint", threads)
        result = Fit(estimate, sample, trends, held, metric, maxima.attrs.get("units"))
    warn_of_faults(estimate)
    return result


def _held_values(fixed: Any) -> dict[str, float]:
    if fixed is not None and not isinstance(fixed, Mapping | pd.Series):
        raise InputError(f"fixed must map names to values, as in {{'smooth': 1}}; got {fixed!r}.")
    pairs = () if fixed is None else fixed.items()
    return {name: check_number(f"fixed[{name!r}]", value) for name, value in pairs}


def _flag(name: str, value: Any) -> bool | None:
    if value is not None and not isinstance(value, bool | np.bool_):
        remedy = f" Hold it with fixed={{'nugget': {value!r}}}." if name == "nugget" else ""
        raise InputError(f"{name} must be True or False; got {value!r}.{remedy}")
    return None if value is None else bool(value)


def _check_places(sample: Sample) -> None:
    places = sample.table.groupby("station")[["x", "y"]]
    drift = (places.max() - places.min()).max(axis=1)
    if len(moved := drift.index[drift > _MOST_DRIFT_KM]):
        raise InputError(
            f"The coordinates of the stations {listing(moved)} change from row to row. Give each "
            "station one place, or give its parts different names."
        )
    check_distinct(sample.table)
