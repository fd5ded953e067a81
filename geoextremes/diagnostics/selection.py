"""A model chosen by how it predicts gauges that were left out."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from geoextremes._checks import check_count
from geoextremes._errors import InputError
from geoextremes._progress import progress_bar
from geoextremes._runtime import resolve_seed, resolve_threads, serial_blas
from geoextremes._types import Seed
from geoextremes.diagnostics.folds import Fold, has_altitude, judged, make_folds, quietly
from geoextremes.fitting.dependence import Family
from geoextremes.fitting.extreme_days import ExtremeDays
from geoextremes.fitting.fit import (
    fit_dependence,
    fit_margins,
    fit_sample,
    flag,
    held_values,
    warn_of_fit,
)
from geoextremes.fitting.maxima import read_maxima
from geoextremes.fitting.record import Specification
from geoextremes.fitting.result import Fit
from geoextremes.fitting.spatial.smoothing import Smoothed
from geoextremes.fitting.transforms import Trends
from geoextremes.geo.grid import Grid
from geoextremes.margins.formula import Formula
from geoextremes.processes.parameters import FamilyOptions

# From the simplest on, each with whether it has a nugget.
_PROCESSES = (("brown-resnick", False), ("brown-resnick", True), ("extremal-t", True))
_USUAL_PROCESS = 1
# The usual trend is the fullest that has this many gauges for each term of the location.
_GAUGES_A_TERM = 6
# A simpler model is as good as the usual one if, two standard errors on, it loses under this share.
_MOST_LOSS = 0.005
_EVENTS = 3

_Margins = list[Trends | Smoothed]


def select(
    maxima: pd.DataFrame | xr.DataArray | xr.Dataset,
    process: str | None = "auto",
    loc: str = "1",
    scale: str = "1",
    shape: str = "1",
    crs: Any = None,
    *,
    grid: Grid | None = None,
    fixed: Mapping[str, float] | None = None,
    series: pd.DataFrame | None = None,
    minima: bool | None = None,
    min_years: int = 5,
    folds: int = 5,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool = False,
) -> Fit:
    """Fit the model with spatial margins that best predicts gauges left out of the fit.

    First the trend is chosen, among none, position, altitude and the grid's layers, by the task
    `ungauged` of `diagnostics.leave_out`. Then the process and its nugget are chosen by the task
    `event`. Each time the models are compared with a usual one: the fullest trend that the
    gauges can bear, and Brown–Resnick with a nugget. A simpler model is taken if it is shown to be
    as good, and a fuller one only if it is better beyond noise.

    Parameters
    ----------
    maxima : DataFrame, DataArray or Dataset
        As in `fit`.
    process : str or None
        "auto" tries Brown–Resnick, without and with a nugget, and extremal-t. A family's name
        leaves only the nugget to choose, and None fits the margins alone.
    loc, scale, shape : str
        Terms that every model keeps, such as a trend in time.
    crs, fixed, series, minima, min_years
        As in `fit`.
    grid : Grid, optional
        Its layers are tried as covariates.
    folds : int
        The gauges are dealt into this many groups, and each group is left out once.
    seed : int or numpy.random.Generator, optional
    threads : int, optional
    progress : bool

    Returns
    -------
    Fit
        Its `selection` has a row for each model tried: the `task`, the model, its `crps`, the
        `excess` of that over the usual model's with its `stderr`, whether it was `chosen`, and a
        `note` on why a model could not be fitted.

    Examples
    --------
    >>> import geoextremes as gx
    >>> maxima = gx.read_stations(gx.sample_path("colorado_temperature.csv"))
    >>> "loc_altitude" in select(maxima, None, folds=2, seed=1).params
    True
    """
    seed, threads = resolve_seed(seed), resolve_threads(threads)
    held, formulas = held_values(fixed), {"loc": loc, "scale": scale, "shape": shape}
    families = _families(process, held)
    layers = [f"`{name}`" for name in grid.layers] if isinstance(grid, Grid) else []
    wanted = [*formulas.values(), *layers]
    data = read_maxima(maxima, crs, grid, wanted, flag("minima", minima), min_years)
    if series is not None and not families:
        raise InputError("series serves only to fit a process. Name one, or drop series.")
    days = None if series is None else ExtremeDays.of(series, data.sample, data.minima)
    of_process = {name for family in families for name in family.template.parameters}
    plain = Specification(
        None, formulas, "spatial", "log", {k: v for k, v in held.items() if k not in of_process},
        None, None, data.minima, data.crs, data.units,
    )  # fmt: skip
    parts = make_folds(data.sample, data.minima, check_count("folds", folds, 2), _EVENTS, seed)
    trends = _trends(plain, data.sample.table, [] if grid is None else list(grid.layers))
    fitted: dict[Specification, _Margins] = {}

    def ungauged(candidate: Specification) -> pd.DataFrame:
        fitted[candidate] = [fit_margins(fold.known, candidate) for fold in parts]
        return _cases(parts, candidate, fitted[candidate], threads)

    total = len(trends) + len(families)
    with quietly(), serial_blas(), progress_bar(progress, total, "models") as advance:
        usual = _usual_trend(trends, len(data.sample.stations))
        best, table = _choose("ungauged", trends, usual, ungauged, advance)
        if families:
            margins = fitted[best]
            candidates = [
                replace(best, family=family, fixed={**best.fixed, **family.fixed}, days=days)
                for family in families
            ]
            best, events = _choose(
                "event",
                candidates,
                _USUAL_PROCESS,
                lambda own: _cases(parts, own, margins, threads),
                advance,
            )
            table = pd.concat([table, events], ignore_index=True)
    result = fit_sample(data.sample, best, threads)
    table.attrs = {"seed": seed, "folds": len(parts)}
    result.selection = table
    warn_of_fit(result)
    return result


def _families(process: str | None, fixed: Mapping[str, float]) -> list[Family]:
    if process is None:
        return []
    tried = _PROCESSES if process == "auto" else ((process, False), (process, True))
    families: list[Family] = []
    for name, nugget in tried:
        try:
            families.append(Family.specify(name, FamilyOptions(None, nugget, None, fixed)))
        except InputError:
            # Not every family can have a nugget.
            if not families:
                raise
    return families


def _trends(plain: Specification, table: pd.DataFrame, layers: list[str]) -> list[Specification]:
    """From the simplest on. Covariates go into the location first, and then into the scale."""
    covariates = ["altitude"] * has_altitude(table)
    for name in layers:
        if name != "altitude":
            quoted = name if name.isidentifier() else f"`{name}`"
            # A climatology of amounts acts in proportion.
            covariates.append(f"log({quoted})" if table[name].min() > 0 else quoted)
    position = ["lon", "lat"]
    terms = [([], []), (covariates, []), (position + covariates, []), (position + covariates,) * 2]
    trends = {}
    for loc, scale in terms:
        added = {"loc": loc, "scale": scale, "shape": []}
        formulas = {name: _joined(plain.formulas[name], own) for name, own in added.items()}
        trends[tuple(formulas.values())] = replace(plain, formulas=formulas)
    return list(trends.values())


def _usual_trend(trends: list[Specification], gauges: int) -> int:
    terms = np.array([1 + len(Formula(trend.formulas["loc"]).covariates) for trend in trends])
    return int(np.flatnonzero(terms * _GAUGES_A_TERM <= gauges).max(initial=0))


def _joined(formula: str, terms: list[str]) -> str:
    used = set(Formula(formula).covariates)
    new = [term for term in terms if not used & set(Formula(term).covariates)]
    return " + ".join([formula] * (formula.strip() != "1") + new) or "1"


def _cases(
    folds: list[Fold], candidate: Specification, margins: _Margins, threads: int
) -> pd.DataFrame:
    """The candidate's predictions of events, or if it has no process, of all hidden values."""
    cases = []
    for fold, own in zip(folds, margins, strict=True):
        model = fit_dependence(fold.known, candidate, own, threads).model
        if candidate.family is None:
            cases.append(judged(fold.hidden, fold.ungauged(model), fold.minima))
            continue
        for year in fold.years:
            cases.append(judged(fold.rows(year), fold.event(model, year, threads), fold.minima))
    if not cases:
        raise InputError("No year has enough gauges to judge a process. Give process=None.")
    return pd.concat(cases)


def _choose(
    task: str,
    candidates: list[Specification],
    usual: int,
    predict: Callable[[Specification], pd.DataFrame],
    advance: Callable[[int], object],
) -> tuple[Specification, pd.DataFrame]:
    """The chosen candidate, and the table of all. They come from the simplest on."""
    losses, notes = {}, [""] * len(candidates)
    for k, candidate in enumerate(candidates):
        try:
            cases = predict(candidate)
            losses[k] = cases.groupby("station")["crps"].sum() / len(cases)
        except InputError as error:
            notes[k] = str(error)
        advance(1)
    if not losses:
        raise InputError(f"No model could be fitted without some of the gauges. {notes[0]}")
    by_gauge = pd.DataFrame(losses)
    usual = max((k for k in losses if k <= usual), default=min(losses))
    chosen, (excess, stderr) = _simplest_good(by_gauge, usual), _excess(by_gauge, usual)
    table = pd.DataFrame([{"task": task} | _described(candidate) for candidate in candidates])
    table = table.assign(crps=by_gauge.sum(), excess=excess, stderr=stderr)
    return candidates[chosen], table.assign(chosen=table.index == chosen, note=notes)


def _simplest_good(losses: pd.DataFrame, usual: int) -> int:
    """Of the models that may replace the usual one, the simplest within noise of their best.

    `losses` is (gauges, models). An idle term costs a fraction of a percent and a missing one
    several, which is as large as the noise. So doubt goes to the usual model.
    """
    excess, stderr = _excess(losses, usual)
    as_good = excess + 2 * stderr <= _MOST_LOSS * losses[usual].sum()
    losses = losses.loc[:, np.where(losses.columns <= usual, as_good, excess + stderr < 0)]
    excess, stderr = _excess(losses, int(losses.sum().idxmin()))
    return int((excess <= stderr).idxmax())


def _excess(losses: pd.DataFrame, model: int) -> tuple[pd.Series, pd.Series]:
    """Each model's loss less that of this one, and its standard error."""
    by_gauge = losses.sub(losses[model], axis=0)
    return by_gauge.sum(), by_gauge.std() * np.sqrt(len(by_gauge))


def _described(candidate: Specification) -> dict[str, str | bool]:
    family = candidate.family
    return {
        "loc": candidate.formulas["loc"],
        "scale": candidate.formulas["scale"],
        "process": family.template.name if family else "none",
        "nugget": family is not None and "nugget" in family.free,
    }
