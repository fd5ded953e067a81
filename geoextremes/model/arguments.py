"""Checks of the probabilities, periods and levels that a model is asked for."""

import math

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from geoextremes._checks import as_floats, check_number
from geoextremes._errors import InputError, warn
from geoextremes._types import Floats
from geoextremes.series import units as unit_names

MOST_MAPS = 1000


def several(name: str, value: ArrayLike, low: float, high: float) -> Floats:
    """One number or a list of them, each strictly between `low` and `high`."""
    values = np.atleast_1d(as_floats(name, value))
    if values.ndim > 1 or not 1 <= len(values) <= MOST_MAPS:
        raise InputError(
            f"{name} must be a number or a list of up to {MOST_MAPS:,}; got shape {values.shape}."
        )
    return np.array([check_number(name, float(number), low, high) for number in values])


def in_units(values: xr.DataArray, units: str | None) -> xr.DataArray:
    stated = values.attrs.get("units")
    if not (units and stated) or stated == units:
        return values
    converted = unit_names.convert(values.to_numpy(), stated, units)
    return values.copy(data=converted).assign_attrs(units=units)


def interval(name: str, probability: float) -> Floats:
    inside = check_number(name, probability, 0, 1)
    return np.array([(1 - inside) / 2, (1 + inside) / 2]).round(15)


def warn_of_few_draws(count: int, tail: float) -> None:
    if count * tail < 2:
        warn(
            f"An interval from {count} draws of the parameters is too narrow. Raise uncertainty "
            f"to {math.ceil(2 / tail):,} or more."
        )


def as_asked(result: xr.DataArray, asked: ArrayLike) -> xr.DataArray:
    """One number gives one map, as in xarray's own `quantile`."""
    return result if np.ndim(asked) else result[0]
