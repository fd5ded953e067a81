"""Covariate layers: rasters as they are seen on a grid."""

import math
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from rasterio.enums import Resampling
from rasterio.io import MemoryFile
from rasterio.vrt import WarpedVRT

from geoextremes._checks import as_floats, check_memory
from geoextremes._errors import InputError
from geoextremes._types import Floats
from geoextremes.geo.geobox import GeoBox, lattice_in
from geoextremes.geo.pixel_values import Decoding, decoding
from geoextremes.geo.rasters import Raster, array_raster, file_raster

# Larger layers stay on disk and are read a tile at a time.
MOST_PIXELS_IN_MEMORY = 2**24
_MOST_PIXELS_READ = 2**22


@dataclass(frozen=True, eq=False)
class Layer:
    """A raster on the pixels of a grid. Two slices read a part of it.

    Nodata is taken out before any resampling, so that no code leaks into its neighbours.
    `coarser` says that each pixel sums up several of the raster's.
    """

    raster: Raster
    decode: Decoding
    pixels: GeoBox
    coarser: bool
    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return self.pixels.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        on_disk = isinstance(self.raster.store, os.PathLike)
        return np.dtype(np.float32 if on_disk and not self.decode.categorical else np.float64)

    def __getitem__(self, part: tuple[slice, slice]) -> Floats:
        rows, columns = (range(size)[cut] for size, cut in zip(self.shape, part, strict=True))
        span = range(columns[0], columns[-1] + 1)
        strips = [rows] if rows.step == 1 else [range(row, row + 1) for row in rows]
        values = [self._read(strip, span)[:, :: columns.step].copy() for strip in strips]
        return np.concatenate(values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self[:, :], dtype)

    def as_categories(self) -> "Layer":
        """The same layer, never interpolated or averaged."""
        return replace(self, decode=replace(self.decode, categorical=True))

    @cached_property
    def _same_crs(self) -> bool:
        return self.raster.pixels.crs.equals(self.pixels.crs, ignore_axis_order=True)

    def _read(self, rows: range, columns: range) -> Floats:
        target = self.pixels.window(rows, columns)
        x, y = lattice_in(target, self.raster.pixels.crs, 17)
        if not x.size:
            return np.full(target.shape, np.nan, self.dtype)
        source = self.raster.pixels.turned_to((x.min() + x.max()) / 2)
        aligned = _aligned_window(source, target) if self._same_crs else None
        window = aligned or _window_around(source, x, y)
        # GDAL finds its way across 180° only in a window that is clearly on one side of the globe.
        wide = source.crs.is_geographic and np.ptp(x) > 170 and not aligned
        if (wide or math.prod(map(len, window)) > _MOST_PIXELS_READ) and max(target.shape) > 1:
            return self._read_halves(rows, columns)
        if not all(window):
            return np.full(target.shape, np.nan, self.dtype)
        values = self.decode(self._stored(*window))
        if not aligned:
            values = self._resampled(values, source.window(*window), target)
        return values.astype(self.dtype)

    def _read_halves(self, rows: range, columns: range) -> Floats:
        if len(rows) > len(columns):
            half = len(rows) // 2
            return np.vstack([self._read(rows[:half], columns), self._read(rows[half:], columns)])
        half = len(columns) // 2
        return np.hstack([self._read(rows, columns[:half]), self._read(rows, columns[half:])])

    def _stored(self, rows: range, columns: range) -> Floats:
        """A window that may pass the raster's edges, or go on around the globe."""
        height, width = self.raster.pixels.shape
        period = self.raster.pixels.period
        values = np.full((len(rows), len(columns)), np.nan)
        top, bottom = max(rows.start, 0), min(rows.stop, height)
        for shift in (0,) if period is None else (period, -period, 0):
            left, right = max(columns.start + shift, 0), min(columns.stop + shift, width)
            if left < right and top < bottom:
                down = slice(top - rows.start, bottom - rows.start)
                across = slice(left - shift - columns.start, right - shift - columns.start)
                values[down, across] = self.raster.stored(slice(top, bottom), slice(left, right))
        return values

    def _resampled(self, values: Floats, source: GeoBox, target: GeoBox) -> Floats:
        if self.decode.categorical:
            method = Resampling.mode if self.coarser else Resampling.nearest
        else:
            method = Resampling.average if self.coarser else Resampling.bilinear
        if method != Resampling.mode:
            return _warp(values, source, target, method)
        # GDAL finds the most frequent value in single precision, which would round long codes.
        codes, numbers = np.unique(values, return_inverse=True)
        numbered = np.where(np.isnan(values), np.nan, numbers.reshape(values.shape))
        found = _warp(numbered, source, target, method)
        return np.where(np.isnan(found), np.nan, codes[np.nan_to_num(found).astype(int)])


def layer_on(pixels: GeoBox, name: str, raster: Raster) -> Layer:
    """A raster as the layer `name` of a grid."""
    return Layer(raster, decoding(name, raster), pixels, _is_coarser(pixels, raster.pixels))


def as_raster(name: str, source: Any, pixels: GeoBox) -> Raster:
    """A file, a DataArray of one map, or an array of the grid's shape."""
    if isinstance(source, str | os.PathLike):
        return file_raster(source)
    if isinstance(source, xr.DataArray):
        raster = array_raster(source)
        if source.size > math.prod(raster.pixels.shape):
            raise InputError(f"The layer {name} has the dimensions {source.dims}. Select one map.")
        return raster
    if np.ma.isMaskedArray(source):
        source = np.ma.filled(source.astype(float), np.nan)
    values = as_floats(f"The layer {name}", source)
    if values.shape != pixels.shape:
        raise InputError(
            f"The layer {name} has the shape {values.shape}, and the grid {pixels.shape}. Give an "
            "array of the grid's shape, north up, or a raster file or DataArray to be resampled."
        )
    return Raster(pixels, xr.Variable(("y", "x"), values.copy()), unit="m" * (name == "altitude"))


def loaded(layer: Layer) -> Floats | Layer:
    """The layer's values, unless they are very many and can be read from a file in parts."""
    size = math.prod(layer.shape)
    if size > MOST_PIXELS_IN_MEMORY and isinstance(layer.raster.store, os.PathLike):
        return layer
    check_memory(16 * size, f"A layer of {size:,} pixels", "Give it as a GeoTIFF.")
    return layer[:, :]


def _is_coarser(pixels: GeoBox, source: GeoBox) -> bool:
    row, column = (size // 2 for size in pixels.shape)
    x, y = lattice_in(pixels.window(range(row, row + 1), range(column, column + 1)), source.crs, 2)
    if x.size < 4:
        return False
    columns, rows = source.position(x, y)
    columns, rows = columns - columns[0], rows - rows[0]
    covered = abs(columns[1] * rows[2] - columns[2] * rows[1])
    # Between CRSs, pixels of nearly one size are better interpolated.
    return bool(covered > (1.001 if pixels.crs == source.crs else 2))


def _aligned_window(source: GeoBox, target: GeoBox) -> tuple[range, range] | None:
    """The rows and columns of `source` that are the pixels of `target`, if there are such."""
    columns, rows = source.position(*target.lattice(2))
    left, top = round(columns[0, 0]), round(rows[0, 0])
    right, bottom = left + target.shape[1], top + target.shape[0]
    misfits = np.r_[columns - [left, right], rows - [[top], [bottom]]]
    return (range(top, bottom), range(left, right)) if np.abs(misfits).max() < 1e-6 else None


def _window_around(source: GeoBox, x: Floats, y: Floats) -> tuple[range, range]:
    """The rows and columns that hold some points, with room for kernels and curved edges."""
    columns, rows = source.position(x, y)
    room = 2 + 0.01 * max(np.ptp(columns), np.ptp(rows))
    down = range(math.floor(rows.min() - room), math.ceil(rows.max() + room))
    across = range(math.floor(columns.min() - room), math.ceil(columns.max() + room))
    height, width = source.shape
    beyond = 0 if source.period is None or 2 * width < source.period else source.period
    return (
        range(max(down.start, 0), min(down.stop, height)),
        range(max(across.start, -beyond), min(across.stop, width + beyond)),
    )


def _warp(values: Floats, source: GeoBox, target: GeoBox, method: Resampling) -> Floats:
    height, width = source.shape
    profile = {"height": height, "width": width, "count": 1, "dtype": "float64", "nodata": np.nan}
    with MemoryFile() as memory:
        with memory.open(driver="GTiff", transform=source.transform, **profile) as file:
            file.write(values, 1)
        # An exact transformation and a fixed kernel make a pixel the same in any tile.
        view = {"tolerance": 1e-9, "XSCALE": 1, "YSCALE": 1, "resampling": method}
        view |= {"src_crs": source.crs.to_wkt(), "src_transform": source.transform}
        view |= {"crs": target.crs.to_wkt(), "transform": target.transform}
        view |= {"height": target.shape[0], "width": target.shape[1]}
        with memory.open() as file, WarpedVRT(file, **view) as warped:
            return np.asarray(warped.read(1))
