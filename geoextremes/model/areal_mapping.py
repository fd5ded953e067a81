"""Quantile mapping from a climate model's block maxima to probabilities and to cell means."""

import numpy as np
from scipy import special

from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Floats
from geoextremes.geo.cells import LEAST_REFERENCE_YEARS
from geoextremes.margins.gev import GEV

# No reference period says anything about probabilities beyond 1/1,000 and 1 − 1/10,000.
_LOWEST, _HIGHEST = -1 / np.log([1e-3, 1 - 1e-4])


def mapped(
    values: Floats, reference: Floats, simulated: Floats, minima: bool, names: list[str]
) -> Floats:
    """The values, moved from the law of `reference` to that of `simulated`, both (years, cells)."""
    sign = -1 if minima else 1
    frechet = reference_frechet(reference_law(sign * reference, names), sign * values)
    return sign * by_l_moments(sign * simulated, pool_shape=False).from_frechet(frechet)


def reference_law(reference: Floats, names: list[str]) -> GEV:
    """The law of each cell's maxima, from some of shape (years, cells)."""
    check_years(reference, names, "reference")
    return by_l_moments(reference, pool_shape=True)


def check_years(maxima: Floats, names: list[str], period: str) -> None:
    """Refuse cells to which no law can be fitted."""
    counts = np.isfinite(maxima).sum(axis=0)
    flat = ~(np.fmax.reduce(maxima, initial=-np.inf) > np.fmin.reduce(maxima, initial=np.inf))
    if (poor := (counts < LEAST_REFERENCE_YEARS) | flat).any():
        raise InputError(
            f"The law of a cell needs {LEAST_REFERENCE_YEARS} {period} years that differ, which "
            f"the cells at {listing(np.array(names)[poor], 4)} lack. Give a longer period."
        )


def reference_frechet(law: GEV, values: Floats) -> Floats:
    """The values' places in the reference period, on the unit Fréchet scale."""
    frechet = law.to_frechet(values)
    if (beyond := (frechet < _LOWEST) | (frechet > _HIGHEST)).any():
        warn(
            f"{beyond.sum()} cells lie far outside the reference period, and are mapped to the "
            "0.001 or 0.9999 quantile."
        )
    return frechet.clip(_LOWEST, _HIGHEST)


def by_l_moments(sample: Floats, pool_shape: bool) -> GEV:
    """A GEV law for each column, by L-moments (Hosking, Wallis and Wood 1985).

    A few decades say little about one cell's shape, so the cells may share theirs.
    """
    ordered, n = np.nan_to_num(np.sort(sample, axis=0)), np.isfinite(sample).sum(axis=0)
    rank = np.arange(len(sample))[:, None]
    once = rank / (n - 1)
    b0, b1, b2 = ((w * ordered).sum(axis=0) / n for w in (1, once, once * (rank - 1) / (n - 2)))
    spread = 2 * b1 - b0
    skewness = (6 * b2 - 6 * b1 + b0) / spread
    c = 2 / (3 + (skewness.mean() if pool_shape else skewness)) - np.log(2) / np.log(3)
    k = np.clip(7.859 * c + 2.9554 * c**2, -0.9, 0.9)
    k = np.where(np.abs(k) < 1e-6, 1e-6, k)
    scale = spread * k / ((1 - 2.0**-k) * special.gamma(1 + k))
    return GEV(b0 - scale * (1 - special.gamma(1 + k)) / k, scale, -k)
