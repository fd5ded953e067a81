"""Pointwise maps, a tile at a time, so that memory does not grow with the grid."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from geoextremes._checks import check_count, check_memory
from geoextremes._errors import InputError
from geoextremes._progress import progress_bar
from geoextremes._runtime import parallel_map, resolve_threads, split_threads
from geoextremes._types import Attrs, Bools, Floats, Progress
from geoextremes.io.streaming import cuts
from geoextremes.model.ensemble import fields
from geoextremes.model.lazy import lazy_array
from geoextremes.model.mixture import Member, Mixture
from geoextremes.model.places import Part, Pixels, indices, size
from geoextremes.model.predictive import TABLE_PROBABILITIES, Predictive
from geoextremes.model.question import Question
from geoextremes.model.sites import SiteReader, Sites
from geoextremes.model.targets import warn_of_nodata
from geoextremes.sampling.contracts import PointwiseLaw
from geoextremes.sampling.map_laws import MapPlan, map_laws
from geoextremes.sampling.pointwise import PointwiseFormula

# The column that holds a map of levels.
LEVEL = "level of exceedance"
MOST_DRAWS = 10**6
_TILE_SITES = 2**16
_FIELDS_FOR_A_MAP = 1000
# Conditional draws in a mixture, in all and at least for each set of parameters.
_MIXTURE_DRAWS, _MEMBER_DRAWS = 1600, 16
# On fewer pixels a mesh saves too little.
_LEAST_MESHED = 2**15

Law: TypeAlias = Mixture | Predictive
Statistic: TypeAlias = Callable[[Sites, int], Floats]


@dataclass(frozen=True, eq=False)
class Mapper:
    """Evaluates `count` maps on any part of the targets. It can be pickled."""

    reader: SiteReader
    statistic: Statistic
    count: int
    batch: int
    threads: int

    def __call__(self, part: Part) -> Floats:
        return self.evaluate(part)[0]

    def evaluate(self, part: Part, progress: Progress = None) -> tuple[Floats, int, int]:
        """The maps, and the numbers of valid targets without and with a value."""
        usable, sites, lost = self.reader.read(part)
        values = np.empty((self.count, len(sites)))
        for cut in cuts(len(sites), self.batch):
            values[:, cut] = self.statistic(sites[cut], self.threads)
            if progress:
                progress(cut.stop - cut.start)
        if progress:
            progress(usable.size - len(sites))
        maps = np.full((self.count, *usable.shape), np.nan)
        maps[:, usable] = values
        return maps, lost, len(sites)


def level_maps(question: Question, tail: Floats, draws: int | None) -> tuple[Any, Attrs]:
    """The values beyond which each probability of `tail` lies, as (len(tail), *targets)."""
    if question.conditions.areal:
        q = tail if question.model.margins.minima else 1 - tail
        return _from_fields(
            question, draws, partial(np.quantile, q=q, axis=0, overwrite_input=True)
        )
    mixture, attrs = _law(question, draws, 1 - tail)
    statistic = partial(_levels, mixture, tail, bool(question.conditions))
    return evaluate_maps(question, statistic, len(tail)), attrs


def tail_maps(question: Question, levels: Floats | None, draws: int | None) -> tuple[Any, Attrs]:
    """The probability of passing each of `levels`, or else the targets' own column LEVEL."""
    sign = -1 if question.model.margins.minima else 1
    if question.conditions.areal:
        return _from_fields(question, draws, partial(_frequencies, question, levels, sign))
    mixture, attrs = _law(question, draws)
    statistic = partial(_tails, mixture, levels, sign)
    return evaluate_maps(question, statistic, 1 if levels is None else len(levels)), attrs


def bound_maps(question: Question, tail: Floats, q: Floats) -> tuple[Any, Attrs]:
    """Quantiles `q` of the levels over the sets of parameters, as (len(tail), len(q), *targets)."""
    mixture, attrs = _law(question, None)
    maps = evaluate_maps(question, partial(_bounds, mixture, tail, q), len(tail) * len(q))
    return maps.reshape(len(tail), len(q), *question.targets.places.shape), attrs


def _levels(mixture: Law, tail: Floats, conditional: bool, sites: Sites, threads: int) -> Floats:
    values = np.tile(sites.observed, (len(tail), 1))
    unknown = np.isnan(sites.observed) | (not conditional)
    if unknown.any():
        values[:, unknown] = mixture.level(sites[unknown], tail, threads)
    return values


def _tails(mixture: Law, levels: Floats | None, sign: int, sites: Sites, threads: int) -> Floats:
    wanted = sites.columns[LEVEL][None] if levels is None else np.tile(levels[:, None], len(sites))
    values = (sign * sites.observed > sign * wanted).astype(float)
    if (unknown := np.isnan(sites.observed)).any():
        values[:, unknown] = mixture.tail(sites[unknown], wanted[:, unknown], threads)
    return values


def _bounds(mixture: Law, tail: Floats, q: Floats, sites: Sites, threads: int) -> Floats:
    if isinstance(mixture, Predictive):
        return mixture.bounds(sites, tail, q, threads).reshape(-1, len(sites))
    bounds = np.quantile(mixture.member_levels(sites, tail, threads), q, axis=0)
    return bounds.swapaxes(0, 1).reshape(-1, len(sites))


def _law(question: Question, draws: int | None, q: Floats | None = None) -> tuple[Law, Attrs]:
    """Kriged margins are averaged over by formula, unless an event needs drawn parameters."""
    uncertain = question.draws.uncertain
    if not question.draws.averaged or (uncertain and question.conditions):
        return _mixture(question, draws, q)
    plain, attrs = _mixture(question.at_estimates(), draws, TABLE_PROBABILITIES)
    predictive = Predictive.of(question.model, plain.members[0].law, uncertain)
    return predictive, predictive.described(attrs)


def _mixture(
    question: Question, draws: int | None, q: Floats | None = None
) -> tuple[Mixture, Attrs]:
    """`q` holds the Fréchet quantiles, if those are all that will be asked."""
    conditions, count = question.conditions, len(question.draws)
    if not conditions:
        attrs: Attrs = {"method": "GEV distribution, in closed form"}
        if not (question.draws.uncertain or question.seeded):
            attrs["seed"] = "none"
        return Mixture([Member(drawn.margins) for drawn in question.draws.sets]), attrs
    if draws is not None:
        draws = _check_draws(draws)
    if count > 1:
        draws = max(_MEMBER_DRAWS, -(-(draws or _MIXTURE_DRAWS) // count))
    threads = resolve_threads(question.threads)
    laws: list[PointwiseLaw] = []
    shown = question.progress and count > 1
    with conditions.naming(), progress_bar(shown, count, "parameter draws") as advance:
        for drawn in question.draws.sets:
            laws.append(conditions.pointwise_law(drawn, threads, draws))
            # A formula's work is still to come.
            advance(0 if isinstance(laws[-1], PointwiseFormula) else 1)
        ready, attrs = map_laws(laws, _plan(question, q), threads, advance)
    attrs = conditions.described(attrs, question.draws.sets[0])
    pairs = zip(question.draws.sets, ready, strict=True)
    return Mixture([Member(drawn.margins, law) for drawn, law in pairs]), attrs


def _plan(question: Question, q: Floats | None) -> MapPlan:
    places = question.targets.places
    usable, sample, _ = question.targets.reader.read(places.survey())
    spacing = None
    if isinstance(places, Pixels) and size(places) * usable.mean() >= _LEAST_MESHED:
        spacing = _pixel_spacing(usable, sample.coordinates, size(places))
    return MapPlan(sample.coordinates, question.exact, q, spacing)


def _pixel_spacing(usable: Bools, coordinates: Floats, pixels: int) -> float | None:
    """The side in km of a square with a typical pixel's area, from a survey of the pixels."""
    places = np.full((*usable.shape, 2), np.nan)
    places[usable] = coordinates
    down, across = np.diff(places, axis=0)[:, 1:], np.diff(places, axis=1)[1:]
    areas = np.abs(down[..., 0] * across[..., 1] - down[..., 1] * across[..., 0])
    areas = areas[areas > 0]
    return float(np.sqrt(np.median(areas) * usable.size / pixels)) if areas.size else None


def evaluate_maps(question: Question, statistic: Statistic, count: int) -> Any:
    """`count` maps of a statistic, as (count, *targets): a tile at a time, or lazy with chunks."""
    places, reader = question.targets.places, question.targets.reader
    chunks = question.chunks
    batch = int(np.clip(2**22 // (count * len(question.draws)), 16, _TILE_SITES))
    mapper = Mapper(reader, statistic, count, batch, resolve_threads(question.threads))
    held = size(places) if chunks is None else int(np.prod(np.minimum(places.shape, chunks)))
    check_memory(
        8.0 * count * (held + 2 * min(held, _TILE_SITES)),
        f"{count:,} maps of {held:,} {places.noun}",
        "Ask for fewer, or hold a tile at a time with chunks= (--chunks) and stream to a file.",
    )
    if chunks is not None:
        _, sample, lost = reader.read(places.survey())
        warn_of_nodata(lost, len(sample), places.noun)
        axes = [[slice(0, count)], *(cuts(length, chunks) for length in places.shape)]
        work = replace(mapper, threads=question.threads or 1)
        return lazy_array(work, lambda index: places.part(index[1:]), axes)
    maps = np.empty((count, *places.shape))
    tiles = list(indices(places.shape, round(_TILE_SITES ** (1 / len(places.shape)))))
    outer, inner = split_threads(mapper.threads, len(tiles))

    def fill(index: tuple[slice, ...]) -> tuple[int, int]:
        part = places.part(index)
        maps[:, *index], without, with_value = replace(mapper, threads=inner).evaluate(
            part, advance
        )
        return without, with_value

    shown = progress_bar(question.progress, size(places), places.noun)
    with question.conditions.naming(), shown as advance:
        lost, kept = np.sum([(0, 0), *parallel_map(fill, tiles, outer)], axis=0).tolist()
    warn_of_nodata(lost, kept, places.noun)
    return maps


def _from_fields(
    question: Question, draws: int | None, summary: Callable[[Floats], Floats]
) -> tuple[Any, Attrs]:
    """Areal conditions have no pointwise formula."""
    n = _FIELDS_FOR_A_MAP if draws is None else _check_draws(draws)
    ensemble, attrs = fields(replace(question, chunks=None), n)
    return summary(ensemble), attrs | {"ensemble_size": n}


def _frequencies(question: Question, levels: Floats | None, sign: int, ensemble: Floats) -> Floats:
    usable, sites, _ = question.targets.read()
    wanted = sites.columns[LEVEL][None] if levels is None else levels
    values = sign * ensemble[:, usable]
    maps = np.full((len(wanted), *usable.shape), np.nan)
    maps[:, usable] = [(values > sign * level).mean(axis=0) for level in wanted]
    return maps


def _check_draws(draws: int) -> int:
    if check_count("draws", draws) > MOST_DRAWS:
        raise InputError(f"draws may be at most {MOST_DRAWS:,}; got {draws:,}.")
    return int(draws)
