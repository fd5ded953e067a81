"""From a table of maxima of several durations to one model of them all."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from geoextremes._checks import check_choice, check_count, check_number
from geoextremes._errors import InputError, listing, warn
from geoextremes._runtime import resolve_threads, serial_blas
from geoextremes.fitting.dependence import Family
from geoextremes.fitting.durations.lmoments import SHAPE_BOUNDS
from geoextremes.fitting.durations.margins import fit_law
from geoextremes.fitting.durations.process import DurationProcess, fit_process
from geoextremes.fitting.durations.sample import DurationSample
from geoextremes.fitting.durations.shared import SharedCurve
from geoextremes.fitting.durations.table import depth_rows
from geoextremes.fitting.layers import with_layers
from geoextremes.geo.crs import locate, metric_crs
from geoextremes.geo.grid import Grid
from geoextremes.margins.durations.law import DurationMargins, shared_names
from geoextremes.model.components import Components, station_table
from geoextremes.model.duration_parts import DurationParts, middle_duration
from geoextremes.model.durations.model import DurationModel
from geoextremes.model.fit_notes import FitNotes
from geoextremes.model.parameter_law import ParameterLaw
from geoextremes.processes.parameters import FamilyOptions

_FEW_YEARS = 10
_OF_PLACE = ("x", "y", "lon", "lat")


def fit_durations(
    maxima: pd.DataFrame,
    process: str | None = None,
    loc: str = "1",
    scale: str = "1",
    shape: str | float = "duration",
    crs: Any = None,
    *,
    nugget: bool | None = None,
    grid: Grid | None = None,
    fixed_factor: float = 1.13,
    min_years: int = 5,
    threads: int | None = None,
) -> DurationModel:
    """Fit one model to the rainfall maxima of all durations, at one gauge or a whole network.

    The GEV's location and dispersion are smooth curves along duration, which follow the gauges
    and are cokriged between them. Gauges may have different durations and years.

    Parameters
    ----------
    maxima : DataFrame
        One row a station, year and duration: `station`, `year`, `duration`, `value`, coordinates
        and covariates. One gauge alone needs no name or coordinates. Values are depths, unless
        their unit is that of an intensity.
    process : {"brown-resnick", "schlather", "extremal-t", "smith", "geometric-gaussian"} or None
        The dependence between places, for conditional maps and catchments. Its range is a power
        of the duration.
    loc, scale : str
        Formulas for log location and log (scale / location), such as "altitude + year". The
        effect of each term changes smoothly with duration.
    shape : {"duration", "1"} or float
        One shape for the region, which changes smoothly with duration, or is constant, or is held.
    crs : optional
        The projected CRS in which distance is measured, as in `fit`.
    nugget : bool, optional
        Whether the process has one. By default it has, if its family allows it.
    grid : Grid, optional
        Its layers supply, at the stations, the covariates that `maxima` lacks.
    fixed_factor : float
        The maximum over a sliding window, divided by that over fixed windows. It applies where
        the column `window` says "fixed", and in part where `step` shows a window of few steps.
    min_years : int
        A station's durations with fewer values are left out, with a warning.
    threads : int, optional
        The result does not depend on it.

    Returns
    -------
    DurationModel
        Of depths over sliding windows.

    References
    ----------
    Koutsoyiannis, Kozonis and Manetas (1998), A mathematical framework for studying rainfall
    intensity-duration-frequency relationships. Hrafnkelsson and others (2021), Max-and-Smooth.

    Examples
    --------
    >>> hourly = np.random.default_rng(1).gumbel(20, 6, 40)
    >>> table = pd.DataFrame({"year": range(1981, 2021), "1h": hourly, "24h": 2.5 * hourly})
    >>> model = fit_durations(table.melt("year", var_name="duration"))
    >>> model.return_level(None, [10, 100], ["1h", "6h", "24h"]).shape
    (3, 2, 1)
    """
    family, threads = _family(process, nugget), resolve_threads(threads)
    if isinstance(shape, str):
        check_choice("shape", shape, ("duration", "1"))
    else:
        shape = check_number("shape", shape, *SHAPE_BOUNDS, "[]")
    factor = check_number("fixed_factor", fixed_factor, 1, 2, "[]")
    rows = _placed(depth_rows(maxima, factor, check_count("min_years", min_years, 3)))
    metric, units = metric_crs(rows, crs), rows.attrs.get("units")
    rows = locate(rows, metric)
    rows = rows if grid is None else with_layers(rows, grid, (loc, scale))
    sample = DurationSample.from_table(rows)
    if sample.values.shape[-1] < _FEW_YEARS:
        warn(f"With only {sample.values.shape[-1]} years the confidence intervals are unreliable.")

    middle = middle_duration(sample.seconds)
    with serial_blas():
        law, shared, steady = fit_law(sample, loc, scale, shape, factor)
        positions = np.log(sample.seconds / middle)
        found = fit_process(steady, sample.places, positions, family, threads) if family else None
    margins = DurationMargins(law, middle, _coefficients(shared))
    in_time = _in_time(rows, margins.covariates)
    components = Components(
        found.process if found else None,
        margins,
        metric,
        units,
        station_table(rows.drop_duplicates("station").drop(columns=in_time), margins),
        _parameter_law(shared, found),
        FitNotes.of(found.converged if found else True, rows[[*in_time, "value"]]),
    )
    return DurationModel(DurationParts(components, found.growth if found else 0.0))


def _family(process: str | None, nugget: bool | None) -> Family | None:
    if nugget not in (None, True, False):
        raise InputError(f"nugget must be True or False; got {nugget!r}.")
    if process is None:
        if nugget:
            raise InputError("A nugget belongs to a process. Name one, or drop nugget.")
        return None
    if nugget is None:
        nugget = "nugget" in Family.specify(process, FamilyOptions()).template.parameters
    return Family.specify(process, FamilyOptions(nugget=nugget, anisotropy=False))


def _placed(rows: pd.DataFrame) -> pd.DataFrame:
    """One gauge's curves hold everywhere, so it needs no place of its own."""
    places = rows[[name for name in _OF_PLACE if name in rows]]
    if rows["station"].nunique() == 1 and places.isna().all(axis=None):
        return rows.assign(lon=0.0, lat=0.0)
    return rows


def _in_time(rows: pd.DataFrame, covariates: tuple[str, ...]) -> list[str]:
    if misplaced := [name for name in covariates if name.lower().startswith("duration")]:
        raise InputError(
            f"Every term already changes with duration. Take {listing(misplaced)} out of the "
            "formulas."
        )
    stations = rows.groupby("station")
    return [n for n in covariates if n not in _OF_PLACE and stations[n].nunique().max() > 1]


def _coefficients(shared: dict[str, SharedCurve]) -> dict[str, float]:
    found: dict[str, float] = {}
    for stem, curve in shared.items():
        names = shared_names(stem, len(curve.coefficients))
        found.update(zip(names, curve.coefficients.tolist(), strict=True))
    return found


def _parameter_law(shared: dict[str, SharedCurve], found: DurationProcess | None) -> ParameterLaw:
    """Years are the independent units, whatever their gauges and durations."""
    names = list(_coefficients(shared))
    influence = np.hstack([curve.influence for curve in shared.values()])
    priors = linalg.block_diag(*(curve.prior_root for curve in shared.values()))
    if found:
        names += found.names
        influence = np.hstack([influence, found.influence])
        priors = np.pad(priors, [(0, 0), (0, len(found.names))])
    return ParameterLaw.from_influence(names, np.vstack([influence, priors]))
