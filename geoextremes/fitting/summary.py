"""A fit in words."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from geoextremes._errors import listing
from geoextremes.fitting.dependence import values_of
from geoextremes.fitting.estimate import Estimate
from geoextremes.fitting.record import FitRecord
from geoextremes.fitting.spatial.smoothing import Smoothed
from geoextremes.margins.gauges import NEIGHBOURS
from geoextremes.margins.spatial import SpatialMargins, linked_names
from geoextremes.processes.spatial import SpatialProcess

_WIDTH = 96
_NOT_CONVERGED = (
    "The fit did not converge, so its estimates and errors cannot be trusted. Look for "
    "outliers and tied values, simplify the formulas, or hold a parameter with fixed=."
)
_METHODS = {
    "joint": "pairwise likelihood, jointly with the margins",
    "two-step": "pairwise likelihood, after the margins (two steps)",
    "ranks": "pairwise likelihood of each station's ranks",
    "spatial": "pairwise likelihood, on margins that follow the gauges",
    "series": "the pairwise likelihood of the series' most extreme days, after the margins",
    "independent": "the likelihood of independent stations",
}


def description(fit: FitRecord) -> dict[str, str]:
    """What sets one fit apart from another."""
    estimate, template, process = fit.estimate, fit.margins.template, fit.estimate.process
    if process is None:
        name, margins = "none", "independent"
    else:
        names = [*estimate.likelihood.names, *fit.specification.fixed]
        extras = [getattr(process, "correlation", None)]
        extras += ["nugget" * ("nugget" in names)]
        extras += ["anisotropic" * ("ratio" in names or "cov12" in names)]
        shown = [extra for extra in extras if extra and extra != "powered-exponential"]
        name = process.name + f" ({', '.join(shown)})" * bool(shown)
        margins = fit.specification.margins
    formulas = template.formulas
    if isinstance(fit.margins, Smoothed):
        margins = "spatial"
    elif template.scale_link == "log":
        formulas["scale"] = f"log: {formulas['scale']}"
    held = ", ".join(f"{key}={value:g}" for key, value in fit.specification.fixed.items())
    return {"process": name, "margins": margins} | formulas | {"fixed": held}


def summary(fit: FitRecord, params: pd.Series, stderr: pd.Series, tic: float) -> str:
    """The text of `Fit.summary`."""
    about, estimate = description(fit), fit.estimate
    subject = f"{about['process']} process" if fit.estimate.process else "GEV trend surfaces"
    method = "series" if fit.specification.days else about["margins"]
    title = f"{subject}, fitted by {_METHODS[method]}"
    if isinstance(fit.margins, Smoothed) and not fit.estimate.process:
        title = "GEV margins that follow the gauges"
    facts = {"Data": _data(fit), "Distance": f"km in {fit.specification.crs.name}"}
    if fit.estimate.process:
        facts["Dependence"] = (
            f"{fit.estimate.process.formula}\n{_practical_range(fit.estimate.process)}"
        )
    facts["Margins"] = _margins(fit)
    if isinstance(fit.margins, Smoothed):
        facts["Fields"] = _fields(fit.margins.margins)
    lines = [title, ""]
    for label, text in facts.items():
        wrapped = [part for line in text.splitlines() for part in textwrap.wrap(line, _WIDTH - 12)]
        lines += [f"{label * (row == 0):<12}{line}" for row, line in enumerate(wrapped)]
    lines += ["", *_table(fit, params, stderr), ""]
    lines.append(
        f"Log-likelihood {estimate.evaluation.loglik:.2f}, TIC {tic:.2f}. Sandwich errors from "
        f"{estimate.n_years} independent years."
    )
    for note in all_faults(fit) or ["The fit converged."]:
        lines += textwrap.wrap(note, _WIDTH)
    return "\n".join(lines)


def all_faults(fit: FitRecord) -> list[str]:
    """The faults of the search, and of the spatial margins before it."""
    if isinstance(fit.margins, Smoothed) and not fit.margins.converged:
        return list(dict.fromkeys([_NOT_CONVERGED, *faults(fit.estimate)]))
    return faults(fit.estimate)


def faults(estimate: Estimate) -> list[str]:
    """Whatever kept the search from a regular maximum, each with a remedy."""
    names, notes = np.array(estimate.likelihood.names, dtype=object), []
    if not estimate.converged:
        notes.append(_NOT_CONVERGED)
    elif estimate.unidentified.any():
        notes.append(
            "The fit did not converge to one point: the data do not determine "
            f"{listing(names[estimate.unidentified])}. Hold a parameter with fixed=, or fit a "
            "simpler model."
        )
    if estimate.on_bound.any():
        values = values_of(estimate.process)
        ends = listing(f"{name} = {values[name]:.4g}" for name in names[estimate.on_bound])
        notes.append(
            f"The fit ended on a bound: {ends}. There is no standard error there, and the other "
            "errors take that value as known. Hold it with fixed=, or try another model."
        )
    return notes


def _data(fit: FitRecord) -> str:
    sample, pairwise = fit.sample, fit.estimate.likelihood.pairwise
    kind = "minima" if fit.margins.template.minima else "maxima"
    unit = f" in {fit.units}" if fit.units else ""
    pairs = f", {len(pairwise[1].pairs.ends):,} pairs" if pairwise else ""
    return (
        f"{len(sample.table):,} {kind}{unit}, {len(sample.stations):,} stations{pairs}, "
        f"{sample.years[0]} to {sample.years[-1]} ({np.isnan(sample.values).mean():.0%} missing)"
    )


def _practical_range(process: SpatialProcess, theta: float = 1.7) -> str:
    """Where the extremal coefficient first reaches `theta`, in the best and worst direction."""
    spectral = process.spectral

    def excess(log_distance: Any) -> Any:
        return spectral.extremal_coefficient(spectral.variogram(np.exp(log_distance))) - theta

    grid = np.linspace(-30, 30, 1201)
    excesses = excess(grid)
    if excesses.max() < 0:
        return f"θ = {theta} is never reached: θ stays below {theta + excesses.max():.3f}"
    if (first := int(np.argmax(excesses >= 0))) == 0:
        return f"θ = {theta} is passed at any distance above 0"
    reduced = np.exp(optimize.brentq(excess, grid[first - 1], grid[first]))
    distances = reduced / np.linalg.svd(process.place(np.eye(2)), compute_uv=False)
    near, far = (f"{distance:.4g}" for distance in distances)
    return f"θ = {theta} at " + (
        f"{near} km" if near == far else f"{near} to {far} km, by direction"
    )


def _margins(fit: FitRecord) -> str:
    template = fit.margins.template
    left = {"scale": "log(scale)"} if template.scale_link == "log" else {}
    formulas = "; ".join(f"{left.get(k, k)} ~ {text}" for k, text in template.formulas.items())
    side, gap = ("≥", "loc − v") if template.minima else ("≤", "v − loc")
    lead = "" if fit.estimate.surfaces else "ranks here; for .model, fitted on their own: "
    if isinstance(fit.margins, Smoothed):
        spatial = fit.margins.margins
        formulas = "; ".join(f"{name} ~ {text}" for name, text in spatial.formulas.items())
        lead, formulas = "", formulas + "; dispersion = scale/loc" * spatial.amounts
    return (
        f"{lead}GEV with {formulas}\n"
        f"P(value {side} v) = exp(−(1 + shape × ({gap})/scale)^(−1/shape))\n"
        "shape ξ > 0 is a heavy tail (SciPy's c is −ξ)"
    )


def _fields(margins: SpatialMargins) -> str:
    names, lines = linked_names(margins.amounts), []
    for parameter, field in margins.fields.items():
        own = field.covariance
        parts = [f"{names[parameter]}: sd {own.sd:.3g}", f"range {own.range:.4g} km"]
        if own.ratio > 1:
            parts[-1] += f" ({own.ratio:.2g} times longer along {own.angle:.0f}° than across)"
        if own.climb:
            parts[-1] += f" or {own.range / own.climb:,.0f} m of altitude"
        if own.gauge_sd:
            parts.append(f"gauge effect {own.gauge_sd:.3g}")
        lines.append(", ".join(parts))
    if not margins.gauges.exact:
        lines.append(
            f"approximate: fitted in blocks, and kriged from {NEIGHBOURS} gauges at a time"
        )
    return "\n".join(lines)


def _table(fit: FitRecord, params: pd.Series, stderr: pd.Series) -> list[str]:
    width = max(map(len, params.index))
    lines = [f"{'':<{width}}  {'estimate':>12}  {'std. error':>12}"]
    for name, value in params.items():
        error = stderr[name]
        shown = (
            "on bound" if name in fit.estimate.bounded else "unknown" if np.isnan(error) else None
        )
        shown = "fixed" if name in fit.specification.fixed else shown or f"{error:.3g}"
        lines.append(f"{name:<{width}}  {value:>12.5g}  {shown:>12}")
    return lines
