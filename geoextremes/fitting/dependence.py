"""The process as a function of a few search coordinates without a unit."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoextremes._checks import check_choice
from geoextremes._errors import InputError
from geoextremes._types import Floats
from geoextremes.processes.parameters import limits, link, parameters_of, unlink, with_parameters
from geoextremes.processes.registry import FAMILIES

# The parameters that each family always estimates, and where their search starts.
STARTS: dict[str, dict[str, float]] = {
    "brown-resnick": {"range": 1.0, "smooth": 1.0},
    "schlather": {"range": 1.0, "smooth": 1.0},
    "extremal-t": {"range": 1.0, "smooth": 1.0, "dof": 4.0},
    "smith": {},
    "geometric-gaussian": {"range": 1.0, "smooth": 1.0, "variance": 8.0},
}
# The power of distance in a parameter's unit.
_DIMENSION = {"range": 1, "cov": 2, "cov11": 2, "cov22": 2}
_STEP = 1e-5


@dataclass(frozen=True)
class Family:
    """A process that holds the fixed values, and the names of the parameters to estimate."""

    template: Any
    free: tuple[str, ...]
    fixed: Mapping[str, float]

    @classmethod
    def specify(
        cls,
        name: str,
        correlation: str | None,
        nugget: bool,
        anisotropy: bool | None,
        fixed: Mapping[str, float],
    ) -> "Family":
        """From the arguments of `fit`. Names in `fixed` that the family lacks are ignored."""
        check_choice("process", name, STARTS)
        if correlation is not None and name in ("brown-resnick", "smith"):
            raise InputError(
                f"A {name} process has no correlation function. Leave correlation out, or fit "
                "geometric-gaussian, schlather or extremal-t."
            )
        if name == "smith":
            if nugget:
                raise InputError("A smith process has no nugget. Fit brown-resnick instead.")
            isotropic = anisotropy is False or (anisotropy is None and "cov" in fixed)
            template = FAMILIES[name](1.0 if isotropic else np.eye(2))
            wanted = list(parameters_of(template))
        else:
            options = {} if correlation is None else {"correlation": correlation}
            template = FAMILIES[name](**STARTS[name], **options)
            if anisotropy is None:
                anisotropy = "ratio" in fixed or "angle" in fixed
            wanted = [*STARTS[name], *["nugget"] * nugget, *["ratio", "angle"] * anisotropy]
        held = {key: fixed[key] for key in parameters_of(template) if key in fixed}
        if held.get("ratio") == 1 and "angle" in wanted:
            wanted.remove("angle")
        return cls(template, tuple(key for key in wanted if key not in held), held)

    def start(self, distance: float, loglik: Callable[[Any], float]) -> Any:
        """The best process on a coarse grid of ranges, and then of directions."""
        nugget = {"nugget": 0.05}
        lengths = distance * 2.0 ** np.arange(-6, 7, 1 if self._oscillates else 2)
        sizes = [{key: size**power for key, power in _DIMENSION.items()} for size in lengths]
        best = max(self._valid(self.template, (nugget | size for size in sizes)), key=loglik)
        if not {"ratio", "angle"} & set(self.free):
            return best
        shapes = itertools.product((0.7, 1.4), range(0, 180, 30))
        turns = ({"ratio": ratio, "angle": angle} for ratio, angle in shapes)
        return max(self._valid(best, turns), key=loglik)

    @property
    def _oscillates(self) -> bool:
        return getattr(self.template, "correlation", None) == "bessel"

    def _valid(self, base: Any, changes: Iterator[Mapping[str, float]]) -> list[Any]:
        trials = [{key: new[key] for key in self.free if key in new} for new in changes]
        processes = []
        for trial in trials:
            with suppress(InputError):
                processes.append(with_parameters(base, trial | dict(self.fixed)))
        # With none valid the fault is in the fixed values, and the process names it.
        return list(dict.fromkeys(processes)) or [with_parameters(base, self.fixed)]


class Dependence:
    """Coordinate k is (link(parameter k) − offset[k]) / unit[k], and 0 at `start`."""

    def __init__(self, start: Any, names: tuple[str, ...], distance: float) -> None:
        self.start, self.names = start, list(names)
        values = parameters_of(start)
        units = {"angle": math.degrees(1)}
        if "cov12" in values:
            units["cov12"] = math.sqrt(values["cov11"] * values["cov22"])
        self.offset = np.array([link(name, values[name]) for name in names])
        self.unit = np.array([units.get(name, 1.0) for name in names])
        self.limits = np.reshape([self._limits(name, distance) for name in names], (-1, 2))
        self.lower, self.upper = map(self._coordinates, self.limits.T)

    def process(self, theta: Floats) -> Any:
        """The process at these coordinates; InputError if there is none."""
        values, linked = {}, self.offset + self.unit * theta
        for k, (name, (low, high)) in enumerate(zip(self.names, self.limits, strict=True)):
            # A bound is met exactly, and never passed by rounding.
            inside = min(max(unlink(name, linked[k]), low), high)
            on_low, on_high = theta[k] <= self.lower[k], theta[k] >= self.upper[k]
            values[name] = low if on_low else high if on_high else inside
        return with_parameters(self.start, values)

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
            table[:, 0] = semivariogram(centre, lags)
            for k, (ends, width) in enumerate(stencils, start=1):
                if ends:
                    table[:, k] = semivariogram(ends[1], lags) - semivariogram(ends[0], lags)
                    table[:, k] /= width
            return table

        return rows

    def canonical(self, theta: Floats) -> Floats:
        """The same process with ratio ≤ 1 and 0 ≤ angle < 180, as far as these are free."""
        values = parameters_of(self.process(theta))
        turn = {"range", "ratio", "angle"} <= set(self.names) and values["ratio"] > 1
        if not turn and ("angle" not in self.names or 0 <= values["angle"] < 180):
            return theta
        if turn:
            values["range"] *= values["ratio"]
            values["ratio"] = 1 / values["ratio"]
        values["angle"] = (values["angle"] + 90 * turn) % 180
        turned = self._coordinates([values[name] for name in self.names])
        return np.clip(turned, self.lower, self.upper)

    def _coordinates(self, values: Any) -> Floats:
        return (np.array(list(map(link, self.names, values))) - self.offset) / self.unit

    def _limits(self, name: str, distance: float) -> tuple[float, float]:
        if name in _DIMENSION:
            return (1e-6 * distance) ** _DIMENSION[name], (1e6 * distance) ** _DIMENSION[name]
        return limits(name, self.start)


def semivariogram(process: Any, lags: Floats) -> Floats:
    """g at lag vectors, kept above 0, where the pair has no density."""
    along, across = process._isotropic(lags).T
    return np.maximum(process._spectral.variogram(np.sqrt(along**2 + across**2)), 1e-14)
