"""The horizontal axes of a DataArray: which they are, their unit, their order and their step."""

import re
from collections.abc import Hashable

import numpy as np
import xarray as xr

from geoextremes._errors import InputError
from geoextremes._types import Floats, Ints

# Names and standard names of the y and x coordinates.
ROTATED = ("rlat", "grid_latitude"), ("rlon", "grid_longitude")
PROJECTED = (
    ("y", "projection_y_coordinate", "northing", "northings"),
    ("x", "projection_x_coordinate", "easting", "eastings"),
)
GEOGRAPHIC = ("lat", "latitude", "nav_lat", "xlat"), ("lon", "longitude", "nav_lon", "xlong")
_METRES = {
    r"m|meters?|metres?|masl|m asl|m a\.s\.l\.?|gpm": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"dm|decimet(er|re)s?": 0.1,
    r"cm|centimet(er|re)s?": 0.01,
    r"mm|millimet(er|re)s?": 0.001,
    r"(international |intl )?(ft|f[oe]{2}t)( \(?(international|intl|a?msl|asl)\)?)?": 0.3048,
    r"(us|u\.s\.) ?(survey )?(ft|f[oe]{2}t)|(ft|f[oe]{2}t) ?\(?us\)?|survey f[oe]{2}t": 1200 / 3937,
}


def metres_in(unit: object) -> float | None:
    """The length of a unit such as 'km', 'US_survey_foot' or '100 m'; None if it is no length."""
    parts = re.fullmatch(r"(\d[\d.]*(?:e[+-]?\d+)?)?[ *]*(.*)", str(unit).strip().lower(), re.S)
    assert parts is not None
    name = re.sub(r"[\s_-]+", " ", parts[2])
    for spelling, metres in _METRES.items():
        if re.fullmatch(spelling, name):
            return float(parts[1] or 1) * metres
    return None


def is_called(coordinate: xr.DataArray, names: tuple[str, ...]) -> bool:
    """Whether a coordinate has one of some names or standard names."""
    return str(coordinate.name).lower() in names or coordinate.attrs.get("standard_name") in names


def is_rotated(y: xr.DataArray) -> bool:
    """Whether a coordinate says that it is latitude about a rotated pole."""
    return is_called(y, ROTATED[0]) or "rotated" in str(y.attrs.get("long_name", "")).lower()


def is_latitude(y: xr.DataArray) -> bool:
    """Whether a coordinate says that it is true latitude."""
    if is_rotated(y) or metres_in(y.attrs.get("units")) is not None:
        return False
    return is_called(y, GEOGRAPHIC[0]) or _has_degrees(y, "n")


def horizontal_axes(data: xr.DataArray) -> tuple[Hashable, Hashable] | None:
    """The dimensions y and x, known by name or by their coordinates' CF attributes."""
    axes = [data[dim] for dim in data.dims]
    for y_names, x_names in (PROJECTED, GEOGRAPHIC, ROTATED):
        rows = [axis.name for axis in axes if is_called(axis, y_names)]
        columns = [axis.name for axis in axes if is_called(axis, x_names)]
        if rows and columns:
            return rows[0], columns[0]
    rows = [a.name for a in axes if a.attrs.get("axis") == "Y" or _has_degrees(a, "n")]
    columns = [a.name for a in axes if a.attrs.get("axis") == "X" or _has_degrees(a, "e")]
    return (rows[0], columns[0]) if rows and columns else None


def eastward(lon: Floats) -> tuple[Ints | slice, Floats]:
    """The order in which longitudes rise without a jump at 180° or 360°, and their values then."""
    order = np.argsort(lon, kind="stable")
    steps = np.diff(lon[order])
    around = lon.min() + 360 - lon.max()
    if len(lon) > 2 and steps.max() > 1.5 * around > 0:
        order = np.roll(order, -1 - steps.argmax())
        rising = np.unwrap(lon[order], period=360)
        return order, rising - 360 if rising[0] > 180 else rising
    if (np.diff(lon) > 0).all():
        return slice(None), lon
    return order, lon[order]


def even_spacing(name: str, values: Floats, rounding: float) -> tuple[float, float]:
    """The first centre and the step of an axis, whose values may each be off by `rounding`."""
    index = np.arange(len(values))
    first = values[0]
    step = (values[-1] - first) / max(len(values) - 1, 1)
    if rounding > abs(step) / 2 > 0:
        raise InputError(
            f"The array's {name} coordinate is in single precision (float32), too coarse for "
            "its cells. Assign the true coordinates as float64."
        )
    if rounding and step and np.isfinite(values).all():
        first, step = _before_rounding(values, rounding)
    if not step or not np.abs(values - first - step * index).max() <= 0.02 * abs(step) + rounding:
        raise InputError(
            f"The array's {name} coordinate is not evenly spaced over two or more cells. "
            "Interpolate it to a regular grid, or give its places as a table of points."
        )
    return float(first), float(step)


def rounding_of(values: Floats) -> float:
    """The gap between single-precision numbers, if that has made these values uneven; else 0."""
    single = values.astype(np.float32)
    if (single != values).any() or len(values) < 2:
        return 0.0
    if len(values) > 2 and np.ptp(np.diff(values)) == 0 and (8 * values % 1 == 0).all():
        return 0.0
    return float(np.spacing(np.abs(single).max()))


def _before_rounding(values: Floats, rounding: float) -> tuple[float, float]:
    """A round step and start if they fit as well as the precision allows, else a fitted line."""
    index = np.arange(len(values))
    step, first = np.polyfit(index, values, 1)
    tenths_of_seconds = np.round(step * 36000) / 36000
    for neat in (float(f"{step:.2g}"), np.round(step * 3600) / 3600, tenths_of_seconds):
        if neat:
            start = np.round(2 * first / neat) * neat / 2
            if np.abs(values - start - neat * index).max() <= 0.51 * rounding:
                return start, neat
    return first, step


def _has_degrees(axis: xr.DataArray, towards: str) -> bool:
    return bool(re.match(f"degrees?[_ ]?{towards}", str(axis.attrs.get("units")).lower()))
