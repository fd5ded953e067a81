"""The generalised extreme-value law, as a map between data units and unit Fréchet."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geoextremes._types import Floats


@dataclass(frozen=True)
class GEV:
    """P(X ≤ x) = exp(−1/z), z = (1 + shape (x − loc)/scale)^(1/shape); the arrays broadcast.

    A positive shape is a heavy tail. With `minima`, loc − x replaces x − loc and the formula
    gives P(X ≥ x): values stay in data units, and fall as z rises. Where the scale is not
    positive every result is NaN.
    """

    loc: Floats
    scale: Floats
    shape: Floats
    minima: bool = False

    @property
    def signed_scale(self) -> Floats:
        """The change of value for one unit of log z, at z = 1."""
        scale = np.where(np.greater(self.scale, 0), self.scale, np.nan)
        return -scale if self.minima else scale

    def to_gumbel(self, values: ArrayLike) -> Floats:
        """log z; infinite outside the support."""
        reduced = (np.asarray(values, dtype=np.float64) - self.loc) / self.signed_scale
        with np.errstate(divide="ignore", invalid="ignore"):
            bent = np.log1p(np.maximum(self.shape * reduced, -1)) / self.shape
        return np.where(np.abs(self.shape) < 1e-100, reduced, bent)

    def from_gumbel(self, log_z: ArrayLike) -> Floats:
        """The inverse of `to_gumbel`."""
        log_z = np.asarray(log_z, dtype=np.float64)
        with np.errstate(all="ignore"):
            bent = np.expm1(self.shape * log_z) / self.shape
        return self.loc + self.signed_scale * np.where(np.abs(self.shape) < 1e-100, log_z, bent)

    def to_frechet(self, values: ArrayLike) -> Floats:
        """z; 0 or infinity outside the support."""
        with np.errstate(over="ignore"):
            return np.exp(self.to_gumbel(values))

    def from_frechet(self, z: ArrayLike) -> Floats:
        """Values in data units."""
        with np.errstate(divide="ignore"):
            return self.from_gumbel(np.log(np.asarray(z, dtype=np.float64)))
