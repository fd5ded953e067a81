/* The semivariogram from a table. */
#ifndef GX_VARIOGRAM_H
#define GX_VARIOGRAM_H

#include "simd.h"

/* Piecewise polynomials in the squared distance, whose own bits number the pieces: a cubic in
   double precision, and a finer line in single precision. See sampling/variogram.py. */
typedef struct {
    const double *cubics;
    const float *lines;
    int cubic_bits, line_bits, student;
} gx_table;

#define GX_LOWEST_OCTAVE (-120)
#define GX_OCTAVES 200

#define GX_CHUNK 128

/* Turn squared distances into semivariograms. A distance short of the table gets its first value;
   one past it, infinite or NaN gets NaN. Gathers are slow, so each piece is copied out first. */
GX_INLINE void gx_look_up(const gx_table *table, double *values, int count) {
    const int bits = table->cubic_bits;
    const int64_t first = (int64_t)(1023 + GX_LOWEST_OCTAVE) << 52;
    const int64_t last = first + ((int64_t)GX_OCTAVES << 52) - 1;
    int64_t at[GX_CHUNK];
    double pieces[4 * GX_CHUNK], x[GX_CHUNK];
    for (; count > 0; count -= GX_CHUNK, values += GX_CHUNK) {
        const int chunk = count < GX_CHUNK ? count : GX_CHUNK;
        GX_SIMD for (int i = 0; i < chunk; i++) {
            const int64_t key = gx_bits(values[i]) & INT64_MAX;
            const uint64_t offset = key < first || key > last ? 0 : key - first;
            const double within = gx_double(offset << (12 + bits) >> 12 | 0x3ff0000000000000) - 1;
            at[i] = 4 * (offset >> (52 - bits));
            x[i] = key > last ? NAN : within;
        }
        for (int i = 0; i < chunk; i++) memcpy(pieces + 4 * i, table->cubics + at[i], 32);
        GX_SIMD for (int i = 0; i < chunk; i++) {
            const double *c = pieces + 4 * i;
            const double g = c[0] + x[i] * (c[1] + x[i] * (c[2] + x[i] * c[3]));
            values[i] = values[i] == 0 ? 0 : g;
        }
    }
}

/* out += weight * the same, in single precision. The lines end with one more knot. */
GX_INLINE void gx_add_looked_up(
    const gx_table *table, const float *squared, float weight, float *out, int count
) {
    const float *lines = table->lines;
    const int bits = table->line_bits;
    const int32_t first = (127 + GX_LOWEST_OCTAVE) << 23, last = first + (GX_OCTAVES << 23) - 1;
    uint32_t at[GX_CHUNK];
    float ends[2 * GX_CHUNK], x[GX_CHUNK];
    for (; count > 0; count -= GX_CHUNK, squared += GX_CHUNK, out += GX_CHUNK) {
        const int chunk = count < GX_CHUNK ? count : GX_CHUNK;
        GX_SIMD for (int i = 0; i < chunk; i++) {
            const int32_t key = gx_bitsf(squared[i]) & INT32_MAX;
            const uint32_t offset = key < first || key > last ? 0 : key - first;
            const float within = gx_float(offset << (9 + bits) >> 9 | 0x3f800000) - 1;
            at[i] = offset >> (23 - bits);
            x[i] = key > last ? NAN : within;
        }
        GX_PRAGMA(GCC unroll 8)
        for (int i = 0; i < chunk; i++) memcpy(ends + 2 * i, lines + at[i], 8);
        GX_SIMD for (int i = 0; i < chunk; i++) {
            const float g = ends[2 * i] + x[i] * (ends[2 * i + 1] - ends[2 * i]);
            out[i] += squared[i] == 0 ? 0 : weight * g;
        }
    }
}

/* The semivariogram from `point` to `count` sites; coordinates are three rows, `stride` apart. */
GX_DISPATCH static void gx_variogram_row(
    const gx_table *table, const double *point, const double *sites, int64_t stride, int count,
    double *out
) {
    const double x = point[0], y = point[1], z = point[2];
    GX_SIMD for (int i = 0; i < count; i++) {
        double dx = sites[i] - x, dy = sites[stride + i] - y, dz = sites[2 * stride + i] - z;
        out[i] = dx * dx + dy * dy + dz * dz;
    }
    gx_look_up(table, out, count);
}

#endif
