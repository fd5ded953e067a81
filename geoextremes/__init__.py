"""Max-stable models for spatial extremes: fit them, and simulate them conditionally."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that the command line starts at once.
_HOMES = {
    "InputError": "_errors",
    "GeoExtremesWarning": "_errors",
    "ConvergenceWarning": "_errors",
    "BrownResnick": "processes.families",
    "GeometricGaussian": "processes.families",
    "Schlather": "processes.families",
    "ExtremalT": "processes.families",
    "Smith": "processes.smith",
    "DiscreteSmith": "processes.smith",
    "MaxLinear": "processes.max_linear",
    "Marma": "processes.marma",
    "Mean": "sampling.functionals",
    "Maximum": "sampling.functionals",
    "Functional": "sampling.functionals",
    "read_stations": "geo.stations",
    "block_maxima": "geo.maxima",
    "Grid": "geo.grid",
    "Cells": "geo.cells",
    "Area": "geo.area",
    "write_geotiff": "geo.geotiff",
    "write_netcdf": "geo.netcdf",
    "write_zarr": "geo.netcdf",
    "sample_path": "geo.sample",
    "Model": "model.model",
    "load": "model.model",
    "fit": "model.fitting",
    "Fit": "model.fitted",
    "compare": "model.fitted",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in ("plot", "diagnostics"):
        return import_module(f"{__name__}.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "diagnostics", "plot"]
