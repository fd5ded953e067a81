"""Conditional quantiles and exceedance chances, site by site, with no field drawn.

Equation (3) of Dombry, Éyi-Minko and Ribatet (2013) at one site, with its sum over partitions and
its exponent as Monte Carlo means. ext/pointwise.pyx has the formula.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special
from scipy.stats import qmc

from geoextremes._checks import check_count, check_memory
from geoextremes._errors import SiteError
from geoextremes._ext.memory import aligned_zeros
from geoextremes._ext.pointwise import LANES, PixelSolver
from geoextremes._runtime import for_spans, serial_blas, stream
from geoextremes._types import Attrs, Floats
from geoextremes.sampling.partitions import draw_functions
from geoextremes.sampling.stations import ExtremalFunctions, Stations

# The draws come in multiples of this, for the lanes and for the rough search on an eighth of them.
DRAW_UNIT = 8 * LANES
PIXELS_A_TASK = 512


def default_draws(stations: int) -> int:
    """More stations make each draw dearer, and the functions' law narrower."""
    return int(np.clip(38_000 // stations, 512, 8192))


class SharedDraws:
    """The draws behind every pixel, as (rows, stations, lanes) in single precision."""

    def __init__(
        self, stations: Stations, functions: ExtremalFunctions, rng: np.random.Generator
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
        self._draw_rest(stations, 2 ** math.ceil(math.log2(4 * len(self.ends) * LANES)) // 2, rng)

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
        """Scrambled Sobol' draws of a spectral function: the pixel's own noise comes first, then
        Student's radius, then the principal components of the stations."""
        count = max(count, 4 * DRAW_UNIT)
        uniform = qmc.Sobol(len(stations) + 2, seed=rng).random(count) + 2.0**-31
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
    """The law of any one site given the stations. `place` makes its sites isotropic."""

    def __init__(
        self,
        stations: Stations,
        place: Callable[[Floats], Floats],
        seed: int,
        threads: int,
        draws: int | None = None,
    ) -> None:
        stations.check_size()
        k = len(stations)
        draws = default_draws(k) if draws is None else check_count("draws", draws)
        draws = DRAW_UNIT * math.ceil(draws / DRAW_UNIT)
        check_memory(40.0 * draws * k * min(k, 30), f"{draws:,} draws", "Lower draws.")
        functions, attrs = draw_functions(stations, draws, seed, threads)
        self.stations, self.place = stations, place
        self.draws = SharedDraws(stations, functions, stream(seed, "pointwise"))
        self.attrs: Attrs = {
            "method": "pointwise formula",
            "approximation": f"Monte Carlo means over {draws} draws that all sites share",
            "draws": draws,
            **attrs,
        }

    def quantile(self, sites: Floats, q: Floats, threads: int) -> Floats:
        asked = np.broadcast_to(np.asarray(q, dtype=np.float64)[:, None], (len(q), len(sites)))
        return self._solve(self.place(sites), asked, True, threads)

    def exceedance(self, sites: Floats, levels: Floats, threads: int) -> Floats:
        return self._solve(self.place(sites), np.asarray(levels, np.float64), False, threads)

    def _solve(self, sites: Floats, asked: Floats, quantiles: bool, threads: int) -> Floats:
        stations = self.stations
        log_values = np.log(stations.frechet)
        out = np.empty(asked.shape)

        def fill(start: int, stop: int) -> None:
            part = slice(start, stop)
            g = stations.variogram_from(sites[part])
            # BLAS rounds a ragged edge differently, and an answer must not depend on its tile.
            padded = np.resize(g, (64 * math.ceil(len(g) / 64), g.shape[1]))
            weights, shift, spread = (array[: len(g)] for array in stations.krige(padded))
            nearest = g.argmin(axis=1)
            solver = PixelSolver(self.draws)
            solved = solver.solve(
                g, weights, shift, spread, log_values[nearest], asked[:, part], quantiles
            )
            known = stations.frechet[nearest]
            at_station = g.min(axis=1) == 0
            out[:, part] = np.where(
                at_station, known if quantiles else known > asked[:, part], solved
            )

        for_spans(fill, len(sites), PIXELS_A_TASK, threads)
        return out
