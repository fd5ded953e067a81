"""The pixels on which maps and fields are made."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from affine import Affine
from pyproj import CRS

from geoextremes._checks import as_floats, check_memory, check_number
from geoextremes._errors import InputError, listing
from geoextremes._files import PathLike
from geoextremes._types import Bools, Floats
from geoextremes.geo.crs import km_per_unit, locate, metric_crs, parse_crs
from geoextremes.geo.georeference import centres, north_up
from geoextremes.geo.layers import array_layer, file_layer, open_raster, plane, raster_crs

MOST_PIXELS = 10**10
MOST_PIXELS_A_SIDE = 10**6
_KM_PER_DEGREE = 111.2
_COORDINATES = ("x", "y", "lon", "lat")
# A hidden layer, NaN where pixels are left out for another reason than a missing covariate.
_MASK = ""


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A regular, north-up grid in any CRS, with covariate layers.

    Make one with `from_raster`, `from_bounds`, `around` or `like`. A pixel at which a layer has
    no value is nodata in every result.

    Attributes
    ----------
    crs : pyproj.CRS
        Projected or geographic. It need not be the model's.
    transform : affine.Affine
        From (column, row) to the pixel's upper left corner.
    shape : (int, int)
        Rows and columns.
    """

    crs: CRS
    transform: Affine
    shape: tuple[int, int]
    _layers: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "crs", parse_crs(self.crs))
        if not (self.transform.is_rectilinear and self.transform.e < 0 < self.transform.a):
            raise InputError("A Grid is north-up. Make it with Grid.from_raster or from_bounds.")
        if math.prod(self.shape) > MOST_PIXELS or max(self.shape) > MOST_PIXELS_A_SIDE:
            raise InputError(
                f"The grid would have {self.shape[0]:,} × {self.shape[1]:,} pixels; the limit is "
                f"{MOST_PIXELS:,}, and {MOST_PIXELS_A_SIDE:,} a side. Use a coarser resolution, "
                "and check its unit."
            )
        if self.crs.is_geographic and (np.abs(self.y).max() > 90 or np.abs(self.x).max() > 720):
            raise InputError(
                f"The grid's bounds {self.bounds} are not degrees, as its CRS {self.crs.name!r} "
                "requires. Give the right crs, and bounds as (west, south, east, north)."
            )

    @classmethod
    def from_raster(
        cls,
        path: PathLike,
        *,
        name: str = "altitude",
        resolution: float | None = None,
        bounds: Sequence[float] | None = None,
        crs: Any = None,
    ) -> "Grid":
        """The grid of a raster file, whose first band becomes a layer and whose nodata the mask.

        Parameters
        ----------
        path : path
            A GeoTIFF or any other raster file that GDAL reads.
        name : str
            What formulas call its values.
        resolution : float, optional
            Resample to pixels of about this many km.
        bounds : (west, south, east, north), optional
            Keep the pixels that touch this box, in the units of the raster's CRS.
        crs : optional
            The raster's CRS, where the file lacks one or holds a wrong one.

        Returns
        -------
        Grid
            North up, in the raster's CRS, with one layer.
        """
        with open_raster(path) as raster:
            transform, shape = _upright(raster.transform, raster.shape)
            grid = cls(raster_crs(raster, crs), transform, shape)
        if bounds is not None:
            grid = _cropped(grid, _check_bounds(bounds))
        if resolution is not None:
            grid = _resampled(grid, resolution)
        layer = file_layer(name, path, crs, grid.crs, grid.transform, grid.shape)
        return _with_layer(grid, name, layer)

    @classmethod
    def from_bounds(cls, bounds: Sequence[float], resolution: float, crs: Any = 4326) -> "Grid":
        """Square pixels that cover a box, from its north-west corner.

        Parameters
        ----------
        bounds : (west, south, east, north)
            In the units of `crs`.
        resolution : float
            A pixel's side, in the units of `bounds`: degrees, or metres for most projections.
        crs : optional
            Longitude and latitude by default.

        Returns
        -------
        Grid
            Without layers.

        Examples
        --------
        >>> grid = Grid.from_bounds((6, 46, 10, 48), 0.5)
        >>> grid.shape, grid.bounds
        ((4, 8), (6.0, 46.0, 10.0, 48.0))
        """
        west, south, east, north = _check_bounds(bounds)
        side = check_number("resolution", resolution, 0)
        shape = _cover(north - south, side), _cover(east - west, side)
        return cls(parse_crs(crs), Affine(side, 0, west, 0, -side, north), shape)

    @classmethod
    def around(
        cls,
        stations: pd.DataFrame,
        resolution: float | None = None,
        *,
        margin: float | None = None,
        crs: Any = None,
    ) -> "Grid":
        """A projected grid that covers some stations.

        Parameters
        ----------
        stations : DataFrame
            With `lon` and `lat`, or `x` and `y`.
        resolution : float, optional
            A pixel's side in km. By default the longer side has about 100 pixels.
        margin : float, optional
            Km beyond the outermost stations; 5% of their extent by default.
        crs : optional
            By default the table's own projection, or one centred on the stations.

        Returns
        -------
        Grid
            Without layers. Its edges are multiples of the resolution.
        """
        crs = metric_crs(stations, crs)
        places = locate(stations, crs)[["x", "y"]].to_numpy(float)
        extent = float(np.ptp(places, axis=0).max()) or 10.0
        if margin is None:
            margin = extent / 20
        margin = check_number("margin", margin, 0, ends="[)")
        if resolution is None:
            resolution = float(f"{(extent + 2 * margin) / 100:.1g}")
        side = _check_resolution(resolution, extent + 2 * margin)
        low = np.floor((places.min(axis=0) - margin) / side)
        high = np.floor((places.max(axis=0) + margin) / side) + 1
        side /= km_per_unit(crs)
        return cls.from_bounds([*(low * side), *(high * side)], side, crs)

    @classmethod
    def like(cls, data: xr.DataArray, *, name: str | None = None, crs: Any = None) -> "Grid":
        """The grid of a DataArray, masked where its first map is missing.

        Parameters
        ----------
        data : DataArray
            With evenly spaced coordinates `y` and `x`, `lat` and `lon`, or `rlat` and `rlon`.
        name : str, optional
            Keep the values as a layer of this name, such as "altitude". A single map that has
            a name is kept under it.
        crs : optional
            Needed where the array has neither a grid mapping nor `lat` and `lon` as its axes.

        Returns
        -------
        Grid
            North up, with the array's pixels.
        """
        data, found, transform = north_up(data, crs)
        grid = cls(found, transform, (data.sizes["y"], data.sizes["x"]))
        if name is None and math.prod(data.shape[:-2]) == 1 and isinstance(data.name, str):
            name = data.name
        return _with_layer(grid, name or _MASK, plane(data))

    def with_layers(self, /, **layers: Any) -> "Grid":
        """A copy with more covariates, each under the name that formulas use.

        Parameters
        ----------
        **layers : number, array, path or DataArray
            An array is north up and has the grid's shape. A raster file or a georeferenced
            DataArray may be in any CRS, and is resampled to the grid.

        Returns
        -------
        Grid
            The same pixels, with these layers added or replaced.

        Examples
        --------
        >>> Grid.from_bounds((6, 46, 10, 48), 0.5).with_layers(altitude=400)
        <Grid of 4 × 8 pixels in WGS 84; layers: altitude>
        """
        grid = self
        for name, source in layers.items():
            if isinstance(source, str | os.PathLike):
                layer = file_layer(name, source, None, self.crs, self.transform, self.shape)
            else:
                layer = array_layer(name, source, self.crs, self.transform, self.shape)
            grid = _with_layer(grid, name, layer)
        return grid

    @property
    def layers(self) -> Mapping[str, Any]:
        """The covariates by name, as arrays with NaN for nodata."""
        return MappingProxyType({k: v for k, v in self._layers.items() if k != _MASK})

    @cached_property
    def mask(self) -> Bools:
        """True at the pixels that get a value."""
        pixels = math.prod(self.shape)
        check_memory(pixels, f"The mask of {pixels:,} pixels", "Use a smaller or coarser grid.")
        valid = np.ones(self.shape, bool)
        for layer in self._layers.values():
            for top in range(0, self.shape[0], 512):
                valid[top : top + 512] &= np.isfinite(layer[top : top + 512, :])
        valid.flags.writeable = False
        return valid

    @property
    def x(self) -> Floats:
        """The centres of the columns, west to east, in the units of the CRS."""
        return centres(self.transform, self.shape)[1]

    @property
    def y(self) -> Floats:
        """The centres of the rows, north to south, in the units of the CRS."""
        return centres(self.transform, self.shape)[0]

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north, in the units of the CRS."""
        t = self.transform
        rows, columns = self.shape
        return t.c, t.f + t.e * rows, t.c + t.a * columns, t.f

    def __repr__(self) -> str:
        return (
            f"<Grid of {self.shape[0]} × {self.shape[1]} pixels in {self.crs.name}; "
            f"layers: {listing(self.layers) or 'none'}>"
        )


def all_layers(grid: Grid) -> Mapping[str, Any]:
    """The covariates, and the hidden layer that masks pixels. A pixel needs a value in each."""
    return grid._layers


def _with_layer(grid: Grid, name: str, layer: Any) -> Grid:
    if name in _COORDINATES:
        raise InputError(f"A layer cannot be called {name}, a coordinate. Rename it.")
    if isinstance(layer, np.ndarray) and not any(np.isfinite(row).any() for row in layer):
        raise InputError(
            f"The layer {name or 'given'} has no value on the grid. Check that it covers the "
            "grid, and its CRS and nodata value."
        )
    return replace(grid, _layers={**all_layers(grid), name: layer})


def _cropped(grid: Grid, bounds: tuple[float, ...]) -> Grid:
    west, south, east, north = bounds
    t = grid.transform
    columns = np.flatnonzero((grid.x + t.a / 2 > west) & (grid.x - t.a / 2 < east))
    rows = np.flatnonzero((grid.y - t.e / 2 > south) & (grid.y + t.e / 2 < north))
    if not (rows.size and columns.size):
        raise InputError(
            f"The bounds {bounds} miss the raster, which covers {grid.bounds}. Give them in "
            "the units of its CRS."
        )
    corner = Affine(t.a, 0, t.c + t.a * columns[0], 0, t.e, t.f + t.e * rows[0])
    return Grid(grid.crs, corner, (rows.size, columns.size))


def _resampled(grid: Grid, resolution: float) -> Grid:
    west, south, east, north = grid.bounds
    km = _KM_PER_DEGREE if grid.crs.is_geographic else km_per_unit(grid.crs)
    extent = km * max(east - west, north - south)
    height = _check_resolution(resolution, extent) / km
    width = height
    if grid.crs.is_geographic:
        width /= math.cos(math.radians((south + north) / 2))
    shape = _cover(north - south, height), _cover(east - west, width)
    return Grid(grid.crs, Affine(width, 0, west, 0, -height, north), shape)


def _check_bounds(bounds: Sequence[float]) -> tuple[float, ...]:
    box = as_floats("bounds", bounds)
    if box.shape != (4,) or not (np.isfinite(box).all() and (box[:2] < box[2:]).all()):
        raise InputError(
            f"bounds must be (west, south, east, north), with west < east and south < north; "
            f"got {bounds!r}. Across the antimeridian, let east exceed 180."
        )
    return tuple(box.tolist())


def _check_resolution(resolution: float, extent: float) -> float:
    km = check_number("resolution (km)", resolution, 0)
    if km > extent:
        raise InputError(
            f"resolution is in km, and {km:g} km is more than the whole area's {extent:.4g} km. "
            "Give a smaller one."
        )
    return km


def _cover(length: float, side: float) -> int:
    """The pixels that cover a length; rounding error adds none."""
    return max(1, math.ceil(min(length / side, 1e18) - 1e-6))


def _upright(t: Affine, shape: tuple[int, int]) -> tuple[Affine, tuple[int, int]]:
    """The north-up grid that covers a raster, which may be mirrored or rotated."""
    if t.b == t.d == 0 and t.e < 0 < t.a:
        return t, shape
    corners = [(column, row) for row in (0, shape[0]) for column in (0, shape[1])]
    x = [t.c + t.a * column + t.b * row for column, row in corners]
    y = [t.f + t.d * column + t.e * row for column, row in corners]
    width, height = math.hypot(t.a, t.d), math.hypot(t.b, t.e)
    shape = _cover(max(y) - min(y), height), _cover(max(x) - min(x), width)
    return Affine(width, 0, min(x), 0, -height, max(y)), shape
