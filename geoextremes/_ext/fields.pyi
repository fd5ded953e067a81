from geoextremes._types import Floats
from geoextremes.sampling.layout import Layout

class FieldLoop:
    row: int
    proposed: int
    completed: int
    accepted: int
    def __init__(self, layout: Layout, fields: Floats, seed: int) -> None: ...
    def advance(self, pool: Floats) -> int: ...
