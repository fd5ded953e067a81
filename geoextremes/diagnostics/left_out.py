"""How well a model predicts gauges that its fit has never seen."""

from dataclasses import replace

import pandas as pd

from geoextremes._checks import check_count
from geoextremes._errors import InputError, warn
from geoextremes._progress import progress_bar
from geoextremes._runtime import resolve_seed, resolve_threads, serial_blas
from geoextremes._types import Seed
from geoextremes.diagnostics.folds import Fold, judged, make_folds, quietly
from geoextremes.fitting.fit import fit_sample
from geoextremes.fitting.result import Fit, record_of
from geoextremes.model.model import Model


def leave_out(
    fit: Fit,
    folds: int = 5,
    seed: Seed = None,
    *,
    events: int = 5,
    threads: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Refit without whole gauges, and score predictions of their values beside kriging's.

    The task `ungauged` predicts every value with nothing given; kriging then interpolates the
    parameters of the other gauges' own GEVs. The task `event`, for a fit with a process,
    predicts one year from the other gauges; kriging then interpolates that year's values.
    Kriging has a drift in x, y and any altitude, and an exponential covariance by REML.

    Parameters
    ----------
    fit : Fit
    folds : int
        The gauges are dealt into this many groups, and each group is left out once.
    seed : int or numpy.random.Generator, optional
    events : int
        How many of the well-observed years to predict in each fold.
    threads : int, optional
    progress : bool

    Returns
    -------
    DataFrame
        By `task` and `method` ("model" or "kriging"): the mean `crps`; `tail`, its part from the
        most extreme tenth of the law; the `coverage` and mean `width` of the 90% interval; the
        number of `cases`; and `ratio`, the CRPS over kriging's. Lower scores are better.

    References
    ----------
    Gneiting and Ranjan (2011), Comparing density forecasts using threshold- and
    quantile-weighted scoring rules.

    Examples
    --------
    >>> import geoextremes as gx
    >>> maxima = gx.read_stations(gx.sample_path("colorado_rainfall.csv"))
    >>> scores = leave_out(gx.fit(maxima, None, margins="spatial"), folds=2, seed=1)
    >>> list(scores.loc["ungauged"].index)
    ['model', 'kriging']
    """
    record = record_of(fit)
    seed, threads = resolve_seed(seed), resolve_threads(threads)
    events = check_count("events", events, 0) * (fit.process is not None)
    parts = make_folds(record.sample, record.minima, folds, events, seed)
    specification = record.specification
    if not events and specification.margins != "joint":
        # These margins do not depend on the process.
        held = specification.family.fixed if specification.family else {}
        fixed = {name: value for name, value in specification.fixed.items() if name not in held}
        kind = "spatial" if specification.margins == "spatial" else "joint"
        specification = replace(specification, family=None, margins=kind, fixed=fixed)
    cases: list[pd.DataFrame] = []
    failures: list[InputError] = []
    with quietly(), serial_blas(), progress_bar(progress, len(parts), "folds") as advance:
        for fold in parts:
            try:
                model = fit_sample(fold.known, specification, threads).model
                cases += _cases(fold, model, threads, failures)
            except InputError as error:
                failures.append(error)
            advance(1)
    if not cases:
        raise InputError(f"No fold could be predicted. {failures[0]}")
    if failures:
        warn(
            f"{len(failures)} folds or events are left out of the scores. The first: {failures[0]}"
        )
    scores = _scores(pd.concat(cases, ignore_index=True))
    scores.attrs = {"seed": seed, "folds": len(parts), "left_out": len(failures)}
    return scores


def _cases(
    fold: Fold, model: Model, threads: int, failures: list[InputError]
) -> list[pd.DataFrame]:
    tasks = [("ungauged", fold.hidden, fold.ungauged(model), fold.kriged_ungauged())]
    for year in fold.years:
        try:
            ours = fold.event(model, year, threads)
        except InputError as error:
            failures.append(error)
        else:
            tasks.append(("event", fold.rows(year), ours, fold.kriged_event(year)))
    cases = []
    for task, rows, ours, theirs in tasks:
        lawless = pd.isna(ours).any(axis=1)
        if lawless.any():
            failures.append(InputError("The model has no positive GEV scale at some gauges."))
        for method, quantiles in (("model", ours), ("kriging", theirs)):
            found = judged(rows[~lawless], quantiles[~lawless], fold.minima)
            cases.append(found.assign(task=task, method=method))
    return cases


def _scores(cases: pd.DataFrame) -> pd.DataFrame:
    measures = cases[["task", "method", "crps", "tail"]].assign(
        coverage=cases["value"].between(cases["lower"], cases["upper"]),
        width=cases["upper"] - cases["lower"],
    )
    groups = measures.groupby(["task", "method"], sort=False)
    scores = groups.mean().assign(cases=groups.size())
    baseline = scores["crps"].xs("kriging", level="method")
    return scores.assign(ratio=scores["crps"].div(baseline, level="task"))
