"""The errors of a map's approximations: python benchmarks/study_maps.py [regions|mesh|warm ...].

Each is set against the formula for all stations at every site. Errors are in probability: at the
approximate quantiles 0.025, 0.5 and 0.975, how far the reference law's probability is from them.
"""

import sys
from dataclasses import replace

import numpy as np

import geoextremes as gx
from geoextremes.sampling.contracts import PointwiseLaw
from geoextremes.sampling.map_laws import MapPlan, map_laws

Q = np.array([0.025, 0.5, 0.975])
PROCESSES = [
    gx.BrownResnick(25, 0.7),
    gx.BrownResnick(150, 0.6, nugget=0.3),
    gx.ExtremalT(150, 0.7, 3),
]
REFERENCE_DRAWS = 512


def network(process: gx.BrownResnick, k: int, side: float) -> tuple[np.ndarray, np.ndarray]:
    """Two thirds of the stations are uniform on a square, and the rest crowd around a town."""
    rng = np.random.default_rng(k)
    sites = rng.uniform(0, side, (k, 2))
    sites[: k // 3] = rng.normal(0.3 * side, 0.07 * side, (k // 3, 2))
    return sites, process.simulate(sites, 1, seed=k)[0]


def errors(law: PointwiseLaw, reference: PointwiseLaw, sites: np.ndarray) -> str:
    """The root mean square and the largest, over the sites and quantiles."""
    levels = law.quantile(sites, Q, 1)
    return summary(reference.exceedance(sites, levels, 1) - law.exceedance(sites, levels, 1))


def summary(misses: np.ndarray) -> str:
    return f"{np.sqrt(np.mean(misses**2)):.4f}, {np.abs(misses).max():.3f}"


def regions(k: int = 200, side: float = 400) -> None:
    print("| Process | Regions, inside | Regions, outside | `local_error` |")
    rng = np.random.default_rng(0)
    inside, outside = rng.uniform(0, side, (500, 2)), rng.uniform(0, side, (100, 2))
    outside[:, 0] = side + outside[:, 0] / 4
    for process in PROCESSES:
        given = network(process, k, side)
        reference = process.pointwise_law(given, 1, 1, REFERENCE_DRAWS)
        (law,), attrs = map_laws([process.pointwise_law(given, 2, 1)], MapPlan(inside), 1)
        cells = [errors(law, reference, sites) for sites in (inside, outside)]
        print(f"| {process} | {' | '.join(cells)} | {attrs['local_error']:.4f} |", flush=True)


def mesh(pixels: int = 500, side: float = 141) -> None:
    print("| Process | Log Fréchet quantile | Probability | `mesh_error` | Monte Carlo |")
    sites = (np.argwhere(np.ones((pixels, pixels))) + 0.5) * side / pixels
    sites = sites[np.random.default_rng(0).choice(len(sites), 20_000, replace=False)]
    for process in PROCESSES:
        given = network(process, 50, side)
        formula = process.pointwise_law(given, 2, 1)
        (law,), attrs = map_laws([formula], MapPlan(sites, False, Q, side / pixels), 1)
        meshed, direct = law.quantile(sites, Q, 1), formula.quantile(sites, Q, 1)
        chances = formula.exceedance(sites, np.vstack([meshed, direct]), 1)
        cells = [summary(np.log(meshed / direct)), summary(chances[:3] - chances[3:])]
        cells.append(f"{attrs['mesh_error']:.4f}")
        cells.append(errors(formula, process.pointwise_law(given, 1, 1, 4096), sites[:500]))
        print(f"| {process} | {' | '.join(cells)} |", flush=True)


def warm(members: int = 12, side: float = 141) -> None:
    """Ranges differ by 20%, and log values by 0.15 at each station: more than after most fits."""
    print("| Process | Warm chains | Own chains, other seeds |")
    rng = np.random.default_rng(0)
    sites = rng.uniform(0, side, (300, 2))
    for process in PROCESSES:
        places, values = network(process, 50, side)
        drawn = [replace(process, range=process.range * r) for r in rng.lognormal(0, 0.2, members)]
        events = [(places, values * rng.lognormal(0, 0.15, 50)) for _ in drawn]
        levels = process.pointwise_law((places, values), 1, 1).quantile(sites, Q, 1)
        chances = []
        for first, exact in enumerate([True, False, True]):
            pairs = enumerate(zip(drawn, events, strict=True), first * members)
            laws = [
                own.pointwise_law(event, seed, 1, 128 if exact else 64)
                for seed, (own, event) in pairs
            ]
            laws = map_laws(laws, MapPlan(sites, exact), 1)[0]
            chances.append(np.mean([law.exceedance(sites, levels, 1) for law in laws], axis=0))
        cells = [summary(other - chances[0]) for other in chances[1:]]
        print(f"| {process} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["mesh", "warm", "regions"]:
        {"regions": regions, "mesh": mesh, "warm": warm}[name]()
