"""The exact area that a polygon covers of each pixel, and fewer pixels that stand for many."""

import math
from typing import Any, NamedTuple

import numpy as np
import shapely
from affine import Affine

from geoextremes._checks import check_memory
from geoextremes._types import Floats, Ints

# Less of a pixel than this is a rounding error along an edge.
_SLIVER = 1e-7


class Cover(NamedTuple):
    """Some pixels, and how much of each counts."""

    rows: Ints
    columns: Ints
    shares: Floats


def in_pixels(polygon: Any, transform: Affine) -> Any:
    """A polygon with columns and rows for coordinates."""
    corner, side = (transform.c, transform.f), (transform.a, transform.e)
    return shapely.transform(polygon, lambda xy: (xy - corner) / side)


def covered(polygon: Any) -> Cover:
    """The pixels that a polygon of some area overlaps, given in pixels, and their areas in it.

    By Green's theorem, each piece of the outline adds its height to all that lies east of it.
    """
    west, north = (math.floor(bound) for bound in polygon.bounds[:2])
    width, height = math.floor(polygon.bounds[2]) + 2 - west, math.ceil(polygon.bounds[3]) - north
    check_memory(
        48.0 * width * height,
        f"A catchment of {height:,} × {width:,} pixels",
        "Use a coarser grid (resolution=, --resolution).",
    )
    starts, ends = _pieces(*_edges(polygon, (west, north)))
    middles, rises = (starts + ends) / 2, ends[:, 1] - starts[:, 1]
    columns, rows = np.clip(middles.astype(int), 0, (width - 2, height - 1)).T
    beyond = (middles[:, 0] - columns) * rises
    steps = np.zeros((height, width))
    np.add.at(steps, (rows, columns), rises - beyond)
    np.add.at(steps, (rows, columns + 1), beyond)
    areas = np.abs(np.cumsum(steps, axis=1, out=steps), out=steps)
    rows, columns = np.nonzero(areas > _SLIVER * areas.max())
    return Cover(rows + north, columns + west, areas[rows, columns])


def thinned(cover: Cover, most: int) -> Cover:
    """At most `most` pixels: the one nearest to the centre of each square block stands for it."""
    side = 2 ** max(math.ceil(math.log2(len(cover.rows) / most) / 2), 0)
    while True:
        rows, columns = cover.rows // side, cover.columns // side
        keys = (rows - rows.min()) * (np.ptp(columns) + 1) + columns - columns.min()
        block = np.unique(keys, return_inverse=True)[1]
        if block.max() < most:
            break
        side *= 2
    shares = np.bincount(block, cover.shares).astype(float)
    distance = np.zeros(len(block))
    for axis in (cover.rows, cover.columns):
        distance += np.square(axis - (np.bincount(block, axis * cover.shares) / shares)[block])
    order = np.lexsort((distance, block))
    chosen = order[np.flatnonzero(np.diff(block[order], prepend=-1))]
    return Cover(cover.rows[chosen], cover.columns[chosen], shares)


def _edges(polygon: Any, origin: tuple[int, int]) -> tuple[Floats, Floats]:
    """The starts and ends of all edges. Holes run the other way round than shells."""
    rings = shapely.get_rings(shapely.get_parts(shapely.normalize(polygon)))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    corners -= origin
    joined = ring[1:] == ring[:-1]
    return corners[:-1][joined], corners[1:][joined]


def _pieces(starts: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Edges cut wherever they cross from one pixel into another."""
    edges = [np.arange(len(starts))] * 2
    fractions = [np.zeros(len(starts)), np.ones(len(starts))]
    for start, end in zip(starts.T, ends.T, strict=True):
        first = np.floor(np.minimum(start, end)) + 1
        counts = np.maximum(np.ceil(np.maximum(start, end)) - first, 0).astype(int)
        edge = np.repeat(np.arange(len(counts)), counts)
        line = first[edge] + np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge]
        edges.append(edge)
        fractions.append((line - start[edge]) / (end - start)[edge])
    edge, fraction = np.concatenate(edges), np.concatenate(fractions)
    order = np.lexsort((fraction, edge))
    edge, fraction = edge[order], fraction[order, None]
    cuts = starts[edge] + fraction * (ends - starts)[edge]
    joined = edge[1:] == edge[:-1]
    return cuts[:-1][joined], cuts[1:][joined]
