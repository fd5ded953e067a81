"""Formulas: from terms to the columns of a design matrix."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing
from geoextremes._types import Floats
from geoextremes.margins.expressions import Node, parse

# Columns by name: a DataFrame, or a dict of arrays that broadcast.
Table: TypeAlias = Any
Term: TypeAlias = tuple[Node, ...]
MOST_COLUMNS = 300
_MOST_DEGREE = {"poly": 6, "spline": 30}


@dataclass(frozen=True)
class Formula:
    """A constant plus terms. `learnt` holds the knots of splines and the levels of factors."""

    text: str
    learnt: Mapping[str, list[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.text, str):
            raise InputError(f"A formula is text, such as 'x + y' or '1'; got {self.text!r}.")
        _ = self.terms

    @cached_property
    def terms(self) -> list[Term]:
        """Products of factors; the first is the empty product."""
        return _distinct([(), *_expand(parse(self.text))])

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that it reads."""
        return tuple(dict.fromkeys(name for node in self._factors for name in node.names()))

    @property
    def categories(self) -> tuple[str, ...]:
        """The columns that it reads as categories."""
        factors = (node for node in self._factors if node.kind == "factor")
        return tuple(name for node in factors for name in node.names())

    @property
    def columns(self) -> list[str]:
        """The name of each column of the design, from "1" on."""
        labels = [[self._labels(node) for node in term] for term in self.terms]
        if sum(math.prod(map(len, term)) for term in labels) > MOST_COLUMNS:
            raise _too_many()
        return [":".join(parts) or "1" for term in labels for parts in itertools.product(*term)]

    def learn(self, table: Table) -> "Formula":
        """The same formula, with knots and levels taken from `table`."""
        learnt: dict[str, list[Any]] = {}
        for node in self._factors:
            if node.kind == "factor":
                learnt[node.text] = sorted(set(_levels(node, table).flat) - {""})
            elif node.kind == "spline":
                values = _values(node.arguments[0], table)
                distinct = np.unique(values[np.isfinite(values)])
                if len(distinct) <= _degree(node):
                    raise InputError(
                        f"{node.text} needs more than {_degree(node)} different values, and has "
                        f"{len(distinct)}. Lower its degrees of freedom."
                    )
                shares = np.linspace(0, 1, _degree(node) + 1)
                learnt[node.text] = np.quantile(distinct, shares).tolist()
        return replace(self, learnt=learnt)

    def design(self, table: Table) -> list[Floats]:
        """One array a column, in the order of `columns`; they broadcast against each other."""
        bases = {node.text: self._basis(node, table) for node in self._factors}
        products = (itertools.product(*(bases[node.text] for node in term)) for term in self.terms)
        with np.errstate(all="ignore"):
            return [np.asarray(math.prod(parts), float) for parts in itertools.chain(*products)]

    @property
    def _factors(self) -> list[Node]:
        return list({node.text: node for term in self.terms for node in term}.values())

    def _labels(self, node: Node) -> list[str]:
        if node.kind == "poly":
            inner = node.arguments[0]
            base = inner.text if inner.kind == "name" else f"I({inner.text})"
            return [base, *(f"{base}^{power}" for power in range(2, _degree(node) + 1))]
        if node.kind == "spline":
            return [f"{node.text}[{knot}]" for knot in range(1, len(self._knots(node)))]
        if node.kind == "factor":
            return [f"{node.text}[{level}]" for level in self._learnt(node)[1:]]
        return [node.text]

    def _basis(self, node: Node, table: Table) -> list[Floats]:
        if node.kind == "poly":
            values = _values(node.arguments[0], table)
            return [values**power for power in range(1, _degree(node) + 1)]
        if node.kind == "spline":
            return _natural_spline(_values(node.arguments[0], table), self._knots(node))
        if node.kind == "factor":
            found, known = _levels(node, table), self._learnt(node)
            if strange := sorted(set(found.flat) - {"", *known}):
                raise InputError(
                    f"{node.text} was fitted without the levels {listing(strange)}. Recode them "
                    f"as one of {listing(known)}, or as missing."
                )
            return [np.where(found == "", np.nan, found == level) for level in known[1:]]
        return [_values(node, table)]

    def _learnt(self, node: Node) -> list[Any]:
        if node.text not in self.learnt:
            raise InputError(f"{node.text} takes its knots or levels from data: use it in fit.")
        return self.learnt[node.text]

    def _knots(self, node: Node) -> Floats:
        knots = np.asarray(self._learnt(node), dtype=np.float64)
        rising = knots.shape == (_degree(node) + 1,) and np.all(np.diff(knots) > 0)
        if not (rising and np.isfinite(knots).all()):
            raise InputError(f"{node.text} needs {_degree(node) + 1} rising knots.")
        return knots


def _expand(node: Node, bracketed: bool = False) -> list[Term]:
    """+ lists terms, : and * cross them, and anything else is arithmetic within one factor."""
    if node.kind == "number" and float(node.text) == 1 and not bracketed:
        return [()]
    if not any(node.names()) or (node.kind == "-" and not bracketed):
        raise InputError(
            f"{node.text!r} is not a term: a formula always has its constant, and adds terms "
            "with +. Put arithmetic inside I(...), and hold a coefficient with fixed=."
        )
    if node.kind == "group":
        return _expand(node.arguments[0], bracketed=True)
    of_columns = all(any(argument.names()) for argument in node.arguments)
    if node.kind == "+" and (of_columns or not bracketed):
        return _expand(node.arguments[0]) + _expand(node.arguments[1])
    if node.kind in ("*", ":") and of_columns:
        left, right = map(_expand, node.arguments)
        crossed = [first + second for first in left for second in right]
        return _distinct(crossed if node.kind == ":" else left + right + crossed)
    return [(Node("group", f"({node.text})", (node,)) if node.kind in ("+", "-") else node,)]


def _distinct(terms: list[Term]) -> list[Term]:
    unique: dict[tuple[str, ...], Term] = {}
    for term in terms:
        unique.setdefault(tuple(sorted(node.text for node in term)), term)
    if len(unique) > MOST_COLUMNS:
        raise _too_many()
    return list(unique.values())


def _too_many() -> InputError:
    return InputError(f"A formula may have {MOST_COLUMNS} coefficients at most. Use fewer terms.")


def _degree(node: Node) -> int:
    text, most = node.arguments[1].text, _MOST_DEGREE[node.kind]
    if text not in map(str, range(1, most + 1)):
        raise InputError(f"The second argument of {node.text} must be a whole number, 1 to {most}.")
    return int(text)


def _column(table: Table, name: str) -> Any:
    if name not in table:
        raise InputError(
            f"The covariate {name!r} is missing; there are {listing(table, 20)}. Add it as a "
            "column or a grid layer (--dem, --layer), or take it out of the formula."
        )
    return table[name]


def _values(node: Node, table: Table) -> Floats:
    def numbers(name: str) -> Floats:
        column = _column(table, name)
        try:
            return np.asarray(column, dtype=np.float64)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The covariate {name!r} must hold numbers ({error}). Correct it, or write "
                f"factor({name}) if it holds categories."
            ) from None

    return np.asarray(node.evaluate(numbers))


def _levels(node: Node, table: Table) -> Any:
    """Categories as text, so that 3 in a table meets 3.0 in a raster; "" where missing."""
    if node.arguments[0].kind != "name":
        raise InputError(f"The argument of {node.text} must be the name of a column.")
    values = np.asarray(_column(table, next(node.names())))
    codes, found = pd.factorize(values.ravel())
    texts = [str(level).removesuffix(".0") for level in found]
    return np.array([*texts, ""], dtype=object)[codes].reshape(values.shape)


def _natural_spline(values: Floats, knots: Floats) -> list[Floats]:
    """Cubic splines that are 1 at one knot and 0 at the others, and straight beyond the ends."""
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    inside = np.clip(values, knots[0], knots[-1])
    splines = (CubicSpline(knots, unit, bc_type="natural") for unit in np.eye(len(knots))[1:])
    return [spline(inside) + spline(inside, 1) * (values - inside) for spline in splines]
