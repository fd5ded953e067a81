"""The families that a model can hold, by name. A new family adds one line."""

from collections.abc import Mapping
from typing import Any

from geoextremes._checks import check_choice
from geoextremes.processes.families import BrownResnick, ExtremalT, GeometricGaussian, Schlather
from geoextremes.processes.protocol import Process
from geoextremes.processes.smith import DiscreteSmith, Smith
from geoextremes.processes.spatial import SpatialProcess

FAMILIES: dict[str, type[Process]] = {
    family.name: family
    for family in (BrownResnick, Schlather, ExtremalT, Smith, GeometricGaussian, DiscreteSmith)
}


def family_to_fit(name: str) -> type[SpatialProcess]:
    """The family of this name, among those that have a pair likelihood."""
    fitted = {key: kind for key, kind in FAMILIES.items() if issubclass(kind, SpatialProcess)}
    return fitted[check_choice("process", name, fitted)]


def process_to_dict(process: Process) -> dict[str, Any]:
    """JSON data that name the family."""
    return {"family": process.name} | process.to_dict()


def process_from_dict(data: Mapping[str, Any]) -> Process:
    """The inverse of `process_to_dict`."""
    arguments = dict(data)
    name = check_choice("family", arguments.pop("family", None), FAMILIES)
    return FAMILIES[name].from_dict(arguments)
