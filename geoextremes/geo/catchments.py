"""Catchments: named polygons or weighted points, over which storms are averaged."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS
from shapely.errors import ShapelyError
from shapely.geometry import shape

from geoextremes._checks import check_choice
from geoextremes._errors import InputError, did_you_mean, listing
from geoextremes.geo.catchment_points import (
    MOST_POINTS,
    WeightedPoints,
    of_table,
    on_grid,
    on_lattice,
)
from geoextremes.geo.crs import WGS84, parse_crs, plain_table
from geoextremes.geo.features import is_vector, read_vectors
from geoextremes.geo.grid import Grid, with_categories

_NAME_COLUMNS = ("catchment", "name", "basin", "id")


class Catchments:
    """Areas for which a Model gives the yearly peak of the mean, in place of a map.

    Give it as `where`. Results end in the dimension `catchment`. Catchments may nest, overlap,
    have holes, or be smaller than a pixel.

    Parameters
    ----------
    source
        Polygons: a shapefile, GeoPackage or GeoJSON, a GeoDataFrame, a geometry, or a list or
        dict of geometries. Or a table of points, with `lon` and `lat`, the covariates, a column
        `catchment`, and an optional `weight`.
    grid : Grid, optional
        Its pixels count by their area inside, and its layers are the covariates. Without it,
        each polygon gets a lattice of some hundreds of points.
    name : str or list, optional
        The column that names the catchments, or the names of bare geometries. By default a
        column called catchment, name, basin or id, if it tells them apart; else the index.
    crs : optional
        The CRS of a source that states none. Bare geometries are by default in longitude and
        latitude if they can be; else in the CRS of the grid, or of the model.
    statistic : {"peak", "mean"}
        "peak" is the year's largest mean of one storm. "mean" is the mean of the yearly maxima
        of all points, which come from different storms.

    Attributes
    ----------
    names : pandas.Index
    grid : Grid or None
    statistic : str
    features : GeoDataFrame or None
        The polygons with their attributes, if they came from a file or a GeoDataFrame.

    Examples
    --------
    >>> Catchments({"upper": shapely.box(8.0, 47.0, 8.2, 47.2)})
    <Catchments: upper>
    """

    def __init__(
        self,
        source: Any,
        grid: Grid | None = None,
        *,
        name: str | Sequence[Any] | None = None,
        crs: Any = None,
        statistic: str = "peak",
    ) -> None:
        if grid is not None and not isinstance(grid, Grid):
            raise InputError(
                f"grid must be a Grid; got {type(grid).__name__}. See Grid.from_raster."
            )
        self.statistic = check_choice("statistic", statistic, ("peak", "mean"))
        self.grid = grid
        self.features: Any = None
        self._points: WeightedPoints | None = None
        self._polygons: Any = None
        self._crs: CRS | None = None
        if is_vector(source) or isinstance(source, str | os.PathLike):
            source = read_vectors(source, crs)
            if not source.geom_type.dropna().isin(["Point", "MultiPoint"]).all():
                self.features = source
        if self.features is not None:
            self.names, self._crs = _feature_names(source, name), source.crs
            self._polygons = _checked(source.geometry.to_numpy(), self.names)
        elif isinstance(source, pd.DataFrame):
            self.names, self._points = _read_points(plain_table(source), name, crs, grid)
            return
        else:
            self.names, self._polygons = _read_geometries(source, name)
            self._crs = _crs_of(self._polygons, crs, grid)
        if grid is not None:
            self._points = on_grid(self._polygons, self._crs or grid.crs, self.names, grid)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<Catchments: {listing(self.names, 5)}>"


def weighted_points(
    catchments: Catchments, crs: CRS, widest: float, exact: bool, categories: Iterable[str] = ()
) -> WeightedPoints:
    """The points for a model in `crs`, whose formulas take some layers as `categories`.

    Where the points can be chosen, neighbours lie within `widest` km.
    """
    points, polygons, source = catchments._points, catchments._polygons, catchments._crs
    if points is None:
        return on_lattice(polygons, source or crs, crs, widest)
    if catchments.grid is None or polygons is None:
        return points
    grid = with_categories(catchments.grid, categories)
    if grid is catchments.grid and not (exact and points.thinned):
        return points
    most = math.prod(grid.shape) if exact else MOST_POINTS
    return on_grid(polygons, source or grid.crs, catchments.names, grid, most)


def _read_points(
    table: pd.DataFrame, name: Any, crs: Any, grid: Grid | None
) -> tuple[pd.Index, WeightedPoints]:
    column = _column(table, "catchment" if name is None else name)
    if table.empty or table[column].isna().any():
        raise InputError(f"Each point needs a {column}, and there must be a point. Fill it in.")
    member, names = pd.factorize(table[column].to_numpy())
    if crs is not None and "crs" not in table.attrs:
        table = table.copy()
        table.attrs["crs"] = parse_crs(crs).to_string()
    return pd.Index(names), of_table(table, member, pd.Index(names), grid)


def _feature_names(features: pd.DataFrame, name: Any) -> pd.Index:
    if isinstance(name, str):
        return _distinct(features[_column(features, name)], len(features))
    if name is not None:
        return _distinct(name, len(features))
    by_lower = {str(column).lower(): column for column in features}
    for column in (by_lower[usual] for usual in _NAME_COLUMNS if usual in by_lower):
        if features[column].is_unique and features[column].notna().all():
            return _distinct(features[column], len(features))
    usable = features.index.is_unique and features.index.nlevels == 1
    return _distinct(features.index if usable else range(len(features)), len(features))


def _column(table: pd.DataFrame, name: Any) -> str:
    if not isinstance(name, str) or name not in table:
        raise InputError(
            f"The catchments have no column {name!r}; they have {listing(table, 20)}. Give the "
            f"one that names them as name= (--name).{did_you_mean(name, table)}"
        )
    return name


def _distinct(names: Any, count: int) -> pd.Index:
    index = pd.Index(list(names) if pd.api.types.is_list_like(names) else [names])
    if len(index) != count or index.nlevels > 1 or index.isna().any():
        raise InputError(f"Give one name for each of the {count} catchments; got {listing(index)}.")
    if not index.is_unique:
        raise InputError(
            f"Several catchments are called {listing(index[index.duplicated()].unique())}. Choose "
            "another name= (--name), or merge their parts, as GeoDataFrame.dissolve does."
        )
    return index


def _read_geometries(source: Any, name: Any) -> tuple[pd.Index, Any]:
    names: Any = None
    if isinstance(source, Mapping) and source.get("type") == "FeatureCollection":
        items = list(source.get("features", ()))
        properties = pd.DataFrame([item.get("properties") or {} for item in items])
        names, name = _feature_names(properties, name), None
    elif isinstance(source, Mapping) and not isinstance(source.get("type"), str):
        names, items = list(source), list(source.values())
    elif isinstance(source, pd.Series):
        names, items = source.index, list(source)
    else:
        items = list(source) if isinstance(source, list | tuple | np.ndarray) else [source]
    if not items:
        raise InputError("There is no catchment. Give at least one polygon.")
    if name is not None or names is None:
        names = range(len(items)) if name is None else name
    index = _distinct(names, len(items))
    return index, _checked([_geometry(item) for item in items], index)


def _geometry(item: Any) -> Any:
    try:
        return shapely.force_2d(item if isinstance(item, shapely.Geometry) else shape(item))
    except (AttributeError, KeyError, TypeError, ValueError, ShapelyError):
        raise InputError(
            "Catchments are a vector file, a GeoDataFrame, polygons, or a table of points; got "
            f"{type(item).__name__}."
        ) from None


def _checked(geometries: Any, names: pd.Index) -> Any:
    """Outlines traced from rasters often touch themselves; `in_crs` mends that."""
    polygons = np.empty(len(names), object)
    polygons[:] = geometries
    flat = ~(shapely.area(shapely.make_valid(polygons)) > 0)
    if flat.any():
        raise InputError(
            f"The catchments {listing(names[flat])} have no area. Give polygons, or else a table "
            "of points with a column catchment."
        )
    return polygons


def _crs_of(polygons: Any, crs: Any, grid: Grid | None) -> CRS | None:
    if crs is not None:
        return parse_crs(crs)
    if not (np.abs(shapely.total_bounds(polygons)) <= [360, 90, 360, 90]).all():
        return None
    return grid.crs if grid is not None and grid.crs.is_geographic else WGS84
