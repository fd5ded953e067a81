"""The outlines of a gridded variable's cells, from CF metadata or from the spacing."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from geoextremes._errors import InputError, listing
from geoextremes._types import Floats
from geoextremes.geo.crs import WGS84, km_per_unit, parse_crs, unwrapped

# Names and standard names of the y and x coordinates, in the order in which they are tried.
_ROTATED = ("rlat", "grid_latitude"), ("rlon", "grid_longitude")
_PROJECTED = ("y", "projection_y_coordinate"), ("x", "projection_x_coordinate")
_DEGREES = ("lat", "latitude", "nav_lat", "xlat"), ("lon", "longitude", "nav_lon", "xlong")
_MAPPING_KEYS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}


@dataclass(frozen=True, eq=False)
class Outlines:
    """`corners` has the shape (*dims, 4, 2), in `crs`. `inferred` means that no bounds exist."""

    crs: CRS
    dims: tuple[Hashable, ...]
    corners: Floats
    inferred: bool


def find_outlines(
    data: xr.DataArray, dataset: xr.Dataset | None, crs: Any, size: Floats | None
) -> Outlines:
    """A DataArray cannot hold its bounds, so they are sought in its Dataset or its file."""
    with _home(data, dataset) as home:
        mapping = _mapping(data, home) if crs is None else parse_crs(crs)
        for names in (_ROTATED, _PROJECTED, _DEGREES):
            y, x = (_coordinate(data, axis) for axis in names)
            if y is None or x is None:
                continue
            native = WGS84 if names is _DEGREES else mapping
            if native is not None and x.ndim <= 1 and y.ndim <= 1 and not {*x.dims} & {*y.dims}:
                return _rectangles(y, x, home, native, size)
            if names is _DEGREES and x.ndim == 2 and size is None:
                return _quadrilaterals(y, x, home)
    raise InputError(
        f"The cells cannot be placed from the coordinates ({listing(data.coords)}). They need lat "
        "and lon, or else rlat and rlon or y and x with a grid mapping. Give the whole Dataset, "
        "or name the CRS with crs=."
    )


@contextmanager
def _home(data: xr.DataArray, dataset: xr.Dataset | None) -> Iterator[xr.Dataset]:
    sources = [part.encoding.get("source") for part in (data, *data.coords.values())]
    source = next(
        (name for name in sources if isinstance(name, str) and Path(name).is_file()), None
    )
    if dataset is not None or source is None:
        yield xr.Dataset() if dataset is None else dataset
        return
    try:
        opened = xr.open_dataset(source, decode_times=False, decode_timedelta=False)
    except (OSError, ValueError):
        opened = xr.Dataset()
    with opened:
        yield opened


def _coordinate(data: xr.DataArray, names: tuple[str, ...]) -> xr.DataArray | None:
    for name, coordinate in data.coords.items():
        if str(name).lower() in names or coordinate.attrs.get("standard_name") in names:
            return coordinate
    return None


def _mapping(data: xr.DataArray, home: xr.Dataset) -> CRS | None:
    named = data.attrs.get("grid_mapping", data.encoding.get("grid_mapping"))
    variables = {**home.variables, **data.coords}
    found = [name for name, v in variables.items() if _MAPPING_KEYS & set(v.attrs)]
    if named in found:
        found = [named]
    elif any(name in data.coords for name in found):
        found = [name for name in found if name in data.coords]
    if len(found) != 1:
        return None
    try:
        return CRS.from_cf(variables[found[0]].attrs)
    except (CRSError, KeyError) as error:
        raise InputError(
            f"The grid mapping {found[0]} is not a CRS ({error}). Give crs=."
        ) from None


def _rectangles(
    y: xr.DataArray, x: xr.DataArray, home: xr.Dataset, crs: CRS, size: Floats | None
) -> Outlines:
    width, height = (None, None) if size is None else size
    rows, guessed_y = _edges(y, home, height, circular=False)
    columns, guessed_x = _edges(x, home, width, circular=crs.is_geographic)
    if crs.is_geographic:
        if np.abs(y).max() > 90 or np.abs(x).max() > 720:
            raise InputError(f"The coordinates {y.name} and {x.name} are not degrees. Check crs=.")
        rows = rows.clip(-90, 90)
    elif x.attrs.get("units") in ("km", "kilometer", "kilometers", "kilometre", "kilometres"):
        rows, columns = rows / km_per_unit(crs), columns / km_per_unit(crs)
    corners = np.broadcast_arrays(columns[None, :, [0, 1, 1, 0]], rows[:, None, [0, 0, 1, 1]])
    shaped = np.stack(corners, axis=-1).reshape(*y.shape, *x.shape, 4, 2)
    return Outlines(crs, (*y.dims, *x.dims), shaped, guessed_x or guessed_y)


def _edges(
    axis: xr.DataArray, home: xr.Dataset, size: float | None, circular: bool
) -> tuple[Floats, bool]:
    """The two edges of each cell along an axis, and whether they come from the spacing."""
    centres = np.atleast_1d(np.asarray(axis, float))
    if size is not None:
        return centres[:, None] + [-size / 2, size / 2], False
    # The file's own axis still holds the neighbours of a selection.
    if axis.name in home.variables and home[axis.name].ndim == 1:
        whole = np.asarray(home[axis.name], float)
        gaps = centres[:, None] - whole
        gaps = np.abs(unwrapped(gaps, 0) if circular else gaps)
        if (gaps.min(axis=1) <= 1e-6 * np.abs(whole).max()).all():
            given = _given_offsets(home, home[axis.name], 2, circular)
            offsets = _halfway(whole, axis.name, circular) if given is None else given
            return centres[:, None] + offsets[gaps.argmin(axis=1)], given is None
    return centres[:, None] + _halfway(centres, axis.name, circular), True


def _given_offsets(
    home: xr.Dataset, centres: xr.DataArray, vertices: int, circular: bool
) -> Floats | None:
    """Bounds less centres. Bounds are known by their shape and by enclosing the centres, since
    files often misname them."""
    named = centres.attrs.get("bounds", centres.encoding.get("bounds"))
    for name in sorted(home.variables, key=lambda name: name != named):
        bounds = home.variables[name]
        extra = [dim for dim in bounds.dims if dim not in centres.dims]
        if len(extra) != 1 or bounds.ndim != centres.ndim + 1 or bounds.dtype.kind not in "fi":
            continue
        if bounds.sizes[extra[0]] != vertices or (name != named and not _like_bounds(name)):
            continue
        offsets = bounds.transpose(*centres.dims, ...).values - centres.values[..., None]
        offsets = unwrapped(offsets, 0) if circular else offsets
        low, high = offsets.min(axis=-1), offsets.max(axis=-1)
        if ((low <= 0) & (high >= 0) & (low < high)).all():
            return offsets.astype(float)
    return None


def _like_bounds(name: Hashable) -> bool:
    return any(word in str(name).lower() for word in ("bnd", "bound", "vert", "edge", "corner"))


def _halfway(centres: Floats, name: Hashable, circular: bool) -> Floats:
    """Offsets of the edges that lie halfway between neighbours."""
    if len(centres) < 2:
        raise InputError(
            f"There is one cell along {name} and no bounds, so its extent is unknown. Give size=."
        )
    order = np.argsort(centres)
    if circular:
        # Start after the widest gap, wherever the meridian falls.
        order = np.argsort(centres % 360)
        gaps = np.diff(centres[order] % 360, append=centres[order[0]] % 360 + 360)
        order = np.roll(order, -1 - gaps.argmax())
    steps = np.diff(centres[order]) % 360 if circular else np.diff(centres[order])
    if not (steps > 0).all():
        raise InputError(f"The coordinate {name} repeats a value or holds NaN. Drop those cells.")
    offsets = np.empty((len(centres), 2))
    offsets[order] = np.column_stack([-np.r_[steps[0], steps], np.r_[steps, steps[-1]]]) / 2
    return offsets


def _quadrilaterals(lat: xr.DataArray, lon: xr.DataArray, home: xr.Dataset) -> Outlines:
    """Curvilinear cells, known only by two-dimensional latitudes and longitudes."""
    corners = []
    inferred = False
    for centres, circular in ((lon.transpose(*lat.dims), True), (lat, False)):
        offsets = None
        if centres.name in home.variables and home[centres.name].variable.equals(centres.variable):
            offsets = _given_offsets(home, home[centres.name], 4, circular)
        if offsets is None:
            offsets = _corner_offsets(np.asarray(centres, float), circular)
            inferred = True
        corners.append(np.asarray(centres, float)[..., None] + offsets)
    return Outlines(WGS84, lat.dims, np.stack(corners, axis=-1), inferred)


def _corner_offsets(centres: Floats, circular: bool) -> Floats:
    """Each corner is the mean of the four centres around it."""
    if min(centres.shape) < 2:
        raise InputError("Curvilinear cells without bounds must number at least 2 × 2. Keep more.")
    if circular:
        centres = np.unwrap(np.unwrap(centres, period=360, axis=1), period=360, axis=0)
    wider = np.pad(centres, 1, "reflect", reflect_type="odd")
    nodes = (wider[:-1, :-1] + wider[:-1, 1:] + wider[1:, 1:] + wider[1:, :-1]) / 4
    around = nodes[:-1, :-1], nodes[:-1, 1:], nodes[1:, 1:], nodes[1:, :-1]
    return np.stack(around, axis=-1) - centres[..., None]
