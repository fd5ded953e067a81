"""Coverage of the 95% interval of the 100-year level, where the GEV's fields are known.

Usage: python benchmarks/study_margins.py [replicates]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

import geoextremes as gx

CRS = "+proj=laea +lon_0=8 +lat_0=47 +units=km"
GAUGES, BETWEEN = 60, 40
# Lower seeds guided the design of the intervals.
FIRST_SEED = 10_000


def network(
    seed: int, gauges: int, years: int = 40, missing: float = 0.25, heat: bool = False
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The maxima; and the gauges, followed by other places, with their true 100-year level.

    There are 100 gauges to 100 km × 100 km. The fields are exponential with a range of 30 km,
    and the years are Brown–Resnick with a range of 20 km.
    """
    rng = np.random.default_rng(seed)
    sites = 5 * np.sqrt(gauges) * rng.uniform(-1, 1, (gauges + BETWEEN, 2))
    root = np.linalg.cholesky(np.exp(-cdist(sites, sites) / 30))
    level, spread = (root @ rng.standard_normal((len(sites), 2))).T
    level += 0.3 * rng.standard_normal(len(sites)) + 0.01 * sites[:, 0]
    loc = 33 + level if heat else 30 * np.exp(0.15 * level)
    scale = (1.4 if heat else 0.3 * loc) * np.exp(0.1 * spread)
    shape = -0.2 if heat else 0.1
    places = pd.DataFrame({"station": np.arange(len(sites)), "x": sites[:, 0], "y": sites[:, 1]})
    z = gx.BrownResnick(20, 1).simulate(sites[:gauges], years, seed=rng)
    values = loc[:gauges] + scale[:gauges] * (z**shape - 1) / shape
    maxima = places[:gauges].merge(pd.DataFrame({"year": np.arange(years)}), how="cross")
    maxima = maxima.assign(value=values.T.ravel())[rng.random(len(maxima)) >= missing]
    return maxima, places.assign(truth=stats.genextreme.isf(0.01, -shape, loc, scale))


def held(seed: int, heat: bool) -> list[float]:
    """The shares of the gauges, and of the other places, whose interval holds the truth; and the
    share of them all where it lies above."""
    maxima, places = network(seed, GAUGES, heat=heat)
    model = gx.fit(maxima, None, loc="x + y", crs=CRS, margins="spatial").model
    lower, upper = model.return_level(places, 100, confidence=0.95).to_numpy()
    inside = places["truth"].between(lower, upper)
    return [inside[:GAUGES].mean(), inside[GAUGES:].mean(), (places["truth"] > upper).mean()]


def main(replicates: int) -> None:
    warnings.simplefilter("ignore", gx.GeoExtremesWarning)
    print("| Truth | At the gauges | Between them | Truth above it |\n|---|---|---|---|")
    for name, heat in (("Rain, shape 0.1", False), ("Heat, shape −0.2", True)):
        shares = np.array([held(FIRST_SEED + 2 * k + heat, heat) for k in range(replicates)])
        errors = shares.std(axis=0) / np.sqrt(replicates)
        cells = (
            f"{own:.1%} ± {error:.1%}"
            for own, error in zip(shares.mean(axis=0), errors, strict=True)
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 300)
