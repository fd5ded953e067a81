/* The vector loops of Genz's integral: each handles GX_POINTS lattice points at once. */
#ifndef GX_LATTICE_H
#define GX_LATTICE_H

#include "simd.h"

#define GX_POINTS 64
#define GX_MOST_POINTS 65536

/* An embedded rank-1 lattice: its first 2^m points, in bit-reversed order, are a lattice too.
   benchmarks/lattice_search.py made this vector. */
static const uint32_t gx_generator[64] = {
    1, 55511, 48265, 52555, 62959, 7523, 781, 24843, 5487, 21039, 52409, 59539, 39739, 37991,
    39201, 41561, 27181, 4511, 48661, 49463, 22147, 16665, 59641, 52321, 46141, 22789, 6579,
    5561, 46779, 11321, 4895, 48107, 41585, 12053, 32061, 19943, 687, 3377, 9229, 10831, 30851,
    8351, 10221, 50001, 821, 35815, 57917, 49635, 10785, 17379, 29933, 47225, 18095, 7691, 15661,
    32889, 5771, 23607, 56949, 4381, 1275, 60575, 20837, 7843};

/* What the points of one batch carry from variable to variable. A point's weight is
   mantissa * exp(exponent), which does not underflow. */
typedef struct {
    uint32_t position[GX_POINTS];
    double uniform[GX_POINTS], radius[GX_POINTS], mantissa[GX_POINTS], exponent[GX_POINTS];
} gx_batch;

GX_DISPATCH static void gx_start_batch(gx_batch *batch, uint32_t first) {
    GX_SIMD for (int p = 0; p < GX_POINTS; p++) {
        uint32_t x = first + p;
        x = (x >> 1 & 0x5555) | (x & 0x5555) << 1;
        x = (x >> 2 & 0x3333) | (x & 0x3333) << 2;
        x = (x >> 4 & 0x0f0f) | (x & 0x0f0f) << 4;
        batch->position[p] = ((x >> 8 & 0x00ff) | (x & 0x00ff) << 8) << 16;
        batch->radius[p] = batch->mantissa[p] = 1;
        batch->exponent[p] = 0;
    }
}

GX_INLINE uint32_t gx_lattice_step(int dimension) {
    uint32_t step = gx_generator[dimension % 64];
    for (int lap = 0; lap < dimension / 64; lap++) step *= 0x9e3779b1;
    return step;
}

/* One shifted coordinate, folded by the tent map. The generator is odd, so the lattice holds
   x + 1/2 beside x, and the fold turns that into the antithetic point 1 - u. */
GX_DISPATCH static void gx_coordinate(gx_batch *batch, int dimension, uint32_t shift) {
    const uint32_t step = gx_lattice_step(dimension);
    GX_SIMD for (int p = 0; p < GX_POINTS; p++) {
        int32_t x = (int32_t)(batch->position[p] * step + shift);
        batch->uniform[p] = fabs(x + .5) * 0x1p-31;
    }
}

/* Student's radius, chi / sqrt(dof), shrunk by `shrink`. It comes from a cubed normal with its
   exact density ratio, which is far cheaper than the gamma quantile. Below two degrees of freedom
   `shape` is dof / 2 + 1, and batch->radius holds the uniform that brings it back down. */
GX_DISPATCH static void gx_radius(
    gx_batch *batch, double dof, double shape, double log_gamma, double shrink
) {
    double d = shape - 1. / 3, c = 1 / sqrt(9 * d);
    double constant = shape * log(d) + log(3 * c) - log_gamma + 0.9189385332046727;
    constant += dof * log(shrink);
    GX_SIMD for (int p = 0; p < GX_POINTS; p++) {
        double z = gx_ndtri(batch->uniform[p]), root = 1 + c * z;
        double v = root > 1e-9 ? root * root * root : 1;
        double gamma = d * v * gx_exp(gx_log(batch->radius[p]) * 2 / dof);
        double density = constant + .5 * z * z + d * (gx_log(v) - v);
        batch->exponent[p] = root > 1e-9 ? density + (1 - shrink * shrink) * gamma : -1e300;
        batch->radius[p] = shrink * sqrt(2 * gamma / dof);
    }
}

/* Variable i: weigh each point by its chance to respect the bound, and draw its value from the
   normal with mean `tilt` below that bound. `row` is a row of the unit-diagonal factor. */
GX_DISPATCH static void gx_variable(
    gx_batch *batch, const double *row, int i, double bound, double tilt, double *values, int last
) {
    double room[GX_POINTS], log_tail[GX_POINTS], *drawn = values + i * GX_POINTS;
    GX_SIMD for (int p = 0; p < GX_POINTS; p++) room[p] = bound * batch->radius[p] - tilt;
    for (int j = 0; j < i; j++) {
        GX_UNROLL for (int p = 0; p < GX_POINTS; p += 8)
            GX_SIMD for (int q = p; q < p + 8; q++) room[q] -= row[j] * values[j * GX_POINTS + q];
    }
    GX_SIMD for (int p = 0; p < GX_POINTS; p++) {
        double t = room[p], scaled = gx_scaled_tail(fabs(t)), gauss = gx_exp(-.5 * t * t);
        double chance = t < 0 ? scaled : 1 - scaled * gauss, below = batch->uniform[p] * chance;
        int upper_half = t >= 0 && below > .5;
        batch->mantissa[p] *= chance;
        log_tail[p] = t < 0 ? -.5 * t * t : 0;
        batch->exponent[p] += log_tail[p];
        room[p] = upper_half ? below - 1 : below;
    }
    if (last) return;
    int64_t deep = 0;
    GX_SIMD_REDUCE(| : deep) for (int p = 0; p < GX_POINTS; p++) {
        log_tail[p] += gx_log(fabs(room[p]));
        deep |= log_tail[p] < GX_DEEPEST;
    }
    GX_SIMD for (int p = 0; p < GX_POINTS; p++)
        drawn[p] = copysign(gx_tail_quantile(log_tail[p]), -room[p]);
    if (deep)
        for (int p = 0; p < GX_POINTS; p++)
            for (int step = 0; step < 3 && log_tail[p] < GX_DEEPEST; step++)
                drawn[p] = -sqrt(2 * (log(gx_scaled_tail(fabs(drawn[p]))) - log_tail[p]));
    GX_SIMD for (int p = 0; p < GX_POINTS; p++) {
        batch->exponent[p] -= tilt * (drawn[p] + .5 * tilt);
        drawn[p] += tilt;
    }
}

GX_DISPATCH static void gx_normalise(gx_batch *batch) {
    GX_SIMD for (int p = 0; p < GX_POINTS; p++) {
        batch->exponent[p] += gx_log(batch->mantissa[p]);
        batch->mantissa[p] = 1;
    }
}

/* The logarithm of the batch's total weight. */
GX_DISPATCH static double gx_log_total(gx_batch *batch) {
    double most = -1e300, total = 0;
    GX_SIMD_REDUCE(max : most) for (int p = 0; p < GX_POINTS; p++)
        most = batch->exponent[p] > most ? batch->exponent[p] : most;
    GX_SIMD_REDUCE(+ : total) for (int p = 0; p < GX_POINTS; p++)
        total += batch->mantissa[p] * gx_exp(batch->exponent[p] - most);
    return most + log(total);
}

#endif
