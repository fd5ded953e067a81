"""Max-autoregressive moving-average time series (Davis and Resnick 1989)."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from geoextremes._checks import as_floats, check_count, check_memory, check_number
from geoextremes._errors import InputError, listing
from geoextremes._runtime import resolve_seed, resolve_threads
from geoextremes._types import Floats, Ints, Seed
from geoextremes.processes.max_linear_base import MaxLinearProcess, as_integers, check_tolerance
from geoextremes.processes.timeline import Timeline
from geoextremes.sampling.max_linear.factors import Loadings
from geoextremes.sampling.max_linear.fields import MaxLinearFields, Pins

MOST_WEIGHTS = 1_000_000


@dataclass(frozen=True)
class Marma(MaxLinearProcess):
    """X(t) = max(φ₁X(t−1), …, φₘX(t−m), Z(t), θ₁Z(t−1), …, θ_q Z(t−q)), with unit Fréchet Z.

    Its sites are integer times. It is the max-linear model X(t) = max over j of ψⱼZ(t−j), so its
    margins are Fréchet with the scale Σψ, not 1.

    Parameters
    ----------
    ar : sequence of float
        φ, each in [0, 1): only then is there a stationary process.
    ma : sequence of float
        θ, each non-negative.
    error : float
        The weights stop where the probability that this changes X(t) falls to `error`.
    tolerance : float
        If positive, condition on each value being within a factor exp(±tolerance) of the given
        one. This suits rounded data, and uses Markov chains.

    Examples
    --------
    >>> round(Marma([0.7, 0.5, 0.3]).scale, 6)
    3.4
    """

    ar: Sequence[float]
    ma: Sequence[float] = ()
    _: KW_ONLY
    error: float = 1e-12
    tolerance: float = 0.0

    name: ClassVar[str] = "marma"
    _site_word: ClassVar[str] = "times"

    def __post_init__(self) -> None:
        ar, ma = _as_parameters("ar", self.ar), _as_parameters("ma", self.ma)
        if max(ar, default=0) >= 1:
            raise InputError(f"The process is stationary only if every ar is below 1; got {ar}.")
        error = check_number("error", self.error, 1e-100, 1, "[)")
        self.__dict__.update(ar=ar, ma=ma, error=error, tolerance=check_tolerance(self.tolerance))

    @cached_property
    def psi(self) -> Floats:
        """The weights ψ₀, …, ψₚ, up to the truncation."""
        weights = _weights(self.ar, self.ma, self.error)
        weights.flags.writeable = False
        return weights

    @property
    def truncation(self) -> int:
        """The last lag p that is kept: the least for which equation (30) is at least 1 − error."""
        return len(self.psi) - 1

    @property
    def scale(self) -> float:
        """Σψ: P(X(t) ≤ x) = exp(−scale / x)."""
        return float(self.psi.sum())

    def extremal_coefficient(self, h: ArrayLike) -> Any:
        """θ at whole lags h, from 1 (complete dependence) to 2 (independence).

        Parameters
        ----------
        h : int or array of int

        Returns
        -------
        number or array
        """
        lags, psi = np.abs(as_integers("h", np.ravel(h))).clip(max=len(self.psi)), self.psi
        shared = [np.minimum(psi[lag:], psi[: len(psi) - lag]).sum() for lag in lags]
        return (2 - np.reshape(shared, np.shape(h)) / self.scale)[()]

    def forecast(
        self,
        series: pd.Series,
        steps: int,
        n: int = 1000,
        *,
        freq: Any = None,
        seed: Seed = None,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """Draw the times after the end of a series, given all its values.

        Parameters
        ----------
        series : pandas.Series
            Indexed by integers, dates or periods. Gaps are NaN or absent rows.
        steps : int
            The number of times to forecast.
        n : int
            The number of paths.
        freq : str or pandas offset, optional
            The time step of dates, such as "D" or "MS", where the index does not show it.
        seed, threads
            As in `simulate`.

        Returns
        -------
        pandas.DataFrame
            A row for each time and a column for each path.
        """
        line = Timeline(series, freq)
        times = line.length + np.arange(check_count("steps", steps))
        return self._paths(line, times, n, seed, threads)

    def fill(
        self,
        series: pd.Series,
        n: int = 1000,
        *,
        freq: Any = None,
        seed: Seed = None,
        threads: int | None = None,
    ) -> pd.DataFrame:
        """Draw the gaps of a series, given the values before and after them.

        The result has a row for every time from the first to the last of the index, and keeps
        the observed values.

        Parameters
        ----------
        series, n, freq, seed, threads
            As in `forecast`.

        Returns
        -------
        pandas.DataFrame
        """
        line = Timeline(series, freq)
        return self._paths(line, np.arange(line.length), n, seed, threads)

    def project(self, series: pd.Series, steps: int, *, freq: Any = None) -> pd.Series:
        """The projection predictor of Davis and Resnick, for a process without `ma` terms.

        It runs the recursion with no new arrivals, through gaps too. That is the least value the
        process can take, so it lies below the median of `forecast` after a few steps.

        Parameters
        ----------
        series, steps, freq
            As in `forecast`.

        Returns
        -------
        pandas.Series
        """
        if any(self.ma):
            raise InputError("The projection predictor needs a process without ma. Use forecast.")
        line = Timeline(series, freq)
        with self._naming(line.labels(line.times)):
            self._check_values(line.times, line.values)
        end = line.length + check_count("steps", steps)
        path = np.zeros(len(self.ar) + end)
        path[len(self.ar) + line.times] = line.values
        backwards = np.array(self.ar[::-1])
        for time in np.setdiff1d(np.arange(end), line.times):
            path[len(self.ar) + time] = (backwards * path[time : time + len(self.ar)]).max(
                initial=0
            )
        return pd.Series(path[-steps:], line.labels(np.arange(line.length, end)), name=series.name)

    def _paths(
        self, line: Timeline, times: Ints, n: int, seed: Seed, threads: int | None
    ) -> pd.DataFrame:
        n, seed, threads = check_count("n", n), resolve_seed(seed), resolve_threads(threads)
        check_memory(8.0 * n * len(times), f"{n:,} paths of {len(times):,} times", "Lower n.")
        both, known = self._loadings(np.r_[line.times, times]), len(line.times)
        with self._naming(line.labels(line.times)):
            self._check_values(line.times, line.values)
            hits = self._hits(both[:known], line.values, n, seed, threads)
        pins = Pins.find(times, line.times, line.values)
        sampler = MaxLinearFields(both[known:], self._law, hits, pins, seed)
        columns = pd.RangeIndex(n, name="realization")
        paths = pd.DataFrame(sampler.draw(0, n, threads).T, line.labels(times), columns)
        paths.attrs = {**sampler.attrs, "model": repr(self), "seed": seed}
        return paths

    def _sites(self, sites: Any, name: str = "sites") -> Ints:
        return as_integers(name, sites)

    def _loadings(self, sites: Ints) -> Loadings:
        """The banded matrix (31), without the factors that fall in long gaps between the times."""
        times, place = np.unique(sites, return_inverse=True)
        width = len(self.psi)
        first = np.r_[0, np.cumsum(np.diff(times).clip(max=width))]
        factors = int(first[-1]) + width
        check_memory(50.0 * factors, f"The past of {len(times):,} times", "Raise error.")
        return Loadings.banded(self.psi[::-1].copy(), 0, width, first[place], factors)


def _as_parameters(name: str, values: Any) -> tuple[float, ...]:
    numbers = np.atleast_1d(as_floats(name, values))
    if numbers.ndim != 1 or not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise InputError(f"{name} must be finite non-negative numbers; got {listing(numbers)}.")
    return tuple(numbers.tolist())


def _weights(ar: Sequence[float], ma: Sequence[float], error: float) -> Floats:
    """ψ by the model's own recursion, ψⱼ = max(θⱼ, φ₁ψⱼ₋₁, …, φₘψⱼ₋ₘ), cut by equation (30)."""
    order, largest = max(len(ar), 1), max(ar, default=0.0)
    psi = [1.0]
    hopeless = largest**MOST_WEIGHTS > error
    for lag in range(1, 0 if hopeless else MOST_WEIGHTS):
        # Past the ma terms, each run of m weights is at most max φ times the run before it.
        beyond = order * max(psi[-order:]) * largest / (1 - largest)
        if lag > len(ma) and beyond <= 1e-3 * error:
            tails = np.r_[np.cumsum(psi[:0:-1])[::-1], 0] + beyond
            return np.array(psi[: np.argmax(tails <= error * sum(psi)) + 1])
        earlier = (phi * weight for phi, weight in zip(ar, reversed(psi), strict=False))
        psi.append(max([*earlier, ma[lag - 1] if lag <= len(ma) else 0.0]))
    raise InputError(
        f"ar = {largest!r} is so near 1 that over {MOST_WEIGHTS:,} weights matter. "
        "Use a longer time step, or raise error."
    )
