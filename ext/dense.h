/* The vector loops of the dense generator. */
#ifndef GX_DENSE_H
#define GX_DENSE_H

#include "simd.h"

/* The dense factor is stored in panels of shape (columns, GX_PANEL sites), and multiplied by
   GX_GROUP fields at a time. BLAS would pack the factor anew for each batch, at twice the cost. */
#define GX_PANEL 64
#define GX_GROUP 6

/* Compilers keep this many sums in registers only if they have a vector type. */
#ifdef __GNUC__
typedef float gx_wide __attribute__((vector_size(64), aligned(4), may_alias));
typedef float gx_narrow __attribute__((vector_size(32), aligned(4), may_alias));
#else
typedef float gx_wide, gx_narrow;
#endif

#define GX_MULTIPLY_STRIPS(vector, width)                                                 \
    for (int site = 0; site < GX_PANEL; site += width * sizeof(vector) / sizeof(float)) { \
        vector sums[GX_GROUP][width] = {0};                                               \
        for (int64_t c = 0; c < columns; c++) {                                           \
            const vector *column = (const vector *)(panel + c * GX_PANEL + site);         \
            GX_UNROLL for (int field = 0; field < GX_GROUP; field++)                      \
                GX_UNROLL for (int v = 0; v < width; v++)                                 \
                    sums[field][v] += noise[field * stride + c] * column[v];              \
        }                                                                                 \
        GX_UNROLL for (int field = 0; field < GX_GROUP; field++) {                        \
            vector *row = (vector *)(out + field * stride + site);                        \
            GX_UNROLL for (int v = 0; v < width; v++) {                                   \
                if (sign) sums[field][v] = row[v] + (float)sign * sums[field][v];         \
                row[v] = sums[field][v];                                                  \
            }                                                                             \
        }                                                                                 \
    }

/* The sum over c of noise[field][c] * panel[c][site], in strips as wide as the registers hold. It
   replaces out[field][site], or is added with a `sign` of 1 or -1. Fields are `stride` apart. */
GX_DISPATCH static void gx_multiply(
    const float *panel, const float *noise, int64_t columns, float *out, int64_t stride, int sign
) {
    if (GX_HAS_AVX512) {
        GX_MULTIPLY_STRIPS(gx_wide, 4)
    } else {
        GX_MULTIPLY_STRIPS(gx_narrow, 2)
    }
}

/* Mix four values by the Hadamard matrix, whose square is 4. */
GX_INLINE void gx_mix(float *four) {
    const float sum = four[0] + four[1], gap = four[0] - four[1];
    const float odd_sum = four[2] + four[3], odd_gap = four[2] - four[3];
    four[0] = sum + odd_sum, four[1] = gap + odd_gap;
    four[2] = sum - odd_sum, four[3] = gap - odd_gap;
}

/* A field's four parts, `stride` apart, at `count` orbits; `images` has their sites in fours. */
static inline void gx_fold(
    const float *field, const int32_t *images, int64_t count, float *parts, int64_t stride
) {
    for (int64_t i = 0; i < count; i++, images += 4) {
        float four[4] = {field[images[0]], field[images[1]], field[images[2]], field[images[3]]};
        gx_mix(four);
        GX_UNROLL for (int part = 0; part < 4; part++) parts[part * stride + i] = four[part] / 4;
    }
}

/* The inverse, for a field that begins at the site `start`. */
static inline void gx_unfold(
    float *field, int64_t start, const int32_t *images, int64_t count, const float *parts,
    int64_t stride
) {
    for (int64_t i = 0; i < count; i++, images += 4) {
        float four[4] = {parts[i], parts[stride + i], parts[2 * stride + i], parts[3 * stride + i]};
        gx_mix(four);
        GX_UNROLL for (int m = 0; m < 4; m++) field[images[m] - start] = four[m];
    }
}

#endif
