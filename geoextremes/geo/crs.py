"""Coordinate reference systems, and the kilometres in which distance is measured."""

from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import ProjError
from scipy.spatial import KDTree

from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Bools, Floats

WGS84 = CRS.from_epsg(4326)
# Ten centimetres: finer than any survey of gauges, coarser than a round trip between datums.
SAME_PLACE_KM = 1e-4
TOLERATED_DISTORTION = 0.05
# The attributes of the coordinates lon and lat.
DEGREES = {
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
}


def parse_crs(crs: Any) -> CRS:
    """A horizontal CRS from anything that pyproj understands."""
    try:
        parsed = CRS.from_user_input(crs)
    except ProjError:
        raise InputError(
            f"crs {str(crs)[:80]!r} is not a coordinate reference system. Give a code such as "
            "'EPSG:32632', a PROJ string or WKT."
        ) from None
    parsed = parsed.sub_crs_list[0] if parsed.is_compound else parsed
    if not (parsed.is_projected or parsed.is_geographic):
        raise InputError(f"crs must be projected or geographic; {parsed.name!r} is neither.")
    return parsed


def projected_crs(crs: Any) -> CRS:
    """A CRS in which distance can be measured."""
    parsed = parse_crs(crs)
    if not parsed.is_projected:
        raise InputError(
            f"Distance is measured in a projected CRS, and {parsed.name!r} is geographic. Give "
            "a projected crs, such as the stations' UTM zone."
        )
    return parsed


def is_rotated_pole(crs: CRS) -> bool:
    """Whether the CRS is latitude and longitude about another pole, as in regional models."""
    return bool(crs.is_geographic and crs.is_derived and not crs.is_bound)


def km_per_unit(crs: CRS) -> float:
    """The length of one unit of a projected CRS."""
    return float(crs.axis_info[0].unit_conversion_factor) / 1000


def metric_crs(table: pd.DataFrame, crs: Any = None) -> CRS:
    """`crs`, else the table's own projected CRS, else a projection centred on its stations.

    The table's own is passed over if it distorts distances, as Web Mercator does.
    """
    table = plain_table(table)
    if crs is not None:
        chosen = projected_crs(crs)
        error = _distortion(locate(table, chosen), chosen)
        if error > TOLERATED_DISTORTION:
            warn(
                f"The CRS {chosen.name!r} distorts distances among the stations by up to "
                f"{error:.0%}. Fit with a local crs, such as their UTM zone."
            )
        return chosen
    own = parse_crs(table.attrs.get("crs") or WGS84)
    if own.is_projected:
        table = locate(table, own)
        if _distortion(table, own) <= TOLERATED_DISTORTION:
            return own
    return _centred_on(*_degrees(table))


def plain_table(table: pd.DataFrame) -> pd.DataFrame:
    """A GeoDataFrame of points as a DataFrame; any other table as it is.

    Its places become `lon` and `lat`, and if they are projected also `x` and `y` in the units
    of `attrs["crs"]`. They take the place of any columns of these names.
    """
    column = getattr(table, "active_geometry_name", None)
    if not isinstance(column, str) or column not in table:
        return table
    points = table.geometry.explode(index_parts=False) if _single(table) else table.geometry
    others = (points.notna() & ~points.is_empty & (points.geom_type != "Point")).to_numpy()
    if others.any():
        raise InputError(
            f"The geometry of {name_rows(table, others)} is not one point. Give points, such as "
            "the centroids; polygons serve as Catchments or in Grid.clip."
        )
    plain = pd.DataFrame(table).drop(columns=column)
    x, y = points.x.to_numpy(), points.y.to_numpy()
    attrs = {key: value for key, value in table.attrs.items() if key != "crs"}
    if table.crs is None and np.any((np.abs(x) > 360) | (np.abs(y) > 90)):
        raise InputError("The GeoDataFrame has no CRS, and is not in degrees. Use its set_crs.")
    own = parse_crs(table.crs or WGS84)
    lon, lat = transform(x, y, own, WGS84)
    known = np.isfinite(x)
    plain = plain.assign(lon=np.where(known, lon, np.nan), lat=np.where(known, lat, np.nan))
    if own.is_projected:
        plain = plain.assign(x=x, y=y)
        attrs["crs"] = own.to_string()
    else:
        plain = plain.drop(columns=["x", "y"], errors="ignore")
    plain.attrs = attrs
    return plain


def _single(table: Any) -> bool:
    """Whether each geometry has one part. Some GIS tools store every point as a MultiPoint."""
    return bool((table.geometry.count_geometries() == 1).all())


def locate(table: pd.DataFrame, crs: CRS) -> pd.DataFrame:
    """A copy of `table` with `x` and `y` in km of `crs`, and `lon` and `lat`.

    Columns `x` and `y` are read in the units of `table.attrs["crs"]`. Without that attribute
    `lon` and `lat` come first, and `x` and `y` on their own are in the units of `crs`.
    A GeoDataFrame is placed by its geometry.
    """
    table = plain_table(table)
    own = table.attrs.get("crs")
    has_xy = {"x", "y"} <= set(table) and table[["x", "y"]].notna().any(axis=None)
    has_degrees = {"lon", "lat"} <= set(table) and table[["lon", "lat"]].notna().any(axis=None)
    if has_xy and (own is not None or not has_degrees):
        place = project(*_pair(table, "x", "y"), crs if own is None else parse_crs(own), crs)
    else:
        place = project(*_degrees(table), WGS84, crs)
    misfits = ~np.isfinite(sum(place.values())) | _beyond(crs, place["lon"], place["lat"])
    if np.any(misfits):
        raise InputError(
            f"The coordinates of {name_rows(table, misfits)} do not fit the CRS {crs.name!r}. "
            "Check the crs, the unit of x and y (metres for most), and that the two coordinates "
            "are not swapped."
        )
    located = table.assign(**place)
    located.attrs = {key: value for key, value in table.attrs.items() if key != "crs"}
    return located


def project(x: Floats, y: Floats, source: CRS, crs: CRS) -> dict[str, Floats]:
    """Points of `source` as `x` and `y` in km of `crs`, and as `lon` and `lat`."""
    east, north = transform(x, y, source, crs)
    lon, lat = transform(x, y, source, WGS84)
    km = km_per_unit(crs)
    return {"x": east * km, "y": north * km, "lon": unwrapped(lon, _meridian(crs)), "lat": lat}


def transform(x: Floats, y: Floats, source: CRS, target: CRS) -> tuple[Floats, Floats]:
    """Points of one CRS in another, easting first; infinite where there is no such point."""
    convert = _transformer(source.srs, target.srs).transform
    x, y = np.array(x, float), np.array(y, float)
    if x.size != 1:
        return convert(x, y)
    # Before NumPy 2.4, pyproj takes an array of one point for a number, and warns.
    east, north = convert(x.item(), y.item())
    return np.full(x.shape, east), np.full(y.shape, north)


def check_distinct(table: pd.DataFrame) -> None:
    """Refuse different stations of a located table that stand at one place."""
    rows = table.drop_duplicates("station") if "station" in table else table
    pairs = KDTree(rows[["x", "y"]].to_numpy(float)).query_pairs(SAME_PLACE_KM)
    if pairs:
        names = row_names(rows)
        twins = listing(f"{names[i]} and {names[j]}" for i, j in sorted(pairs))
        raise InputError(
            f"Two stations stand at one place: {twins}. Merge each pair into one station, drop "
            "one of the two, or correct their coordinates."
        )


def row_names(table: pd.DataFrame) -> list[str]:
    """The station of each row, or its index label in a table without stations."""
    return [str(name) for name in table.get("station", table.index)]


def name_rows(table: pd.DataFrame, chosen: Bools) -> str:
    """Some rows, for a message: 'stations a, b' or 'row 3'."""
    names = list(dict.fromkeys(row_names(table[chosen])))
    noun = "station" if "station" in table else "row"
    return f"{noun}{'s' * (len(names) > 1)} {listing(names)}"


def numbers(table: pd.DataFrame, column: str) -> Floats:
    """A column as floats, with NaN for whatever is not a number."""
    return pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)


def covariate(table: pd.DataFrame, column: str) -> Any:
    """A column as floats, or as objects where it holds categories."""
    try:
        return table[column].to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        return table[column].to_numpy(object, na_value=np.nan)


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Transformer:
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        raise InputError(
            f"No transformation leads from {CRS(source).name!r} to {CRS(target).name!r}. "
            "Check both CRS."
        ) from None


def _pair(table: pd.DataFrame, first: str, second: str) -> tuple[Floats, Floats]:
    one, other = numbers(table, first), numbers(table, second)
    lacking = ~np.isfinite(one + other)
    if lacking.any():
        raise InputError(
            f"The coordinates ({first}, {second}) of {name_rows(table, lacking)} are missing or "
            "not numbers. Add them (locations= in read_stations, --locations), or drop the rows."
        )
    return one, other


def _degrees(table: pd.DataFrame) -> tuple[Floats, Floats]:
    if not {"lon", "lat"} <= set(table):
        raise InputError(
            "The table has no usable coordinates. It needs the columns lon and lat, or x and y "
            "with their crs (--crs); read_stations takes them from a second file with "
            "locations= (--locations)."
        )
    lon, lat = _pair(table, "lon", "lat")
    impossible = (np.abs(lat) > 90) | (np.abs(lon) > 360)
    if impossible.any():
        raise InputError(
            f"The lon and lat of {name_rows(table, impossible)} are not degrees. Check that they "
            "are not swapped; name projected coordinates x and y, and give their crs."
        )
    return lon, lat


def _centred_on(lon: Floats, lat: Floats) -> CRS:
    """Lambert's azimuthal projection: lengths are true within 0.3% up to 1,000 km from here."""
    if not len(lon):
        raise InputError("The table has no rows. Give at least one station.")
    lon = unwrapped(lon, lon[0])
    meridian = unwrapped((lon.min() + lon.max()) / 2, 0.0)
    parallel = (lat.min() + lat.max()) / 2
    crs = CRS(f"+proj=laea +lon_0={meridian:.2f} +lat_0={parallel:.2f} +datum=WGS84 +units=m")
    return CRS.from_json_dict(crs.to_json_dict() | {"name": "Local Lambert azimuthal"})


def unwrapped(lon: Any, centre: Floats | float) -> Floats:
    """Longitudes within 180° of `centre`, so that a region on the antimeridian has no jump."""
    with np.errstate(invalid="ignore"):
        return lon - 360 * np.round((lon - centre) / 360)


def _meridian(crs: CRS) -> float:
    operation = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    parameters = operation.params if operation else []
    return next((float(p.value) for p in parameters if p.name.startswith("Longitude")), 0.0)


def _beyond(crs: CRS, lon: Floats, lat: Floats) -> Bools:
    """Points far outside the area for which `crs` is meant; all, if none is even near it."""
    area = crs.area_of_use
    if area is None:
        return np.zeros(len(lon), bool)
    width = (area.east - area.west) % 360 or 360
    height = area.north - area.south
    across = np.abs(unwrapped(lon - area.west - width / 2, 0.0)) - width / 2
    along = np.maximum(area.south - lat, lat - area.north)
    # Countries stretch one tall, narrow UTM zone over several of its neighbours.
    near = (across <= np.clip(height, 2, 15)) & (along <= 2)
    return np.maximum(across, along) > 25 if near.any() else ~near


def _distortion(located: pd.DataFrame, crs: CRS) -> float:
    """The largest relative error of a length at any of the places."""
    places = located[["lon", "lat"]].drop_duplicates().to_numpy(float)
    if not len(places):
        return 0.0
    factors = Proj(crs).get_factors(places[:, 0], places[:, 1])
    return float(np.abs(np.array([factors.tissot_semimajor, factors.tissot_semiminor]) - 1).max())
