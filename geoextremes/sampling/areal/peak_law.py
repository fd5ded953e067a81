"""The law of the yearly peak of an area's mean in data units, as a table.

With storms ζY normalised to a weighted mean of 1, P(peak ≤ x) = exp(−E[1/ζ(x)]), where ζ(x) is the
amplitude at which the area's mean reaches x. The mean that `peaks.py` conditions on has a known
law, so it serves as a control variate. The two laws are the same where the shape is 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from geoextremes._runtime import serial_blas, stream
from geoextremes._types import Floats, Ints
from geoextremes.sampling.areal.peaks import rows_of
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.variogram import as_axes, table_of

# The values of log ζ at which storms are evaluated.
_AMPLITUDES = np.r_[np.arange(-10, -4), np.arange(-4, 8, 0.5), np.arange(8, 31, 2)]
_LEAST_STORMS, _STORMS_IN_ALL = 256, 4096
# A Student storm is 0 in places. This far under its mean, in log z, stands for that.
_DEEPEST = -40.0
# The table of the semivariogram errs by under 1e-9, which can leave a covariance indefinite.
_JITTER = 1e-6


@dataclass(frozen=True, eq=False)
class DataUnits:
    """GEV parameters at some points, for maxima. No storm's value falls below `floor`."""

    loc: Floats
    scale: Floats
    shape: Floats
    floor: Floats

    def __getitem__(self, index: Ints) -> "DataUnits":
        return DataUnits(*(part[index] for part in vars(self).values()))

    def means(self, log_storms: Floats, log_amplitudes: Floats, shares: Floats) -> Floats:
        """The weighted mean of each storm at each amplitude, as (storms, amplitudes)."""
        shape = np.where(np.abs(self.shape) < 1e-7, 1e-7, self.shape)
        reach = self.scale / shape
        storms = np.exp(shape * np.maximum(log_storms, _DEEPEST))
        gains = reach * np.exp(np.outer(log_amplitudes, shape))
        base = self.loc - reach
        means = storms @ (gains * shares).T
        lowest = np.minimum(gains * storms.min(axis=0), gains * storms.max(axis=0))
        for cut in np.flatnonzero((lowest < self.floor - base).any(axis=1)):
            means[:, cut] = np.maximum(storms * gains[cut], self.floor - base) @ shares
        return means + base @ shares

    def values(self, log_z: Floats) -> Floats:
        """Rows of log z in data units."""
        shape = np.where(np.abs(self.shape) < 1e-7, 1e-7, self.shape)
        bent = np.expm1(shape * np.maximum(log_z, _DEEPEST)) / shape
        return np.maximum(self.loc + self.scale * bent, self.floor)


@dataclass(frozen=True, eq=False)
class PeakLaw:
    """One area's rising `values`, and their log z on the unit Fréchet scale. `gap` is how far the
    true peak lies from the one that is conditioned on, as a standard deviation of log z."""

    values: Floats
    log_z: Floats
    gap: Floats

    def to_log_z(self, value: float) -> float:
        """Infinite beyond the table."""
        return float(np.interp(value, self.values, self.log_z, -np.inf, np.inf))

    def value(self, log_z: float) -> float:
        return float(np.interp(log_z, self.log_z, self.values))

    def slope(self, log_z: float) -> float:
        """The change of value for one unit of log z."""
        return float(np.interp(log_z, self.log_z, np.gradient(self.values, self.log_z)))

    def gap_at(self, log_z: float) -> float:
        return float(np.interp(log_z, self.log_z, self.gap))


def peak_laws(
    spectral: Spectral, points: Floats, weights: sparse.csr_array, units: DataUnits
) -> list[PeakLaw]:
    """A law for each row of weights on isotropic points. Its seed is fixed, like a quadrature's."""
    count = max(_LEAST_STORMS, _STORMS_IN_ALL // weights.shape[0])
    with serial_blas():
        return [
            _tabulate(spectral, points[columns], shares, units[columns], count)
            for columns, shares in rows_of(weights)
        ]


def _tabulate(
    spectral: Spectral, points: Floats, shares: Floats, units: DataUnits, count: int
) -> PeakLaw:
    g = table_of(spectral).between(as_axes(points), as_axes(points))
    log_storms, control = _storms(spectral, g, shares, count)
    within = shares @ g @ shares
    known = (1 - within) ** (spectral.dof / 2) if spectral.student else np.exp(-within / 2)
    values = np.unique(units.means(np.zeros((1, len(shares))), _AMPLITUDES, shares))
    rates = _inverse_amplitudes(units.means(log_storms, _AMPLITUDES, shares), values)
    reached = rates.any(axis=0)
    values, rates = values[reached], rates[:, reached]
    relative = rates / rates.mean(axis=0)
    centred = control - control.mean()
    slope = centred @ relative / (centred @ centred + 1e-12)
    correction = np.clip(1 - slope * (control.mean() - known), 0.5, 2)
    log_z = -np.log(rates.mean(axis=0) * correction)
    # The gap is that of a log-normal noise with the same extremal coefficient.
    theta = np.maximum(relative, control[:, None] / control.mean()).mean(axis=0)
    gap = 2 * special.ndtri(np.clip(theta / 2, 0.5, 0.99))
    rising = log_z > np.maximum.accumulate(np.r_[-np.inf, log_z[:-1]]) + 1e-9
    return PeakLaw(values[rising], log_z[rising], gap[rising])


def _storms(spectral: Spectral, g: Floats, shares: Floats, count: int) -> tuple[Floats, Floats]:
    """log Y for storms with a mean of 1, each from a point picked by weight (Dombry, Engelke and
    Oesting 2016), and their means as `peaks.py` takes them."""
    rng = stream(0, "peak law")
    origins = np.searchsorted(np.cumsum(shares[:-1]), (np.arange(count) + 0.5) / count)
    covariance = 1 - g if spectral.student else g[:, :1] + g[:1] - g
    factor = np.linalg.cholesky(covariance + _JITTER * (1 + g.max()) * np.eye(len(g)))
    field = rng.standard_normal((count, len(shares))) @ factor.T
    at_origin = field[np.arange(count), origins, None]
    if spectral.student:
        radius = np.sqrt(rng.chisquare(spectral.dof + 1, (count, 1)))
        signed = 1 - g[origins] + (field - (1 - g[origins]) * at_origin) / radius
        with np.errstate(divide="ignore"):
            log_storms = spectral.dof * np.log(np.maximum(signed, 0))
            log_control = spectral.dof * np.log(np.maximum(signed @ shares, 0))
    else:
        log_storms = field - at_origin - g[origins]
        log_control = log_storms @ shares
    log_mean = np.log(np.exp(log_storms) @ shares)
    return log_storms - log_mean[:, None], np.exp(log_control - log_mean)


def _inverse_amplitudes(means: Floats, values: Floats) -> Floats:
    """1/ζ at which each storm reaches each value, as (storms, values); 0 where it never does."""
    passed = (means[:, None, :] <= values[:, None]).sum(axis=2)
    upper = passed.clip(1, len(_AMPLITUDES) - 1)
    low, high = (np.take_along_axis(means, at, axis=1) for at in (upper - 1, upper))
    share = np.clip((values - low) / np.maximum(high - low, 1e-300), 0, 1)
    log_amplitude = _AMPLITUDES[upper - 1] + share * np.diff(_AMPLITUDES)[upper - 1]
    return np.where(passed < len(_AMPLITUDES), np.exp(-log_amplitude), 0)
