"""Student's CDF for any real degrees of freedom, as polynomials that the pair kernel can use."""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from geoextremes._ext.pairwise import MILLS_TERMS
from geoextremes._types import Floats

_NODES = chebyshev.chebpts1(MILLS_TERMS)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, MILLS_TERMS - 1))


@lru_cache(maxsize=16)
def student_law(dof: float) -> dict[str, Any]:
    """The fields of the kernel's gx_student; the CDF has a relative error below 1e-9."""
    n = dof + 1
    # Between √n, which suits heavy tails, and 4, which suits the normal limit.
    centre = (1 / n + 1 / 16) ** -0.5
    x, step = centre * (1 + _NODES) / (1 - _NODES), 1e-4 * n
    below, mills, above = (_flat_mills(x, n + shift) * (x + centre) for shift in (-step, 0, step))
    return {
        "dof": dof,
        "centre": centre,
        "log_constant": _log_constant(n),
        "log_constant_by_dof": (special.digamma((n + 1) / 2) - special.digamma(n / 2) - 1 / n) / 2,
        "mills": _powers(mills),
        "mills_by_dof": _powers((above - below) / (2 * step)),
    }


def _log_constant(n: float) -> float:
    return -special.betaln(n / 2, 0.5) - math.log(n) / 2


def _flat_mills(x: Floats, n: float) -> Floats:
    """F(−x) / f(x) / (1 + x²/n)."""
    z = n / (n + x * x)
    with np.errstate(all="ignore"):
        near = special.stdtr(n, -x) * np.exp(-_log_constant(n) - (n - 1) / 2 * np.log(z))
    # In the far tail F and f underflow, but the series of their ratio converges fast.
    far = x * z / n * special.hyp2f1((n + 1) / 2, 1, n / 2 + 1, np.minimum(z, 0.5))
    return np.where(z < 0.5, far, near)


def _powers(values: Floats) -> list[float]:
    """The polynomial through `values` at the nodes, highest power first."""
    return (_to_powers() @ (_TO_CHEBYSHEV @ values))[::-1].tolist()


@cache
def _to_powers() -> Floats:
    """Kept apart from `_TO_CHEBYSHEV`, because their product would round badly."""
    columns = map(chebyshev.cheb2poly, np.eye(MILLS_TERMS))
    return np.column_stack([np.pad(column, (0, MILLS_TERMS - len(column))) for column in columns])
