"""What a raster's numbers mean where it does not say: nodata codes, categories and heights."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geoextremes._errors import listing, warn
from geoextremes._types import Bools, Floats
from geoextremes.geo.axes import metres_in
from geoextremes.geo.crs import km_per_unit
from geoextremes.geo.rasters import Raster

# These and huge magnitudes are never values.
_FILLS = (-9999, -32768, -99999, -999999, -(2**31), -(2**31) + 1, 2**31 - 1, 2**32 - 1)
_HUGE = 9e19
# These are nodata when no other value comes near them.
_LIKELY_FILLS = (-32767, -9999.99, -9999.9, -9998, -8888, -999.99, -999.9, -999, 32767, 65535)
_NINES = (9999, 9999.9, 99999, 999999)
# So are these, but with a warning.
_POSSIBLE_FILLS = (-128, -99.99, -99.9, -99, 255, 999, 999.9)
_LOWEST_LAND, _DEEPEST_SEA, _HIGHEST_LAND = -450, -11_100, 8900
_MOST_CATEGORIES, _FEW_CATEGORIES = 50, 12
_GRAVITY = 9.80665


@dataclass(frozen=True, eq=False)
class Decoding:
    """How a raster's stored numbers become a layer's values."""

    fills: Floats
    scale: float
    offset: float
    categorical: bool

    def __call__(self, stored: Floats) -> Floats:
        values = stored * self.scale
        values += self.offset
        values[_is_fill(stored)] = np.nan
        # Most windows hold no code, as their range shows.
        low, high = np.fmin.reduce(stored, None), np.fmax.reduce(stored, None)
        for code in self.fills[(self.fills > low - 1) & (self.fills < high + 1)]:
            values[_among(stored, [code])] = np.nan
        return values


def decoding(name: str, raster: Raster) -> Decoding:
    """Judge a sample of the raster, and warn of what stays in doubt. Altitude becomes metres."""
    is_altitude = name == "altitude"
    sample = raster.sample()
    sample = np.where(_is_fill(sample), np.nan, sample)
    fills = _undeclared_fills(name, sample, raster.scale == 1)
    sample[_among(sample, fills)] = np.nan
    if is_altitude:
        metres = _metres_per_unit(raster)
        found = Decoding(fills, raster.scale * metres, raster.offset * metres, False)
        _check_heights(found(sample))
        return found
    measured = raster.scale != 1 or raster.unit.lower() not in ("", "1", "-", "none", "class")
    categorical = raster.thematic or (not measured and _look_like_codes(sample))
    return Decoding(fills, raster.scale, raster.offset, categorical)


def _is_fill(values: Floats) -> Bools:
    fill = (values <= -9999) | (values > 2**30)
    suspects = values[fill]
    fill[fill.copy()] = (np.abs(suspects) > _HUGE) | np.isin(suspects, _FILLS)
    return fill


def _among(values: Floats, codes: ArrayLike) -> Bools:
    """-999.9 is another number in single precision."""
    return np.isin(values, np.r_[codes, np.asarray(codes, np.float32)])


def _undeclared_fills(name: str, sample: Floats, unscaled: bool) -> Floats:
    distinct = np.unique(sample[np.isfinite(sample)])
    codes = np.array([*_LIKELY_FILLS, *_NINES, *_POSSIBLE_FILLS])
    if name == "altitude":
        codes = codes[(codes < 0) | (codes > _HIGHEST_LAND)]
        if unscaled and distinct.size and distinct[0] < _LOWEST_LAND:
            codes = np.r_[codes, distinct[0]]
    others = distinct[~_among(distinct, codes)]
    if not others.size:
        return np.empty(0)
    reach = 0.9 if name == "altitude" else 0.5
    apart = np.where(codes < 0, others[0] > codes / 2, others[-1] < codes * reach)
    # A mask of 0 and 255 has no nodata.
    fills = codes[apart & ((codes != 255) | (others.size > 1))]
    doubtful = distinct[_among(distinct, fills) & ~_among(distinct, _LIKELY_FILLS)]
    if name == "altitude":
        doubtful = doubtful[~_among(doubtful, _NINES)]
    if doubtful.size and name:
        warn(
            f"The layer {name} holds {listing(f'{code:g}' for code in doubtful)}, far from its "
            "other values. That is taken as undeclared nodata; if it is a value, recode it."
        )
    return fills


def _look_like_codes(sample: Floats) -> bool:
    """A few whole numbers that repeat; many consecutive ones must also lie in patches."""
    values = sample[np.isfinite(sample)]
    codes = np.unique(values)
    if not 0 < codes.size <= min(_MOST_CATEGORIES, values.size / 2) or (codes % 1).any():
        return False
    if codes.size <= _FEW_CATEGORIES:
        return True
    changes = np.abs(np.diff(sample, axis=1))
    changes = changes[np.isfinite(changes)]
    borders = changes[changes > 0]
    # A rounded measurement passes through each value on its way; classes meet in any order.
    gradual = (borders <= np.diff(codes).min()).sum() >= 0.8 * borders.size
    return bool(borders.size < changes.size / 2 and not gradual)


def _metres_per_unit(raster: Raster) -> float:
    metres = metres_in(raster.unit)
    if metres is not None:
        return metres
    # Reanalyses give their terrain as geopotential.
    if re.sub(r"[\s*^.]", "", raster.unit) in ("m2s-2", "m2/s2"):
        return 1 / _GRAVITY
    crs = raster.pixels.crs
    if crs.is_projected and 0.3 < 1000 * km_per_unit(crs) < 0.31:
        warn(
            "The DEM's CRS is in feet, and its heights state no unit. They are taken as metres. "
            "Say which they are: gdal_edit -units ft (or m), or attrs['units'] of a DataArray."
        )
    return 1.0


def _check_heights(metres: Floats) -> None:
    metres = metres[np.isfinite(metres)]
    if not metres.size:
        return
    if metres.max() > _HIGHEST_LAND or metres.min() < _DEEPEST_SEA:
        warn(
            f"The altitude runs from {metres.min():g} to {metres.max():g} m, which no terrain "
            "does. State the raster's unit if it is feet, or declare its nodata value."
        )
    land = metres[metres != 0]
    # A coast has low ground between the sea and the hills; the margin of a clipped DEM has none.
    if land.size < metres.size and land.size > 10 and land.min() > 200:
        warn(
            f"The altitude is 0 at {1 - land.size / metres.size:.1%} of the pixels, and over "
            f"{land.min():.0f} m at all others. If 0 means nodata, declare it so."
        )
