from geoextremes._types import Floats, Ints

BATCH: int
MOST_POINTS: int

def log_orthants(
    covariance: Floats,
    uppers: Floats,
    dof: float,
    tolerance: float,
    most_points: int,
    seed: int,
    threads: int,
) -> Floats: ...
def block_weights(
    variogram: Floats,
    values: Floats,
    dof: float,
    members: Ints,
    tolerance: float,
    most_points: int,
    seed: int,
    threads: int,
) -> Floats: ...
def lattice(batches: int, shifts: Ints) -> Floats: ...
def block_law(
    variogram: Floats, values: Floats, dof: float, member: Ints
) -> tuple[Floats, Floats, float, float]: ...

class OrderedFactor:
    order: Ints
    factor: Floats
    spread: Floats
    bound: Floats
    def __init__(self, covariance: Floats, upper: Floats) -> None: ...
    def saddle(self, radius: float) -> tuple[Floats, Floats, Floats] | None: ...
