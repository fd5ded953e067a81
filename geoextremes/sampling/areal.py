"""Fields of a Gaussian-driven process, given one condition that they meet exactly."""

from geoextremes._runtime import stream
from geoextremes._types import Attrs, Floats, Progress
from geoextremes.sampling.areal_chains import StoredFields, Supply
from geoextremes.sampling.areal_completion import completion_sampler
from geoextremes.sampling.areal_storms import Storms
from geoextremes.sampling.fields import ExactFields
from geoextremes.sampling.functionals import Condition
from geoextremes.sampling.spectral import Spectral


def functional_sampler(
    spectral: Spectral,
    sites: Floats,
    condition: Condition,
    n: int,
    seed: int,
    threads: int,
    progress: Progress = None,
) -> StoredFields:
    """`n` fields at isotropic `sites`."""
    source = _GaussianSource(spectral, sites, seed, threads)
    return completion_sampler(source, condition, n, seed, progress)


class _GaussianSource:
    alpha = 1.0

    def __init__(self, spectral: Spectral, sites: Floats, seed: int, threads: int) -> None:
        exact = ExactFields(spectral, sites, seed, threads)
        self.attrs: Attrs = dict(exact.attrs)
        self._fields = Supply(exact, len(sites), threads)
        self._storms = Storms(spectral, exact.layout, stream(seed, "storms"))

    def fields(self, count: int) -> Floats:
        return self._fields.take(count)

    def storms(self, count: int, weights: Floats) -> Floats:
        return self._storms.normalised(count, weights)
