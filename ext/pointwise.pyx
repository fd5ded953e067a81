"""The conditional law at one pixel at a time, from draws that all pixels share.

P(Z <= a) = exp(-E[(1/a - R)+]) * E[product over extremal functions of F(a)].

This is equation (3) of Dombry, Éyi-Minko and Ribatet (2013) for one site. The first factor is the
chance that no storm below the stations passes a: R is the largest Y / z over the stations, for a
spectral function Y that is 1 at the pixel. In the second, F is the normal CDF of an extremal
function at the pixel given its values at the stations.
"""

import numpy as np

from geoextremes._ext.memory import aligned_empty

from libc.math cimport INFINITY, NAN, exp, expm1, fabs, fmax, fmin, log, log1p, sqrt
from libc.stdint cimport int32_t, int64_t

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
    """The law at some pixels, for one thread. `draws` is a sampling.pointwise.SharedDraws.

    The pixels come with their semivariogram to the stations, and their kriging. With `hold` the
    means and ratios of them all are kept; otherwise those of GX_PIXELS at a time, in the cache.
    """

    cdef const float[:, :, ::1] functions, field
    cdef const float[:, ::1] inverse_scales
    cdef const float[::1] noise, chi, bound
    cdef const int32_t[::1] ends
    cdef const double[:, ::1] g, kriging
    cdef const double[::1] shifts, pixel_spreads
    cdef float[:, ::1] means, ratios, weights, terms
    cdef float spreads[GX_PIXELS]
    cdef int stations
    cdef bint held
    cdef Py_ssize_t slot, pixels
    cdef double dof, log_unit, shift, sharpness, slope
    cdef double rest[2]
    cdef double storms[2]

    def __init__(self, draws, g, weights, shift, spread, bint hold):
        cdef Py_ssize_t block, blocks = (len(g) + GX_PIXELS - 1) // GX_PIXELS if hold else 1
        self.functions, self.ends = draws.functions, draws.ends
        self.inverse_scales, self.bound = draws.inverse_scales, draws.bound
        self.field, self.noise, self.chi = draws.field, draws.noise, draws.chi
        self.dof, self.log_unit, self.stations = draws.dof, draws.log_unit, self.field.shape[1]
        self.g, self.kriging, self.shifts, self.pixel_spreads = g, weights, shift, spread
        self.pixels, self.held = len(g), hold
        self.means = aligned_empty((blocks * GX_PIXELS, self.functions.shape[0] * GX_LANES))
        self.ratios = aligned_empty((blocks * GX_PIXELS, self.noise.shape[0]))
        self.weights, self.terms = np.zeros((2, self.stations, GX_PIXELS), dtype=np.float32)
        if hold:
            with nogil:
                for block in range(blocks):
                    self.prepare(block * GX_PIXELS, block * GX_PIXELS)
            self.g = self.kriging = None

    cdef void prepare(self, Py_ssize_t first, Py_ssize_t row) noexcept nogil:
        """The functions' means and the ratios R of GX_PIXELS pixels, stored from `row` on."""
        cdef int i, slot
        cdef Py_ssize_t pixel
        cdef double weight, g
        for slot in range(min(GX_PIXELS, self.pixels - first)):
            pixel = first + slot
            self.spreads[slot] = self.pixel_spreads[pixel]
            for i in range(self.stations):
                weight, g = self.kriging[pixel, i], self.g[pixel, i]
                self.weights[i, slot] = weight if fabs(weight) > 1e-15 else 0
                self.terms[i, slot] = 1 - g if self.dof else self.bound[i] + g
        gx_kriging_means(
            &self.functions[0, 0, 0], self.functions.shape[0], self.stations, &self.weights[0, 0],
            &self.means[row, 0],
        )
        gx_kriging_means(
            &self.field[0, 0, 0], self.field.shape[0], self.stations, &self.weights[0, 0],
            &self.ratios[row, 0],
        )
        gx_ratios(
            &self.field[0, 0, 0], &self.noise[0], &self.chi[0], self.field.shape[0], self.stations,
            &self.terms[0, 0], &self.bound[0], self.spreads, self.dof, -self.log_unit,
            &self.ratios[row, 0],
        )

    cdef void move_to(self, Py_ssize_t pixel) noexcept nogil:
        """Pixels are visited in order."""
        self.slot = pixel if self.held else pixel % GX_PIXELS
        if not self.held and self.slot == 0:
            self.prepare(pixel, 0)
        self.shift, self.sharpness = self.shifts[pixel], 1 / fmax(self.pixel_spreads[pixel], 1e-7)

    cdef void evaluate(self, double log_level, double inverse, int step) noexcept nogil:
        """Set the means of the two factors, and their slopes, at the level 1 / inverse."""
        cdef double level = log_level - self.shift, stretch = 1
        if self.dof:
            level = exp(fmin((log_level - self.log_unit) / self.dof, 60))
            stretch = level / self.dof
        gx_shortfall(&self.ratios[self.slot, 0], self.ratios.shape[1] // step, inverse, self.rest)
        gx_passing(
            &self.means[self.slot, 0], &self.inverse_scales[0, 0], &self.ends[0],
            self.ends.shape[0], step, level, self.sharpness, self.storms,
        )
        self.rest[1] *= inverse
        self.storms[1] *= stretch

    cdef double rate(self, double log_level, int step) noexcept nogil:
        """-log P(Z <= level); its derivative in the log level is left in self.slope."""
        self.evaluate(log_level, exp(-log_level), step)
        if self.storms[0] >= 1:
            return INFINITY
        self.slope = -self.rest[1] - self.storms[1] / (1 - self.storms[0])
        return self.rest[0] - log1p(-self.storms[0])

    cdef double chance(self, double level) noexcept nogil:
        """P(Z > level)."""
        self.evaluate(log(level), 1 / level, 1)
        return fmin(self.storms[0] - (1 - self.storms[0]) * expm1(-self.rest[0]), 1)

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

    def quantiles(self, const double[:] q, const double[::1] guess):
        """As (len(q), pixels). The searches start near `guess`, a log level for each pixel."""
        cdef double[:, ::1] out = np.empty((q.shape[0], self.pixels))
        cdef Py_ssize_t pixel, j
        cdef double at, goal
        # A last Newton step errs by about the square of this: well within the Monte Carlo error.
        cdef double tolerance = fmin(3 / sqrt(self.ends.shape[0] * GX_LANES), 0.1)
        with nogil:
            for pixel in range(self.pixels):
                self.move_to(pixel)
                for j in range(q.shape[0]):
                    goal = -log(q[j])
                    at = guess[pixel] - log(goal) * fmin(self.pixel_spreads[pixel], 1)
                    if self.ends.shape[0] >= ROUGH_STEP:
                        at = self.search(goal, at, ROUGH_STEP, 0.2)
                    out[j, pixel] = exp(self.search(goal, at, 1, tolerance))
        return np.asarray(out)

    def chances(self, const double[:, :] levels):
        """The chances to pass `levels` of shape (m, pixels). A NaN costs nothing."""
        cdef double[:, ::1] out = np.ones((levels.shape[0], self.pixels))
        cdef Py_ssize_t pixel, j
        cdef double lowest = exp(-WIDEST)
        with nogil:
            for pixel in range(self.pixels):
                self.move_to(pixel)
                for j in range(levels.shape[0]):
                    if levels[j, pixel] > lowest:
                        out[j, pixel] = self.chance(levels[j, pixel])
                    elif levels[j, pixel] != levels[j, pixel]:
                        out[j, pixel] = NAN
        return np.asarray(out)


def interpolate_squares(
    const double[:, :, :, ::1] values, const int64_t[::1] square, const double[:, ::1] along_x,
    const double[:, ::1] along_y,
):
    """Each pixel's weighted sum over the nodes of its square, as (m, pixels).

    `values` is (squares, nodes along x, nodes along y, m), and the weights are (pixels, nodes).
    """
    cdef double[:, ::1] out = np.zeros((square.shape[0], values.shape[3]))
    cdef Py_ssize_t pixel, i, j, k
    cdef double weight
    with nogil:
        for pixel in range(square.shape[0]):
            for i in range(values.shape[1]):
                for j in range(values.shape[2]):
                    weight = along_x[pixel, i] * along_y[pixel, j]
                    for k in range(values.shape[3]):
                        out[pixel, k] += weight * values[square[pixel], i, j, k]
    return np.asarray(out).T
