"""Writing NetCDF and Zarr, both by the CF conventions."""

import errno
import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from geoextremes._errors import InputError
from geoextremes._files import PathLike, replacing
from geoextremes.geo.georeference import GRID_MAPPING
from geoextremes.io.cf import conforming, coordinates_of
from geoextremes.io.streaming import blocks

_VALUES_A_CHUNK = 2**18


def write_netcdf(dataarray: xr.DataArray, path: PathLike, *, progress: bool = False) -> None:
    """Write a compressed NetCDF-4 file that follows the CF conventions.

    Parameters
    ----------
    dataarray : DataArray
        A result on a Grid or at points. A lazy one is streamed.
    path : path
        An earlier file stays whole until the new one is complete.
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
    ...     write_netcdf(rain, f"{folder}/rain.nc")
    ...     print(xr.load_dataset(f"{folder}/rain.nc")["rain"].dims)
    ('y', 'x')
    """
    data = conforming(dataarray)
    with replacing(path) as draft:
        with _as_os_error():
            coordinates_of(data).to_netcdf(draft, engine="netcdf4")
            file = netCDF4.Dataset(draft, "a")
        try:
            with _as_os_error():
                variable = _add_variable(file, data)
            for index, values in blocks(data, progress):
                with _as_os_error():
                    variable[index] = values
        finally:
            with _as_os_error():
                file.close()


def write_zarr(dataarray: xr.DataArray, path: PathLike, *, progress: bool = False) -> None:
    """Write a Zarr store (format 2), as `write_netcdf` writes a file. It needs the dask extra.

    Parameters
    ----------
    dataarray : DataArray
        A result on a Grid or at points. A lazy one is streamed.
    path : path
        An earlier store stays whole until the new one is complete.
    progress : bool
        Show a progress bar.

    Returns
    -------
    None
    """
    try:
        import dask.array
        import zarr
    except ImportError:
        raise InputError("Zarr needs the dask extra: pip install 'geoextremes[dask]'.") from None
    data = conforming(dataarray)
    _check_replaceable(Path(path).expanduser())
    steps = _chunk_shape(data)
    blank = dask.array.empty(data.shape, dtype=data.dtype, chunks=steps)
    store = coordinates_of(data).assign({data.name: (data.dims, blank, data.attrs)})
    version: Any = {} if zarr.__version__.startswith("2.") else {"zarr_format": 2}
    with replacing(path) as draft:
        store.to_zarr(draft, compute=False, **version)
        array = zarr.open_array(str(draft), path=str(data.name), mode="r+")
        for index, values in blocks(data, progress):
            array[index] = values


def _chunk_shape(data: xr.DataArray) -> list[int]:
    """Chunks of about 2 MB, no larger than the blocks in which the values arrive."""
    limits = data.shape if data.chunks is None else data.data.chunksize
    steps: list[int] = []
    for axis, limit in zip(data.dims[::-1], limits[::-1], strict=True):
        room = max(1, _VALUES_A_CHUNK // math.prod(steps))
        steps.append(min(limit, 512 if axis in ("x", "y") else room))
    return steps[::-1]


def _add_variable(file: Any, data: xr.DataArray) -> Any:
    for axis, size in data.sizes.items():
        if axis not in file.dimensions:
            file.createDimension(axis, size)
    packing = {"zlib": True, "complevel": 1, "chunksizes": _chunk_shape(data)}
    variable = file.createVariable(data.name, data.dtype, data.dims, fill_value=np.nan, **packing)
    # The grid mapping is a coordinate to xarray, by a global attribute, but is none to CF.
    auxiliary = [str(name) for name in data.coords if name not in (*data.dims, GRID_MAPPING)]
    variable.setncatts(data.attrs | ({"coordinates": " ".join(auxiliary)} if auxiliary else {}))
    return variable


@contextmanager
def _as_os_error() -> Iterator[None]:
    """The NetCDF library reports a full disk as a RuntimeError."""
    try:
        yield
    except RuntimeError as error:
        raise OSError(errno.EIO, str(error)) from error


def _check_replaceable(path: Path) -> None:
    is_store = any((path / marker).exists() for marker in (".zgroup", ".zarray", "zarr.json"))
    if path.is_dir() and not is_store and any(path.iterdir()):
        raise InputError(f"{path} is a folder with other files in it. Choose another name.")
