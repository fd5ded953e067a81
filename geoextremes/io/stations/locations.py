"""A list of stations with their coordinates, and matching ids against it."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, option, warn
from geoextremes.io.stations import aliases, rows
from geoextremes.io.stations.about import about_stations, constant, other_columns
from geoextremes.io.stations.formats import open_sheet
from geoextremes.io.stations.numbers import labels
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.roles import PLACE_ROLES, assign_roles, describe, find_column
from geoextremes.io.stations.sheet import Sheet


def read_locations(sheet: Sheet, options: ReadOptions, need_ids: bool) -> pd.DataFrame:
    """A list of stations: ids, names, coordinates and other columns."""
    if not sheet.has_header:
        raise InputError("it has no header. Add one, such as station,lon,lat,altitude.")
    rows.drop_clutter(sheet)
    asked = {r: n for r, n in options.roles.items() if r != "station" or find_column(sheet, n)}
    roles = assign_roles(sheet, replace(options, roles=asked))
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
    others = other_columns(sheet, roles, options)
    others |= {
        name: labels(sheet.cells[name]) for name in others if _is_id(name) and name in sheet.cells
    }
    listed = pd.DataFrame(about_stations(sheet, roles, options, False) | others)
    if crs := constant(sheet, roles["crs"]) if "crs" in roles else sheet.attrs.get("crs"):
        listed.attrs["crs"] = crs
    return listed


def is_list_of_places(origin: Any) -> bool:
    """Whether a file has ids and coordinates, and no times or measurements."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            names = list(open_sheet(origin, ReadOptions()).cells)
    except InputError:
        return False
    roles = set(map(aliases.role_name, names))
    has_values = any(aliases.quantity_of(name) or aliases.year_of(name) for name in names)
    is_placed = roles & {"station", "name"} and roles & {"lon", "x"}
    return bool(is_placed and not has_values and not roles & {"time", "year"})


def _is_id(name: str) -> bool:
    return aliases.role_name(name) in ("station", "name")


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


def shares_stations(table: pd.DataFrame, listed: pd.DataFrame) -> bool:
    """Whether a list has any of a table's stations."""
    return bool(_match(table["station"].cat.categories, listed["station"]).count())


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
