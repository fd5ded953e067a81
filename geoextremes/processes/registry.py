"""The families that a model can hold, by name and as JSON data."""

import dataclasses
from typing import Any

from geoextremes._checks import check_choice
from geoextremes._errors import InputError
from geoextremes.processes.base import Process
from geoextremes.processes.families import BrownResnick, ExtremalT, GeometricGaussian, Schlather
from geoextremes.processes.smith import DiscreteSmith, Smith

FAMILIES: dict[str, Any] = {
    family._name: family
    for family in (BrownResnick, Schlather, ExtremalT, GeometricGaussian, Smith, DiscreteSmith)
}


def to_dict(process: Process) -> dict[str, Any]:
    """The family's name and every argument of its constructor."""
    names = [field.name for field in dataclasses.fields(FAMILIES[process._name]) if field.init]
    return {"family": process._name} | {name: getattr(process, name) for name in names}


def from_dict(data: dict[str, Any]) -> Any:
    """The inverse of `to_dict`."""
    parameters = dict(data)
    name = check_choice("family", parameters.pop("family", None), FAMILIES)
    try:
        return FAMILIES[name](**parameters)
    except TypeError as error:
        raise InputError(f"These are not the parameters of a {name} process: {error}.") from None
