"""The Brown–Resnick, geometric Gaussian, Schlather and extremal-t families."""

import math
from dataclasses import KW_ONLY, dataclass, fields
from typing import ClassVar

import numpy as np

from geoextremes._checks import check_choice, check_number
from geoextremes._errors import InputError
from geoextremes._types import Floats
from geoextremes.processes.base import SpatialProcess
from geoextremes.processes.correlations import CORRELATIONS, CorrelationVariogram, PowerVariogram
from geoextremes.sampling.spectral import Spectral


@dataclass(frozen=True, repr=False)
class _Stationary(SpatialProcess):
    """The parameters that the families share."""

    range: float
    smooth: float
    _: KW_ONLY
    nugget: float = 0.0
    ratio: float = 1.0
    angle: float = 0.0
    vertical_ratio: float = 1.0

    def __post_init__(self) -> None:
        for name in ("range", "ratio", "vertical_ratio"):
            self._check(name, 0)
        self._check("angle", -math.inf)

    def _check(self, name: str, low: float, high: float = math.inf, ends: str = "()") -> None:
        object.__setattr__(self, name, check_number(name, getattr(self, name), low, high, ends))

    def __repr__(self) -> str:
        shown = sorted(fields(self), key=lambda field: bool(field.kw_only))
        values = ((field, getattr(self, field.name)) for field in shown)
        terms = (f"{field.name}={value!r}" for field, value in values if value != field.default)
        return f"{type(self).__name__}({', '.join(terms)})"

    def _isotropic(self, sites: Floats) -> Floats:
        reduced = sites / self.range
        if self.ratio != 1 and sites.shape[1] > 1:
            cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
            x, y = reduced[:, :2].T
            reduced[:, :2] = np.column_stack([cos * x + sin * y, (cos * y - sin * x) / self.ratio])
        reduced[:, 2:] /= self.vertical_ratio
        return reduced


@dataclass(frozen=True, repr=False)
class BrownResnick(_Stationary):
    """The Brown–Resnick process, with semivariogram γ(h) = nugget + (h / range)^smooth.

    Its extremal coefficient is θ(h) = 2Φ(√(γ(h)/2)), so distant sites are independent.

    Parameters
    ----------
    range : float
        In the unit of the coordinates; km in a Model.
    smooth : float
        In (0, 2]; a larger value gives smoother fields.
    nugget : float
        The jump of γ at 0.
    ratio, angle : float
        Geometric anisotropy: `range` holds in the direction `angle`, in degrees anticlockwise
        from the x axis, and `ratio * range` across it.
    vertical_ratio : float
        The range along a third coordinate is `vertical_ratio * range`.

    Examples
    --------
    >>> round(float(BrownResnick(54, 1.0).extremal_coefficient(115)), 2)
    1.7
    """

    _name: ClassVar[str] = "brown-resnick"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("smooth", 0, 2, "(]")
        self._check("nugget", 0, ends="[)")

    @property
    def _spectral(self) -> Spectral:
        return Spectral(PowerVariogram(self.smooth, self.nugget))


@dataclass(frozen=True, repr=False)
class _Correlated(_Stationary):
    """A family whose Gaussian field has a correlation function."""

    _: KW_ONLY
    correlation: str = "powered-exponential"

    def __post_init__(self) -> None:
        super().__post_init__()
        family = CORRELATIONS[check_choice("correlation", self.correlation, CORRELATIONS)]
        self._check("smooth", 0, family.most_smooth, "(]")
        self._check("nugget", 0, 1, "[)")

    def _isotropic(self, sites: Floats) -> Floats:
        if self.correlation == "bessel" and sites.shape[1] == 3 and self.smooth < 0.5:
            raise InputError("In three dimensions the Bessel correlation needs smooth ≥ 0.5.")
        return super()._isotropic(sites)

    def _variogram(self, sill: float = 1.0) -> CorrelationVariogram:
        return CorrelationVariogram(self.correlation, self.smooth, self.nugget, sill)


@dataclass(frozen=True, repr=False)
class Schlather(_Correlated):
    """The Schlather process: extremal-t with one degree of freedom.

    θ(h) = 1 + √((1 − ρ(h))/2), so even distant sites stay dependent.

    Parameters
    ----------
    range, smooth : float
        By default ρ(h) = exp(−(h / range)^smooth), with `smooth` in (0, 2].
    correlation : {"powered-exponential", "whittle-matern", "cauchy", "bessel"}
    nugget : float
        In [0, 1); ρ is multiplied by 1 − nugget away from 0.
    ratio, angle, vertical_ratio : float
        Geometric anisotropy, as in `BrownResnick`.
    """

    _name: ClassVar[str] = "schlather"

    @property
    def _spectral(self) -> Spectral:
        return Spectral(self._variogram(), dof=1.0)


@dataclass(frozen=True, repr=False)
class ExtremalT(_Correlated):
    """The extremal-t process (Opitz 2013) with `dof` > 0 degrees of freedom.

    θ(h) = 2T(√((dof + 1)(1 − ρ)/(1 + ρ))), where T is the Student law with dof + 1 degrees of
    freedom. The other parameters are those of `Schlather`.
    """

    _name: ClassVar[str] = "extremal-t"
    dof: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("dof", 0)

    @property
    def _spectral(self) -> Spectral:
        return Spectral(self._variogram(), self.dof)


@dataclass(frozen=True, repr=False)
class GeometricGaussian(_Correlated):
    """A Brown–Resnick process with the bounded semivariogram γ(h) = variance × (1 − ρ(h)).

    The other parameters are those of `Schlather`.
    """

    _name: ClassVar[str] = "geometric-gaussian"
    variance: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("variance", 0)

    @property
    def _spectral(self) -> Spectral:
        return Spectral(self._variogram(self.variance))
