"""What a result is conditioned on: one event's station values, and areal conditions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from geoextremes._errors import InputError, listing
from geoextremes.geo.area import Area
from geoextremes.geo.cells import Cells
from geoextremes.model.components import Components
from geoextremes.model.event import Event, read_event

Condition: TypeAlias = pd.DataFrame | Area | Cells
Given: TypeAlias = Condition | Sequence[Condition] | None


@dataclass(frozen=True, eq=False)
class Conditions:
    """False where nothing is given."""

    event: Event | None = None
    areal: tuple[Area | Cells, ...] = ()

    def __bool__(self) -> bool:
        return self.event is not None or bool(self.areal)

    def __str__(self) -> str:
        names = [type(condition).__name__ for condition in self.areal]
        if self.event is not None:
            names.append(str(self.event))
        return ", ".join(names)


def resolve_conditions(
    given: Given, model: Components, constants: Mapping[str, float]
) -> Conditions:
    """The `given` argument of a Model. `constants` fill the covariates that an event lacks."""
    if given is None:
        return Conditions()
    items = list(given) if isinstance(given, list | tuple) else [given]
    strange = [type(item).__name__ for item in items if not isinstance(item, Condition)]
    if strange:
        raise InputError(
            "given must be a DataFrame of station values, an Area, Cells, or a list of "
            f"these; got {listing(strange)}."
        )
    tables = [item for item in items if isinstance(item, pd.DataFrame)]
    if len(tables) > 1:
        raise InputError("given holds several station tables. Join them with pandas.concat.")
    if items and model.process is None:
        raise InputError("Trend surfaces alone cannot be conditioned. Fit a process as well.")
    event = read_event(tables[0], model, constants) if tables else None
    return Conditions(event, tuple(item for item in items if isinstance(item, Area | Cells)))
