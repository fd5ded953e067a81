"""An array a block at a time, so that one larger than memory can be written."""

import itertools
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from geoextremes._progress import progress_bar

Index = tuple[slice, ...]
_BYTES_AT_ONCE = 2**27


def blocks(data: xr.DataArray, progress: bool = False) -> Iterator[tuple[Index, Any]]:
    """Each block's place and values.

    Dask's chunks are computed a batch at a time and come back to this process, which alone
    writes. Workers then need no shared folder and no lock, and losing one harms no file.
    """
    source = _slabs(data) if data.chunks is None else _chunks(data.data)
    with progress_bar(progress, data.size, "values") as advance:
        for index, values in source:
            yield index, values
            advance(values.size)


def cuts(size: int, step: int) -> list[slice]:
    """Consecutive slices that cover range(size)."""
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


def _slabs(data: xr.DataArray) -> Iterator[tuple[Index, Any]]:
    rest = tuple(slice(0, size) for size in data.shape[1:])
    step = max(1, _BYTES_AT_ONCE // (32 * math.prod(data.shape[1:])))
    for cut in cuts(len(data), step):
        yield (cut, *rest), data.variable[cut].values


def _chunks(array: Any) -> Iterator[tuple[Index, Any]]:
    import dask

    ends = [itertools.accumulate(sizes, initial=0) for sizes in array.chunks]
    slices = [[slice(*pair) for pair in itertools.pairwise(axis)] for axis in ends]
    places = itertools.product(*slices)
    tasks = array.to_delayed().ravel()
    workers = _workers()
    affordable = _BYTES_AT_ONCE // (array.dtype.itemsize * math.prod(array.chunksize))
    batch = int(np.clip(affordable, workers, 8 * workers))
    for cut in cuts(len(tasks), batch):
        for values in dask.compute(*tasks[cut]):
            yield next(places), values


def _workers() -> int:
    try:
        from distributed import get_client

        return max(1, sum(get_client().nthreads().values()))
    except (ImportError, ValueError):
        return os.cpu_count() or 1
