"""Calibration of fields given cells' peaks: python benchmarks/study_peaks.py [TRUTHS [CASE ...]].

The truths are storms drawn in plain NumPy, with no code of the package. Each cell's peak is the
largest mean of any one storm in millimetres, blurred by the error. A right sampler gives the truth
a uniform rank among the conditional fields. The control takes each cell for a station at its
centre, with a value of the same probability.
"""

import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.spatial.distance import cdist

import geoextremes as gx

CRS, WEST, SOUTH = 32632, 440_000.0, 5_200_000.0
RANGE_KM, CELL_KM = 25.0, 12.0
LOC, SCALE, SHAPE = 30.0, 10.0, 0.1
ERROR, FIELDS = 0.02, 39


@dataclass(frozen=True)
class Case:
    """`side` × `side` cells of `pixels` × `pixels`. With `dof` the process is extremal-t."""

    side: int
    pixels: int
    smooth: float
    dof: float = 0.0

    @property
    def model(self) -> gx.Model:
        process = gx.BrownResnick(RANGE_KM, self.smooth)
        if self.dof:
            process = gx.ExtremalT(2 * RANGE_KM, self.smooth, self.dof)
        return gx.Model(process, LOC, SCALE, SHAPE, crs=CRS, units="mm")

    @property
    def grid(self) -> gx.Grid:
        width = 1000 * CELL_KM * self.side
        bounds = WEST, SOUTH, WEST + width, SOUTH + width
        return gx.Grid.from_bounds(bounds, 1000 * CELL_KM / self.pixels, CRS)

    def cells(self, peaks: np.ndarray) -> gx.Cells:
        centres = 1000 * CELL_KM * (np.arange(self.side) + 0.5)
        axes = {"y": SOUTH + centres[::-1], "x": WEST + centres}
        data = xr.DataArray(peaks, axes, ("year", "y", "x")[-peaks.ndim :], attrs={"units": "mm"})
        return gx.Cells(data, ERROR, statistic="peak", crs=CRS, size=1000 * CELL_KM)

    def stations(self, values: np.ndarray) -> pd.DataFrame:
        table = self.cells(values).data.to_dataframe("value").reset_index()
        table.attrs["crs"] = f"EPSG:{CRS}"
        return table

    def __str__(self) -> str:
        family = f"extremal-t ({self.dof:g})" if self.dof else "Brown–Resnick"
        return f"{family} | {self.side**2} | {self.smooth:g}"


CASES = [
    *(Case(4, 4, smooth) for smooth in (0.5, 1, 1.5)),
    *(Case(10, 3, smooth) for smooth in (0.5, 1, 1.5)),
    Case(4, 4, 1, dof=1),
    Case(4, 4, 1, dof=4),
]


def millimetres(z: np.ndarray) -> np.ndarray:
    return np.maximum(LOC + SCALE * (z**SHAPE - 1) / SHAPE, 0)


class Storms:
    """Spectral functions with a mean of 1 over the pixels (Dombry, Engelke and Oesting 2016)."""

    def __init__(self, case: Case) -> None:
        self.case = case
        x, y = np.meshgrid(case.grid.x / 1000, case.grid.y / 1000)
        points = np.column_stack([x.ravel(), y.ravel()])
        self.g = (cdist(points, points) / case.model.process.range) ** case.smooth
        covariance = np.exp(-self.g) if case.dof else 1 + self.g[:, :1] + self.g[:1] - self.g
        self.factor = np.linalg.cholesky(covariance).T.astype(np.float32)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        origins, dof = rng.integers(len(self.g), size=count), self.case.dof
        field = rng.standard_normal((count, len(self.g)), np.float32) @ self.factor
        at_origin = field[np.arange(count), origins, None]
        if dof:
            rho, radius = np.exp(-self.g[origins]), np.sqrt(rng.chisquare(dof + 1, (count, 1)))
            storms = np.maximum(rho + (field - rho * at_origin) / radius, 0) ** dof
        else:
            storms = np.exp(field - at_origin - self.g[origins])
        return storms / storms.mean(axis=1, keepdims=True)

    def year(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The field of maxima and the cells' peaks. No storm is over len(g) times its mean."""
        side, pixels = self.case.side, self.case.pixels
        field, peaks, arrival = np.zeros((side * pixels,) * 2), np.zeros((side, side)), 0.0
        while not arrival or millimetres(len(self.g) / arrival) > min(field.min(), peaks.min()):
            arrivals = arrival + rng.exponential(size=256).cumsum()
            storms, arrival = self.draw(256, rng) / arrivals[:, None], arrivals[-1]
            matter = millimetres(storms.max(axis=1)) > min(field.min(), peaks.min())
            rain = millimetres(storms[matter]).reshape(-1, side, pixels, side, pixels)
            field = np.maximum(field, rain.max(axis=0, initial=0).reshape(field.shape))
            peaks = np.maximum(peaks, rain.mean(axis=(2, 4)).max(axis=0, initial=0))
        return field, peaks


def truths(case: Case, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Fields of maxima, and their cells' peaks as a climate model would give them."""
    storms = Storms(case)
    fields, peaks = map(np.array, zip(*(storms.year(rng) for _ in range(count)), strict=True))
    return fields, peaks * np.exp(ERROR * rng.standard_normal(peaks.shape))


def judge(case: Case, ensemble: np.ndarray, truth: np.ndarray, rng: np.random.Generator) -> list:
    """The share of all pixels, and of the cells' central ones, whose rank is in the central 90%;
    and the rank of the maximum, in (0, 1)."""
    ranks = ((ensemble < truth).sum(axis=0) + rng.random(truth.shape)) / (len(ensemble) + 1)
    inside, central = np.abs(ranks - 0.5) < 0.45, slice(case.pixels // 2, None, case.pixels)
    below = (ensemble.max(axis=(1, 2)) < truth.max()).sum() + rng.random()
    return [inside.mean(), inside[central, central].mean(), below / (len(ensemble) + 1)]


def given_peaks(case: Case, count: int, seed: int = 0) -> tuple[np.ndarray, xr.DataArray]:
    """What `judge` says of each truth, and the ensembles."""
    rng = np.random.default_rng([seed, case.side, round(10 * case.smooth)])
    fields, peaks = truths(case, count, rng)
    drawn = gx.downscale(case.model, case.grid, case.cells(peaks), FIELDS, seed=rng, threads=1)
    pairs = zip(drawn.values, fields, strict=True)
    return np.array([judge(case, *pair, rng) for pair in pairs]), drawn


def given_points(case: Case, count: int, seed: int = 0) -> np.ndarray:
    """The same for the control, on the same truths."""
    rng = np.random.default_rng([seed, case.side, round(10 * case.smooth)])
    fields, peaks = truths(case, count, rng)
    probabilities = stats.rankdata(peaks).reshape(peaks.shape) / (peaks.size + 1)
    found = []
    for truth, values in zip(fields, millimetres(-1 / np.log(probabilities)), strict=True):
        drawn = case.model.simulate(case.grid, FIELDS, case.stations(values), rng, threads=1)
        found.append(judge(case, drawn.values, truth, rng))
    return np.array(found)


def verdict(found: np.ndarray) -> str:
    shares = (f"{100 * part.mean():.1f} ± {100 * stats.sem(part):.1f}" for part in found.T[:2])
    return f"{' | '.join(shares)} | {stats.kstest(found[:, 2], 'uniform').pvalue:.2g}"


def main(count: int = 100, *numbers: int) -> None:
    warnings.simplefilter("ignore", gx.ConvergenceWarning)
    names = "Process | Cells | Smooth | Truths | Pixels | Centres | p | Misfit | Poorly mixed"
    print(f"| {names} | Control: pixels | centres | p |\n" + "|---" * 12 + "|")
    for case in [CASES[number] for number in numbers] or CASES:
        # One truth of many cells holds more evidence, and costs more.
        own = count // 5 if case.side > 4 else count
        found, drawn = given_peaks(case, own)
        misfit = np.sqrt(np.mean(drawn["cell_misfit"].values ** 2))
        poor = int(((drawn["rhat"] > 1.1) | (drawn["effective_size"] < FIELDS / 4)).sum())
        row = f"{case} | {own} | {verdict(found)} | {misfit:.1%} | {poor}"
        # Without a nugget, the control's chains are slow for many stations of a smooth process.
        slow = case.side > 4 and case.smooth > 0.5
        print(f"| {row} | {'| |' if slow else verdict(given_points(case, own))} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
