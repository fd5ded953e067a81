from geoextremes._types import Floats, Ints
from geoextremes.sampling.variogram import Table

LANES: int
PANEL: int
GROUP: int

def normals(count: int, seed: int) -> Floats: ...
def dense_fields(panels: Floats, offsets: Ints, groups: int, seed: int) -> Floats: ...
def unfold(
    even: Floats, odd_x: Floats, odd_y: Floats, odd_both: Floats, rest: Floats, columns: Ints
) -> Floats: ...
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
    offsets: Ints, parents: Ints, weights: Floats, spread: Floats, seed: int
) -> Floats: ...
def contrast_variance(
    offsets: Ints, parents: Ints, weights: Floats, spread: Floats, contrast: Floats
) -> float: ...
