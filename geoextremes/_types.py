"""Type aliases shared by all layers."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Seed: TypeAlias = int | np.integer[Any] | np.random.Generator | None
Attrs: TypeAlias = dict[str, str | int | float]
# Called with the number of items finished since the last call.
Progress: TypeAlias = Callable[[int], object] | None
