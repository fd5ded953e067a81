"""Dask arrays whose every chunk is one pure call, so that any worker may redo any of them."""

import operator
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from geoextremes._errors import InputError
from geoextremes._types import Floats

MOST_CHUNKS = 200_000


def lazy_array(
    work: Callable[[Any], Floats],
    piece: Callable[[tuple[slice, ...]], Any],
    cuts: Sequence[list[slice]],
) -> Any:
    """An array cut along each axis by `cuts`; the chunk at `index` is `work(piece(index))`."""
    try:
        import dask.array
    except ImportError:
        raise InputError(
            "chunks= needs dask. Install it with: pip install 'geoextremes[dask]'."
        ) from None
    counts = tuple(map(len, cuts))
    if np.prod(counts, dtype=float) > MOST_CHUNKS:
        raise InputError(f"The result would have over {MOST_CHUNKS:,} chunks. Raise chunks.")
    name = f"geoextremes-{uuid.uuid4().hex}"
    # `work` can be large; as a key of its own it reaches each worker once.
    graph: dict[Any, Any] = {f"work-{name}": work}
    for position in np.ndindex(*counts):
        index = tuple(axis[i] for axis, i in zip(cuts, position, strict=True))
        graph[name, *position] = (operator.call, f"work-{name}", piece(index))
    chunks = tuple(tuple(cut.stop - cut.start for cut in axis) for axis in cuts)
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(cuts)))
