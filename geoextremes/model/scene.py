"""From pixels or points to the sites at which the model has a distribution."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS
from scipy.spatial import KDTree

from geoextremes._checks import check_number
from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Bools, Floats
from geoextremes.geo.crs import SAME_PLACE_KM, numbers
from geoextremes.margins.gev import GEV
from geoextremes.margins.trends import TrendSurfaces
from geoextremes.model.event import Event
from geoextremes.model.targets import Part, Targets

_OF_PLACE = ("x", "y", "lon", "lat", "altitude")
# How far past the stations a covariate may go without a warning, as a share of their range.
_TOLERATED_REACH = 0.25
_FAR_KM = 500


@dataclass(frozen=True, eq=False)
class Sites:
    """Coordinates and covariates; `observed` is NaN except where a station gave the value."""

    columns: Mapping[str, Floats]
    observed: Floats

    def __len__(self) -> int:
        return len(self.observed)

    def __getitem__(self, index: Any) -> "Sites":
        columns = {name: values[index] for name, values in self.columns.items()}
        return Sites(columns, self.observed[index])

    @property
    def coordinates(self) -> Floats:
        return np.column_stack([self.columns["x"], self.columns["y"]])

    def gev(self, margins: TrendSurfaces) -> GEV:
        """Where drawn parameters give no positive scale, the law shrinks to its location."""
        gev = margins.evaluate(self.columns)
        return replace(gev, scale=np.maximum(gev.scale, 1e-12))


@dataclass(frozen=True, eq=False)
class Scene:
    """All that turns a part of the targets into sites. It can be pickled."""

    crs: CRS
    margins: TrendSurfaces
    constants: Mapping[str, float]
    event: Event | None

    def sites(self, part: Part) -> tuple[Bools, Sites, int]:
        """Which targets get a value, their sites, and how many valid ones have no GEV."""
        valid, columns = part.read(self.crs)
        count = len(columns["x"])
        columns |= {name: np.full(count, value) for name, value in self.constants.items()}
        sites = Sites(columns, np.full(count, np.nan))
        if self.event is not None:
            sites = self._meeting_stations(sites, self.event)
        usable = np.isfinite(sites.columns["x"] + sites.columns["y"])
        if count:
            with np.errstate(all="ignore"):
                gev = self.margins.evaluate(sites.columns)
                usable &= (gev.scale > 0) & np.isfinite(gev.loc + gev.scale + gev.shape)
        valid[valid] = usable
        return valid, sites[usable], count - int(usable.sum())

    def _meeting_stations(self, sites: Sites, event: Event) -> Sites:
        """A target at a station is that station: it takes its covariates and its value.

        In another year or climate than the event's it takes the station's probability instead.
        """
        tree = KDTree(event.coordinates)
        places = np.nan_to_num(sites.coordinates, posinf=1e9, neginf=1e9, nan=1e9)
        distance, nearest = tree.query(places, distance_upper_bound=SAME_PLACE_KM)
        hits = np.flatnonzero(np.isfinite(distance))
        stations = nearest[hits]
        columns, same_time = dict(sites.columns), np.ones(len(hits), bool)
        for name, own in event.columns.items():
            if name in self.constants or name == "year":
                same_time &= columns[name][hits] == own[stations]
            else:
                columns[name] = columns[name].astype(np.result_type(columns[name], own))
                columns[name][hits] = own[stations]
        observed = sites.observed.copy()
        observed[hits[same_time]] = event.values[stations[same_time]]
        return Sites(columns, observed)


def check_constants(
    covariates: Mapping[str, float] | None, margins: TrendSurfaces
) -> dict[str, float]:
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
        )
    return {name: check_number(f"The covariate {name}", v) for name, v in covariates.items()}


def complete_constants(
    constants: Mapping[str, float],
    margins: TrendSurfaces,
    targets: Targets,
    event: Event | None,
    stations: pd.DataFrame | None,
) -> dict[str, float]:
    """Add the event's own year or warming index to what the caller set; refuse what is lacking."""
    complete = dict(constants)
    for name in margins.covariates:
        if name in constants:
            continue
        of_place = name in _OF_PLACE or (stations is not None and name in stations)
        if name in targets.names:
            targets.require(name)
        elif event is not None and not of_place and len(set(event.columns[name])) == 1:
            complete[name] = event.columns[name][0]
        else:
            raise InputError(
                f"The model needs the covariate {name}, which the {targets.noun} lack. "
                f"{targets.remedy}, or give one value for all with covariates={{'{name}': ...}} "
                f"(--covariate {name}=...)."
            )
    return complete


def warn_of_extrapolation(
    sites: Sites, margins: TrendSurfaces, stations: pd.DataFrame | None, noun: str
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


def warn_of_distance(sites: Sites, stations: Floats, noun: str) -> None:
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
