"""Calibration on large networks: python benchmarks/study_calibration.py [STATIONS TRUTHS].

Each truth is drawn here, by Algorithm 2 of Dombry, Engelke and Oesting (2016) in plain NumPy, so
its storms are known. Given its values at the stations, a right sampler makes the truth one more
draw: at the other sites, and in its number of storms.
"""

import sys
import warnings

import numpy as np
from scipy import stats

import geoextremes as gx
from geoextremes._ext.augmented import AugmentedChain
from geoextremes.sampling.augmented import Tables
from geoextremes.sampling.map_laws import MapPlan, map_laws
from geoextremes.sampling.stations import Stations

PROCESSES = [gx.BrownResnick(25, 0.7), gx.ExtremalT(150, 0.7, 3)]
KM_A_STATION, TARGETS, FIELDS = 25, 200, 39


def scatter(k: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Uniform sites on the square of a network of k stations."""
    return rng.uniform(0, KM_A_STATION * np.sqrt(k), (count, 2))


def storms(process: gx.BrownResnick, sites: np.ndarray, rng: np.random.Generator) -> tuple:
    """The extremal functions of one field, on the Gaussian scale, and their latent scales."""
    dof, placed = process.spectral.dof, process.place(sites)
    g = process.spectral.between(placed, placed)
    factor = np.linalg.cholesky(1 - g if dof else 1 + g[:, :1] + g[:1] - g)
    field, functions, scales = np.full(len(sites), -np.inf), [], []
    for i in range(len(sites)):
        arrival = rng.exponential()
        while True:
            level = arrival ** (-1 / dof) if dof else -np.log(arrival)
            if level <= field[i]:
                break
            w = factor @ rng.normal(size=len(sites))
            scale = level / np.sqrt(rng.chisquare(dof + 1)) if dof else 1.0
            function = level - g[i] + w - w[i]
            if dof:
                function = level * (1 - g[i]) + scale * (w - (1 - g[i]) * w[i])
            if (function[:i] < field[:i]).all():
                functions.append(function)
                scales.append(scale)
                field = np.maximum(field, function)
            arrival += rng.exponential()
    return np.array(functions), np.array(scales)


def summary(labels: np.ndarray, values: np.ndarray, scales: np.ndarray) -> list[float]:
    """The storms' number, the share of pairs in one storm, their depth and their log scale."""
    depth = np.mean((values.max(axis=0) - values[labels]) / scales[labels, None])
    return [len(scales), np.mean(labels[:, None] == labels), depth, np.log(scales).mean()]


def drift(process: gx.BrownResnick, k: int, truths: int, sweeps: int, seed: int = 0) -> float:
    """Start the chain at each truth's own storms. If it keeps the law, no summary moves on
    average, however slowly it mixes. This is the least p-value, times the number of tests."""
    rng, changes = np.random.default_rng(seed), []
    for _ in range(truths):
        sites = scatter(k, k, rng)
        values, scales = storms(process, sites, rng)
        frechet = process.spectral.to_frechet(values.max(axis=0))
        stations = Stations(process.spectral, process.place(sites), frechet)
        labels = values.argmax(axis=0)
        values = stations.values - (values.max(axis=0) - values)
        chain = AugmentedChain(Tables(stations), False, int(rng.integers(2**63)))
        chain.restore(labels, values, scales)
        chain.advance(np.empty((sweeps, 3)))
        before, after = summary(labels, values, scales), summary(chain.labels(), *chain.state())
        changes.append(np.subtract(after, before))
    moved = np.array(changes)[:, : 4 if process.spectral.student else 3]
    return min(stats.ttest_1samp(moved, 0).pvalue.min() * moved.shape[1], 1)


def truth(process: gx.BrownResnick, k: int, rng: np.random.Generator) -> tuple:
    """An event, other sites and their values, and the number of storms at the stations."""
    sites = scatter(k, k + TARGETS, rng)
    functions, _ = storms(process, sites, rng)
    field = process.spectral.to_frechet(functions.max(axis=0))
    count = len(set(functions.argmax(axis=0)[:k]))
    return (sites[:k], field[:k]), sites[k:], field[k:], count


def map_law(process: gx.BrownResnick, given: tuple, sites: np.ndarray, **draws: int) -> object:
    """The law that a map of these sites uses."""
    return map_laws([process.pointwise_law(given, 1, 1, **draws)], MapPlan(sites), 1)[0][0]


def study(process: gx.BrownResnick, k: int, truths: int) -> str:
    """One row. The errors of the shares are over truths, as one truth's sites are dependent."""
    rng, inside, storm_scores = np.random.default_rng(k), [], []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(truths):
            given, sites, values, count = truth(process, k, rng)
            chances = map_law(process, given, sites).exceedance(sites, values[None], 1)[0]
            sampler = process.field_sampler(sites, FIELDS, given, seed, 1)
            below = (sampler.draw(0, FIELDS, 1) < values).sum(axis=0)
            ranks = (below + rng.random(TARGETS)) / (FIELDS + 1)
            inside.append(
                [np.mean(abs(u - 0.5) < w / 2) for u in (chances, ranks) for w in (0.5, 0.9)]
            )
            counts = np.diff(sampler.functions.offsets)[:FIELDS]
            storm_scores.append((count - counts.mean()) / counts.std(ddof=1))
    shares = zip(100 * np.mean(inside, axis=0), 100 * stats.sem(inside), strict=True)
    cells = [f"{share:.1f} ± {error:.1f}%" for share, error in shares]
    cells.append(f"{np.mean(storm_scores):+.2f} ± {stats.sem(storm_scores):.2f}")
    cells.append(f"{drift(process, k, 8000 // k, 16):.2f}")
    poor = sum(warning.category is gx.ConvergenceWarning for warning in caught)
    return f"| {process} | {k} | {truths} | {' | '.join(cells)} | {poor} |"


def main(*size: int) -> None:
    columns = ["Process", "Stations", "Truths", "Maps, 50%", "Maps, 90%", "Fields, 50%"]
    columns += ["Fields, 90%", "Storms, z-score", "No drift, p", "Warnings"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for k, truths in [size] if size else [(100, 40), (400, 16)]:
        for process in PROCESSES:
            print(study(process, k, truths), flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
