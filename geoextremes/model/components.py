"""What a Model is made of."""

import re
from dataclasses import dataclass, field

import pandas as pd
from pyproj import CRS

from geoextremes._errors import InputError
from geoextremes.geo.crs import covariate, row_names
from geoextremes.margins.protocol import Margins
from geoextremes.model.fit_notes import FitNotes
from geoextremes.model.parameter_law import ParameterLaw
from geoextremes.processes.protocol import Process
from geoextremes.processes.registry import FAMILIES


@dataclass(frozen=True, eq=False)
class Components:
    """A model from a fit also holds its `stations`, as `station_table` gives them, and the
    sampling law of its estimates."""

    process: Process | None
    margins: Margins
    crs: CRS
    units: str | None = None
    stations: pd.DataFrame | None = None
    parameter_law: ParameterLaw | None = None
    notes: FitNotes = field(default_factory=FitNotes)

    def __post_init__(self) -> None:
        if self.process is not None and not isinstance(self.process, tuple(FAMILIES.values())):
            raise InputError(
                "process must be a spatial process, such as BrownResnick(30, 1); got "
                f"{self.process!r}."
            )
        if not isinstance(self.units, str | None):
            raise InputError(f"units must be text, such as 'mm'; got {self.units!r}.")

    @property
    def extremes(self) -> str:
        return "minima" if self.margins.minima else "maxima"

    @property
    def description(self) -> str:
        if self.process is None:
            return self.margins.description
        process = re.sub(r"\d+\.\d{6,}", lambda long: f"{float(long[0]):.5g}", repr(self.process))
        return f"{process} with {self.margins.description}"


def station_table(located: pd.DataFrame, margins: Margins) -> pd.DataFrame:
    """Each station's name, its place, and those of the margins' covariates that it has."""
    names = dict.fromkeys(["x", "y", "lon", "lat", *margins.covariates])
    kept = {name: covariate(located, name) for name in names if name in located}
    return pd.DataFrame({"station": row_names(located)} | kept)
