"""One parameter as trend + Gaussian field + gauge effect: its kriging mean, variance and draws."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from geoextremes._checks import check_number
from geoextremes._ext import kriged
from geoextremes._runtime import serial_blas, spans, stream
from geoextremes._types import Floats, Ints
from geoextremes.margins.gauges import Errors, Gauges, finite_array
from geoextremes.margins.prior_draws import PriorDraws

# BLAS always gets this many sites, so that a site's answer does not depend on the others.
_ROWS = 256


@dataclass(frozen=True)
class Covariance:
    """sd² exp(−d/range) for the field, plus gauge_sd² where d = 0.

    The range is √ratio times longer along `angle` (degrees from x) and as much shorter across it,
    as along a coast or a ridge. A metre of altitude counts as `climb` km of distance.
    """

    sd: float
    range: float
    gauge_sd: float
    ratio: float = 1.0
    angle: float = 0.0
    climb: float = 0.0

    def __post_init__(self) -> None:
        for name in ("sd", "range", "ratio"):
            check_number(name, getattr(self, name), 0, 1e100)
        for name in ("gauge_sd", "angle", "climb"):
            check_number(name, getattr(self, name), -1e-300, 1e100)

    @property
    def variance(self) -> float:
        return self.sd**2 + self.gauge_sd**2

    def placed(self, sites: Floats) -> Floats:
        """x, y and altitude in coordinates where d is the plain distance, in ranges."""
        x, y, altitude = sites.T
        cos, sin = np.cos(np.radians(self.angle)), np.sin(np.radians(self.angle))
        along = (cos * x + sin * y) / np.sqrt(self.ratio)
        across = (cos * y - sin * x) * np.sqrt(self.ratio)
        return np.column_stack([along, across, self.climb * altitude]) / self.range

    def between(self, first: Floats, second: Floats) -> Floats:
        """The covariances of two sets of placed sites."""
        first, second = np.ascontiguousarray(first), np.ascontiguousarray(second.T)
        return kriged.exponential(first, second, self.sd**2, self.gauge_sd**2)


@dataclass(frozen=True, eq=False)
class Field:
    """What is known of a parameter anywhere, from estimates with errors at the gauges.

    The estimates are `design @ coefficients + residuals`, and the coefficients have the
    covariance rootᵀ root. Sites are rows of x and y in km and an altitude, as are the gauges'
    `sites`; their design is (sites, coefficients). The kriging variance is multiplied by
    `inflation`, for the error of the covariance itself.
    """

    gauges: Gauges
    altitude: Floats
    errors: Errors
    covariance: Covariance
    design: Floats
    coefficients: Floats
    root: Floats
    residuals: Floats
    inflation: float = 1.0
    _solved: dict[int, "_Neighbourhood"] = field(default_factory=dict, init=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """A worker solves for itself the neighbourhoods that it needs."""
        return vars(self) | {"_solved": {}}

    @cached_property
    def sites(self) -> Floats:
        return np.column_stack([self.gauges.sites, self.altitude])

    def departure(self, sites: Floats) -> Floats:
        """The kriging mean less the trend."""
        return self._blend(sites, lambda near, _, __, k: np.einsum("sg,g->s", k, near.weights))

    def mean(self, sites: Floats, design: Floats) -> Floats:
        """The kriging mean."""
        return (design * self.coefficients).sum(axis=1) + self.departure(sites)

    def variance(self, sites: Floats, design: Floats) -> Floats:
        """The kriging variance, with that of the trend and of an unknown gauge effect."""

        def local(near: _Neighbourhood, rows: Ints, _: Floats, k: Floats) -> Floats:
            whitened = _product(k, near.whitener)
            rest = _product(design[rows] - _product(whitened, near.design), self.root.T)
            known = np.einsum("sg,sg->s", whitened, whitened)
            return self.covariance.variance - known + np.einsum("sp,sp->s", rest, rest)

        return self.inflation * np.maximum(self._blend(sites, local), 0)

    def draw(self, sites: Floats, design: Floats, seed: int, count: int = 1) -> Floats:
        """Errors of the kriging mean, as (count, sites).

        Each is a draw of the field less what kriging would make of it. It is a function of
        place and seed alone, so tiles agree.
        """
        rng, covariance = stream(seed, "field"), self.covariance
        prior = PriorDraws.make(covariance.sd, covariance.gauge_sd, rng, count)
        noise = rng.standard_normal((len(self.gauges), count))
        trend = np.einsum("qp,qc->pc", self.root, rng.standard_normal((len(self.root), count)))
        weights: dict[_Neighbourhood, Floats] = {}

        def unconditional(places: Floats, columns: Floats) -> Floats:
            return prior(places, _product) + _product(columns, trend)

        def local(near: _Neighbourhood, rows: Ints, placed: Floats, k: Floats) -> Floats:
            if near not in weights:
                seen = unconditional(near.sites, self.design[near.members])
                seen += near.error_root @ noise[near.members]
                weights[near] = near.whitener @ (near.whitener.T @ seen)
            return unconditional(placed, design[rows]) - _product(k, weights[near])

        return np.sqrt(self.inflation) * self._blend(sites, local, (count,)).T

    def _blend(
        self,
        sites: Floats,
        local: Callable[["_Neighbourhood", Ints, Floats, Floats], Floats],
        shape: tuple[int, ...] = (),
    ) -> Floats:
        """`local(neighbourhood, rows, placed sites, covariances with it)`, blended by site."""
        finite = np.flatnonzero(np.isfinite(sites).all(axis=1))
        total = np.full((len(sites), *shape), np.nan)
        total[finite] = 0
        gauge = self.gauges.at(sites[finite, :2])
        sites = np.where(gauge[:, None] < 0, sites[finite], self.sites[gauge])
        placed = self.covariance.placed(sites)
        with serial_blas():
            for number, reached, shares in self.gauges.shares(sites[:, :2]):
                if number not in self._solved:
                    self._solved[number] = _Neighbourhood(self, self.gauges.neighbourhoods[number])
                near = self._solved[number]
                for start, stop in spans(len(reached), 4 * _ROWS):
                    rows, own = finite[reached[start:stop]], placed[reached[start:stop]]
                    found = local(near, rows, own, self.covariance.between(own, near.sites))
                    total[rows] += (found.T * shares[start:stop]).T
        return total

    def to_dict(self) -> dict[str, Any]:
        """JSON data, without the gauges, which fields share."""
        return {
            "covariance": asdict(self.covariance),
            "altitude": self.altitude.tolist(),
            "coefficients": self.coefficients.tolist(),
            "root": self.root.tolist(),
            "design": self.design.T.tolist(),
            "residuals": self.residuals.tolist(),
            "inflation": self.inflation,
            "errors": self.errors.to_dict(),
        }

    @classmethod
    def from_dict(cls, data: Any, gauges: Gauges) -> "Field":
        """The inverse of `to_dict`. Damaged data raise KeyError, TypeError or ValueError."""
        count, terms = len(gauges), len(data["coefficients"])
        return cls(
            gauges,
            finite_array(data.get("altitude", [0] * count), (count,)),
            Errors.from_dict(data["errors"], count),
            Covariance(**data["covariance"]),
            np.ascontiguousarray(finite_array(data["design"], (terms, count)).T),
            finite_array(data["coefficients"], (terms,)),
            finite_array(data["root"], (terms, terms)),
            finite_array(data["residuals"], (count,)),
            check_number("inflation", data.get("inflation", 1.0), 0),
        )


class _Neighbourhood:
    """The kriging system of some gauges, whose inverse is whitener @ whitenerᵀ."""

    def __init__(self, field: Field, members: Ints) -> None:
        self.members, self.sites = members, field.covariance.placed(field.sites[members])
        self._gauges, self._errors = field.gauges, field.errors
        self._covariance, self._design = field.covariance, field.design[members]
        self.weights = linalg.cho_solve((self._factor(), False), field.residuals[members])

    def _factor(self) -> Floats:
        matrix = self._covariance.between(self.sites, self.sites)
        return linalg.cholesky(matrix + self._errors.covariance(self._gauges, self.members))

    @cached_property
    def whitener(self) -> Floats:
        return linalg.solve_triangular(self._factor(), np.eye(len(self.members)))

    @cached_property
    def design(self) -> Floats:
        """The gauges' design, whitened."""
        return self.whitener.T @ self._design

    @cached_property
    def error_root(self) -> Floats:
        """The symmetric root, so that overlapping neighbourhoods draw nearly the same errors."""
        values, vectors = np.linalg.eigh(self._errors.covariance(self._gauges, self.members))
        return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _product(rows: Floats, matrix: Floats) -> Floats:
    """rows @ matrix, in which the last bits of a row do not depend on the other rows."""
    out = np.empty((len(rows) + -len(rows) % _ROWS, matrix.shape[1]))
    for start, stop in spans(len(rows), _ROWS):
        part = np.ascontiguousarray(rows[start:stop])
        if len(part) < _ROWS:
            part = np.vstack([part, np.zeros((_ROWS - len(part), part.shape[1]))])
        np.matmul(part, matrix, out=out[start : start + _ROWS])
    return out[: len(rows)]
