"""Draws of fields that are made together, as many cost little more than one."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from geoextremes._runtime import spans
from geoextremes._types import Floats

_SITES_AT_ONCE = 2**14
_MOST_REMEMBERED = 2**26


class Memory(threading.local):
    """On each thread, the draws at the sites that were last asked for. It is pickled empty."""

    key: tuple[int, bytes] | None = None
    values: Floats

    def __reduce__(self) -> tuple[Any, ...]:
        return Memory, ()


@dataclass(frozen=True, eq=False)
class SharedDraw:
    """Number `index` of the `count` draws that `seed` gives."""

    seed: int
    count: int = 1
    index: int = 0
    memory: Memory = field(default_factory=Memory)

    def values(self, places: Floats, draw: Callable[[slice], Floats]) -> Floats:
        """Its own share of `draw(rows)`, which gives all the draws as (count, 3, rows).

        `places` has a row for each site, with all on which the draws depend.
        """
        memory, key = self.memory, (self.seed, places.tobytes())
        if memory.key == key:
            return memory.values[self.index]
        kept = self.count > 1 and 3 * self.count * len(places) <= _MOST_REMEMBERED
        wanted = slice(None) if kept else slice(self.index, self.index + 1)
        values = np.empty((self.count if kept else 1, 3, len(places)), np.float32)
        for start, stop in spans(len(places), _SITES_AT_ONCE):
            values[..., start:stop] = draw(slice(start, stop))[wanted]
        if kept:
            memory.key, memory.values = key, values
        return values[self.index * kept]
