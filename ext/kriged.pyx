"""Maps with kriged margins: the exponential covariance, and the tail Σ w Φ((c − level)/s) of a
mixture of normal laws. A site's answer does not depend on the other sites."""

import numpy as np

from libc.math cimport INFINITY, fabs, hypot
from libc.stdint cimport int64_t

cdef extern from "kriged.h" nogil:
    void gx_exponential_row(const double*, const double*, int, double, double, double*)
    enum: GX_SITES
    void gx_mixture_tails(
        const double *centres, const double *sharpness, const double *weights, int laws,
        double side, const double *levels, double *tails, double *densities,
    )
    bint gx_step_levels(
        double wanted, const double *tails, const double *densities, double *levels, double *low,
        double *high, int64_t *active,
    )

cdef enum:
    MOST_STEPS = 60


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


cdef class NormalMixtures:
    """A mixture at each site, for one thread: `centres` and `deviations` are (laws, sites).

    The middle law is the median's, and the others lie `step` apart in the normal score.
    """

    cdef const double[:, ::1] all_centres, all_deviations
    cdef const double[::1] weights
    cdef double[:, ::1] centres, deviations, sharpness
    cdef double step
    cdef int laws
    cdef Py_ssize_t sites
    cdef double at[GX_SITES]
    cdef double chances[GX_SITES]
    cdef double densities[GX_SITES]

    def __init__(self, centres, deviations, weights, double step):
        if centres.shape != deviations.shape or len(centres) != len(weights):
            raise ValueError("Each law needs centres, deviations and a weight.")
        self.all_centres, self.all_deviations, self.weights = centres, deviations, weights
        self.laws, self.sites = centres.shape
        self.step = step
        self.centres, self.deviations, self.sharpness = np.empty((3, self.laws, GX_SITES))

    cdef int load(self, Py_ssize_t first) noexcept nogil:
        """Take the sites from `first` on, and return their number. The last fills spare lanes."""
        cdef int k, i, count = min(GX_SITES, self.sites - first)
        for k in range(self.laws):
            for i in range(GX_SITES):
                self.centres[k, i] = self.all_centres[k, first + min(i, count - 1)]
                self.deviations[k, i] = self.all_deviations[k, first + min(i, count - 1)]
                self.sharpness[k, i] = 1 / self.deviations[k, i]
        return count

    cdef void evaluate(self, double side) noexcept nogil:
        gx_mixture_tails(
            &self.centres[0, 0], &self.sharpness[0, 0], &self.weights[0], self.laws, side, self.at,
            self.chances, self.densities,
        )

    cdef void solve(self, double score, double side) noexcept nogil:
        """Set `at` to the mirrored mixtures' levels with this score, which is not negative."""
        cdef double low[GX_SITES]
        cdef double high[GX_SITES]
        cdef int64_t active[GX_SITES]
        cdef int i, k, middle = self.laws // 2
        cdef int near = middle + <int>(side * min(score / self.step, (self.laws - 1) // 2))
        cdef double end, rise
        for i in range(GX_SITES):
            low[i], high[i], active[i] = INFINITY, -INFINITY, 1
        for k in range(self.laws):
            for i in range(GX_SITES):
                end = side * self.centres[k, i] + score * self.deviations[k, i]
                low[i], high[i] = min(low[i], end), max(high[i], end)
        for i in range(GX_SITES):
            rise = self.centres[near, i] - self.centres[middle, i]
            end = side * self.centres[middle, i] + hypot(rise, score * self.deviations[near, i])
            self.at[i] = min(max(end, low[i]), high[i])
        for k in range(MOST_STEPS):
            self.evaluate(side)
            if not gx_step_levels(score, self.chances, self.densities, self.at, low, high, active):
                break

    def tails(self, const double[:, :] levels):
        """The chances above `levels` of shape (m, sites)."""
        cdef double[:, ::1] out = np.empty((levels.shape[0], self.sites))
        cdef Py_ssize_t first = 0, j
        cdef int i, count
        with nogil:
            while first < self.sites:
                count = self.load(first)
                for j in range(levels.shape[0]):
                    for i in range(GX_SITES):
                        self.at[i] = levels[j, first + min(i, count - 1)]
                    self.evaluate(1)
                    for i in range(count):
                        out[j, first + i] = self.chances[i]
                first += count
        return np.minimum(out, 1)

    def levels(self, const double[:] scores):
        """The quantiles with these normal scores, as (len(scores), sites)."""
        cdef double[:, ::1] out = np.empty((scores.shape[0], self.sites))
        cdef Py_ssize_t first = 0, j
        cdef int i, count
        cdef double side
        with nogil:
            while first < self.sites:
                count = self.load(first)
                for j in range(scores.shape[0]):
                    # The smaller of the two tails is the one that keeps its digits.
                    side = -1 if scores[j] < 0 else 1
                    self.solve(fabs(scores[j]), side)
                    for i in range(count):
                        out[j, first + i] = side * self.at[i]
                first += count
        return np.asarray(out)
