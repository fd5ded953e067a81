"""Normal and Student probabilities, beside SciPy and mvtnorm at equal measured error."""

from collections.abc import Callable

import numpy as np
from cases import SIDE, TABLE_2
from harness import HEADER, duration, has_r, in_r, row, run_r, timed
from scipy import stats

from geoextremes._runtime import resolve_threads
from geoextremes.sampling.orthant import log_orthants


def orthant(size: int, dof: int) -> None:
    """Each peer runs at its defaults; ours gets the fewest points that match its measured error."""
    sites = np.random.default_rng(size).uniform(0, SIDE, (size, 2))
    covariance = 1 - TABLE_2["powexp"].spectral.between(sites / 100, sites / 100)
    upper, repeats = np.random.default_rng(size).uniform(0.5, 2.5, size), 12
    truth = np.exp(log_orthants(covariance, np.tile(upper, (2, 1)), dof, 0, threads=2)[0]).mean()

    def measured(estimate: Callable[[int], float]) -> tuple[float, float]:
        values = []
        seconds = timed(lambda: values.extend(estimate(seed) for seed in range(repeats)))
        return seconds / repeats, np.sqrt(np.mean((np.array(values) - truth) ** 2))

    def scipy_estimate(seed: int) -> float:
        if dof:
            return stats.multivariate_t(shape=covariance, df=dof).cdf(upper, random_state=seed)
        return stats.multivariate_normal(cov=covariance, seed=seed, abseps=1e-4).cdf(upper)

    peers = {"SciPy": measured(scipy_estimate)}
    if has_r("mvtnorm"):
        matrix = in_r(covariance).replace(",", ",\n")
        seconds, *values = run_r(
            f"library(mvtnorm)\nset.seed(1)\ns <- {matrix}\nb <- {in_r(upper)}\n"
            f"t <- system.time(p <- replicate({repeats}, pmvt(upper = b, sigma = s, df = {dof})))\n"
            "cat(t[[3]], format(p, digits = 12))"
        )
        peers["mvtnorm"] = seconds / repeats, np.sqrt(np.mean((np.array(values) - truth) ** 2))
    threads, ratios = resolve_threads(None), {}
    for peer, (theirs, their_error) in peers.items():
        for points in 2 ** np.arange(6, 17):
            ours, error = measured(
                lambda seed, points=points: np.exp(
                    log_orthants(covariance, upper, dof, 0, points, 9 + seed, threads)[0][0]
                )
            )
            if error <= their_error:
                break
        ratios[peer] = theirs / ours, ours, error
    peer = min(ratios, key=ratios.get)
    row(
        f"{f'Student ({dof} dof)' if dof else 'Normal'} CDF, dimension {size}",
        f"{duration(ratios[peer][1])} at error {ratios[peer][2]:.0e}",
        f"{peer}: {duration(peers[peer][0])} at error {peers[peer][1]:.0e}",
        f"{ratios[peer][0]:.1f}×",
    )


def main() -> None:
    for dof in (0, 5):
        for size in (10, 25, 50):
            orthant(size, dof)


if __name__ == "__main__":
    print(HEADER)
    main()
