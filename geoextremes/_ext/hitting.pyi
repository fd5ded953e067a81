from geoextremes._types import Bools, Floats, Ints

def upper_bounds(
    data: Floats, columns: Ints, rows: Ints, values: Floats, factors: int
) -> Floats: ...
def hitting_matrix(
    data: Floats, columns: Ints, rows: Ints, values: Floats, bounds: Floats, least: float
) -> tuple[Ints, Ints, Floats, Floats]: ...
def classes(
    hit_rows: Ints, hit_factors: Ints, rows: int, factors: int
) -> tuple[Ints, Ints, Bools]: ...
