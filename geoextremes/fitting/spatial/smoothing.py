"""Spatial margins in two steps, as in Max-and-Smooth (Hrafnkelsson and others, 2021)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from geoextremes._types import Floats
from geoextremes.fitting.sample import Sample, rank_probabilities
from geoextremes.fitting.spatial.at_gauges import GaugeEstimates, estimate_gauges, gev_terms
from geoextremes.fitting.spatial.reml import Restricted, error_correlation
from geoextremes.fitting.spatial.terms import Terms, sort_terms
from geoextremes.margins.field import Field
from geoextremes.margins.gauges import MOST_EXACT, Errors, Gauges
from geoextremes.margins.gev import GEV
from geoextremes.margins.spatial import SpatialMargins, names_by_parameter, unlinked
from geoextremes.margins.trends import TrendSurfaces
from geoextremes.series import units as unit_names

# Positive values that vary by less than this share, as temperatures do, are not amounts.
_LEAST_DISPERSION = 0.1
# The fall of the deviance that earns the shape a field; chance gives it about once in a hundred.
_SHAPE_EVIDENCE = 7.0
# Under Gumbel's law: the L-skewness, its slope in the shape, and n × the variance of that estimate.
_SKEWNESS, _SKEWNESS_SLOPE, _SHAPE_VARIANCE = 0.1699, 0.643, 0.5633
# A value beyond these, on the Gumbel scale, has a chance below one in 100,000.
_PLAUSIBLE = (-2.5, 11.5)
_MOST_PULLS = 40


@dataclass(frozen=True, eq=False)
class Smoothed:
    """Fitted margins, and the errors of their free coefficients, which `names` lists.

    `influence` (years, names) is each year's share in the errors that all gauges have in common.
    `kriged_covariance` is the rest, which the kriging variance already holds.
    """

    margins: SpatialMargins
    names: list[str]
    influence: Floats
    kriged_covariance: Floats
    effective_parameters: float
    converged: bool

    @property
    def template(self) -> TrendSurfaces:
        return self.margins.trend


def are_amounts(sample: Sample, units: str | None) -> bool:
    """Whether the values are like rain or flow: positive, and varying by a good share."""
    low, middle, high = np.nanquantile(sample.values, [0.25, 0.5, 0.75], axis=1)
    if (units and unit_names.kind(units) == "temperature") or np.nanmin(sample.values) < 0:
        return False
    return bool(low.min() > 0 and np.median((high - low) / 1.57 / middle) > _LEAST_DISPERSION)


def smooth(
    sample: Sample, template: TrendSurfaces, amounts: bool, fixed: Mapping[str, float]
) -> Smoothed:
    """Estimate at each gauge, and krige the estimates."""
    terms = sort_terms(sample, template, amounts, fixed)
    gauges = Gauges(sample.coordinates, np.isfinite(sample.values))
    found = estimate_gauges(terms.records)
    fields = {}
    shape = None if "shape" in fixed else _shape_field(sample, gauges, terms, found)
    if shape is not None:
        known = terms.records.known.copy()
        known[2] += shape.departure(shape.sites)[terms.records.gauge]
        terms = replace(terms, records=replace(terms.records, known=known))
        found, fields = estimate_gauges(terms.records, found.shared), {"shape": shape}
    fields = _covering(_level_and_spread(sample, gauges, terms, found), terms, found) | fields

    names = names_by_parameter(template, amounts)
    kriged = {parameter: terms.kriged[parameter] for parameter in fields}
    of_fields = [names[parameter][k] for parameter, own in kriged.items() for k in own]
    values = np.concatenate([field.coefficients for field in fields.values()])
    coefficients = dict(fixed) | dict(zip(of_fields, values, strict=True))
    coefficients |= dict(zip(terms.shared, terms.to_shared @ found.shared, strict=True))
    margins = SpatialMargins(template, fields, kriged, amounts).with_coefficients(coefficients)

    # An error of the shape or of a trend in time moves every gauge's estimate, and so the trend.
    response = found.response - terms.centres
    moves = [
        np.linalg.lstsq(terms.designs[parameter], response[:, k].T, rcond=None)[0]
        for k, parameter in enumerate(("loc", "scale"))
    ]
    shared = found.influence * _widening(sample, gauges, terms, found)
    influence = shared @ np.vstack([*moves, terms.to_shared]).T
    # A widespread storm raises location, scale and shape together, which separate fields cannot
    # know. The smaller part of this, the variance of each alone, is thus counted twice.
    for k, parameter in enumerate(("loc", "scale")):
        if names[parameter][0] in of_fields:
            influence[:, of_fields.index(names[parameter][0])] += found.regional[:, k]
    blocks = [field.root.T @ field.root for field in fields.values()]
    covariance = linalg.block_diag(*blocks, np.zeros(terms.to_shared.shape))
    freedom = len(terms.shared) + sum(
        (field.variance(field.sites, field.design) / field.errors.variance).sum()
        for field in fields.values()
    )
    free = of_fields + terms.shared
    return Smoothed(margins, free, influence, covariance, float(freedom), found.converged)


def _residuals(sample: Sample, terms: Terms, linked: Floats) -> Floats:
    """The values on the Gumbel scale, as (gauges, years)."""
    records = terms.records
    return sample.spread(
        unlinked(linked, records.amounts, records.minima).to_gumbel(records.values)
    )


def _level_and_spread(
    sample: Sample, gauges: Gauges, terms: Terms, found: GaugeEstimates
) -> dict[str, Field]:
    """The fields of location and scale.

    An estimate's variance must not depend on its own error, so it uses smoothed values.
    """
    records, counts = terms.records, gauges.present.sum(axis=1)
    own = found.own - np.tensordot(found.shared, terms.centres, 1)
    spread = np.bincount(records.gauge, found.linked[1]) / counts
    ranks = rank_probabilities(_residuals(sample, terms, found.linked))
    influence, covariance = _standard_errors(ranks, float(found.linked[2].mean()))
    sign = -1 if records.minima else 1
    mix = np.array([-sign * np.exp(np.median(spread)) * records.amounts, 1])

    # A short record's log scale varies more than its information says.
    variance = mix @ covariance @ mix / np.maximum(counts - 1.5, 0.5)
    errors = Errors(variance, error_correlation(gauges, np.tensordot(mix, influence, 1)))
    likelihood = Restricted(gauges, terms.altitude, own[1], errors, terms.designs["scale"])
    scale = likelihood.fit()
    spread += scale.mean(scale.sites, scale.design) - own[1]
    variance = covariance[0, 0] * np.exp(2 * spread) / (counts - 0.5)
    errors = Errors(variance, error_correlation(gauges, influence[0]))
    likelihood = Restricted(gauges, terms.altitude, own[0], errors, terms.designs["loc"])
    return {"loc": likelihood.fit(shaped=True), "scale": scale}


def _standard_errors(probabilities: Floats, shape: float) -> tuple[Floats, Floats]:
    """For (loc/scale, log scale): the influence of values at these probabilities, and the
    inverse of Fisher's information."""
    # Below this the information grows without bound, which short records do not live up to.
    shape = max(shape, -0.3)

    def scores(p: Floats) -> Floats:
        linked = np.array([0.0, 0.0, shape])
        values = GEV(linked[0], np.ones(()), linked[2]).from_frechet(-1 / np.log(p))
        return gev_terms(values, linked, False, False).score[:2]

    nodes, weights = special.roots_hermitenorm(16)
    typical = scores(special.ndtr(nodes))
    covariance = np.linalg.inv((typical * weights) @ typical.T / weights.sum())
    return np.tensordot(covariance, scores(probabilities), 1), covariance


def _shape_field(
    sample: Sample, gauges: Gauges, terms: Terms, found: GaugeEstimates
) -> Field | None:
    """A field through the L-skewness of each gauge's residuals, if the data ask for one."""
    residuals, counts = _residuals(sample, terms, found.linked), gauges.present.sum(axis=1)
    if counts.min() < 3:
        return None
    ordered, rank = np.nan_to_num(np.sort(residuals, axis=1)), np.arange(residuals.shape[1])
    first = rank / (counts[:, None] - 1)
    second = first * (rank - 1) / (counts[:, None] - 2)
    width = (ordered * (2 * first - 1)).sum(axis=1)
    skewness = (ordered * (6 * second - 6 * first + 1)).sum(axis=1) / width
    estimates = (skewness - _SKEWNESS) / _SKEWNESS_SLOPE
    estimates -= np.average(estimates, weights=counts)

    errors = _shape_errors(gauges, residuals)
    likelihood = Restricted(gauges, terms.altitude, estimates, errors, np.empty((len(gauges), 0)))
    field = likelihood.fit(gauge_effect=False)
    best = field.covariance
    gain = likelihood.solve(replace(best, sd=1e-9)).deviance - likelihood.solve(best).deviance
    return field if gain > _SHAPE_EVIDENCE else None


def _widening(sample: Sample, gauges: Gauges, terms: Terms, found: GaugeEstimates) -> Floats:
    """A factor for the sandwich error of each shared coefficient.

    A few years carry the shape's error, and a record that lacks them looks too sure. So its
    variance is at least what the gauges' correlation implies, and is then widened as Student's
    95% interval would be, with Satterthwaite's degrees of freedom.
    """
    squares = found.influence**2 + 1e-100
    variance = squares.sum(axis=0)
    freedom = np.maximum(2 * variance**2 / (len(squares) * squares.var(axis=0) + 1e-200), 4)
    factors = special.stdtrit(freedom, 0.975) / special.ndtri(0.975)
    if "shape" in terms.shared:
        errors = _shape_errors(gauges, _residuals(sample, terms, found.linked))
        chosen = np.arange(len(gauges))[:: -(-len(gauges) // MOST_EXACT)]
        weights = 1 / errors.variance[chosen] / (1 / errors.variance[chosen]).sum()
        least = weights @ errors.covariance(gauges, chosen) @ weights
        least *= (1 + found.linked[2].mean()) ** 2
        k = terms.shared.index("shape")
        factors[k] *= np.sqrt(max(least / variance[k], 1))
    return factors


def _shape_errors(gauges: Gauges, residuals: Floats) -> Errors:
    """Those of each gauge's own estimate of the shape, near Gumbel's law."""
    gumbel = -np.log(-np.log(rank_probabilities(residuals)))
    variance = _SHAPE_VARIANCE / np.maximum(gauges.present.sum(axis=1) - 2, 1)
    return Errors(variance, error_correlation(gauges, (gumbel - 1.25) ** 2))


def _covering(fields: dict[str, Field], terms: Terms, found: GaugeEstimates) -> dict[str, Field]:
    """Trust a gauge's own estimates more wherever smoothing would make its record impossible.

    Near an end of the GEV's support the likelihood is far sharper than a normal error.
    """
    records = terms.records

    def gumbel(linked: Floats) -> Floats:
        return unlinked(linked, records.amounts, records.minima).to_gumbel(records.values)

    own = gumbel(found.linked)
    low, high = np.minimum(own - 0.3, _PLAUSIBLE[0]), np.maximum(own + 1, _PLAUSIBLE[1])
    for _ in range(_MOST_PULLS):
        linked = found.linked.copy()
        for k, field in enumerate(fields.values()):
            linked[k] += (field.departure(field.sites) - field.residuals)[records.gauge]
        smoothed = gumbel(linked)
        strained = np.bincount(records.gauge, (smoothed < low) | (smoothed > high)) > 0
        if not strained.any():
            break
        for name, field in fields.items():
            variance = field.errors.variance * np.where(strained, 0.4, 1)
            fields[name] = replace(field, errors=replace(field.errors, variance=variance))
    return fields
