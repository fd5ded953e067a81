from typing import Any

from geoextremes._types import Floats, Ints

MILLS_TERMS: int

def add_pairs(
    data: Floats,
    pairs: Ints,
    weights: Floats,
    variogram: Floats,
    student: dict[str, Any] | None,
    totals: Floats,
    slopes: Floats,
) -> None: ...
