"""Maps with kriged margins: the exponential covariance, and the tail Σ w Φ((c − level)/s) of a
mixture of normal laws. A site's answer does not depend on the other sites."""

import numpy as np


cdef extern from "kriged.h" nogil:
    void gx_exponential_row(const double*, const double*, int, double, double, double*)
    void gx_normal_tails(const double*, const double*, int, double, double*, double*)


def exponential(const double[:, ::1] sites, const double[:, ::1] others, double sill, double nugget):
    """The covariances of sites (n, 3) with others (3, m), all in ranges."""
    cdef Py_ssize_t i
    cdef int count = others.shape[1]
    if sites.shape[1] != 3 or others.shape[0] != 3:
        raise ValueError("Sites have three coordinates.")
    result = np.empty((sites.shape[0], count))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(sites.shape[0] if count else 0):
            gx_exponential_row(&sites[i, 0], &others[0, 0], count, sill, nugget, &out[i, 0])
    return result


def mixture_tails(
    const double[:, ::1] centres,
    const double[:, ::1] deviations,
    const double[::1] weights,
    const double[::1] levels,
):
    """Each site's chance above its level, and its density there times √(2π), as (2, sites)."""
    cdef Py_ssize_t i
    cdef int k, count = weights.shape[0]
    cdef double tail, density
    result = np.empty((2, levels.shape[0]))
    cdef double[:, ::1] out = result, terms = np.empty((2, count))
    with nogil:
        for i in range(levels.shape[0]):
            gx_normal_tails(
                &centres[i, 0], &deviations[i, 0], count, levels[i], &terms[0, 0], &terms[1, 0]
            )
            tail = density = 0
            for k in range(count):
                tail += weights[k] * terms[0, k]
                density += weights[k] * terms[1, k]
            out[0, i] = tail
            out[1, i] = density
    return result
