"""Return levels of a future period, by the change of the same level in a climate model's cells."""

from dataclasses import dataclass

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS
from scipy import sparse
from scipy.spatial import KDTree

from geoextremes._checks import as_floats, check_number
from geoextremes._errors import InputError
from geoextremes._runtime import stream
from geoextremes._types import Attrs, Floats, Seed
from geoextremes.geo.cells import Cells
from geoextremes.geo.crs import project
from geoextremes.geo.placed_cells import PlacedCells
from geoextremes.margins.protocol import Margins
from geoextremes.model.areal_mapping import by_l_moments, check_years
from geoextremes.model.cell_units import cell_error
from geoextremes.model.downscaling import check_run
from geoextremes.model.floor import floored
from geoextremes.model.maps import evaluate_maps
from geoextremes.model.model import Model, components_of
from geoextremes.model.peak_places import Ground
from geoextremes.model.places import Pixels, Points, Where
from geoextremes.model.question import Effort, ask
from geoextremes.model.sites import Sites
from geoextremes.model.targets import Covariates

CLIMATES, BOUNDS = ("reference", "future", "change"), ("lower", "estimate", "upper")
RESAMPLES = 400
# Each serves several resamples, since spatial margins are dear to draw.
_PARAMETER_DRAWS = 100
# In cell widths: the spread of the kernel between centres, and how far a cell's change may reach.
_BANDWIDTH, _REACH = 0.5, 3.0
_NEAREST = 25
_SITES_AT_ONCE = 4096


def future_return_level(
    model: Model,
    where: Where,
    cells: Cells,
    period: ArrayLike,
    *,
    confidence: float = 0.9,
    covariates: Covariates = None,
    seed: Seed = None,
    chunks: int | None = None,
    progress: bool = False,
) -> xr.DataArray:
    """Return levels of a future period, and their change from the reference period.

    The model's own level is moved by the change of that level in the cells around: by its ratio,
    or for temperatures by its difference. The intervals resample the years of both periods, and
    draw the model's parameters where it comes from a fit.

    Parameters
    ----------
    model : Model
        It stands for the reference period, and needs no process.
    where : Grid or DataFrame
    cells : Cells
        The peaks of the future years, with a `reference`. Members count as more years.
    period : float or list of float
        In years, above 1.
    confidence : float
        The probability between the lower and the upper bound.
    covariates, seed, chunks, progress
        See `Model`.

    Returns
    -------
    DataArray
        In the model's units, along `climate` (reference, future, change), `period` for a list,
        and `bound` (lower, estimate, upper).

    References
    ----------
    Cannon, Sobie and Murdock (2015), quantile delta mapping.

    Examples
    --------
    >>> from geoextremes import Grid
    >>> model = Model(None, 30, 8, 0.1, crs=32632, units="mm")
    >>> axes = {"year": np.arange(30), "lat": [47.1], "lon": [8.1]}
    >>> past = xr.DataArray(np.random.default_rng(1).gumbel(25, 6, (30, 1, 1)), axes)
    >>> cells = Cells(1.2 * past, statistic="peak", reference=past, units="mm", size=0.2)
    >>> levels = future_return_level(model, Grid.from_bounds((8, 47, 8.2, 47.2), 0.1), cells, 100)
    >>> levels.sel(bound="estimate")[:, 0, 0].values.round(1).tolist()
    [76.7, 92.1, 15.3]
    """
    check_run(model, cells)
    periods = np.array(
        [check_number("period", p, 1, 1e12) for p in as_floats("period", period).flat]
    )
    inside = check_number("confidence", confidence, 0, 1)
    components = components_of(model)
    draws = _PARAMETER_DRAWS if components.parameter_law is not None else False
    effort = Effort(chunks=chunks, progress=progress)
    question = ask(components, where, None, seed, covariates, draws, effort)
    if not periods.size or not isinstance(question.targets.places, Pixels | Points):
        raise InputError("Give at least one period, and a Grid or a table of points as where.")
    placed = Ground.under(question.targets, components).place(cells)
    relative = cell_error(cells, components.units)[1]
    changes = _Changes.of(placed, periods, relative, components.margins.minima, question.seed)
    members = [drawn.margins for drawn in question.draws.sets]
    ends = np.array([1 - inside, 1 + inside]) / 2
    spread = _Spread.of(placed, components.crs)
    levels = _Levels(components.margins, members, _frechet(periods), ends, changes, spread)
    shape = len(CLIMATES), len(periods), len(BOUNDS)
    maps = evaluate_maps(question.at_estimates(), levels, int(np.prod(shape)))
    axes = {
        "climate": list(CLIMATES),
        "period": ("period", periods, {"long_name": "return period", "units": "year"}),
        "bound": list(BOUNDS),
    }
    attrs = placed.attrs | changes.attrs | {"confidence": inside}
    attrs["long_name"] = f"return level of block {components.extremes}"
    maps = maps.reshape(*shape, *maps.shape[1:])
    # A change may be negative where a level may not.
    maps = np.concatenate([floored(maps[:2], components), maps[2:]])
    result = question.label(maps, axes, "change", attrs).rename("value")
    return result if np.ndim(period) else result.isel(period=0)


@dataclass(frozen=True, eq=False)
class _Changes:
    """Log ratios or differences, as (cells, 1 + RESAMPLES, periods). The first is the estimate."""

    values: Floats
    relative: bool
    attrs: Attrs

    @classmethod
    def of(
        cls, cells: PlacedCells, periods: Floats, relative: bool, minima: bool, seed: int
    ) -> "_Changes":
        if cells.reference is None:
            raise InputError(
                "A change needs a reference period. Give the Cells a reference= "
                "(--reference-years or --reference)."
            )
        sign, count = -1 if minima else 1, len(cells.names)
        past, future = sign * cells.reference, sign * cells.values.reshape(-1, count)
        check_years(past, cells.names, "reference")
        check_years(future, cells.names, "future")
        rng, found = stream(seed, "years"), [_cell_levels(past, future, periods)]
        for _ in range(RESAMPLES):
            # A year is drawn whole, since its cells share their storms.
            again = rng.choice(past, len(past)), rng.choice(future, len(future))
            found.append(_cell_levels(*again, periods))
        levels = sign * np.stack(found)
        relative = relative and bool((levels[0] > 0).all())
        if relative:
            levels = np.log(np.maximum(levels, levels[0] / 100))
        changes = levels[..., count:] - levels[..., :count]
        # A resample of a short record may hold too few different years for a law.
        changes = np.where(np.isfinite(changes), changes, changes[0])
        attrs: Attrs = {
            "method": f"quantile delta mapping, by {'ratios' if relative else 'differences'}",
            "approximation": "each place changes as the cells around it do; all cells and both "
            f"periods share one GEV shape; intervals are from {RESAMPLES} resamples of the years",
            "reference_years": len(past),
            "future_years": len(future),
        }
        return cls(np.ascontiguousarray(changes.transpose(2, 0, 1)), relative, attrs)


def _cell_levels(past: Floats, future: Floats, periods: Floats) -> Floats:
    """The levels of the past's cells and then the future's, as (periods, 2 × cells)."""
    both = np.full((max(len(past), len(future)), 2, past.shape[1]), np.nan)
    both[: len(past), 0], both[: len(future), 1] = past, future
    with np.errstate(all="ignore"):
        law = by_l_moments(both.reshape(len(both), -1), pool_shape=True)
    return law.from_frechet(_frechet(periods))


def _frechet(periods: Floats) -> Floats:
    return -1 / np.log1p(-1 / periods[:, None])


@dataclass(frozen=True, eq=False)
class _Spread:
    """A Gaussian kernel between the cells' centres, so that no cell's edge shows."""

    centres: KDTree
    width: float

    @classmethod
    def of(cls, cells: PlacedCells, crs: CRS) -> "_Spread":
        def in_km(points: Floats) -> Floats:
            place = project(points[:, 0], points[:, 1], cells.crs, crs)
            return np.column_stack([place["x"], place["y"]])

        polygons = shapely.transform(cells.polygons, in_km)
        centres = shapely.get_coordinates(shapely.centroid(polygons))
        return cls(KDTree(centres), float(np.sqrt(np.median(shapely.area(polygons)))))

    def weights(self, sites: Floats) -> sparse.csr_array:
        """As (sites, cells); NaN at a site that is far from every cell."""
        ranks = np.arange(min(_NEAREST, self.centres.n)) + 1
        distances, columns = self.centres.query(sites, ranks)
        squares = (distances / (_BANDWIDTH * self.width)) ** 2
        weights = np.exp((squares[:, :1] - squares) / 2)
        weights /= weights.sum(axis=1, keepdims=True)
        weights[distances[:, 0] > _REACH * self.width] = np.nan
        starts = np.arange(0, weights.size + 1, len(ranks))
        parts = weights.ravel(), columns.ravel(), starts
        return sparse.csr_array(parts, shape=(len(sites), self.centres.n))


@dataclass(frozen=True, eq=False)
class _Levels:
    """Every map at some sites. `drawn` are the margins behind the intervals."""

    estimate: Margins
    drawn: list[Margins]
    frechet: Floats
    ends: Floats
    changes: _Changes
    spread: _Spread

    def __call__(self, sites: Sites, threads: int) -> Floats:
        starts = range(0, len(sites), _SITES_AT_ONCE)
        return np.hstack([self._maps(sites[at : at + _SITES_AT_ONCE]) for at in starts])

    def _maps(self, sites: Sites) -> Floats:
        table = self.changes.values
        change = self.spread.weights(sites.coordinates) @ table.reshape(len(table), -1)
        change = change.T.reshape(*table.shape[1:], len(sites))
        reference = np.empty(change.shape)
        reference[0] = sites.gev(self.estimate).from_frechet(self.frechet)
        drawn = [sites.gev(own).from_frechet(self.frechet) for own in self.drawn]
        for number, levels in enumerate(drawn, 1):
            reference[number :: len(drawn)] = levels
        if self.changes.relative:
            change = reference * np.expm1(change)
        maps = []
        for values in (reference, reference + change, change):
            lower, upper = np.quantile(values[1:], self.ends, axis=0)
            maps.append(np.stack([lower, values[0], upper], axis=1))
        return np.stack(maps).reshape(-1, len(sites))
