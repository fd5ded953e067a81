"""Fields in data units on a grid or at points."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geoextremes._checks import check_memory
from geoextremes._errors import InputError
from geoextremes._progress import progress_bar
from geoextremes._runtime import resolve_threads
from geoextremes._types import Attrs, Bools, Floats, Progress
from geoextremes.io.streaming import cuts
from geoextremes.model.event import naming_stations
from geoextremes.model.lazy import lazy_array
from geoextremes.model.request import Request, Variant
from geoextremes.model.scene import Sites, warn_of_nodata
from geoextremes.model.targets import Pixels, size
from geoextremes.sampling.contracts import FieldSampler

MOST_FIELD_SITES = 2**24
MOST_FIELDS = 10**8
# Fields are turned into data units this many values at a time, which bounds the temporaries.
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Realizations 0..n, shared out in consecutive runs among the variants. It can be pickled.

    Only the first variant's sampler is kept: the others are made when their turn comes.
    """

    request: Request
    n: int
    usable: Bools
    sites: Sites
    threads: int
    first: FieldSampler | None = None

    def __call__(self, span: range, progress: Progress = None) -> Floats:
        """Some realizations, as (len(span), *targets)."""
        fields = np.full((len(span), *self.usable.shape), np.nan)
        observed = np.flatnonzero(~np.isnan(self.sites.observed))
        for variant, run in zip(self.request.variants, self._runs(), strict=True):
            start, stop = max(run.start, span.start), min(run.stop, span.stop)
            if start >= stop:
                continue
            sampler = self.first if run.start == 0 else None
            if sampler is None:
                sampler = self._sampler(variant, len(run))
            gev, offset = self.sites.gev(variant.margins), run.start - span.start
            for low, high in self._pieces(start - run.start, stop - run.start, sampler.block):
                values = gev.from_frechet(sampler.draw(low, high, self.threads, progress))
                values[:, observed] = self.sites.observed[observed]
                fields[offset + low : offset + high, self.usable] = values
        return fields

    def first_sampler(self, progress: Progress) -> FieldSampler:
        """Made ahead of any draw, so that bad input shows at once and the method is known."""
        return self._sampler(self.request.variants[0], len(self._runs()[0]), progress)

    def _sampler(self, variant: Variant, n: int, progress: Progress = None) -> FieldSampler:
        request, places = self.request, self.sites.coordinates
        stations = None if request.event is None else request.event.under(variant.margins)
        with naming_stations(request.event):
            if not request.areal:
                return variant.process._sampler(places, n, stations, variant.seed, self.threads)
            from geoextremes.model.areal import areal_sampler

            assert isinstance(request.targets, Pixels)
            return areal_sampler(
                variant.process,
                request.model.crs,
                request.model.units,
                request.targets.grid,
                self.usable,
                places,
                self.sites.gev(variant.margins),
                request.areal,
                stations,
                n,
                variant.seed,
                self.threads,
                progress,
            )

    def _runs(self) -> list[range]:
        count = len(self.request.variants)
        ends = [i * self.n // count for i in range(count + 1)]
        return [range(*pair) for pair in itertools.pairwise(ends)]

    def _pieces(self, start: int, stop: int, block: int) -> list[tuple[int, int]]:
        step = block * max(_VALUES_AT_ONCE // (block * len(self.sites)), self.threads)
        inner = range((start // step + 1) * step, stop, step)
        return list(itertools.pairwise([start, *inner, stop]))


def fields(request: Request, n: int) -> tuple[Any, Attrs]:
    """`n` fields as an array of shape (n, *targets), lazy with chunks, and how they are drawn."""
    _check_size(request, n)
    targets = request.targets
    usable, sites, lost = request.scene.sites(targets.part())
    if not len(sites):
        raise InputError(
            f"None of the {targets.noun} has its covariates and a positive GEV scale. Check that "
            "they lie near the stations."
        )
    warn_of_nodata(lost, len(sites), targets.noun)
    request = replace(request, variants=request.variants[:n])
    ensemble = Ensemble(request, n, usable, sites, resolve_threads(request.threads))
    with progress_bar(request.progress and bool(request.areal), n, "fields") as advance:
        first = ensemble.first_sampler(advance)
    ensemble, attrs = replace(ensemble, first=first), dict(first.attrs)
    if request.uncertain:
        attrs["parameter_draws"] = len(request.variants)
    if request.chunks is None:
        with progress_bar(request.progress, n, "fields") as advance:
            return ensemble(range(n), advance), attrs
    axes = [cuts(n, request.chunks), *([slice(0, length)] for length in targets.shape)]
    work = replace(ensemble, threads=request.threads or 1)
    return lazy_array(work, lambda index: range(n)[index[0]], axes), attrs


def _check_size(request: Request, n: int) -> None:
    count, noun = size(request.targets), request.targets.noun
    if request.model.process is None:
        raise InputError("Trend surfaces alone give no fields. Fit a process as well.")
    if n > MOST_FIELDS:
        raise InputError(f"n may be at most {MOST_FIELDS:,}; got {n:,}.")
    if count > MOST_FIELD_SITES:
        raise InputError(
            f"A field may have {MOST_FIELD_SITES:,} {noun}, and this one would have {count:,}. "
            "Use a smaller or coarser grid, or ask for quantile maps, which need no field."
        )
    held = min(n, request.chunks or n)
    check_memory(
        8.0 * count * (held + 16),
        f"{held:,} fields of {count:,} {noun}",
        "Lower n, or hold a few at a time with chunks= (--chunks) and stream them to a file.",
    )
