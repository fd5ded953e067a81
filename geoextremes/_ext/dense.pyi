from geoextremes._types import Floats, Ints

PANEL: int
GROUP: int

class PackedFactor:
    panels: Floats
    offsets: Ints
    lead: int
    def __init__(
        self, panels: Floats, corners: Floats, offsets: Ints, lead: int, images: Ints | None
    ) -> None: ...
    def grow(self, known: Floats, stop: int, begun: int, ended: int, seeds: Ints) -> Floats: ...
