"""The process as a function of a few search coordinates without a unit."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from geoextremes._errors import InputError
from geoextremes._types import Floats
from geoextremes.processes.parameters import FamilyOptions, Parameter
from geoextremes.processes.registry import family_to_fit
from geoextremes.processes.spatial import SpatialProcess

_STEP = 1e-5


@dataclass(frozen=True)
class Family:
    """A process that holds the fixed values, and the names of the parameters to estimate."""

    template: SpatialProcess
    free: tuple[str, ...]
    fixed: Mapping[str, float]

    @classmethod
    def specify(cls, name: str, options: FamilyOptions) -> "Family":
        """From the arguments of `fit`. Fixed names that the family lacks are ignored."""
        template, wanted = family_to_fit(name).template(options)
        held = {key: options.fixed[key] for key in template.parameters if key in options.fixed}
        return cls(template, tuple(key for key in wanted if key not in held), held)

    def start(self, distance: float, loglik: Callable[[SpatialProcess], float]) -> SpatialProcess:
        """The best of the family's own trial values."""
        best = self.template
        for trials in self.template.starts(distance):
            processes = self._valid(best, trials)
            best = max(processes, key=loglik) if len(processes) > 1 else processes[0]
        return best

    def _valid(self, base: SpatialProcess, trials: list[dict[str, float]]) -> list[SpatialProcess]:
        processes = []
        for trial in trials:
            free = {key: trial[key] for key in self.free if key in trial}
            with suppress(InputError):
                processes.append(base.with_parameters(free | dict(self.fixed)))
        # With none valid the fault is in the fixed values, and the process names it.
        return list(dict.fromkeys(processes)) or [base.with_parameters(self.fixed)]


class Dependence:
    """Coordinate k is (link(parameter k) − offset[k]) / unit[k], and 0 at `start`."""

    def __init__(self, start: SpatialProcess, names: tuple[str, ...], distance: float) -> None:
        self.start, self.names = start, list(names)
        self.parameters = [start.parameters[name] for name in names]
        self.offset = np.array([own.link(own.value) for own in self.parameters])
        self.unit = np.array([own.step for own in self.parameters])
        self.limits = np.reshape([_limits(own, distance) for own in self.parameters], (-1, 2))
        self.lower, self.upper = map(self._coordinates, self.limits.T)

    def process(self, theta: Floats) -> SpatialProcess:
        """The process at these coordinates; InputError if there is none."""
        values, linked = {}, self.offset + self.unit * theta
        for k, (name, (low, high)) in enumerate(zip(self.names, self.limits, strict=True)):
            # A bound is met exactly, and never passed by rounding.
            inside = min(max(self.parameters[k].unlink(linked[k]), low), high)
            on_low, on_high = theta[k] <= self.lower[k], theta[k] >= self.upper[k]
            values[name] = low if on_low else high if on_high else inside
        return self.start.with_parameters(values)

    def variogram(self, theta: Floats) -> Callable[[Floats], Floats]:
        """A function from lags to rows of the semivariogram and its derivatives in `theta`.

        The derivatives are central differences, good to ten digits, so a family needs no code
        here. They cost one evaluation a pair, not one a pair and year.
        """
        centre = self.process(theta)
        stencils = []
        steps = np.eye(len(theta)) * _STEP
        behind, ahead = np.maximum(theta - steps, self.lower), np.minimum(theta + steps, self.upper)
        for k, (below, above) in enumerate(zip(behind, ahead, strict=True)):
            ends = None if self.names[k] == "dof" else (self.process(below), self.process(above))
            stencils.append((ends, above[k] - below[k]))

        def rows(lags: Floats) -> Floats:
            table = np.zeros((len(lags), 1 + len(theta)))
            table[:, 0] = centre.semivariogram(lags)
            for k, (ends, width) in enumerate(stencils, start=1):
                if ends:
                    table[:, k] = ends[1].semivariogram(lags) - ends[0].semivariogram(lags)
                    table[:, k] /= width
            return table

        return rows

    def canonical(self, theta: Floats) -> Floats:
        """The same process with ratio ≤ 1 and 0 ≤ angle < 180, as far as these are free."""
        values = values_of(self.process(theta))
        turn = {"range", "ratio", "angle"} <= set(self.names) and values["ratio"] > 1
        if not turn and ("angle" not in self.names or 0 <= values["angle"] < 180):
            return theta
        if turn:
            values["range"] *= values["ratio"]
            values["ratio"] = 1 / values["ratio"]
        values["angle"] = (values["angle"] + 90 * turn) % 180
        turned = self._coordinates([values[name] for name in self.names])
        return np.clip(turned, self.lower, self.upper)

    def _coordinates(self, values: Floats | list[float]) -> Floats:
        linked = [own.link(value) for own, value in zip(self.parameters, values, strict=True)]
        return (np.array(linked) - self.offset) / self.unit


def values_of(process: SpatialProcess | None) -> dict[str, float]:
    """Every number of the process that a fit can estimate."""
    return {name: own.value for name, own in process.parameters.items()} if process else {}


def _limits(parameter: Parameter, distance: float) -> tuple[float, float]:
    power = parameter.length_power
    if power:
        return (1e-6 * distance) ** power, (1e6 * distance) ** power
    return parameter.low, parameter.high
