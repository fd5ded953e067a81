"""The parameters of a process by name, and the scales on which they are nearly normal."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from geoextremes.processes.correlations import CORRELATIONS

# These are searched, given intervals and drawn as logarithms.
POSITIVE = frozenset(["range", "smooth", "dof", "variance", "ratio", "cov", "cov11", "cov22"])
_MOST_SMOOTH = 50.0


def link(name: str, value: float) -> float:
    return math.log(value) if name in POSITIVE else float(value)


def unlink(name: str, value: float) -> float:
    return math.exp(min(max(value, -700), 700)) if name in POSITIVE else float(value)


def limits(name: str, process: Any) -> tuple[float, float]:
    """Where a parameter without a unit is searched for."""
    correlation = getattr(process, "correlation", None)
    most_smooth = CORRELATIONS[correlation].most_smooth if correlation else 2.0
    known = {
        "smooth": (0.01, min(most_smooth, _MOST_SMOOTH)),
        "nugget": (0.0, 0.999 if correlation else 100.0),
        "dof": (0.2, 100.0),
        "variance": (1e-3, 1e4),
        "ratio": (1e-3, 1e3),
    }
    return known.get(name, (-math.inf, math.inf))


def parameters_of(process: Any) -> dict[str, float]:
    """Every number that a fit can estimate; Smith's covariance is `cov`, or three entries."""
    if process is None:
        return {}
    if process._name == "smith":
        matrix = np.atleast_2d(process.covariance).tolist()
        if len(matrix) == 1:
            return {"cov": matrix[0][0]}
        return {"cov11": matrix[0][0], "cov12": matrix[0][1], "cov22": matrix[1][1]}
    names = ("range", "smooth", "dof", "variance", "nugget", "ratio", "angle")
    return {name: getattr(process, name) for name in names if hasattr(process, name)}


def with_parameters(process: Any, values: Mapping[str, float]) -> Any:
    """The process with those of its parameters that `values` names replaced."""
    if process is None:
        return None
    new: dict[str, Any] = {
        name: float(values.get(name, old)) for name, old in parameters_of(process).items()
    }
    if "cov" in new:
        new = {"covariance": new["cov"]}
    elif "cov11" in new:
        new = {"covariance": [[new["cov11"], new["cov12"]], [new["cov12"], new["cov22"]]]}
    return dataclasses.replace(process, **new)
