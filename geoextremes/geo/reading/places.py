"""Where the stations are: the locations file, projection, and the checks of coordinates."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Bools, Floats
from geoextremes.geo.crs import SAME_PLACE_KM, WGS84, locate, parse_crs, transform
from geoextremes.geo.reading import aliases, rows
from geoextremes.geo.reading.numbers import labels
from geoextremes.geo.reading.request import Request, Sheet, option
from geoextremes.geo.reading.roles import PLACE_ROLES, assign_roles, describe, find_column
from geoextremes.geo.reading.tidy import about_stations, constant, other_columns

_EARTH_RADIUS_KM = 6371.0


def read_locations(sheet: Sheet, request: Request, need_ids: bool) -> pd.DataFrame:
    """A list of stations: ids, names, coordinates and other columns."""
    if not sheet.has_header:
        raise InputError("it has no header. Add one, such as station,lon,lat,altitude.")
    rows.drop_clutter(sheet)
    asked = {r: n for r, n in request.roles.items() if r != "station" or find_column(sheet, n)}
    roles = assign_roles(sheet, replace(request, roles=asked))
    if not {"lon", "x"} & set(roles):
        raise InputError(
            f"none of its columns ({listing(map(repr, sheet.cells), 30)}) are known as "
            f"coordinates. Name them with {option('lon')} and {option('lat')}, or x and y."
        )
    if need_ids and not {"station", "name"} & set(roles):
        if sheet.cells.columns[0] in roles.values():
            raise InputError(f"it has no column of ids. Name one with {option('station')}.")
        roles["station"] = sheet.cells.columns[0]
    roles = {
        role: roles[role] for role in ("station", "name", *PLACE_ROLES, "crs") if role in roles
    }
    sheet.guessed_encoding = False
    sheet.notes.append(f"locations with {describe(roles)}")
    others = other_columns(sheet, roles, request)
    others |= {
        name: labels(sheet.cells[name]) for name in others if _is_id(name) and name in sheet.cells
    }
    listed = pd.DataFrame(about_stations(sheet, roles, request, False) | others)
    if crs := constant(sheet, roles["crs"]) if "crs" in roles else sheet.attrs.get("crs"):
        listed.attrs["crs"] = crs
    return listed


def _is_id(name: str) -> bool:
    return (aliases.role_of(name) or "-")[0] in ("station", "name")


def _loose(name: str) -> str:
    """An id without what differs between an agency's files: case, leading zeros, 'GHCND:'."""
    return re.sub(r"^[a-z]+:|^[0x]+(?=\d)|\.0$", "", name.casefold())


def per_station(table: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """The last value that each station has in some columns. Stations that move are reported."""
    codes, ids = table["station"].cat.codes.to_numpy(), table["station"].cat.categories
    # Runs of equal rows collapse first, which leaves little to group in a long series.
    changes = np.r_[True, codes[1:] != codes[:-1]]
    for name in names:
        column = table[name].to_numpy()
        changes[1:] |= column[1:].view(np.int64) != column[:-1].view(np.int64)
    runs = table[names] if changes.all() else table.loc[changes, names]
    groups = runs.groupby(codes[changes])
    horizontal = [name for name in names if name != "altitude"]
    moved = (groups[horizontal].max() > groups[horizontal].min()).any(axis=1)
    if moved.any():
        warn(
            f"Stations with more than one position are placed at their last: "
            f"{listing(ids[moved.index[moved]])}."
        )
    return groups.last().reindex(range(len(ids))).set_axis(ids)


def look_up(ids: pd.Index, listed: pd.DataFrame) -> pd.DataFrame:
    """The name, coordinates and numeric columns of a locations table, for some stations."""
    keys = [name for name in listed if _is_id(name) and listed[name].dtype == "category"]
    matches = max((_match(ids, listed[key]) for key in keys), key=lambda match: match.count())
    if not matches.count():
        raise InputError(
            f"None of the stations ({listing(ids, 5)}) is in the locations file, which has "
            f"{listing(listed['station'].dropna(), 5)}. Name the column of ids with "
            f"{option('station')}."
        )
    found = listed.assign(station=pd.Categorical(matches, categories=ids)).dropna(subset="station")
    numeric = [name for name in found if found[name].dtype == "float64" and name not in PLACE_ROLES]
    places = per_station(found, [role for role in PLACE_ROLES if role in found])
    rest = found.drop_duplicates("station", keep="last").set_index("station")
    rest = rest[["name"] * ("name" in found) + numeric].set_axis(rest.index.astype(str))
    return places.join(rest)


def _match(ids: pd.Index, keys: pd.Series) -> pd.Series:
    """For each row of a locations table, the station of `ids` that it describes."""
    exact = set(ids) & set(keys.cat.categories)
    loose = {_loose(name): name for name in ids if name not in exact}
    texts = keys.astype(object)
    return texts.map(lambda key: key if key in exact else loose.get(_loose(key)), "ignore")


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


def colocated(stations: pd.DataFrame) -> list[list[str]]:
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
    place = pd.Series(connected_components(links, directed=False)[1][inverse.ravel()], placed.index)
    shared = place[place.duplicated(keep=False)]
    return [list(group.index) for _, group in shared.groupby(shared, sort=False)]
