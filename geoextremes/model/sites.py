"""From pixels or points to the sites at which the model has a distribution."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS
from scipy.spatial import KDTree

from geoextremes._types import Bools, Floats
from geoextremes.geo.crs import SAME_PLACE_KM
from geoextremes.margins.gev import GEV
from geoextremes.margins.protocol import Margins
from geoextremes.model.event import Event
from geoextremes.model.places import Part


@dataclass(frozen=True, eq=False)
class Sites:
    """Coordinates and covariates; `observed` is NaN except where a station gave the value.

    `evaluated` keeps the law under the model's own margins, as kriging it again would be slow.
    """

    columns: Mapping[str, Floats]
    observed: Floats
    evaluated: tuple[Margins, GEV] | None = None

    def __len__(self) -> int:
        return len(self.observed)

    def __getitem__(self, index: Any) -> "Sites":
        columns = {name: values[index] for name, values in self.columns.items()}
        if self.evaluated is None:
            return Sites(columns, self.observed[index])
        margins, gev = self.evaluated
        gev = GEV(gev.loc[index], gev.scale[index], gev.shape[index], gev.minima)
        return Sites(columns, self.observed[index], (margins, gev))

    @property
    def coordinates(self) -> Floats:
        return np.column_stack([self.columns["x"], self.columns["y"]])

    def gev(self, margins: Margins) -> GEV:
        """Where drawn parameters give no positive scale, the law shrinks to its location."""
        if self.evaluated is not None and self.evaluated[0] is margins:
            gev = self.evaluated[1]
        else:
            gev = margins.evaluate(self.columns)
        return replace(gev, scale=np.maximum(gev.scale, 1e-12))


@dataclass(frozen=True, eq=False)
class SiteReader:
    """All that turns a part of the targets into sites. It can be pickled.

    `in_time` names the covariates that describe the year or the climate, not the place.
    """

    crs: CRS
    margins: Margins
    constants: Mapping[str, float]
    event: Event | None
    in_time: frozenset[str]

    def read(self, part: Part) -> tuple[Bools, Sites, int]:
        """Which places get a value, their sites, and how many valid ones have no GEV."""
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
            sites = replace(sites, evaluated=(self.margins, gev))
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
            if name in self.constants or name in self.in_time:
                same_time &= columns[name][hits] == own[stations]
            else:
                columns[name] = columns[name].astype(np.result_type(columns[name], own))
                columns[name][hits] = own[stations]
        observed = sites.observed.copy()
        observed[hits[same_time]] = event.values[stations[same_time]]
        return Sites(columns, observed)
