"""A raster file or a DataArray as one kind of thing: pixels, and what is said of their values."""

import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rasterio
import xarray as xr
from pyproj import CRS
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.windows import Window

from geoextremes._checks import as_floats
from geoextremes._errors import InputError, listing
from geoextremes._files import PathLike, split_layer
from geoextremes._types import Floats
from geoextremes.geo.crs import parse_crs
from geoextremes.geo.geobox import GeoBox
from geoextremes.geo.georeference import is_raster, north_up

_SAMPLE_SIDE = 1024
_NODATA_ATTRS = ("_FillValue", "missing_value", "nodata", "nodatavals", "NoData", "NODATA_value")
_PACKING_ATTRS = (
    *_NODATA_ATTRS,
    *("scale_factor", "add_offset", "valid_range", "valid_min", "valid_max", "actual_range"),
)
_UNIT_TAGS = ("units", "unit", "unittype", "z_units", "zunits", "vertical_units", "elevation_units")
# Tiles are read on threads, and the warning filters are the whole process's.
_opening = threading.Lock()


@dataclass(frozen=True, eq=False)
class Raster:
    """The first band of a file, or a north-up map. A value is `scale` × stored + `offset`."""

    pixels: GeoBox
    store: Path | xr.Variable
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    thematic: bool = False
    nodata: Floats = field(default_factory=lambda: np.empty(0))
    valid_range: tuple[float, float] = (-np.inf, np.inf)

    def stored(self, rows: slice, columns: slice) -> Floats:
        """The numbers in a window, with NaN for declared nodata."""
        if isinstance(self.store, Path):
            with open_raster(self.store) as file:
                return _filled(file.read(1, window=Window.from_slices(rows, columns), masked=True))
        values = as_floats("The array", self.store[rows, columns].values)
        outside = (values < self.valid_range[0]) | (values > self.valid_range[1])
        return np.where(outside | np.isin(values, self.nodata), np.nan, values)

    def sample(self) -> Floats:
        """The same for the whole raster, thinned if it is large."""
        steps = [-(-size // _SAMPLE_SIDE) for size in self.pixels.shape]
        if not isinstance(self.store, Path):
            return self.stored(*(slice(None, None, step) for step in steps))
        height, width = self.pixels.shape
        # Overviews would blend the codes, and rows far apart leave most of a huge file unread.
        tops = range(0, height, 1 if steps[0] == 1 else -(-height // 64))
        with open_raster(self.store) as file:
            if steps[0] == 1:
                return _filled(file.read(1, masked=True)[:, :: steps[1]])
            strips = [file.read(1, window=Window(0, top, width, 1), masked=True) for top in tops]
        return _filled(np.ma.concatenate(strips)[:, :: -(-steps[1] // 16)])


@contextmanager
def open_raster(path: PathLike) -> Iterator[Any]:
    """A georeferenced raster file; faults while it is open name the file."""
    if not Path(path).expanduser().exists():
        raise InputError(f"The raster {path} does not exist. Check its name and folder.")
    try:
        with _opening, warnings.catch_warnings():
            warnings.simplefilter("ignore", NotGeoreferencedWarning)
            raster = rasterio.open(Path(path).expanduser())
        with raster:
            if raster.count == 0 or raster.transform.is_identity:
                raise InputError(
                    f"{path} does not hold one georeferenced raster. Give a GeoTIFF, or open "
                    "the variable with xarray and use Grid.like."
                )
            yield raster
    except RasterioError as error:
        raise InputError(
            f"Cannot read the raster {path}: {error.__cause__ or error} Give an undamaged "
            "GeoTIFF or another format that GDAL reads."
        ) from None


def file_raster(name: PathLike, crs: Any = None) -> Raster:
    """A file that GDAL reads, or a variable of a NetCDF file, as in "terrain.nc:orog"."""
    path, variable = split_layer(name)
    if path.suffix.lower() in (".nc", ".nc4") and path.is_file():
        return _netcdf_raster(path, variable, crs)
    with open_raster(name) as file:
        if crs is None and not file.crs:
            raise InputError(
                f"The raster {file.name} has no CRS. Give crs= to Grid.from_raster (--dem-crs), "
                "or assign one with gdal_translate -a_srs."
            )
        stated = file.crs.to_wkt(version="WKT2_2019") if crs is None else crs
        pixels = GeoBox(parse_crs(stated), file.transform, file.shape)
        tags = {key.lower(): text for key, text in (file.tags() | file.tags(1)).items()}
        unit = file.units[0] or _unit_in(tags) or _vertical_unit(stated)
        thematic = file.colorinterp[0].name == "palette" or _has_classes(tags)
        return Raster(pixels, path.resolve(), file.scales[0], file.offsets[0], unit, thematic)


def array_raster(data: xr.DataArray, crs: Any = None) -> Raster:
    """The first map of a georeferenced DataArray."""
    upright, found, transform = north_up(data, crs)
    first = upright.isel(dict.fromkeys(upright.dims[:-2], 0))
    return Raster(
        GeoBox(found, transform, (first.sizes["y"], first.sizes["x"])),
        first.variable,
        float(data.attrs.get("scale_factor", 1)),
        float(data.attrs.get("add_offset", 0)),
        _unit_in({str(key).lower(): value for key, value in data.attrs.items()}),
        data.dtype == bool or _has_classes(data.attrs),
        nodata_codes(data),
        _valid_range(data),
    )


def nodata_codes(data: xr.DataArray) -> Floats:
    """The numbers that an array's attributes call missing, as its own type holds them."""
    stated = [np.ravel(data.attrs[key]) for key in _NODATA_ATTRS if key in data.attrs]
    codes = pd.to_numeric(np.concatenate([np.empty(0, object), *stated]), errors="coerce")
    with np.errstate(over="ignore"):
        held = codes.astype(data.dtype if data.dtype.kind == "f" else float).astype(float)
    return held[np.isfinite(held)]


def unpacked(data: xr.DataArray) -> xr.DataArray:
    """Floats with NaN for nodata, without the attributes that told how a file packed them."""
    values = data if data.dtype.kind == "f" else data.astype(float)
    codes = nodata_codes(data)
    if codes.size:
        values = values.where(~values.isin(codes))
    scale, offset = data.attrs.get("scale_factor", 1), data.attrs.get("add_offset", 0)
    if scale != 1 or offset != 0:
        values = values * scale + offset
    values = values.copy(deep=False)
    values.attrs = {key: value for key, value in data.attrs.items() if key not in _PACKING_ATTRS}
    return values


def _netcdf_raster(path: Path, variable: str | None, crs: Any) -> Raster:
    """xarray reads these, since GDAL finds no CRS in plain latitude and longitude."""
    try:
        file = xr.open_dataset(path, engine="netcdf4", mask_and_scale=False, decode_times=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read the raster {path}: {error}. Check the file.") from None
    with file:
        maps = [str(name) for name, array in file.data_vars.items() if is_raster(array)]
        if len(maps) > 1:
            maps = [name for name in maps if name not in ("lat", "lon", "latitude", "longitude")]
        if not maps:
            raise InputError(f"{path} holds no map on axes y and x, or lat and lon. Regrid it.")
        if variable not in maps and (variable or len(maps) > 1):
            raise InputError(
                f"{path} holds the maps {listing(maps)}. Name one after the file, as in "
                f"'{path}:{maps[0]}'."
            )
        return array_raster(file[variable or maps[0]], crs)


def _valid_range(data: xr.DataArray) -> tuple[float, float]:
    """It is trusted only for values as a file stores them, since arithmetic outdates it."""
    if "source" not in data.encoding or {"scale_factor", "add_offset"} & set(data.encoding):
        return -np.inf, np.inf
    ends = data.attrs.get("valid_min", -np.inf), data.attrs.get("valid_max", np.inf)
    try:
        low, high = map(float, data.attrs.get("valid_range", ends))
    except (TypeError, ValueError):
        return -np.inf, np.inf
    return low, high


def _filled(values: Any) -> Floats:
    floats = values.data.astype(np.float64)
    floats[np.ma.getmaskarray(values)] = np.nan
    return np.asarray(floats)


def _unit_in(tags: Mapping[str, Any]) -> str:
    return next((str(tags[key]) for key in _UNIT_TAGS if key in tags), "")


def _vertical_unit(crs: Any) -> str:
    heights = [axis for axis in CRS.from_user_input(crs).axis_info if axis.direction == "up"]
    return f"{heights[0].unit_conversion_factor!r} m" if heights else ""


def _has_classes(tags: Mapping[Any, Any]) -> bool:
    return "flag_values" in tags or "flag_meanings" in tags or tags.get("layer_type") == "thematic"
