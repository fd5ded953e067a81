"""Is conditioning through DiscreteSmith calibrated for values from the continuous Smith model?

Each run draws stations, a target and a Smith field, conditions on the stations, and notes whether
the truth at the target lies below the median of the ensemble, and in its central 90%.
"""

import numpy as np

import geoextremes as gx

MEMBERS = 99
LAYOUTS = [(5, 3.0, 1000), (25, 6.0, 400)]  # stations, the side of their square, and runs
METHODS = {"`Smith`": gx.Smith(1), "The same mesh, no tolerance": gx.DiscreteSmith(1, mesh=0.05)}


def ranks(
    process: gx.Smith | gx.DiscreteSmith, stations: int, side: float, runs: int
) -> np.ndarray:
    """The number of members below the truth, in each run that the process can condition on."""
    rng, found = np.random.default_rng(1), []
    for run in range(runs):
        sites = rng.uniform(0, side, (stations + 1, 2))
        truth = gx.Smith(1).simulate(sites, 1, seed=rng)[0]
        try:
            fields = process.simulate(sites[:1], MEMBERS, (sites[1:], truth[1:]), seed=run)
        except gx.InputError:
            continue
        found.append((fields < truth[0]).sum())
    return np.array(found)


def main() -> None:
    print("| Stations | Square | Runs | Method | Refused | Below the median | In the central 90% |")
    print("|---|---|---|---|---|---|---|")
    for stations, side, runs in LAYOUTS:
        for name, process in METHODS.items():
            found = ranks(process, stations, side, runs)
            shares = 1 - len(found) / runs, (found < 50).mean(), (abs(found - 49.5) < 45).mean()
            cells = " | ".join(f"{share:.1%}" for share in shares)
            print(f"| {stations} | {side:g}σ | {runs:,} | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
