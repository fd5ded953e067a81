from geoextremes._types import Floats
from geoextremes.sampling.pointwise import SharedDraws

LANES: int

class PixelSolver:
    def __init__(
        self,
        draws: SharedDraws,
        g: Floats,
        weights: Floats,
        shift: Floats,
        spread: Floats,
        hold: bool,
    ) -> None: ...
    def quantiles(self, q: Floats, guess: Floats) -> Floats: ...
    def chances(self, levels: Floats) -> Floats: ...
