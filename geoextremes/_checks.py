"""Checks of arguments that every layer shares."""

import math
import numbers
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from geoextremes._errors import InputError, did_you_mean, listing
from geoextremes._types import Floats


def check_count(name: str, value: object, least: int = 1) -> int:
    """A whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def check_number(
    name: str, value: object, low: float = -math.inf, high: float = math.inf, ends: str = "()"
) -> float:
    """A finite number in an interval; `ends` holds its two brackets, such as "(]"."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below and math.isfinite(number):
            return number
    interval = f"{ends[0]}{low:g}, {high:g}{ends[1]}"
    raise InputError(f"{name} must be a finite number in {interval}; got {value!r}.")


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(
            f"{name} must be one of {listing(map(repr, choices))}; got {value!r}."
            + did_you_mean(value, choices)
        )
    return value


def as_floats(name: str, value: Any) -> Floats:
    """A float64 array."""
    try:
        return np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers ({error}).") from None


def check_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse a request that cannot fit, before any of it is allocated."""
    # Small requests skip the system calls.
    if n_bytes > 2**26 and n_bytes > (room := _memory_at_hand()):
        raise InputError(
            f"{what} would need {n_bytes / 1e9:,.1f} GB of memory, and {room / 1e9:,.1f} GB "
            f"is available. {remedy}"
        )


def _memory_at_hand() -> int:
    available = int(psutil.virtual_memory().available)
    try:
        return min(available, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return available
