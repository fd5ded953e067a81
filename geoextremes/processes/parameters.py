"""What a family tells a fit about its parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Parameter:
    """One number of a process. The default bounds and scale suit any real number.

    Attributes
    ----------
    value : float
    low, high : float
        The bounds of a fit. Those of a length follow from the stations' distances instead.
    log : bool
        Whether it is searched, given intervals and drawn as a logarithm.
    length_power : int
        The power of distance in its unit: 1 for a range, 2 for a covariance in km².
    step : float
        A change of ordinary size, on the scale of the search.
    """

    value: float
    low: float = -math.inf
    high: float = math.inf
    log: bool = False
    length_power: int = 0
    step: float = 1.0

    def link(self, value: float) -> float:
        """A value on the scale where its estimate is nearly normal."""
        return math.log(value) if self.log else float(value)

    def unlink(self, linked: float) -> float:
        """The inverse of `link`."""
        return math.exp(min(max(linked, -700), 700)) if self.log else float(linked)


@dataclass(frozen=True)
class FamilyOptions:
    """The arguments of `fit` that choose a form of the family."""

    correlation: str | None = None
    nugget: bool = False
    anisotropy: bool | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
