"""Values from one set of pixels to another, through GDAL."""

import numpy as np
from rasterio.enums import Resampling
from rasterio.io import MemoryFile
from rasterio.vrt import WarpedVRT

from geoextremes._types import Floats
from geoextremes.geo.geobox import GeoBox, lattice_in


def coarsening(target: GeoBox, source: GeoBox) -> float:
    """How many pixels of `source` lie across the middle one of `target`; 1 if it covers few."""
    row, column = (size // 2 for size in target.shape)
    x, y = lattice_in(target.window(range(row, row + 1), range(column, column + 1)), source.crs, 2)
    if x.size < 4:
        return 1.0
    columns, rows = source.position(x, y)
    columns, rows = columns - columns[0], rows - rows[0]
    covered = abs(columns[1] * rows[2] - columns[2] * rows[1])
    sides = np.ptp(columns), np.ptp(rows)
    # Between CRSs, pixels of nearly one size are better interpolated.
    coarser = covered > 1.001 if target.crs == source.crs else covered > 2 and min(sides) > 1
    return float(max(sides)) if coarser else 1.0


def resample(
    values: Floats, source: GeoBox, target: GeoBox, categorical: bool, ratio: float
) -> Floats:
    """Bilinear or averaged values; for categories, the nearest or the most frequent.

    `ratio` is the `coarsening`.
    """
    at_centre = Resampling.nearest if categorical else Resampling.bilinear
    if ratio == 1:
        return _warp(values, source, target, [at_centre], ratio)
    if not categorical:
        return _warp(values, source, target, [Resampling.average, at_centre], ratio)
    # GDAL finds the most frequent value in single precision, which would round long codes.
    codes = np.unique(values)
    numbered = np.where(np.isnan(values), np.nan, np.searchsorted(codes, values))
    found = _warp(numbered, source, target, [Resampling.mode, at_centre], ratio)
    return np.where(np.isnan(found), np.nan, codes[np.nan_to_num(found).astype(int)])


def _warp(
    values: Floats, source: GeoBox, target: GeoBox, methods: list[Resampling], ratio: float
) -> Floats:
    """A transformation gives longitudes within ±180°, so what lies beyond is tried there too.

    A second method serves the pixels that 180° cuts in two, over which GDAL cannot sum.
    """
    west, _, east, _ = source.bounds
    if not (source.crs.is_geographic and (west < -180 or east > 180)):
        return _warp_once(values, source, target, methods[0], ratio)
    turned = source.turned_to(source.centre[0] + (360 if west < -180 else -360))
    found = np.full(target.shape, np.nan)
    for method in methods:
        for side in (source, turned):
            found = np.where(
                np.isnan(found), _warp_once(values, side, target, method, ratio), found
            )
    return found


def _warp_once(
    values: Floats, source: GeoBox, target: GeoBox, method: Resampling, ratio: float
) -> Floats:
    height, width = source.shape
    profile = {"height": height, "width": width, "count": 1, "dtype": values.dtype}
    # An exact transformation and a fixed kernel make a pixel the same in any tile.
    scale = 1 if method == Resampling.bilinear else 1 / ratio
    view = {"tolerance": 1e-9, "XSCALE": scale, "YSCALE": scale, "resampling": method}
    view |= {"src_crs": source.crs.to_wkt(), "src_transform": source.transform}
    view |= {"crs": target.crs.to_wkt(), "transform": target.transform}
    view |= {"height": target.shape[0], "width": target.shape[1]}
    with MemoryFile() as memory:
        with memory.open("GTiff", transform=source.transform, nodata=np.nan, **profile) as file:
            file.write(values, 1)
        with memory.open() as file, WarpedVRT(file, **view) as warped:
            return np.asarray(warped.read(1))
