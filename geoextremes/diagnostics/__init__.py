"""Checks of a fitted model, as tables. `geoextremes.plot` draws each under the same name."""

from geoextremes.diagnostics.cross_validation import Validation, cross_validate
from geoextremes.diagnostics.gauges import misfit, return_curves
from geoextremes.diagnostics.left_out import leave_out
from geoextremes.diagnostics.tables import (
    Storms,
    binned,
    concurrence,
    extremal_coefficients,
    gev_qq,
    group_maxima,
    storms,
)

__all__ = [
    "Storms",
    "Validation",
    "binned",
    "concurrence",
    "cross_validate",
    "extremal_coefficients",
    "gev_qq",
    "group_maxima",
    "leave_out",
    "misfit",
    "return_curves",
    "storms",
]
