"""The conditional law at one pixel at a time, from draws that all pixels share.

P(Z <= a) = exp(-E[(1/a - R)+]) * E[product over extremal functions of F(a)].

This is equation (3) of Dombry, Éyi-Minko and Ribatet (2013) for one site. The first factor is the
chance that no storm below the stations passes a: R is the largest Y / z over the stations, for a
spectral function Y that is 1 at the pixel. In the second, F is the normal CDF of an extremal
function at the pixel given its values at the stations.
"""

import numpy as np

from geoextremes._ext.memory import aligned_zeros

from libc.math cimport INFINITY, exp, expm1, fabs, fmax, fmin, log, log1p, sqrt
from libc.stdint cimport int32_t

cdef extern from "pointwise.h" nogil:
    enum:
        GX_LANES
        GX_PIXELS
    void gx_kriging_means(
        const float *values, int rows, int stations, const float *weights, float *out
    )
    void gx_ratios(
        const float *field, const float *noise, const float *chi, int rows, int stations,
        const float *terms, const float *bound, const float *spreads, float dof, float log_unit,
        float *ratios,
    )
    void gx_shortfall(const float *ratios, int count, float inverse, double *out)
    void gx_passing(
        const float *means, const float *inverse_scales, const int32_t *ends, int groups, int step,
        float level, float sharpness, double *out,
    )

LANES = GX_LANES

cdef enum:
    SEARCH_STEPS = 100
    ROUGH_STEP = 8  # a first search uses one group of draws in this many

cdef double WIDEST = 80  # log levels beyond this are out of single precision's reach


cdef class PixelSolver:
    """Scratch space for one thread. `draws` is a sampling.pointwise.SharedDraws."""

    cdef const float[:, :, ::1] functions, field
    cdef const float[:, ::1] inverse_scales
    cdef const float[::1] noise, chi, bound
    cdef const int32_t[::1] ends
    cdef float[:, ::1] means, ratios, weights, terms
    cdef float spreads[GX_PIXELS]
    cdef int stations, slot
    cdef double dof, log_unit, shift, sharpness, slope

    def __init__(self, draws):
        self.functions, self.ends = draws.functions, draws.ends
        self.inverse_scales, self.bound = draws.inverse_scales, draws.bound
        self.field, self.noise, self.chi = draws.field, draws.noise, draws.chi
        self.dof, self.log_unit, self.stations = draws.dof, draws.log_unit, self.field.shape[1]
        self.means = aligned_zeros((GX_PIXELS, self.functions.shape[0] * GX_LANES))
        self.ratios = aligned_zeros((GX_PIXELS, self.noise.shape[0]))
        self.weights, self.terms = np.zeros((2, self.stations, GX_PIXELS), dtype=np.float32)

    cdef void prepare(
        self, const double[:, ::1] g, const double[:, :] weights, const double[::1] spread,
        Py_ssize_t first,
    ) noexcept nogil:
        """The functions' means and the ratios R, for GX_PIXELS pixels from `first`."""
        cdef int i, slot
        cdef Py_ssize_t pixel
        for slot in range(min(GX_PIXELS, g.shape[0] - first)):
            pixel = first + slot
            self.spreads[slot] = spread[pixel]
            for i in range(self.stations):
                self.weights[i, slot] = weights[pixel, i] if fabs(weights[pixel, i]) > 1e-15 else 0
                self.terms[i, slot] = 1 - g[pixel, i] if self.dof else self.bound[i] + g[pixel, i]
        gx_kriging_means(
            &self.functions[0, 0, 0], self.functions.shape[0], self.stations, &self.weights[0, 0],
            &self.means[0, 0],
        )
        gx_kriging_means(
            &self.field[0, 0, 0], self.field.shape[0], self.stations, &self.weights[0, 0],
            &self.ratios[0, 0],
        )
        gx_ratios(
            &self.field[0, 0, 0], &self.noise[0], &self.chi[0], self.field.shape[0], self.stations,
            &self.terms[0, 0], &self.bound[0], self.spreads, self.dof, -self.log_unit,
            &self.ratios[0, 0],
        )

    cdef double rate(self, double log_level, int step) noexcept nogil:
        """-log P(Z <= level); its derivative in the log level is left in self.slope."""
        cdef double rest[2]
        cdef double storms[2]
        cdef double inverse = exp(-log_level), level = log_level - self.shift, stretch = 1
        if self.dof:
            level = exp(fmin((log_level - self.log_unit) / self.dof, 60))
            stretch = level / self.dof
        gx_shortfall(&self.ratios[self.slot, 0], self.ratios.shape[1] // step, inverse, rest)
        gx_passing(
            &self.means[self.slot, 0], &self.inverse_scales[0, 0], &self.ends[0],
            self.ends.shape[0], step, level, self.sharpness, storms,
        )
        if storms[0] >= 1:
            return INFINITY
        self.slope = -inverse * rest[1] - stretch * storms[1] / (1 - storms[0])
        return rest[0] - log1p(-storms[0])

    cdef double search(self, double goal, double at, int step, double tolerance) noexcept nogil:
        """The log level with this rate: Newton's method on the log rate, kept in a bracket."""
        cdef double low = -WIDEST, high = WIDEST, stride = fmin(2 / self.sharpness, 1)
        cdef double rate, miss, move
        cdef int _step
        for _step in range(SEARCH_STEPS):
            rate = self.rate(at, step)
            if rate > goal:
                low = at
            else:
                high = at
            miss = log(rate / goal)
            move = -miss * rate / self.slope
            if fabs(miss) < tolerance and fabs(move) < 1:
                return at + move
            if high - low < 1e-6:
                break
            if not (fabs(move) < stride and low < at + move < high):
                move = fmin(stride, (high - low) / 2) * (1 if rate > goal else -1)
                stride *= 2
            at += move
        return at

    def solve(
        self, const double[:, ::1] g, const double[:, :] weights, const double[::1] shift,
        const double[::1] spread, const double[::1] guess, const double[:, :] asked,
        bint quantiles,
    ):
        """For `asked` of shape (m, pixels): the quantiles, or else the chances to pass them."""
        cdef double[:, ::1] out = np.empty((asked.shape[0], asked.shape[1]))
        cdef Py_ssize_t pixel, j
        cdef double at, goal
        # A last Newton step errs by about the square of this: well within the Monte Carlo error.
        cdef double tolerance = fmin(3 / sqrt(self.ends.shape[0] * GX_LANES), 0.1)
        with nogil:
            for pixel in range(g.shape[0]):
                self.slot = pixel % GX_PIXELS
                if self.slot == 0:
                    self.prepare(g, weights, spread, pixel)
                self.shift, self.sharpness = shift[pixel], 1 / fmax(spread[pixel], 1e-7)
                for j in range(asked.shape[0]):
                    if quantiles:
                        goal = -log(asked[j, pixel])
                        at = guess[pixel] - log(goal) * fmin(spread[pixel], 1)
                        at = self.search(goal, at, ROUGH_STEP, 0.2)
                        out[j, pixel] = exp(self.search(goal, at, 1, tolerance))
                    elif asked[j, pixel] <= exp(-WIDEST):
                        out[j, pixel] = 1
                    else:
                        out[j, pixel] = -expm1(-self.rate(log(asked[j, pixel]), 1))
        return np.asarray(out)
