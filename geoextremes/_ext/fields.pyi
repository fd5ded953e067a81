from geoextremes._types import Floats
from geoextremes.sampling.averages import Averages
from geoextremes.sampling.site_order import SiteOrder

class FieldLoop:
    row: int
    proposed: int
    completed: int
    accepted: int
    def __init__(self, site_order: SiteOrder, fields: Floats, seed: int) -> None: ...
    def keep_below(self, averages: Averages, ceilings: Floats) -> None: ...
    def advance(self, pool: Floats) -> int: ...
