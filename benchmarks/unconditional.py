"""Unconditional fields, beside each peer that is installed, run as its defaults choose.

A peer's time is that of its further fields, without its set-up. Ours includes the set-up.
"""

import importlib.util
from collections.abc import Callable
from functools import partial

import numpy as np
from cases import SIDE, TABLE_2, grid, name_of
from harness import HEADER, duration, has_r, row, run_r, timed

import geoextremes as gx

FIELDS = 1000
# Beyond its first, a peer draws this many.
FURTHER_FIELDS = {"brown": 2, "powexp": 20}
PEER_LIMIT = 100
R_CALLS = {
    "SpatialExtremes": {
        "brown": "rmaxstab(n, sites, 'brown', range = range, smooth = smooth)",
        "powexp": "rmaxstab(n, sites, 'powexp', nugget = 0, range = range, smooth = smooth)",
    },
    "RandomFields": {
        "brown": "RFsimulate(RPbrownresnick(RMfbm(smooth, scale = range), xi = 1, mu = 1, s = 1),"
        " x, x, n = n, spConform = FALSE)",
        "powexp": "RFsimulate(RPschlather(RMstable(smooth, scale = range), xi = 1, mu = 1, s = 1),"
        " x, x, n = n, spConform = FALSE)",
    },
}


def seconds_in_r(package: str, model: str, n: int) -> float:
    process = TABLE_2[model]
    seconds = run_r(
        f"""library({package})
        x <- seq(0, {SIDE}, length = 50); sites <- as.matrix(expand.grid(x, x))
        range <- {process.range}; smooth <- {process.smooth}; n <- {n}; set.seed(1)
        cat("\\n", system.time({R_CALLS[package][model]})[["elapsed"]])""",
        PEER_LIMIT,
    )
    if seconds is None:
        raise TimeoutError
    return seconds[0]


def seconds_in_python(model: str, n: int) -> float:
    from spatial_extremes.models import BrownResnickModel, SchlatherModel

    family = BrownResnickModel if model == "brown" else SchlatherModel
    peer = family(TABLE_2[model].range, TABLE_2[model].smooth)
    return timed(lambda: peer.simulate(grid(50), n, rng=np.random.default_rng(1)))


def installed_peers() -> dict[str, Callable[[str, int], float]]:
    peers: dict[str, Callable[[str, int], float]] = {
        package: partial(seconds_in_r, package) for package in R_CALLS if has_r(package)
    }
    if importlib.util.find_spec("spatial_extremes"):
        peers["spatial-extremes"] = seconds_in_python
    return peers


def compare(model: str, process: gx.BrownResnick | gx.Schlather) -> None:
    ours = timed(lambda: process.simulate(grid(50), FIELDS, seed=1)) / FIELDS
    further, times, notes = FURTHER_FIELDS[model], [], []
    for peer, seconds in installed_peers().items():
        try:
            times.append((seconds(model, 1 + further) - seconds(model, 1)) / further)
            notes.append(f"{peer} {duration(times[-1])}")
        except TimeoutError:
            notes.append(f"{peer}: {1 + further} fields unfinished after {PEER_LIMIT} s")
        except RuntimeError:
            notes.append(f"{peer} failed")
    ratio = f"{min(times) / ours:,.0f}×" if times else ""
    job = f"Unconditional exact field, 50×50, {name_of(process)}"
    row(job, duration(ours), "; ".join(notes), ratio, "100×")


def main() -> None:
    for model, process in TABLE_2.items():
        compare(model, process)


if __name__ == "__main__":
    print(HEADER)
    main()
