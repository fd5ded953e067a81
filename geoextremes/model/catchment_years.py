"""Simulated years of catchments: the peak of each one's mean, or the mean of its maxima."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from geoextremes._checks import check_memory
from geoextremes._errors import InputError, listing
from geoextremes._progress import progress_bar
from geoextremes._runtime import resolve_threads, spans
from geoextremes._types import Attrs, Floats, Progress
from geoextremes.geo.catchment_points import THINNING
from geoextremes.io.streaming import cuts
from geoextremes.margins.gev import GEV
from geoextremes.model.basins import Basins
from geoextremes.model.draws import ParameterSet
from geoextremes.model.lazy import lazy_array
from geoextremes.model.question import Question
from geoextremes.model.sites import Sites
from geoextremes.model.storm_scale import areal_mean, storm_floor, storm_process
from geoextremes.model.targets import warn_of_nodata
from geoextremes.sampling.areal.thinning import merged
from geoextremes.sampling.averages import Averages
from geoextremes.sampling.contracts import FieldSampler
from geoextremes.sampling.fields import ConditionalFields
from geoextremes.sampling.partitions import draw_functions
from geoextremes.sampling.stations import Stations
from geoextremes.sampling.storms.functions import Observed, StormSource
from geoextremes.sampling.storms.years import Areas, YearlyPeaks

_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True, eq=False)
class WeightedSites:
    """Some catchments of a question, as rows of weights on sites that have a GEV law."""

    question: Question
    basins: Basins
    sites: Sites
    weights: sparse.csr_array
    floor: float

    @classmethod
    def of(cls, question: Question) -> "WeightedSites":
        basins = question.targets.places
        assert isinstance(basins, Basins)
        usable, sites, lost = question.targets.read()
        weights = basins.weights[:, np.flatnonzero(usable)]
        kept = weights.sum(axis=1)
        if (kept < 0.5).any():
            raise InputError(
                f"The model has no positive GEV scale in most of the catchments "
                f"{listing(basins.catchments[kept < 0.5])}. Check that they lie near the "
                "stations, or fit with scale_link='log'."
            )
        warn_of_nodata(lost, len(sites), basins.noun)
        weights.data /= np.repeat(kept, np.diff(weights.indptr))
        floor = storm_floor(question.model, sites.gev(question.model.margins))
        return cls(question, basins, sites, weights, floor)

    def __len__(self) -> int:
        return self.weights.shape[0]

    @property
    def sign(self) -> int:
        """Samplers and laws work with maxima: values times this."""
        return -1 if self.question.model.margins.minima else 1

    @property
    def attrs(self) -> Attrs:
        attrs: Attrs = {"approximation": THINNING} if self.basins.thinned else {}
        if self.of_peaks and self.floor > -np.inf:
            attrs["storm_floor"] = self.floor
        return attrs

    @property
    def of_peaks(self) -> bool:
        return self.basins.statistic == "peak"

    def only(self, catchment: int) -> "WeightedSites":
        """One catchment, on its own sites."""
        row = slice(*self.weights.indptr[catchment : catchment + 2])
        weights = sparse.csr_array(self.weights.data[None, row])
        return replace(self, sites=self.sites[self.weights.indices[row]], weights=weights)

    def areas(self, drawn: ParameterSet, threads: int, observed: Observed | None = None) -> Areas:
        """The storms and means under one set of parameters."""
        process, gev = storm_process(drawn.process), self.sites.gev(drawn.margins)
        rows = (slice(*ends) for ends in itertools.pairwise(self.weights.indptr))
        indices, data = self.weights.indices, self.weights.data
        means = [areal_mean(gev, indices[row], data[row], self.floor) for row in rows]
        sites = process.place(self.sites.coordinates)
        storms = StormSource(process.spectral, sites, threads, observed, self.question.exact)
        return Areas(storms, self.weights, means)

    def observed(self, drawn: ParameterSet, n: int, threads: int) -> tuple[Observed | None, Attrs]:
        """`n` draws of the storms that hit the conditions, which all catchments can share."""
        conditions = self.question.conditions
        if not (conditions and self.of_peaks):
            return None, conditions.described({}, drawn)
        stations, averages = self._stations(drawn)
        k = len(stations)
        check_memory(16.0 * n * k * min(k, 20), f"{n:,} years given {k} stations", "Use fewer.")
        with conditions.naming():
            functions, attrs = draw_functions(stations, n, drawn.seed, threads)
        return Observed(stations, averages, functions), conditions.described(attrs, drawn)

    def sampler(
        self, drawn: ParameterSet, n: int, threads: int, observed: Observed | None
    ) -> FieldSampler:
        """`n` years, with a column of maxima for each catchment."""
        if self.of_peaks:
            return YearlyPeaks(self.areas(drawn, threads, observed), n, drawn.seed)
        if drawn.process is None:
            raise InputError("Trend surfaces alone give no catchment values. Fit a process too.")
        conditions, sites = self.question.conditions, self.sites.coordinates
        effort = drawn.seed, threads
        fields: FieldSampler
        with conditions.naming():
            if conditions.peaks is None:
                given = conditions.event.under(drawn.margins) if conditions.event else None
                fields = drawn.process.field_sampler(sites, n, given, *effort, self.question.exact)
            else:
                stations, averages = self._stations(drawn)
                sites = storm_process(drawn.process).place(sites)
                fields = ConditionalFields(
                    stations, sites, n, *effort, averages=averages, exact=self.question.exact
                )
        return _MeanOfMaxima(fields, self.sites.gev(drawn.margins), self.sign * self.weights)

    def _stations(self, drawn: ParameterSet) -> tuple[Stations, Averages]:
        conditions, process = self.question.conditions, storm_process(drawn.process)
        if conditions.peaks is not None:
            peaks = conditions.stations(drawn)
            return peaks, peaks.averages
        assert conditions.event is not None
        coordinates, frechet = conditions.event.under(drawn.margins)
        sites = process.place(coordinates)
        return Stations(process.spectral, sites, frechet), Averages.of_stations(sites)

    def known(self) -> Floats:
        """The value of a catchment that is one given station, and NaN for the others."""
        alone = (np.diff(self.weights.indptr) == 1) | (not self.of_peaks)
        return np.where(alone, self.weights @ self.sites.observed, np.nan)


@dataclass(frozen=True, eq=False)
class _MeanOfMaxima:
    fields: FieldSampler
    gev: GEV
    weights: sparse.csr_array

    @property
    def attrs(self) -> Attrs:
        return self.fields.attrs

    @property
    def block(self) -> int:
        return self.fields.block

    def draw(self, start: int, stop: int, threads: int, progress: Progress = None) -> Floats:
        step = self.block * max(_VALUES_AT_ONCE // (self.block * self.weights.shape[1]), threads)
        means = []
        for low, high in spans(stop - start, step):
            frechet = self.fields.draw(start + low, start + high, threads, progress)
            means.append(self.weights @ self.gev.from_frechet(frechet).T)
        return np.hstack(means).T


@dataclass(frozen=True, eq=False)
class _Years:
    """Realizations shared out in runs among the sets of parameters. It can be pickled."""

    catchments: WeightedSites
    runs: list[tuple[ParameterSet, range]]
    first: FieldSampler
    threads: int

    def __call__(self, span: range, progress: Progress = None) -> Floats:
        catchments, parts = self.catchments, []
        for drawn, run in self.runs:
            start, stop = max(run.start, span.start), min(run.stop, span.stop)
            if start >= stop:
                continue
            sampler = self.first
            if run.start:
                observed, _ = catchments.observed(drawn, len(run), self.threads)
                sampler = catchments.sampler(drawn, len(run), self.threads, observed)
            parts.append(sampler.draw(start - run.start, stop - run.start, self.threads, progress))
        known = catchments.known()
        return np.where(np.isnan(known), catchments.sign * np.vstack(parts), known)


def share_out(sets: list[ParameterSet], n: int) -> list[tuple[ParameterSet, range]]:
    """A run of `n` years' realizations for each set of parameters, as far as they go."""
    sets = sets[:n]
    ends = [i * n // len(sets) for i in range(len(sets) + 1)]
    return list(zip(sets, itertools.starmap(range, itertools.pairwise(ends)), strict=True))


def years(question: Question, n: int) -> tuple[Any, Attrs]:
    """`n` years as (n, catchments), lazy with chunks, and how they are drawn."""
    catchments, threads = WeightedSites.of(question), resolve_threads(question.threads)
    held = min(n, question.chunks or n)
    check_memory(24.0 * held * len(catchments), f"{held:,} years of the catchments", "Lower n.")
    runs = share_out(question.draws.sets, n)
    drawn, run = runs[0]
    observed, attrs = catchments.observed(drawn, len(run), threads)
    first = catchments.sampler(drawn, len(run), threads, observed)
    attrs = merged(merged(first.attrs, attrs), catchments.attrs)
    if question.draws.uncertain:
        attrs["parameter_draws"] = len(runs)
    if question.chunks is None:
        with progress_bar(question.progress, n, "years") as advance:
            return _Years(catchments, runs, first, threads)(range(n), advance), attrs
    work = _Years(catchments, runs, first, question.threads or 1)
    axes = [cuts(n, question.chunks), [slice(0, len(catchments))]]
    return lazy_array(work, lambda index: range(n)[index[0]], axes), attrs
