"""The GEV law of depth at any place and duration, and the margins that it gives at one duration."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from geoextremes._checks import check_number
from geoextremes._errors import InputError
from geoextremes._runtime import spans, stream
from geoextremes._types import Floats, Ints
from geoextremes.margins.durations.curves import Curves, knots_for, polynomials
from geoextremes.margins.durations.field import DRAWS, CurveField
from geoextremes.margins.formula import Formula, Table
from geoextremes.margins.gauges import finite_array
from geoextremes.margins.gev import GEV

_DEGREES = ("", ":duration", ":duration^2")
_SITES_A_BATCH = 512


def shared_names(stem: str, count: int = len(_DEGREES)) -> list[str]:
    """Those of the coefficients of a quantity that all gauges share, along duration."""
    return [stem + degree for degree in _DEGREES[:count]]


def design_matrix(formula: Formula, table: Table, rows: int) -> Floats:
    """As (rows, columns)."""
    return np.column_stack([np.broadcast_to(column, rows) for column in formula.design(table)])


@dataclass(frozen=True, eq=False)
class LogParameter:
    """Log location, or log (scale / location), at the knots.

    The formula's columns, less their `centres`, enter the field's trend; those `in_time` have
    shared coefficients instead. `offset` is the region's own curve. Estimates move by
    `shape_effect` with each unit of shape.
    """

    name: str
    formula: Formula
    centres: Floats
    in_time: tuple[str, ...]
    offset: Floats
    shape_effect: float
    field: CurveField

    def evaluate(
        self, table: Table, knots: Floats, shared: Mapping[str, Floats], draws: Ints | None
    ) -> Floats:
        """As (knots, sites, sets)."""
        sites, of_place, of_time = self.columns(table)
        coefficients = self.field.mean(sites, of_place)[..., None]
        if draws is not None:
            coefficients = coefficients + self.field.errors(sites, of_place, draws)
        total = self.offset[:, None, None] + self.shape_effect * _along(knots, shared, "shape")
        for stem, column in of_time.items():
            total = total + column[:, None] * _along(knots, shared, stem)
        for degree, curve in enumerate(polynomials(knots, self.field.size).T):
            total = total + curve[:, None, None] * coefficients[:, degree]
        return total

    def columns(self, table: Table) -> tuple[Floats, Floats, dict[str, Floats]]:
        """The sites, the field's design, and the terms in time by their coefficients' stems."""
        sites = np.column_stack([np.asarray(table[name], float) for name in ("x", "y")])
        design = design_matrix(self.formula, table, len(sites)) - self.centres
        columns = dict(zip(self.formula.columns, design.T, strict=True))
        of_place = design[:, [name not in self.in_time for name in columns]]
        return sites, of_place, {f"{self.name}_{name}": columns[name] for name in self.in_time}

    def errors(
        self, table: Table, basis: Floats, root: Mapping[str, Floats]
    ) -> tuple[Floats, Floats]:
        """Where the polynomials are `basis`: the kriging variance, and the change of each site
        with each of the errors of the shared coefficients, as (errors, sites)."""
        sites, of_place, of_time = self.columns(table)
        terms = of_time | {"shape": np.full(len(sites), self.shape_effect)}
        moves = sum(np.outer(_move(root, stem, basis), column) for stem, column in terms.items())
        return self.field.variance(sites, of_place, basis[: self.field.size]), np.asarray(moves)

    def to_dict(self) -> dict[str, Any]:
        return {
            "formula": self.formula.text,
            "learnt": dict(self.formula.learnt),
            "centres": self.centres.tolist(),
            "in_time": list(self.in_time),
            "offset": self.offset.tolist(),
            "shape_effect": self.shape_effect,
            "field": self.field.to_dict(),
        }

    @classmethod
    def from_dict(cls, name: str, data: Any) -> "LogParameter":
        if not isinstance(data["in_time"], list):
            raise TypeError("in_time is not a list")
        return cls(
            name,
            Formula(data["formula"], {key: list(own) for key, own in data["learnt"].items()}),
            finite_array(data["centres"], (-1,)),
            tuple(data["in_time"]),
            finite_array(data["offset"], (-1,)),
            check_number("shape_effect", data["shape_effect"]),
            CurveField.from_dict(data["field"]),
        )


@dataclass(frozen=True, eq=False)
class DurationLaw:
    """`seconds` are the fitted durations, rising. `fixed_factor` raised fixed windows' maxima."""

    seconds: Floats
    fixed_factor: float
    loc: LogParameter
    dispersion: LogParameter

    @cached_property
    def knots(self) -> Floats:
        return knots_for(self.seconds)

    def curves(self, table: Table, shared: Mapping[str, Floats], draws: Ints | None) -> Curves:
        """The laws, as (knots, sites, sets), under sets of shared coefficients and field draws."""
        with np.errstate(all="ignore"):
            log_loc = self.loc.evaluate(table, self.knots, shared, draws)
            log_scale = log_loc + self.dispersion.evaluate(table, self.knots, shared, draws)
            shape = _along(self.knots, shared, "shape")
            return Curves.ordered(self.knots, log_loc, log_scale, shape)


@dataclass(frozen=True, eq=False)
class DurationMargins:
    """The law of the depth over `seconds`. `drawn` picks one of the fields' draws."""

    law: DurationLaw
    seconds: float
    shared: Mapping[str, float]
    drawn: int | None = None

    kind: ClassVar[str] = "duration"

    @property
    def minima(self) -> bool:
        return False

    @property
    def covariates(self) -> tuple[str, ...]:
        names = self.law.loc.formula.covariates + self.law.dispersion.formula.covariates
        return tuple(dict.fromkeys(names))

    @property
    def categories(self) -> tuple[str, ...]:
        return self.law.loc.formula.categories + self.law.dispersion.formula.categories

    @property
    def amounts(self) -> bool:
        return True

    @property
    def description(self) -> str:
        loc, dispersion = self.law.loc.formula.text, self.law.dispersion.formula.text
        return f"GEV along duration, with spatial fields; loc ~ {loc}, scale ~ {dispersion}"

    @property
    def coefficients(self) -> dict[str, float]:
        return dict(self.shared)

    def evaluate(self, table: Table) -> GEV:
        """The law at each row."""
        law = self.curves(table, None if self.drawn is None else np.array([self.drawn]))
        found = law.at(self.seconds)
        return GEV(found.loc[:, 0], found.scale[:, 0], found.shape[:, 0])

    def curves(self, table: Table, draws: Ints | None = None) -> Curves:
        """Those of all durations, under these shared coefficients."""
        shared = {name: np.array([value]) for name, value in self.shared.items()}
        return self.law.curves(table, shared, draws)

    def realizations(self, table: Table, seed: int, count: int) -> GEV:
        """Plausible laws as (count, rows), coherent in space."""
        draws = stream(seed, "draws").integers(DRAWS, size=count)
        rows = len(table["x"])
        parts = np.empty((3, count, rows))
        for start, stop in spans(rows, _SITES_A_BATCH):
            own = {
                name: np.asarray(table[name])[start:stop] for name in ("x", "y", *self.covariates)
            }
            law = self.curves(own, draws).at(self.seconds)
            parts[..., start:stop] = law.loc.T, law.scale.T, law.shape.T
        return GEV(parts[0], parts[1], parts[2])

    def covariance(self, table: Table, root: Mapping[str, Floats] | None = None) -> Floats:
        """That of the parameters' errors, as `KrigedMargins` defines it."""
        knots, root = self.law.knots, root or {"shape": np.zeros(1)}
        curves = polynomials(knots, max(self.law.loc.field.size, len(_DEGREES))).T
        basis = np.array([np.interp(np.log(self.seconds), knots, curve) for curve in curves])
        of_loc, loc_moves = self.law.loc.errors(table, basis, root)
        of_dispersion, dispersion_moves = self.law.dispersion.errors(table, basis, root)
        covariance = np.zeros((3, 3, len(of_loc)))
        covariance[:2, :2] = of_loc
        covariance[1, 1] += of_dispersion
        for loc, dispersion, shape in zip(
            loc_moves, dispersion_moves, _move(root, "shape", basis), strict=True
        ):
            move = np.array([loc, loc + dispersion, np.full(len(loc), shape)])
            covariance += move[:, None] * move
        return covariance

    def draw(
        self, coefficients: Mapping[str, float], rng: np.random.Generator
    ) -> "DurationMargins":
        """Other plausible margins. One generator's state gives one draw at all durations."""
        shared = {name: coefficients.get(name, old) for name, old in self.shared.items()}
        return replace(self, shared=shared, drawn=int(rng.integers(DRAWS)))

    def to_dict(self) -> dict[str, Any]:
        """JSON data."""
        return {
            "seconds": self.seconds,
            "shared": dict(self.shared),
            "fitted_seconds": self.law.seconds.tolist(),
            "fixed_factor": self.law.fixed_factor,
            "log_loc": self.law.loc.to_dict(),
            "log_dispersion": self.law.dispersion.to_dict(),
        }

    @classmethod
    def from_dict(cls, data: Any) -> "DurationMargins":
        """The inverse of `to_dict`, for data that may be damaged."""
        try:
            fitted = finite_array(data["fitted_seconds"], (-1,))
            if len(fitted) < 2 or not (np.diff(fitted, prepend=0) > 0).all():
                raise ValueError("the durations do not rise")
            law = DurationLaw(
                fitted,
                check_number("fixed_factor", data["fixed_factor"], 1, 2, "[]"),
                LogParameter.from_dict("log_loc", data["log_loc"]),
                LogParameter.from_dict("log_dispersion", data["log_dispersion"]),
            )
            shared = {name: check_number(name, value) for name, value in data["shared"].items()}
            margins = cls(law, check_number("seconds", data["seconds"], 0), shared)
            # Evaluating on no rows finds the faults that reading alone does not.
            margins.evaluate(dict.fromkeys(("x", "y", *margins.covariates), np.empty(0)))
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"the law of durations is not whole: {error!r}") from None
        return margins


def _move(root: Mapping[str, Floats], stem: str, basis: Floats) -> Floats:
    """How a shared quantity changes with each error, where the polynomials are `basis`."""
    total = np.zeros(len(root["shape"]))
    for name, weight in zip(shared_names(stem), basis, strict=False):
        total += weight * root.get(name, 0.0)
    return total


def _along(knots: Floats, shared: Mapping[str, Floats], stem: str) -> Floats:
    """A shared quantity, as (knots, 1, sets)."""
    total = shared[stem] + np.zeros((len(knots), 1, 1))
    for name, curve in zip(shared_names(stem), polynomials(knots, len(_DEGREES)).T, strict=True):
        if name != stem and name in shared:
            total = total + curve[:, None, None] * shared[name]
    return total
