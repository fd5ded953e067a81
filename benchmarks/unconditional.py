"""Unconditional fields, beside each peer that is installed, exact or not.

A peer's time is that of its further fields, without its set-up. Ours includes the set-up.
"""

import importlib.util
import multiprocessing
from collections.abc import Callable
from functools import partial

import numpy as np
from cases import SIDE, TABLE_2, grid, name_of
from harness import HEADER, duration, has_r, row, run_r, timed

import geoextremes as gx

FIELDS = 1000
PEER_LIMIT = 100
EXACTLY = "range = range, smooth = smooth, control = list(method = 'exact'))"
ON_GRID = "xi = 1, mu = 1, s = 1), x, x, n = n, spConform = FALSE)"
# The package comes first in each name. At this size SpatialExtremes has no other Brown–Resnick
# method, and its default for Schlather on a grid is circulant embedding with a truncated series.
R_CALLS = {
    "brown": {
        "SpatialExtremes, exact": f"rmaxstab(n, sites, 'brown', {EXACTLY}",
        "RandomFields": f"RFsimulate(RPbrownresnick(RMfbm(smooth, scale = range), {ON_GRID}",
    },
    "powexp": {
        "SpatialExtremes, exact": f"rmaxstab(n, sites, 'powexp', nugget = 0, {EXACTLY}",
        "SpatialExtremes, truncated": "rmaxstab(n, cbind(x, x), 'powexp', grid = TRUE, nugget = 0,"
        " range = range, smooth = smooth)",
        "RandomFields": f"RFsimulate(RPschlather(RMstable(smooth, scale = range), {ON_GRID}",
    },
}


def seconds_in_r(package: str, call: str, model: str, n: int) -> float:
    seconds = run_r(
        f"""library({package})
        x <- seq(0, {SIDE}, length = 50); sites <- as.matrix(expand.grid(x, x))
        range <- {TABLE_2[model].range}; smooth <- {TABLE_2[model].smooth}; n <- {n}; set.seed(1)
        seconds <- system.time(z <- {call})[["elapsed"]]
        stopifnot(length(z) == 2500 * n, median(z) > 0)
        cat("\\n", seconds)""",
        PEER_LIMIT,
    )
    if seconds is None:
        raise TimeoutError
    return seconds[0]


def seconds_in_python(model: str, n: int) -> float:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_python_peer, (model, n)).get(PEER_LIMIT)
        except multiprocessing.TimeoutError:
            raise TimeoutError from None


def _python_peer(model: str, n: int) -> float:
    from spatial_extremes.models import BrownResnickModel, SchlatherModel

    family = BrownResnickModel if model == "brown" else SchlatherModel
    peer = family(TABLE_2[model].range, TABLE_2[model].smooth)
    return timed(lambda: peer.simulate(grid(50), n, rng=np.random.default_rng(1)))


def installed_peers(model: str) -> dict[str, Callable[[int], float]]:
    """Each maps a number of fields to seconds."""
    peers: dict[str, Callable[[int], float]] = {}
    for name, call in R_CALLS[model].items():
        if has_r(package := name.partition(",")[0]):
            peers[name] = partial(seconds_in_r, package, call, model)
    if importlib.util.find_spec("spatial_extremes"):
        peers["spatial-extremes"] = partial(seconds_in_python, model)
    return peers


def a_further_field(seconds: Callable[[int], float]) -> float:
    """A quick peer draws more, so that the noise of its set-up does not show."""
    first = seconds(1)
    further = int(np.clip(10 / first, 3, 50))
    return (seconds(1 + further) - first) / further


def compare(model: str, process: gx.BrownResnick | gx.Schlather) -> None:
    ours = timed(lambda: process.simulate(grid(50), FIELDS, seed=1)) / FIELDS
    times, notes = [], []
    for peer, seconds in installed_peers(model).items():
        try:
            times.append(a_further_field(seconds))
            notes.append(f"{peer}: {duration(times[-1])}")
        except TimeoutError:
            notes.append(f"{peer}: unfinished after {PEER_LIMIT} s")
        except RuntimeError:
            notes.append(f"{peer}: failed")
    ratio = f"{min(times) / ours:,.0f}×" if times else ""
    job = f"Unconditional exact field, 50×50, {name_of(process)}"
    row(job, duration(ours), "; ".join(notes), ratio)


def main() -> None:
    for model, process in TABLE_2.items():
        compare(model, process)


if __name__ == "__main__":
    print(HEADER)
    main()
