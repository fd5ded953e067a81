from geoextremes._types import Floats, Ints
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

def interpolate_squares(
    values: Floats, square: Ints, along_x: Floats, along_y: Floats
) -> Floats: ...
