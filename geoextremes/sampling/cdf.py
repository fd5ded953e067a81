"""The joint distribution function, and the conditional one of equation (3) of the 2013 paper."""

import math

import numpy as np

from geoextremes._errors import ConvergenceWarning, InputError, warn
from geoextremes._runtime import serial_blas
from geoextremes._types import Floats
from geoextremes.sampling.exact import PartitionLaw
from geoextremes.sampling.orthant import block_weights, log_orthants
from geoextremes.sampling.partitions import draw_functions
from geoextremes.sampling.sites import distinct
from geoextremes.sampling.spectral import Spectral
from geoextremes.sampling.stations import Stations

MOST_SITES = 1000
MOST_SUMMED = 12
CHAIN_DRAWS = 8000
TOLERANCE = 1e-4
WARNED_ERROR = 2e-3


def joint_cdf(spectral: Spectral, sites: Floats, levels: Floats, threads: int) -> float:
    """P(Z(sites) ≤ levels)."""
    if (levels <= 0).any():
        return 0.0
    value, error = exponent(_binding(spectral, sites, levels), threads)
    return _reported(math.exp(-value), math.exp(-value) * error)


def conditional_cdf(stations: Stations, sites: Floats, levels: Floats, threads: int) -> float:
    """P(Z(sites) ≤ levels | the stations)."""
    k = len(stations)
    _ = stations.factor  # This refuses a singular set of stations.
    if (levels <= 0).any():
        return 0.0
    both = _binding(
        stations.spectral, np.vstack([stations.sites, sites]), np.r_[stations.frechet, levels]
    )
    if (both.frechet[:k] < stations.frechet).any():
        return 0.0
    if len(both) == k:
        return 1.0
    wide, wide_error = exponent(both, threads)
    narrow, narrow_error = exponent(stations, threads)
    rest = math.exp(min(narrow - wide, 0))
    over_partitions = _summed if k <= MOST_SUMMED else _averaged
    chance, error = over_partitions(stations, both, threads)
    error = rest * math.hypot(error, chance * wide_error, chance * narrow_error)
    return _reported(min(rest * chance, 1.0), error)


def exponent(points: Stations, threads: int) -> tuple[float, float]:
    """V(z) = Σ P(the function through site i stays below the others) / z_i, and its error."""
    if not len(points):
        return 0.0, 0.0
    most_points = 2**16 if len(points) <= 16 else 2**13
    # The chances depend on ratios only, and centred values keep z^(1/dof) within range.
    centre = math.sqrt(points.frechet.min()) * math.sqrt(points.frechet.max())
    centred = Stations(points.spectral, points.sites, points.frechet / centre)
    _, chance = block_weights(centred, np.eye(len(points)), TOLERANCE / 2, most_points, threads)
    terms = np.exp(chance.log_value) / points.frechet
    return float(terms.sum()), float(np.linalg.norm(terms * chance.error))


def _binding(spectral: Spectral, sites: Floats, levels: Floats) -> Stations:
    """Each place once, with its lowest level, and without those that bind nothing."""
    first, place = distinct(sites)
    lowest = np.full(len(first), np.inf)
    np.minimum.at(lowest, place, levels)
    binds = np.isfinite(lowest)
    if binds.sum() > MOST_SITES:
        raise InputError(
            f"cdf takes at most {MOST_SITES:,} sites and stations; got {binds.sum():,}. "
            "Count the share of simulated fields instead."
        )
    return Stations(spectral, sites[first[binds]], lowest[binds])


def _summed(stations: Stations, both: Stations, threads: int) -> tuple[float, float]:
    """The chance that the extremal functions respect the levels, over all partitions."""
    bounded, free = (PartitionLaw(s, len(stations), TOLERANCE, threads) for s in (both, stations))
    chance = math.exp(bounded.log_total - free.log_total)
    return chance, chance * math.hypot(bounded.error, free.error)


def _averaged(stations: Stations, both: Stations, threads: int) -> tuple[float, float]:
    """The same chance, averaged over draws of the functions at the stations."""
    k = len(stations)
    functions, attrs = draw_functions(stations, CHAIN_DRAWS, 0, threads)
    with serial_blas():
        weights, shift, _ = stations.krige(both.variogram[k:, :k])
        covariance = both.spectral.covariance(both.sites)
        covariance = covariance[k:, k:] - weights @ covariance[:k, k:]
        room = both.values[k:] - shift - functions.values @ weights.T
    each = log_orthants(covariance, room / functions.scales[:, None], 0, 1e-2, 64, 0, threads)
    chances = np.exp(np.add.reduceat(each.log_value, functions.offsets[:-1]))
    return float(chances.mean()), float(chances.std() / math.sqrt(float(attrs["effective_size"])))


def _reported(probability: float, error: float) -> float:
    if not error <= WARNED_ERROR:
        warn(
            f"The probability {probability:.4f} has a standard error of {error:.4f}.",
            ConvergenceWarning,
        )
    return probability
