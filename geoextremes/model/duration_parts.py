"""What a model of all durations is made of, and the ordinary model that it gives at one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geoextremes._checks import check_number
from geoextremes._types import Floats
from geoextremes.margins.durations.law import DurationMargins
from geoextremes.model.components import Components
from geoextremes.model.parameter_law import ParameterLaw
from geoextremes.processes.protocol import Process

# The power of duration by which the range grows.
GROWTH = "range_exponent"


def middle_duration(seconds: Floats) -> float:
    """That of some rising durations, on a logarithmic scale."""
    return float(np.sqrt(seconds[0] * seconds[-1]))


def stretch_rates(process: Process, names: list[str]) -> Floats:
    """How fast some parameters change, on their links' scales, with the logarithm of the range."""
    chosen = (process.parameters[name] for name in names)
    return np.array([own.length_power * (1 if own.log else own.value) for own in chosen], float)


@dataclass(frozen=True, eq=False)
class DurationParts:
    """The components at the middle duration, and the growth of the range from there.

    With a process, the last of the names in their parameter law is GROWTH.
    """

    middle: Components
    growth: float

    def __post_init__(self) -> None:
        law = self.middle.parameter_law
        if not isinstance(self.middle.margins, DurationMargins) or law is None:
            raise TypeError("the margins are not those of several durations")
        if [name for name in law.names if name in self.margins.shared] != list(self.margins.shared):
            raise TypeError("the margins and their uncertainty do not match")
        if self.middle.stations is None:
            raise TypeError("the stations are missing")
        if (law.names[-1] == GROWTH) != (self.middle.process is not None):
            raise TypeError("the process and its uncertainty do not match")

    @property
    def margins(self) -> DurationMargins:
        assert isinstance(self.middle.margins, DurationMargins)
        return self.middle.margins

    @property
    def stations(self) -> pd.DataFrame:
        """Those of the fit, as points to ask about."""
        assert self.middle.stations is not None
        return self.middle.stations.drop(columns=["x", "y"])

    def at(self, seconds: float) -> Components:
        process, law = self.middle.process, self.middle.parameter_law
        own = replace(self.middle, margins=replace(self.margins, seconds=seconds))
        if process is None or law is None:
            return own
        position = np.log(seconds / self.margins.seconds)
        stretch = np.exp(self.growth * position)
        lengths = {
            name: p.value * stretch**p.length_power for name, p in process.parameters.items()
        }
        process = process.with_parameters(lengths)
        root = np.array(law.root)
        for name, parameter in process.parameters.items():
            if name in law.names:
                column = root[:, law.names.index(name)]
                column *= 1 if parameter.log else stretch**parameter.length_power
                column += position * stretch_rates(process, [name]) * root[:, -1]
        law = ParameterLaw(law.names[:-1], tuple(map(tuple, root[:, :-1].tolist())))
        return replace(own, process=process, parameter_law=law)

    def to_dict(self) -> dict[str, Any]:
        """What a saved file holds beside the middle duration's model."""
        return {GROWTH: self.growth}

    @classmethod
    def from_dict(cls, middle: Components, data: Any) -> "DurationParts":
        """The inverse of `to_dict`, for data that may be damaged."""
        return cls(middle, check_number(GROWTH, data[GROWTH], -10, 10))
