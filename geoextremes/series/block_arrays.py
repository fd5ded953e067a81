"""Block maxima of a DataArray, one block at a time so that dask's tasks stay small."""

from typing import TYPE_CHECKING, Any

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._errors import InputError, option, warn
from geoextremes._types import Floats, Ints
from geoextremes.series.block_tables import spell_years
from geoextremes.series.blocks import Blocks, Planner
from geoextremes.series.calendars import DAY, time_dimension, to_seconds

if TYPE_CHECKING:
    import xarray as xr


def array_maxima(array: "xr.DataArray", plan: Planner, min_coverage: float) -> "xr.DataArray":
    """The array with `year` in place of its time dimension."""
    import xarray as xr

    if (time := time_dimension(array)) is None:
        raise InputError(
            f"None of the dimensions {array.dims} holds dates. Open the file with its times "
            "decoded."
        )
    if not array.indexes[time].is_monotonic_increasing:
        array = array.sortby(time)
    times = array[time].values
    seconds, months = to_seconds(times)
    if len(seconds) > 1 and np.diff(seconds).min() >= 359 * DAY:
        raise InputError("The array has one value a year, so it has no blocks to take maxima of.")
    blocks = plan(seconds, np.diff(seconds)[np.diff(seconds) > 0], months, array.attrs)
    attrs, factor = blocks.describe(array.attrs)
    slots = blocks.slots(seconds)
    blocks.refuse_crowding(slots, times, "The array")
    years, starts, stops = _possible_blocks(blocks, slots, min_coverage)
    dtype = np.result_type(array.dtype, np.float32)
    parts = []
    for start, stop in zip(starts, stops, strict=True):
        span = slice(*np.searchsorted(slots, [start - blocks.lead, stop]))
        part = _whole_in_time(array.variable.isel({time: span}), time)
        block = (blocks, slots[span], times[span], start, stop, min_coverage, factor)
        parts.append(
            xr.apply_ufunc(
                _one_block,
                part,
                kwargs={"block": block},
                input_core_dims=[[time]],
                output_core_dims=[[], []],
                dask="parallelized",
                output_dtypes=[dtype, times.dtype],
                keep_attrs=False,
            )
        )
    dims = ["year" if dim == time else dim for dim in array.dims]
    values, dates = (
        xr.Variable.concat(each, "year").transpose(*dims) for each in zip(*parts, strict=True)
    )
    coords = {name: coord for name, coord in array.coords.items() if time not in coord.dims}
    maxima = xr.DataArray(
        values, coords | {"year": years, "date": dates}, name=array.name, attrs=attrs
    )
    maxima.encoding = {key: array.encoding[key] for key in {"grid_mapping"} & set(array.encoding)}
    return maxima


def _possible_blocks(blocks: Blocks, slots: Ints, min_coverage: float) -> tuple[Ints, Ints, Ints]:
    """The blocks that the time axis covers well enough."""
    years, starts, stops = blocks.edges()
    coverage = blocks.extremes(np.zeros(len(slots)), slots, starts, stops)[2]
    met = (stops > slots[0]) & (starts <= slots[-1])
    whole = (coverage >= min_coverage - 1e-12) & (coverage > 0)
    shortfall = f"{100 * min_coverage:g}% of their steps"
    if not whole.any():
        raise InputError(
            f"No blocks have {shortfall}; the fullest has {100 * coverage.max():.1f}%. Lower "
            f"{option('min_coverage')}, or name the {option('season')} that the series covers."
        )
    if (met & ~whole).any():
        warn(
            f"Years with under {shortfall} were dropped: "
            f"{spell_years(years[met & ~whole].tolist())}."
        )
    return years[whole], starts[whole], stops[whole]


def _whole_in_time(part: "xr.Variable", time: str) -> "xr.Variable":
    """One block's steps in memory, or in chunks that each span them all."""
    if part.chunks is None:
        check_memory(40 * part.size, "One year of the array", "Open it with chunks={} to use dask.")
        return part.compute()
    largest = part.sizes[time] * np.prod([max(c) for d, c in part.chunksizes.items() if d != time])
    return part.chunk(
        dict.fromkeys(part.dims, "auto") | {time: -1} if largest > 2**24 else {time: -1}
    )


def _one_block(values: Floats, block: tuple[Any, ...]) -> tuple[Floats, Any]:
    blocks, slots, times, start, stop, min_coverage, factor = block
    found, position, coverage = blocks.extremes(values, slots, np.array([start]), np.array([stop]))
    found = np.where(coverage >= min_coverage - 1e-12, found * factor, np.nan)
    dates = times[position]
    # Other calendars have no missing date that could be written to a file.
    if dates.dtype != object:
        dates[np.isnan(found)] = np.datetime64("NaT")
    return found[..., 0].astype(np.result_type(values.dtype, np.float32)), dates[..., 0]
