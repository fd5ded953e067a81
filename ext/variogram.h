/* The semivariogram from a table, and the small Cholesky factors around a site. */
#ifndef GX_VARIOGRAM_H
#define GX_VARIOGRAM_H

#include "vectors.h"

/* Piecewise polynomials in the squared distance, whose own bits number the pieces: a cubic in
   double precision, and a finer line in single precision. See sampling/variogram.py. */
typedef struct {
    const double *cubics;
    const float *lines;
    int cubic_bits, line_bits, student;
} gx_table;

#define GX_LOWEST_OCTAVE (-120)
#define GX_OCTAVES 200

/* A distance short of the table gets its first value. One past it, infinite or NaN gets NaN. */
GX_INLINE double gx_variogram(const double *cubics, int bits, double squared) {
    int64_t offset = gx_bits(squared) & INT64_MAX;
    offset -= (int64_t)(1023 + GX_LOWEST_OCTAVE) << 52;
    const int beyond = offset >= (int64_t)GX_OCTAVES << 52;
    offset = (offset < 0) | beyond ? 0 : offset;
    int64_t at = 4 * (int64_t)((uint64_t)offset >> (52 - bits));
    double x = gx_double((uint64_t)offset << (12 + bits) >> 12 | 0x3ff0000000000000) - 1;
    double g = cubics[at] + x * (cubics[at + 1] + x * (cubics[at + 2] + x * cubics[at + 3]));
    return beyond ? NAN : squared == 0 ? 0 : g;
}

/* The same from the lines, which end with one more knot. */
GX_INLINE float gx_variogramf(const float *lines, int bits, float squared) {
    int32_t offset = (int32_t)(gx_bitsf(squared) & INT32_MAX) - ((127 + GX_LOWEST_OCTAVE) << 23);
    const int beyond = offset >= GX_OCTAVES << 23;
    offset = (offset < 0) | beyond ? 0 : offset;
    int32_t at = offset >> (23 - bits);
    float x = gx_float((uint32_t)offset << (9 + bits) >> 9 | 0x3f800000) - 1;
    float g = lines[at] + x * (lines[at + 1] - lines[at]);
    return beyond ? NAN : squared == 0 ? 0 : g;
}

/* The semivariogram from `point` to `count` sites; coordinates are three rows, `stride` apart. */
GX_INLINE void gx_inline_row(
    const gx_table *table, const double *point, const double *sites, int64_t stride, int count,
    double *out
) {
    const double *cubics = table->cubics, x = point[0], y = point[1], z = point[2];
    const int bits = table->cubic_bits;
    GX_SIMD for (int i = 0; i < count; i++) {
        double dx = sites[i] - x, dy = sites[stride + i] - y, dz = sites[2 * stride + i] - z;
        out[i] = gx_variogram(cubics, bits, dx * dx + dy * dy + dz * dz);
    }
}

GX_DISPATCH static void gx_variogram_row(
    const gx_table *table, const double *point, const double *sites, int64_t stride, int count,
    double *out
) {
    gx_inline_row(table, point, sites, stride, count, out);
}

#define GX_MOST_PROBES 128
/* A probe with less of its standard deviation left is passed over: kriging on it would magnify
   single-precision rounding. */
#define GX_LEAST_SPREAD 1e-3

/* Row j of a packed local factor: the semivariogram to the site, then j + 1 Cholesky entries. */
GX_INLINE int gx_packed(int j) { return j * (j + 3) / 2; }

/* Factorise the covariance at a site's first `count` probes, given the site's own value. A probe
   that is passed over gets a zero diagonal. `work` holds (count + 4) * GX_MOST_PROBES doubles. */
GX_DISPATCH static void gx_local_factor(
    const gx_table *table, const double *sites, int64_t stride, int64_t site,
    const int32_t *probes, int count, double *work, float *packed
) {
    const int width = GX_MOST_PROBES, padded = (count + 7) & ~7;
    double point[3], *reach = work + 3 * width, *factor = reach + width;
    for (int axis = 0; axis < 3; axis++) {
        point[axis] = sites[axis * stride + site];
        for (int j = 0; j < padded; j++)
            work[axis * width + j] = sites[axis * stride + (j < count ? probes[j] : site)];
    }
    gx_inline_row(table, point, work, width, padded, reach);
    for (int j = 0; j < count; j++) {
        const int start = j & ~7;
        double *row = factor + j * width, own = reach[j], kept = table->student ? 1 - own : 1;
        for (int axis = 0; axis < 3; axis++) point[axis] = work[axis * width + j];
        gx_inline_row(table, point, work + start, width, padded - start, row + start);
        GX_SIMD for (int i = start; i < padded; i++) row[i] = own + kept * reach[i] - row[i];
        gx_inline_eliminate(row, factor, j, width, j, start, padded);
        double least = GX_LEAST_SPREAD * GX_LEAST_SPREAD * own + 1e-12;
        double inverse = row[j] > least ? 1 / sqrt(row[j]) : 0;
        GX_SIMD for (int i = start; i < padded; i++) row[i] *= inverse;
        float *out = packed + gx_packed(j);
        out[0] = (float)own;
        for (int c = 0; c <= j; c++) out[1 + c] = (float)factor[c * width + j];
    }
}

/* Solve L x = vector in place, for a packed local factor L. */
GX_DISPATCH static void gx_whiten(const float *packed, int count, double *vector) {
    for (int j = 0; j < count; j++) {
        const float *row = packed + gx_packed(j) + 1;
        double explained = 0, inverse = row[j] > 0 ? 1. / row[j] : 0;
        GX_SIMD_REDUCE(+ : explained) for (int c = 0; c < j; c++) explained += row[c] * vector[c];
        vector[j] = (vector[j] - explained) * inverse;
    }
}

/* Solve L' x = vector in place. */
GX_DISPATCH static void gx_unwhiten(const float *packed, int count, double *vector) {
    for (int j = count - 1; j >= 0; j--) {
        const float *row = packed + gx_packed(j) + 1;
        const double solved = vector[j] *= row[j] > 0 ? 1. / row[j] : 0;
        GX_SIMD for (int c = 0; c < j; c++) vector[c] -= row[c] * solved;
    }
}

#endif
