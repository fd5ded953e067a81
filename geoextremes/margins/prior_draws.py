"""Draws of an exponential field of range 1 with a nugget, as functions of three coordinates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from geoextremes._types import Floats, Ints

_WAVES = 48
# Steps that spread the waves' directions evenly.
_LATTICE = (0.7548776662, 0.5698402910)
# Wave numbers are spread evenly over this span of their logarithm, because what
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
        cls, sd: float, nugget_sd: float, rng: np.random.Generator, count: int
    ) -> "PriorDraws":
        """`count` uncorrelated draws that share their waves."""
        low, high = _LOG_SPAN
        step = (high - low) / _WAVES
        numbers = np.exp(low + step * (np.arange(_WAVES) + rng.random(_WAVES)))
        turn, rise = (rng.random((2, 1)) + np.outer(_LATTICE, np.arange(_WAVES))) % 1
        flat = np.sqrt(1 - rise**2) * np.exp(2j * np.pi * turn)
        frequencies = numbers * np.array([flat.real, flat.imag, rise])
        power = step * 4 / np.pi * numbers**3 / (1 + numbers**2) ** 2
        amplitudes = sd * np.sqrt(np.tile(power, 2))[:, None]
        amplitudes = amplitudes * rng.standard_normal((2 * _WAVES, count))
        keys = rng.integers(2**63, size=count).astype(np.uint64)
        return cls(frequencies, amplitudes, nugget_sd, keys)

    def __call__(self, sites: Floats, product: Callable[[Floats, Floats], Floats]) -> Floats:
        """The values as (sites, count), with `product` to multiply matrices."""
        phases = product(sites, self.frequencies)
        # Single precision is ten times faster, once whole turns are taken off.
        phases = (phases - 2 * np.pi * np.rint(phases / (2 * np.pi))).astype(np.float32)
        waves = np.hstack([np.cos(phases), np.sin(phases)], dtype=np.float64)
        return product(waves, self.amplitudes) + self.nugget_sd * self._white_noise(sites)

    def _white_noise(self, sites: Floats) -> Floats:
        east, north = np.rint(sites.T[:2] * 1e7).astype(np.int64).view(np.uint64)
        bits = _scrambled(_scrambled(_scrambled(east) + north)[:, None] + self.keys)
        return special.ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)


def _scrambled(bits: Ints) -> Ints:
    """The finaliser of SplitMix64."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))
