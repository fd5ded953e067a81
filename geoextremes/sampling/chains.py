"""Convergence diagnostics for traces of shape (chains, steps), after Vehtari et al. (2021)."""

import numpy as np
from scipy import fft

from geoextremes._errors import ConvergenceWarning, warn
from geoextremes._types import Floats

MOST_RHAT = 1.1
LEAST_EFFECTIVE_SHARE = 0.25


def warn_of_poor_mixing(chains: str, rhat: float, effective: float, n: int, remedy: str) -> None:
    """The one rule for all chains: warn when R-hat is over 1.1, or when n draws are worth under a
    quarter as many independent ones. `chains` names them, and `remedy` is a sentence."""
    if not (rhat <= MOST_RHAT and effective >= LEAST_EFFECTIVE_SHARE * n):
        warn(
            f"The {chains} mixed poorly: R-hat is {rhat:.2f}, and the effective size is about "
            f"{effective:,.0f} of {n:,}. {remedy}",
            ConvergenceWarning,
        )


def rhat(trace: Floats) -> float:
    """Split R-hat: near 1 when the halves of all chains agree."""
    halves = _halves(trace)
    if halves.shape[1] < 2 or np.ptp(halves) == 0:
        return 1.0
    within, pooled = _variances(halves)
    return float(np.sqrt(pooled / within)) if within > 0 else np.inf


def effective_size(trace: Floats) -> float:
    """The number of independent draws that the trace is worth, at most its size."""
    halves = _halves(trace)
    steps = halves.shape[1]
    if steps < 2 or np.ptp(halves) == 0:
        return float(np.size(trace))
    within, pooled = _variances(halves)
    length = fft.next_fast_len(2 * steps, real=True)
    spectrum = fft.rfft(halves - halves.mean(axis=1, keepdims=True), length)
    covariance = fft.irfft((np.abs(spectrum) ** 2).mean(axis=0), length)[:steps] / (steps - 1)
    correlation = 1 - (within - covariance) / pooled
    # Geyer's rule: sum lags in pairs while the pairs stay positive and fall.
    pairs = correlation[: steps - steps % 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(np.maximum(pairs, 0)).sum() - 1
    return float(np.size(trace) / max(time, 1.0))


def _halves(trace: Floats) -> Floats:
    chains = np.atleast_2d(np.asarray(trace, dtype=np.float64))
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, chains.shape[1] - half :]])


def _variances(chains: Floats) -> tuple[float, float]:
    within = chains.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / chains.shape[1]) + chains.mean(axis=1).var(ddof=1)
