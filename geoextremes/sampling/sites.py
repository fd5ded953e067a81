"""Checks of the coordinates, values and levels that users hand to a process."""

import numpy as np
from numpy.typing import ArrayLike

from geoextremes._checks import as_floats
from geoextremes._errors import InputError, SiteError, listing
from geoextremes._types import Floats, Ints


def as_sites(sites: ArrayLike, name: str = "sites") -> Floats:
    """Finite coordinates of shape (n, d), with d from 1 to 3."""
    points = as_floats(name, sites)
    if points.ndim < 2:
        points = points.reshape(-1, 1)
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3 or not len(points):
        raise InputError(
            f"{name} must have the shape (n,) or (n, d), with n ≥ 1 and d of 1, 2 or 3; "
            f"got {np.shape(sites)}."
        )
    rows = np.flatnonzero(~np.isfinite(points).all(axis=1))
    if rows.size:
        raise InputError(f"{name} must be finite; mend or drop rows {listing(rows)}.")
    return points


def as_stations(
    coordinates: ArrayLike, values: ArrayLike, like: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """Distinct places, in as many dimensions as the sites `like`, and a positive value for each."""
    points = as_sites(coordinates, "coordinates")
    frechet = np.atleast_1d(as_floats("values", values))
    dimensions = (points if like is None else as_sites(like)).shape[1]
    if dimensions != points.shape[1]:
        raise InputError(
            f"The sites have {dimensions} dimensions and the given coordinates {points.shape[1]}. "
            "Give both as arrays of shape (n, d)."
        )
    if frechet.shape != (len(points),):
        raise InputError(
            f"values must hold one number for each of the {len(points)} coordinates; "
            f"got the shape {frechet.shape}."
        )
    bad = np.flatnonzero(~(np.isfinite(frechet) & (frechet > 0)))
    if bad.size:
        raise SiteError(
            "The values at {sites} must be positive and finite, on the unit Fréchet scale. "
            "Transform them or leave them out.",
            bad,
        )
    _, place = distinct(points)
    shared = np.flatnonzero(np.bincount(place)[place] > 1)
    if shared.size:
        raise SiteError("There are duplicate coordinates at {sites}. Keep one at a place.", shared)
    return points, frechet


def as_levels(levels: ArrayLike, size: int) -> Floats:
    """One level a site; a single number serves for all."""
    bounds = as_floats("levels", levels)
    if bounds.shape not in ((), (1,), (size,)) or np.isnan(bounds).any():
        raise InputError(
            f"levels must be one number, or one for each of the {size} sites, and none NaN; "
            f"got the shape {bounds.shape}."
        )
    return np.broadcast_to(bounds, size)


def distinct(points: Floats) -> tuple[Ints, Ints]:
    """The first row at each place, in the order given, and every row's position in that list."""
    order = np.lexsort(points.T)
    starts = np.r_[True, (np.diff(points[order], axis=0) != 0).any(axis=1)]
    leader = np.empty(len(points), dtype=np.intp)
    leader[order] = order[starts][np.cumsum(starts) - 1]
    return np.unique(leader, return_inverse=True)
