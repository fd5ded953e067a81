import numpy as np

from geoextremes._types import Floats
from geoextremes.sampling.averages import Averages
from geoextremes.sampling.site_order import SiteOrder

FUNCTION: np.dtype[np.void]

class FieldLoop:
    waiting: int
    row: int
    proposed: int
    completed: int
    accepted: int
    def __init__(self, site_order: SiteOrder, fields: Floats) -> None: ...
    def begin_stage(self, start: int, stop: int, seed: int) -> None: ...
    def take_waiting(self) -> tuple[np.ndarray, Floats]: ...
    def raise_later(self, functions: np.ndarray, later: Floats) -> None: ...
    def keep_below(self, averages: Averages, ceilings: Floats) -> None: ...
    def advance(self, pool: Floats) -> int: ...
