"""All that a Model asks of its margins."""

from collections.abc import Mapping
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import numpy as np

from geoextremes._types import Floats
from geoextremes.margins.formula import Table
from geoextremes.margins.gev import GEV


class Margins(Protocol):
    """The GEV law at any site. It is immutable, and can be pickled."""

    kind: ClassVar[str]

    @property
    def minima(self) -> bool:
        """Whether the values are block minima."""

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that `evaluate` needs; `x` and `y`, in km, are always there."""

    @property
    def categories(self) -> tuple[str, ...]:
        """The covariates that are read as categories."""

    @property
    def description(self) -> str:
        """One line for the attrs of a result."""

    @property
    def coefficients(self) -> dict[str, float]:
        """The estimates that are drawn jointly with the parameters of the process."""

    def evaluate(self, table: Table) -> GEV:
        """The law at each row. A row's answer does not depend on the other rows."""

    def draw(self, coefficients: Mapping[str, float], rng: np.random.Generator) -> "Margins":
        """Other plausible margins, with these coefficients and any error of their own."""

    def to_dict(self) -> dict[str, Any]:
        """The saved form, as JSON data."""

    @classmethod
    def from_dict(cls, data: Any) -> Self:
        """The inverse of `to_dict`, for data that may be damaged."""


@runtime_checkable
class KrigedMargins(Margins, Protocol):
    """Margins that are known better at some sites than at others. Predictions average over that."""

    @property
    def amounts(self) -> bool:
        """Whether errors are in proportion to the value, as for rain."""

    def covariance(self, table: Table, root: Mapping[str, Floats] | None = None) -> Floats:
        """That of the errors of (loc, log scale, shape) at each row, as (3, 3, rows).

        For amounts the first is log loc. It holds the kriging variance, and with `root` also the
        errors of the `coefficients` that it names, whose covariances are the dot products of its
        vectors.
        """

    def realizations(self, table: Table, seed: int, count: int) -> GEV:
        """Plausible laws as (count, rows), coherent in space."""
