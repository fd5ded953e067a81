from geoextremes._types import Floats, Ints
from geoextremes.sampling.variogram import Table

LANES: int
BLOCK: int

def normals(count: int, seed: int) -> Floats: ...
def packed_size(depth: int) -> int: ...
def variogram(table: Table, first: Floats, second: Floats) -> Floats: ...
def merge_probes(candidates: Ints, turns: Ints, probes: Ints, start: int) -> None: ...
def local_factors(
    table: Table, sites: Floats, probes: Ints, depth: int, factors: Floats, start: int, stop: int
) -> None: ...
def neighbour_weights(
    table: Table,
    sites: Floats,
    offsets: Ints,
    parents: Ints,
    weights: Floats,
    spread: Floats,
    start: int,
    stop: int,
) -> None: ...
def neighbour_fields(
    offsets: Ints,
    parents: Ints,
    weights: Floats,
    spread: Floats,
    known: Floats,
    size: int,
    seed: int,
) -> Floats: ...
def contrast_variances(
    offsets: Ints, parents: Ints, weights: Floats, spread: Floats, contrasts: Floats
) -> Floats: ...
