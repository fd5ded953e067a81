"""The outlines of a gridded variable's cells, from CF metadata or from the spacing."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS

from geoextremes._errors import InputError, listing
from geoextremes._types import Floats
from geoextremes.geo.axes import GEOGRAPHIC, PROJECTED, ROTATED, is_called, is_latitude, is_rotated
from geoextremes.geo.crs import WGS84, is_rotated_pole, parse_crs, unwrapped
from geoextremes.geo.georeference import unit_factor
from geoextremes.geo.grid_mappings import home_of, mapped_crs, mapping_of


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
    with home_of(data, dataset) as home:
        for names in (ROTATED, PROJECTED, GEOGRAPHIC):
            y, x = (_coordinate(data, axis) for axis in names)
            if y is None or x is None or (names is GEOGRAPHIC and is_rotated(y)):
                continue
            if names is GEOGRAPHIC and x.ndim == 2 and size is None:
                return _quadrilaterals(y, x, home)
            if x.ndim > 1 or y.ndim > 1 or {*x.dims} & {*y.dims}:
                continue
            if crs is None:
                stated = mapped_crs(mapping_of(data, home), y.attrs.get("units"))
            else:
                stated = parse_crs(crs)
            native = _native(stated, y)
            if native is not None:
                return _rectangles(y, x, home, native, size)
    raise InputError(
        f"The cells cannot be placed from the coordinates ({listing(data.coords)}). They need lat "
        "and lon, or else rlat and rlon or y and x with a grid mapping. Give the whole Dataset, "
        "or name the CRS with crs=."
    )


def _coordinate(data: xr.DataArray, names: tuple[str, ...]) -> xr.DataArray | None:
    return next((axis for axis in data.coords.values() if is_called(axis, names)), None)


def _native(stated: CRS | None, y: xr.DataArray) -> CRS | None:
    """The CRS of a pair of axes. Under a rotated pole, some files still call them lat and lon."""
    rotated = stated is not None and is_rotated_pole(stated)
    if rotated and y.ndim == 1 and y.attrs.get("standard_name") != "latitude":
        return stated
    return WGS84 if is_latitude(y) else stated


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
    rows = rows * unit_factor(y, crs)
    columns = columns * unit_factor(x, crs)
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
