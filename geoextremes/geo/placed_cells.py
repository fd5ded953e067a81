"""Which of a climate model's cells count for a grid or for some points, and where they lie."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import shapely
import xarray as xr
from numpy.typing import NDArray
from pyproj import CRS
from scipy import sparse
from scipy.spatial import KDTree

from geoextremes._errors import InputError, warn
from geoextremes._types import Attrs, Bools, Floats, Ints
from geoextremes.geo.cells import CellContents
from geoextremes.geo.crs import WGS84, transform, unwrapped
from geoextremes.geo.grid import Grid
from geoextremes.geo.overlap import Footprint

MOST_CELLS = {"mean": 1000, "peak": 50_000}
WHOLE = 0.999
# Cells count for points up to this many times the distance from their centre to a corner.
_REACH = 3.0
_MOST_LATTICE_SIDE = 256

Convert: TypeAlias = Callable[[xr.DataArray], Floats]


@dataclass(frozen=True, eq=False)
class PlacedCells:
    """The cells in use, in the model's units. `values` is (..., cells), after any members and
    years, and `reference` is (years, cells). `polygons` are in `crs`."""

    weights: sparse.csr_array
    coverage: Floats
    polygons: NDArray[np.object_]
    crs: CRS
    values: Floats
    reference: Floats | None
    names: list[str]
    attrs: Attrs


def cells_on_grid(
    cells: CellContents, grid: Grid, valid: Bools, convert: Convert, wanted: Bools | None = None
) -> PlacedCells:
    """The cells that lie on the grid's valid pixels; or those of `wanted` that have any of them."""
    corners = cells.outlines.corners.reshape(-1, 4, 2)
    footprint = Footprint(grid, valid, cells.outlines.crs)
    near = np.flatnonzero(footprint.near(corners) & (True if wanted is None else wanted))
    weights, coverage = footprint.overlap(shapely.make_valid(shapely.polygons(corners[near])))
    known = _known(cells)[near]
    used = known & (coverage >= (min(cells.min_coverage, WHOLE) if wanted is None else 1 - WHOLE))
    _check_coverage(cells, coverage, known, used)
    weights = weights[np.flatnonzero(used)]
    if used.sum() > np.count_nonzero(weights.sum(axis=0)):
        raise InputError("The cells are smaller than the pixels. Use a finer grid.")
    partial = int((coverage[used] < WHOLE).sum())
    left_out = int((~used & (coverage > 1 - WHOLE)).sum())
    if (partial and cells.statistic == "mean") or (known & ~used & (coverage > 1 - WHOLE)).any():
        treatment = " and get a wider error" if cells.statistic == "mean" else ""
        warn(
            f"{used.sum()} cells are used, of which {partial} lie partly off the grid{treatment}; "
            f"{left_out} are left out, with no value or under {cells.min_coverage:.0%} on the grid."
        )
    attrs: Attrs = {"cells_partly_on_grid": partial, "cells_left_out": left_out}
    return _placed(cells, near[used], weights, coverage[used], convert, attrs)


def cells_without_grid(cells: CellContents, wanted: Bools, convert: Convert) -> PlacedCells:
    """These cells, with no pixels."""
    chosen = np.flatnonzero(wanted)
    nothing = sparse.csr_array((len(chosen), 1))
    return _placed(cells, chosen, nothing, np.zeros(len(chosen)), convert, {})


def cells_around(cells: CellContents, lon: Floats, lat: Floats) -> Bools:
    """Which cells with a value hold some points, or are their neighbours."""
    x, y = cells.outlines.corners.reshape(-1, 2).T
    on_sphere = _directions(*transform(x, y, cells.outlines.crs, WGS84)).reshape(-1, 4, 3)
    centres = on_sphere.mean(axis=1)
    radii = np.linalg.norm(on_sphere - centres[:, None], axis=2).max(axis=1)
    distances = KDTree(_directions(lon, lat)).query(centres)[0]
    known = _known(cells)
    if not (known & (distances <= 1.001 * radii)).any():
        raise InputError(
            "No cell with a value lies at the places asked for. Check the coordinates and CRS of "
            "both, the year and the variable."
        )
    return known & (distances <= _REACH * radii)


def lattice(polygon: shapely.Geometry, count: float) -> Floats:
    """About `count` evenly spread points inside a polygon, as (2, points)."""
    west, south, east, north = polygon.bounds
    in_box = count * (east - west) * (north - south) / polygon.area
    side = min(max(round(math.sqrt(in_box)), 2), _MOST_LATTICE_SIDE)
    steps = (np.arange(side) + 0.5) / side
    x, y = np.meshgrid(west + steps * (east - west), south + steps * (north - south))
    inside = shapely.contains_xy(polygon, x, y)
    if not inside.any():
        return shapely.get_coordinates(polygon.point_on_surface()).T
    return np.array([x[inside], y[inside]])


def on_pixels(x: Floats, y: Floats, crs: CRS, grid: Grid, valid: Bools) -> Bools:
    """Which points of `crs` lie on a valid pixel."""
    east, north = transform(x, y, crs, grid.crs)
    if grid.crs.is_geographic:
        east = unwrapped(east, float(grid.x.mean()))
    row = np.floor((north - grid.transform.f) / grid.transform.e)
    column = np.floor((east - grid.transform.c) / grid.transform.a)
    inside = (row >= 0) & (row < valid.shape[0]) & (column >= 0) & (column < valid.shape[1])
    inside[inside] = valid[row[inside].astype(int), column[inside].astype(int)]
    return inside


def _directions(lon: Floats, lat: Floats) -> Floats:
    east, north = np.radians(np.nan_to_num([lon, lat], posinf=0, neginf=0))
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def _known(cells: CellContents) -> Bools:
    """Which cells have a value in some map."""
    count = cells.outlines.corners.size // 8
    return np.isfinite(cells.data.values).reshape(-1, count).any(axis=0)


def _placed(
    cells: CellContents,
    chosen: Ints,
    weights: sparse.csr_array,
    coverage: Floats,
    convert: Convert,
    attrs: Attrs,
) -> PlacedCells:
    most = MOST_CELLS[cells.statistic]
    if len(chosen) > most:
        remedy = "statistic='peak', " if cells.statistic == "mean" else ""
        raise InputError(
            f"{len(chosen):,} cells lie on the grid; the limit is {most:,}. Use {remedy}a smaller "
            "grid, or average the cells in blocks."
        )
    corners = cells.outlines.corners.reshape(-1, 4, 2)
    values = convert(cells.data).reshape(*map(len, cells.axes.values()), len(corners))
    reference = None
    if cells.reference is not None:
        reference = convert(cells.reference).reshape(-1, len(corners))[:, chosen]
    names = [f"({x:.6g}, {y:.6g})" for x, y in corners[chosen].mean(axis=1)]
    bounds = "halfway between centres" if cells.outlines.inferred else "given"
    attrs = {"cells": len(chosen), **attrs, "cell_bounds": bounds}
    place = shapely.make_valid(shapely.polygons(corners[chosen])), cells.outlines.crs
    return PlacedCells(weights, coverage, *place, values[..., chosen], reference, names, attrs)


def _check_coverage(cells: CellContents, coverage: Floats, known: Bools, used: Bools) -> None:
    if not coverage.any():
        raise InputError("No cell overlaps the grid. Check the coordinates and CRS of both.")
    if not coverage[known].any():
        raise InputError("Every cell on the grid is NaN. Check the year and the variable.")
    if not used.any():
        raise InputError(
            f"No cell has {cells.min_coverage:.0%} of its area on the grid; the most is "
            f"{coverage[known].max():.1%}. Use a grid that holds whole cells, or lower "
            "min_coverage (--cell-coverage)."
        )
