"""Rotated-pole maps in ordinary longitude and latitude, for formats that cannot hold the pole."""

from dataclasses import dataclass

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._types import Bools, Floats, Ints
from geoextremes.geo.crs import WGS84, transform, unwrapped
from geoextremes.geo.geobox import GeoBox, covering, lattice_in


@dataclass(frozen=True, eq=False)
class Unrotation:
    """New pixels, and the row and column of the rotated cell in which each centre lies."""

    pixels: GeoBox
    rows: Ints
    columns: Ints
    inside: Bools

    def __call__(self, maps: Floats) -> Floats:
        return np.where(self.inside, maps[..., self.rows, self.columns], np.nan)


def unrotation(rotated: GeoBox) -> Unrotation:
    """Pixels half as wide as the cells, so that each cell's value is found at its centre."""
    lon, lat = lattice_in(rotated, WGS84, 257)
    side = min(rotated.transform.a, -rotated.transform.e) / 2
    west, east = lon.min() - side, lon.max() + side
    south, north = max(lat.min() - side, -90), min(lat.max() + side, 90)
    if east - west > 340:
        west, east = -180, 180
    nearest_equator = np.clip(0, south, north)
    width = side / np.cos(np.radians(nearest_equator))
    pixels = covering(WGS84, (west, south, east, north), width, side).turned_to(0)
    size = pixels.shape[0] * pixels.shape[1]
    check_memory(80 * size, f"Unrotating a map to {size:,} pixels", "Write NetCDF instead.")
    rows, columns = np.indices(pixels.shape) + 0.5
    x, y = transform(*pixels.place(columns, rows), WGS84, rotated.crs)
    with np.errstate(invalid="ignore"):
        columns, rows = np.floor(rotated.position(unwrapped(x, rotated.centre[0]), y))
    height, length = rotated.shape
    inside = (rows >= 0) & (rows < height) & (columns >= 0) & (columns < length)
    rows, columns = (np.where(inside, index, 0).astype(np.int32) for index in (rows, columns))
    return Unrotation(pixels, rows, columns, inside)
