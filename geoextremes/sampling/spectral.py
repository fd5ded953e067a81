"""The two kinds of spectral function, log-Gaussian and Student, behind one description."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from geoextremes._errors import SiteError
from geoextremes._types import Floats


@dataclass(frozen=True)
class Spectral:
    """Spectral functions made from an isotropic Gaussian field W.

    `variogram` maps distance to the semivariogram g of W, which is 0 at 0. With `dof` = 0 the
    functions are log-Gaussian, exp(W − W(o) − g). Otherwise they are Student, max(W, 0)^dof, and
    W has the correlation 1 − g. Samplers work on the Gaussian scale: log z, or z^(1/dof).
    """

    variogram: Callable[[Floats], Floats]
    dof: float = 0.0

    @property
    def student(self) -> bool:
        return self.dof > 0

    def between(self, first: Floats, second: Floats) -> Floats:
        """The semivariogram between two sets of sites."""
        return self.variogram(cdist(first, second))

    def covariance(self, sites: Floats) -> Floats:
        """The covariance of W; a log-Gaussian W is pinned to 0 at the first site."""
        g = self.between(sites, sites)
        return 1 - g if self.student else g[:, :1] + g[:1] - g

    def extremal_coefficient(self, g: Floats) -> Floats:
        """θ of two sites with the semivariogram g."""
        if not self.student:
            return 2 * special.ndtr(np.sqrt(g / 2))
        with np.errstate(divide="ignore"):
            return 2 * special.stdtr(self.dof + 1, np.sqrt((self.dof + 1) * g / (2 - g)))

    def to_gaussian(self, z: Floats) -> Floats:
        """Conditioning values on the Gaussian scale."""
        if not self.student:
            return np.log(z)
        # Their squares and ratios must stay within double precision.
        beyond = np.flatnonzero(np.isfinite(z) & (np.abs(np.log(z)) > 70 * math.log(10) * self.dof))
        if beyond.size:
            raise SiteError(
                f"The values at {{sites}} are too extreme for dof = "
                f"{self.dof:g}: value^(1/dof) overflows. Use a larger dof.",
                beyond,
            )
        return z ** (1 / self.dof)

    def to_frechet(self, values: Floats) -> Floats:
        """The inverse of `to_gaussian`; a negative Student value counts as 0."""
        return np.maximum(values, 0) ** self.dof if self.student else np.exp(values)
