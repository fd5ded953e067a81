"""Fields of a Gaussian-driven process, given one condition that they meet exactly.

This gives the Metropolis–Hastings sampler of completion.py its fields and its storms.
"""

import math

import numpy as np

from geoextremes._runtime import stream
from geoextremes._types import Attrs, Floats, Progress
from geoextremes.sampling.areal.completion import completion_sampler
from geoextremes.sampling.areal.functionals import Condition
from geoextremes.sampling.areal.spectral_functions import SpectralFunctions
from geoextremes.sampling.areal.thinning import StoredFields
from geoextremes.sampling.contracts import FieldSampler
from geoextremes.sampling.fields import ExactFields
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
        self._fields = _Supply(exact, len(sites), threads)
        self._storms = SpectralFunctions(spectral, exact.site_order, stream(seed, "storms"))

    def fields(self, count: int) -> Floats:
        return self._fields.take(count)

    def storms(self, count: int, weights: Floats) -> Floats:
        return self._storms.normalised(count, weights)


class _Supply:
    """Hands out a sampler's fields a few at a time, and draws them in pieces worth the threads."""

    def __init__(self, sampler: FieldSampler, sites: int, threads: int) -> None:
        self.sampler, self.threads = sampler, threads
        self.stock, self.drawn = np.empty((0, sites)), 0

    def take(self, count: int) -> Floats:
        if count > len(self.stock):
            piece = self.sampler.block * self.threads
            # Longer pieces leave threads idle less often, once a run is long enough to use them up.
            piece *= min(1 + self.drawn // (16 * piece), 8)
            start, self.drawn = self.drawn, self.drawn + piece * math.ceil(count / piece)
            self.stock = np.vstack([self.stock, self.sampler.draw(start, self.drawn, self.threads)])
        taken, self.stock = self.stock[:count], self.stock[count:]
        return taken
