"""All that a fit was given and found."""

from collections.abc import Mapping
from dataclasses import dataclass

from pyproj import CRS

from geoextremes.fitting.estimate import Estimate
from geoextremes.fitting.sample import Sample
from geoextremes.fitting.transforms import Trends


@dataclass(frozen=True, eq=False)
class FitRecord:
    """What a Fit keeps for its summary and its diagnostics."""

    estimate: Estimate
    sample: Sample
    trends: Trends
    fixed: Mapping[str, float]
    crs: CRS
    units: str | None

    @property
    def minima(self) -> bool:
        return self.trends.template.minima
