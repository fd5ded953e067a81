"""Writing GeoTIFF."""

import errno
import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
import rasterio.shutil
import xarray as xr
from affine import Affine
from pyproj import CRS
from rasterio._err import CPLE_BaseError
from rasterio.errors import RasterioError
from rasterio.windows import Window

from geoextremes._checks import check_choice
from geoextremes._errors import InputError
from geoextremes._files import PathLike, replacing
from geoextremes.geo.georeference import north_up
from geoextremes.io.streaming import blocks

MOST_BANDS = 65_535
_PACKING = {"compress": "deflate", "predictor": 3, "bigtiff": "if_safer"}
# These describe how values were packed in another file, and would be wrong in this one.
_NOT_TAGS = ("_FillValue", "scale_factor", "add_offset", "grid_mapping", "long_name")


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
        A result on a Grid, or any array with a CRS. A lazy one is streamed.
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
    if crs.is_geographic and crs.is_derived:
        raise InputError("GeoTIFF cannot hold a rotated-pole CRS. Write NetCDF instead.")
    # GDAL's cache would otherwise grow to a twentieth of the machine's memory.
    with replacing(path) as draft, rasterio.Env(GDAL_CACHEMAX=2**27, GDAL_PAM_ENABLED=False):
        try:
            tiled = draft.with_name(f"tiled-{draft.name}") if cog else draft
            count = _write(data, tiled, crs, transform, dtype, progress)
            if cog:
                options = _PACKING | {"predictor": "yes", "overview_resampling": "average"}
                rasterio.shutil.copy(tiled, draft, driver="COG", **options)
            _verify(draft, count, crs)
        except (RasterioError, CPLE_BaseError) as error:
            raise OSError(errno.EIO, str(error.__cause__ or error).rstrip(".")) from error
    # Statistics and overviews that a GIS kept of the earlier file would be shown for this one.
    for suffix in (".aux.xml", ".ovr"):
        Path(f"{Path(path).expanduser()}{suffix}").unlink(missing_ok=True)


def check_bands(count: int) -> None:
    """Refuse more maps than a GeoTIFF holds."""
    if count > MOST_BANDS:
        raise InputError(
            f"A GeoTIFF holds {MOST_BANDS:,} bands, not {count:,}. Write NetCDF or Zarr instead."
        )


def band_names(data: xr.DataArray) -> list[str]:
    """A name such as 'quantile=0.5' for each map of an array that ends in y and x."""
    chosen = [
        name for name in ("quantile", "period", "level", "realization") if name in data.coords
    ]
    axes = dict.fromkeys([*data.dims[:-2], *(name for name in chosen if data[name].ndim == 0)])
    labels = [[f"{axis}={_text(v)}" for v in np.atleast_1d(data[axis].values)] for axis in axes]
    return [", ".join(parts) or str(data.name or "value") for parts in itertools.product(*labels)]


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, np.floating) else str(value)


def _write(
    data: xr.DataArray, path: Path, crs: CRS, transform: Affine, dtype: str, progress: bool
) -> int:
    """Write the file, and count the values in it."""
    *leading, height, width = data.shape
    bands = np.arange(1, math.prod(leading) + 1).reshape(leading)
    side = min(256, 16 * math.ceil(max(height, width) / 16))
    layout = {"tiled": True, "blockxsize": side, "blockysize": side, "interleave": "band"}
    profile = {"crs": crs.to_wkt(), "transform": transform, "dtype": dtype, "nodata": np.nan}
    nodata = data.attrs.get("_FillValue", np.nan)
    count = 0
    with rasterio.open(
        path, "w", "GTiff", width, height, bands.size, **profile, **layout, **_PACKING
    ) as raster:
        _describe(raster, data)
        for index, block in blocks(data, progress):
            values = np.where(block == nodata, np.nan, block).astype(dtype)
            numbers = bands[index[:-2]].ravel().tolist()
            window = Window.from_slices(*index[-2:])
            raster.write(values.reshape(-1, *values.shape[-2:]), numbers, window=window)
            count += int(np.count_nonzero(~np.isnan(values)))
    return count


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
    with rasterio.open(path) as raster:
        if not raster.crs:
            raise InputError(f"GeoTIFF cannot hold the CRS {crs.name!r}. Write NetCDF instead.")
        found = sum(
            np.count_nonzero(~np.isnan(raster.read(band, window=window)))
            for _, window in raster.block_windows()
            for band in range(1, raster.count + 1)
        )
    if found != count:
        raise OSError(errno.EIO, "the file is incomplete")
