"""The law of all durations in two steps: estimates at the gauges, then their cokriging."""

from dataclasses import dataclass

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._types import Bools, Floats
from geoextremes.fitting.durations.lmoments import (
    SHAPE_BOUNDS,
    DurationRecords,
    Estimates,
    yearly_shares,
)
from geoextremes.fitting.durations.readings import readings_from
from geoextremes.fitting.durations.sample import DurationSample
from geoextremes.fitting.durations.shared import SharedCurve, shape_curve, time_curve, time_step
from geoextremes.fitting.durations.spread import fit_curve_field
from geoextremes.margins.durations.curves import knots_for, polynomials
from geoextremes.margins.durations.law import DurationLaw, LogParameter
from geoextremes.margins.formula import Formula
from geoextremes.margins.gev import GEV

_TIME_ROUNDS = 6
# Each polynomial after the first serves this much of log duration.
_LOC_SPAN, _DISPERSION_SPAN, _SHAPE_SPAN = 2.0, 3.0, 3.5
_MOST_POLYNOMIALS = 6
_SHAPE_STEP = 0.05


@dataclass(frozen=True)
class DurationTerms:
    """A formula's centred columns: `of_place` by gauge, and `of_time` laid out as the values."""

    name: str
    formula: Formula
    centres: Floats
    in_time: Bools
    of_place: Floats
    of_time: Floats

    @classmethod
    def of(cls, name: str, text: str, sample: DurationSample) -> "DurationTerms":
        formula = Formula(text).learn(sample.table)
        design, gauge = sample.design(formula), sample.cells[0]
        first = np.unique(gauge, return_index=True)[1]
        drift = np.abs(design - design[first][gauge]).max(axis=0)
        in_time = drift > 1e-4 * np.ptp(design, axis=0)
        centres = np.where(in_time, design.mean(axis=0), design[first].mean(axis=0))
        centres[0] = 0
        design = design - centres
        of_time = sample.spread(design[:, in_time])
        return cls(name, formula, centres, in_time, design[first][:, ~in_time], of_time)

    @property
    def time_columns(self) -> tuple[str, ...]:
        return tuple(np.array(self.formula.columns)[self.in_time].tolist())


@dataclass(frozen=True)
class GaugeLaws:
    """Log location and log dispersion, as (gauges, durations), at the mean of the terms in time.

    `values` are the maxima brought to that time, and `shares` their `yearly_shares`.
    """

    values: Floats
    shares: Floats
    records: list[DurationRecords]
    shape: SharedCurve
    shapes: Floats

    @classmethod
    def of(cls, values: Floats, basis: Floats, held_shape: float | None) -> "GaugeLaws":
        shares = yearly_shares(values)
        seen = np.isfinite(values).sum(axis=-1).T > 0
        records = [DurationRecords(values[own, index]) for index, own in enumerate(seen)]
        if held_shape is None:
            by_year = [shares[2, own, index] for index, own in enumerate(seen)]
            shape = shape_curve(records, by_year, basis)
        else:
            shape = SharedCurve.held(held_shape, values.shape[-1])
        return cls(values, shares, records, shape, np.clip(shape.at(basis), *SHAPE_BOUNDS))

    @property
    def seen(self) -> Bools:
        return np.isfinite(self.values).sum(axis=-1) > 0

    def log_parameters(self, change_of_shape: float = 0.0) -> Floats:
        """Both, as (2, gauges, durations) with NaN gaps."""
        found = np.full((2, *self.values.shape[:2]), np.nan)
        for index, (records, own) in enumerate(zip(self.records, self.seen.T, strict=True)):
            found[:, own, index] = records.log_parameters(self.shapes[index] + change_of_shape)
        return found

    def variances(self, dispersion: Floats) -> Floats:
        """Those of `log_parameters`."""
        found = np.full((2, *self.values.shape[:2]), np.nan)
        for index, (records, own) in enumerate(zip(self.records, self.seen.T, strict=True)):
            found[:, own, index] = records.variances(self.shapes[index], dispersion[own, index])
        return found


def fit_law(
    sample: DurationSample, loc: str, scale: str, shape: str | float, fixed_factor: float
) -> tuple[DurationLaw, dict[str, SharedCurve], Floats]:
    """The law, its shared curves by name, and the maxima without the effects of time."""
    terms = (
        DurationTerms.of("log_loc", loc, sample),
        DurationTerms.of("log_dispersion", scale, sample),
    )
    laws, shared = _gauge_laws(sample, terms, shape)
    estimates = laws.log_parameters()
    effects = np.nanmean(laws.log_parameters(_SHAPE_STEP) - estimates, (1, 2)) / _SHAPE_STEP
    # A record's own dispersion is too noisy to weigh it by.
    typical = np.broadcast_to(np.exp(np.nanmedian(estimates[1], axis=0)), laws.seen.shape)
    found = Estimates(estimates[1], laws.variances(typical)[1])
    dispersion = _cokriged(sample, terms[1], found, laws, effects[1], _DISPERSION_SPAN)
    smooth = _at_gauges(sample, terms[1], dispersion) + effects[1] * laws.shapes
    found = Estimates(estimates[0], laws.variances(np.exp(smooth))[0])
    location = _cokriged(sample, terms[0], found, laws, effects[0], _LOC_SPAN)
    return DurationLaw(sample.seconds, fixed_factor, location, dispersion), shared, laws.values


def _gauge_laws(
    sample: DurationSample, terms: tuple[DurationTerms, DurationTerms], shape: str | float
) -> tuple[GaugeLaws, dict[str, SharedCurve]]:
    """The laws and the effects of time, each in turn given the other."""
    log_seconds = np.log(sample.seconds)
    degrees = min(_count(sample, _SHAPE_SPAN), 3) if shape == "duration" else 1
    basis, line = polynomials(log_seconds, degrees), polynomials(log_seconds, 2)
    held = None if isinstance(shape, str) else shape
    laws = GaugeLaws.of(sample.values, basis, held)
    names = [f"{own.name}_{column}" for own in terms for column in own.time_columns]
    columns, of_loc = np.concatenate([own.of_time for own in terms], -1), terms[0].in_time.sum()
    effects, curves = np.zeros((len(line), len(names))), []
    for _ in range(_TIME_ROUNDS if names else 0):
        steps, influence = _time_steps(laws, columns, of_loc)
        sizes = columns[sample.cells].std(axis=0)
        each = zip((effects + steps).T, influence, sizes, strict=True)
        curves = [time_curve(found, errors, line, size) for found, errors, size in each]
        effects = np.column_stack([curve.at(line) for curve in curves])
        factors = np.exp(columns * effects[:, None])
        loc = np.exp(laws.log_parameters()[0])[..., None]
        about_loc = sample.values / factors[..., :of_loc].prod(axis=-1) - loc
        laws = GaugeLaws.of(loc + about_loc / factors[..., of_loc:].prod(axis=-1), basis, held)
    return laws, {"shape": laws.shape} | dict(zip(names, curves, strict=True))


def _time_steps(laws: GaugeLaws, columns: Floats, of_loc: int) -> tuple[Floats, Floats]:
    """As (durations, terms), and their errors as (terms, years, durations)."""
    log_loc, log_dispersion = laws.log_parameters()[..., None]
    steps, influence = [], []
    for index, own in enumerate(laws.seen.T):
        values, terms = laws.values[own, index], columns[own, index]
        present = np.isfinite(values)[..., None]
        means = terms.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)
        loc = np.exp(log_loc[own, index])
        law = GEV(loc, loc * np.exp(log_dispersion[own, index]), laws.shapes[index])
        step, errors = time_step(values, law, (terms - means) * present, of_loc)
        steps.append(step)
        influence.append(errors - errors.any(axis=1, keepdims=True) * step / present.any(0).sum())
    return np.array(steps), np.array(influence).T


def _cokriged(
    sample: DurationSample,
    terms: DurationTerms,
    estimates: Estimates,
    laws: GaugeLaws,
    shape_effect: float,
    span: float,
) -> LogParameter:
    log_seconds, count = np.log(sample.seconds), _count(sample, span)
    rows = np.minimum(laws.seen.sum(axis=1), count).sum()
    remedy = "Fit its regions apart, each with a margin of gauges around it."
    check_memory(20.0 * rows**2, f"A network of {len(laws.seen):,} gauges", remedy)
    shares = laws.shares[int(terms.name == "log_dispersion")]
    unshaped = Estimates(estimates.values - shape_effect * laws.shapes, estimates.variances)
    basis, sites = polynomials(log_seconds, count), sample.places
    readings, offset = readings_from(unshaped, shares, log_seconds, basis, sites, terms.of_place)
    field = fit_curve_field(readings)
    offset = np.interp(knots_for(sample.seconds), log_seconds, offset)
    in_time, effect = terms.time_columns, float(shape_effect)
    return LogParameter(terms.name, terms.formula, terms.centres, in_time, offset, effect, field)


def _at_gauges(sample: DurationSample, terms: DurationTerms, parameter: LogParameter) -> Floats:
    log_seconds = np.log(sample.seconds)
    coefficients = parameter.field.mean(sample.places, terms.of_place)
    offset = np.interp(log_seconds, knots_for(sample.seconds), parameter.offset)
    return offset + coefficients @ polynomials(log_seconds, parameter.field.size).T


def _count(sample: DurationSample, span: float) -> int:
    """The polynomials that a range of durations needs."""
    wanted = 1 + int(np.ceil(np.ptp(np.log(sample.seconds)) / span))
    return min(wanted, len(sample.seconds), _MOST_POLYNOMIALS)
