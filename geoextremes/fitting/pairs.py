"""Which pairs of stations enter the likelihood, and the compiled sum over them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.spatial import KDTree

from geoextremes._checks import as_floats, check_memory, check_number
from geoextremes._errors import InputError, listing, warn
from geoextremes._ext.pairwise import add_pairs
from geoextremes._runtime import parallel_map, stop_if_interrupted, stream
from geoextremes._types import Floats, Ints
from geoextremes.fitting.sample import Sample
from geoextremes.fitting.student import student_law

# Spans of years are whole vectors of this many doubles.
_LANES = 8
# The work is cut by its size alone, so the order of the sums is the same on any threads.
_PAIR_YEARS_A_BATCH = 100_000
_MOST_BATCHES, _MOST_SLOPES = 32, 2**21
# Of `Pairs.nearest`: the last neighbour, about the most pairs, and the fewest for each station.
_FARTHEST, _MOST_NEAREST, _FEWEST_RANKS = 200, 20_000, 6


@dataclass(frozen=True)
class Pairs:
    """Two stations a row, the vector between them, and a positive weight."""

    ends: Ints
    lags: Floats
    weights: Floats

    @classmethod
    def choose(cls, sample: Sample, weights: Any = None, max_distance: Any = None) -> "Pairs":
        """The pairs that share a year, lie within `max_distance` and have some weight."""
        n_stations = len(sample.stations)
        check_memory(80.0 * n_stations**2, f"The pairs of {n_stations:,} stations", "Use fewer.")
        present = np.isfinite(sample.values).astype(float)
        ends = np.argwhere(np.triu(present @ present.T, 1))
        if not len(ends):
            raise InputError(
                "Dependence cannot be fitted: no two stations share a year. Add stations, or "
                "fit trend surfaces alone with process=None (--process none)."
            )
        lags = np.diff(sample.coordinates[ends], axis=1)[:, 0]
        distances = np.hypot(*lags.T)
        weight = _weights(weights, sample.stations, ends, distances)
        kept = weight > 0
        if max_distance is not None:
            kept &= distances <= check_number("max_distance", max_distance, 0)
        if not kept.any():
            raise InputError(
                "No pair of stations is left. Raise max_distance or the weights: the closest "
                f"pair is {distances.min():.3g} km apart."
            )
        if len(alone := np.setdiff1d(np.arange(n_stations), ends[kept])):
            names = listing(sample.stations[station] for station in alone)
            warn(f"These stations are in no pair, so the pairwise likelihood omits them: {names}.")
        # Column order, because NumPy is slow along an axis of two.
        return cls(ends[kept], np.asfortranarray(lags[kept]), weight[kept])

    @classmethod
    def nearest(cls, sample: Sample) -> "Pairs":
        """Each station with its k-th nearest, at the weight 1/k: predictions rest on near pairs.

        In a large network only some k are taken, each for those up to the next.
        """
        places, present = sample.coordinates, np.isfinite(sample.values)
        farthest = min(len(places) - 1, _FARTHEST)
        ranks = np.arange(1, farthest + 1)
        if len(places) * farthest > _MOST_NEAREST:
            count = max(_MOST_NEAREST // len(places), _FEWEST_RANKS)
            ranks = np.unique(np.geomspace(1, farthest, count).round().astype(int))
        if not farthest:
            return cls.choose(sample)
        shares = np.add.reduceat(1 / np.arange(1, farthest + 1), ranks - 1)
        # Rounding must not decide between the equal distances of a grid.
        nudged = places + 1e-6 * stream(0, "neighbours").standard_normal(places.shape)
        others = KDTree(nudged).query(nudged, ranks + 1)[1]
        ends = np.column_stack([np.repeat(np.arange(len(places)), len(ranks)), others.ravel()])
        ends, which = np.unique(np.sort(ends, axis=1), axis=0, return_inverse=True)
        weights = np.bincount(which.ravel(), np.tile(shares, len(places))) / 2
        kept = np.any(present[ends[:, 0]] & present[ends[:, 1]], axis=1)
        if not kept.any():
            return cls.choose(sample)
        lags = np.diff(places[ends[kept]], axis=1)[:, 0]
        return cls(ends[kept], np.asfortranarray(lags), weights[kept])

    @property
    def distances(self) -> Floats:
        return np.hypot(*self.lags.T)


class PairSum:
    """The weighted sum of bivariate log densities, for one pattern of gaps."""

    def __init__(self, pairs: Pairs, present: Any, threads: int) -> None:
        self.pairs, self.present, self.threads = pairs, present, threads
        n_stations, n_years = present.shape
        self.width = _LANES * math.ceil(n_years / _LANES)
        start = present.argmax(axis=1) // _LANES * _LANES
        stop = -((present[:, ::-1].argmax(axis=1) - n_years) // _LANES) * _LANES
        spans = [pairs.ends, start[pairs.ends].max(axis=1), stop[pairs.ends].min(axis=1)]
        self.spans = np.ascontiguousarray(np.column_stack(spans), dtype=np.intc)
        size = len(pairs.ends)
        # Each batch has its own slopes, of one number a station and year.
        most = min(_MOST_BATCHES, max(_MOST_SLOPES // (n_stations * self.width), 2), size)
        count = min(math.ceil(size * self.width / _PAIR_YEARS_A_BATCH), most)
        self.batches = [slice(size * i // count, size * (i + 1) // count) for i in range(count)]
        matrix = sparse.csr_array((pairs.weights, tuple(pairs.ends.T)), (n_stations, n_stations))
        # How often each value is counted.
        self.multiplicity = ((matrix + matrix.T) @ present) * present

    def __call__(
        self, log_z: Floats, variogram: Callable[[Floats], Floats], dof: float
    ) -> tuple[Floats, Floats]:
        """`totals` and `slopes` as `add_pairs` defines them. Gaps hold log z = 0.

        `variogram` maps lags to its argument of that name, and `dof` is 0 for log-Gaussian.
        """
        stop_if_interrupted()
        n_years = log_z.shape[1]
        data = np.zeros((3, len(log_z), self.width))
        data[0, :, :n_years], data[2, :, :n_years] = log_z, self.present
        data[1] = np.exp(-data[0])
        student = student_law(dof) if dof else None

        def add(batch: slice) -> tuple[Floats, Floats]:
            table = variogram(self.pairs.lags[batch])
            totals, slopes = np.zeros((table.shape[1] + 1, self.width)), np.zeros_like(data[0])
            weights = self.pairs.weights[batch]
            add_pairs(data, self.spans[batch], weights, table, student, totals, slopes)
            return totals[:, :n_years], slopes[:, :n_years]

        parts = parallel_map(add, self.batches, min(self.threads, len(self.batches)))
        totals, slopes = (np.asarray(sum(part)) for part in zip(*parts, strict=True))
        return totals, slopes


def _weights(weights: Any, stations: list[str], ends: Ints, distances: Floats) -> Floats:
    if weights is None:
        return np.ones(len(ends))
    if callable(weights):
        values = as_floats("The result of weights", weights(distances))
    elif isinstance(weights, pd.DataFrame):
        values = _from_matrix(weights, stations, ends)
    else:
        raise InputError(
            "weights must be a function of distance in km, or a square DataFrame with the "
            f"stations as its index and columns; got a {type(weights).__name__}."
        )
    if values.shape not in ((), distances.shape) or not np.all(np.isfinite(values) & (values >= 0)):
        raise InputError("weights must give one finite number of at least 0 for each pair.")
    return np.broadcast_to(values, distances.shape)


def _from_matrix(weights: pd.DataFrame, stations: list[str], ends: Ints) -> Floats:
    named = weights.rename(index=str, columns=str)
    absent = sorted(set(stations) - (set(named.index) & set(named.columns)))
    if absent or not (named.index.is_unique and named.columns.is_unique):
        raise InputError(
            "weights needs exactly one row and one column for each station"
            + (f"; add {listing(absent)}." if absent else ".")
        )
    matrix = as_floats("weights", named.loc[stations, stations])
    first, second = ends.T
    if not np.allclose(matrix[first, second], matrix[second, first], equal_nan=True):
        raise InputError("weights must be symmetric. Give each pair one weight.")
    return matrix[first, second]
