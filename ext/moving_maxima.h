/* Inner loops over Gaussian storms. Points are three planes of coordinates, `stride` apart. */
#ifndef GX_MOVING_MAXIMA_H
#define GX_MOVING_MAXIMA_H

#include "simd.h"

/* The logarithm of a storm at point i; it ends at the squared distance `cut`. */
GX_INLINE double gx_storm(const double *points, int64_t stride, int64_t i, const double *centre,
                          double peak, double cut) {
    double x = points[i] - centre[0], y = points[stride + i] - centre[1];
    double z = points[2 * stride + i] - centre[2], squared = x * x + y * y + z * z;
    return squared <= cut ? peak - .5 * squared : -INFINITY;
}

/* Turns the bits of doubles into integers in the same order, and back. Unlike that of doubles,
   every compiler vectorises their minimum. */
GX_INLINE int64_t gx_ordered(int64_t bits) { return bits < 0 ? bits ^ INT64_MAX : bits; }

/* Raise a log field to a storm (x, y, z, log peak), and return the field's minimum. */
GX_DISPATCH static double gx_raise(double *field, const double *points, int64_t stride,
                                   int64_t count, const double *storm, double cut) {
    int64_t lowest = gx_bits(INFINITY);
    GX_SIMD_REDUCE(min : lowest) for (int64_t i = 0; i < count; i++) {
        double value = gx_storm(points, stride, i, storm, storm[3], cut);
        value = value > field[i] ? value : field[i];
        field[i] = value;
        const int64_t key = gx_ordered(gx_bits(value));
        lowest = key < lowest ? key : lowest;
    }
    return gx_double(gx_ordered(lowest));
}

/* The values at one site of storms whose log peaks are a fourth plane; returns their sum. */
GX_DISPATCH static double gx_storm_values(float *out, const double *storms, int64_t count,
                                          const double *site, double cut) {
    double sum = 0;
    GX_SIMD_REDUCE(+ : sum) for (int64_t i = 0; i < count; i++) {
        double value = gx_exp(gx_storm(storms, count, i, site, storms[3 * count + i], cut));
        out[i] = (float)value;
        sum += value;
    }
    return sum;
}

/* The mean number of storms that stay below the stations and pass 1 / inverse at the site. */
GX_DISPATCH static double gx_excess(const float *loadings, const float *tails, int64_t count,
                                    float inverse) {
    float sum = 0;
    GX_SIMD_REDUCE(+ : sum) for (int64_t i = 0; i < count; i++) {
        float excess = loadings[i] * inverse - tails[i];
        sum += excess > 0 ? excess : 0;
    }
    return sum;
}

GX_DISPATCH static double gx_share_above(const float *values, int64_t count, float level) {
    int32_t above = 0;
    for (int64_t i = 0; i < count; i++) above += values[i] > level;
    return (double)above / count;
}

#endif
