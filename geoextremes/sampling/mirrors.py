"""Sites in sets of mirror images, which make Gaussian fields on a grid four times cheaper."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from geoextremes._types import Floats, Ints
from geoextremes.sampling.ordering import coarse_to_fine, dense_stages

# Mirror m turns x over if m & 1, and y if m & 2.
MIRRORS = np.array([[1, 1, 1], [-1, 1, 1], [1, -1, 1], [-1, -1, 1]])
LEAST_SITES = 512
# Missing images become sites too, which pays until there are this many times as many.
MOST_GROWTH = 1.5


@dataclass(frozen=True, eq=False)
class Orbits:
    """Sites of shape (n, 3) that hold the mirror images of each, in visiting order.

    A column of `images` is an orbit: a site's number under each mirror. `stages` maps the end of
    each stage, in sites, to the number of orbits up to there. `columns` finds the caller's sites.
    """

    points: Floats
    images: Ints
    stages: dict[int, int]
    columns: Ints


def mirror_orbits(points: Floats, stations: int) -> Orbits | None:
    """The orbits of distinct points, or None if those after the stations are far from symmetric."""
    if len(points) - stations <= LEAST_SITES:
        return None
    centre = (points[stations:].min(axis=0) + points[stations:].max(axis=0)) / 2
    completed = _with_images(points, centre)
    if completed is None:
        return None
    everything, images = completed
    offsets = everything - centre
    first = int((images[0] < stations).sum())
    folded = np.abs(offsets[images[0, first:]]) * [1, 1, 0] + offsets[images[0, first:]] * [0, 0, 1]
    images = images[:, np.r_[np.arange(first), first + coarse_to_fine(folded)]]
    orbit = np.empty(len(everything), dtype=np.intp)
    orbit[images] = np.arange(images.shape[1])
    ends = dense_stages(images.shape[1], first)
    # Within a stage and a level of detail, one quadrant after another keeps runs of sites compact.
    levels = first + (len(folded) >> np.arange(6))
    run = np.searchsorted(np.union1d(ends, levels), orbit, side="right")
    order = np.lexsort([orbit, offsets[:, 0] > 0, offsets[:, 1] > 0, run])
    order = np.r_[np.arange(stations), order[order >= stations]]
    place = np.argsort(order)
    stages = {int((orbit < end).sum()): end for end in ends}
    return Orbits(everything[order], place[images].astype(np.int32), stages, place[: len(points)])


def _with_images(points: Floats, centre: Floats) -> tuple[Floats, Ints] | None:
    """The points followed by their missing images, and the orbits by their first point."""
    offsets = points - centre
    tolerance = 1e-12 * np.abs(offsets).max()
    found = cKDTree(offsets).query(MIRRORS[:, None] * offsets, distance_upper_bound=tolerance)[1]
    images = found[:, found.min(axis=0) == np.arange(len(points))]
    if images.size > MOST_GROWTH * len(points):
        return None
    # A point on an axis is its own image in it.
    moved = np.abs(offsets[images[0], :2]) >= tolerance / 2
    acting = np.arange(4)[:, None] & (moved @ [1, 2])
    mirror, orbit = np.nonzero((images == len(points)) & (acting == np.arange(4)[:, None]))
    added = centre + MIRRORS[mirror] * offsets[images[0, orbit]]
    images[mirror, orbit] = len(points) + np.arange(len(added))
    images = np.take_along_axis(images, acting, axis=0)
    # Points closer together than the tolerance would confuse the orbits.
    listed = np.sort(images[acting == np.arange(4)[:, None]])
    if not np.array_equal(listed, np.arange(len(points) + len(added))):
        return None
    return np.vstack([points, added]), images
