"""Covariate layers from raster files and arrays, resampled to a grid."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import xarray as xr
from affine import Affine
from pyproj import CRS
from rasterio.enums import Resampling
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.vrt import WarpedVRT
from rasterio.warp import reproject
from rasterio.windows import Window

from geoextremes._checks import as_floats
from geoextremes._errors import InputError
from geoextremes._files import PathLike
from geoextremes._types import Floats
from geoextremes.geo.crs import parse_crs
from geoextremes.geo.georeference import north_up

# Larger rasters stay on disk and are read a tile at a time.
MOST_PIXELS_IN_MEMORY = 2**24
_FEET = ("ft", "foot", "feet", "us survey foot", "us-ft", "ftus")


@contextmanager
def open_raster(path: PathLike) -> Iterator[Any]:
    """A georeferenced raster file; faults while it is open name the file."""
    if not Path(path).expanduser().exists():
        raise InputError(f"The raster {path} does not exist. Check its name and folder.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            raster = rasterio.open(Path(path).expanduser())
        with raster:
            if raster.count == 0 or raster.transform.is_identity:
                raise InputError(
                    f"{path} does not hold one georeferenced raster. Give a GeoTIFF, or open "
                    "the variable with xarray and use Grid.like."
                )
            yield raster
    except RasterioError as error:
        raise InputError(
            f"Cannot read the raster {path}: {error.__cause__ or error} Give an undamaged "
            "GeoTIFF or another format that GDAL reads."
        ) from None


def raster_crs(raster: Any, crs: Any = None) -> CRS:
    """`crs`, else the raster's own."""
    if crs is None and not raster.crs:
        raise InputError(
            f"The raster {raster.name} has no CRS. Give crs= to Grid.from_raster (--dem-crs), "
            "or assign one with gdal_translate -a_srs."
        )
    return parse_crs(raster.crs.to_wkt(version="WKT2_2019") if crs is None else crs)


@dataclass(frozen=True)
class FileLayer:
    """The first band of a raster file as seen on a grid. Two slices read a part of it."""

    path: Path
    file_crs: CRS
    crs: CRS
    transform: Affine
    shape: tuple[int, int]
    factor: float
    dtype = np.dtype(np.float32)
    ndim = 2

    def __getitem__(self, part: tuple[slice, slice]) -> Floats:
        rows, columns = (range(size)[cut] for size, cut in zip(self.shape, part, strict=True))
        with open_raster(self.path) as raster, self._view(raster) as view:
            width = columns[-1] - columns[0] + 1
            if rows.step == 1:
                windows = [Window(columns.start, rows.start, width, len(rows))]
            else:
                windows = [Window(columns.start, top, width, 1) for top in rows]
            strips = [
                view.read(1, window=window, masked=True)[:, :: columns.step].copy()
                for window in windows
            ]
            values = np.ma.concatenate(strips).astype(np.float64).filled(np.nan)
            # Many files use one of these fills without declaring it as nodata.
            values[(np.abs(values) > 1e30) | np.isin(values, (-9999, -32768))] = np.nan
            values = (values * raster.scales[0] + raster.offsets[0]) * self.factor
        return values.astype(self.dtype)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self[:, :], dtype)

    def _view(self, raster: Any) -> Any:
        same_crs = self.file_crs == self.crs
        if same_crs and raster.transform == self.transform and raster.shape == self.shape:
            return raster
        coarser = same_crs and abs(self.transform.determinant) > abs(raster.transform.determinant)
        return WarpedVRT(
            raster,
            src_crs=self.file_crs.to_wkt(),
            crs=self.crs.to_wkt(),
            transform=self.transform,
            height=self.shape[0],
            width=self.shape[1],
            nodata=np.nan,
            dtype="float32",
            tolerance=1e-6,
            resampling=Resampling.average if coarser else Resampling.bilinear,
        )


def file_layer(
    name: str, path: PathLike, file_crs: Any, crs: CRS, transform: Affine, shape: tuple[int, int]
) -> Floats | FileLayer:
    """A raster file on a grid, read at once unless it is very large. Altitude is in metres."""
    with open_raster(path) as raster:
        found = raster_crs(raster, file_crs)
        in_feet = name == "altitude" and (raster.units[0] or "").lower() in _FEET
    factor = 0.3048 if in_feet else 1.0
    layer = FileLayer(Path(path).expanduser().resolve(), found, crs, transform, shape, factor)
    return layer if math.prod(shape) > MOST_PIXELS_IN_MEMORY else layer[:, :]


def array_layer(
    name: str, source: Any, crs: CRS, transform: Affine, shape: tuple[int, int]
) -> Floats:
    """A number, an array of the grid's shape or a georeferenced DataArray, on a grid."""
    if isinstance(source, xr.DataArray):
        return _resampled(name, source, crs, transform, shape)
    if np.ma.isMaskedArray(source):
        source = np.ma.filled(source.astype(float), np.nan)
    values = as_floats(f"The layer {name}", source)
    if values.shape not in ((), shape):
        raise InputError(
            f"The layer {name} has the shape {values.shape}, and the grid {shape}. Give an array "
            "of the grid's shape, north up, or a raster file or DataArray to be resampled."
        )
    return np.broadcast_to(values.copy(), shape)


def plane(data: xr.DataArray) -> Floats:
    """The first y-x plane of a north-up array, with NaN for its nodata."""
    values = as_floats("The array", data.isel(dict.fromkeys(data.dims[:-2], 0)).values)
    return np.where(values == data.attrs.get("_FillValue", np.nan), np.nan, values)


def _resampled(
    name: str, source: xr.DataArray, crs: CRS, transform: Affine, shape: tuple[int, int]
) -> Floats:
    data, own_crs, own_transform = north_up(source)
    if math.prod(data.shape[:-2]) > 1:
        raise InputError(f"The layer {name} has the dimensions {data.dims}. Select one map of it.")
    values = plane(data)
    if own_crs == crs and own_transform == transform and values.shape == shape:
        return values
    result = np.full(shape, np.nan)
    reproject(
        values,
        result,
        src_transform=own_transform,
        src_crs=own_crs.to_wkt(),
        src_nodata=np.nan,
        dst_transform=transform,
        dst_crs=crs.to_wkt(),
        dst_nodata=np.nan,
        resampling=Resampling.bilinear,
    )
    return result
