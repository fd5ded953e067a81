"""What an array's attributes say of its times, and which of them still hold for its maxima."""

import os
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from geoextremes._errors import option, warn

if TYPE_CHECKING:
    import xarray as xr

_STALE = re.compile(
    r"valid_(range|min|max)|(actual|unpacked_valid)_range|missing_value|_FillValue|fill_value"
    r"|nodata(vals)?|scale_factor|add_offset|GRIB_step.*|frequency|stamps"
)


def stated_stamps(array: "xr.DataArray", time: str, on_the_hour: bool) -> str | None:
    """Which end of its step a time marks, by the bounds in the array's file or by GRIB's word."""
    axis = array[time]
    name = axis.attrs.get("bounds") or axis.encoding.get("bounds")
    source = axis.encoding.get("source") or array.encoding.get("source")
    if name and (stamps := _stamps_in_file(source, time, name, axis.values)):
        return stamps
    if array.attrs.get("GRIB_stepType") == "accum":
        return "end"
    if name and on_the_hour and "stamps" not in array.attrs:
        warn(
            f"The time bounds {name!r} are not with the array, so each time was taken as the start "
            f"of its step. Say which end it marks with {option('stamps', 'end')} or 'start'."
        )
    return array.attrs.get("stamps")


def _stamps_in_file(source: object, time: str, name: str, times: Any) -> str | None:
    """A DataArray cannot carry bounds, which have a dimension more, but it remembers its file."""
    import xarray as xr

    if not isinstance(source, str) or not os.path.isfile(source):
        return None
    try:
        with xr.open_dataset(source, engine="netcdf4", decode_timedelta=False) as dataset:
            return stamps_by_bounds(dataset[time].values, dataset[name].values, times)
    except (OSError, KeyError, TypeError, ValueError):
        return None


def stamps_by_bounds(own: Any, bounds: Any, times: Any) -> str | None:
    """'end' if stamps lie on their upper bounds. None if `times` are no longer those stamps."""
    if bounds.shape != (len(own), 2) or bounds.dtype.kind != own.dtype.kind:
        return None
    overlaps = times[0] <= own[-1] and own[0] <= times[-1]
    if overlaps and not (own == times[times >= own[0]][0]).any():
        return None
    at_end = (own == bounds[:, 1]) & (own != bounds[:, 0])
    return "end" if np.mean(at_end) > 0.5 else "start"


def fresh_attrs(attrs: dict[Any, Any], minima: bool) -> dict[Any, Any]:
    """The attributes without those that described the series and not its extremes."""
    fresh = {key: item for key, item in attrs.items() if not _STALE.fullmatch(str(key))}
    if "cell_methods" in fresh:
        methods = re.findall(
            r"((?:\w+: *)+)((?:\([^)]*\)|[^:(])*?)(?= +\w+:|$)", str(attrs["cell_methods"])
        )
        kept = []
        for names, method in methods:
            if in_space := re.sub(r"(?i)\w*time\w*: *", "", names):
                kept.append(in_space + method)
        fresh["cell_methods"] = " ".join([*kept, f"time: {'minimum' if minima else 'maximum'}"])
    return fresh
