"""Dependence between pairs of stations, from their ranks and under a model."""

import numpy as np
from scipy import special, stats

from geoextremes._types import Floats
from geoextremes.sampling.spectral import Spectral


def madogram(values: Floats) -> Floats:
    """The F-madogram E|F(X) − F(Y)| / 2 of each two rows, from ranks within their shared years.

    The divisor n² − 1 makes it unbiased under independence as well as complete dependence.
    """
    present = np.isfinite(values)
    result = np.zeros((len(values),) * 2)
    for i in range(len(values) - 1):
        shared = present[i] & present[i + 1 :]
        one, other = (
            stats.rankdata(np.where(shared, rows, np.inf), axis=1)
            for rows in (values[i], values[i + 1 :])
        )
        divisor = np.maximum(shared.sum(axis=1) ** 2 - 1, 1)
        result[i, i + 1 :] = np.abs(one - other).sum(axis=1) / (2 * divisor)
    return result + result.T


def kendall(values: Floats) -> Floats:
    """Kendall's τ-b of each two rows over their shared years; NaN where one is constant."""
    agreement, untied = np.zeros((2, len(values), len(values)))
    for year in range(1, values.shape[1]):
        change = values[:, :year] - values[:, [year]]
        signs = np.nan_to_num(np.sign(change))
        agreement += signs @ signs.T
        untied += np.abs(signs) @ np.isfinite(change).T
    with np.errstate(invalid="ignore"):
        return agreement / np.sqrt(untied * untied.T)


def concurrence_probability(spectral: Spectral, g: Floats) -> Floats:
    """The chance that one storm gives both of two sites their maxima, which equals their τ.

    It is E[1 / V(1, Y)] for the spectral function's value Y at the second site when it is 1 at
    the first (Dombry, Ribatet and Stoev 2018), here integrated over Y's probability.
    """
    nodes, weights = special.roots_sh_legendre(200)
    grid = np.unique(g)
    grid = (np.geomspace(grid[0], grid[-1], 500) if len(grid) > 500 else grid)[:, None]
    with np.errstate(all="ignore"):
        if spectral.student:
            n, rho = spectral.dof + 1, 1 - grid
            b = np.sqrt(n / (1 - rho**2))
            width = special.stdtr(n, b * rho)
            first = 1 - width * nodes
            root = rho + special.stdtrit(n, first) / b
            second = special.stdtr(n, b * (1 / root - rho)) / root**spectral.dof
        else:
            a, width, first = np.sqrt(2 * grid), np.ones_like(grid), nodes
            w = special.ndtri(first)
            second = np.exp(special.log_ndtr(a - w) - a * (w - a / 2))
        integrand = np.nan_to_num(width / (first + second))
    return np.interp(g, grid[:, 0], integrand @ weights)
