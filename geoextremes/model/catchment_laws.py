"""Levels and probabilities of catchments, each by itself, so that cost is linear in them."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy import special

from geoextremes._checks import check_count
from geoextremes._errors import ConvergenceWarning, InputError, listing, warn
from geoextremes._progress import progress_bar
from geoextremes._runtime import parallel_map, resolve_threads, stream
from geoextremes._types import Attrs, Floats
from geoextremes.model.catchment_years import WeightedSites, share_out
from geoextremes.model.draws import ParameterSet
from geoextremes.model.question import Question
from geoextremes.sampling.areal.thinning import merged
from geoextremes.sampling.storms.rates import StormRates

# Simulated years, where there is no formula: at least, to pass a level, and at most.
_YEARS, _YEARS_BEYOND, _MOST_YEARS = 2000, 50, 10**6
_STORMS_FOR_A_SET = 192
# A warning's Monte Carlo error of a level, in GEV scales.
_LARGE_ERROR = 0.5


class Law(Protocol):
    """The law of one catchment's yearly maximum, with the standard errors of its estimates."""

    def tail(self, levels: Floats) -> Floats: ...

    def level(self, tail: Floats) -> Floats: ...

    def tail_error(self, levels: Floats) -> Floats: ...

    def level_error(self, tail: Floats) -> Floats: ...


class _Sample:
    """The law of some simulated years."""

    def __init__(self, values: Floats) -> None:
        self.values = np.sort(values)

    def tail(self, levels: Floats) -> Floats:
        return 1 - np.searchsorted(self.values, levels, side="right") / len(self.values)

    def level(self, tail: Floats) -> Floats:
        return np.quantile(self.values, 1 - np.clip(tail, 0, 1), method="median_unbiased")

    def tail_error(self, levels: Floats) -> Floats:
        return self._error(self.tail(levels))

    def level_error(self, tail: Floats) -> Floats:
        return (self.level(tail - self._error(tail)) - self.level(tail + self._error(tail))) / 2

    def _error(self, tail: Floats) -> Floats:
        return np.sqrt(tail * (1 - tail) / len(self.values))


class _Average:
    """The average of several laws with independent errors."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self.laws = laws

    def tail(self, levels: Floats) -> Floats:
        return np.mean([law.tail(levels) for law in self.laws], axis=0)

    def level(self, tail: Floats) -> Floats:
        """It lies among the members' levels, and nearby the tail's logarithm is straight."""
        trials = np.quantile([law.level(tail) for law in self.laws], np.linspace(0, 1, 33), axis=0)
        depths = -np.log(np.maximum(self.tail(trials), 1e-300))
        return np.array(list(map(np.interp, -np.log(tail), depths.T, trials.T)))

    def tail_error(self, levels: Floats) -> Floats:
        return self._pooled([law.tail_error(levels) for law in self.laws])

    def level_error(self, tail: Floats) -> Floats:
        return self._pooled([law.level_error(tail) for law in self.laws])

    def _pooled(self, errors: list[Floats]) -> Floats:
        return np.linalg.norm(errors, axis=0) / len(errors)


def levels(question: Question, tail: Floats, draws: int | None) -> tuple[Floats, Attrs]:
    """The values beyond which each probability of `tail` lies, as (len(tail), catchments)."""
    laws = _Laws(question, draws, float(np.minimum(tail, 1 - tail).min()))

    def answer(catchment: int) -> tuple[Floats, Floats]:
        law = laws.averaged(catchment)
        return law.level(tail), law.level_error(tail)

    values, errors = laws.for_each(answer)
    return laws.catchments.sign * values, laws.attrs | laws.judge(errors)


def tails(question: Question, wanted: Floats, draws: int | None) -> tuple[Floats, Attrs]:
    """The probability of passing levels of shape (m, catchments) or (m, 1)."""
    laws = _Laws(question, draws, 0.5)
    signed = np.broadcast_to(laws.catchments.sign * wanted, (len(wanted), len(laws.catchments)))

    def answer(catchment: int) -> tuple[Floats, Floats]:
        law, own = laws.averaged(catchment), np.nan_to_num(signed[:, catchment])
        return law.tail(own), law.tail_error(own)

    values, errors = laws.for_each(answer)
    error = float(np.where(np.isnan(signed), 0, errors).max())
    return np.where(np.isnan(signed), np.nan, values), laws.attrs | {"monte_carlo_error": error}


def bounds(question: Question, tail: Floats, q: Floats) -> tuple[Floats, Attrs]:
    """Quantiles `q` of the levels over the sets of parameters, as (tail, q, catchments)."""
    laws = _Laws(question, None, float(tail.min()), pooled=False)

    def answer(catchment: int) -> tuple[Floats, Floats]:
        found = [laws.catchments.sign * law.level(tail) for law in laws.members(catchment)]
        # The standard error of a quantile of normal draws.
        density = np.exp(-np.square(special.ndtri(q)) / 2) / np.sqrt(2 * np.pi)
        error = np.outer(np.std(found, axis=0), np.sqrt(q * (1 - q) / len(found)) / density)
        return np.quantile(found, q, axis=0).T, error

    values, errors = laws.for_each(answer)
    return values, laws.attrs | {"monte_carlo_error": float(errors.max())}


class _Laws:
    """Makes any catchment's laws. `rarest` is the least probability that is asked about.

    If `pooled`, the sets of parameters share the simulated years among them.
    """

    def __init__(
        self, question: Question, draws: int | None, rarest: float, pooled: bool = True
    ) -> None:
        self.catchments = WeightedSites.of(question)
        self.progress, self.threads = question.progress, resolve_threads(question.threads)
        self.draws = None if draws is None else check_count("draws", draws)
        self.attrs, sets = self.catchments.attrs, question.draws.sets
        if not (question.seeded or question.conditions or question.draws.uncertain):
            # Like a map of return levels, the answer is then the same at every call.
            sets = [replace(sets[0], seed=0)]
            self.attrs["seed"] = 0
        self.by_formula = self.catchments.of_peaks and not question.conditions
        if self.by_formula:
            self.runs = [(drawn, 0) for drawn in sets]
            self.attrs["method"] = "rate of the storms that pass a level"
            return
        n = self._years(rarest)
        shares = share_out(sets, n if pooled else n * len(sets))
        self.runs = [(drawn, len(run)) for drawn, run in shares]
        observed = [self.catchments.observed(*run, self.threads) for run in self.runs]
        self.observed = [own for own, _ in observed]
        self.attrs |= {"method": "exact simulation of years", "ensemble_size": n}
        self.attrs = merged(self.attrs, observed[0][1])

    def members(self, catchment: int) -> list[Law]:
        """One law for each set of parameters."""
        alone = self.catchments.only(catchment)
        if self.by_formula:
            return [self._formula(alone, drawn) for drawn, _ in self.runs]
        return [_Sample(values) for values in self._simulate(alone)]

    def averaged(self, catchment: int) -> Law:
        if not self.by_formula:
            return _Sample(np.concatenate(self._simulate(self.catchments.only(catchment))))
        members = self.members(catchment)
        return members[0] if len(members) == 1 else _Average(members)

    def for_each(self, answer: Callable[[int], tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        """The catchments' values and errors, along the last axis."""
        count = len(self.catchments)
        with progress_bar(self.progress, count, "catchments") as advance:

            def work(catchment: int) -> tuple[Floats, Floats]:
                found = answer(catchment)
                advance(1)
                return found

            values, errors = zip(*parallel_map(work, range(count), self.threads), strict=True)
        return np.stack(values, axis=-1), np.stack(errors, axis=-1)

    def judge(self, errors: Floats) -> Attrs:
        """Report the levels' largest standard error, and warn of large ones."""
        catchments = self.catchments
        gev = catchments.sites.gev(catchments.question.model.margins)
        scales = catchments.weights @ np.broadcast_to(gev.scale, len(catchments.sites))
        rough = errors.min(axis=0) > _LARGE_ERROR * scales
        if rough.any():
            warn(
                f"The levels of the catchments {listing(catchments.basins.catchments[rough])} "
                f"have Monte Carlo errors of up to {errors.max():.2g}. Raise draws in quantile.",
                ConvergenceWarning,
            )
        return {"monte_carlo_error": float(errors.max())}

    def _years(self, rarest: float) -> int:
        n = self.draws or max(_YEARS, round(_YEARS_BEYOND / rarest))
        if n > _MOST_YEARS:
            raise InputError(
                f"This would take {n:,} simulated years a catchment, and the limit is "
                f"{_MOST_YEARS:,}. Ask for a less rare level, or fewer draws."
            )
        return n

    def _formula(self, alone: WeightedSites, drawn: ParameterSet) -> StormRates:
        areas, count = alone.areas(drawn, 1), self.draws
        if len(self.runs) > 1:
            count = max((count or 0) // len(self.runs), _STORMS_FOR_A_SET)
        return StormRates(areas.storms, areas.means[0], stream(drawn.seed, "law"), count)

    def _simulate(self, alone: WeightedSites) -> list[Floats]:
        known = alone.sign * alone.known()
        if not np.isnan(known[0]):
            return [known]
        threads = self.threads if len(self.catchments) == 1 else 1
        return [
            alone.sampler(drawn, n, threads, observed).draw(0, n, threads)[:, 0]
            for (drawn, n), observed in zip(self.runs, self.observed, strict=True)
        ]
