"""Station series in NetCDF to a sheet."""

from typing import Any

import numpy as np
import pandas as pd

from geoextremes._checks import check_memory
from geoextremes._errors import InputError
from geoextremes.io.stations import aliases, source
from geoextremes.io.stations.numbers import as_text
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series.array_attrs import stamps_by_bounds
from geoextremes.series.calendars import time_dimension


def read_netcdf(data: bytes, options: ReadOptions) -> Sheet:
    """A row for each station and time."""
    import netCDF4
    import xarray as xr

    try:
        store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("stations", memory=data))
        with xr.open_dataset(store, decode_timedelta=False) as dataset:
            return _from_dataset(dataset, options)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"it is not readable NetCDF ({error}). Check that it is whole.") from None


def _from_dataset(dataset: Any, options: ReadOptions) -> Sheet:
    """Series on (station, time), in either order, or on time alone."""
    time = time_dimension(dataset) or next(
        (d for d in dataset.dims if aliases.role_name(d) == "year"), None
    )
    series = [n for n, v in dataset.data_vars.items() if time in v.dims and v.dtype.kind in "fiu"]
    series = [name for name in series if name != dataset[time].attrs.get("bounds")]
    if options.roles.get("value") in series:
        series = [options.roles["value"]]
    across = {dim for name in series for dim in dataset[name].dims if dataset.sizes[dim] > 1}
    across -= {time}
    if not series or len(across) > 1:
        raise InputError(
            "it holds no variable on (station, time). For a grid, open it with xarray and pass "
            "the variable to block_maxima, or to fit if it holds maxima already."
        )
    about = {
        name: variable
        for name, variable in dataset.variables.items()
        if name not in series
        and set(variable.dims) <= across | {d for d, n in dataset.sizes.items() if n == 1} - {time}
    }
    size = dataset.sizes[time] * int(np.prod([dataset.sizes[dim] for dim in across]))
    check_memory(size * (16 * len(series) + 12 * len(about) + 60), "its series", source.SPLIT_IT)
    return _stacked(dataset, str(time), [*across], series, about)


def _stacked(
    dataset: Any, time: str, across: list[str], series: list[str], about: dict[str, Any]
) -> Sheet:
    shape = {dim: dataset.sizes[dim] for dim in (*across, time)}
    n_stations = shape[across[0]] if across else 1
    rows = np.repeat(np.arange(n_stations), shape[time])
    columns: dict[str, Any] = {}
    for name, variable in about.items():
        values = np.broadcast_to(variable.values.ravel(), n_stations)
        is_id = variable.attrs.get("cf_role") == "timeseries_id"
        standard = variable.attrs.get("standard_name")
        name = "station" if is_id else standard if standard in ("latitude", "longitude") else name
        texts = values.dtype.kind in "OSU"
        columns[name] = pd.Categorical(map(as_text, values))[rows] if texts else values[rows]
    if across and not any(aliases.role_name(name) in ("station", "name") for name in columns):
        columns["station"] = columns.pop(across[0], rows + 1)
    stamps, attrs = _stamps(dataset[time])
    if (bounds := dataset[time].attrs.get("bounds")) in dataset.variables:
        own = dataset[time].values
        if stated := stamps_by_bounds(own, dataset[bounds].values, own):
            attrs["stamps"] = stated
    columns["time" if stamps.dtype.kind == "M" else "year"] = np.tile(stamps, n_stations)
    for name in series:
        variable = dataset[name].variable
        variable = variable.squeeze([dim for dim in variable.dims if dim not in shape])
        columns[name] = variable.set_dims(shape).values.ravel()
    units = {n: str(v.attrs["units"]) for n, v in dataset.variables.items() if v.attrs.get("units")}
    return Sheet(pd.DataFrame(columns), row_word="row", units=units, attrs=attrs, notes=["NetCDF"])


def _stamps(time: Any) -> tuple[Any, dict[str, str]]:
    if time.dtype != object:
        return time.values, {}
    calendar = time.dt.calendar
    if calendar in ("360_day", "all_leap"):
        raise InputError(
            f"its {calendar} calendar has dates that a table cannot hold. Open it with xarray and "
            "pass the variable to block_maxima."
        )
    stamps = np.array([stamp.isoformat() for stamp in time.values], dtype="M8[s]")
    return stamps, {"calendar": calendar} if calendar == "noleap" else {}
