/* The vector loops that complete a proposal and compare it with the field. */
#ifndef GX_FIELDS_H
#define GX_FIELDS_H

#include "variogram.h"

#define GX_TILE 256

/* out += sum of weights[j] * (row rows[j] of a stored semivariogram), for `count` sites. */
GX_DISPATCH static void gx_add_stored(
    float *out, const float *matrix, int64_t stride, const int32_t *rows, const float *weights,
    int terms, int count
) {
    int j = 0;
    for (; j + 4 <= terms; j += 4) {
        const float *r0 = matrix + rows[j] * stride, *r1 = matrix + rows[j + 1] * stride;
        const float *r2 = matrix + rows[j + 2] * stride, *r3 = matrix + rows[j + 3] * stride;
        float w0 = weights[j], w1 = weights[j + 1], w2 = weights[j + 2], w3 = weights[j + 3];
        GX_SIMD for (int i = 0; i < count; i++)
            out[i] += w0 * r0[i] + w1 * r1[i] + w2 * r2[i] + w3 * r3[i];
    }
    for (; j < terms; j++) {
        const float *row = matrix + rows[j] * stride, weight = weights[j];
        GX_SIMD for (int i = 0; i < count; i++) out[i] += weight * row[i];
    }
}

/* The same with the semivariogram looked up as it is needed, for sites from `start`. */
GX_DISPATCH static void gx_add_computed(
    float *out, const gx_table *table, const double *sites, int64_t stride, int64_t start,
    const int32_t *rows, const float *weights, int terms, int count
) {
    /* Coordinates from a corner of the tile keep their digits in single precision. */
    float near[3][GX_TILE];
    for (int axis = 0; axis < 3; axis++) {
        const double *along = sites + axis * stride + start;
        GX_SIMD for (int i = 0; i < count; i++) near[axis][i] = (float)(along[i] - along[0]);
    }
    const float *lines = table->lines, unit = 1.f / (1 << (23 - table->line_bits));
    const int shift = 23 - table->line_bits;
    for (int j = 0; j < terms; j++) {
        const double *from = sites + rows[j];
        float x = (float)(from[0] - sites[start]), weight = weights[j];
        float y = (float)(from[stride] - sites[stride + start]);
        float z = (float)(from[2 * stride] - sites[2 * stride + start]);
        GX_SIMD for (int i = 0; i < count; i++) {
            float dx = near[0][i] - x, dy = near[1][i] - y, dz = near[2][i] - z;
            float squared = dx * dx + dy * dy + dz * dz;
            int32_t offset = (int32_t)gx_bitsf(squared) - ((127 + GX_LOWEST_OCTAVE) << 23);
            offset = offset < 0 ? 0 : offset;
            int32_t at = offset >> shift;
            float part = (float)(offset - (at << shift)) * unit;
            float g = lines[at] + part * (lines[at + 1] - lines[at]);
            out[i] += squared == 0 ? 0 : weight * g;
        }
    }
}

/* A function's value is base + gain * shape. */
GX_DISPATCH static int gx_exceeds(
    const float *shape, double base, double gain, const double *field, int count
) {
    int64_t above = 0;
    GX_SIMD_REDUCE(| : above) for (int i = 0; i < count; i++)
        above |= base + gain * shape[i] >= field[i];
    return above != 0;
}

GX_DISPATCH static void gx_raise(
    const float *shape, double base, double gain, double *field, int count
) {
    GX_SIMD for (int i = 0; i < count; i++) {
        double value = base + gain * shape[i];
        field[i] = value > field[i] ? value : field[i];
    }
}

GX_DISPATCH static void gx_affine(float *out, const float *x, float gain, float base, int count) {
    GX_SIMD for (int i = 0; i < count; i++) out[i] = base + gain * x[i];
}

GX_INLINE float gx_dotf(const float *a, const float *b, int count) {
    float sum = 0;
    GX_SIMD_REDUCE(+ : sum) for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

#endif
