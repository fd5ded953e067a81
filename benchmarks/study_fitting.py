"""Coverage of the 95% intervals, and the size of the likelihood-ratio test, on simulated data.

Usage: python benchmarks/study_fitting.py [replicates]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import geoextremes as gx

Process = gx.BrownResnick | gx.ExtremalT
STATIONS, YEARS, MISSING = 25, 50, 1 / 3
MARGINS = {"loc": 30.0, "loc_x": 0.1, "scale": 10.0, "shape": 0.15}
PROCESSES = {"brown-resnick": gx.BrownResnick(30, 1), "extremal-t": gx.ExtremalT(100, 1, 3)}
CRS = "+proj=laea +lon_0=8 +lat_0=47 +units=km"


def simulate(process: Process, seed: int) -> pd.DataFrame:
    """Stations spread over 100 km by 100 km, with values missing at random."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(-50, 50, (STATIONS, 2))
    z = process.simulate(sites, YEARS, seed=rng)
    loc, slope, scale, shape = MARGINS.values()
    values = loc + slope * sites[:, 0] + scale * (z**shape - 1) / shape
    year, station = np.nonzero(rng.random(z.shape) > MISSING)
    table = pd.DataFrame({"station": station, "year": year, "value": values[year, station]})
    return table.assign(x=sites[station, 0], y=sites[station, 1])


def covered(fit: gx.Fit, process: Process, method: str = "sandwich") -> pd.Series:
    """An interval that could not be given counts as a miss."""
    ends = fit.confint(method=method)
    truth = pd.Series(vars(process) | MARGINS)[ends.index].astype(float)
    return (ends["lower"] <= truth) & (truth <= ends["upper"])


def replicate(seed: int) -> tuple[pd.DataFrame, float, int, gx.Fit]:
    hits, fits = {}, {}
    for name, process in PROCESSES.items():
        table = simulate(process, seed)
        for margins in ("joint", "two-step", "ranks") if name == "brown-resnick" else ("joint",):
            fit = fits[name, margins] = gx.fit(table, name, "x", crs=CRS, margins=margins)
            hits[f"{name}, {margins}", "sandwich"] = covered(fit, process)
        if name == "brown-resnick":
            joint = fits[name, "joint"]
            hits[f"{name}, joint", "profile"] = covered(joint, process, "profile")
            p_value = gx.fit(table, name, "x + y", "y", crs=CRS).likelihood_ratio(joint).p_value
    irregular = sum(not fit.converged or bool(fit.on_bound) for fit in fits.values())
    return pd.DataFrame(hits).T.astype(float), p_value, irregular, fits["brown-resnick", "joint"]


def main(replicates: int = 200) -> None:
    warnings.simplefilter("ignore", gx.ConvergenceWarning)
    hits, p_values, irregular, fits = zip(*map(replicate, range(replicates)), strict=True)
    names = ["range", "smooth", "dof", *MARGINS]
    print(f"| Fit | Interval | {' | '.join(names)} |\n{'|---' * (len(names) + 2)}|")
    for labels, row in (sum(hits) / replicates)[names].iterrows():
        cells = ["" if np.isnan(share) else f"{share:.1%}" for share in row]
        print(f"| {' | '.join([*labels, *cells])} |")
    print(f"\n{sum(irregular)} of {4 * replicates} fits ended on a bound or did not converge.")
    print(f"The 5% test rejected the true model in {np.mean(np.array(p_values) < 0.05):.1%}.")
    estimates = pd.DataFrame([fit.params for fit in fits])
    errors = pd.DataFrame([fit.stderr for fit in fits])
    summary = {"median": estimates.median(), "sd": estimates.std(), "mean stderr": errors.mean()}
    print(f"\nJoint Brown–Resnick estimates\n{pd.DataFrame(summary).T.round(3)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
