"""Many results of one shape, joined along years and members: in memory, on disk, or lazily."""

import operator
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from geoextremes._checks import check_memory
from geoextremes._errors import InputError
from geoextremes._progress import progress_bar
from geoextremes._types import Attrs, Floats
from geoextremes.io.streaming import cuts
from geoextremes.model.checkpoint import Checkpoint
from geoextremes.model.lazy import lazy_array
from geoextremes.sampling.mcmc import warn_of_partitions

Index: TypeAlias = tuple[int, ...]

# A lazy result knows these of its first map only, so it leaves them out.
_OF_ONE_MAP = ("rhat", "effective_size", "thinning", "cell_misfit", "misfit_is", "local_error")


@dataclass(frozen=True, eq=False)
class Run:
    """The map at an index of `axes` is `work(*tasks[index])`, or nodata. It can be pickled.

    The first map is always made here. That shows bad input at once, gives the labels, and fills
    the set-up that the other maps share before any of them is sent to a worker.
    """

    work: Callable[..., xr.DataArray]
    tasks: Mapping[Index, tuple[Any, ...]]
    axes: Mapping[str, Any]

    def __call__(self, index: Index) -> xr.DataArray:
        return self.work(*self.tasks[index])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def lazy(self, chunks: int) -> xr.DataArray:
        first = self(next(iter(self.tasks)))
        steps = [chunks, *[1] * (len(self.shape) - 1), *first.shape]
        pieces = [cuts(*pair) for pair in zip(self.shape + first.shape, steps, strict=True)]
        values = lazy_array(_Chunk(self, first.shape), tuple, pieces)
        attrs = {key: value for key, value in first.attrs.items() if key not in _OF_ONE_MAP}
        return self._label(values, first).assign_attrs(attrs)

    def compute(
        self,
        store: Checkpoint | None,
        chunks: int | None,
        progress: bool,
        report: Callable[[Mapping[str, Any], Attrs], object] | None,
    ) -> xr.DataArray:
        """All the maps that `store` lacks; with `chunks`, on dask."""
        start = next(iter(self.tasks))
        first = self(start)
        keeper = store or _Memory()
        attrs = keeper.open(self.shape, first.values)
        missing = [index for index in self.tasks if index != start and index not in attrs]

        def keep(index: Index, result: xr.DataArray) -> None:
            keeper.save(index, result.values, result.attrs)
            attrs[index] = result.attrs
            if report:
                labels = zip(self.axes.items(), index, strict=True)
                report({axis: values[at] for (axis, values), at in labels}, result.attrs)

        keep(start, first)
        with progress_bar(progress, len(missing), "years") as advance:
            for index, result in self._results(missing, chunks):
                keep(index, result)
                advance(1)
        if chunks is not None or len(missing) + 1 < len(self.tasks):
            # The warnings of a worker, or of an earlier call, were not shown here.
            for each in attrs.values():
                draws = int(each.get("draws", 1))
                warn_of_partitions(each, first.sizes.get("realization", draws))
        return self._described(self._label(keeper.values(), first), attrs)

    def _results(
        self, indices: list[Index], chunks: int | None
    ) -> Iterator[tuple[Index, xr.DataArray]]:
        if chunks is None:
            yield from ((index, self(index)) for index in indices)
            return
        try:
            import dask
        except ImportError:
            raise InputError("chunks= needs dask: pip install 'geoextremes[dask]'.") from None
        shared = dask.delayed(self, name=f"run-{uuid.uuid4().hex}", traverse=False)
        for cut in cuts(len(indices), chunks):
            calls = [dask.delayed(operator.call)(shared, index) for index in indices[cut]]
            yield from zip(indices[cut], dask.compute(*calls), strict=True)

    def _label(self, values: Any, first: xr.DataArray) -> xr.DataArray:
        axes = {
            axis: np.asarray(labels, np.int32) if axis == "year" else labels
            for axis, labels in self.axes.items()
        }
        result = xr.DataArray(values, {**axes, **first.coords}, (*axes, *first.dims), first.name)
        result.encoding = first.encoding
        return result

    def _described(self, result: xr.DataArray, attrs: Mapping[Index, Attrs]) -> xr.DataArray:
        """A number that differs between the maps becomes a coordinate."""
        keys = dict.fromkeys(key for index in self.tasks for key in attrs[index] if key != "seed")
        for key in keys:
            found = [attrs[index].get(key) for index in self.tasks]
            if any(isinstance(value, str) for value in found):
                result.attrs[key] = "; ".join(map(str, dict.fromkeys(filter(None, found))))
            elif len(set(found)) == 1:
                result.attrs[key] = found[0]
            else:
                values = np.full(self.shape, np.nan)
                values[tuple(np.transpose(list(self.tasks)))] = np.array(found, float)
                result.coords[key] = tuple(self.axes), values
        return result


@dataclass(frozen=True, eq=False)
class _Chunk:
    run: Run
    shape: tuple[int, ...]

    def __call__(self, piece: tuple[slice, ...]) -> Floats:
        leading = piece[: len(self.run.axes)]
        lengths = tuple(cut.stop - cut.start for cut in leading)
        values = np.full(lengths + self.shape, np.nan)
        for place in np.ndindex(lengths):
            index = tuple(cut.start + at for cut, at in zip(leading, place, strict=True))
            if index in self.run.tasks:
                values[place] = self.run(index).values
        return values


class _Memory:
    """Stands in for a Checkpoint."""

    def open(self, shape: tuple[int, ...], first: Floats) -> dict[Index, Attrs]:
        what = f"{np.prod(shape):,} years of {first.size:,} values"
        check_memory(8.0 * np.prod(shape) * first.size, what, "Keep them on disk with folder=.")
        self.held = np.full(shape + first.shape, np.nan)
        return {}

    def save(self, index: Index, values: Floats, attrs: Attrs) -> None:
        self.held[index] = values

    def values(self) -> Floats:
        return self.held
