"""Where a result is wanted, a Grid or a table of points, cut into parts and labelled again."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from geoextremes._errors import InputError
from geoextremes._types import Bools, Floats
from geoextremes.geo.catchments import Catchments
from geoextremes.geo.crs import DEGREES, covariate, locate, name_rows, numbers, project
from geoextremes.geo.georeference import georeferenced
from geoextremes.geo.grid import Grid, all_layers
from geoextremes.geo.matching import values_at
from geoextremes.io.streaming import Index, cuts

_SURVEY_SIDE = 128


@dataclass(frozen=True, eq=False)
class Tile:
    """Some pixels of a grid. Each layer comes with the slices still to be read from it."""

    crs: CRS
    y: Floats
    x: Floats
    layers: Mapping[str, tuple[Any, Index]]

    def read(self, crs: CRS) -> tuple[Bools, dict[str, Floats]]:
        """Which pixels are valid, and their coordinates and covariates in row-major order."""
        layers = {name: layer[index] for name, (layer, index) in self.layers.items()}
        valid = np.ones((len(self.y), len(self.x)), bool)
        for values in layers.values():
            valid &= np.isfinite(values)
        rows, columns = np.nonzero(valid)
        place = project(self.x[columns], self.y[rows], self.crs, crs)
        return valid, {name: values[valid].astype(float) for name, values in layers.items()} | place


@dataclass(frozen=True, eq=False)
class Rows:
    """Some rows of a located table of points."""

    columns: Mapping[str, Floats]

    def read(self, crs: CRS) -> tuple[Bools, dict[str, Floats]]:
        return np.ones(len(self.columns["x"]), bool), dict(self.columns)


class Pixels:
    """A Grid as targets."""

    dims: tuple[str, ...] = ("y", "x")
    noun = "pixels"
    remedy = (
        "Make the grid from a DEM (Grid.from_raster, --dem) or add a layer "
        "(grid.with_layers, --layer)"
    )

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.shape: tuple[int, ...] = grid.shape
        self.names = {"x", "y", "lon", "lat", *grid.layers}
        self._y, self._x = grid.y, grid.x

    def require(self, name: str) -> None:
        """Pixels without a covariate are masked, so there is nothing to check."""

    def adding(self, name: str, values: xr.DataArray) -> "Pixels":
        return Pixels(self.grid.with_layers(**{name: values}))

    def part(self, index: Index = (slice(None), slice(None))) -> Tile:
        # A tile sent to a worker carries its own share of an array, or the name of a file.
        layers = {
            name: (layer[index], ()) if isinstance(layer, np.ndarray) else (layer, index)
            for name, layer in all_layers(self.grid).items()
        }
        return Tile(self.grid.crs, self._y[index[0]], self._x[index[1]], layers)

    def survey(self) -> Tile:
        """An even sample that is quick to read."""
        return self.part(tuple(slice(None, None, -(-n // _SURVEY_SIDE)) for n in self.shape))

    def label(self, data: xr.DataArray) -> xr.DataArray:
        return georeferenced(data, self.grid.crs, self.grid.transform)


class Points:
    """The rows of a DataFrame as targets."""

    dims: tuple[str, ...] = ("point",)
    noun = "points"
    remedy = "Add it as a column of the points"

    def __init__(self, located: pd.DataFrame) -> None:
        self.table = located
        self.shape: tuple[int, ...] = (len(located),)
        self.names = set(located.columns)
        self._columns = {name: numbers(located, name) for name in ("x", "y", "lon", "lat")}

    def require(self, name: str) -> None:
        """Check a covariate, and hand it out with each part from now on."""
        self._columns[name] = covariate(self.table, name)
        if np.any(lacking := pd.isna(self._columns[name])):
            raise InputError(
                f"The covariate {name} is missing for {name_rows(self.table, lacking)} of the "
                "points. Fill it in, or drop these rows."
            )

    def adding(self, name: str, values: xr.DataArray) -> "Points":
        points = Points(self.table.assign(**{name: values_at(values, self.table, name)}))
        for required in (*self._columns, name):
            points.require(required)
        return points

    def part(self, index: Index = (slice(None),)) -> Rows:
        return Rows({name: values[index] for name, values in self._columns.items()})

    def survey(self) -> Rows:
        return self.part()

    def label(self, data: xr.DataArray) -> xr.DataArray:
        names = self.table.get("station", self.table.index)
        degrees = {name: ("point", self._columns[name], DEGREES[name]) for name in DEGREES}
        return data.assign_coords({"point": names.to_numpy(), **degrees})


Where: TypeAlias = Grid | pd.DataFrame | Catchments
Places: TypeAlias = Pixels | Points
Part: TypeAlias = Tile | Rows


def as_places(where: Where, crs: CRS) -> Places:
    """The `where` argument of a Model."""
    if isinstance(where, Grid):
        return Pixels(where)
    if not isinstance(where, pd.DataFrame):
        raise InputError(
            "where must be a Grid or a DataFrame of points, or Catchments; got "
            f"{type(where).__name__}. See Grid.from_raster for a file, and Grid.like for a "
            "DataArray."
        )
    if where.empty:
        raise InputError("The table of points has no rows. Give at least one point.")
    return Points(locate(where, crs))


def indices(shape: tuple[int, ...], step: int) -> Iterator[Index]:
    """The blocks of an array, in row-major order."""
    axes = [cuts(length, step) for length in shape]
    return itertools.product(*axes)


def size(places: Places) -> int:
    return math.prod(places.shape)
