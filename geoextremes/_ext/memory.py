"""Arrays laid out for vector instructions."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

CACHE_LINE = 64


def aligned_empty(shape: tuple[int, ...], dtype: type = np.float32) -> Any:
    """An array that starts on a cache line, so that no vector load straddles two."""
    return _aligned(np.empty, shape, dtype)


def aligned_zeros(shape: tuple[int, ...], dtype: type = np.float32) -> Any:
    """The same with zeros, whose pages take no memory until they are written."""
    return _aligned(np.zeros, shape, dtype)


def _aligned(allocate: Callable[..., Any], shape: tuple[int, ...], dtype: type) -> Any:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = allocate(size + CACHE_LINE, dtype=np.uint8)
    return buffer[-buffer.ctypes.data % CACHE_LINE :][:size].view(dtype).reshape(shape)
