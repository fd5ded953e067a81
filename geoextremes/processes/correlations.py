"""Semivariograms and correlation families, as functions of x = distance / range."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from geoextremes._types import Floats


class Correlation(NamedTuple):
    """`complement(x, smooth)` is 1 − ρ, and `smooth` lies in (0, most_smooth]."""

    complement: Callable[[Floats, float], Floats]
    most_smooth: float
    formula: str


def _powered_exponential(x: Floats, smooth: float) -> Floats:
    return -np.expm1(-(x**smooth))


def _cauchy(x: Floats, smooth: float) -> Floats:
    return -np.expm1(-smooth * np.log1p(x * x))


def _whittle_matern(x: Floats, smooth: float) -> Floats:
    with np.errstate(all="ignore"):
        log_rho = (1 - smooth) * math.log(2) - math.lgamma(smooth) + smooth * np.log(x) - x
        log_rho += np.log(special.kve(smooth, np.minimum(x, 1e8)))
    # K overflows only where x is so small that the leading term is the whole answer.
    leading = x * x / (4 * (smooth - 1)) if smooth > 1 else 0.0
    return np.where(np.isfinite(log_rho), np.maximum(-np.expm1(log_rho), 0), leading)


def _bessel(x: Floats, smooth: float) -> Floats:
    # The series keeps its digits near 0, where 1 − ρ cancels.
    small, large = np.minimum(x, 1), np.maximum(x, 1)
    series = np.zeros_like(small)
    for order in range(10, 0, -1):
        series = small * small / (4 * order * (smooth + order)) * (1 - series)
    rho = np.exp(math.lgamma(smooth + 1) + smooth * np.log(2 / large)) * special.jv(smooth, large)
    return np.where(x < 1, series, 1 - rho)


CORRELATIONS = {
    "powered-exponential": Correlation(_powered_exponential, 2.0, "exp(−(h/range)^smooth)"),
    "whittle-matern": Correlation(
        _whittle_matern, 50.0, "2^(1−smooth) / Γ(smooth) × (h/range)^smooth × K_smooth(h/range)"
    ),
    "cauchy": Correlation(_cauchy, math.inf, "(1 + (h/range)²)^−smooth"),
    "bessel": Correlation(_bessel, 50.0, "Γ(smooth + 1) × (2 range/h)^smooth × J_smooth(h/range)"),
}


@dataclass(frozen=True)
class PowerVariogram:
    """nugget + x^smooth."""

    smooth: float
    nugget: float

    def __call__(self, x: Floats) -> Floats:
        return np.where(x == 0, 0.0, self.nugget + x**self.smooth)


@dataclass(frozen=True)
class CorrelationVariogram:
    """sill × (1 − (1 − nugget) ρ(x))."""

    correlation: str
    smooth: float
    nugget: float
    sill: float

    def __call__(self, x: Floats) -> Floats:
        complement = CORRELATIONS[self.correlation].complement(x, self.smooth)
        return np.where(x == 0, 0.0, self.sill * (self.nugget + (1 - self.nugget) * complement))
