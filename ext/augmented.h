/* The vector loops of the augmented sampler. Rows of stations are padded to a multiple of 8. */
#ifndef GX_AUGMENTED_H
#define GX_AUGMENTED_H

#include "vectors.h"

/* For each function, its room below station i in standard deviations, given its other values,
   and its density over its CDF there, as odds * exp(result). All three are padded to 8. */
GX_DISPATCH static double gx_hazards(
    const double *functions, const double *scales, int count, int stride, const double *kriging,
    double headroom, double spread, double *room, double *odds
) {
    int padded = (count + 7) & ~7;
    double least = INFINITY;
    for (int j = 0; j < count; j++) {
        double mean = gx_inline_dot(functions + (int64_t)j * stride, kriging, stride);
        room[j] = (headroom - mean) / (scales[j] * spread);
        least = room[j] < least ? room[j] : least;
    }
    double shift = least > 0 ? -.5 * least * least : 0;
    GX_SIMD for (int j = 0; j < padded; j++) {
        double t = room[j], scaled = gx_scaled_tail(fabs(t)), power = -.5 * t * t;
        double cdf = t < 0 ? scaled : 1 - scaled * gx_exp(power);
        odds[j] = gx_exp((t < 0 ? 0 : power) - shift) / (cdf * scales[j] * spread);
    }
    return shift - 0.9189385332046727;
}

/* The next Cholesky column, at `pivot`, of the covariance given the anchor's value. Stations with
   open = 0 are fixed already. Returns the pivot's standard deviation. */
GX_DISPATCH static double gx_next_column(
    double *columns, int done, int stride, const double *reach, const double *variogram,
    int pivot, int student, const double *open
) {
    double *column = columns + (int64_t)done * stride;
    double own = reach[pivot], kept = student ? 1 - own : 1;
    GX_SIMD for (int i = 0; i < stride; i++) column[i] = own + kept * reach[i] - variogram[i];
    gx_inline_eliminate(column, columns, done, stride, pivot, 0, stride);
    double root = sqrt(column[pivot]), inverse = 1 / root;
    GX_SIMD for (int i = 0; i < stride; i++) column[i] *= inverse * open[i];
    return root;
}

/* The steps t for which function + t * direction stays below the ceilings. */
GX_DISPATCH static void gx_step_limits(
    const double *function, const double *ceilings, const double *direction, int stride,
    double *lowest, double *highest
) {
    double down = 1e-300, up = 1e-300;
    GX_PRAGMA(omp simd reduction(max : down, up)) for (int i = 0; i < stride; i++) {
        double gap = ceilings[i] - function[i];
        double rate = direction[i] / (gap > 1e-150 ? gap : 1e-150);
        up = rate > up ? rate : up;
        down = -rate > down ? -rate : down;
    }
    *lowest = -1 / down, *highest = 1 / up;
}

#endif
