"""What a result is conditioned on: one event's station values, and areal conditions."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from geoextremes._errors import InputError, SiteError, listing
from geoextremes._types import Attrs
from geoextremes.geo.area import Area
from geoextremes.geo.cells import Cells
from geoextremes.model.components import Components
from geoextremes.model.draws import ParameterSet
from geoextremes.model.event import Event, read_event
from geoextremes.model.peaks import PlacedPeaks
from geoextremes.model.places import Pixels
from geoextremes.model.targets import Targets
from geoextremes.processes.spatial import SpatialProcess
from geoextremes.sampling.areal.peaks import Peaks
from geoextremes.sampling.areal.thinning import merged
from geoextremes.sampling.contracts import PointwiseLaw
from geoextremes.sampling.pointwise import PointwiseFormula

Condition: TypeAlias = pd.DataFrame | Area | Cells
Given: TypeAlias = Condition | Sequence[Condition] | None


@dataclass(frozen=True, eq=False)
class Conditions:
    """False where nothing is given. Once `placed`, `areal` holds no peaks."""

    event: Event | None = None
    areal: tuple[Area | Cells, ...] = ()
    peaks: PlacedPeaks | None = None

    def __bool__(self) -> bool:
        return self.event is not None or bool(self.areal) or self.peaks is not None

    def __str__(self) -> str:
        names = [type(condition).__name__ for condition in self.areal]
        return ", ".join([*names, *(str(part) for part in (self.peaks, self.event) if part)])

    def placed(self, targets: Targets, model: Components) -> "Conditions":
        """The same conditions, with any peaks placed around the targets."""
        statistics = {condition.statistic for condition in self.areal}
        if statistics == {"peak"}:
            return Conditions(self.event, (), PlacedPeaks.place(self.areal, targets, model))
        if "peak" in statistics:
            raise InputError(
                "A peak cannot be given beside a mean, maximum or minimum of the field. Give "
                "every Area and Cells statistic='peak', or none."
            )
        if statistics and not isinstance(targets.places, Pixels):
            raise InputError(
                "A mean, maximum or minimum is a condition on pixels. Give a Grid as where, or "
                "use statistic='peak'."
            )
        return self

    def stations(self, drawn: ParameterSet) -> Peaks:
        """The peaks, after any stations, as the samplers take them."""
        assert self.peaks is not None
        return self.peaks.stations(drawn, self.event)

    def pointwise_law(self, drawn: ParameterSet, threads: int, draws: int | None) -> PointwiseLaw:
        """The law of one site at a time, given the stations and the peaks."""
        process = drawn.process
        if self.peaks is not None and isinstance(process, SpatialProcess):
            return PointwiseFormula(self.stations(drawn), process.place, drawn.seed, threads, draws)
        assert process is not None and self.event is not None
        return process.pointwise_law(self.event.under(drawn.margins), drawn.seed, threads, draws)

    def described(self, attrs: Attrs, drawn: ParameterSet) -> Attrs:
        """A sampler's attrs, with those of any peaks."""
        return attrs if self.peaks is None else merged(self.peaks.attrs(drawn), attrs)

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Give the samplers' errors about conditioning sites their names."""
        try:
            yield
        except SiteError as error:
            names = [name for part in (self.event, self.peaks) if part for name in part.names]
            if not names:
                raise
            raise error.named(names) from None


def resolve_conditions(
    given: Given, model: Components, constants: Mapping[str, float]
) -> Conditions:
    """The `given` argument of a Model. `constants` fill the covariates that an event lacks."""
    if given is None:
        return Conditions()
    items = list(given) if isinstance(given, list | tuple) else [given]
    # The years of one run come placed already.
    placed = next((item for item in items if isinstance(item, PlacedPeaks)), None)
    items = [item for item in items if placed is None or item is not placed]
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
    areal = tuple(item for item in items if isinstance(item, Area | Cells))
    return Conditions(event, areal, placed)
