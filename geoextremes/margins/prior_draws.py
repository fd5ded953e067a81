"""Draws of an exponential field with a nugget, as functions of place alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from geoextremes._types import Floats, Ints
from geoextremes.margins.gauges import AT_GAUGE_KM

_WAVES = 48
# Wave numbers times the range are spread evenly over this span of their logarithm, because what
# kriging leaves unknown is the short waves. Those beyond it hold 0.2% of the variance.
_LOG_SPAN = (np.log(0.04), np.log(1000.0))


@dataclass(frozen=True, eq=False)
class PriorDraws:
    """Sums of waves with normal amplitudes. Over seeds, their covariance is exponential."""

    frequencies: Floats
    amplitudes: Floats
    nugget_sd: float
    keys: Ints

    @classmethod
    def make(
        cls, sd: float, length: float, nugget_sd: float, rng: np.random.Generator, count: int
    ) -> "PriorDraws":
        """`count` uncorrelated draws that share their waves."""
        low, high = _LOG_SPAN
        step = (high - low) / _WAVES
        numbers = np.exp(low + step * (np.arange(_WAVES) + rng.random(_WAVES)))
        angles = np.pi * (rng.random() + np.arange(_WAVES) * (np.sqrt(5) - 1) / 2)
        power = step * numbers**2 * (1 + numbers**2) ** -1.5
        frequencies = numbers / length * np.array([np.cos(angles), np.sin(angles)])
        amplitudes = sd * np.sqrt(np.tile(power, 2))[:, None]
        amplitudes = amplitudes * rng.standard_normal((2 * _WAVES, count))
        keys = rng.integers(2**63, size=count).astype(np.uint64)
        return cls(frequencies, amplitudes, nugget_sd, keys)

    def __call__(self, sites: Floats, product: Callable[[Floats, Floats], Floats]) -> Floats:
        """The values as (sites, count), with `product` to multiply matrices."""
        phases = sites[:, :1] * self.frequencies[0] + sites[:, 1:] * self.frequencies[1]
        # Single precision is ten times faster, once whole turns are taken off.
        phases = (phases - 2 * np.pi * np.rint(phases / (2 * np.pi))).astype(np.float32)
        waves = np.hstack([np.cos(phases), np.sin(phases)], dtype=np.float64)
        return product(waves, self.amplitudes) + self.nugget_sd * self._white_noise(sites)

    def _white_noise(self, sites: Floats) -> Floats:
        east, north = np.rint(sites.T / AT_GAUGE_KM).astype(np.int64).view(np.uint64)
        bits = _scrambled(_scrambled(_scrambled(east) + north)[:, None] + self.keys)
        return special.ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)


def _scrambled(bits: Ints) -> Ints:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
