from geoextremes._types import Floats, Ints

def log_fields(
    sites: Floats,
    boxes: Floats,
    cells: Floats,
    rates: Floats,
    dimensions: int,
    side: float,
    mesh: float,
    extent: float,
    ceilings: Floats,
    first_storms: Floats,
    seeds: Ints,
) -> Floats: ...
def pointwise(
    sites: Floats,
    nodes: Floats,
    tails: Floats,
    storms: Floats,
    owners: Ints,
    draws: int,
    extent: float,
    arguments: Floats,
    quantiles: bool,
) -> Floats: ...
