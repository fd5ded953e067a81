"""Where the pixels of a raster lie, and how they are cropped and resized."""

import math
from typing import Any, NamedTuple

import numpy as np
from affine import Affine
from pyproj import CRS, Geod

from geoextremes._checks import check_number
from geoextremes._errors import InputError
from geoextremes._types import Floats
from geoextremes.geo.crs import TOLERATED_DISTORTION, WGS84, km_per_unit, transform, unwrapped

_KM_PER_DEGREE = 111.2


class GeoBox(NamedTuple):
    """`transform` leads from (column, row) to a pixel's upper left corner in `crs`."""

    crs: CRS
    transform: Affine
    shape: tuple[int, int]

    def place(self, columns: Floats | float, rows: Floats | float) -> tuple[Any, Any]:
        """The x and y of some positions, which count pixels from the upper left corner."""
        t = self.transform
        return t.c + t.a * columns + t.b * rows, t.f + t.d * columns + t.e * rows

    def position(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The inverse of `place`."""
        t = ~self.transform
        return t.c + t.a * x + t.b * y, t.f + t.d * x + t.e * y

    def lattice(self, count: int) -> tuple[Floats, Floats]:
        """The x and y of count × count points from edge to edge."""
        shares = np.linspace(0, 1, count)
        return self.place(*np.meshgrid(shares * self.shape[1], shares * self.shape[0]))

    @property
    def centre(self) -> tuple[float, float]:
        """The x and y of the middle."""
        return self.place(self.shape[1] / 2, self.shape[0] / 2)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        x, y = self.lattice(2)
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @property
    def period(self) -> int | None:
        """The number of columns once around the globe, if they meet there."""
        if not self.crs.is_geographic or self.transform.b or self.transform.d:
            return None
        columns = 360 / abs(self.transform.a)
        return round(columns) if abs(columns - round(columns)) < 0.05 else None

    def window(self, rows: range, columns: range) -> "GeoBox":
        """Some consecutive rows and columns, which may reach past the edges."""
        t = self.transform
        west, north = self.place(columns.start, rows.start)
        return GeoBox(self.crs, Affine(t.a, t.b, west, t.d, t.e, north), (len(rows), len(columns)))

    def turned_to(self, lon: float) -> "GeoBox":
        """The same pixels, with longitudes moved by whole turns to lie nearest to `lon`."""
        if not self.crs.is_geographic:
            return self
        t = self.transform
        turns = round((lon - self.centre[0]) / 360)
        return self._replace(transform=Affine(t.a, t.b, t.c + 360 * turns, t.d, t.e, t.f))


def upright(pixels: GeoBox) -> GeoBox:
    """The north-up pixels that cover a raster, which may be mirrored or rotated."""
    t = pixels.transform
    if t.b == t.d == 0 and t.e < 0 < t.a:
        return pixels
    return covering(pixels.crs, pixels.bounds, math.hypot(t.a, t.d), math.hypot(t.b, t.e))


def covering(crs: CRS, bounds: tuple[float, ...], width: float, height: float) -> GeoBox:
    """The fewest pixels that cover a box, from its north-west corner."""
    west, south, east, north = bounds
    shape = _count(north - south, height), _count(east - west, width)
    return GeoBox(crs, Affine(width, 0, west, 0, -height, north), shape)


def cropped(pixels: GeoBox, bounds: tuple[float, ...]) -> GeoBox:
    """The north-up pixels that touch a box. Those of a global raster go on across its edge."""
    west, south, east, north = bounds
    turned = pixels.turned_to((west + east) / 2)
    height, width = turned.shape
    columns, rows = turned.position(np.array([west, east]), np.array([north, south]))
    period = turned.period
    if period is None or width < period or columns[1] - columns[0] > period:
        columns = columns.clip(0, width)
    rows = rows.clip(0, height)
    spans = [range(math.floor(low + 1e-9), math.ceil(high - 1e-9)) for low, high in (rows, columns)]
    if not all(spans):
        raise InputError(
            f"The bounds {bounds} miss the raster, which covers {pixels.bounds}. Give them in "
            "the units of its CRS."
        )
    return turned.window(*spans)


def resized(pixels: GeoBox, resolution: float) -> GeoBox:
    """The same area in pixels of about `resolution` km on the ground."""
    west, south, east, north = pixels.bounds
    km_east, km_north = ground_km(pixels.crs, *pixels.centre)
    km = check_resolution(resolution, max(km_east * (east - west), km_north * (north - south)))
    return covering(pixels.crs, pixels.bounds, km / km_east, km / km_north)


def ground_km(crs: CRS, x: float, y: float) -> tuple[float, float]:
    """The length on the ground of a unit of x and of y, near a point.

    A projection's own unit counts, unless it is far off, as in Web Mercator.
    """
    if crs.is_geographic:
        return _KM_PER_DEGREE * math.cos(math.radians(y)), _KM_PER_DEGREE
    nominal = km_per_unit(crs)
    step = 1 / nominal
    lon, lat = transform(np.array([x, x + step, x]), np.array([y, y, y + step]), crs, WGS84)
    metres = Geod(ellps="WGS84").inv(lon[[0, 0]], lat[[0, 0]], lon[1:], lat[1:])[2]
    scales = metres / 1000
    if np.isfinite(scales).all() and np.abs(scales - 1).max() > TOLERATED_DISTORTION:
        return nominal * float(scales[0]), nominal * float(scales[1])
    return nominal, nominal


def check_resolution(resolution: float, extent: float) -> float:
    """A pixel's side in km, for an area `extent` km across."""
    km = check_number("resolution (km)", resolution, 0)
    if km > extent:
        raise InputError(
            f"resolution is in km, and {km:g} km is more than the whole area's {extent:.4g} km. "
            "Give a smaller one."
        )
    return km


def lattice_in(pixels: GeoBox, crs: CRS, count: int) -> tuple[Floats, Floats]:
    """The points of `pixels.lattice` that exist in `crs`, without a jump in longitude."""
    x, y = (axis.ravel() for axis in pixels.lattice(count))
    if crs == pixels.crs:
        return x, y
    x, y = transform(x, y, pixels.crs, crs)
    found = np.isfinite(x) & np.isfinite(y)
    x, y = x[found], y[found]
    if crs.is_geographic and x.size:
        x = unwrapped(x, x[x.size // 2])
    return x, y


def _count(length: float, side: float) -> int:
    """The pixels that cover a length; rounding error adds none."""
    return max(1, math.ceil(min(length / side, 1e18) - 1e-6))
