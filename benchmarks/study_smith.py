"""Is conditioning through DiscreteSmith calibrated for values from the continuous Smith model?

Each run draws stations, a target and a Smith field, conditions on the stations, and notes whether
the truth at the target lies below the median of the ensemble, and in its central 90%.
"""

import numpy as np

import geoextremes as gx

RUNS = 1000
MEMBERS = 99
LAYOUTS = [(5, 3.0), (25, 10.0), (25, 3.0)]  # stations, and the side of their square
METHODS = {"`Smith`": gx.Smith(1), "The same mesh, no tolerance": gx.DiscreteSmith(1, mesh=0.05)}


def ranks(process: gx.Smith | gx.DiscreteSmith, stations: int, side: float) -> np.ndarray:
    """The number of members below the truth, in each run that the process can condition on."""
    rng, found = np.random.default_rng(1), []
    for run in range(RUNS):
        sites = rng.uniform(0, side, (stations + 1, 2))
        truth = gx.Smith(1).simulate(sites, 1, seed=rng)[0]
        try:
            fields = process.simulate(sites[:1], MEMBERS, (sites[1:], truth[1:]), seed=run)
        except gx.InputError:
            continue
        found.append((fields < truth[0]).sum())
    return np.array(found)


def main() -> None:
    print("| Stations | Square | Method | Refused | Below the median | In the central 90% |")
    print("|---|---|---|---|---|---|")
    for stations, side in LAYOUTS:
        for name, process in METHODS.items():
            found = ranks(process, stations, side)
            shares = 1 - len(found) / RUNS, (found < 50).mean(), (abs(found - 49.5) < 45).mean()
            cells = " | ".join(f"{share:.1%}" for share in shares)
            print(f"| {stations} | {side:g}σ | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
