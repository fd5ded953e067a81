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
from geoextremes.model.areal import areal_sampler
from geoextremes.model.draws import ParameterSet
from geoextremes.model.lazy import lazy_array
from geoextremes.model.places import size
from geoextremes.model.question import Question
from geoextremes.model.realized import to_data_units
from geoextremes.model.sites import Sites
from geoextremes.model.targets import warn_of_nodata
from geoextremes.processes.spatial import SpatialProcess
from geoextremes.sampling.areal.peak_fields import (
    MOST_CONDITIONED_WHOLE,
    PeakFields,
    RegionalFields,
)
from geoextremes.sampling.areal.thinning import merged
from geoextremes.sampling.contracts import FieldSampler

MOST_FIELD_SITES = 2**24
MOST_FIELDS = 10**8
# Fields are turned into data units this many values at a time, which bounds the temporaries.
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Realizations 0..n, shared out in runs among the sets of parameters. It can be pickled.

    Only the first set's sampler is kept: the others are made when their turn comes.
    """

    question: Question
    n: int
    usable: Bools
    sites: Sites
    threads: int
    first: FieldSampler | None = None

    def __call__(self, span: range, progress: Progress = None) -> Floats:
        """Some realizations, as (len(span), *targets)."""
        fields = np.full((len(span), *self.usable.shape), np.nan)
        observed = np.flatnonzero(~np.isnan(self.sites.observed))
        for drawn, run in zip(self.question.draws.sets, self._runs(), strict=True):
            start, stop = max(run.start, span.start), min(run.stop, span.stop)
            if start >= stop:
                continue
            sampler = self.first if run.start == 0 else None
            if sampler is None:
                sampler = self._sampler(drawn, len(run))
            convert = to_data_units(self.question, drawn, self.sites)
            offset = run.start - span.start
            for low, high in self._pieces(start - run.start, stop - run.start, sampler.block):
                values = convert(sampler.draw(low, high, self.threads, progress), low)
                values[:, observed] = self.sites.observed[observed]
                fields[offset + low : offset + high, self.usable] = values
        return fields

    def first_sampler(self, progress: Progress) -> FieldSampler:
        """Made ahead of any draw, so that bad input shows at once and the method is known."""
        return self._sampler(self.question.draws.sets[0], len(self._runs()[0]), progress)

    def _sampler(self, drawn: ParameterSet, n: int, progress: Progress = None) -> FieldSampler:
        assert drawn.process is not None
        conditions, coordinates = self.question.conditions, self.sites.coordinates
        event = conditions.event
        stations = None if event is None else event.under(drawn.margins)
        with conditions.naming():
            if conditions.peaks is not None:
                return self._given_peaks(drawn, n)
            if conditions.areal:
                sites = self.usable, self.sites
                return areal_sampler(self.question, drawn, *sites, n, self.threads, progress)
            effort = self.threads, self.question.exact
            return drawn.process.field_sampler(coordinates, n, stations, drawn.seed, *effort)

    def _given_peaks(self, drawn: ParameterSet, n: int) -> FieldSampler:
        conditions = self.question.conditions
        assert conditions.peaks is not None and isinstance(drawn.process, SpatialProcess)
        peaks, sites = conditions.stations(drawn), drawn.process.place(self.sites.coordinates)
        exact = self.question.exact
        if len(peaks) > MOST_CONDITIONED_WHOLE and not exact:
            regional = RegionalFields(peaks, sites, n, drawn.seed, self.threads)
            regional.attrs = conditions.described(regional.attrs, drawn)
            return regional
        whole = PeakFields(peaks, sites, n, drawn.seed, self.threads, conditions.peaks.order, exact)
        whole.attrs = merged(conditions.peaks.attrs(drawn, whole, n), whole.attrs)
        return whole

    def _runs(self) -> list[range]:
        count = len(self.question.draws.sets)
        ends = [i * self.n // count for i in range(count + 1)]
        return [range(*pair) for pair in itertools.pairwise(ends)]

    def _pieces(self, start: int, stop: int, block: int) -> list[tuple[int, int]]:
        step = block * max(_VALUES_AT_ONCE // (block * len(self.sites)), self.threads)
        inner = range((start // step + 1) * step, stop, step)
        return list(itertools.pairwise([start, *inner, stop]))


def fields(question: Question, n: int) -> tuple[Any, Attrs]:
    """`n` fields as an array of shape (n, *targets), lazy with chunks, and how they are drawn."""
    _check_size(question, n)
    places = question.targets.places
    usable, sites, lost = question.targets.read()
    if not len(sites):
        raise InputError(
            f"None of the {places.noun} has its covariates and a positive GEV scale. Check that "
            "they lie near the stations."
        )
    warn_of_nodata(lost, len(sites), places.noun)
    question = replace(question, draws=replace(question.draws, sets=question.draws.sets[:n]))
    ensemble = Ensemble(question, n, usable, sites, resolve_threads(question.threads))
    with progress_bar(
        question.progress and bool(question.conditions.areal), n, "fields"
    ) as advance:
        first = ensemble.first_sampler(advance)
    ensemble = replace(ensemble, first=first)
    attrs = dict(first.attrs)
    if question.draws.uncertain:
        attrs["parameter_draws"] = len(question.draws)
    if question.chunks is None:
        with progress_bar(question.progress, n, "fields") as advance:
            return ensemble(range(n), advance), attrs
    axes = [cuts(n, question.chunks), *([slice(0, length)] for length in places.shape)]
    work = replace(ensemble, threads=question.threads or 1)
    return lazy_array(work, lambda index: range(n)[index[0]], axes), attrs


def _check_size(question: Question, n: int) -> None:
    count, noun = size(question.targets.places), question.targets.places.noun
    if question.model.process is None:
        raise InputError("Trend surfaces alone give no fields. Fit a process as well.")
    if n > MOST_FIELDS:
        raise InputError(f"n may be at most {MOST_FIELDS:,}; got {n:,}.")
    if count > MOST_FIELD_SITES:
        raise InputError(
            f"A field may have {MOST_FIELD_SITES:,} {noun}, and this one would have {count:,}. "
            "Use a smaller or coarser grid, or ask for quantile maps, which need no field."
        )
    held = min(n, question.chunks or n)
    check_memory(
        8.0 * count * (held + 16),
        f"{held:,} fields of {count:,} {noun}",
        "Lower n, or hold a few at a time with chunks= (--chunks) and stream them to a file.",
    )
