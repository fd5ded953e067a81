"""Writing GeoTIFF."""

import errno
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from pyproj import CRS
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader, DatasetWriter
from rasterio.windows import Window

from geoextremes._checks import check_choice
from geoextremes._errors import InputError
from geoextremes._files import RASTER_EXTRAS, PathLike, replacing
from geoextremes._types import Floats
from geoextremes.geo.crs import is_rotated_pole
from geoextremes.geo.geobox import GeoBox
from geoextremes.geo.georeference import north_up
from geoextremes.geo.rasters import unpacked
from geoextremes.io.streaming import Index, blocks, cuts
from geoextremes.io.unrotating import Unrotation, unrotation
from geoextremes.series.calendars import spell_duration

MOST_BANDS = 65_535
_PACKING = {"compress": "deflate", "predictor": 3, "bigtiff": "if_safer"}
_NOT_TAGS = ("grid_mapping", "long_name")
# A band is named for these also when one value of them is selected.
_SELECTED = ("duration", "quantile", "period", "level", "realization")
_VALUES_AT_ONCE = 2**22


class _ManyBands:
    """rasterio lists all bands anew for each one that it handles, which takes quadratic time."""

    count: int

    @property
    def indexes(self) -> range:
        return range(1, self.count + 1)


class _Reader(_ManyBands, DatasetReader):
    pass


class _Writer(_ManyBands, DatasetWriter):
    pass


def write_geotiff(
    dataarray: xr.DataArray,
    path: PathLike,
    *,
    cog: bool = False,
    dtype: str = "float32",
    progress: bool = False,
) -> None:
    """Write a tiled, compressed GeoTIFF with one named band for each map.

    Parameters
    ----------
    dataarray : DataArray
        A result on a Grid, or any array with a CRS. A lazy one is streamed. GeoTIFF cannot
        hold a rotated pole, so such a map is written in longitude and latitude, in smaller
        pixels that each take the value of their cell.
    path : path
        An earlier file stays whole until the new one is complete.
    cog : bool
        Write a cloud-optimised GeoTIFF, with overviews.
    dtype : {"float32", "float64"}
        The precision of the stored values.
    progress : bool
        Show a progress bar.

    Returns
    -------
    None

    Examples
    --------
    >>> import tempfile
    >>> axes = {"lat": [47.5, 46.5], "lon": [7.5, 8.5, 9.5]}
    >>> rain = xr.DataArray(np.ones((2, 3)), axes, name="rain")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_geotiff(rain, f"{folder}/rain.tif")
    ...     with rasterio.open(f"{folder}/rain.tif") as raster:
    ...         print(raster.descriptions, tuple(raster.bounds))
    ('rain',) (7.0, 46.0, 10.0, 48.0)
    """
    check_choice("dtype", dtype, ("float32", "float64"))
    data, crs, transform = north_up(dataarray)
    check_bands(math.prod(data.shape[:-2]))
    pixels = GeoBox(crs, transform, (data.sizes["y"], data.sizes["x"]))
    # GDAL's cache would otherwise grow to a twentieth of the machine's memory.
    with replacing(path) as draft, rasterio.Env(GDAL_CACHEMAX=2**27, GDAL_PAM_ENABLED=False):
        try:
            tiled = draft.with_name(f"tiled-{draft.name}") if cog else draft
            count = _write(unpacked(data), tiled, pixels, dtype, progress)
            if cog:
                options = _PACKING | {"predictor": "yes", "overview_resampling": "average"}
                rasterio.shutil.copy(tiled, draft, driver="COG", **options)
            _verify(draft, count, crs)
        except (RasterioError, CPLE_BaseError) as error:
            raise OSError(errno.EIO, str(error.__cause__ or error).rstrip(".")) from error
    # Statistics and overviews that a GIS kept of the earlier file would be shown for this one.
    for suffix in RASTER_EXTRAS:
        Path(f"{Path(path).expanduser()}{suffix}").unlink(missing_ok=True)


def check_bands(count: int) -> None:
    """Refuse more maps than a GeoTIFF holds."""
    if count > MOST_BANDS:
        raise InputError(
            f"A GeoTIFF holds {MOST_BANDS:,} bands, not {count:,}. Write NetCDF or Zarr instead."
        )


def band_names(data: xr.DataArray) -> list[str]:
    """A name such as 'quantile=0.5' for each map of an array that ends in y and x."""
    chosen = [name for name in _SELECTED if name in data.coords]
    axes = dict.fromkeys([*data.dims[:-2], *(name for name in chosen if data[name].ndim == 0)])
    labels = [[f"{axis}={_text(v)}" for v in np.atleast_1d(data[axis].values)] for axis in axes]
    return [", ".join(parts) or str(data.name or "value") for parts in itertools.product(*labels)]


def _text(value: Any) -> str:
    if isinstance(value, np.timedelta64):
        return spell_duration(int(value / np.timedelta64(1, "s")))
    return f"{value:.10g}" if isinstance(value, np.floating) else str(value)


def _write(data: xr.DataArray, path: Path, pixels: GeoBox, dtype: str, progress: bool) -> int:
    """Write the file, and count the values in it."""
    if is_rotated_pole(pixels.crs):
        resampling = unrotation(pixels)
        pixels = resampling.pixels
        data = data.assign_attrs(resampling="nearest cell of a rotated-pole grid")
        parts = _whole_maps(data, resampling, progress)
    else:
        parts = blocks(data, progress)
    height, width = pixels.shape
    bands = np.arange(1, math.prod(data.shape[:-2]) + 1).reshape(data.shape[:-2])
    side = min(256, 16 * math.ceil(max(height, width) / 16))
    layout = {"tiled": True, "blockxsize": side, "blockysize": side, "interleave": "band"}
    profile = {"crs": pixels.crs.to_wkt(), "transform": pixels.transform, "nodata": np.nan}
    count = 0
    with _Writer(
        path, "w", "GTiff", width, height, bands.size, dtype=dtype, **profile, **layout, **_PACKING
    ) as raster:
        _describe(raster, data)
        for index, block in parts:
            values = block.astype(dtype)
            numbers = bands[index[:-2]].ravel().tolist()
            window = Window.from_slices(*index[-2:])
            raster.write(values.reshape(-1, *values.shape[-2:]), numbers, window=window)
            count += int(np.count_nonzero(~np.isnan(values)))
    return count


def _whole_maps(
    data: xr.DataArray, resampling: Unrotation, progress: bool
) -> Iterator[tuple[Index, Floats]]:
    everywhere = tuple(slice(0, size) for size in resampling.pixels.shape)
    # Blocks are cut along the first axis, which must not be y.
    stack = data.expand_dims("stack") if data.ndim == 2 else data
    stack = stack if stack.chunks is None else stack.chunk({"y": -1, "x": -1})
    for index, block in blocks(stack, progress):
        yield (*index[: data.ndim - 2], *everywhere), resampling(block)


def _describe(raster: Any, data: xr.DataArray) -> None:
    raster.descriptions = band_names(data)
    if "units" in data.attrs:
        raster.units = [str(data.attrs["units"])] * raster.count
    tags = {str(key): value for key, value in data.attrs.items() if key not in _NOT_TAGS}
    if "long_name" in data.attrs:
        tags["title"] = data.attrs["long_name"]
    raster.update_tags(**tags)


def _verify(path: Path, count: int, crs: CRS) -> None:
    """GDAL only logs a failure to flush, as on a full disk, so the file is read back."""
    with _Reader(path) as raster:
        if not raster.crs:
            raise InputError(f"GeoTIFF cannot hold the CRS {crs.name!r}. Write NetCDF instead.")
        # rasterio's cost for each call grows with the number of bands, so they are read together.
        batches = cuts(raster.count, _VALUES_AT_ONCE // math.prod(raster.block_shapes[0]))
        found = sum(
            np.count_nonzero(~np.isnan(raster.read(raster.indexes[batch], window=window)))
            for _, window in raster.block_windows(1)
            for batch in batches
        )
    if found != count:
        raise OSError(errno.EIO, "the file is incomplete")
