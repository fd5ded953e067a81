"""Conditions on one number computed from a whole field, on the unit Fréchet scale.

Each is ℓ(Z) = x for a positively homogeneous ℓ, that is ℓ(cZ) = c ℓ(Z).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from geoextremes._checks import as_floats, check_number
from geoextremes._errors import InputError
from geoextremes._types import Bools, Floats


@runtime_checkable
class Condition(Protocol):
    """What the samplers need of the condition ℓ(Z) = value."""

    @property
    def value(self) -> float: ...

    def evaluate(self, fields: Floats, /) -> Floats:
        """ℓ of each row of `fields`."""

    def slope(self, fields: Floats, owned: Bools) -> Floats:
        """For fields that meet the condition: the derivative of ℓ in the log amplitude of the storm
        that makes the `owned` sites, over its share. A field's storms have shares that sum to 1."""


class Functional:
    """The condition ``function(field) == value``, for the `given` of a process's `simulate`.

    Parameters
    ----------
    function : callable
        Takes one field as an array of shape (sites,) and returns a number that is not negative.
        It must be homogeneous: ``function(c * field) == c * function(field)`` for c > 0.
    value : float
        Positive, on the unit Fréchet scale.

    Examples
    --------
    >>> Functional(np.median, 3.0)
    Functional(value=3.0)
    """

    def __init__(self, function: Callable[[Floats], Any], value: float) -> None:
        if not callable(function):
            raise InputError(f"function must be callable, such as np.median; got {function!r}.")
        self._function = function
        self.value = check_number("value", value, 1e-100, 1e100)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(value={self.value})"

    def _evaluate(self, fields: Floats) -> Floats:
        # The function gets copies, since it may work in place.
        results = as_floats("The functional's result", [self._function(z) for z in fields.copy()])
        if results.shape != fields.shape[:1] or not (np.isfinite(results) & (results >= 0)).all():
            raise InputError(
                "The functional must return one finite number, not negative, for each field of "
                "shape (sites,)."
            )
        return results

    def _check(self, fields: Floats) -> None:
        """Refuse a functional that does not suit these unconditional fields."""
        results = self._evaluate(fields)
        if not results.any():
            raise InputError("The functional is 0 for every field tried; it must be positive.")
        for factor in (0.037, 41.0):
            if not np.allclose(self._evaluate(factor * fields), factor * results, 1e-9, 0):
                raise InputError(
                    "The functional is not homogeneous: function(c * field) must equal "
                    "c * function(field). For a mean in data units, give an Area to a Model."
                )


class Mean(Functional):
    """The condition that the weighted mean of the field over the sites equals `value`.

    Parameters
    ----------
    value : float
        Positive, on the unit Fréchet scale.
    weights : array of shape (sites,), optional
        Not negative; they are divided by their sum. Equal by default.
    """

    def __init__(self, value: float, weights: Any = None) -> None:
        super().__init__(self._evaluate, value)
        self.weights = None if weights is None else _normalised(as_floats("weights", weights))

    def _evaluate(self, fields: Floats) -> Floats:
        return fields.mean(axis=-1) if self.weights is None else fields @ self.weights

    def _check(self, fields: Floats) -> None:
        if self.weights is not None and len(self.weights) != fields.shape[1]:
            raise InputError(
                f"Mean has {len(self.weights)} weights for {fields.shape[1]} sites; give one "
                "weight a site."
            )


class Maximum(Functional):
    """The condition that the largest value of the field over the sites equals `value`.

    Parameters
    ----------
    value : float
        Positive, on the unit Fréchet scale.
    """

    def __init__(self, value: float) -> None:
        super().__init__(self._evaluate, value)

    def _evaluate(self, fields: Floats) -> Floats:
        return fields.max(axis=-1)


@dataclass(frozen=True, eq=False)
class Homogeneous:
    """A user's Functional as a Condition. `check` refuses it if it does not suit some fields."""

    value: float
    evaluate: Callable[[Floats], Floats]
    check: Callable[[Floats], None]
    weights: Floats | None

    def slope(self, fields: Floats, owned: Bools) -> Floats:
        """By Euler's theorem the storms' derivatives sum to ℓ, so they serve as the shares."""
        return np.full(len(fields), self.value)


def as_condition(functional: Functional) -> Homogeneous:
    """The functional as the samplers take it."""
    weights = functional.weights if isinstance(functional, Mean) else None
    return Homogeneous(functional.value, functional._evaluate, functional._check, weights)


def _normalised(weights: Floats) -> Floats:
    if weights.ndim != 1 or not np.isfinite(weights).all() or (weights < 0).any():
        raise InputError("weights must have shape (sites,), and be finite and not negative.")
    if not weights.any():
        raise InputError("weights are all 0; at least one must be positive.")
    weights = weights / weights.max()
    return weights / weights.sum()
