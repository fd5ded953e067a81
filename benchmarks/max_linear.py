"""Wang and Stoev's Table 1 and Figure 3, and exact Smith fields."""

import numpy as np
from harness import HEADER, duration, has_r, row, run_r, timed
from scipy.spatial.distance import cdist

import geoextremes as gx

PUBLISHED_DECOMPOSITION = 4.98  # seconds at n = 50, p = 10,000, on the paper's hardware
SAMPLES = 500
PEER_SAMPLES = 2, 30


def square(axis: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def papers_model(sites: np.ndarray, side: int) -> gx.MaxLinear:
    """Equation (39) as a dense matrix, with side × side factors on [−4, 4]²."""
    step = 8 / side
    squared = cdist(sites, square((np.arange(side) + 0.5) * step - 4), "sqeuclidean")
    return gx.MaxLinear(step**2 / (2 * np.pi) * np.exp(-0.5 * squared))


def decomposition(size: int, side: int) -> float:
    """The median time over 100 observations, as in Table 1."""
    model = papers_model(np.random.default_rng(0).uniform(-2, 2, (size, 2)), side)
    rows = np.arange(size)
    events = iter(model.simulate(rows, 100, seed=1))
    return timed(lambda: model.decompose(rows, next(events)), repeats=100)


def condrmaxlin(stations: np.ndarray, values: np.ndarray) -> float | None:
    """SpatialExtremes' time for Figure 3's job, which takes minutes, from two shorter runs."""
    if not has_r("SpatialExtremes"):
        return None
    few, more = PEER_SAMPLES
    seconds = run_r(f"""
        library(SpatialExtremes)
        set.seed(1)
        stations <- matrix(c({", ".join(map(str, stations.ravel()))}), ncol = 2, byrow = TRUE)
        axis <- seq(-2, 2, length = 100)
        job <- function(n) system.time(condrmaxlin(
            n, cbind(axis, axis), stations, c({", ".join(map(str, values))}),
            cov11 = 1, cov12 = 0, cov22 = 1, grid = TRUE, p = 2500))[["elapsed"]]
        cat("\\n", job({few}), job({more}), "\\n")
    """)
    return float(np.polyval(np.polyfit(PEER_SAMPLES, seconds, 1), SAMPLES)) if seconds else None


def table_one() -> None:
    base = decomposition(50, 100)
    beside = f"the paper, its hardware: {duration(PUBLISHED_DECOMPOSITION)}"
    ratio = f"{PUBLISHED_DECOMPOSITION / base:,.0f}×"
    row("Hitting-matrix decomposition, n = 50, p = 10,000", duration(base), beside, ratio)
    for size, side in ((500, 100), (50, 316)):
        seconds = decomposition(size, side)
        job = f"The same, n = {size}, p = {side**2:,}"
        row(
            job,
            duration(seconds),
            "a tenth of the size",
            f"{seconds / base:.1f}× as long",
        )


def figure_three() -> None:
    stations, values = np.random.default_rng(3).uniform(-2, 2, (7, 2)), np.full(7, 5.0)
    grid = square(np.linspace(-2, 2, 100))

    def dense() -> None:
        model = papers_model(np.vstack([stations, grid]), 50)
        model.simulate(7 + np.arange(len(grid)), SAMPLES, (np.arange(7), values), 1, threads=1)

    def storms() -> None:
        gx.DiscreteSmith(1, mesh=0.16).simulate(grid, SAMPLES, (stations, values), 1, threads=1)

    peer = condrmaxlin(stations, values)
    method = "extrapolated from {} and {} fields".format(*PEER_SAMPLES)
    beside = f"condrmaxlin: {duration(peer)}, {method}" if peer else ""
    for name, work in (("MaxLinear, p = 2,500", dense), ("DiscreteSmith, same mesh", storms)):
        seconds = timed(work, repeats=3)
        ratio = f"{peer / seconds:.0f}×" if peer else ""
        job = f"{SAMPLES} fields on 100×100 given 7 values, one thread, with set-up: {name}"
        row(job, duration(seconds), beside, ratio)


def smith_fields() -> None:
    grid = square(np.linspace(-4, 4, 50))
    ours, gaussian = (
        timed(lambda process=process: process.simulate(grid, 100, seed=1, threads=1), repeats=3)
        for process in (gx.Smith(1), gx.BrownResnick(np.sqrt(2), 2))
    )
    beside = f"the same law as BrownResnick: {duration(gaussian)}"
    row("100 exact Smith fields on 50×50", duration(ours), beside, f"{gaussian / ours:.0f}×")


def main() -> None:
    table_one()
    figure_three()
    smith_fields()


if __name__ == "__main__":
    print(HEADER)
    main()
