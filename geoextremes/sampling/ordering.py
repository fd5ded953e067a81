"""The order in which sites are visited, and the earlier sites that each one looks at."""

import numpy as np
from scipy.spatial import cKDTree

from geoextremes._ext import gaussian
from geoextremes._types import Floats, Ints

# Probes at each scale: the nearest earlier sites, then the nearest among ever coarser ones.
NEAR, COARSER, SCALE_STEP = 24, 8, 6
QUERY_ROWS = 2**15


def coarse_to_fine(sites: Floats) -> Ints:
    """An order whose every beginning covers the region evenly, and whose runs are compact."""
    along_curve = cKDTree(sites, leafsize=1).indices
    rank = np.arange(1, len(sites) + 1)
    return along_curve[np.argsort(-(rank & -rank), kind="stable")]


def find_probes(sites: Floats, width: int, threads: int) -> Ints:
    """Up to `width` earlier sites for each site, near ones first, padded with −1.

    A proposal that passes its near neighbours mostly fails at a middle distance, so a few sites
    at each coarser scale reject far more than as many further near ones.
    """
    probes = np.full((len(sites), width), -1, dtype=np.int32)
    level_stop = len(sites)
    trees: dict[int, cKDTree] = {}
    while level_stop > 1:
        level_start = level_stop // 2
        scales = _scales(level_stop, width)
        trees = {size: trees.get(size) or cKDTree(sites[:size]) for size, _, _ in scales}
        ends = np.cumsum([asked for _, asked, _ in scales], dtype=np.int64)
        quotas = np.array([quota for _, _, quota in scales], dtype=np.int64)
        for start in range(level_start, level_stop, QUERY_ROWS):
            part = sites[start : min(start + QUERY_ROWS, level_stop)]
            workers = threads if len(part) > 256 else 1
            found = [
                trees[size].query(part, range(1, asked + 1), workers=workers)[1]
                for size, asked, _ in scales
            ]
            gaussian.merge_probes(np.hstack(found, dtype=np.int64), ends, quotas, probes, start)
        level_stop = level_start
    return probes


def _scales(size: int, width: int) -> list[tuple[int, int, int]]:
    """For sites just before `size`: how many first sites to search, to ask for, and to keep."""
    if size <= width:
        return [(size, size, width)]
    scales = [(size, min(3 * NEAR // 2, size), NEAR)]
    while (size := size // SCALE_STEP) >= COARSER:
        scales.append((size, min(2 * COARSER, size), COARSER))
    return scales
