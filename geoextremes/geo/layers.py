"""Covariate layers: rasters as they are seen on a grid."""

import math
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from geoextremes._checks import as_floats, check_memory
from geoextremes._errors import InputError
from geoextremes._types import Floats
from geoextremes.geo.geobox import GeoBox, lattice_in
from geoextremes.geo.pixel_values import Decoding, decoding
from geoextremes.geo.rasters import Raster, array_raster, file_raster
from geoextremes.geo.resampling import coarsening, resample

# Larger layers stay on disk and are read a tile at a time.
MOST_PIXELS_IN_MEMORY = 2**24
_MOST_PIXELS_READ = 2**22


@dataclass(frozen=True, eq=False)
class Layer:
    """A raster on the pixels of a grid. Two slices read a part of it.

    Nodata is taken out before any resampling, so that no code leaks into its neighbours.
    `ratio` is above 1 where each pixel sums up several of the raster's.
    """

    raster: Raster
    decode: Decoding
    pixels: GeoBox
    ratio: float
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

    @cached_property
    def _reach(self) -> tuple[Floats, Floats] | None:
        """The longitudes and latitudes of a regional, projected raster under a grid in degrees."""
        if not (self.pixels.crs.is_geographic and self.raster.pixels.crs.is_projected):
            return None
        lon, lat = lattice_in(self.raster.pixels, self.pixels.crs, 33)
        return (lon, lat) if lon.size == 33**2 and np.ptp(lon) < 170 else None

    def _lies_apart(self, target: GeoBox) -> bool:
        """Far from its area, a projection gives nonsense that may fall on the raster."""
        if self._reach is None:
            return False
        lon, lat = self._reach
        west, south, east, north = target.turned_to(lon.mean()).bounds
        room = 0.05 * max(np.ptp(lon), np.ptp(lat))
        gaps = west - lon.max(), lon.min() - east, south - lat.max(), lat.min() - north
        return bool(max(gaps) > room)

    def _read(self, rows: range, columns: range) -> Floats:
        target = self.pixels.window(rows, columns)
        if self._lies_apart(target):
            return np.full(target.shape, np.nan, self.dtype)
        # A projection is trusted only in windows of a few degrees.
        width = target.transform.a * target.shape[1]
        if self._reach is not None and width > 30 and len(columns) > 1:
            return self._read_halves(rows, columns)
        x, y = lattice_in(target, self.raster.pixels.crs, 17)
        if not x.size:
            return np.full(target.shape, np.nan, self.dtype)
        source = self.raster.pixels.turned_to((x.min() + x.max()) / 2)
        aligned = _aligned_window(source, target) if self._same_crs else None
        window = aligned or _window_around(source, x, y)
        # Longitudes can be unwrapped only in a window that keeps to one side of the globe.
        wide = source.crs.is_geographic and np.ptp(x) > 170 and not aligned
        if (wide or math.prod(map(len, window)) > _MOST_PIXELS_READ) and max(target.shape) > 1:
            return self._read_halves(rows, columns)
        if not all(window):
            return np.full(target.shape, np.nan, self.dtype)
        values = self.decode(self._stored(*window)).astype(self.dtype)
        if not aligned:
            values = resample(
                values, source.window(*window), target, self.decode.categorical, self.ratio
            )
        return values.astype(self.dtype, copy=False)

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
        if rows.start >= 0 and columns.start >= 0 and rows.stop <= height and columns.stop <= width:
            return self.raster.stored(
                slice(rows.start, rows.stop), slice(columns.start, columns.stop)
            )
        values = np.full((len(rows), len(columns)), np.nan)
        top, bottom = max(rows.start, 0), min(rows.stop, height)
        for shift in (0,) if period is None else (period, -period, 0):
            left, right = max(columns.start + shift, 0), min(columns.stop + shift, width)
            if left < right and top < bottom:
                down = slice(top - rows.start, bottom - rows.start)
                across = slice(left - shift - columns.start, right - shift - columns.start)
                values[down, across] = self.raster.stored(slice(top, bottom), slice(left, right))
        return values


def layer_on(pixels: GeoBox, name: str, raster: Raster) -> Layer:
    """A raster as the layer `name` of a grid."""
    return Layer(raster, decoding(name, raster), pixels, coarsening(pixels, raster.pixels))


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
