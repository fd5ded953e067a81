"""One checked position for each station."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geoextremes._errors import InputError, listing, option, warn
from geoextremes._types import Bools, Floats
from geoextremes.geo.crs import SAME_PLACE_KM, WGS84, locate, parse_crs, transform
from geoextremes.io.stations import checks, locations
from geoextremes.io.stations.roles import PLACE_ROLES

_EARTH_RADIUS_KM = 6371.0


def place(table: pd.DataFrame, listed: pd.DataFrame | None, crs: Any, merge: bool) -> pd.DataFrame:
    """The table with one checked position for each station."""
    stations = locations.per_station(table, [role for role in PLACE_ROLES if role in table])
    stated = table.attrs.pop("crs", None)
    if listed is not None:
        found = locations.look_up(stations.index, listed)
        found = found.drop(columns=set(found) & set(table) - set(stations))
        stations = found.combine_first(stations)
        stated = listed.attrs.get("crs", stated)
    if "x" in stations and (crs := stated if crs is None else crs) is not None:
        stations = with_degrees(stations, crs)
        table.attrs["crs"] = parse_crs(crs).to_string()
    if "lon" in stations:
        check_degrees(stations)
        stations["lon"] = stations["lon"].mask(stations["lon"] > 180, stations["lon"] - 360)
    if pair := ["lon", "lat"] if "lon" in stations else ["x", "y"] if "x" in stations else []:
        if (lost := stations[pair].isna().any(axis=1)).any():
            cause = (
                "have no coordinates" if listed is None else "are not placed by the locations file"
            )
            warn(f"{lost.sum()} of {len(lost)} stations {cause}: {listing(stations.index[lost])}.")
        table = _settle_colocated(table, _colocated(stations), merge)
    codes = table["station"].cat.codes.to_numpy()
    stations = stations.reindex(table["station"].cat.categories)
    for name in stations:
        table[name] = stations[name].array.take(codes)
    return table


def _settle_colocated(table: pd.DataFrame, groups: list[list[str]], merge: bool) -> pd.DataFrame:
    if groups and merge:
        return checks.merge_stations(table, groups)
    if groups:
        warn(
            f"Some stations stand at one place: {listing(' and '.join(group) for group in groups)}."
            f" A fit needs them apart; {option('merge_colocated', True)} joins their records."
        )
    return table


def with_degrees(stations: pd.DataFrame, crs: Any) -> pd.DataFrame:
    """Stations with `lon` and `lat` worked out from `x` and `y`."""
    crs = parse_crs(crs)
    known = stations[["x", "y"]].notna().all(axis=1).to_numpy()
    if not known.any():
        return stations
    placed = stations.loc[known, ["x", "y"]].copy()
    if crs.is_projected:
        placed = locate(placed.rename_axis("station").reset_index(), crs).set_index("station")
    else:
        placed["lon"], placed["lat"] = transform(placed["x"], placed["y"], crs, WGS84)
    degrees = pd.DataFrame(np.nan, stations.index, ["lon", "lat"])
    degrees.loc[known] = placed[["lon", "lat"]].to_numpy()
    if "lon" in stations:
        apart = np.linalg.norm(_on_globe(degrees) - _on_globe(stations), axis=1) > 2
        if apart.sum() > len(placed) / 2:
            raise InputError(
                f"In the CRS {crs.name!r}, x and y lie far from the lon and lat beside them. Give "
                f"the {option('crs')} of x and y, or leave it out to use lon and lat."
            )
        if apart.any():
            far = listing(stations.index[apart])
            warn(f"x and y, which are used, lie over 2 km from lon and lat at stations {far}.")
    return stations.assign(lon=degrees["lon"], lat=degrees["lat"])


def _on_globe(stations: pd.DataFrame, lon: str = "lon", lat: str = "lat") -> Floats:
    east, north = np.radians(stations[lon].to_numpy()), np.radians(stations[lat].to_numpy())
    axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return _EARTH_RADIUS_KM * np.column_stack(axes)


def check_degrees(stations: pd.DataFrame) -> None:
    """Refuse impossible coordinates, and report those that look swapped or stray."""
    lon, lat = stations["lon"].abs(), stations["lat"].abs()
    if (impossible := (lat > 90) | (lon > 360)).any():
        swapped = ((lon <= 90) & (lat <= 360))[impossible].all()
        remedy = (
            f"They look swapped: correct them, or name the columns with {option('lon')} and "
            f"{option('lat')}."
            if swapped
            else f"Name projected coordinates with {option('x')} and {option('y')}, and give "
            f"their {option('crs')}."
        )
        raise InputError(
            f"The lon and lat of stations {listing(stations.index[impossible])} are not possible "
            f"degrees. {remedy}"
        )
    placed = stations.dropna(subset=["lon", "lat"])
    if len(placed) < 4:
        return
    centre = np.median(_on_globe(placed), axis=0)
    away = np.linalg.norm(_on_globe(placed) - centre, axis=1)
    reach = 5 * np.quantile(away, 0.75, method="lower") + 100
    fits_swapped: Bools = np.linalg.norm(_on_globe(placed, "lat", "lon") - centre, axis=1) < reach
    if (swapped := (away > reach) & fits_swapped).any():
        warn(f"The lon and lat of stations {listing(placed.index[swapped])} look swapped.")
    if (stray := (away > 2 * reach + 500) & ~fits_swapped).any():
        warn(f"Stations {listing(placed.index[stray])} lie far from the rest. Check their signs.")


def _colocated(stations: pd.DataFrame) -> list[list[str]]:
    """The groups of stations that stand at one place."""
    pair = ["lon", "lat"] if "lon" in stations else ["x", "y"]
    placed = stations.dropna(subset=pair)
    points = _on_globe(placed) if "lon" in stations else placed[pair].to_numpy() / 1e3
    points, inverse = np.unique(points, axis=0, return_inverse=True)
    if len(placed) < 2:
        return []
    pairs = KDTree(points).query_pairs(
        SAME_PLACE_KM if "lon" in stations else 0, output_type="ndarray"
    )
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(points),) * 2)
    labels = pd.Series(
        connected_components(links, directed=False)[1][inverse.ravel()], placed.index
    )
    shared = labels[labels.duplicated(keep=False)]
    return [list(group.index) for _, group in shared.groupby(shared, sort=False)]
