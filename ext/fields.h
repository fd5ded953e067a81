/* The vector loops that complete a proposal and compare it with the field. */
#ifndef GX_FIELDS_H
#define GX_FIELDS_H

#include "local_factor.h"

#define GX_TILE 256

/* The shape at one block of probes, from that block of their packed factor. */
GX_DISPATCH static void gx_draw_probes(
    const float *block, const float *noise, int columns, float scale, float *shapes
) {
    float sums[4][GX_BLOCK] = {{0}};
    for (int c = 0; c < columns; c += 4) {
        GX_UNROLL for (int part = 0; part < 4; part++)
            GX_VECTOR for (int i = 0; i < GX_BLOCK; i++)
                sums[part][i] += noise[c + part] * block[(1 + c + part) * GX_BLOCK + i];
    }
    GX_VECTOR for (int i = 0; i < GX_BLOCK; i++)
        shapes[i] = scale * ((sums[0][i] + sums[1][i]) + (sums[2][i] + sums[3][i])) - block[i];
}

/* out += sum of weights[j] * (row rows[j] of a stored semivariogram), for `count` sites. */
GX_DISPATCH static void gx_add_stored(
    float *out, const float *matrix, int64_t stride, const int32_t *rows, const float *weights,
    int terms, int count
) {
    int j = 0;
    for (; j + 8 <= terms; j += 8) {
        const float *row[8];
        for (int part = 0; part < 8; part++) row[part] = matrix + rows[j + part] * stride;
        GX_SIMD for (int i = 0; i < count; i++) {
            float sum = out[i];
            GX_UNROLL for (int part = 0; part < 8; part++) sum += weights[j + part] * row[part][i];
            out[i] = sum;
        }
    }
    for (; j < terms; j++) {
        const float *row = matrix + rows[j] * stride, weight = weights[j];
        GX_SIMD for (int i = 0; i < count; i++) out[i] += weight * row[i];
    }
}

#define GX_DEGREE 6

/* The semivariogram as a polynomial in (squared - middle) / half, through Chebyshev nodes.
   Returns whether its last Chebyshev coefficients show that it fits to single precision. */
GX_INLINE int gx_fit_range(const gx_table *table, double middle, double half, float *powers) {
    /* The eighth only fills a vector. */
    static const double nodes[] = {1, 0.8660254037844387, .5, 0, -.5, -0.8660254037844387, -1, 0};
    double f[GX_DEGREE + 2], even[3], odd[3];
    GX_SIMD for (int i = 0; i < GX_DEGREE + 2; i++) f[i] = middle + half * nodes[i];
    gx_look_up(table, f, GX_DEGREE + 2);
    for (int i = 0; i < 3; i++) even[i] = f[i] + f[6 - i], odd[i] = f[i] - f[6 - i];
    double c1 = (odd[0] / 2 + nodes[1] * odd[1] + odd[2] / 2) / 3, c3 = (odd[0] / 2 - odd[2]) / 3;
    double c5 = (odd[0] / 2 - nodes[1] * odd[1] + odd[2] / 2) / 3;
    double c2 = ((even[0] + even[1] - even[2]) / 2 - f[3]) / 3;
    double c4 = ((even[0] - even[1] - even[2]) / 2 + f[3]) / 3;
    double c6 = (even[0] / 2 - even[1] + even[2] - f[3]) / 6;
    powers[0] = 32 * c6, powers[1] = 16 * c5, powers[2] = 8 * c4 - 48 * c6;
    powers[3] = 4 * c3 - 20 * c5, powers[4] = 2 * c2 - 8 * c4 + 18 * c6;
    powers[5] = c1 - 3 * c3 + 5 * c5, powers[6] = f[3];
    return fabs(c6) + .2 * fabs(c5) < 1e-5 * f[3];
}

/* The same with the semivariogram computed as it is needed, for sites from `start`. Table
   look-ups do not vectorise well, so a tile far from a probe gets a polynomial instead. */
GX_DISPATCH static void gx_add_computed(
    float *out, const gx_table *table, const double *sites, int64_t stride, int64_t start,
    const int32_t *rows, const float *weights, int terms, int count
) {
    /* Coordinates from a corner of the tile keep their digits in single precision. */
    float near[3][GX_TILE], squared[GX_TILE], powers[GX_DEGREE + 1];
    for (int axis = 0; axis < 3; axis++) {
        const double *along = sites + axis * stride + start;
        GX_SIMD for (int i = 0; i < count; i++) near[axis][i] = (float)(along[i] - along[0]);
    }
    for (int j = 0; j < terms; j++) {
        const double *from = sites + rows[j];
        float x = (float)(from[0] - sites[start]), weight = weights[j];
        float y = (float)(from[stride] - sites[stride + start]);
        float z = (float)(from[2 * stride] - sites[2 * stride + start]);
        /* The bits of a square are in its order, and every compiler vectorises their extremes. */
        uint32_t low = UINT32_MAX, high = 0;
        GX_PRAGMA(omp simd reduction(min : low) reduction(max : high))
        for (int i = 0; i < count; i++) {
            float dx = near[0][i] - x, dy = near[1][i] - y, dz = near[2][i] - z;
            squared[i] = dx * dx + dy * dy + dz * dz;
            const uint32_t bits = gx_bitsf(squared[i]);
            low = bits < low ? bits : low;
            high = bits > high ? bits : high;
        }
        const float least = gx_float(low), most = gx_float(high);
        float middle = (most + least) / 2, half = (most - least) / 2 + 1e-3f * least;
        if (most < 4 * least && gx_fit_range(table, middle, half, powers)) {
            float inverse = 1 / half;
            GX_SIMD for (int i = 0; i < count; i++)
                out[i] +=
                    weight * gx_hornerf(powers, GX_DEGREE + 1, (squared[i] - middle) * inverse);
        } else {
            gx_add_looked_up(table, squared, weight, out, count);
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

GX_DISPATCH static void gx_affine(
    float *out, const float *x, int64_t step, float gain, float base, int count
) {
    if (step == 1) {
        GX_SIMD for (int i = 0; i < count; i++) out[i] = base + gain * x[i];
    } else {
        for (int i = 0; i < count; i++) out[i] = base + gain * x[i * step];
    }
}

#endif
