"""What a model remembers of its fit, so that it can say when an answer is unfounded."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from geoextremes._checks import check_number


@dataclass(frozen=True)
class FitNotes:
    """`converged` is False after a failed search. `ranges` holds the least and the greatest of
    the `value`, and of each covariate that varies in time. `of_maxima` says that a process was
    fitted to the maxima, and not to a series."""

    converged: bool = True
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    of_maxima: bool = False

    @classmethod
    def of(cls, converged: bool, varying: pd.DataFrame, of_maxima: bool = False) -> "FitNotes":
        """From the columns of the fitted table whose ranges are to be kept."""
        numeric = varying.select_dtypes("number")
        ends = {name: (float(own.min()), float(own.max())) for name, own in numeric.items()}
        return cls(bool(converged), ends, of_maxima)

    def to_dict(self) -> dict[str, Any]:
        """JSON data."""
        data = {"converged": self.converged, "ranges": dict(self.ranges)}
        return data | {"of_maxima": True} if self.of_maxima else data

    @classmethod
    def from_dict(cls, data: Any) -> "FitNotes":
        """The inverse of `to_dict`, for data that may be damaged."""
        if not isinstance(data["converged"], bool):
            raise TypeError("converged is neither true nor false")
        ranges = {
            name: (check_number(name, low), check_number(name, high))
            for name, (low, high) in data["ranges"].items()
        }
        return cls(data["converged"], ranges, bool(data.get("of_maxima")))
