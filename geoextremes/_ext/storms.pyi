from typing import Any

from geoextremes._types import Floats, Ints

class Chain:
    misfit: float
    proposed: int
    accepted: int
    overflowed: bool
    def __init__(self, reduced: Any) -> None: ...
    @property
    def field(self) -> Floats: ...
    def insert(self, storm: Floats, features: Floats, spread: float) -> None: ...
    def advance(
        self,
        sites: Ints,
        coins: Ints,
        shapes: Floats,
        features: Floats,
        residuals: Floats,
        stiffness: float,
        seed: int,
    ) -> None: ...
