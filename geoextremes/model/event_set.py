"""Event sets: the single storms of simulated years, as footprints in data units."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from geoextremes._checks import check_count, check_memory, check_number
from geoextremes._errors import InputError
from geoextremes._progress import progress_bar
from geoextremes._runtime import parallel_map, resolve_threads, serial_blas, stream
from geoextremes._types import Attrs, Bools, Floats, Ints
from geoextremes.margins.gev import GEV
from geoextremes.model import catchment_laws
from geoextremes.model.basins import Basins
from geoextremes.model.catchment_years import WeightedSites
from geoextremes.model.lazy import lazy_array
from geoextremes.model.places import size
from geoextremes.model.question import Question
from geoextremes.model.storm_scale import storm_floor, storm_process
from geoextremes.model.targets import warn_of_nodata
from geoextremes.sampling.storms.exceedances import Exceedances, areal_exceedances
from geoextremes.sampling.storms.years import Areas

MOST_YEARS = 10**8
MOST_SITES = 2**21
_PROPOSALS_A_BLOCK = 2**17

# From a number of years to its storms: the year of each, and its footprint.
Draw: TypeAlias = Callable[[int, np.random.Generator], tuple[Ints, Floats]]


@dataclass(frozen=True, eq=False)
class _Blocks:
    """Years in blocks, each of which can be drawn again by itself. It can be pickled."""

    draw: Draw
    years: int
    length: int
    seed: int

    def __len__(self) -> int:
        return -(-self.years // self.length)

    def __call__(self, blocks: range) -> Floats:
        return np.concatenate([self.storms(block)[1] for block in blocks])

    def storms(self, block: int) -> tuple[Ints, Floats]:
        first = block * self.length
        with serial_blas():
            count = min(self.length, self.years - first)
            years, footprints = self.draw(count, stream(self.seed, "storms", block))
        order = np.argsort(years, kind="stable")
        return first + years[order], footprints[order]


def event_set(question: Question, years: int, period: float | None) -> xr.DataArray:
    """The storms of `years` years that pass the level of `period`, or all that are a maximum."""
    if check_count("years", years) > MOST_YEARS:
        raise InputError(f"years may be at most {MOST_YEARS:,}; got {years:,}.")
    period = 1.0 if period is None else check_number("period", period, 1, 1e12, "[)")
    threshold = 0.0 if period == 1 else -1 / np.log1p(-1 / period)
    threads = resolve_threads(question.threads)
    if isinstance(question.targets.places, Basins):
        draw, attrs = _over_catchments(question, period, threads)
    else:
        draw, attrs = _at_sites(question, threshold, threads)
    length = _PROPOSALS_A_BLOCK * max(threshold, 0.1) / size(question.targets.places)
    blocks = _Blocks(draw, years, int(np.clip(length, 1, 10**6)), question.seed)
    own_years, footprints = _gather(blocks, question, threads)
    attrs |= {"method": "exact storm simulation", "long_name": "footprint of one storm"}
    attrs |= {"years": years, "period": period}
    axis = ("storm", np.arange(1, len(own_years) + 1, dtype=np.int32), {"long_name": "storm"})
    result = question.label(footprints, {"storm": axis}, "intensity", attrs)
    frequency = np.full(len(own_years), 1 / years)
    return result.assign_coords(
        year=("storm", own_years.astype(np.int32), {"long_name": "simulated year, from 0"}),
        frequency=("storm", frequency, {"long_name": "frequency", "units": "1/year"}),
    )


def _gather(blocks: _Blocks, question: Question, threads: int) -> tuple[Ints, Any]:
    """All storms. A lazy result must know its length, so its blocks are first drawn to count."""
    held = itertools.count()
    with progress_bar(question.progress, len(blocks), "blocks of years") as advance:

        def work(block: int) -> tuple[Ints, Floats]:
            years, footprints = blocks.storms(block)
            advance(1)
            if question.chunks is not None:
                return years, footprints[:0].copy()
            remedy = "Raise period, or stream them to a file with chunks= (--chunks)."
            if not next(held):
                check_memory(2.0 * footprints.nbytes * len(blocks), "These storms", remedy)
            return years, footprints

        years, parts = zip(*parallel_map(work, range(len(blocks)), threads), strict=True)
    ends = np.cumsum([0, *map(len, years)])
    if question.chunks is None or not ends[-1]:
        return np.concatenate(years), np.concatenate(parts)
    cuts = np.unique(ends[np.r_[np.flatnonzero(np.diff(ends // question.chunks)) + 1, 0, -1]])
    axes = [list(itertools.starmap(slice, itertools.pairwise(cuts.tolist())))]
    axes += [[slice(0, length)] for length in parts[0].shape[1:]]

    def piece(index: tuple[slice, ...]) -> range:
        return range(*np.searchsorted(ends, [index[0].start, index[0].stop]))

    return np.concatenate(years), lazy_array(blocks, piece, axes)


def _at_sites(question: Question, threshold: float, threads: int) -> tuple[Draw, Attrs]:
    process, places = storm_process(question.model.process), question.targets.places
    if size(places) > MOST_SITES:
        raise InputError(
            f"A storm may have {MOST_SITES:,} {places.noun}, and these would have "
            f"{size(places):,}. Use a smaller or coarser grid."
        )
    usable, sites, lost = question.targets.read()
    if not len(sites):
        raise InputError(
            f"None of the {places.noun} has its covariates and a positive GEV scale. Check that "
            "they lie near the stations."
        )
    warn_of_nodata(lost, len(sites), places.noun)
    gev = sites.gev(question.model.margins)
    floor = storm_floor(question.model, gev)
    sampler = Exceedances(process.spectral, process.place(sites.coordinates), threads)
    attrs = sampler.storms.attrs | ({"storm_floor": floor} if floor > -np.inf else {})
    return partial(_footprints, sampler, threshold, gev, floor, usable), attrs


def _footprints(
    sampler: Exceedances,
    threshold: float,
    gev: GEV,
    floor: float,
    usable: Bools,
    count: int,
    rng: np.random.Generator,
) -> tuple[Ints, Floats]:
    years, logs = sampler.above(threshold, count, rng) if threshold else sampler.highest(count, rng)
    footprints = np.full((len(years), *usable.shape), np.nan)
    footprints[:, usable] = np.maximum(gev.from_gumbel(logs), floor)
    return years, footprints


def _over_catchments(question: Question, period: float, threads: int) -> tuple[Draw, Attrs]:
    catchments = WeightedSites.of(question)
    if period == 1 or not catchments.of_peaks:
        raise InputError(
            "Storms over catchments need a period above 1 and statistic='peak'. For each year's "
            "value use simulate."
        )
    levels, _ = catchment_laws.levels(replace(question, seeded=False), np.array([1 / period]), None)
    areas = catchments.areas(question.draws.sets[0], threads)
    draw = partial(_means, areas, levels[0], catchments.sign)
    return draw, areas.storms.attrs | catchments.attrs


def _means(
    areas: Areas, levels: Floats, sign: int, count: int, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    years, means = areal_exceedances(areas, sign * levels, count, rng)
    return years, sign * means
