"""Roots of many rising functions at once, by Chandrupatla's (1997) method."""

from collections.abc import Callable

import numpy as np

from geoextremes._types import Floats

_MOST_ITERATIONS = 200


def rising_roots(miss: Callable[..., Floats], low: Floats, precision: Floats) -> Floats:
    """Roots of rising functions that are negative at `low`; NaN where there is none.

    Steps double until they cross the root. Then Chandrupatla's (1997) rule chooses between
    inverse quadratic interpolation and bisection.
    """
    roots, rows = np.full(len(low), np.nan), np.arange(len(low))
    b, miss_b = low, miss(low, rows)
    a, miss_a = b.copy(), miss_b.copy()
    for step in 2.0 ** np.arange(1, 9):
        if (short := np.flatnonzero(miss_a < 0)).size:
            b[short], miss_b[short] = a[short], miss_a[short]
            a[short] = np.minimum(a[short] + step, 260)
            miss_a[short] = miss(a[short], short)
    state, rows = np.array([a, miss_a, b, miss_b, np.full(len(a), 0.5)]), rows[miss_a >= 0]
    for _ in range(_MOST_ITERATIONS):
        if not rows.size:
            break
        a, miss_a, b, miss_b, t = state[:, rows]
        new = a + t * (b - a)
        missed = miss(new, rows)
        same = np.sign(missed) == np.sign(miss_a)
        c, miss_c, b, miss_b = np.where(same, [a, miss_a, b, miss_b], [b, miss_b, a, miss_a])
        with np.errstate(all="ignore"):
            xi, phi = (new - b) / (c - b), (missed - miss_b) / (miss_c - miss_b)
            t = missed / (miss_b - missed) * miss_c / (miss_b - miss_c)
            t += (c - new) / (b - new) * missed / (miss_c - missed) * miss_b / (miss_c - miss_b)
            t = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi), t, 0.5)
        state[:, rows] = new, missed, b, miss_b, t
        done = np.abs(missed) <= precision[rows]
        roots[rows[done]] = new[done]
        rows = rows[~done]
    return roots
