"""All that a fit was given and found."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import pandas as pd
from numpy.typing import ArrayLike
from pyproj import CRS

from geoextremes._types import Floats
from geoextremes.fitting.dependence import Family
from geoextremes.fitting.estimate import Estimate
from geoextremes.fitting.extreme_days import ExtremeDays
from geoextremes.fitting.sample import Sample
from geoextremes.fitting.spatial.smoothing import Smoothed
from geoextremes.fitting.transforms import Trends


@dataclass(frozen=True, eq=False)
class Specification:
    """The arguments of `fit`, checked. The same model can be fitted to another sample from it."""

    family: Family | None
    formulas: Mapping[str, str]
    margins: str
    scale_link: str
    fixed: Mapping[str, float]
    weights: Callable[[Floats], ArrayLike] | pd.DataFrame | None
    max_distance: float | None
    minima: bool
    crs: CRS
    units: str | None
    days: ExtremeDays | None = None

    @classmethod
    def behind(
        cls,
        estimate: Estimate,
        trends: Trends | Smoothed,
        fixed: Mapping[str, float],
        crs: CRS,
        units: str | None,
    ) -> "Specification":
        """What an estimate of trend surfaces shows of its arguments; it does not show weights."""
        likelihood, own = estimate.likelihood, trends.template
        free = tuple(likelihood.names[likelihood.split :])
        family = None if estimate.process is None else Family(estimate.process, free, {})
        margins = "joint" if len(estimate.stages) == 1 else "two-step"
        margins = margins if estimate.surfaces else "ranks"
        model = family, own.formulas, margins, own.scale_link, fixed
        return cls(*model, None, None, own.minima, crs, units)


@dataclass(frozen=True, eq=False)
class FitRecord:
    """What a Fit keeps for its summary and its diagnostics."""

    specification: Specification
    sample: Sample
    margins: Trends | Smoothed
    estimate: Estimate

    @property
    def minima(self) -> bool:
        return self.specification.minima

    @property
    def units(self) -> str | None:
        return self.specification.units
