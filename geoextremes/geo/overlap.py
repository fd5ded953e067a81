"""How much of each pixel lies in each of some polygons."""

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS
from scipy import sparse

from geoextremes._errors import InputError
from geoextremes._types import Bools, Floats
from geoextremes.geo.crs import transform, unwrapped
from geoextremes.geo.grid import Grid

# Less of a pixel than this is a rounding error along an edge.
_SLIVER = 1e-6


class Footprint:
    """The valid pixels of a grid as polygons in another CRS, where cells have straight edges."""

    def __init__(self, grid: Grid, valid: Bools, crs: CRS) -> None:
        rows, columns = np.nonzero(valid)
        t = grid.transform
        east = t.c + t.a * (columns[:, None] + [0, 1, 1, 0])
        north = t.f + t.e * (rows[:, None] + [0, 0, 1, 1])
        moved = transform(east.ravel(), north.ravel(), grid.crs, crs)
        x, y = (axis.reshape(-1, 4) for axis in moved)
        if not np.isfinite(x + y).all():
            raise InputError(f"The grid cannot be shown in {crs.name}. Check both of the CRSs.")
        self.turns, self.stretch = [0.0], np.ones(len(x))
        if crs.is_geographic:
            x = unwrapped(x, unwrapped(x[:, :1], 0))
            if np.ptp(x, axis=1).max() > 90:
                raise InputError("The grid holds a pole of the cells' CRS. Mask the pixels at it.")
            self.turns, self.stretch = [-720.0, -360.0, 0.0, 360.0], np.cos(np.radians(y.mean(1)))
        self.low, self.high = np.array([x.min(), y.min()]), np.array([x.max(), y.max()])
        self.pixels = np.asarray(shapely.polygons(np.stack([x, y], axis=-1)))

    def near(self, corners: Floats) -> Bools:
        """Which outlines of shape (n, corners, 2) can touch the grid."""
        low, high = corners.min(axis=1), corners.max(axis=1)
        shifts = np.array([[[turn, 0]] for turn in self.turns])
        return ((low + shifts < self.high) & (high + shifts > self.low)).all(axis=2).any(axis=0)

    def overlap(self, shapes: NDArray[np.object_]) -> tuple[sparse.csr_array, Floats]:
        """The pixels' shares of what each shape has on the grid, and the share that this is."""
        tree, found = shapely.STRtree(self.pixels), []
        for turn in self.turns:
            moved = shapely.transform(shapes, lambda xy, turn=turn: xy + np.array([turn, 0]))
            shapely.prepare(moved)
            shape, pixel = tree.query(moved, "intersects")
            whole = shapely.area(self.pixels[pixel])
            area, cut = whole.copy(), ~shapely.contains_properly(moved[shape], self.pixels[pixel])
            pieces = shapely.intersection(moved[shape[cut]], self.pixels[pixel[cut]])
            area[cut] = shapely.area(pieces)
            real = area > _SLIVER * np.minimum(whole, shapely.area(shapes)[shape])
            found.append((shape[real], pixel[real], area[real]))
        shape, pixel, area = map(np.concatenate, zip(*found, strict=True))
        weight = area * self.stretch[pixel]
        weight /= np.bincount(shape, weight)[shape]
        coverage = np.bincount(shape, area, len(shapes)) / np.maximum(shapely.area(shapes), 1e-300)
        size = len(shapes), len(self.pixels)
        return sparse.csr_array((weight, (shape, pixel)), size), np.minimum(coverage, 1)
