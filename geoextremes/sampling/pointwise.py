"""Conditional quantiles and exceedance chances, site by site, with no field drawn.

Equation (3) of Dombry, Éyi-Minko and Ribatet (2013) at one site, with its sum over partitions and
its exponent as Monte Carlo means. ext/pointwise.pyx has the formula.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from geoextremes._checks import check_count, check_memory
from geoextremes._errors import SiteError
from geoextremes._ext import qmc
from geoextremes._ext.memory import aligned_zeros
from geoextremes._ext.pointwise import LANES, PixelSolver
from geoextremes._runtime import for_spans, parallel_map, serial_blas, stream
from geoextremes._types import Attrs, Floats, Progress
from geoextremes.sampling.map_draws import draw_for_maps
from geoextremes.sampling.mcmc import warn_of_partitions
from geoextremes.sampling.partitions import AUTO_GIBBS, draw_functions
from geoextremes.sampling.stations import ExtremalFunctions, Stations

# The draws come in multiples of this, for the lanes and for the rough search on an eighth of them.
DRAW_UNIT = 8 * LANES
PIXELS_A_TASK = 128
# By default a slow chain gives no fewer draws than this.
LEAST_DRAWS = 2 * DRAW_UNIT


def default_draws(stations: int) -> int:
    """More stations make each draw dearer, and the functions' law narrower."""
    return int(np.clip(38_000 // stations, 512, 8192))


def _rest_for(draws: int) -> int:
    """The lattice points for the storms below the stations: a power of two."""
    return int(2 ** math.ceil(math.log2(2 * draws)))


class SharedDraws:
    """The draws behind every pixel, as (rows, stations, lanes) in single precision."""

    def __init__(
        self, stations: Stations, functions: ExtremalFunctions, rest: int, rng: np.random.Generator
    ) -> None:
        self.dof = stations.spectral.dof
        # Student values are counted in units of the lowest, to stay within single precision.
        unit = stations.values.min() if self.dof else 1.0
        self.log_unit = self.dof * math.log(unit)
        self.bound = _single(unit / stations.values if self.dof else stations.values)
        beyond = np.flatnonzero(self.bound < 1e-20)
        if self.dof and beyond.size:
            raise SiteError(
                f"With dof = {self.dof:g} the values at {{sites}} are too far above the lowest for "
                "the pointwise formula. Take quantiles of simulated fields instead.",
                beyond,
            )
        self._arrange_functions(functions, unit)
        self._draw_rest(stations, rest, rng)

    def _arrange_functions(self, functions: ExtremalFunctions, unit: float) -> None:
        """Draws with as many functions share a group; the shorter ones are padded."""
        counts = np.diff(functions.offsets)
        draws = np.argsort(counts, kind="stable").reshape(-1, LANES)
        heights = counts[draws].max(axis=1)
        self.ends = np.cumsum(heights, dtype=np.int32)
        draw = np.repeat(draws, heights, axis=0)
        rank = (np.arange(len(draw)) - np.repeat(self.ends - heights, heights))[:, None]
        real = rank < counts[draw]
        index = np.where(real, functions.offsets[draw] + rank, 0)
        values = functions.values / functions.scales[:, None]
        self.functions = _single(np.where(real[..., None], values[index], 0).transpose(0, 2, 1))
        self.inverse_scales = _single(np.where(real, unit / functions.scales[index], 0))

    def _draw_rest(self, stations: Stations, count: int, rng: np.random.Generator) -> None:
        """Draws of a spectral function on shifted lattices: the pixel's own noise comes first,
        then Student's radius, then the principal components of the stations."""
        size = min(count, qmc.MOST_POINTS)
        shifts = rng.integers(2**32, size=(count // size, len(stations) + 2), dtype=np.uint32)
        uniform = np.vstack([qmc.lattice(size // qmc.BATCH, own) for own in shifts])
        with serial_blas():
            factor = stations.factor
            if not self.dof:
                factor = factor - factor.mean(axis=0)
            axes, lengths, _ = np.linalg.svd(factor)
            field = special.ndtri(uniform[:, 2:]) @ (axes * lengths).T
        self.field = _single(field.reshape(-1, LANES, len(stations)).transpose(0, 2, 1))
        self.noise = _single(special.ndtri(uniform[:, 0]))
        self.chi = _single(np.sqrt(2 * special.gammaincinv((self.dof + 1) / 2, uniform[:, 1])))


def _single(array: Floats) -> Floats:
    single = aligned_zeros(array.shape)
    single[:] = array
    return single


class PointwiseFormula:
    """The law of any one site given the stations. `place` makes its sites isotropic.

    Its draws are made when they are first needed, so that a map may replace it by regions, or
    solve it together with others.
    """

    def __init__(
        self,
        stations: Stations,
        place: Callable[[Floats], Floats],
        seed: int,
        threads: int,
        draws: int | None = None,
    ) -> None:
        self.stations, self.place, self.seed, self.threads = stations, place, seed, threads
        self.asked_draws = None if draws is None else check_count("draws", draws)
        self.solution: tuple[SharedDraws, Attrs] | None = None

    @property
    def attrs(self) -> Attrs:
        return self._solved()[1]

    @property
    def nbytes(self) -> int:
        """Roughly the memory that it holds."""
        shared = self._solved()[0]
        return shared.functions.nbytes + shared.field.nbytes + 24 * len(self.stations) ** 2

    def draw_count(self, unit: int) -> int:
        """The number of draws, as a multiple of `unit`."""
        self.stations.check_size()
        k = len(self.stations)
        draws = unit * math.ceil((self.asked_draws or default_draws(k)) / unit)
        check_memory(40.0 * draws * k * min(k, 30), f"{draws:,} draws", "Lower draws.")
        return draws

    def adopt(self, functions: ExtremalFunctions, attrs: Attrs, least_rest: int) -> None:
        """Take these draws of the extremal functions, which `attrs` describe."""
        draws = len(functions.offsets) - 1
        rest = max(_rest_for(draws), least_rest)
        shared = SharedDraws(self.stations, functions, rest, stream(self.seed, "pointwise"))
        note = f"Monte Carlo means over {draws} draws that all sites share"
        if "warm_sweeps" in attrs:
            note += ", for each set of parameters, from chains that go on from one burn-in"
        own: Attrs = {"method": "pointwise formula", "approximation": note, "draws": draws}
        self.solution = shared, own | attrs

    def _solved(self) -> tuple[SharedDraws, Attrs]:
        if self.solution is None:
            solve_together([self], self.threads, warn=True)
        assert self.solution is not None
        return self.solution

    def quantile(self, sites: Floats, q: Floats, threads: int) -> Floats:
        return self._answer(sites, lambda laws, _: laws.quantile(q), len(q), threads)

    def exceedance(self, sites: Floats, levels: Floats, threads: int) -> Floats:
        levels = np.asarray(levels, dtype=np.float64)
        return self._answer(
            sites, lambda laws, part: laws.exceedance(levels[:, part]), len(levels), threads
        )

    def at(self, sites: Floats) -> "_AtSites":
        return _AtSites(self.stations, self._solved()[0], self.place(sites), hold=True)

    def _answer(
        self, sites: Floats, ask: Callable[["_AtSites", slice], Floats], rows: int, threads: int
    ) -> Floats:
        shared, placed = self._solved()[0], self.place(sites)
        out = np.empty((rows, len(sites)))

        def fill(start: int, stop: int) -> None:
            part = slice(start, stop)
            out[:, part] = ask(_AtSites(self.stations, shared, placed[part], hold=False), part)

        for_spans(fill, len(sites), PIXELS_A_TASK, threads)
        return out


class _AtSites:
    """The formula at some isotropic sites. With `hold`, later questions reuse the first's work."""

    def __init__(self, stations: Stations, shared: SharedDraws, sites: Floats, hold: bool) -> None:
        g = stations.variogram_from(sites)
        # BLAS rounds a ragged edge differently, and an answer must not depend on its tile.
        padded = np.pad(g, [(0, -len(g) % 64), (0, 0)], "edge") if len(g) % 64 else g
        weights, shift, spread = (array[: len(g)] for array in stations.krige(padded))
        nearest = g.argmin(axis=1)
        self.known = stations.frechet[nearest]
        self.at_station = np.flatnonzero(g[np.arange(len(g)), nearest] == 0)
        self.solver = PixelSolver(shared, g, weights, shift, spread, hold)

    def quantile(self, q: Floats) -> Floats:
        solved = self.solver.quantiles(np.asarray(q, np.float64), np.log(self.known))
        solved[:, self.at_station] = self.known[self.at_station]
        return solved

    def exceedance(self, levels: Floats) -> Floats:
        solved = self.solver.chances(np.asarray(levels, np.float64))
        if self.at_station.size:
            solved[:, self.at_station] = (self.known > levels)[:, self.at_station]
        return solved


def solve_together(
    formulas: Sequence[PointwiseFormula],
    threads: int,
    warn: bool = False,
    progress: Progress = None,
) -> None:
    """Make the draws of formulas for one event under nearby sets of parameters.

    Several share one burn-in: their chains go on from the states of a pilot under the first set.
    """
    first = formulas[0]
    if len(formulas) > 1:
        _, attrs, warm = draw_for_maps(first.stations, [DRAW_UNIT], first.seed, threads)

        def go_on(formula: PointwiseFormula) -> None:
            draws = formula.draw_count(LANES)
            functions = warm.draw(formula.stations, draws, formula.seed)
            formula.adopt(functions, attrs | warm.report(draws), 4 * LANES)
            if progress:
                progress(1)

        parallel_map(go_on, formulas, threads)
    elif len(first.stations) <= AUTO_GIBBS:
        draws = first.draw_count(DRAW_UNIT)
        functions, attrs = draw_functions(first.stations, draws, first.seed, threads, quiet=True)
        first.adopt(functions, attrs, 4 * DRAW_UNIT)
    else:
        draws = first.draw_count(DRAW_UNIT)
        least = draws if first.asked_draws else LEAST_DRAWS
        counts = range(least, draws + 1, DRAW_UNIT)
        functions, attrs, _ = draw_for_maps(first.stations, counts, first.seed, threads)
        first.adopt(functions, attrs, max(_rest_for(draws), 4 * DRAW_UNIT))
    if warn:
        warn_of_partitions(first.attrs)
