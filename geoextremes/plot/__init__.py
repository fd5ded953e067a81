"""Matplotlib pictures of results and diagnostics."""

from geoextremes.plot.diagnostics import (
    concurrence,
    cross_validate,
    extremal_coefficients,
    gev_qq,
    group_maxima,
    storms,
)
from geoextremes.plot.panels import maps
from geoextremes.plot.report_page import report

__all__ = [
    "concurrence",
    "cross_validate",
    "extremal_coefficients",
    "gev_qq",
    "group_maxima",
    "maps",
    "report",
    "storms",
]
