"""GEV parameters that follow the gauges: a trend, and kriged fields for what it misses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from geoextremes._errors import InputError
from geoextremes._runtime import resolve_seed, stream
from geoextremes._types import Floats
from geoextremes.margins.field import Field
from geoextremes.margins.formula import Table
from geoextremes.margins.gauges import NEIGHBOURS, Gauges
from geoextremes.margins.gev import GEV
from geoextremes.margins.protocol import Margins
from geoextremes.margins.shared_draws import Memory, SharedDraw
from geoextremes.margins.trends import PARAMETERS, TrendSurfaces

_DRAWN_TOGETHER = 50


def linked_names(amounts: bool) -> dict[str, str]:
    """What each formula is the trend of. Dispersion is scale over location."""
    names = ("log_loc", "log_dispersion") if amounts else ("loc", "log_scale")
    return dict(zip(PARAMETERS, (*names, "shape"), strict=True))


def names_by_parameter(trend: TrendSurfaces, amounts: bool) -> dict[str, list[str]]:
    """Names such as log_loc and log_loc_altitude, for each column of each formula."""
    return {
        parameter: [stem, *(f"{stem}_{column}" for column in surface.formula.columns[1:])]
        for (parameter, stem), surface in zip(
            linked_names(amounts).items(), trend.surfaces.values(), strict=True
        )
    }


def uses_altitude(trend: TrendSurfaces) -> bool:
    """Whether every site comes with an altitude that is a number."""
    return "altitude" in trend.covariates and "altitude" not in trend.categories


def unlinked(linked: Floats, amounts: bool, minima: bool) -> GEV:
    """The law with the three parameters of `linked_names`."""
    level, spread, shape = linked
    with np.errstate(over="ignore"):
        if amounts:
            return GEV(np.exp(level), np.exp(level + spread), shape, minima)
        return GEV(level, np.exp(spread), shape, minima)


@dataclass(frozen=True, eq=False)
class SpatialMargins:
    """`trend` and `fields` add up to the parameters of `linked_names`.

    `kriged` lists the columns of each formula that its field estimated. With `drawn` the fields
    are a draw, and not their mean.
    """

    trend: TrendSurfaces
    fields: Mapping[str, Field]
    kriged: Mapping[str, list[int]]
    amounts: bool
    drawn: SharedDraw | None = None

    kind: ClassVar[str] = "spatial"

    @property
    def minima(self) -> bool:
        return self.trend.minima

    @property
    def covariates(self) -> tuple[str, ...]:
        return self.trend.covariates

    @property
    def categories(self) -> tuple[str, ...]:
        return self.trend.categories

    @property
    def gauges(self) -> Gauges:
        return self.fields["loc"].gauges

    @property
    def formulas(self) -> dict[str, str]:
        """The right-hand side of each linked parameter."""
        names = linked_names(self.amounts)
        return {
            names[parameter]: text + " + field" * (parameter in self.fields)
            for parameter, text in self.trend.formulas.items()
        }

    @property
    def description(self) -> str:
        formulas = ", ".join(f"{name} ~ {text}" for name, text in self.formulas.items())
        local = f" (approximate: kriged in neighbourhoods of {NEIGHBOURS})"
        return f"GEV {formulas}, from {len(self.gauges):,} gauges{local * (not self.gauges.exact)}"

    @cached_property
    def coefficients(self) -> dict[str, float]:
        by_parameter = names_by_parameter(self.trend, self.amounts).values()
        names = (name for own in by_parameter for name in own)
        return dict(zip(names, self.trend.coefficients.values(), strict=True))

    def with_coefficients(self, values: Mapping[str, float]) -> "SpatialMargins":
        """The same fields, with the coefficients that `values` names replaced."""
        names = zip(self.coefficients, self.trend.coefficients, strict=True)
        renamed = {theirs: values[ours] for ours, theirs in names if ours in values}
        return replace(self, trend=self.trend.with_coefficients(renamed))

    def draw(self, coefficients: Mapping[str, float], rng: np.random.Generator) -> "SpatialMargins":
        """With these coefficients, and a draw of each field."""
        return replace(self.with_coefficients(coefficients), drawn=SharedDraw(resolve_seed(rng)))

    def evaluate(self, table: Table) -> GEV:
        """The law at each row."""
        sites = self._sites(table)
        if self.drawn is None:
            return unlinked(self._trend(table) + self._departures(sites), self.amounts, self.minima)
        designs, seed, count = self._kriged_designs(table), self.drawn.seed, self.drawn.count

        def draw(rows: slice) -> Floats:
            own = {parameter: design[rows] for parameter, design in designs.items()}
            # In opposite pairs, as the coefficients are, so that few draws are centred.
            errors = self._drawn_errors(sites[rows], own, seed, (count + 1) // 2)
            paired = np.stack([errors, -errors], axis=1).reshape(-1, *errors.shape[1:])
            return paired[:count] + self._departures(sites[rows])

        departures = self.drawn.values(np.hstack([sites, *designs.values()]), draw)
        return unlinked(self._trend(table) + departures, self.amounts, self.minima)

    def realizations(self, table: Table, seed: int, count: int) -> GEV:
        """Plausible laws as (count, rows), coherent in space."""
        sites = self._sites(table)
        linked = self._drawn_errors(sites, self._kriged_designs(table), seed, count)
        linked += self._trend(table) + self._departures(sites)
        return unlinked(linked.swapaxes(0, 1), self.amounts, self.minima)

    def covariance(self, table: Table, root: Mapping[str, Floats] | None = None) -> Floats:
        """That of the parameters' errors, as `KrigedMargins` defines it."""
        sites = self._sites(table)
        designs = {parameter: self._design(table, parameter) for parameter in PARAMETERS}
        covariance = np.zeros((3, 3, len(sites)))
        for parameter, field in self.fields.items():
            k = PARAMETERS.index(parameter)
            covariance[k, k] = field.variance(sites, designs[parameter][:, self.kriged[parameter]])
        if root:
            moves = np.zeros((3, len(next(iter(root.values()))), len(sites)))
            for k, (parameter, names) in enumerate(
                names_by_parameter(self.trend, self.amounts).items()
            ):
                for name, column in zip(names, designs[parameter].T, strict=True):
                    moves[k] += np.outer(root[name], column) if name in root else 0
            for move in moves.swapaxes(0, 1):
                covariance += move[:, None] * move
        if self.amounts:
            for view in (covariance, covariance.swapaxes(0, 1)):
                view[1] += view[0]
        return covariance

    def _trend(self, table: Table) -> Floats:
        linked = np.empty((3, len(table["x"])))
        for k, surface in enumerate(self.trend.surfaces.values()):
            linked[k] = surface.evaluate(table)
        return linked

    def _departures(self, sites: Floats) -> Floats:
        departures = np.zeros((3, len(sites)))
        for parameter, field in self.fields.items():
            departures[PARAMETERS.index(parameter)] = field.departure(sites)
        return departures

    def _drawn_errors(
        self, sites: Floats, designs: Mapping[str, Floats], seed: int, count: int
    ) -> Floats:
        """As (count, 3, sites)."""
        errors = np.zeros((count, 3, len(sites)))
        for parameter, field in self.fields.items():
            own = resolve_seed(stream(seed, parameter))
            drawn = field.draw(sites, designs[parameter], own, count)
            errors[:, PARAMETERS.index(parameter)] = drawn
        return errors

    def _kriged_designs(self, table: Table) -> dict[str, Floats]:
        return {name: self._design(table, name)[:, self.kriged[name]] for name in self.fields}

    def _sites(self, table: Table) -> Floats:
        """x, y and altitude, which counts only where a formula needs it anyway."""
        sites = np.zeros((len(table["x"]), 3))
        for k, name in enumerate(["x", "y", *["altitude"] * uses_altitude(self.trend)]):
            sites[:, k] = table[name]
        return sites

    def _design(self, table: Table, parameter: str) -> Floats:
        columns = self.trend.surfaces[parameter].formula.design(table)
        return np.column_stack([np.broadcast_to(column, len(table["x"])) for column in columns])

    def to_dict(self) -> dict[str, Any]:
        """JSON data."""
        fields = {
            parameter: {"columns": self.kriged[parameter]} | field.to_dict()
            for parameter, field in self.fields.items()
        }
        return {
            "amounts": self.amounts,
            "trend": self.trend.to_dict(),
            "gauges": self.gauges.to_dict(),
            "fields": fields,
        }

    @classmethod
    def from_dict(cls, data: Any) -> "SpatialMargins":
        """The inverse of `to_dict`, for data that may be damaged."""
        try:
            trend, gauges = TrendSurfaces.from_dict(data["trend"]), Gauges.from_dict(data["gauges"])
            fields = {name: Field.from_dict(own, gauges) for name, own in data["fields"].items()}
            kriged = {name: list(own["columns"]) for name, own in data["fields"].items()}
            if not isinstance(data["amounts"], bool) or not {"loc", "scale"} <= set(fields):
                raise ValueError("amounts or a field is missing")
            for name, columns in kriged.items():
                known = range(len(trend.surfaces[name].coefficients))
                if len([known[k] for k in columns]) != len(fields[name].coefficients):
                    raise ValueError(f"the field of {name} does not match its formula")
        except InputError:
            raise
        except (AttributeError, IndexError, KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"The saved spatial margins are damaged ({error!r}). Fit and save the model again."
            ) from None
        return cls(trend, fields, kriged, data["amounts"])


def drawn_together(draws: Sequence[Margins]) -> list[Margins]:
    """Draws of one model's margins, with any fields drawn again in batches, which is faster."""
    together, memory = list(draws), Memory()
    for k, margins in enumerate(draws):
        index = k % _DRAWN_TOGETHER
        first = draws[k - index]
        if (
            isinstance(margins, SpatialMargins)
            and isinstance(first, SpatialMargins)
            and first.drawn
        ):
            count = min(_DRAWN_TOGETHER, len(draws) - k + index)
            together[k] = replace(margins, drawn=SharedDraw(first.drawn.seed, count, index, memory))
    return together
