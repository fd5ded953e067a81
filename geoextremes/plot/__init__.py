"""Matplotlib pictures of results and diagnostics."""

from geoextremes.plot._diagnostics import (
    concurrence,
    cross_validate,
    extremal_coefficients,
    gev_qq,
    group_maxima,
    storms,
)
from geoextremes.plot._durations import idf
from geoextremes.plot._gauges import leave_out, misfit, return_curves
from geoextremes.plot._panels import maps
from geoextremes.plot._reduction import catchments, reduction
from geoextremes.plot._report import report

__all__ = [
    "catchments",
    "concurrence",
    "cross_validate",
    "extremal_coefficients",
    "gev_qq",
    "group_maxima",
    "idf",
    "leave_out",
    "maps",
    "misfit",
    "reduction",
    "report",
    "return_curves",
    "storms",
]
