"""One process for all durations, whose range is a power of the duration."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from geoextremes._errors import ConvergenceWarning, InputError, listing, warn
from geoextremes._types import Floats
from geoextremes.fitting.dependence import Dependence, Family
from geoextremes.fitting.likelihood import Likelihood
from geoextremes.fitting.pairs import Pairs, PairSum
from geoextremes.fitting.search import minimise
from geoextremes.fitting.transforms import Ranks
from geoextremes.model.duration_parts import GROWTH, stretch_rates
from geoextremes.processes.spatial import SpatialProcess

# Each gauge is paired with its nearest, up to about this many pairs a duration.
_PAIRS, _FEWEST_NEIGHBOURS = 2500, 5
_FEWEST_YEARS = 3
# Longer storms are no smaller, and no storm's size grows faster than the distance that it travels.
_GROWTH_BOUNDS = (0.0, 1.5)


class DurationProcess(NamedTuple):
    """The process at the middle duration. `influence` is (years, names), on the links' scales."""

    process: SpatialProcess
    growth: float
    names: list[str]
    influence: Floats
    converged: bool


class _Duration(NamedTuple):
    """`position` is the logarithm of the duration over the middle one."""

    position: float
    ranks: Ranks
    pairs: Pairs

    def likelihood(self, dependence: Dependence, growth: float, threads: int) -> Likelihood:
        """A longer range is the same as gauges that stand closer."""
        lags = self.pairs.lags * np.exp(-growth * self.position)
        pairs = Pairs(self.pairs.ends, lags, self.pairs.weights)
        pair_sum = PairSum(pairs, np.isfinite(self.ranks.values), threads)
        return Likelihood(self.ranks, (dependence, pair_sum))


def fit_process(
    values: Floats, places: Floats, positions: Floats, family: Family, threads: int
) -> DurationProcess:
    """By the pairwise likelihood of the ranks of (gauges, durations, years), summed over all."""
    durations = _paired(values, places, positions)
    distance = float(np.median(np.concatenate([own.pairs.distances for own in durations])))

    def loglik(process: SpatialProcess) -> float:
        held = Dependence(process, (), distance)
        found = [own.likelihood(held, 0, threads).evaluate(np.empty(0)) for own in durations]
        return sum(-np.inf if own is None else own.loglik for own in found)

    dependence = Dependence(family.start(distance, loglik), family.free, distance)
    size = sum(own.likelihood(dependence, 0, threads).size for own in durations)

    def objective(point: Floats) -> tuple[float, Floats]:
        total, scores = _scores(durations, dependence, point, threads)
        return -total / size, -scores.sum(axis=0) / size

    low, high = _GROWTH_BOUNDS if len(durations) > 1 else (0.0, 0.0)
    lower, upper = np.append(dependence.lower, low), np.append(dependence.upper, high)
    minimum = minimise(objective, np.zeros(len(lower)), (lower, upper))
    names, point = [*dependence.names, GROWTH], minimum.point
    free = (lower < point) & (point < upper)
    _warn_of_faults(minimum.converged, np.array(names)[~free].tolist(), len(durations))
    scores = _scores(durations, dependence, point, threads)[1]
    influence = np.zeros_like(scores)
    influence[:, free] = scores[:, free] @ np.linalg.pinv(size * minimum.hessian[free][:, free])
    influence *= np.append(dependence.unit, 1.0)
    process = dependence.process(point[:-1])
    return DurationProcess(process, float(point[-1]), names, influence, minimum.converged)


def _scores(
    durations: list[_Duration], dependence: Dependence, point: Floats, threads: int
) -> tuple[float, Floats]:
    """The log-likelihood and its slopes by year, at the process's coordinates and the growth."""
    total, scores = 0.0, np.zeros((durations[0].ranks.values.shape[1], len(point)))
    for own in durations:
        found = own.likelihood(dependence, point[-1], threads).evaluate(point[:-1])
        if found is None:
            return -np.inf, scores * np.nan
        rates = stretch_rates(dependence.process(point[:-1]), dependence.names) / dependence.unit
        total += found.loglik
        scores += np.column_stack([found.scores, own.position * found.scores @ rates])
    return total, scores


def _paired(values: Floats, places: Floats, positions: Floats) -> list[_Duration]:
    distances, durations = cdist(places, places), []
    np.fill_diagonal(distances, np.inf)
    for own, position in zip(values.swapaxes(0, 1), positions, strict=True):
        present = np.isfinite(own).astype(float)
        apart = np.where(present @ present.T >= _FEWEST_YEARS, distances, np.inf)
        count = max(2 * _PAIRS // int(present.any(axis=1).sum()), _FEWEST_NEIGHBOURS)
        reach = np.sort(apart, axis=1)[:, :count][:, -1:]
        near = np.isfinite(apart) & (apart <= reach)
        ends = np.argwhere(np.triu(near | near.T))
        if len(ends):
            lags = np.asfortranarray(places[ends[:, 1]] - places[ends[:, 0]])
            pairs = Pairs(ends, lags, np.ones(len(ends)))
            durations.append(_Duration(position, Ranks(own, minima=False), pairs))
    if not durations:
        raise InputError(
            f"Dependence cannot be fitted: no two stations share {_FEWEST_YEARS} years of one "
            "duration. Add stations, or fit with process=None (--process none)."
        )
    return durations


def _warn_of_faults(converged: bool, bounded: list[str], durations: int) -> None:
    if durations == 1:
        warn("Only one duration has pairs of stations, so its range is used for all durations.")
    if not converged:
        warn("The fit of the process did not converge. Try another family.", ConvergenceWarning)
    elif notable := [name for name in bounded if name not in ("nugget", GROWTH)]:
        warn(
            f"The process's {listing(notable)} ended on a bound. The stations may be too far "
            "apart to show their dependence.",
            ConvergenceWarning,
        )
