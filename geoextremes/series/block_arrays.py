"""Block maxima of a DataArray, one block at a time so that dask's tasks stay small."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._errors import InputError, listing, option, warn
from geoextremes._types import Floats, Ints
from geoextremes.series import units
from geoextremes.series.array_attrs import fresh_attrs, stated_stamps
from geoextremes.series.block_tables import spell_years
from geoextremes.series.blocks import Blocks, is_covered, report_broken
from geoextremes.series.calendars import (
    DAY,
    infer_step,
    spell_length,
    time_dimension,
    to_seconds,
)
from geoextremes.series.codes import Decoder
from geoextremes.series.options import BlockOptions, report_stamps
from geoextremes.series.running import HINT, LEVELS, Running, find_running, report_running
from geoextremes.series.steps import steady_parts

if TYPE_CHECKING:
    import xarray as xr

_CELLS_JUDGED = 36
# The dimension of durations, under a name that no array has.
_LENGTH = "length of the total"


@dataclass(frozen=True)
class _Task:
    """All that turns the values of one block into its extremes, a duration at a time."""

    by_duration: list[Blocks]
    factors: list[float]
    min_coverage: float
    decoder: Decoder
    running: Running | None
    # Whether running totals may yet show, in values that have not been looked at.
    watches: bool

    def __call__(
        self, values: Floats, seconds: Ints, times: Any, start: int, stop: int
    ) -> tuple[Floats, Any]:
        dtype = np.result_type(values.dtype, np.float32)
        values = self._amounts(self.decoder.decode(values), seconds)
        slots = self.by_duration[0].slots(seconds)
        edges = np.array([start]), np.array([stop])
        extremes, positions = [], []
        for blocks, factor in zip(self.by_duration, self.factors, strict=True):
            found, position, coverage = blocks.extremes(values, slots, *edges)
            found = np.where(is_covered(coverage, self.min_coverage), found, np.nan)
            gappy = ((coverage < 1) & ~np.isnan(found))[..., 0]
            if gappy.any() and blocks.misses_more(values[gappy], slots, *edges, found[gappy]).any():
                report_broken(f"some cells in the block ending {str(times[-1])[:10]}")
            extremes.append(found * factor)
            positions.append(position)
        found, dates = np.concatenate(extremes, axis=-1), times[np.concatenate(positions, axis=-1)]
        # Other calendars have no missing date that could be written to a file.
        if dates.dtype != object:
            dates[np.isnan(found)] = np.datetime64("NaT")
        return found.astype(dtype), dates

    def _amounts(self, values: Floats, seconds: Ints) -> Floats:
        if self.running:
            return self.running.amounts(values, _clock(self.by_duration[0], seconds))
        if self.watches:
            spread = tuple(_spread(size, values.ndim - 1) for size in values.shape[:-1])
            if _find_running(values[spread], self.by_duration[0], seconds):
                warn(
                    "The array's values look like running totals, and their maxima then mean "
                    f"nothing. Pass {option('cumulative', True)} to take their differences."
                )
        return values


def array_maxima(array: "xr.DataArray", options: BlockOptions) -> "xr.DataArray":
    """The array with `year` in place of its time dimension."""
    import xarray as xr

    if (time := time_dimension(array)) is None:
        raise InputError(
            f"None of the dimensions {array.dims} holds dates. Open the file with its times "
            "decoded."
        )
    if options.listed and "duration" in array.dims:
        raise InputError("The array has a dimension `duration` already. Select one, or rename it.")
    if not array.indexes[time].is_monotonic_increasing:
        array = array.sortby(time)
    times = array[time].values
    seconds, task = _plan(array, time, options)
    longest = task.by_duration[-1]
    slots = longest.slots(seconds)
    longest.refuse_crowding(slots, times, "The array")
    years, starts, stops = _possible_blocks(task.by_duration[0], slots, options.min_coverage)
    lead = longest.lead + (task.running.memory if task.running else 0)
    parts = []
    for start, stop in zip(starts, stops, strict=True):
        span = slice(*np.searchsorted(slots, [start - lead, stop]))
        parts.append(
            xr.apply_ufunc(
                task,
                _whole_in_time(array.variable.isel({time: span}), time),
                kwargs={
                    "seconds": seconds[span],
                    "times": times[span],
                    "start": start,
                    "stop": stop,
                },
                input_core_dims=[[time]],
                output_core_dims=[[_LENGTH], [_LENGTH]],
                dask="parallelized",
                dask_gufunc_kwargs={"output_sizes": {_LENGTH: len(task.by_duration)}},
                output_dtypes=[np.result_type(array.dtype, np.float32), times.dtype],
                keep_attrs=False,
            )
        )
    dims = [_LENGTH, *("year" if dim == time else dim for dim in array.dims)]
    values, dates = (
        xr.Variable.concat(each, "year").transpose(*dims) for each in zip(*parts, strict=True)
    )
    coords = {name: coord for name, coord in array.coords.items() if time not in coord.dims}
    attrs = fresh_attrs(longest.describe(array.attrs)[0], options.minima)
    if options.listed:
        coords |= _duration_coordinates(task.by_duration)
        attrs.pop("duration_seconds")
        values.dims = dates.dims = ("duration", *dims[1:])
    else:
        values, dates = values.squeeze(_LENGTH), dates.squeeze(_LENGTH)
    maxima = xr.DataArray(
        values, coords | {"year": years, "date": dates}, name=array.name, attrs=attrs
    )
    maxima.encoding = {key: array.encoding[key] for key in {"grid_mapping"} & set(array.encoding)}
    return maxima


def _plan(array: "xr.DataArray", time: str, options: BlockOptions) -> tuple[Ints, _Task]:
    """The array's times in seconds, and what is to be done with each block."""
    seconds, months = to_seconds(array[time].values)
    gaps = np.diff(seconds)
    if len(gaps) and gaps.min() >= 359 * DAY:
        raise InputError("The array has one value a year, so it has no blocks to take maxima of.")
    step = options.step or _one_step(seconds)
    plain = options.blocks(months, step, None, None)
    plain.check_day_start(options.day_start)
    decoder = Decoder.of(array.attrs, array.encoding)
    unit = str(array.attrs.get("units", "")).strip()
    watches = options.cumulative is None and (not unit or units.kind(unit) in (None, "amount"))
    watches = watches and not LEVELS.search(_labels(array))
    running = None
    if watches or options.cumulative:
        running = _sampled_running(array, time, plain, seconds, decoder, bool(options.cumulative))
    if running and watches:
        report_running("the array", running)
    stamps = options.stamps or stated_stamps(array, time, seconds[0] % (step or DAY) == 0)
    if running and not stamps:
        stamps = running.stamps(options.day_start)
    by_duration = [options.blocks(months, step, length, stamps) for length in options.durations]
    if options.doubts_stamps(step, seconds[0], stamps):
        report_stamps()
    factors = [blocks.describe(array.attrs)[1] for blocks in by_duration]
    return seconds, _Task(by_duration, factors, options.min_coverage, decoder, running, watches)


def _one_step(seconds: Ints) -> int | None:
    gaps = np.diff(seconds)
    step = infer_step(gaps[gaps > 0])
    lengths = sorted({length for _, length in steady_parts(seconds, step) if length})
    if len(lengths) > 1:
        warn(
            f"The array's step changes ({listing(map(spell_length, lengths))}), and only the "
            "commonest is used. Take the maxima of each period apart."
        )
    return step


def _sampled_running(
    array: "xr.DataArray", time: str, blocks: Blocks, seconds: Ints, decoder: Decoder, certain: bool
) -> Running | None:
    """Judge the first year of a few cells. Without cause, a lazy array is not looked at."""
    hinted = HINT.search(_labels(array)) is not None
    if array.chunks is not None and not (hinted or certain):
        return None
    count = int(np.searchsorted(seconds, seconds[0] + 400 * DAY))
    picks = {dim: _spread(size, array.ndim - 1) for dim, size in array.sizes.items()}
    sample = array.variable.isel(picks | {time: slice(count)}).transpose(..., time).values
    return _find_running(decoder.decode(sample), blocks, seconds[:count], hinted, certain)


def _labels(array: "xr.DataArray") -> str:
    keys = ("long_name", "description", "standard_name", "GRIB_stepType")
    return " ".join(map(str, [array.name, *map(array.attrs.get, keys)])).replace("_", " ")


def _spread(size: int, n_dims: int) -> slice:
    stride = max(1, -(-size // max(2, round(_CELLS_JUDGED ** (1 / max(n_dims, 1))))))
    return slice(stride // 2, None, stride)


def _find_running(
    values: Floats, blocks: Blocks, seconds: Ints, hinted: bool = False, certain: bool = False
) -> Running | None:
    return find_running(values, _clock(blocks, seconds), blocks.step or 31 * DAY, hinted, certain)


def _clock(blocks: Blocks, seconds: Ints) -> Ints:
    return replace(blocks, shift=0).slots(seconds)


def _duration_coordinates(by_duration: list[Blocks]) -> dict[Any, Any]:
    lengths = np.array([[blocks.duration, blocks.unit] for blocks in by_duration], dtype="m8[s]")
    return {
        "duration": lengths[:, 0].astype("m8[ns]"),
        "window": ("duration", [blocks.window for blocks in by_duration]),
        "step": ("duration", lengths[:, 1].astype("m8[ns]")),
    }


def _possible_blocks(blocks: Blocks, slots: Ints, min_coverage: float) -> tuple[Ints, Ints, Ints]:
    """The blocks that the time axis covers well enough."""
    years, starts, stops = blocks.edges()
    coverage = blocks.extremes(np.zeros(len(slots)), slots, starts, stops)[2]
    met = (stops > slots[0]) & (starts <= slots[-1])
    whole = is_covered(coverage, min_coverage) & (coverage > 0)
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
