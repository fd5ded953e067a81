"""GEV parameters as linear functions of covariates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from geoextremes._checks import check_choice, check_number
from geoextremes._errors import InputError
from geoextremes._types import Floats
from geoextremes.margins.formula import Formula, Table
from geoextremes.margins.gev import GEV

PARAMETERS = ("loc", "scale", "shape")
SCALE_LINKS = ("identity", "log")


def coefficient_names(parameter: str, formula: Formula, scale_link: str) -> list[str]:
    """Names such as loc, loc_x and log_scale_altitude."""
    stem = "log_scale" if (parameter, scale_link) == ("scale", "log") else parameter
    return [stem, *(f"{stem}_{column}" for column in formula.columns[1:])]


@dataclass(frozen=True)
class Surface:
    """A formula with one coefficient for each of its columns."""

    formula: Formula
    coefficients: tuple[float, ...]

    @classmethod
    def named(cls, name: str, values: Any, formula: Formula | None = None) -> "Surface":
        """From a number, or from coefficients by column name."""
        by_column = dict(values) if hasattr(values, "keys") else {"1": values}
        if formula is None:
            spelt = {_one_column(name, key): value for key, value in by_column.items()}
            if len(spelt) < len(by_column):
                raise InputError(f"{name} names one term twice. Give each term once.")
            formula, by_column = Formula(" + ".join(spelt) or "1"), {"1": 0.0} | spelt
        if set(by_column) != set(formula.columns):
            raise InputError(f"{name} needs one coefficient for each of {formula.columns}.")
        checked = (check_number(f"{name}[{key!r}]", by_column[key]) for key in formula.columns)
        return cls(formula, tuple(checked))

    def evaluate(self, table: Table) -> Floats:
        """The linear predictor; NaN where a covariate is missing or outside a function's domain."""
        columns = zip(self.coefficients, self.formula.design(table), strict=True)
        with np.errstate(all="ignore"):
            total = sum(coefficient * column for coefficient, column in columns)
        return np.where(np.isfinite(total), total, np.nan)

    def __str__(self) -> str:
        slopes = zip(self.coefficients[1:], self.formula.columns[1:], strict=True)
        rest = (f" {'-' if value < 0 else '+'} {abs(value):.5g} {name}" for value, name in slopes)
        return f"{self.coefficients[0]:.5g}{''.join(rest)}"


@dataclass(frozen=True)
class TrendSurfaces:
    """The GEV law at any place and time whose covariates are known."""

    loc: Surface
    scale: Surface
    shape: Surface
    scale_link: str = "identity"
    minima: bool = False

    kind: ClassVar[str] = "trend"

    def __post_init__(self) -> None:
        check_choice("scale_link", self.scale_link, SCALE_LINKS)
        if not isinstance(self.minima, bool):
            raise InputError(f"minima must be True or False; got {self.minima!r}.")
        if self.scale_link == "identity" and not self.scale.formula.covariates:
            check_number("scale", self.scale.coefficients[0], 0)

    @classmethod
    def from_coefficients(
        cls, loc: Any, scale: Any, shape: Any, scale_link: str = "identity", minima: bool = False
    ) -> "TrendSurfaces":
        """Each parameter is a number, or a mapping such as {"1": 26.9, "x": 0.06, "x:y": 0.01}."""
        named = Surface.named
        return cls(
            named("loc", loc), named("scale", scale), named("shape", shape), scale_link, minima
        )

    @property
    def surfaces(self) -> dict[str, Surface]:
        return {"loc": self.loc, "scale": self.scale, "shape": self.shape}

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that `evaluate` reads."""
        formulas = (surface.formula for surface in self.surfaces.values())
        return tuple(dict.fromkeys(name for formula in formulas for name in formula.covariates))

    @property
    def categories(self) -> tuple[str, ...]:
        formulas = (surface.formula for surface in self.surfaces.values())
        return tuple(dict.fromkeys(name for formula in formulas for name in formula.categories))

    @property
    def formulas(self) -> dict[str, str]:
        return {name: surface.formula.text for name, surface in self.surfaces.items()}

    @property
    def description(self) -> str:
        return "GEV " + ", ".join(f"{name} ~ {text}" for name, text in self.formulas.items())

    @property
    def coefficients(self) -> dict[str, float]:
        """All coefficients, under the names that a fit gives them."""
        return {
            name: value
            for parameter, surface in self.surfaces.items()
            for name, value in zip(
                coefficient_names(parameter, surface.formula, self.scale_link),
                surface.coefficients,
                strict=True,
            )
        }

    def with_coefficients(self, values: Mapping[str, float]) -> "TrendSurfaces":
        """The same surfaces, with the coefficients that `values` names replaced."""
        merged = (float(values.get(name, old)) for name, old in self.coefficients.items())
        changed: dict[str, Any] = {
            parameter: Surface(surface.formula, tuple(next(merged) for _ in surface.coefficients))
            for parameter, surface in self.surfaces.items()
        }
        return replace(self, **changed)

    def draw(self, coefficients: Mapping[str, float], rng: np.random.Generator) -> "TrendSurfaces":
        """Surfaces have no error beyond that of their coefficients."""
        return self.with_coefficients(coefficients)

    def evaluate(self, table: Table) -> GEV:
        """The law at each row, in the shape to which the covariates broadcast.

        Without covariates the shape is that of the table's first column.
        """
        loc, scale, shape = (surface.evaluate(table) for surface in self.surfaces.values())
        if self.scale_link == "log":
            with np.errstate(over="ignore"):
                scale = np.exp(scale)
        rows = np.shape(table[next(iter(table))]) if len(table.keys()) else ()
        size = np.broadcast_shapes(loc.shape, scale.shape, shape.shape) or rows
        loc, scale, shape = (np.broadcast_to(part, size).copy() for part in (loc, scale, shape))
        return GEV(loc, scale, shape, self.minima)

    def to_dict(self) -> dict[str, Any]:
        """JSON data."""
        return {"scale_link": self.scale_link, "minima": self.minima} | {
            name: {
                "formula": surface.formula.text,
                "learnt": dict(surface.formula.learnt),
                "coefficients": dict(
                    zip(surface.formula.columns, surface.coefficients, strict=True)
                ),
            }
            for name, surface in self.surfaces.items()
        }

    @classmethod
    def from_dict(cls, data: Any) -> "TrendSurfaces":
        """The inverse of `to_dict`, for data that may be damaged."""
        try:
            loc, scale, shape = (_read_surface(name, data[name]) for name in PARAMETERS)
            return cls(loc, scale, shape, data["scale_link"], data["minima"])
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"The saved trend surfaces are damaged ({error!r}). Fit and save the model again."
            ) from None


def _read_surface(name: str, data: Any) -> Surface:
    learnt = {key: list(values) for key, values in data["learnt"].items()}
    if not all(isinstance(item, str | int | float) for items in learnt.values() for item in items):
        raise TypeError("knots are numbers and levels are text")
    formula = Formula(data["formula"], learnt)
    # Evaluating on no rows finds the faults that reading alone does not.
    formula.design(dict.fromkeys(formula.covariates, np.empty(0)))
    return Surface.named(name, data["coefficients"], formula)


def _one_column(name: str, key: Any) -> str:
    columns = Formula(str(key)).columns
    if len(columns) > 2:
        raise InputError(
            f"The key {key!r} of {name} stands for {columns[1:]}. Give each its own coefficient."
        )
    return columns[-1]
