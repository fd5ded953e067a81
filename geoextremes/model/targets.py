"""Where a result is wanted, with every covariate that the margins need there."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoextremes._checks import check_number
from geoextremes._errors import InputError, did_you_mean, listing, warn
from geoextremes._types import Bools, Floats
from geoextremes.geo.crs import numbers
from geoextremes.margins.protocol import Margins
from geoextremes.model.components import Components
from geoextremes.model.event import Event
from geoextremes.model.places import Places
from geoextremes.model.sites import SiteReader, Sites

Covariates: TypeAlias = Mapping[str, float] | None

_OF_PLACE = ("x", "y", "lon", "lat", "altitude")
# How far past the stations a covariate may go without a warning, as a share of their range.
_TOLERATED_REACH = 0.25
_FAR_KM = 500


@dataclass(frozen=True, eq=False)
class Targets:
    """`places` cuts the targets into parts and labels a result; `reader` turns a part into sites.

    Only the reader and a part are sent to a worker.
    """

    places: Places
    reader: SiteReader

    def read(self) -> tuple[Bools, Sites, int]:
        """As `SiteReader.read`, for all the places at once."""
        return self.reader.read(self.places.part())


def resolve_targets(
    places: Places, model: Components, constants: Mapping[str, float], event: Event | None
) -> Targets:
    """Find each covariate, and warn of places that the model is not made for."""
    margins, stations = model.margins, model.stations
    constants = _complete_constants(constants, margins, places, event, stations)
    reader = SiteReader(model.crs, margins, constants, event, _in_time(model, event))
    _, sample, _ = reader.read(places.survey())
    _warn_of_extrapolation(sample, margins, stations, places.noun)
    _warn_of_other_times(sample, model)
    if event is not None:
        _warn_of_distance(sample, event.coordinates, places.noun)
    elif stations is not None:
        _warn_of_distance(sample, stations[["x", "y"]].to_numpy(float), places.noun)
    return Targets(places, reader)


def check_constants(covariates: Covariates, margins: Margins) -> dict[str, float]:
    """The `covariates` argument of a Model."""
    if covariates is None:
        return {}
    if not isinstance(covariates, Mapping):
        raise InputError("covariates must map names to numbers, such as {'year': 2050}.")
    allowed = [name for name in margins.covariates if name not in _OF_PLACE[:4]]
    if unknown := [name for name in covariates if name not in allowed]:
        raise InputError(
            f"covariates sets {listing(unknown)}, but the model's formulas leave only these to "
            f"set: {listing(allowed) or 'none'}. Fit with it in a formula, or leave it out."
            + did_you_mean(unknown[0], allowed)
        )
    return {name: check_number(f"The covariate {name}", v) for name, v in covariates.items()}


def _complete_constants(
    constants: Mapping[str, float],
    margins: Margins,
    places: Places,
    event: Event | None,
    stations: pd.DataFrame | None,
) -> dict[str, float]:
    """Add the event's own year or warming index to what the caller set; refuse what is lacking."""
    complete = dict(constants)
    for name in margins.covariates:
        if name in constants:
            continue
        of_place = name in _OF_PLACE or (stations is not None and name in stations)
        if name in places.names:
            places.require(name)
        elif event is not None and not of_place and len(set(event.columns[name])) == 1:
            complete[name] = event.columns[name][0]
        else:
            raise InputError(
                f"The model needs the covariate {name}, which the {places.noun} lack. "
                f"{places.remedy}, or give one value for all with covariates={{'{name}': ...}} "
                f"(--covariate {name}=...)."
            )
    return complete


def _warn_of_extrapolation(
    sites: Sites, margins: Margins, stations: pd.DataFrame | None, noun: str
) -> None:
    """Say where the trend surfaces are used far outside the range on which they were fitted."""
    if stations is None or not len(sites):
        return
    beyond, cases = np.zeros(len(sites), bool), []
    for name in (name for name in margins.covariates if name in stations.select_dtypes(float)):
        fitted, used = numbers(stations, name), sites.columns[name]
        low, high = np.nanmin(fitted), np.nanmax(fitted)
        far = np.maximum(low - used, used - high) > _TOLERATED_REACH * (high - low)
        if far.any():
            beyond |= far
            cases.append(
                f"{name} spans {used.min():.4g} to {used.max():.4g}, the stations "
                f"{low:.4g} to {high:.4g}"
            )
    if cases:
        warn(
            f"The trend surfaces are extrapolated at {_share(beyond.mean())} of the {noun}: "
            f"{'; '.join(cases)}. Trust the result near the stations only."
        )


def _in_time(model: Components, event: Event | None) -> frozenset[str]:
    """A fit keeps the stations' fixed covariates. Without one, an event has to show the others."""
    names = [name for name in model.margins.covariates if name not in _OF_PLACE]
    if model.stations is not None:
        return frozenset(name for name in names if name not in model.stations)
    shared = [name for name in names if event and len(set(event.columns[name])) == 1]
    return frozenset(["year", *shared])


def _warn_of_other_times(sites: Sites, model: Components) -> None:
    """Say where a trend is carried far beyond the years or climates that it was fitted to."""
    for name, (low, high) in model.notes.ranges.items():
        if name not in model.margins.covariates or not len(sites):
            continue
        used = sites.columns[name]
        beyond = np.maximum(low - used, used - high)
        if beyond.max() > _TOLERATED_REACH * (high - low):
            warn(
                f"The trend in {name} is extrapolated to {used[beyond.argmax()]:.4g}; the fit saw "
                f"{low:.4g} to {high:.4g}. Nothing in the data shows that it holds so far."
            )


def _warn_of_distance(sites: Sites, stations: Floats, noun: str) -> None:
    """Targets in another part of the world usually mean a wrong file or CRS."""
    if not len(sites):
        return
    gap = KDTree(stations).query(sites.coordinates)[0].min()
    if gap > max(_FAR_KM, np.ptp(stations, axis=0).max()):
        warn(
            f"The {noun} lie {gap:,.0f} km or more from every station. Check that they are the "
            "right ones, and their CRS."
        )


def warn_of_nodata(lost: int, kept: int, noun: str) -> None:
    """Say that the trend surfaces give no distribution at some targets."""
    if lost:
        warn(
            f"The GEV scale is negative or undefined at {_share(lost / (lost + kept))} of the "
            f"{noun}, which are nodata. Stay nearer the stations, or fit with scale_link='log'."
        )


def _share(fraction: float) -> str:
    return f"{fraction:.0%}" if fraction >= 0.01 else "under 1%"
