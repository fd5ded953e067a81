"""The order in which sites are visited, and the earlier sites that each one looks at."""

import numpy as np
from scipy.spatial import cKDTree

from geoextremes._ext import gaussian
from geoextremes._ext.dense import PANEL
from geoextremes._types import Floats, Ints

# Each round takes this many of the nearest earlier sites, and this many at each coarser scale.
ROUNDS = ((8, 3), (8, 8))
ASKED_NEAR, ASKED_COARSER, SCALE_STEP = 28, 20, 6
QUERY_ROWS = 2**15
# Where the stages end, as shares of the sites. A dense field costs the square of its share.
DENSE_STAGES = (0.15, 0.35, 0.55, 0.72, 0.86)
SPARSE_STAGES = (1 / 64, 1 / 16, *(eighths / 8 for eighths in range(1, 8)))
LEAST_STAGE = 64


def coarse_to_fine(sites: Floats) -> Ints:
    """An order whose every beginning covers the region evenly, and whose runs are compact."""
    along_curve = cKDTree(sites, leafsize=1).indices
    rank = np.arange(1, len(sites) + 1)
    return along_curve[np.argsort(-(rank & -rank), kind="stable")]


def dense_stages(size: int, first: int) -> list[int]:
    """The ends of the stages of a dense factor, whole panels before its end and past `first`."""
    panels = {round((1 - share) * size / PANEL) for share in DENSE_STAGES}
    return _stages({size - PANEL * count for count in panels}, size, first)


def sparse_stages(size: int, first: int) -> list[int]:
    """The ends of the stages of a nearest-neighbour factor, past `first`."""
    return _stages({int(share * size) for share in SPARSE_STAGES}, size, first)


def _stages(ends: set[int], size: int, first: int) -> list[int]:
    return sorted({end for end in ends if end >= max(first, LEAST_STAGE)} | {size})


def find_probes(sites: Floats, width: int, threads: int) -> Ints:
    """Up to `width` earlier sites for each site, near ones first, padded with −1.

    A proposal that passes its near neighbours mostly fails at a middle distance, so a few sites
    at each coarser scale reject far more than as many further near ones.
    """
    probes = np.full((len(sites), width), -1, dtype=np.int32)
    level_stop = len(sites)
    trees: dict[int, cKDTree] = {}
    while level_stop > 1:
        level_start = level_stop // 2 if level_stop > width else 0
        scales = _scales(level_stop, width)
        trees = {size: trees.get(size) or _tree(sites[:size]) for size, _ in scales}
        ends = np.cumsum([0] + [asked for _, asked in scales])
        turns = [
            (ends[scale], ends[scale + 1], coarser if scale else near)
            for near, coarser in (*ROUNDS, (width, width))
            for scale in range(len(scales))
        ]
        for start in range(level_start, level_stop, QUERY_ROWS):
            part = sites[start : min(start + QUERY_ROWS, level_stop)]
            workers = threads if len(part) > 256 else 1
            found = [
                _nearest(trees[size], part, asked, min(4**scale, 16), workers)
                for scale, (size, asked) in enumerate(scales)
            ]
            gaussian.merge_probes(
                np.hstack(found, dtype=np.int64), np.array(turns, np.int64), probes, start
            )
        level_stop = level_start
    return probes


def _tree(sites: Floats) -> cKDTree:
    """Left unbalanced, it is built in under half the time and searched as fast."""
    return cKDTree(sites, balanced_tree=False, compact_nodes=False)


def _nearest(tree: cKDTree, sites: Floats, count: int, run: int, workers: int) -> Ints:
    """At a coarse scale a run of consecutive sites has the same neighbours, so one asks for all."""
    askers = np.minimum(np.arange(0, len(sites), run) + run // 2, len(sites) - 1)
    found = tree.query(sites[askers], range(1, count + 1), workers=workers)[1]
    return np.repeat(found, run, axis=0)[: len(sites)]


def _scales(size: int, width: int) -> list[tuple[int, int]]:
    """For sites just before `size`: how many first sites to search, and how many to ask for."""
    if size <= width:
        return [(size, size)]
    scales = [(size, min(ASKED_NEAR, size))]
    while size // SCALE_STEP >= ASKED_COARSER // 2:
        size //= SCALE_STEP
        scales.append((size, min(ASKED_COARSER, size)))
    return scales
