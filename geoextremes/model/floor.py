"""Rain and flow cannot be negative, although a GEV can."""

from typing import Any

import numpy as np

from geoextremes._errors import warn
from geoextremes.model.components import Components
from geoextremes.series import units


def never_negative(unit: str | None) -> bool:
    """Whether the unit is that of a depth, an intensity or a discharge."""
    return unit is not None and units.kind(unit) in ("amount", "rate", "discharge")


def has_floor(model: Components) -> bool:
    """Whether values below 0 count as 0. Those of anomalies, which the data show, do not."""
    least, _ = model.notes.ranges.get("value", (0.0, 0.0))
    return never_negative(model.units) and least >= 0


def floored(values: Any, model: Components) -> Any:
    """A result in data units, which may be lazy, with what is impossible set to 0."""
    lazy = not isinstance(values, np.ndarray)
    negative = not lazy and np.fmin.reduce(values, axis=None, initial=0) < 0
    if has_floor(model):
        if negative:
            warn(f"The GEV gives some negative values in {model.units}, which are set to 0.")
        return np.maximum(values, 0) if lazy or negative else values
    if negative and model.units is None and model.notes.ranges.get("value", (-1,))[0] >= 0:
        warn(
            "Some results are negative, although no fitted value was. If that is impossible, "
            "give the maxima their units= (--units), and such results become 0."
        )
    return values
