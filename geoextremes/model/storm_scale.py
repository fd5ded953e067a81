"""How single storms get data units: by the GEV of the maxima, cut off at 0 for amounts."""

import numpy as np

from geoextremes._errors import InputError
from geoextremes._types import Floats, Ints
from geoextremes.margins.gev import GEV
from geoextremes.model.components import Components
from geoextremes.model.floor import has_floor
from geoextremes.processes.protocol import Process
from geoextremes.processes.spatial import SpatialProcess
from geoextremes.sampling.storms.means import ArealMean
from geoextremes.series import units as unit_names

# Without a known unit, values are amounts if a negative maximum is rarer than this everywhere.
_NEGLIGIBLE = 1e-3


def storm_floor(model: Components, gev: GEV) -> float:
    """The least value of a storm at the sites of `gev`: 0 for maxima of amounts, else −∞."""
    if model.units and unit_names.kind(model.units):
        amounts = has_floor(model)
    else:
        amounts = bool(np.all(gev.to_frechet(0.0) < -1 / np.log(_NEGLIGIBLE)))
    return 0.0 if amounts and not gev.minima else -np.inf


def areal_mean(gev: GEV, sites: Ints, weights: Floats, floor: float) -> ArealMean:
    """The mean over some sites of `gev`. Minima change their sign, and so become maxima."""
    loc, scale, shape = (own[sites] for own in np.broadcast_arrays(gev.loc, gev.scale, gev.shape))
    return ArealMean(weights, -loc if gev.minima else loc, scale, shape, floor)


def storm_process(process: Process | None) -> SpatialProcess:
    """Refuse a model that does not hold single storms."""
    if process is None:
        raise InputError("Trend surfaces alone hold no storms. Fit a process as well.")
    if not isinstance(process, SpatialProcess):
        raise InputError(
            f"Single storms cannot be drawn from a {process.name} process. Use another family, "
            "such as smith, or Catchments with statistic='mean'."
        )
    return process
