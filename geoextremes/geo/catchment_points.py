"""The points that stand for catchments, and their weights: pixels, a lattice, or the user's own."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import shapely
from affine import Affine
from pyproj import CRS
from scipy import sparse

from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Floats, Ints
from geoextremes.geo.coverage import Cover, covered, in_pixels, thinned
from geoextremes.geo.crs import WGS84, km_per_unit, locate, numbers, transform, unwrapped
from geoextremes.geo.grid import Grid, all_layers
from geoextremes.geo.outlines import in_crs

# A catchment's cost grows with the square of its points, while its answer has long settled.
MOST_POINTS = 4096
THINNING = f"in a catchment of over {MOST_POINTS:,} pixels, one stands for each block of them"
# A lattice has at least this many cells in a catchment, and under four times as many.
LATTICE_CELLS = 128
_LEAST_COVERAGE, _QUIET_COVERAGE = 0.5, 0.995

# One catchment's x, y and weight, and its layers.
_Part: TypeAlias = tuple[dict[str, Floats], dict[str, Floats]]


@dataclass(frozen=True, eq=False)
class WeightedPoints:
    """`weights` has a row for each catchment, which sums to 1, and a column for each row of
    `table`. `areas` are in km², and `method` says what the points are."""

    table: pd.DataFrame
    weights: sparse.csr_array
    areas: Floats
    method: str
    thinned: bool = False


class _Pixels(NamedTuple):
    """A polygon's pixels that have a value, their layers, and the share of it that they cover."""

    cover: Cover
    layers: dict[str, Floats]
    coverage: float
    thinned: bool


def on_grid(
    polygons: Any, crs: CRS, names: pd.Index, grid: Grid, most: int = MOST_POINTS
) -> WeightedPoints:
    """The pixels of each polygon, weighted by their area inside it."""
    found = [_valid_pixels(polygon, crs, grid, most) for polygon in polygons]
    _check_coverage(np.array([own.coverage for own in found]), names, crs)
    parts: list[_Part] = []
    for cover, layers, _, _ in found:
        columns = {"x": grid.x[cover.columns], "y": grid.y[cover.rows], "weight": cover.shares}
        parts.append((columns, layers))
    points = _gathered(parts, grid.crs, _areas(polygons, crs), "pixels, by their area inside")
    return replace(points, thinned=any(own.thinned for own in found))


def on_lattice(polygons: Any, source: CRS, crs: CRS, widest: float) -> WeightedPoints:
    """Square lattices in the projected `crs`, spaced by powers of two so that they share points."""
    parts: list[_Part] = []
    for polygon in polygons:
        placed = in_crs(polygon, source, crs)
        finest = math.sqrt(4 * placed.area / MOST_POINTS)
        side = min(math.sqrt(placed.area / LATTICE_CELLS), max(widest / km_per_unit(crs), finest))
        side = 2.0 ** math.floor(math.log2(side))
        cover = covered(in_pixels(placed, Affine(side, 0, -side / 2, 0, side, -side / 2)))
        rows, columns, shares = thinned(cover, MOST_POINTS)
        parts.append(({"x": columns * side, "y": rows * side, "weight": shares}, {}))
    return _gathered(parts, crs, _areas(polygons, source), "a lattice in each catchment")


def of_table(
    table: pd.DataFrame, member: Ints, names: pd.Index, grid: Grid | None
) -> WeightedPoints:
    """The rows of a table, each in the catchment `member`."""
    weights = numbers(table, "weight") if "weight" in table else np.ones(len(table))
    usable = np.isfinite(weights) & (weights >= 0)
    totals = np.bincount(member, np.where(usable, weights, np.nan))
    if not (totals > 0).all():
        raise InputError(
            f"The weights of the catchments {listing(names[~(totals > 0)])} must be numbers of at "
            "least 0, and not all 0. Mend them, or drop the column weight for equal ones."
        )
    kept = weights > 0
    table, member = table[kept], member[kept]
    shares = weights[kept] / totals[member]
    matrix = sparse.csr_array((shares, (member, np.arange(len(table)))))
    if grid is not None:
        table = _with_layers(table, names[member], grid)
    return WeightedPoints(table, matrix, np.full(len(names), np.nan), "the given points")


def _valid_pixels(polygon: Any, crs: CRS, grid: Grid, most: int) -> _Pixels:
    nothing = _Pixels(Cover(*np.zeros((3, 0), int)), {}, 0.0, False)
    try:
        placed = in_crs(polygon, crs, grid.crs, (grid.bounds[0] + grid.bounds[2]) / 2)
    except InputError:
        return nothing
    placed = in_pixels(placed, grid.transform)
    inside = shapely.intersection(placed, shapely.box(0, 0, *grid.shape[::-1]))
    if not inside.area > 0:
        return nothing
    rows, columns, shares = covered(inside)
    top, left = rows.min(), columns.min()
    window = slice(top, rows.max() + 1), slice(left, columns.max() + 1)
    layers = {name: layer[window] for name, layer in all_layers(grid).items()}
    valid = np.ones(len(rows), bool)
    for values in layers.values():
        valid &= np.isfinite(values[rows - top, columns - left])
    if not valid.any():
        return nothing
    coverage = shares[valid].sum() / placed.area
    if grid.crs.is_geographic:
        shares = shares * np.cos(np.radians(grid.y[rows]))
    cover = thinned(Cover(rows[valid], columns[valid], shares[valid]), most)
    chosen = cover.rows - top, cover.columns - left
    covariates = {name: layers[name][chosen] for name in grid.layers}
    return _Pixels(cover, covariates, coverage, len(cover.rows) < valid.sum())


def _check_coverage(coverage: Floats, names: pd.Index, crs: CRS) -> None:
    def cases(chosen: Any) -> str:
        pairs = zip(names[chosen], coverage[chosen], strict=True)
        return listing(f"{name} ({1 - share:.0%})" for name, share in pairs)

    if (coverage < _LEAST_COVERAGE).any():
        raise InputError(
            f"These catchments lie off the grid or on its nodata: "
            f"{cases(coverage < _LEAST_COVERAGE)}, with their coordinates read in {crs.name}. "
            "Give a grid that covers them or their crs=, or leave them out."
        )
    if (coverage < _QUIET_COVERAGE).any():
        warn(
            f"These catchments lie partly off the grid or on its nodata: "
            f"{cases(coverage < _QUIET_COVERAGE)}. Their results are those of the rest."
        )


def _gathered(
    parts: Sequence[_Part],
    crs: CRS,
    areas: Floats,
    method: str,
) -> WeightedPoints:
    """One table from each catchment's points and layers, in which shared points stand once."""
    x, y, weights = (np.concatenate([own[key] for own, _ in parts]) for key in ("x", "y", "weight"))
    member = np.repeat(np.arange(len(parts)), [len(own["x"]) for own, _ in parts])
    _, first, point = np.unique(x + 1j * y, return_index=True, return_inverse=True)
    table = pd.DataFrame({"x": x[first], "y": y[first]})
    for name in parts[0][1]:
        table[name] = np.concatenate([layers[name] for _, layers in parts])[first].astype(float)
    table.attrs["crs"] = crs.to_wkt()
    shares = weights / np.bincount(member, weights)[member]
    return WeightedPoints(table, sparse.csr_array((shares, (member, point))), areas, method)


def _areas(polygons: Any, crs: CRS) -> Floats:
    """In km², on the ellipsoid."""
    ellipsoid = WGS84.get_geod()
    assert ellipsoid is not None
    outlines = (shapely.normalize(in_crs(polygon, crs, WGS84)) for polygon in polygons)
    return np.abs([ellipsoid.geometry_area_perimeter(outline)[0] for outline in outlines]) / 1e6


def _with_layers(table: pd.DataFrame, owners: pd.Index, grid: Grid) -> pd.DataFrame:
    """The grid's layers that the points lack, from the pixels that they lie in."""
    lacking = [name for name in grid.layers if name not in table]
    if not lacking:
        return table
    located = locate(table, grid.crs) if grid.crs.is_projected or "crs" in table.attrs else table
    x, y = transform(numbers(located, "lon"), numbers(located, "lat"), WGS84, grid.crs)
    if grid.crs.is_geographic:
        x = unwrapped(x, grid.x.mean())
    t = grid.transform
    rows, columns = np.floor((y - t.f) / t.e), np.floor((x - t.c) / t.a)
    inside = (rows >= 0) & (rows < grid.shape[0]) & (columns >= 0) & (columns < grid.shape[1])
    values = np.full((len(table), len(lacking)), np.nan)
    for point in np.flatnonzero(inside):
        row, column = int(rows[point]), int(columns[point])
        window = slice(row, row + 1), slice(column, column + 1)
        values[point] = [grid.layers[name][window].item() for name in lacking]
    if np.isnan(values).any():
        raise InputError(
            f"The catchments {listing(owners[np.isnan(values).any(axis=1)].unique())} have points "
            "off the grid or on its nodata. Give a grid that covers them, or leave them out."
        )
    return table.assign(**dict(zip(lacking, values.T, strict=True)))
