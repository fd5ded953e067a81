"""The Brown–Resnick, geometric Gaussian, Schlather and extremal-t families."""

import itertools
import math
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from geoextremes._checks import check_choice, check_number
from geoextremes._errors import InputError
from geoextremes._types import Floats
from geoextremes.processes.correlations import CORRELATIONS, CorrelationVariogram, PowerVariogram
from geoextremes.processes.parameters import FamilyOptions, Parameter
from geoextremes.processes.spatial import SpatialProcess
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

    # The parameters that a fit always estimates, and where it starts.
    _starts: ClassVar[dict[str, Any]] = {"range": 1.0, "smooth": 1.0}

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

    @classmethod
    def template(cls, options: FamilyOptions) -> tuple[Self, list[str]]:
        arguments = dict(cls._starts)
        if options.correlation is not None:
            refuse_correlation(cls)
            arguments["correlation"] = options.correlation
        anisotropy = options.anisotropy
        if anisotropy is None:
            anisotropy = "ratio" in options.fixed or "angle" in options.fixed
        names = list(cls._starts)
        if options.nugget:
            names.append("nugget")
        if anisotropy:
            names += ["ratio"] if options.fixed.get("ratio") == 1 else ["ratio", "angle"]
        return cls(**arguments), names

    def starts(self, distance: float) -> list[list[dict[str, float]]]:
        oscillates = getattr(self, "correlation", None) == "bessel"
        lengths = self._lengths(distance, octaves=1 if oscillates else 2)
        ellipses = itertools.product((0.7, 1.4), range(0, 180, 30))
        return [
            [{"nugget": 0.05} | length for length in lengths],
            [{"ratio": ratio, "angle": angle} for ratio, angle in ellipses],
        ]

    def _parameters(
        self, most_smooth: float, most_nugget: float, **own: Parameter
    ) -> dict[str, Parameter]:
        return {
            "range": Parameter(self.range, log=True, length_power=1),
            "smooth": Parameter(self.smooth, 0.01, most_smooth, log=True),
            **own,
            "nugget": Parameter(self.nugget, 0.0, most_nugget),
            "ratio": Parameter(self.ratio, 1e-3, 1e3, log=True),
            "angle": Parameter(self.angle, step=math.degrees(1)),
        }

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

    References
    ----------
    Kabluchko, Schlather and de Haan (2009), Stationary max-stable fields associated to negative
    definite functions.

    Examples
    --------
    >>> round(float(BrownResnick(54, 1.0).extremal_coefficient(115)), 2)
    1.7
    """

    name: ClassVar[str] = "brown-resnick"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("smooth", 0, 2, "(]")
        self._check("nugget", 0, ends="[)")

    @property
    def spectral(self) -> Spectral:
        return Spectral(PowerVariogram(self.smooth, self.nugget))

    @property
    def parameters(self) -> dict[str, Parameter]:
        return self._parameters(most_smooth=2.0, most_nugget=100.0)

    @property
    def formula(self) -> str:
        return f"semivariogram γ(h) = {'nugget + ' * bool(self.nugget)}(h/range)^smooth"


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

    @property
    def parameters(self) -> dict[str, Parameter]:
        most_smooth = min(CORRELATIONS[self.correlation].most_smooth, 50.0)
        return self._parameters(most_smooth, most_nugget=0.999, **self._own_parameters)

    @property
    def _own_parameters(self) -> dict[str, Parameter]:
        return {}

    @property
    def formula(self) -> str:
        return f"correlation {self._rho}"

    @property
    def _rho(self) -> str:
        damping = "(1 − nugget) × " * bool(self.nugget)
        return f"ρ(h) = {damping}{CORRELATIONS[self.correlation].formula}"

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

    name: ClassVar[str] = "schlather"
    nested_in: ClassVar[str | None] = "extremal-t"

    @property
    def spectral(self) -> Spectral:
        return Spectral(self._variogram(), dof=1.0)


@dataclass(frozen=True, repr=False)
class ExtremalT(_Correlated):
    """The extremal-t process (Opitz 2013) with `dof` > 0 degrees of freedom.

    θ(h) = 2T(√((dof + 1)(1 − ρ)/(1 + ρ))), where T is the Student law with dof + 1 degrees of
    freedom.

    Parameters
    ----------
    range, smooth : float
    dof : float
    correlation, nugget, ratio, angle, vertical_ratio
        As in `Schlather`.

    References
    ----------
    Opitz (2013), Extremal t processes: elliptical domain of attraction and a spectral
    representation.
    """

    name: ClassVar[str] = "extremal-t"
    _starts: ClassVar[dict[str, Any]] = {"range": 1.0, "smooth": 1.0, "dof": 4.0}
    dof: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("dof", 0)

    @property
    def spectral(self) -> Spectral:
        return Spectral(self._variogram(), self.dof)

    @property
    def _own_parameters(self) -> dict[str, Parameter]:
        return {"dof": Parameter(self.dof, 0.2, 100.0, log=True)}


@dataclass(frozen=True, repr=False)
class GeometricGaussian(_Correlated):
    """A Brown–Resnick process with the bounded semivariogram γ(h) = variance × (1 − ρ(h)).

    Parameters
    ----------
    range, smooth : float
    variance : float
    correlation, nugget, ratio, angle, vertical_ratio
        As in `Schlather`.
    """

    name: ClassVar[str] = "geometric-gaussian"
    _starts: ClassVar[dict[str, Any]] = {"range": 1.0, "smooth": 1.0, "variance": 8.0}
    variance: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("variance", 0)

    @property
    def spectral(self) -> Spectral:
        return Spectral(self._variogram(self.variance))

    @property
    def _own_parameters(self) -> dict[str, Parameter]:
        return {"variance": Parameter(self.variance, 1e-3, 1e4, log=True)}

    @property
    def formula(self) -> str:
        return f"semivariogram γ(h) = variance × (1 − ρ(h)), {self._rho}"


def refuse_correlation(family: type[SpatialProcess]) -> None:
    """Raise unless the family has a correlation function to choose."""
    if not issubclass(family, _Correlated):
        raise InputError(
            f"A {family.name} process has no correlation function. Leave correlation out, or fit "
            "geometric-gaussian, schlather or extremal-t."
        )
