"""The pixels on which maps and fields are made."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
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
from geoextremes.geo.geobox import (
    GeoBox,
    check_resolution,
    covering,
    cropped,
    ground_km,
    resized,
    upright,
)
from geoextremes.geo.georeference import centres
from geoextremes.geo.layers import Layer, as_raster, layer_on, loaded
from geoextremes.geo.rasters import array_raster, file_raster

MOST_PIXELS = 10**10
MOST_PIXELS_A_SIDE = 10**6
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
    # Where each layer came from, should a formula show that it holds categories.
    _sources: Mapping[str, Layer] = field(default_factory=dict)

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
            A GeoTIFF or any other raster file that GDAL reads. A NetCDF file of several maps is
            followed by the variable, as in "terrain.nc:orog".
        name : str
            What formulas call its values.
        resolution : float, optional
            Resample to pixels of about this many km on the ground.
        bounds : (west, south, east, north), optional
            Keep the pixels that touch this box, in the units of the raster's CRS.
        crs : optional
            The raster's CRS, where the file lacks one or holds a wrong one.

        Returns
        -------
        Grid
            North up, in the raster's CRS, with one layer.
        """
        raster = file_raster(path, crs)
        pixels = upright(raster.pixels)
        if bounds is not None:
            pixels = cropped(pixels, _check_bounds(bounds, pixels.crs))
        if resolution is not None:
            pixels = resized(pixels, resolution)
        return _with_layer(cls(*pixels), name, layer_on(pixels, name, raster))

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
        crs = parse_crs(crs)
        box = _check_bounds(bounds, crs)
        side = check_number("resolution", resolution, 0)
        return cls(*covering(crs, box, side, side))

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
        middle = (places.min(axis=0) + places.max(axis=0)) / 2 / km_per_unit(crs)
        km = math.sqrt(math.prod(ground_km(crs, *middle)))
        places = places * (km / km_per_unit(crs))
        extent = float(np.ptp(places, axis=0).max()) or 10.0
        if margin is None:
            margin = extent / 20
        margin = check_number("margin", margin, 0, ends="[)")
        if resolution is None:
            resolution = float(f"{(extent + 2 * margin) / 100:.1g}")
        side = check_resolution(resolution, extent + 2 * margin)
        low = np.floor((places.min(axis=0) - margin) / side)
        high = np.floor((places.max(axis=0) + margin) / side) + 1
        side /= km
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
        raster = array_raster(data, crs)
        pixels = raster.pixels
        if name is None and data.size == math.prod(pixels.shape) and isinstance(data.name, str):
            name = data.name
        name = name or _MASK
        return _with_layer(cls(*pixels), name, layer_on(pixels, name, raster))

    def with_layers(self, /, **layers: Any) -> "Grid":
        """A copy with more covariates, each under the name that formulas use.

        Parameters
        ----------
        **layers : number, array, path or DataArray
            An array is north up and has the grid's shape. A raster file or a georeferenced
            DataArray may be in any CRS, and is resampled to the grid. Categories are never
            interpolated: a pixel takes the nearest or the most frequent one.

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
        pixels = GeoBox(self.crs, self.transform, self.shape)
        for name, source in layers.items():
            if not isinstance(source, numbers.Number) and getattr(source, "ndim", None) != 0:
                layer: Any = layer_on(pixels, name, as_raster(name, source, pixels))
            else:
                layer = np.broadcast_to(as_floats(f"The layer {name}", source).copy(), self.shape)
            grid = _with_layer(grid, name, layer)
        return grid

    def clip(self, outline: Any, *, crs: Any = None) -> "Grid":
        """The part of the grid inside an outline.

        Parameters
        ----------
        outline : path, GeoDataFrame, shapely geometry or GeoJSON mapping
            Polygons in any CRS: a shapefile (zipped or not), GeoPackage or GeoJSON file, or the
            like in memory. All of them count.
        crs : optional
            The outline's CRS, if it states none. A bare geometry is by default in longitude and
            latitude if it can be, and else in the grid's CRS.

        Returns
        -------
        Grid
            Cropped to the outline, and masked where a pixel's centre lies outside it.

        Examples
        --------
        >>> import shapely
        >>> triangle = shapely.Polygon([(6, 46), (8.1, 46), (6, 48.1)])
        >>> inside = Grid.from_bounds((6, 46, 10, 48), 0.5).clip(triangle)
        >>> inside.shape, int(inside.mask.sum())
        ((4, 4), 10)
        """
        from geoextremes.geo.outlines import pixels_inside, read_outline

        whole = GeoBox(self.crs, self.transform, self.shape)
        pixels, inside = pixels_inside(whole, *read_outline(outline, crs, self.crs))
        left, top = np.rint(whole.position(*pixels.place(0, 0))).astype(int)
        part = np.s_[top : top + pixels.shape[0], left : left + pixels.shape[1]]
        sources = {name: replace(layer, pixels=pixels) for name, layer in self._sources.items()}
        layers = {
            name: layer[part] if isinstance(layer, np.ndarray) else loaded(sources[name])
            for name, layer in self._layers.items()
        }
        if _MASK in layers:
            inside &= np.isfinite(layers[_MASK])
            sources.pop(_MASK, None)
        layers[_MASK] = np.where(inside, np.float32(0), np.float32(np.nan))
        clipped = Grid(*pixels, layers, sources)
        if not clipped.mask.any():
            raise InputError("The grid has only nodata inside the outline. Check both of them.")
        return clipped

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
        return GeoBox(self.crs, self.transform, self.shape).bounds

    def __repr__(self) -> str:
        return (
            f"<Grid of {self.shape[0]} × {self.shape[1]} pixels in {self.crs.name}; "
            f"layers: {listing(self.layers) or 'none'}>"
        )


def all_layers(grid: Grid) -> Mapping[str, Any]:
    """The covariates, and the hidden layer that masks pixels. A pixel needs a value in each."""
    return grid._layers


def with_categories(grid: Grid, names: Iterable[str]) -> Grid:
    """The grid with these layers, which a formula uses as factors, resampled as categories."""
    for name in names:
        source = grid._sources.get(name)
        if source is not None and not source.decode.categorical:
            grid = _with_layer(grid, name, source.as_categories())
    return grid


def _with_layer(grid: Grid, name: str, layer: Floats | Layer) -> Grid:
    if name in _COORDINATES:
        raise InputError(f"A layer cannot be called {name}, a coordinate. Rename it.")
    sources = {key: source for key, source in grid._sources.items() if key != name}
    if isinstance(layer, Layer):
        sources[name] = layer
        layer = loaded(layer)
    if isinstance(layer, np.ndarray) and not any(np.isfinite(row).any() for row in layer):
        raise InputError(
            f"The layer {name or 'given'} has no value on the grid. Check that it covers the "
            "grid, and its CRS and nodata value."
        )
    return replace(grid, _layers={**all_layers(grid), name: layer}, _sources=sources)


def _check_bounds(bounds: Sequence[float], crs: CRS) -> tuple[float, ...]:
    box = as_floats("bounds", bounds).copy()
    # GeoJSON and STAC write a box across the antimeridian with west > east.
    if box.shape == (4,) and crs.is_geographic and box[0] - box[2] > 180:
        box[2] += 360
    if box.shape != (4,) or not (np.isfinite(box).all() and (box[:2] < box[2:]).all()):
        raise InputError(
            f"bounds must be (west, south, east, north), with west < east and south < north; "
            f"got {bounds!r}."
        )
    return tuple(box.tolist())
