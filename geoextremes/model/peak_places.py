"""The points that stand for each cell or area whose peak is given."""

import math
from dataclasses import dataclass, replace

import numpy as np
import shapely
from affine import Affine
from scipy import sparse
from scipy.spatial import KDTree

from geoextremes._errors import InputError, listing
from geoextremes._types import Bools, Floats
from geoextremes.geo.area import Area, area_weights
from geoextremes.geo.cells import Cells, contents_of
from geoextremes.geo.crs import project
from geoextremes.geo.grid import Grid
from geoextremes.geo.placed_cells import (
    WHOLE,
    PlacedCells,
    cells_around,
    cells_on_grid,
    cells_without_grid,
    lattice,
    on_pixels,
)
from geoextremes.model.cell_units import converter
from geoextremes.model.components import Components
from geoextremes.model.places import Pixels
from geoextremes.model.sites import Sites
from geoextremes.model.targets import Targets
from geoextremes.sampling.areal.peaks import from_rows, in_use, rows_of, thinned

# A larger grid is read at every second, third, ... pixel.
_MOST_PIXELS_READ = 250_000
# The points of one area: on pixels that are targets anyway, and where each is one more site.
_MOST_ON_PIXELS, _MOST_EXTRA = 144, 36
# The pixels of the cells around catchments, which are mostly extra sites too.
_EXTRA_IN_ALL = 4000
# A few areas may share this many points, with up to `_MOST_IN_ONE` each.
_POINTS_IN_ALL, _MOST_IN_ONE = 1600, 400


@dataclass(frozen=True, eq=False)
class Ground:
    """The sites whose covariates are known: the `valid` pixels of `grid`, or else the targets.

    `around` holds the targets unless they are those pixels, and `local` names the covariates that
    are known at the sites only.
    """

    model: Components
    sites: Sites
    grid: Grid | None
    valid: Bools
    around: Sites | None
    local: list[str]

    @classmethod
    def under(cls, targets: Targets, model: Components) -> "Ground":
        places, reader = targets.places, targets.reader
        known = {"x", "y", "lon", "lat", *reader.constants}
        local = [name for name in model.margins.covariates if name not in known]
        grid, part = getattr(places, "grid", None), None
        if grid is not None:
            step = math.ceil(math.sqrt(math.prod(grid.shape) / _MOST_PIXELS_READ))
            step = min(step, *grid.shape)
            part = Pixels(grid).part((slice(step // 2, None, step),) * 2)
            t = grid.transform
            coarse = Affine(t.a * step, 0, t.c, 0, t.e * step, t.f)
            grid = Grid(grid.crs, coarse, (len(part.y), len(part.x)))
        valid, sites, _ = reader.read(part or places.survey())
        if not len(sites):
            raise InputError(
                f"None of the {places.noun} has its covariates and a positive GEV scale. Check "
                "that they lie near the stations."
            )
        around = None if isinstance(places, Pixels) else reader.read(places.survey())[1]
        return cls(model, sites, grid, valid, around, local)

    def place(self, condition: Area | Cells) -> PlacedCells:
        """An Area is placed as one cell."""
        if isinstance(condition, Area):
            return self._place_area(condition)
        cells, convert, wanted = contents_of(condition), converter(self.model.units), None
        if self.around is not None:
            wanted = cells_around(cells, self.around.columns["lon"], self.around.columns["lat"])
        if self.grid is not None:
            return cells_on_grid(cells, self.grid, self.valid, convert, wanted)
        assert wanted is not None
        return cells_without_grid(cells, wanted, convert)

    def _place_area(self, area: Area) -> PlacedCells:
        if self.grid is None:
            weights, coverage, crs = sparse.csr_array((1, 1)), np.zeros(1), self.model.crs
        else:
            weights, coverage = area_weights(area, self.grid, self.valid), np.ones(1)
            crs = self.grid.crs
        place = np.array([area.geometry]), area.crs or crs
        return PlacedCells(weights, coverage, *place, np.array([area.value]), None, [str(area)], {})

    def support(self, cells: PlacedCells) -> tuple[Sites, sparse.csr_array]:
        """Points and their weights: the cells' pixels, and a lattice wherever there are none."""
        if self.grid is None and self.local and cells.reference is None:
            raise InputError(
                f"The law of a peak needs {listing(self.local)} all over its area, which only a "
                "Grid holds. Ask on a Grid, or give the Cells a reference= (--reference-years)."
            )
        few = min(_POINTS_IN_ALL // len(cells.names), _MOST_IN_ONE)
        most = _MOST_ON_PIXELS
        if self.around is not None:
            most = min(max(_EXTRA_IN_ALL // len(cells.names), _MOST_EXTRA), most)
        pixels = thinned(self.sites.coordinates, cells.weights, max(most, few))
        rows, count = [], len(self.sites)
        extra: list[Floats] = [np.empty((2, 0))]
        for (columns, shares), polygon, coverage in zip(
            rows_of(pixels), cells.polygons, cells.coverage, strict=True
        ):
            # As dense as the pixels, if that is affordable.
            wanted = min(len(columns) / coverage if coverage else np.inf, max(_MOST_EXTRA, few))
            unseen = self._unseen(polygon, cells, wanted) if coverage < WHOLE else extra[0]
            added = unseen.shape[1]
            if added:
                columns = np.r_[columns, count + np.arange(added)]
                shares = np.r_[coverage * shares, np.full(added, (1 - coverage) / added)]
                extra.append(unseen)
                count += added
            rows.append((columns, shares))
        used, weights = in_use(from_rows(rows, count))
        return joined([self.sites, self._sites_at(np.hstack(extra), cells)])[used], weights

    def _unseen(self, polygon: shapely.Geometry, cells: PlacedCells, count: float) -> Floats:
        points = lattice(polygon, count)
        if self.grid is None:
            return points
        return points[:, ~on_pixels(points[0], points[1], cells.crs, self.grid, self.valid)]

    def _sites_at(self, points: Floats, cells: PlacedCells) -> Sites:
        """Each takes the covariates of the nearest site."""
        if not points.size:
            return self.sites[:0]
        place = project(points[0], points[1], cells.crs, self.model.crs)
        coordinates = np.column_stack([place["x"], place["y"]])
        if not np.isfinite(coordinates).all():
            raise InputError(
                f"The areas cannot be shown in {self.model.crs.name}. Check their CRS."
            )
        nearest = self.sites[KDTree(self.sites.coordinates).query(coordinates)[1]]
        return replace(nearest, columns={**nearest.columns, **place})


def joined(parts: list[Sites]) -> Sites:
    """The sites of all the parts, in order."""
    names = parts[0].columns
    columns = {name: np.concatenate([part.columns[name] for part in parts]) for name in names}
    return Sites(columns, np.concatenate([part.observed for part in parts]))
