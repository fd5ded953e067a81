"""Numbers that stand for no value: agencies' high codes, and an array's fill values."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from geoextremes._errors import listing, warn
from geoextremes._types import Bools, Floats

_CODE = re.compile(
    r"99\.99?|9{3,}(\.9+)?|9{3,}[0-8]|8{4,}(\.8+)?|888\.8|7{4,}(\.7+)?|777\.7|6{4,}"
    r"|32767|32766|32744|32700|3276\.[67]|65535|6553\.5|2147483647"
)
# NetCDF's and the climate models' fill values lie beyond this; no measurement does.
_HUGE = 1e19
_LOWEST = 99.89


def high_codes(values: Floats) -> list[float]:
    """The values such as 999.9, 8888 and 32767 that stand apart from the measurements."""
    high, counts = np.unique(values[values > _LOWEST], return_counts=True)
    if not len(high):
        return []
    spelt = _spelt_as_codes(high)
    measured, measured_counts = high[~spelt], counts[~spelt]
    if not spelt.any():
        return []
    below = values[values <= _LOWEST].max(initial=0)
    codes = []
    for code, count in zip(high[spelt], counts[spelt], strict=True):
        near = measured_counts[(measured > 0.8 * code) & (measured < 1.25 * code)].sum()
        near += np.count_nonzero((values > 0.8 * code) & (values <= _LOWEST)) if code < 125 else 0
        # Codes of three digits are also ordinary amounts, so they must stand further out.
        margin = 5 if round(code, 2) in (99.9, 999) else 2
        stands_out = code > margin * max(below, measured.max(initial=0)) > 0
        if code >= _HUGE or stands_out or count >= 3 * (near + 1):
            codes.append(float(code))
    return codes


def _spelt_as_codes(high: Floats) -> Bools:
    """Only numbers whose digits start as a code's do are written out and matched."""
    digits = high / 10 ** np.floor(np.log10(high))
    starts = np.array([9.995, 8.888, 7.777, 6.666, 3.273, 6.5535, 2.1475])
    hundredths = high * 100
    is_short = np.abs(hundredths - hundredths.round()) < 1e-7 * hundredths
    spelt = high >= _HUGE
    for start in starts:
        for position in np.flatnonzero(is_short & (np.abs(digits - start) < 0.006)):
            text = f"{high[position]:.10g}" if high[position] > 1e6 else f"{high[position]:.7g}"
            spelt[position] |= _CODE.fullmatch(text) is not None
    return spelt


def report_high_codes(codes: list[float]) -> None:
    """Say that some values were taken for codes."""
    if codes:
        named = listing(f"{code:g}" for code in codes)
        warn(f"The value {named}, far above the values around it, was read as a code for no value.")


@dataclass(frozen=True)
class Decoder:
    """What an array's attributes say of its numbers, if xarray has not already applied it."""

    fills: tuple[float, ...]
    scale: float
    offset: float
    valid: tuple[float, float]

    @classmethod
    def of(cls, attrs: Mapping[Any, Any], encoding: Mapping[Any, Any]) -> "Decoder":
        """From the attributes and the encoding of a DataArray."""
        names = ("missing_value", "_FillValue", "fill_value", "nodata", "nodatavals")
        fills = [fill for name in names for fill in _numbers(attrs.get(name))]
        limits = _numbers(attrs.get("valid_range"))
        if len(limits) != 2:
            limits = (_numbers(attrs.get("valid_min")) or [-np.inf])[:1]
            limits += (_numbers(attrs.get("valid_max")) or [np.inf])[:1]
        stated = (attrs.get(name) for name in ("valid_range", "valid_min", "valid_max"))
        if any(np.asarray(limit).dtype.kind in "iu" for limit in stated):
            # Whole limits are those of the packed numbers.
            scale, offset = _packing({**encoding, **attrs})
            limits = sorted(limit * scale + offset for limit in limits)
        return cls(tuple(fills), *_packing(attrs), (limits[0], limits[1]))

    def decode(self, values: Floats) -> Floats:
        """The measurements, with NaN for all that is none."""
        if values.dtype.kind != "f":
            values = values.astype(np.float64)
        for fill in self.fills:
            values = np.where(np.isclose(values, fill, rtol=1e-6, atol=0), np.nan, values)
        if (self.scale, self.offset) != (1, 0):
            values = values * self.scale + self.offset
        lowest = np.fmin.reduce(values, axis=None, initial=np.inf)
        highest = np.fmax.reduce(values, axis=None, initial=-np.inf)
        if lowest <= -99 or highest > _LOWEST:
            values = _without_undeclared(values, lowest, highest)
        if lowest < self.valid[0] or highest > self.valid[1]:
            values = self._within_range(values)
        return values

    def _within_range(self, values: Floats) -> Floats:
        outside = (values < self.valid[0]) | (values > self.valid[1])
        found = np.unique(values[outside])
        # Many values beyond the range show that it is left over from another unit.
        if not len(found) or (len(found) > 3 and outside.mean() > 1e-3):
            return values
        warn(
            f"Values outside the array's valid_range were taken as missing: "
            f"{listing((f'{value:g}' for value in found), 3)}. To keep them, delete that attribute."
        )
        return np.where(outside, np.nan, values)


def _without_undeclared(values: Floats, lowest: float, highest: float) -> Floats:
    if max(highest, -lowest) >= _HUGE:
        values = np.where(np.abs(values) >= _HUGE, np.nan, values)
        highest = np.fmax.reduce(values, axis=None, initial=-np.inf)
    codes = []
    if highest > _LOWEST and _spelt_as_codes(np.array([highest], dtype=float))[0]:
        codes = high_codes(values.astype(np.float64))
    is_low_code = re.fullmatch(r"-(99\.9+|9{3,}(\.9+)?|3276[78])", f"{lowest:.7g}")
    if is_low_code and not ((values > lowest) & (values < 0.8 * lowest)).any():
        codes.append(lowest)
    if not codes:
        return values
    warn(
        f"The array's value {listing(f'{code:g}' for code in codes)} was read as a code for no "
        "value. Declare it as the attribute missing_value, or mask it."
    )
    return np.where(np.isin(values, codes), np.nan, values)


def _numbers(attribute: object) -> list[float]:
    """An attribute's finite numbers, which old files write as text."""
    try:
        found = np.ravel(np.asarray(attribute, dtype=float))
    except (TypeError, ValueError):
        return []
    return [float(number) for number in found[np.isfinite(found)]]


def _packing(attrs: Mapping[Any, Any]) -> tuple[float, float]:
    scale = _numbers(attrs.get("scale_factor")) or [1.0]
    offset = _numbers(attrs.get("add_offset")) or [0.0]
    return scale[0], offset[0]
