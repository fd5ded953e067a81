from geoextremes._types import Floats
from geoextremes.sampling.pointwise import SharedDraws

LANES: int

class PixelSolver:
    def __init__(self, draws: SharedDraws) -> None: ...
    def solve(
        self,
        g: Floats,
        weights: Floats,
        shift: Floats,
        spread: Floats,
        guess: Floats,
        asked: Floats,
        quantiles: bool,
    ) -> Floats: ...
