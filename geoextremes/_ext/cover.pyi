from scipy.sparse import csr_array

from geoextremes._types import Floats, Ints

class CoverChain:
    def __init__(self, blocks: csr_array, mass: Floats, start: Ints, seed: int) -> None: ...
    def advance(self, steps: int) -> Ints: ...
