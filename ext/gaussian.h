/* The vector loops of the Gaussian generators. */
#ifndef GX_GAUSSIAN_H
#define GX_GAUSSIAN_H

#include "simd.h"

/* The dense factor is stored in panels of shape (columns, GX_PANEL sites), and multiplied by
   GX_GROUP fields at a time. BLAS would pack the factor anew for each batch, at twice the cost. */
#define GX_PANEL 64
#define GX_GROUP 6

GX_INLINE void gx_multiply_strip(
    const float *panel, const float *noise, int64_t columns, float *out, int64_t stride,
    const int vectors, const int lanes
) {
    float sums[GX_GROUP][4][16] = {{{0}}};
    for (int64_t c = 0; c < columns; c++) {
        GX_UNROLL for (int field = 0; field < GX_GROUP; field++) {
            const float weight = noise[c * GX_GROUP + field];
            GX_UNROLL for (int v = 0; v < vectors; v++)
                GX_SIMD for (int q = 0; q < lanes; q++)
                    sums[field][v][q] += weight * panel[c * GX_PANEL + v * lanes + q];
        }
    }
    GX_UNROLL for (int field = 0; field < GX_GROUP; field++)
        GX_UNROLL for (int v = 0; v < vectors; v++)
            GX_SIMD for (int q = 0; q < lanes; q++)
                out[field * stride + v * lanes + q] += sums[field][v][q];
}

/* out[field][site] += sum over c of noise[c][field] * panel[c][site], in strips as wide as the
   registers hold. */
GX_DISPATCH static void gx_multiply(
    const float *panel, const float *noise, int64_t columns, float *out, int64_t stride
) {
    if (GX_HAS_AVX512)
        gx_multiply_strip(panel, noise, columns, out, stride, 4, 16);
    else
        for (int site = 0; site < GX_PANEL; site += 16)
            gx_multiply_strip(panel + site, noise, columns, out + site, stride, 2, 8);
}

/* One field from its four parts on a quadrant of `size` sites; each part ends with its share of the
   `loose` sites. `whole` is scratch, from which `columns` picks the sites in their order. */
GX_DISPATCH static void gx_unfold(
    const float *even, const float *odd_x, const float *odd_y, const float *odd_both,
    const float *rest, int size, int loose, const int32_t *columns, float *whole, float *out
) {
    GX_SIMD for (int i = 0; i < size; i++) {
        float sum = even[i] + odd_x[i], gap = even[i] - odd_x[i];
        float odd_sum = odd_y[i] + odd_both[i], odd_gap = odd_y[i] - odd_both[i];
        whole[i] = sum + odd_sum, whole[size + i] = gap + odd_gap;
        whole[2 * size + i] = sum - odd_sum, whole[3 * size + i] = gap - odd_gap;
    }
    for (int i = size; i < size + loose; i++)
        whole[3 * size + i] = (even[i] + odd_x[i]) + (odd_y[i] + odd_both[i]) + rest[i - size];
    GX_SIMD for (int i = 0; i < 4 * size + loose; i++) out[i] = whole[columns[i]];
}

/* Nearest-neighbour fields are made side by side: a site's values fill one cache line. */
#define GX_LANES 16

/* Turn the normals of sites start..stop into field values. */
GX_DISPATCH static void gx_propagate(
    float *lanes, int64_t start, int64_t stop, const int32_t *parents, const float *weights,
    const int64_t *offsets, const float *spread
) {
    for (int64_t site = start; site < stop; site++) {
        const int32_t *from = parents + offsets[site];
        const float *weight = weights + offsets[site];
        const int64_t width = offsets[site + 1] - offsets[site];
        float *own = lanes + site * GX_LANES, sums[4][GX_LANES];
        GX_SIMD for (int lane = 0; lane < GX_LANES; lane++) {
            sums[0][lane] = spread[site] * own[lane];
            sums[1][lane] = sums[2][lane] = sums[3][lane] = 0;
        }
        for (int j = 0; j < width; j += 4) {
            GX_UNROLL for (int part = 0; part < 4; part++) {
                const float *parent = lanes + (int64_t)from[j + part] * GX_LANES;
                GX_SIMD for (int lane = 0; lane < GX_LANES; lane++)
                    sums[part][lane] += weight[j + part] * parent[lane];
            }
        }
        GX_SIMD for (int lane = 0; lane < GX_LANES; lane++)
            own[lane] = (sums[0][lane] + sums[1][lane]) + (sums[2][lane] + sums[3][lane]);
    }
}

#endif
