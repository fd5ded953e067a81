"""Where the commands that make maps and fields run, and what they write."""

import argparse
import math
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from geoextremes._errors import InputError, listing, warn
from geoextremes._files import PathLike, check_not_input, split_layer

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

_GEOTIFF = (".tif", ".tiff")
_FOR_GRIDS = (*_GEOTIFF, ".nc", ".zarr")
_VECTORS = (".gpkg", ".geojson")
_FOR_POINTS = (".csv", *_VECTORS, ".nc", ".zarr")
_PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")
_OUTPUTS = ("out", "plot")
# These may name a folder or a pattern. Any other option may still name one file.
_COLLECTIONS = ("input", "given", "points", "locations", "series", "cells", "reference")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The files to write."""
    group = parser.add_argument_group("output")
    group.add_argument(
        "--out", metavar="FILE", help=".tif, .nc or .zarr; .csv, .gpkg or .geojson for --points"
    )
    group.add_argument(
        "--clip", metavar="OUTLINE", help="keep what lies inside the polygons of this vector file"
    )
    group.add_argument("--cog", action="store_true", help="make the GeoTIFF cloud-optimised")
    group.add_argument("--plot", metavar="FILE", help="also draw a picture: .png, .pdf or .svg")


def check(args: argparse.Namespace, bands: int = 1) -> None:
    """Refuse, before any work is done, an output that could not be written."""
    if args.out is None and args.plot is None:
        raise InputError("Name a result with --out, a picture with --plot, or both.")
    if args.cog and _suffix(args.out or "") not in _GEOTIFF:
        raise InputError("--cog applies to a GeoTIFF. Name one with --out FILE.tif.")
    if args.plot is not None:
        check_path("--plot", args.plot, _PICTURES, args)
    if args.out is not None:
        check_path("--out", args.out, _FOR_POINTS if args.points else _FOR_GRIDS, args)
        if _suffix(args.out) in _GEOTIFF:
            from geoextremes.io.geotiff import check_bands

            check_bands(bands)
        elif _suffix(args.out) in _VECTORS:
            from geoextremes.io.points import check_columns

            check_columns(bands)


def check_path(option: str, name: str, suffixes: tuple[str, ...], args: argparse.Namespace) -> None:
    """Refuse a name of the wrong kind, that of an input, or one in an unwritable folder."""
    path = Path(name).expanduser().resolve()
    if _suffix(name) not in suffixes:
        raise InputError(f"{option} must end in one of {listing(suffixes)}; got {name}.")
    check_inputs_survive(option, name, args)
    if path.is_dir() and _suffix(name) != ".zarr":
        raise InputError(f"{option} {name} is a folder. Name a file.")
    try:
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(
            f"Cannot write {name}: {error.strerror}. Name a file in a folder that exists and is "
            "writable."
        ) from None


def check_inputs_survive(option: str, name: str, args: argparse.Namespace) -> None:
    """Refuse an output that would replace a file which any other option names."""
    check_not_input(name, _inputs(args), option)


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    """Send dask's work to the scheduler at `address`, if there is one."""
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs dask: pip install 'geoextremes[dask]'.") from None
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise InputError(f"No dask scheduler answers at {address} ({error}).") from None
    with client:
        if not client.nthreads():
            warn(f"The cluster at {address} has no workers yet. The run waits for one.")
        yield


def write(
    result: "xr.DataArray", args: argparse.Namespace, stations: "pd.DataFrame | None" = None
) -> None:
    """Write --out, and draw --plot with the stations on it."""
    if args.clip is not None and clips_last(args):
        result = _clipped(result, args.clip, args.crs)
    if args.out is not None:
        _write(result, args.out, args.cog)
        print(f"Wrote {args.out}")
    if args.plot is not None:
        from geoextremes.plot._panels import maps, save

        if result.chunks is not None and args.out is not None and not args.points:
            result = _read_back(result, args.out)
        save(maps(result, stations), args.plot)
        print(f"Wrote {args.plot}")


def clips_last(args: argparse.Namespace) -> bool:
    """A climate model's cells are conditions on all their pixels, also those outside --clip."""
    return bool(getattr(args, "cells", None))


def _clipped(result: "xr.DataArray", outline: str, crs: str | None) -> "xr.DataArray":
    import xarray as xr

    from geoextremes.geo.georeference import georeferenced, north_up
    from geoextremes.geo.grid import Grid

    _, own_crs, transform = north_up(result)
    grid = Grid(own_crs, transform, (result.sizes["y"], result.sizes["x"])).clip(outline, crs=crs)
    part = result.sel(y=grid.y, x=grid.x, method="nearest")
    masked = part.where(xr.Variable(("y", "x"), grid.mask))
    return georeferenced(masked, grid.crs, grid.transform)


def _write(result: "xr.DataArray", name: str, cog: bool) -> None:
    import geoextremes as gx

    suffix, progress = _suffix(name), sys.stderr.isatty() and result.chunks is not None
    if suffix in _GEOTIFF:
        gx.write_geotiff(result, name, cog=cog, progress=progress)
    elif suffix in (".csv", *_VECTORS):
        from geoextremes.io.points import write_points

        write_points(result, name)
    else:
        (gx.write_netcdf if suffix == ".nc" else gx.write_zarr)(result, name, progress=progress)


def _read_back(result: "xr.DataArray", name: str) -> "xr.DataArray":
    """What a picture shows of a lazy result, taken from its file rather than computed twice."""
    import rasterio
    import xarray as xr

    from geoextremes.plot._panels import preview

    shown = preview(result)
    if _suffix(name) not in _GEOTIFF:
        with xr.open_dataset(name, engine="netcdf4" if _suffix(name) == ".nc" else "zarr") as file:
            # The file may hold the maps in another order.
            maps = {axis: shown[axis].values for axis in shown.dims[:-2] if axis in file.indexes}
            return shown.copy(data=preview(file[result.name].sel(maps)).values)
    bands = list(range(1, math.prod(shown.shape[:-2]) + 1))
    with rasterio.open(name) as raster:
        if raster.shape != result.shape[-2:]:
            # A rotated-pole result has other pixels in its file.
            return result
        values = raster.read(bands, out_shape=(len(bands), *shown.shape[-2:]))
    return shown.copy(data=values.reshape(shown.shape))


def _suffix(name: str) -> str:
    return Path(name).suffix.lower()


def _inputs(args: argparse.Namespace) -> Iterator[PathLike]:
    for option, value in vars(args).items():
        if option in _OUTPUTS:
            continue
        for name in _texts(value):
            if option in _COLLECTIONS or option == "dem" or os.path.isfile(split_layer(name)[0]):
                yield name
            if name.lower().endswith(".vrt"):
                yield from _mosaic_files(name)


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)


def _mosaic_files(name: str) -> list[str]:
    from geoextremes.geo.rasters import open_raster

    with open_raster(name) as raster:
        return list(raster.files)
