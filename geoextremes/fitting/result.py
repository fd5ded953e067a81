"""The result of a fit: estimates, their uncertainty, and comparisons between fits."""

import html
import sys
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS
from scipy import special

from geoextremes._checks import check_choice, check_count, check_number
from geoextremes._console import printable
from geoextremes._errors import ConvergenceWarning, InputError, listing, warn
from geoextremes._runtime import resolve_seed, resolve_threads, serial_blas
from geoextremes._types import Floats, Seed
from geoextremes.fitting import intervals, nesting
from geoextremes.fitting import summary as fit_summary
from geoextremes.fitting.dependence import values_of
from geoextremes.fitting.estimate import Estimate, fit_surfaces
from geoextremes.fitting.record import FitRecord, Specification
from geoextremes.fitting.sample import Sample
from geoextremes.fitting.spatial.smoothing import Smoothed
from geoextremes.fitting.transforms import Trends
from geoextremes.fitting.zeros import OBSERVED
from geoextremes.margins.protocol import Margins
from geoextremes.model.components import Components, station_table
from geoextremes.model.fit_notes import FitNotes
from geoextremes.model.model import Model, model_from
from geoextremes.model.parameter_law import ParameterLaw
from geoextremes.processes.parameters import Parameter


class Fit:
    """What `fit` returns. Print it for a summary.

    Attributes
    ----------
    model : Model
        For maps and fields.
    process
        The fitted process, or None.
    params, stderr : Series
        Estimates and their sandwich standard errors. A fixed parameter's error is 0; one that
        ended on a bound, or that the data do not determine, has NaN.
    covariance : DataFrame
        The sandwich covariance of the parameters that were not fixed.
    loglik, tic : float
        The composite log-likelihood, and Takeuchi's criterion (smaller is better).
    converged : bool
        Whether the search reached a maximum that determines every parameter.
    on_bound : list of str
        The parameters that ended on a bound.
    selection : DataFrame or None
        After `select`, the left-out scores of the models that it tried.
    """

    def __init__(
        self,
        estimate: Estimate,
        sample: Sample,
        trends: Trends | Smoothed,
        fixed: Mapping[str, float],
        crs: CRS,
        units: str | None,
        specification: Specification | None = None,
    ) -> None:
        specification = specification or Specification.behind(estimate, trends, fixed, crs, units)
        self._record = FitRecord(specification, sample, trends, estimate)
        self._estimate = estimate
        self._names = names = estimate.likelihood.names
        self.process = estimate.process
        self.loglik = estimate.evaluation.loglik
        self.tic = -2 * self.loglik + 2 * estimate.penalty
        self.converged = estimate.converged and not estimate.unidentified.any()
        self.on_bound = estimate.bounded
        self.selection: pd.DataFrame | None = None

        shown = [*names, *fixed]
        values = {name: value for name, value in values_of(self.process).items() if name in shown}
        values |= estimate.surfaces.coefficients if estimate.surfaces else {}
        self.params = pd.Series(values, dtype=float, name="estimate")
        slopes = [values[name] if self._parameter(name).log else 1.0 for name in names]
        self._errors = estimate.linked_influence * np.where(self._regular, slopes, np.nan)
        self._set_covariance(self._errors.T @ self._errors, names)

    def _set_covariance(self, matrix: Floats, names: list[str]) -> None:
        self._free = [name for name in self.params.index if name in names]
        self.covariance = pd.DataFrame(matrix, names, names).loc[self._free, self._free]
        stderr = pd.Series(np.sqrt(np.diag(self.covariance)), self._free, name="stderr")
        self.stderr = stderr.reindex(self.params.index, fill_value=0.0)

    @cached_property
    def model(self) -> Model:
        """After a fit to ranks, its trend surfaces are fitted on their own, on first use."""
        parts = [self._estimate]
        with serial_blas():
            if self._estimate.surfaces is None:
                assert isinstance(self._record.margins, Trends)
                parts.insert(0, fit_surfaces(self._record.margins))
                warn_of_faults(fit_summary.faults(parts[0]))
            names = [name for part in parts for name in part.likelihood.names]
            influence = np.hstack([part.linked_influence for part in parts])
            law = ParameterLaw.from_influence(names, influence) if names else None
        assert parts[0].surfaces is not None
        converged = all(part.converged for part in parts) and self.converged
        return fitted_model(self._record, parts[0].surfaces, law, converged)

    def summary(self) -> str:
        """The model, its estimates and anything that went wrong.

        Returns
        -------
        str
        """
        return fit_summary.summary(self._record, self.params, self.stderr, self.tic)

    def __repr__(self) -> str:
        return printable(self.summary(), getattr(sys.stdout, "encoding", None))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.summary())}</pre>"

    def confint(
        self,
        level: float = 0.95,
        *,
        method: str = "sandwich",
        names: str | Sequence[str] | None = None,
        n: int = 500,
        seed: Seed = None,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals of the parameters.

        Parameters
        ----------
        level : float
        method : {"sandwich", "profile", "bootstrap"}
            Student intervals from the standard errors, on the log scale for positive parameters;
            the profile likelihood, scaled to the sandwich variance; or percentiles of `bootstrap`.
        names : str or list of str, optional
            By default every parameter that was not fixed.
        n, seed, threads
            For the bootstrap.

        Returns
        -------
        DataFrame
            Each parameter's `estimate`, `lower` and `upper`.
        """
        tail = (1 - check_number("level", level, 0, 1)) / 2
        check_choice("method", method, ("sandwich", "profile", "bootstrap"))
        wanted = self._free if names is None else np.atleast_1d(names).tolist()
        index = [self._names.index(check_choice("names", name, self._free)) for name in wanted]
        if method == "bootstrap":
            draws = self.bootstrap(n, seed, threads=threads)
            ends = draws[wanted].quantile([tail, 1 - tail]).to_numpy()
        else:
            critical = -special.stdtrit(self._estimate.n_years - 1, tail)
            with serial_blas():
                linked = [self._interval(k, critical, method) for k in index]
            parameters = map(self._parameter, wanted)
            bounds = np.reshape([(own.low, own.high) for own in parameters], (-1, 2))
            ends = np.clip(self._unlinked(wanted, np.reshape(linked, (-1, 2)).T), *bounds.T)
        return pd.DataFrame({"estimate": self.params[wanted], "lower": ends[0], "upper": ends[1]})

    def bootstrap(
        self, n: int = 500, seed: Seed = None, *, threads: int | None = None
    ) -> pd.DataFrame:
        """Refit to `n` resamples of whole years.

        Replicates that do not converge are left out, with a warning.

        Parameters
        ----------
        n : int
        seed : int or numpy.random.Generator, optional
        threads : int, optional

        Returns
        -------
        DataFrame
            One row a replicate, one column a parameter.
        """
        n, seed = check_count("n", n), resolve_seed(seed)
        linked = intervals.bootstrap(self._estimate, n, seed, resolve_threads(threads))
        draws = pd.DataFrame(self._unlinked(self._names, linked), columns=self._names).dropna()
        if len(draws) < n:
            message = f"{n - len(draws)} of {n} bootstrap fits did not converge and are left out."
            warn(message, ConvergenceWarning)
        draws.attrs["seed"] = seed
        return draws[[name for name in self._free if name in draws]].rename_axis("replicate")

    def likelihood_ratio(self, smaller: "Fit") -> pd.Series:
        """Test a fit that is nested in this one, adjusting for the composite likelihood.

        Parameters
        ----------
        smaller : Fit

        Returns
        -------
        Series
            `statistic` is twice the gain in log-likelihood. Under the smaller model `adjusted` is
            about χ² with `df` degrees of freedom, and a small `p_value` speaks against that model.
        """
        _check_fits([self, smaller])
        with serial_blas():
            return pd.Series(nesting.likelihood_ratio(self._estimate, record_of(smaller).estimate))

    def _parameter(self, name: str) -> Parameter:
        """The scale and bounds of an estimate; the margins' coefficients have none."""
        own = self.process.parameters if self.process else {}
        return own.get(name, Parameter(0.0))

    def _unlinked(self, names: list[str], linked: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.where([self._parameter(name).log for name in names], np.exp(linked), linked)

    @property
    def _regular(self) -> Any:
        """Which parameters have a standard error; a coefficient mixes several coordinates."""
        return ~np.any(self._estimate.likelihood.to_linked[:, ~self._estimate.regular], axis=1)

    def _interval(self, index: int, critical: float, method: str) -> Any:
        estimate = self._estimate
        if not self._regular[index]:
            return [np.nan, np.nan]
        if method == "sandwich":
            error = np.linalg.norm(estimate.linked_influence[:, index])
            return estimate.linked[index] + critical * error * np.array([-1, 1])
        ends = intervals.Profile(estimate, index).interval(critical)
        if np.isnan(ends).any():
            warn(
                f"An end of the profile interval of {self._names[index]} was not found, and is "
                "NaN. Use method='bootstrap'.",
                ConvergenceWarning,
            )
        return ends


def compare(*fits: Fit | Mapping[str, Fit] | Sequence[Fit]) -> pd.DataFrame:
    """A table of fits to the same data and pairs, with the best by TIC first.

    Parameters
    ----------
    *fits : Fit, a list of them, or a dict that names them

    Returns
    -------
    DataFrame
        Each model's description, `parameters` (the number estimated), `loglik`, `tic`,
        `delta_tic` from the best, `converged` and `on_bound`.
    """
    given: Any = fits[0] if len(fits) == 1 and isinstance(fits[0], Mapping | list | tuple) else fits
    named = dict(given) if isinstance(given, Mapping) else dict(enumerate(given))
    _check_fits(list(named.values()))
    rows = [
        fit_summary.description(record_of(fit))
        | {"parameters": len(fit.covariance), "loglik": fit.loglik, "tic": fit.tic}
        | {"converged": fit.converged, "on_bound": ", ".join(fit.on_bound)}
        for fit in named.values()
    ]
    table = pd.DataFrame(rows, list(named)).sort_values("tic", kind="stable")
    table.insert(list(table).index("tic") + 1, "delta_tic", table["tic"] - table["tic"].min())
    return table


def fitted_model(
    record: FitRecord, margins: Margins, law: ParameterLaw | None, converged: bool
) -> Model:
    """The Model of a fit, with its stations and the ranges of what varied in time."""
    table, crs = record.sample.table, record.specification.crs
    others = [name for name in margins.covariates if name not in ("x", "y", "lon", "lat")]
    by_station = table.groupby("station")
    in_time = [name for name in others if by_station[name].nunique().max() > 1]
    stations = station_table(table.drop_duplicates("station").drop(columns=in_time), margins)
    observed = table.get(OBSERVED, table["value"])
    of_maxima = record.estimate.process is not None and record.specification.days is None
    notes = FitNotes.of(converged, table[in_time].assign(value=observed), of_maxima)
    process = record.estimate.process
    return model_from(Components(process, margins, crs, record.units, stations, law, notes))


def warn_of_faults(faults: list[str]) -> None:
    """Say what kept a search from a regular maximum."""
    for fault in faults:
        warn(fault, ConvergenceWarning)


def record_of(fit: Fit, needs_process: str = "") -> FitRecord:
    """What a Fit keeps. One without a process is refused for the job `needs_process`."""
    if not isinstance(fit, Fit):
        raise InputError(
            f"This needs the result of fit, which keeps the data; got a {type(fit).__name__}."
        )
    if needs_process and fit.process is None:
        raise InputError(f"{needs_process} needs a process. Fit one, such as 'brown-resnick'.")
    return fit._record


def _check_fits(fits: list[Any]) -> None:
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        kinds = listing(type(fit).__name__ for fit in fits) or "nothing"
        raise InputError(f"Only results of fit can be compared; got {kinds}.")
    for fit in fits[1:]:
        nesting.check_comparable(record_of(fits[0]).estimate, record_of(fit).estimate)
